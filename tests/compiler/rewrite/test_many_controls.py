"""A gate with many controls costs one pair for each further QPU, however it arrives."""

import random
from dataclasses import replace

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.library import HGate, SwapGate, UGate
from qiskit.synthesis import synth_mcx_gray_code, synth_mcx_n_dirty_i15, synth_mcx_noaux_v24

from qloom.qiskit_io.read import circuit_from_qiskit
from qloom_compiler.compile import compile_circuit
from qloom_compiler.planners.controls.find import find_wide_gates
from qloom_compiler.read import read_qasm
from qloom_model.binding import bind_circuit, bind_schedule
from qloom_model.errors import ScheduleError
from qloom_model.formats.qasm import to_qasm2
from qloom_model.options import Options
from qloom_model.rewrites.rewrite import Rule
from qloom_model.topology import NetworkShape, build_network
from qloom_model.verdict import AER
from qloom_sim.simulate import simulate
from qloom_sim.verify import prove, verify
from tests.compiler.beam.compiling import compiled, pairs, pinned
from tests.compiler.read.oracle import QASM3
from tests.support import qasm
from tests.support.shared import check_with_referee


def on(qubits):
    return ", ".join(f"q[{qubit}]" for qubit in qubits)


def wide(count, gate="x", head="", modifier="ctrl"):
    return f"{QASM3} {head} qubit[{count}] q; {modifier}({count - 1}) @ {gate} {on(range(count))};"


def from_qiskit(count, add):
    circuit = QuantumCircuit(count)
    add(circuit, list(range(count - 1)), count - 1)
    return circuit


def proved(circuit, qpus=2):
    network = build_network(NetworkShape(qpus=qpus), circuit.num_qubits)
    schedule = compile_circuit(circuit, network, Options(effort="fast"))
    assert prove(circuit, schedule).equivalent
    return schedule


QISKIT_GATES = {
    "mcx": lambda circuit, controls, target: circuit.mcx(controls, target, ctrl_state=2),
    "mcp": lambda circuit, controls, target: circuit.mcp(0.3, controls, target),
    "mcrx": lambda circuit, controls, target: circuit.mcrx(0.3, controls, target),
    "mcry": lambda circuit, controls, target: circuit.mcry(0.3, controls, target),
    "mcrz": lambda circuit, controls, target: circuit.mcrz(0.3, controls, target),
    "h": lambda circuit, controls, target: circuit.append(
        HGate().control(len(controls), annotated=False), circuit.qubits
    ),
    "u": lambda circuit, controls, target: circuit.append(
        UGate(1, 2, 3).control(len(controls), annotated=False), circuit.qubits
    ),
}


@pytest.mark.parametrize("gate", ["x", "z", "h", "sx", "rx(1)", "ry(1)", "p(1)", "U(1, 2, 3)"])
def test_a_controlled_gate_takes_one_pair(gate):
    text = wide(6, gate, modifier="negctrl" if gate == "z" else "ctrl")
    schedule = compiled(text)
    assert (schedule.epr_pairs, schedule.rewrites[0].rule) == (1, Rule.MANY_CONTROLS)
    assert schedule.plain_pairs > 1


@pytest.mark.parametrize("name", QISKIT_GATES)
@pytest.mark.parametrize("count", [4, 5, 6, 9])
def test_qiskits_gates_are_found_in_objects_and_in_files(name, count):
    source = from_qiskit(count, QISKIT_GATES[name])
    for circuit in (
        circuit_from_qiskit(source),
        read_qasm(qasm2.dumps(source)),
        read_qasm(qasm3.dumps(source)),
    ):
        found = find_wide_gates(circuit)
        assert {len(gate.controls) for gate in found} == {count - 1}
        left = set(range(circuit.operations.size)).difference(*(range(g.start, g.stop) for g in found))
        assert (circuit.operations.qubits[list(left), 1] < 0).all()
    assert proved(circuit).epr_pairs == 1


@pytest.mark.parametrize("name", ["mcx", "mcp", "mcrx", "mcry"])
@pytest.mark.parametrize("count", [4, 6, 9])
def test_inverted_definitions_are_found(name, count):
    text = qasm3.dumps(from_qiskit(count, QISKIT_GATES[name]))
    head, body = text.split(f"qubit[{count}] q;")
    pins = ", ".join(f"a{qubit}" for qubit in range(count))
    inner = body.replace("q[", "a").replace("]", "")
    text = f"{head} gate g {pins} {{ {inner} }} qubit[{count}] q; inv @ g {on(range(count))};"
    assert [len(gate.controls) for gate in find_wide_gates(read_qasm(text))] == [count - 1]
    assert pairs(text) == 1


@pytest.mark.parametrize("synthesis", [synth_mcx_gray_code, synth_mcx_n_dirty_i15, synth_mcx_noaux_v24])
def test_other_syntheses_are_found(synthesis):
    circuit = circuit_from_qiskit(synthesis(6))
    assert [len(gate.controls) for gate in find_wide_gates(circuit)] == [6]
    assert proved(circuit, qpus=3).epr_pairs <= 2


def test_a_controlled_swap_and_the_librarys_gates():
    source = QuantumCircuit(8)
    source.append(SwapGate().control(6, annotated=False), range(8))
    assert proved(circuit_from_qiskit(source)).epr_pairs == 1
    assert pairs(qasm(5, f"c4x {on(range(5))};")) == pairs(qasm(4, f"c3x {on(range(4))};")) == 1


def test_a_name_is_not_trusted():
    text = qasm2.dumps(from_qiskit(7, QISKIT_GATES["mcx"]))
    forged = text.replace("crx(pi/4)", "crx(pi/5)", 1)
    assert find_wide_gates(read_qasm(forged)) == []
    assert not prove(read_qasm(forged), compiled(text)).equivalent


@pytest.mark.parametrize(
    ("count", "choices", "expected"),
    [
        (11, {}, 1),
        (12, {"qpus": 4, "data_qubits": 3}, 3),
        (12, {"qpus": 4, "data_qubits": 3, "topology": "line", "protocols": "telegate"}, 3),
        (12, {"qpus": 6, "data_qubits": 2, "topology": "grid", "fixed_layout": True}, 5),
        (9, {"qpus": 3, "data_qubits": 3, "topology": "star"}, 2),
        (9, {"comm_qubits": 1}, 1),
        (12, {"qpus": 4, "comm_qubits": 1}, 3),
        (8, {"qpus": 4, "data_qubits": 4, "initial_layout": pinned(0, 1, 2, 0, 1, 2, 0, 1)}, 2),
        (14, {"qpus": 4, "comm_qubits": 1}, 6),
        (16, {"qpus": 16, "data_qubits": 1}, 15),
    ],
)
def test_one_pair_for_each_further_qpu(count, choices, expected):
    assert simulate(compiled(wide(count), **choices)).epr_consumed == expected


@pytest.mark.parametrize(("gate", "expected"), [("x", 4), ("ry(a * 0.3 * 0.7)", 2), ("p(a / 3)", 4)])
def test_full_qpus_with_one_communication_qubit_borrow_a_qubit(gate, expected):
    assert pairs(wide(10, gate, "input float a;"), data_qubits=5, comm_qubits=1) == expected


def test_a_gate_with_very_many_controls():
    """Its last rotations are too small for floating point to notice."""
    circuit = read_qasm(wide(52))
    (gate,) = find_wide_gates(circuit)
    assert (gate.start, gate.stop, len(gate.controls)) == (1, circuit.operations.size - 1, 51)


@pytest.mark.parametrize("choices", [{}, {"qpus": 3, "data_qubits": 2}, {"data_qubits": 3, "comm_qubits": 1}])
def test_aer_and_the_referee_agree(choices):
    source = from_qiskit(6, QISKIT_GATES["u"])
    source.mcx([5, 4, 3, 2, 1], 0)
    text = qasm2.dumps(source)
    schedule = compiled(text, **choices)
    verdict = verify(read_qasm(text), schedule)
    assert schedule.rewrites and verdict.equivalent and AER in verdict.checks
    check_with_referee(text, schedule)


def test_unbound_angles_are_bound_later():
    source, angle = QuantumCircuit(7), Parameter("a")
    source.mcry(angle / 3 + 1, list(range(6)), 6)
    source.mcp(2 * angle, list(range(6)), 6)
    circuit = circuit_from_qiskit(source)
    schedule = bind_schedule(proved(circuit), {"a": 0.4})
    assert schedule.epr_pairs == 1
    assert verify(bind_circuit(circuit, {"a": 0.4}), schedule).equivalent
    assert not prove(bind_circuit(circuit, {"a": 0.5}), schedule).equivalent


@pytest.mark.parametrize("choices", [{"rewrite": False}, {"readable_version": 1}, {"strategy": "greedy"}])
def test_the_gate_stays_as_written_where_it_must(choices):
    schedule = compiled(wide(7), **choices)
    assert not schedule.rewrites and schedule.epr_pairs > 1


def test_measured_scratch_does_not_spoil_the_export_of_a_parity():
    head = "bit[2] c; qubit[2] r; h r; c = measure r; h r;"
    head += "if (true) { bit odd = c[0] ^ c[1]; if (odd) x r[0]; }"
    schedule = compiled(wide(10, head=head), qpus=4, data_qubits=3)
    assert schedule.scratch_bits > read_qasm(wide(10, head=head)).scratch_bits > 0
    assert (
        qasm2.loads(to_qasm2(schedule), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS).num_qubits == 20
    )


def test_only_scratch_may_lack_a_place():
    schedule = compiled(wide(6))
    assert len(schedule.initial_layout) == 6 < schedule.num_qubits
    damaged = replace(
        schedule, initial_layout=schedule.initial_layout[:5], final_layout=schedule.final_layout[:5]
    )
    with pytest.raises(ScheduleError, match="has no place"):
        prove(read_qasm(wide(6)), damaged)


def random_circuit(seed, qubits):
    rng = random.Random(seed)
    lines = [f"{QASM3} input float a; qubit[{qubits}] q; bit[2] c;"]
    for _ in range(rng.randint(3, 14)):
        width, gate = rng.choice([(1, "h"), (1, "t"), (2, "cx"), (2, "swap"), (2, "cp(1)"), (3, "ccx")])
        if rng.random() < 0.4:
            width = rng.randint(4, qubits)
            gate = rng.choice(["x", "y", "ry(a)", "rz(2)", "p(a / 3)", "U(1, a, 3)", "sx"])
            gate = f"{rng.choice(['', 'inv @ '])}{rng.choice(['ctrl', 'negctrl'])}({width - 1}) @ {gate}"
        line = f"{gate} {on(rng.sample(range(qubits), width))};"
        one = on([rng.randrange(qubits)])
        others = [f"if (c[0]) {line}", f"c[0] = measure {one};", f"reset {one};", "barrier q;", line + line]
        lines.append(rng.choice(others) if rng.random() < 0.35 else line)
    return "\n".join(lines)


def random_choices(seed, qubits):
    rng = random.Random(seed)
    qpus, topology = rng.randint(2, 4), rng.choice(["all-to-all", "all-to-all", "line", "star", "ring"])
    return {
        "qpus": qpus,
        "data_qubits": -(-qubits // qpus) + rng.randint(0, 1),
        "comm_qubits": rng.randint(1 if topology == "all-to-all" else 2, 3),
        "topology": topology,
        "protocols": rng.choice(["both", "telegate"]),
        "fixed_layout": rng.random() < 0.3,
        "initial_layout": pinned(*rng.sample(range(qpus), rng.randint(0, 2))),
    }


@pytest.mark.parametrize("seed", range(10))
def test_wide_gates_among_all_others(seed):
    text, choices = random_circuit(seed, 7), random_choices(seed, 7)
    schedule = compiled(text, **choices)
    assert schedule.epr_pairs <= pairs(text, **choices, rewrite=False)
    assert all(schedule.initial_layout[qubit][0] == qpu for qubit, qpu in choices["initial_layout"])
    assert schedule.initial_layout == schedule.final_layout or not choices["fixed_layout"]
