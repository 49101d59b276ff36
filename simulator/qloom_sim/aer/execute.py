"""Runs a schedule in Aer in the order of one run's events, for counts and for its fidelity."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE
from qloom_model.errors import LimitError
from qloom_model.gates import Op
from qloom_model.results import SimulationOptions
from qloom_model.schedule import Schedule
from qloom_sim.aer import limits
from qloom_sim.aer.backend import Shot, run_counts, run_states, setup_work, shot_work
from qloom_sim.aer.experiment import (
    Experiment,
    final_measurements,
    holds,
    record_of,
    schedule_experiment,
    without,
)
from qloom_sim.aer.noise import hardware_noise
from qloom_sim.aer.replay import random_state, replay, replay_work
from qloom_sim.engine import Model, Run
from qloom_sim.estimate import find_waits
from qloom_sim.occupancy import Exposure

INPUTS = 8
MIN_SHOTS, MAX_SHOTS = 12, 128  # For each input, when errors are drawn at random.
DENSITY_SHOTS = 8  # When a density matrix averages over the errors.
MAX_DENSITY_WIDTH = 6
MAX_STORED_AMPLITUDES = 2**24


class Execution(NamedTuple):
    """Fields of a SimulationResult."""

    counts: dict[str, int]
    aer_fidelity: float | None = None
    aer_fidelity_error: float = 0.0


def execute(
    schedule: Schedule, model: Model, exposure: Exposure, run: Run, options: SimulationOptions
) -> Execution:
    too_large = (
        schedule.num_qubits > limits.MAX_WIDTH_FOR_STATES or model.stream.size > limits.MAX_INSTRUCTIONS
    )
    if not options.shots and (too_large or schedule.parameters):
        return Execution({})
    generator = np.random.default_rng(options.seed)
    noise = hardware_noise(model, find_waits(model, exposure, run)) if options.noise else None
    experiment = schedule_experiment(schedule, model.stream, {}, order=event_order(model, run), noise=noise)
    counts = _sample(schedule, experiment, options.shots, _seed(generator)) if options.shots else {}
    if not options.noise or too_large:
        return Execution(counts)
    ideal = schedule_experiment(schedule, model.stream, {})
    return Execution(counts, *_fidelity(ideal, experiment, generator))


def event_order(model: Model, run: Run) -> list[int]:
    """Rows by their start; a pair counts from its handover. Step order breaks ties."""
    size = model.stream.size
    times = np.where(model.stream.operations.kind == Op.EPR, run.end[:size], run.start[:size])
    return list(np.argsort(times, kind="stable").tolist())


def _seed(generator: np.random.Generator) -> int:
    return int(generator.integers(2**31))


def _sample(schedule: Schedule, experiment: Experiment, shots: int, seed: int) -> dict[str, int]:
    limits.check_width(experiment.width)
    final = final_measurements(experiment)
    # If only the last measurements are random, Aer draws all shots from one state.
    at_once = all(a.key in final or (a.op.is_gate and a.channel is None) for a in experiment.actions)
    affordable = int(limits.SHOTS_WORK / shot_work(experiment))
    if affordable < (1 if at_once else shots):
        cure = f"Ask for at most {affordable:,}, or leave" if affordable else "Leave"
        raise LimitError(
            f"{shots:,} shots of this schedule are too large for Aer: it uses {experiment.width} qubits "
            f"at once, for {len(experiment.actions):,} operations. {cure} out --shots."
        )
    measurements = sorted((a.key, a.value, a.guard) for a in experiment.actions if a.key and a.key[0] != NONE)
    counts: Counter[str] = Counter()
    for values, count in run_counts(experiment, shots, seed).items():
        bits = {key[0]: values >> value & 1 for key, value, guard in measurements if holds(guard, values)}
        counts[_spell(schedule, bits)] += count
    return dict(sorted(counts.items()))


def _spell(schedule: Schedule, bits: dict[int, int]) -> str:
    words, first = [], 0
    for register in schedule.registers:
        words.append("".join("01"[bits.get(bit, 0)] for bit in range(first, first + register.size)))
        first += register.size
    return " ".join(words)[::-1]


def _fidelity(
    ideal: Experiment, noisy: Experiment, generator: np.random.Generator
) -> tuple[float | None, float]:
    """The mean overlap with the flawless state that has the same outcomes, and its standard error.

    Last measurements are left out, or nothing would remain to compare. Their readout errors stay.
    """
    if max(ideal.width, noisy.width) > limits.MAX_WIDTH_FOR_STATES:
        return None, 0.0
    final = final_measurements(ideal)
    ideal, noisy = without(ideal, final), without(noisy, final)
    dynamic = any(action.key is not None for action in ideal.actions)
    spare = limits.FIDELITY_WORK / INPUTS - setup_work(noisy) - replay_work(ideal)
    replays = replay_work(ideal) * dynamic
    shots = MAX_SHOTS if dynamic else DENSITY_SHOTS
    density = noisy.width <= MAX_DENSITY_WIDTH and shots * (shot_work(noisy, True) + replays) <= spare
    if not density:
        shots = min(
            int(spare / (shot_work(noisy) + replays)), MAX_SHOTS, MAX_STORED_AMPLITUDES >> noisy.width
        )
        if shots < MIN_SHOTS:
            return None, 0.0
    inputs = [random_state(len(ideal.outputs), generator) for _ in range(INPUTS)]
    runs = run_states(noisy, inputs, shots, _seed(generator), density)
    means = [_mean_overlap(ideal, noisy, state, found) for state, found in zip(inputs, runs, strict=True)]
    return min(float(np.mean(means)), 1.0), float(np.std(means, ddof=1)) / math.sqrt(INPUTS)


def _mean_overlap(ideal: Experiment, noisy: Experiment, state: NDArray, shots: list[Shot]) -> float:
    expected: dict[frozenset, tuple[float, NDArray] | None] = {}
    total = 0.0
    for shot in shots:
        record = record_of(noisy, shot.values)
        outcomes = frozenset(record.items())
        if outcomes not in expected:
            expected[outcomes] = replay(ideal, state, record)
        if (flawless := expected[outcomes]) is not None:
            overlap = flawless[1].conj() @ shot.state
            total += abs(overlap) ** 2 if shot.state.ndim == 1 else abs(overlap @ flawless[1])
    return total / len(shots)
