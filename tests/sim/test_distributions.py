"""What a simulation returns is a draw from the right distribution, and its error bars are honest."""

import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm2
from qiskit_aer import AerSimulator
from scipy.stats import chi2_contingency

from qloom_compiler.read import read_qasm
from qloom_model.gates import Op
from qloom_model.results import SimulationOptions
from qloom_model.rewrites.rewrite import Rule
from qloom_sim.simulate import simulate
from qloom_sim.timing.figures import makespan_statistics
from qloom_sim.verify import verify
from tests.compiler.beam.compiling import compiled
from tests.sim.sketch import SLOW_QPU, Sketch, network
from tests.support import qasm


def rounds(seed, qubits=3):
    """Qubits that are measured, reset and used again, never more than two at a time."""
    rng, lines = random.Random(seed), []
    for turn in range(3):
        for number in range(2):
            first, second = (f"q[{qubit}]" for qubit in rng.sample(range(qubits), 2))
            lines += [
                f"ry({rng.uniform(0.5, 2.5)}) {first};",
                f"rxx({rng.uniform(0.5, 2)}) {first}, {second};",
            ]
            lines += [f"if (c == {rng.randrange(2)}) x {second};"] * (turn and rng.random() < 0.3)
            lines += [f"measure {rng.choice([first, second])} -> c[{2 * turn + number}];"]
            lines += [f"reset {first}; reset {second};"]
    return qasm(qubits, "\n".join(lines), 6)


def look_alike(left, right):
    common = [key for key in left if left[key] + right.get(key, 0) >= 20]
    table = [[*(each.get(key, 0) for key in common), each.total() + 1] for each in (left, right)]
    for row in table:
        row[-1] -= sum(row[:-1])
    return chi2_contingency(table).pvalue > 1e-5


@pytest.mark.parametrize("seed", range(9))
def test_counts_with_resets_and_renewed_qubits_are_those_of_aer_on_the_source(seed):
    text = rounds(seed)
    shapes = {"qpus": 1, "data_qubits": 2}, {"qpus": 2, "data_qubits": 1}, {"qpus": 3, "data_qubits": 1}
    schedule = compiled(text, preserve="counts" if seed % 3 < 2 else "operator", **shapes[seed % 3])
    assert (Rule.FRESH_QUBITS in [rewrite.rule for rewrite in schedule.rewrites]) == (seed % 3 < 2)
    source = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    wanted = Counter(AerSimulator().run(source, shots=2000, seed_simulator=seed).result().get_counts())
    for proved in (True, False):
        found = simulate(schedule, SimulationOptions(shots=2000, proved=proved, seed=seed)).counts
        assert look_alike(Counter(found), wanted)
    assert verify(read_qasm(text), schedule).equivalent is True


def test_renewed_qubits_lose_no_fidelity_without_errors():
    text = rounds(0).rpartition("reset q")[0].rpartition("reset q")[0]
    schedule = compiled(text, preserve="counts", qpus=1, data_qubits=2)
    assert simulate(schedule, SimulationOptions(noise=True)).aer_fidelity == pytest.approx(1)


CHANCE, ATTEMPT, LIFE = 0.05, 1e4, 2e5
# The mean of exp(-wait / LIFE). Beside a wait for the pair, the gates take no time.
KEPT = CHANCE / (math.exp(ATTEMPT / LIFE) - 1 + CHANCE)


def waiting(before=(), after=(), qubits=1, **decay):
    """Some qubits wait for one pair, between these gates. They are measured if there are any."""
    hardware = replace(SLOW_QPU, **decay)
    net = network(data=qubits + 1, qpu=hardware, success_probability=CHANCE, attempt_seconds=ATTEMPT)
    sketch, comm = Sketch(net, [(0, qubit) for qubit in range(qubits + bool(before))], qubits), qubits + 1
    for qubit in range(qubits):
        for gate in before:
            sketch.add(0, gate, qubit)
    sketch.pair(0, (0, comm), (1, comm))
    for qubit in range(qubits if before else 0):
        sketch.add(0, Op.BARRIER, qubit, operand=0)
    sketch.add(0, Op.BARRIER, comm, operand=0).add(0, Op.MEASURE, comm, operand=qubits)
    sketch.bits += 1
    for qubit in range(qubits if before else 0):
        for gate in after:
            sketch.add(0, gate, qubit)
        sketch.add(0, Op.MEASURE, qubit, operand=qubit)
    return sketch.schedule()


def shares(schedule, shots=1000, **options):
    counts = simulate(
        schedule, SimulationOptions(shots=shots, noise=True, skip_fidelity=True, **options)
    ).counts
    assert sum(counts.values()) == shots
    return Counter({bits: count / shots for bits, count in counts.items()})


@pytest.mark.parametrize(
    ("before", "after", "decay", "ones"),
    [
        ([Op.H], [Op.H], {"t2_seconds": LIFE}, (1 - KEPT) / 2),
        ([Op.X], [], {"t1_seconds": LIFE}, KEPT),
        ([Op.H], [Op.H], {"t1_seconds": LIFE / 2}, (1 - KEPT) / 2),
        ([Op.H], [Op.H], {"t1_seconds": 0.8 * LIFE, "t2_seconds": LIFE}, (1 - KEPT) / 2),
    ],
)
def test_each_shot_decays_over_waits_of_its_own(before, after, decay, ones):
    for seed in range(2):
        assert shares(waiting(before, after, **decay), seed=seed)["1"] == pytest.approx(ones, abs=0.05)


def test_qubits_that_wait_for_one_pair_decay_together():
    both = CHANCE / (math.exp(2 * ATTEMPT / LIFE) - 1 + CHANCE)
    assert both - KEPT**2 > 0.07
    assert shares(waiting([Op.X], qubits=2, t1_seconds=LIFE))["11"] == pytest.approx(both, abs=0.045)


@pytest.mark.parametrize(("gates", "decay"), [([Op.H], "t2_seconds"), ([Op.X], "t1_seconds")])
def test_wide_circuits_draw_their_waits_too(monkeypatch, gates, decay):
    """By the stabilizer method, and as a matrix product state. They come in several batches."""
    monkeypatch.setattr("qloom_sim.aer.noise.MOST_SHOTS", 64)
    found = shares(waiting(gates, gates * (decay == "t2_seconds"), 26, **{decay: LIFE}), 200, proved=True)
    ones = sum(share * bits.count("1") / 26 for bits, share in found.items())
    assert ones == pytest.approx(KEPT if decay == "t1_seconds" else (1 - KEPT) / 2, abs=0.07)


def test_the_fidelitys_error_bar_covers_the_mean_over_all_waits():
    schedule, truth = waiting(t2_seconds=LIFE), (2 + KEPT) / 3
    for seed in range(3):
        result = simulate(schedule, SimulationOptions(noise=True, seed=seed))
        assert abs(result.aer_fidelity - truth) < 3 * result.aer_fidelity_error < 0.06


def test_an_error_that_struck_no_shot_still_leaves_an_error_bar():
    result = simulate(waiting(t2_seconds=1e6 * LIFE), SimulationOptions(noise=True))
    assert result.aer_fidelity == pytest.approx(1) and result.aer_fidelity_error > 0


@pytest.mark.parametrize(("chance", "runs"), [(0.01, 3), (0.01, 10), (0.01, 50), (0.9, 10), (0.995, 300)])
def test_the_makespans_interval_covers_its_mean_19_times_in_20(chance, runs):
    samples = np.random.default_rng(0).geometric(chance, (1000, runs)).astype(float)
    spreads = [makespan_statistics(sample.tolist(), 1.0) for sample in samples]
    assert np.mean([each.ci95_low <= 1 / chance <= each.ci95_high for each in spreads]) > 0.94
