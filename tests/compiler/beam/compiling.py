"""Compiles text, and proves each schedule before a test sees it."""

from qiskit import QuantumCircuit, qasm2, transpile

from qloom_compiler.compile import compile_circuit
from qloom_compiler.group import group_circuit
from qloom_compiler.read import read_qasm
from qloom_model.options import Options
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import prove
from tests.support import qasm


def compiled(text, network=None, *, threads=1, **choices):
    """`choices` are fields of NetworkShape and Options. The effort is `fast` unless they say otherwise."""
    circuit = read_qasm(text)
    shape = {name: choices.pop(name) for name in list(choices) if name in NetworkShape.__annotations__}
    network = network or build_network(NetworkShape(**shape), circuit.num_qubits)
    schedule = compile_circuit(circuit, network, Options(**{"effort": "fast", **choices}), threads=threads)
    verdict = prove(circuit, schedule)
    assert verdict.equivalent, verdict.message
    return schedule


def pairs(text, network=None, **choices):
    return compiled(text, network, **choices).epr_pairs


def pinned(*qpus):
    return tuple(enumerate(qpus))


def grouped(qubits, body):
    return group_circuit(read_qasm(qasm(qubits, body)))


def transpiled(text, level=1):
    circuit = QuantumCircuit.from_qasm_str(text)
    return qasm2.dumps(transpile(circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=level))
