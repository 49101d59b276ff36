"""Compiles text, and proves each schedule before a test sees it."""

from qloom_compiler.compile import compile_circuit
from qloom_compiler.read import read_qasm
from qloom_model.options import Options
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import prove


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
