import pytest

from tests.compiler.beam.compiling import compiled, transpiled
from tests.support import qasm, random_qasm


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    """Then the paper's plan is the one that `best` returns."""
    monkeypatch.setattr("qloom_compiler.planners.beam.search.BeamSearch._run", lambda search: None)


def test_the_papers_plan_is_fused_when_it_wins():
    phases = "".join(f"h q[{a}];" + "".join(f"cp(0.3) q[{b}],q[{a}];" for b in range(a)) for a in range(8))
    text = transpiled(qasm(8, phases))
    greedy, best = compiled(text, qpus=4, strategy="greedy"), compiled(text, qpus=4, rewrite=False)
    assert best.epr_pairs == greedy.epr_pairs
    assert greedy.price.two_qubit_gates == 2 * 28 + greedy.epr_pairs
    assert best.price.two_qubit_gates == 28 + best.epr_pairs


@pytest.mark.parametrize("seed", range(20))
def test_fusing_keeps_the_plan_right_and_adds_no_pair(seed):
    text = random_qasm(seed, 3 + seed % 4, 60, dynamic=seed % 2 == 0)
    text = text if seed % 2 == 0 else transpiled(text, level=0)
    greedy, best = compiled(text, qpus=3, strategy="greedy"), compiled(text, qpus=3, rewrite=False)
    assert best.epr_pairs <= greedy.epr_pairs
    assert best.price.two_qubit_gates <= greedy.price.two_qubit_gates
