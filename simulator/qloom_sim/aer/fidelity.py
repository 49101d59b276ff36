"""Measures a noisy schedule's fidelity in Aer: its mean overlap with the flawless state of the same outcomes.

Last measurements are left out, or nothing would remain to compare. Their readout errors stay.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from qloom_sim.aer import limits
from qloom_sim.aer.backend import Shot, draw_seed, run_states, setup_work, shot_work
from qloom_sim.aer.experiment import Experiment, defer_xors, final_measurements, record_of, without
from qloom_sim.aer.replay import random_state, replay, replay_work

FEWEST_INPUTS, MOST_INPUTS = 8, 32  # Each needs Aer set up anew: a surer error bar against time.
FEWEST_SHOTS, MOST_SHOTS = 96, 1024  # Over all inputs.
DENSITY_SHOTS = 64  # Where a density matrix averages over all but the protocol's outcomes.
MAX_DENSITY_WIDTH = 6
MAX_STORED_AMPLITUDES = 2**24
_PILOT_SHOTS = 4  # Enough to see which waits vary.
_OWN_WAITS_WORK = 3e3  # For each action of a shot that has a run of the network to itself.


def measure_fidelity(
    ideal: Experiment,
    noisy_for: Callable[[int], Experiment],
    waits_vary: bool,
    from_zero: bool,
    generator: np.random.Generator,
) -> tuple[float | None, float]:
    """The mean over random inputs, or from |0...0> alone, and its standard error. None if it is too large.

    `noisy_for` gives the noisy experiment for so many shots.
    """
    ideal = defer_xors(ideal)[0]
    final = final_measurements(ideal)
    ideal = without(ideal, final)

    def prepared(shots: int) -> Experiment:
        return without(defer_xors(noisy_for(shots))[0], final)

    noisy, is_dynamic = prepared(_PILOT_SHOTS), any(action.key is not None for action in ideal.actions)
    if (size := _affordable(ideal, noisy, is_dynamic, waits_vary)) is None:
        return None, 0.0
    count, shots, density = size
    if waits_vary:
        noisy = prepared(count * shots)
    inputs = [random_state(len(ideal.outputs), generator) for _ in range(count)]
    if from_zero:
        inputs = [np.eye(1, len(state), dtype=complex)[0] for state in inputs]
    runs = run_states(noisy, inputs, shots, draw_seed(generator), density)
    means = [_mean_overlap(ideal, noisy, state, found) for state, found in zip(inputs, runs, strict=True)]

    has_errors = waits_vary or any(action.channel is not None for action in noisy.actions)
    may_miss_errors = has_errors and (is_dynamic or waits_vary or not density)
    # As if two more shots had failed, since a rare error may have struck none.
    variance = float(np.var(means, ddof=1)) / count + 2 * may_miss_errors / (count * shots) ** 2
    # The spread of so few means is itself uncertain. With Student's factor, 1.96 errors still cover 95%.
    widening = float(stdtrit(count - 1, 0.975) / ndtri(0.975))
    return min(float(np.mean(means)), 1.0), widening * math.sqrt(variance)


def _affordable(
    ideal: Experiment, noisy: Experiment, is_dynamic: bool, waits_vary: bool
) -> tuple[int, int, bool] | None:
    """How many inputs, the shots for each, and whether they are density matrices."""
    if max(ideal.width, noisy.width) > limits.MAX_WIDTH_FOR_STATES:
        return None
    each_input = setup_work(noisy) + replay_work(ideal)
    count = min(max(int(limits.FIDELITY_WORK / 8 / each_input), FEWEST_INPUTS), MOST_INPUTS)
    spare = limits.FIDELITY_WORK - count * each_input
    each_shot = replay_work(ideal) * is_dynamic + _OWN_WAITS_WORK * len(noisy.actions) * waits_vary
    shots = MOST_SHOTS if is_dynamic or waits_vary else DENSITY_SHOTS
    if noisy.width <= MAX_DENSITY_WIDTH and shots * (shot_work(noisy, True) + each_shot) <= spare:
        return count, shots // count, True
    shots = min(int(spare / (shot_work(noisy) + each_shot)), MOST_SHOTS)
    if shots < FEWEST_SHOTS:
        return None
    return count, min(shots // count, MAX_STORED_AMPLITUDES >> noisy.width), False


def _mean_overlap(ideal: Experiment, noisy: Experiment, state: NDArray, shots: list[Shot]) -> float:
    expected: dict[frozenset, Shot | None] = {}
    total = 0.0
    for shot in shots:
        record = record_of(noisy, shot.values)
        outcomes = frozenset(record.items())
        if outcomes not in expected:
            expected[outcomes] = replay(ideal, state, record)
        if (flawless := expected[outcomes]) is not None:
            overlap = flawless.state.conj() @ shot.state
            total += float(abs(overlap) ** 2 if shot.state.ndim == 1 else abs(overlap @ flawless.state))
    return total / len(shots)
