import pytest

from benchmarks.tight import compiles, random_case, some_placement_works
from qloom_compiler.place import feasible
from qloom_model.errors import NetworkError
from tests.compiler.beam.compiling import compiled, pinned
from tests.support import qasm

TIGHT = {"comm_qubits": 1, "topology": "line"}
GATES = [(0, 2), (2, 6), (7, 2), (2, 3), (7, 9), (10, 0), (11, 6), (6, 4), (1, 9)]
TREE = qasm(12, "".join(f"cx q[{a}],q[{b}];" for a, b in GATES))


def clique(qubits):
    return qasm(qubits, "".join(f"cz q[{a}],q[{b}]; ry(1) q;" for a in range(qubits) for b in range(a)))


@pytest.mark.parametrize("topology", ["line", "star"])
def test_a_circuit_is_refused_only_if_no_placement_works(topology):
    cases = [random_case(topology, qubits, 2, seed) for qubits in (7, 8) for seed in range(8)]
    possible = [some_placement_works(case) for case in cases]
    assert set(possible) == {False, True}
    assert [compiles(case, "greedy") for case in cases] == possible
    assert all(compiles(case, "best") for case, works in zip(cases, possible, strict=True) if works)


def test_a_relay_that_another_placement_avoids_is_avoided():
    assert compiled(TREE, qpus=4, data_qubits=3, **TIGHT).epr_pairs <= 5


def test_pinned_qubits_hold_while_the_others_avoid_a_relay():
    schedule = compiled(TREE, qpus=4, data_qubits=3, initial_layout=((2, 2), (5, 0)), **TIGHT)
    assert (schedule.initial_layout[2][0], schedule.initial_layout[5][0]) == (2, 0)


def test_one_spare_qubit_goes_to_the_relay_that_is_needed():
    text = qasm(7, "cz q[0],q[3];")
    layout = pinned(0, 0, 1, 2, 2, 3, 3)
    assert (
        compiled(text, qpus=4, data_qubits=2, strategy="greedy", initial_layout=layout, **TIGHT).epr_pairs
        == 2
    )


@pytest.mark.parametrize("strategy", ["greedy", "best"])
def test_a_time_limit_replaces_the_patience_and_leaves_overtime_for_a_first_plan(strategy, monkeypatch):
    choices = {"qpus": 4, "data_qubits": 3, "strategy": strategy, **TIGHT}
    monkeypatch.setattr(feasible, "PATIENCE_SECONDS", -1)
    monkeypatch.setattr(feasible, "OVERTIME_SECONDS", 600)
    assert compiled(TREE, time_limit=1e-9, **choices).epr_pairs > 0
    monkeypatch.setattr(feasible, "OVERTIME_SECONDS", -1)
    assert compiled(TREE, time_limit=600, **choices).epr_pairs > 0
    with pytest.raises(NetworkError, match=r"gave up.* longer with --time-limit"):
        compiled(TREE, time_limit=1e-9, **choices)


def test_a_refusal_says_whether_the_search_gave_up(monkeypatch):
    with pytest.raises(NetworkError, match=r"must relay.* No placement avoids this\.$"):
        compiled(clique(8), qpus=4, data_qubits=2, **TIGHT)
    with pytest.raises(NetworkError, match=r"Raise --comm-qubits.* by moving qubits gave up"):
        compiled(clique(9), qpus=5, data_qubits=2, **TIGHT)
    monkeypatch.setattr(feasible, "PATIENCE_SECONDS", -1)
    with pytest.raises(NetworkError, match="gave up; try one with --initial-layout"):
        compiled(clique(8), qpus=4, data_qubits=2, **TIGHT)
