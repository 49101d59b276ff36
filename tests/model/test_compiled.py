"""The formats on what the real compiler makes."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Parameter
from qiskit.transpiler import CouplingMap, Target

from qloom.qiskit_io import circuit_from_qiskit, qpu_from_target, schedule_to_qiskit
from qloom_compiler.compile import compile_circuit
from qloom_compiler.read import read_qasm
from qloom_model.binding import bind_circuit, bind_schedule
from qloom_model.formats import codec
from qloom_model.formats.files import load_network
from qloom_model.formats.qasm import to_qasm2, to_qasm3
from qloom_model.gates import Op
from qloom_model.network import Link, Network
from qloom_model.options import STRATEGIES, Options
from qloom_model.rewrites.origins import ranges_served
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import verify
from tests.model.handmade import plain, run_in_aer
from tests.support.circuits import qasm, random_qasm

EXAMPLES = Path(__file__).parents[2] / "examples"
ADDER = (EXAMPLES / "adder.qasm").read_text()


def compiled(circuit, network=None, qpus=2, **options):
    network = network or build_network(NetworkShape(qpus=qpus), circuit.num_qubits)
    return compile_circuit(circuit, network, Options(effort="fast", **options))


def three_forms():
    as_qiskit = QuantumCircuit(6, 6)
    lines = []
    for i in range(4):
        as_qiskit.h(i)
        as_qiskit.ccx(i, i + 1, i + 2)
        as_qiskit.cp(0.25, i, 5)
        as_qiskit.cswap(5, i, i + 1)
        lines.append(f"h q[{i}]; ccx q[{i}], q[{i + 1}], q[{i + 2}]; cu1(0.25) q[{i}], q[5];")
        lines.append(f"cswap q[5], q[{i}], q[{i + 1}];")
    as_qiskit.swap(0, 4)
    as_qiskit.mcx([0, 1, 2], 5)
    as_qiskit.measure(range(6), range(6))
    as_qasm2 = qasm(6, "\n".join(lines) + "swap q[0], q[4]; c3x q[0], q[1], q[2], q[5]; measure q -> c;", 6)
    as_qasm3 = """OPENQASM 3; include "stdgates.inc"; qubit[6] q; bit[6] c;
        for int i in [0:3] {
            h q[i]; ccx q[i], q[i + 1], q[i + 2]; ctrl @ p(0.25) q[i], q[5]; cswap q[5], q[i], q[i + 1];
        }
        swap q[0], q[4]; ctrl(3) @ x q[0], q[1], q[2], q[5]; c = measure q;"""
    return read_qasm(as_qasm2), read_qasm(as_qasm3), circuit_from_qiskit(as_qiskit)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_one_circuit_in_three_forms_costs_the_same(strategy):
    counts = [compiled(circuit, strategy=strategy).epr_pairs for circuit in three_forms()]
    assert counts == [counts[0]] * 3 and counts[0] > 0


def test_one_circuit_in_three_forms_is_one_table():
    first, second, third = map(plain, three_forms())
    assert first == second == third


@pytest.mark.parametrize("seed", range(6))
def test_a_compiled_schedule_is_valid_and_comes_back_exactly(seed):
    circuit = read_qasm(random_qasm(seed, qubits=6))
    assert plain(codec.circuit_from_proto(codec.circuit_to_proto(circuit))) == plain(circuit)
    network = build_network(NetworkShape(qpus=3, topology="line"), 6)
    schedule = compiled(circuit, network, strategy=STRATEGIES[seed % 3], fixed_layout=seed > 3)
    assert plain(codec.schedule_from_proto(codec.schedule_to_proto(schedule))) == plain(schedule)
    counts = [
        {name: count for name, count in export.count_ops().items() if name in ("epr", "measure", "if_else")}
        for export in (qasm2.loads(to_qasm2(schedule)), schedule_to_qiskit(schedule))
    ]
    assert counts[0] == counts[1] and counts[0]["epr"] == schedule.epr_pairs


@pytest.mark.parametrize("strategy", ["greedy", "best"])
def test_the_exports_of_the_example_add_in_aer(strategy):
    schedule = compiled(read_qasm(ADDER), strategy=strategy)
    for export in (
        qasm2.loads(to_qasm2(schedule)),
        qasm3.loads(to_qasm3(schedule)),
        schedule_to_qiskit(schedule),
    ):
        assert run_in_aer(export, shots=4) == {"1011"}


def test_our_reader_takes_our_exports():
    schedule = compiled(read_qasm(random_qasm(2, qubits=6)))
    first, second = (read_qasm(export(schedule)) for export in (to_qasm2, to_qasm3))
    measurements = sum(
        np.count_nonzero(program.operations.kind == Op.MEASURE) for program in schedule.programs
    )
    assert [np.count_nonzero(form.operations.kind == Op.MEASURE) for form in (first, second)] == [
        measurements
    ] * 2
    assert first.registers == second.registers


@pytest.mark.parametrize("name", ["ion-trap-ring.json", "superconducting-chips.json"])
def test_the_example_networks_run_the_example(name):
    circuit, network = read_qasm(ADDER), load_network(EXAMPLES / name)
    schedule = compiled(circuit, network)
    assert schedule.epr_pairs > 0
    assert verify(circuit, codec.schedule_from_proto(codec.schedule_to_proto(schedule))).equivalent
    native = {gate for qpu in network.qpus for gate in qpu.gate_set}
    used = set(qasm2.loads(to_qasm2(schedule)).count_ops())
    assert used <= native | {"epr", "measure", "reset", "if_else"}


def test_qpus_from_targets_run_a_dynamic_circuit():
    target = Target.from_configuration(["rz", "sx", "x", "cz", "measure"], 4, CouplingMap.from_line(4))
    qpu = qpu_from_target(target, comm_qubits=[0, 1])
    source = QuantumCircuit(4, 3)
    source.h(0)
    source.measure(0, 0)
    source.x(1)
    with source.if_test((source.clbits[0], 1)) as otherwise:
        source.cx(1, 2)
    with otherwise:
        source.cx(1, 3)
    source.measure([2, 3], [1, 2])
    network = Network(qpus=(qpu, qpu), links=(Link(qpus=(0, 1)),))
    schedule = compiled(circuit_from_qiskit(source), network)
    for export in qasm3.loads(to_qasm3(schedule)), schedule_to_qiskit(schedule):
        assert run_in_aer(export) == {"011", "100"}


@pytest.mark.parametrize("value", [0, np.pi, -1e-9, 123.4])
def test_a_bound_schedule_equals_its_bound_source(value):
    theta = Parameter("theta")
    source = QuantumCircuit(4)
    for qubit in range(4):
        source.ry(theta * (qubit + 1), qubit)
        source.rzz(theta, qubit, (qubit + 1) % 4)
        source.cu(theta, 0.3, -theta, theta / 2, qubit, (qubit + 2) % 4)
    circuit = circuit_from_qiskit(source)
    schedule = bind_schedule(compiled(circuit), {"theta": value})
    assert verify(bind_circuit(circuit, {"theta": value}), schedule).equivalent


def test_a_pair_names_the_gates_that_it_serves():
    circuit = read_qasm(qasm(4, "h q[0]; cx q[0], q[2]; cx q[0], q[1]; cx q[0], q[3];"))
    schedule = compiled(circuit, protocols="telegate", initial_layout=((0, 0), (1, 0), (2, 1), (3, 1)))
    assert (schedule.epr_pairs, ranges_served(schedule, 0)) == (1, (range(1, 2), range(3, 4)))
