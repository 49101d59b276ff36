"""Checks a small schedule by running it in Aer on random entangled inputs.

Each shot draws its own outcomes for every measurement and reset. The source is then replayed with the
same outcomes: they must be as likely, and leave the same bits and state, phases included. A spectator
qubit, entangled with the input, keeps errors in sight even when every other qubit has been measured.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit
from qloom_model.errors import InputError, LimitError, ScheduleError
from qloom_model.gates import MATRIX_TOLERANCE, Op
from qloom_model.schedule import Schedule
from qloom_sim.aer import limits
from qloom_sim.aer.experiment import (
    Experiment,
    circuit_experiment,
    defer_xors,
    final_measurements,
    idle_wires,
    record_of,
    results_of,
    schedule_experiment,
    with_xors,
    without,
)
from qloom_sim.checks.stream import Stream, merge_programs

INPUTS = 2
MIN_SHOTS = 8  # For each input. A wrong correction shows in every second shot.
MAX_SHOTS = 128  # The source's conditions may hold more rarely than that, so they get all that is cheap.
CHEAP_WORK = 1e8
MAX_DISTANCE = 1e-4  # Between states that count as equal. An angle that is off by 0.001 gives more.
# Unbound parameters take values from the first of these in which every angle is defined.
VALUE_RANGES = ((0.1, 0.9), (1.1, 3.0), (10.0, 100.0), (-0.9, -0.1))


def check_with_aer(
    circuit: Circuit, schedule: Schedule, seed: int = 0, error_bound: float = 0.0
) -> bool | None:
    """Whether the schedule is within `error_bound` of the circuit, or None if it is too large to run."""
    size = max(limits.instruction_count(schedule), circuit.operations.size)
    only_counts = schedule.preserve == "counts"
    is_wide = not only_counts and _fewest_wires(circuit) > limits.MAX_WIDTH_FOR_STATES
    if size > limits.MAX_INSTRUCTIONS or is_wide:
        return None
    if circuit.num_qubits != len(schedule.source_qubits) or circuit.registers != schedule.registers:
        return False
    try:
        stream = merge_programs(schedule)
    except ScheduleError:
        return False
    generator = np.random.default_rng(seed % 2**64)
    names = sorted({*circuit.parameters, *schedule.parameters})
    for low, high in VALUE_RANGES:
        drawn = dict(zip(names, generator.uniform(low, high, len(names)).tolist(), strict=True))
        values = drawn | dict(schedule.bound_values)
        try:
            if only_counts:
                return _counts_agree(circuit, schedule, stream, values, generator, error_bound)
            source, actual, measured = _experiments(circuit, schedule, stream, values)
        except InputError:  # An angle has no value there.
            continue
        if _keys(source) != _keys(actual):
            return False
        if actual.width > limits.MAX_WIDTH_FOR_STATES:
            return None
        try:
            return _agree(source, actual, measured, generator, error_bound)
        except (LimitError, MemoryError):  # The proof's verdict stands without Aer's.
            return None
    return None


def _counts_agree(
    circuit: Circuit,
    schedule: Schedule,
    stream: Stream,
    parameters: dict[str, float],
    generator: np.random.Generator,
    error_bound: float,
) -> bool | None:
    from qloom_sim.aer.counts import same_counts  # Qiskit is slow to import.

    source = circuit_experiment(circuit, parameters, 0, idle_wires(circuit_experiment(circuit, parameters)))
    idle = idle_wires(schedule_experiment(schedule, stream, parameters))
    try:
        return same_counts(
            source, schedule_experiment(schedule, stream, parameters, 0, idle), generator, error_bound
        )
    except (LimitError, MemoryError):
        return None


def _fewest_wires(circuit: Circuit) -> int:
    """At least so many are not idle. A SWAP takes two wires to other qubits."""
    table = circuit.operations
    qubits = table.qubits[~np.isin(table.kind, (Op.ID, Op.BARRIER, Op.SWAP))]
    return len(np.unique(qubits[qubits != NONE])) - 2 * int(np.count_nonzero(table.kind == Op.SWAP))


def _keys(experiment: Experiment) -> set:
    return {action.key for action in experiment.actions} - {None}


def _experiments(
    circuit: Circuit, schedule: Schedule, stream: Stream, parameters: dict[str, float]
) -> tuple[Experiment, Experiment, list[int]]:
    """Both sides without the wires that are idle in both, and the qubits that both measure last of all.

    Those measurements are left out, so that one shot compares the states for all their outcomes.
    """
    source, actual = (
        circuit_experiment(circuit, parameters),
        schedule_experiment(schedule, stream, parameters),
    )
    idle = idle_wires(source) & idle_wires(actual)
    if len(idle) == circuit.num_qubits:  # Aer needs a qubit.
        idle -= {min(idle)}
    shared = dict(final_measurements(source).items() & final_measurements(actual).items())
    spectators = int(bool(_keys(source) - shared.keys()))
    source = circuit_experiment(circuit, parameters, spectators, idle)
    actual = schedule_experiment(schedule, stream, parameters, spectators, idle)
    measured = sorted(qubit for key, qubit in final_measurements(source).items() if key in shared)
    return without(source, shared), without(actual, shared), measured


def _agree(
    source: Experiment,
    actual: Experiment,
    measured: list[int],
    generator: np.random.Generator,
    error_bound: float,
) -> bool | None:
    # Qiskit is slow to import, and most schedules are too large to get here.
    from qloom_sim.aer.backend import draw_seed, run_states, setup_work, shot_work
    from qloom_sim.aer.replay import random_state, replay, replay_work

    dynamic = bool(_keys(source))
    each_shot = shot_work(actual) + dynamic * replay_work(source)
    shots = 1 if all(action.op.is_gate or action.op == Op.XOR for action in actual.actions) else MIN_SHOTS
    if dynamic:
        shots = max(MIN_SHOTS, min(int(CHEAP_WORK / INPUTS / each_shot), MAX_SHOTS))
    if INPUTS * (setup_work(actual) + replay_work(source) + shots * each_shot) > limits.CHECK_WORK:
        return None

    # Each gate may be off by the rounding in its file.
    tolerance = min(MATRIX_TOLERANCE * (10 + 2 * len(source.actions)), MAX_DISTANCE)
    inputs = [random_state(len(source.outputs), generator) for _ in range(INPUTS)]
    runs = run_states(defer_xors(actual)[0], inputs, shots, draw_seed(generator))
    for state, found in zip(inputs, runs, strict=True):
        replayed = {}
        for shot in found:
            record = record_of(actual, shot.values)
            outcomes = frozenset(record.items())
            if outcomes not in replayed:
                replayed[outcomes] = replay(source, state, record)
            expected = replayed[outcomes]
            # The bound holds before a state is scaled up by its outcomes, so rare ones magnify it.
            slack = error_bound / math.sqrt(shot.chance) if error_bound else 0.0
            if expected is None:
                if slack < 1:
                    return False
            elif not (
                abs(math.sqrt(expected.chance) - math.sqrt(shot.chance))
                <= (2 * tolerance + slack) * math.sqrt(shot.chance)
                and _distance(expected.state, shot.state, measured) <= tolerance + slack * (1 + dynamic)
                and results_of(source, expected.values)
                == results_of(actual, with_xors(actual.actions, shot.values))
            ):
                return False
    return True


def _distance(left: NDArray, right: NDArray, measured: list[int]) -> float:
    """Between two states, up to a phase for each outcome of the measured qubits."""
    qubits = len(left).bit_length() - 1
    others = tuple(qubits - 1 - qubit for qubit in range(qubits) if qubit not in measured)
    overlaps = (left.conj() * right).reshape((2,) * qubits).sum(axis=others)
    norms = np.vdot(left, left).real + np.vdot(right, right).real
    return math.sqrt(abs(norms - 2 * np.abs(overlaps).sum()))
