"""Checks that a schedule gives its source's counts, from |0...0>.

Aer samples both, and a test compares the samples. Where it is cheap, the two distributions are also worked
out and compared exactly, for a few draws of the protocol's own outcomes.
"""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from qloom_model.gates import Op
from qloom_sim.aer import limits
from qloom_sim.aer.backend import (
    MPS,
    draw_seed,
    is_clifford,
    run_counts,
    setup_work,
    shot_work,
    stabilizer_work,
)
from qloom_sim.aer.branches import run_branches
from qloom_sim.aer.experiment import Experiment, defer_xors, final_measurements, results_of, with_xors
from qloom_sim.aer.one_shot import NARROW, weakly_entangled_shot

FALSE_ALARM = 1e-9  # The test refuses a right schedule at most this often.
MIN_SHOTS, MAX_SHOTS = 256, 4096
RANDOM_PARITIES = 256
DRAWS = 3
MAX_DIFFERENCE = 1e-5  # In total variation, between exact distributions that count as equal.
EXACT_WORK = 3e7
SAMPLING_WORK = 3e8  # Beyond the fewest shots: a sharper test against time.
MAX_PILOT_STEPS = 1500  # Wide gates and measurements. The pilot shot calls Aer every few of them.
_DRAW_WORK, _MPS_DRAW_WORK = 1e3, 2e4  # For one bit of one shot.


def same_counts(
    source: Experiment, actual: Experiment, generator: np.random.Generator, error_bound: float
) -> bool | None:
    """None if either is too large for Aer."""
    if (wanted := _distribution(source, generator)) is not None:
        for _ in range(DRAWS):
            if (found := _distribution(actual, generator)) is None:
                break
            found.subtract(wanted)
            if not sum(map(abs, found.values())) / 2 <= MAX_DIFFERENCE + error_bound:
                return False

    methods = []
    for experiment in (source, actual):
        if (method := _method(defer_xors(experiment)[0], generator)) is None:
            return None
        methods.append(method)
    shots = int(np.clip(SAMPLING_WORK / max(work for _, work in methods), MIN_SHOTS, MAX_SHOTS))
    left, right = (
        _sample(experiment, name, shots, generator)
        for experiment, (name, _) in zip((source, actual), methods, strict=True)
    )
    return look_alike(left, right, generator, error_bound)


def look_alike(
    left: NDArray, right: NDArray, generator: np.random.Generator, error_bound: float = 0.0
) -> bool:
    """Whether two samples [shots, bits] agree on the parities of single bits, neighbours and random sets.

    If both come from one distribution, and a parity is odd in k of all shots, the two counts of it differ by
    d or more with a chance of at most 2 exp(-d^2 / 2k) (Hoeffding, for draws without replacement).
    """
    shots, bits = left.shape
    masks = generator.integers(2, size=(bits, RANDOM_PARITIES)).astype(np.float32)
    first, second = (
        np.hstack([sample, sample[:, 1:] ^ sample[:, :-1], (sample @ masks).astype(np.int32) & 1]).sum(
            axis=0, dtype=np.float64
        )
        for sample in (left, right)
    )
    rarer = np.minimum(first + second, 2 * shots - first - second)
    limit = np.sqrt(2 * rarer * math.log(2 * len(rarer) / FALSE_ALARM))
    return bool((abs(first - second) <= limit + 2 * shots * error_bound).all())


def _distribution(experiment: Experiment, generator: np.random.Generator) -> Counter[bytes] | None:
    outcomes = run_branches(experiment, 0, generator, EXACT_WORK)
    if outcomes is None or len(outcomes.weights) * len(outcomes.bits) > EXACT_WORK / 100:
        return None
    chances: Counter = Counter()
    rows = np.array(outcomes.bits, np.bool_).reshape(-1, len(outcomes.weights)).T
    for row, weight in zip(rows, outcomes.weights.tolist(), strict=True):
        chances[row.tobytes()] += weight
    return chances


def _method(experiment: Experiment, generator: np.random.Generator) -> tuple[str, float] | None:
    """Aer's method for an experiment, and the work of each shot."""
    actions, final = experiment.actions, final_measurements(experiment)
    # If only the last measurements are random, Aer draws all shots from one state.
    runs_once = all(action.key in final or action.op.is_gate for action in actions)
    spare = limits.CHECK_WORK - setup_work(experiment)

    def affordable(name: str, work: float) -> tuple[str, float] | None:
        each = (_MPS_DRAW_WORK if name == MPS else _DRAW_WORK) * (len(experiment.results) + 1)
        each += work * (not runs_once)
        return (name, each) if work + MIN_SHOTS * each <= spare else None

    choice = affordable("statevector", shot_work(experiment)) if experiment.width <= NARROW else None
    if not choice and experiment.width <= limits.MAX_WIDTH_FOR_CLIFFORD_SHOTS and is_clifford(experiment):
        runs_once = False
        return affordable("stabilizer", stabilizer_work(experiment))
    steps = sum(len(action.slots) > 1 or action.op == Op.MEASURE for action in actions)
    if not choice and steps <= MAX_PILOT_STEPS:
        before = experiment._replace(actions=[action for action in actions if action.key not in final])
        pilot = weakly_entangled_shot(before, generator)
        return pilot and affordable(MPS, pilot.work)
    return choice


def _sample(experiment: Experiment, method: str, shots: int, generator: np.random.Generator) -> NDArray:
    kept, deferred = defer_xors(experiment)
    counts = run_counts(kept, shots, draw_seed(generator), method)
    rows = [results_of(experiment, with_xors(deferred, values)) for values in counts]
    return np.array(rows, np.uint8).repeat(list(counts.values()), axis=0)
