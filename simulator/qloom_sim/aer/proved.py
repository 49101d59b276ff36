"""Counts and exact parities of a proved schedule without noise, from one run of its protocol."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qloom_model.gates import Op
from qloom_sim.aer import limits
from qloom_sim.aer.backend import MPS, is_clifford
from qloom_sim.aer.branches import Outcomes, run_branches
from qloom_sim.aer.experiment import (
    Action,
    Experiment,
    defer_xors,
    results_of,
    values_read,
    with_xors,
)
from qloom_sim.aer.one_shot import NARROW, OneShot, mean_signs, pilot_shot, sample_state


class _LastMeasurements(NamedTuple):
    """One shot up to the source's measurements, where those are all that is left."""

    shot: OneShot
    slot_of: dict[int, int]  # By the value that each writes.


def count_once(experiment: Experiment, shots: int, generator: np.random.Generator) -> Counter[str] | None:
    """Shots by their bits, as digits in order. None where each shot must be run by itself."""
    if experiment.width > NARROW and is_clifford(experiment):
        return None  # Which the stabilizer method does quickly.
    kept, deferred = defer_xors(experiment)
    counts: Counter[str] = Counter()
    if last := _up_to_last_measurements(kept, MPS, generator):
        for outcome, count in sample_state(last.shot, list(last.slot_of.values()), shots, generator).items():
            values = sum((outcome >> at & 1) << value for at, value in enumerate(last.slot_of))
            values = with_xors(deferred, values | last.shot.values)
            counts["".join(map(str, results_of(experiment, values)))] += count
    elif outcomes := _branches(experiment, shots, generator):
        digits = np.stack(outcomes.bits, axis=1).view(np.uint8) + np.uint8(ord("0"))
        for row, count in zip(digits, outcomes.weights.tolist(), strict=True):
            counts[row.tobytes().decode()] += count
    return counts or None


def exact_parities(
    experiment: Experiment, parities: Sequence[Sequence[int]], generator: np.random.Generator
) -> list[float] | None:
    """For each list of bits, the mean of -1 to the power of their sum. None where only shots can tell."""
    method = "stabilizer" if experiment.width > NARROW and is_clifford(experiment) else MPS
    has_xors = any(action.op == Op.XOR for action in experiment.actions)
    if not has_xors and (last := _up_to_last_measurements(experiment, method, generator)):
        slot_of = {bit: writers[-1].slots[0] for bit, writers in enumerate(experiment.results) if writers}
        named = (Counter(slot_of[bit] for bit in bits if bit in slot_of) for bits in parities)
        return mean_signs(last.shot, [[slot for slot in times if times[slot] % 2] for times in named])
    if (outcomes := _branches(experiment, 0, generator)) is None:
        return None
    means = []
    for bits in parities:
        is_odd = np.zeros(len(outcomes.weights), bool)
        for bit in bits:
            is_odd ^= outcomes.bits[bit]
        means.append(float(outcomes.weights @ (1.0 - 2 * is_odd)))
    return means


def _branches(experiment: Experiment, shots: int, generator: np.random.Generator) -> Outcomes | None:
    fits = experiment.width <= limits.MAX_WIDTH_FOR_SHOTS
    return run_branches(experiment, shots, generator) if fits else None


def _up_to_last_measurements(
    experiment: Experiment, method: str, generator: np.random.Generator
) -> _LastMeasurements | None:
    if experiment.width <= NARROW:
        return None
    before, slot_of = _split_off_last_measurements(experiment)
    if not slot_of or not only_protocol_collapses(before):
        return None
    shot = pilot_shot(before, method, generator)
    return None if shot is None else _LastMeasurements(shot, slot_of)


def _split_off_last_measurements(experiment: Experiment) -> tuple[Experiment, dict[int, int]]:
    """What follows them changes no bit, and goes too: a measured wire may still be moved home."""
    kept: list[Action] = []
    slots: set[int] = set()
    values: set[int] = set()
    slot_of = {}
    for action in reversed(experiment.actions):
        is_needed = action.value in values or not slots.isdisjoint(action.slots)
        if action.op == Op.MEASURE and action.key is not None and not action.guard and not is_needed:
            slot_of[action.value] = action.slots[0]
        elif is_needed or action.key is not None or action.op == Op.XOR:
            kept.append(action)
        else:
            continue
        slots.update(action.slots)
        values |= values_read(action)
    return experiment._replace(actions=kept[::-1]), slot_of


def only_protocol_collapses(experiment: Experiment) -> bool:
    """Whether every measurement is the protocol's, and every reset meets a qubit in a basis state."""
    unsettled: set[int] = set()
    for action in experiment.actions:
        if action.op.is_gate:
            unsettled.update(action.slots)
        elif action.op == Op.MEASURE and action.key is None and not action.guard:
            unsettled.discard(action.slots[0])
        elif action.op == Op.MEASURE or unsettled.intersection(action.slots):
            return False
    return True
