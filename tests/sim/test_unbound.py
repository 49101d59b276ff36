"""Schedules with parameters: no constant passes for a formula, and a bound source is as good as any."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CU3Gate

from qloom_compiler.read import read_qasm
from qloom_model.binding import bind_schedule, with_angles
from qloom_model.formats import codec
from qloom_model.rewrites.rewrite import Rule
from qloom_sim.proof.parameters import bindings
from qloom_sim.rewrites.measured.points import check_at_points
from qloom_sim.verify import prove
from tests.compiler.beam.compiling import compiled
from tests.compiler.read.oracle import QASM3

THETA = Parameter("theta")


@pytest.mark.parametrize("seed", range(3))
def test_the_constant_that_a_formula_has_at_the_proofs_points_does_not_pass(seed):
    text = f"{QASM3} input float theta; qubit[2] q; ry(theta) q[0]; cx q[0], q[1];"
    circuit, schedule = read_qasm(text), compiled(text, data_qubits=1)
    for _, forged in bindings(circuit, schedule, seed):
        at_its_points = [source.operations.angles[0, 0] for source, _ in bindings(circuit, forged, seed)]
        held = max(program.operations.angles.max() for program in forged.programs)
        assert np.abs(np.array(at_its_points) - held).min() > 1e-3
        assert prove(circuit, forged, seed).equivalent is False


def test_nor_does_it_in_a_rewrite_that_rests_on_measurements():
    gates = "swap q[0], q[1]; ry(theta) q[0]; h q[1]; cp(1) q[0], q[1]; h q[0];"
    text = f"{QASM3} input float theta; qubit[2] q; bit[2] c; {gates} c = measure q;"
    circuit, schedule = read_qasm(text), compiled(text, data_qubits=1)
    (swaps, *others), seen = schedule.rewrites, []
    assert swaps.rule == Rule.LATE_SWAPS
    check_at_points(lambda old, _: seen.append(old.operations.angles[1, 0]) or 0.0, circuit, swaps)
    assert len(set(seen)) == 3
    for angle in seen:
        table = with_angles(swaps.replacement.operations, np.array([[angle, 0, 0, 0]]))
        forged = replace(swaps, replacement=replace(swaps.replacement, operations=table))
        verdict = prove(circuit, replace(schedule, rewrites=(forged, *others)))
        assert (verdict.equivalent, "moves SWAPs" in verdict.message) == (False, True)


GATES = {
    "cu": lambda circuit: circuit.cu(THETA, 0.2, 2 * THETA, 0.4, 0, 4),
    "cu with a phase": lambda circuit: circuit.cu(0.1, 0.2, 0.3, THETA, 4, 1),
    "cu3": lambda circuit: circuit.append(CU3Gate(0.1, THETA, 0.3), [0, 3]),
    "mcrx": lambda circuit: circuit.mcrx(THETA, [0, 1], 4),
    "mcry": lambda circuit: circuit.mcry(THETA, [0, 1, 2], 4),
}


@pytest.mark.parametrize("name", GATES)
@pytest.mark.parametrize("beside_a_constant_one", [False, True])
def test_a_bound_controlled_u_is_other_rows_and_still_equivalent(client, name, beside_a_constant_one):
    circuit = QuantumCircuit(5)
    for _ in range(2):
        if beside_a_constant_one:
            circuit.cu(0.5, 0.6, 0.7, 0.8, 0, 4)
        GATES[name](circuit)
    compilation = client.compile(circuit, effort="fast")
    assert codec.schedule_to_proto(compilation.schedule).format_version == 3 or not beside_a_constant_one
    assert beside_a_constant_one or not compilation.schedule.unbound_rows
    for value in (0.0, 0.7):
        bound = compilation.bind({THETA: value})
        assert client.verify(circuit.assign_parameters([value]), bound).equivalent is True
    assert client.verify(circuit.assign_parameters([0.701]), bound).equivalent is False


def rotations(head):
    ladder = "cx q[0], q[3]; cx q[1], q[3]; cx q[2], q[3];"
    terms = ("rz(theta)", "rx(0.3)", "rz(1e-5)", "rx(0.4)", "rz(2 * theta)")
    return f"{QASM3} {head} qubit[4] q;" + "".join(
        f"{ladder} {term} q[3]; {ladder} h q[0];" for term in terms
    )


@pytest.mark.parametrize("value", [0.0, 1e-4, 0.5])
def test_a_tolerance_spares_the_values_of_a_bound_source_under_a_rewrite(value):
    schedule = compiled(rotations("input float theta;"), data_qubits=2, tolerance=1e-3)
    assert schedule.rewrites and schedule.error_bound
    source = read_qasm(rotations(f"const float theta = {value};"))
    verdict = prove(source, bind_schedule(schedule, {"theta": value}))
    assert (verdict.equivalent, verdict.error_bound) == (True, pytest.approx(5e-6))


def test_an_older_client_gets_a_schedule_without_the_list():
    schedule = compiled(rotations("input float theta;"), data_qubits=2, tolerance=1e-3, readable_version=2)
    assert codec.schedule_to_proto(schedule).format_version == 2
