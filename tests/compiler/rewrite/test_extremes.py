"""Rewrites of gates with hundreds of controls, and of angles that are next to a Clifford's, tiny or huge."""

import random

import numpy as np
import pytest

from benchmarks.near_clifford import near_clifford_case
from qloom_compiler.planners.beam.search import BeamSearch
from qloom_compiler.planners.controls.toffolis import as_one_flip
from qloom_compiler.read import read_qasm
from qloom_model.circuit import NONE, Row, operations_from_rows
from qloom_model.gates import Op
from qloom_sim.rewrites.many_controls.ladders import steps_of
from qloom_sim.verify import prove, verify
from tests.compiler.beam.compiling import compiled
from tests.compiler.read.oracle import QASM3
from tests.support import qasm


def wide(controls, gate="x", before="", after=""):
    qubits = ", ".join(f"q[{qubit}]" for qubit in range(controls + 1))
    declared = f"input float t; qubit[{controls + 1}] q; bit[{controls + 1}] c;"
    return f"{QASM3} {declared} {before} ctrl({controls}) @ {gate} {qubits}; {after}"


@pytest.fixture
def no_long_search(monkeypatch):
    def plan(search, *arguments, plan=BeamSearch.plan, **keywords):
        assert search.groupings.circuit.operations.size < 400
        return plan(search, *arguments, **keywords)

    monkeypatch.setattr(BeamSearch, "plan", plan)


@pytest.mark.parametrize(
    ("text", "choices", "pairs"),
    [
        (wide(96), {}, 1),
        (wide(110, "z"), {"objective": "time", "preset": "trapped-ion", "time_limit": 1e-3}, 1),
        (wide(70), {"data_qubits": 71}, 0),
        (wide(70, "p(t)"), {"data_qubits": 68}, 1),
        (wide(202, "ry(t)"), {"qpus": 4}, 3),
        (wide(100, before="h q; c[0] = measure q[0]; if (c[0])"), {}, 1),
        (wide(70, "z", "h q;", "c = measure q;"), {}, 1),
    ],
    ids=["x", "late", "one QPU", "unbound", "rotation", "condition", "measured"],
)
def test_no_search_sees_the_rows_of_a_huge_gate(no_long_search, text, choices, pairs):
    assert compiled(text, **choices).epr_pairs == pairs


def test_a_rotation_too_faint_to_have_an_axis_stays_in_its_copys_segment():
    assert compiled(wide(50), data_qubits=49).epr_pairs == 1
    assert compiled(wide(12, "p(1e-10)"), data_qubits=11).epr_pairs == 1


@pytest.mark.parametrize("controls", [400, 401, 402, 403])
def test_a_rotation_takes_a_linear_number_of_gates_wherever_the_room_is(controls):
    assert compiled(wide(controls, "ry(1)"), qpus=4).price.two_qubit_gates < 100 * controls


def test_another_angle_or_one_other_toffoli_does_not_pass_for_a_huge_gate():
    source, schedule = read_qasm(wide(110, "ry(1)")), compiled(wide(110, "ry(1)"))
    assert not prove(read_qasm(wide(110, "ry(1.001)")), schedule).equivalent
    source.operations.qubits[5, 0] = 110
    assert not prove(source, schedule).equivalent


def acts_alike(rows, gate):
    states = np.arange(2**11)
    for *controls, target in (*rows, gate):
        states ^= np.bitwise_and.reduce([states >> control & 1 for control in controls]) << target
    return (states == np.arange(2**11)).all()


def test_the_finder_and_the_proof_take_only_a_true_ladder_for_one_gate():
    rungs = [(5, 9, 10), (4, 8, 9), (3, 7, 8), (2, 6, 7), (0, 1, 6)]
    ladder, rng, taken = [*rungs, *rungs[-2:0:-1]] * 2, random.Random(0), 0
    for trial in range(400):
        rows = np.array(ladder, np.int32)
        if trial % 2:
            rows[rows == rng.randrange(11)] = rng.randrange(11)
        elif trial:
            alike = np.flatnonzero((rows == rng.choice(rungs)).all(axis=1))
            rows[alike[: rng.choice([1, 4, 4])], rng.randrange(3)] = rng.randrange(11)
        if any(len(set(row)) < 3 for row in rows.tolist()):
            continue
        steps = list(steps_of(operations_from_rows(Row(Op.CCX, row) for row in rows), np.full(16, NONE)))
        for gate in filter(None, (as_one_flip(rows), len(steps) == 1 and steps[0][1])):
            assert acts_alike(rows.tolist(), gate)
            taken += 1
    assert 2 <= taken < 200


@pytest.mark.parametrize("seed", [72, 195, 275, 452, 524, 607, 681, 921, 1021, 2021, 2626, 2747, 3495, 6588])
def test_angles_next_to_a_cliffords_are_rounded_so_that_the_proof_agrees(seed):
    text, settings = near_clifford_case(seed)
    assert prove(read_qasm(text), compiled(text, **settings)).error_bound < 1e-4


@pytest.mark.parametrize("angle", ["1e15", "-3e300", "5e-324", "1e-310"])
@pytest.mark.parametrize("preserve", ["operator", "counts"])
def test_huge_and_denormal_angles(angle, preserve):
    ladder = "cx q[0], q[3]; cx q[1], q[3]; cx q[2], q[3];"
    gates = f"cu({angle}, 1, {angle}, {angle}) q[3], q[0];", f"rz({angle}) q[3];", f"cp({angle}) q[3], q[0];"
    body = "h q;" + "".join(f"{ladder} {gate} {ladder} rx(1) q[1]; t q[1];" for gate in gates)
    text = qasm(4, f"{body} cp({angle}) q[3], q[0]; measure q[3] -> c[0]; csx q[1], q[0]; measure q -> c;", 4)
    assert verify(read_qasm(text), compiled(text, data_qubits=2, preserve=preserve)).equivalent
