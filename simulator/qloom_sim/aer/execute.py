"""Runs a schedule in Aer in the order of one run's events, for counts, exact means and its fidelity."""

from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from qloom_model.errors import LimitError
from qloom_model.gates import Op
from qloom_model.results import SimulationOptions
from qloom_model.schedule import Schedule
from qloom_sim.aer import limits
from qloom_sim.aer.backend import MPS, draw_seed, is_clifford, run_counts, shot_work, stabilizer_work
from qloom_sim.aer.experiment import (
    Experiment,
    Idle,
    defer_xors,
    final_measurements,
    idle_wires,
    results_of,
    schedule_experiment,
    with_xors,
)
from qloom_sim.aer.fidelity import measure_fidelity
from qloom_sim.aer.noise import HardwareNoise
from qloom_sim.aer.observables import exact_means
from qloom_sim.aer.one_shot import NARROW, pilot_shot
from qloom_sim.aer.proved import count_once, exact_parities
from qloom_sim.checks.occupancy import Exposure
from qloom_sim.timing.engine import Model, Run

MIN_STABILIZER_WIDTH = 11  # Below it a state vector is as quick.


class Execution(NamedTuple):
    """Fields of a SimulationResult."""

    counts: dict[str, int]
    aer_fidelity: float | None = None
    aer_fidelity_error: float = 0.0
    parities: tuple[float, ...] = ()
    expectation_values: tuple[float, ...] = ()


def execute(
    schedule: Schedule, model: Model, exposure: Exposure, run: Run, options: SimulationOptions
) -> Execution:
    too_large = (
        schedule.num_qubits > limits.MAX_WIDTH_FOR_STATES or model.stream.size > limits.MAX_INSTRUCTIONS
    )
    if not (options.shots or options.observables) and (too_large or schedule.parameters):
        return Execution({})
    generator, order = np.random.default_rng(options.seed), event_order(model, run)
    if options.observables:
        whole = schedule_experiment(schedule, model.stream, {}, order=order)
        return Execution(
            {}, expectation_values=tuple(exact_means(whole, options.observables, generator) or ())
        )
    ideal = schedule_experiment(schedule, model.stream, {})
    if not options.noise:
        sampled = schedule_experiment(schedule, model.stream, {}, 0, idle_wires(ideal), order)
        return _sample(schedule, sampled, options, generator)

    noise = HardwareNoise(model, exposure, run, generator)

    def noisy_for(shots: int, idle: Idle = frozenset()) -> Experiment:
        return schedule_experiment(schedule, model.stream, {}, 0, idle, order, noise.for_shots(shots))

    batches = ((noisy_for(shots, idle_wires(ideal)), shots) for shots in noise.batches(options.shots))
    counts = _spelled(schedule, _count_each_shot(batches, options, generator))
    if too_large or options.skip_fidelity:
        return Execution(counts)
    # An idle wire decays too, and the fidelity is over all its states.
    from_zero = schedule.preserve == "counts"  # Such a schedule has no other input.
    return Execution(counts, *measure_fidelity(ideal, noisy_for, noise.waits_vary, from_zero, generator))


def event_order(model: Model, run: Run) -> list[int]:
    """Rows by their start; a pair counts from its handover. Step order breaks ties."""
    size = model.stream.size
    times = np.where(model.stream.operations.kind == Op.EPR, run.end[:size], run.start[:size])
    return list(np.argsort(times, kind="stable").tolist())


def _sample(
    schedule: Schedule, experiment: Experiment, options: SimulationOptions, generator: np.random.Generator
) -> Execution:
    """Without noise."""
    counts = None
    if options.proved:
        if options.parities and (means := exact_parities(experiment, options.parities, generator)):
            return Execution({}, parities=tuple(means))
        counts = count_once(experiment, options.shots, generator)
    counts = counts or _count_each_shot([(experiment, options.shots)], options, generator)
    return Execution(_spelled(schedule, counts))


def _count_each_shot(
    batches: Iterable[tuple[Experiment, int]], options: SimulationOptions, generator: np.random.Generator
) -> Counter[str]:
    """Shots by their bits, as digits in order. Each batch is an experiment, and its share of the shots."""
    counts: Counter[str] = Counter()
    for whole, shots in batches:
        experiment, deferred = defer_xors(whole)
        method, work, runs = _choose_method(experiment, options, generator)
        if (affordable := int(limits.SHOTS_WORK / work)) < runs and not counts:
            cure = f"Ask for at most {affordable:,}, or leave" if affordable else "Leave"
            raise LimitError(
                f"{options.shots:,} shots of this schedule are too large for Aer: it uses {experiment.width} "
                f"qubits at once, for {len(experiment.actions):,} operations. {cure} out --shots."
            )
        for values, count in run_counts(experiment, shots, draw_seed(generator), method).items():
            counts["".join(map(str, results_of(experiment, with_xors(deferred, values))))] += count
    return counts


def _choose_method(
    experiment: Experiment, options: SimulationOptions, generator: np.random.Generator
) -> tuple[str, float, int]:
    """Aer's method, the work of one run, and how many runs the shots take."""
    stabilizer = experiment.width >= MIN_STABILIZER_WIDTH and is_clifford(experiment)
    fits = experiment.width <= limits.MAX_WIDTH_FOR_SHOTS
    if options.proved and not stabilizer and experiment.width > NARROW:
        pilot = pilot_shot(experiment, MPS, generator)
        if pilot and (not fits or pilot.work < shot_work(experiment)):
            return MPS, pilot.work, options.shots
    limits.check_width(experiment.width, stabilizer)
    final = final_measurements(experiment)
    # If only the last measurements are random, Aer draws all shots from one state vector.
    if fits and all(action.key in final or action.is_fixed_gate for action in experiment.actions):
        return "statevector", shot_work(experiment), 1
    if stabilizer:
        return "stabilizer", stabilizer_work(experiment), options.shots
    return "statevector", shot_work(experiment), options.shots


def _spelled(schedule: Schedule, counts: Counter[str]) -> dict[str, int]:
    """Keyed as in Qiskit."""
    spans = list(pairwise((0, *accumulate(register.size for register in schedule.registers))))
    keys = (" ".join(digits[start:end] for start, end in spans)[::-1] for digits in counts)
    return dict(sorted(zip(keys, counts.values(), strict=True)))
