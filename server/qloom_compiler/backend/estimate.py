"""The planner's estimate of a schedule's time and errors.

Every row starts as soon as its qubits and bits allow, and each link makes its pairs in the order of
their steps. A few runs go side by side, each with its own draw of the pairs' times. Cutoffs are ignored.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.rows import Rows, merge_rows
from qloom_compiler.cost.machine import Machine
from qloom_compiler.cost.objective import Estimate
from qloom_compiler.ir.accesses import WRITES_BIT
from qloom_model.circuit import NONE
from qloom_model.gates import MAX_WIDTH, Op
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference
from qloom_model.schedule import Role, Schedule

MOST_RUNS, FEWEST_RUNS = 64, 4  # A steadier mean against time.
RUNS_TIMES_ROWS = 1 << 20  # Between those, a long schedule gets fewer.
_SUREST_ERROR = 1 - 1e-15  # Keeps the sum of errors finite.


class _Clocks(NamedTuple):
    """Times have one column for each of the R runs."""

    pair_seconds: NDArray[np.float64]  # [P, R]
    qubit: NDArray[np.float64]  # [Q, R] when it is free
    bit: NDArray[np.float64]  # [bits, R] when it is known
    link: NDArray[np.float64]  # [L, R] when it is free
    start: NDArray[np.float64]  # [R] of the row in hand
    mean_free: NDArray[np.float64]  # [Q] the mean of `qubit`
    is_live: NDArray[np.bool_]  # [Q] whether waiting harms it
    idle: NDArray[np.float64]  # [Q] the mean time for which it has done so


def estimate_schedule(schedule: Schedule, machine: Machine) -> Estimate:
    rows = merge_rows(schedule, machine)
    pair_seconds = draw_pair_seconds(rows, machine)
    runs, qubits = pair_seconds.shape[1], len(rows.qubit_qpu)
    clocks = _Clocks(
        pair_seconds=pair_seconds,
        qubit=np.zeros((qubits, runs)),
        bit=np.zeros((schedule.num_bits, runs)),
        link=np.zeros((len(schedule.network.links), runs)),
        start=np.zeros(runs),
        mean_free=np.zeros(qubits),
        is_live=np.isin(np.arange(qubits), rows.inputs),
        idle=np.zeros(qubits),
    )
    _time_rows(rows, clocks)

    makespan = float(clocks.qubit.max(axis=0, initial=0.0).mean())
    idle = clocks.idle + clocks.is_live * (makespan - clocks.mean_free)
    chances = np.append(machine.error_chances[rows.qpu, rows.kind], 1 - machine.pair_fidelity[rows.pair_link])
    errors = (idle * machine.decay[rows.qubit_qpu]).sum() - np.log1p(
        -np.minimum(chances, _SUREST_ERROR)
    ).sum()
    return Estimate(makespan, float(errors))


def draw_pair_seconds(rows: Rows, machine: Machine) -> NDArray[np.float64]:
    """[P, R] for as many runs as the schedule's length allows."""
    runs = int(np.clip(RUNS_TIMES_ROWS // max(len(rows.kind), 1), FEWEST_RUNS, MOST_RUNS))
    return machine.draw_pair_seconds(rows.pair_link, runs)


@lean_helper
def _wait_for(start: NDArray[np.float64], times: NDArray[np.float64], index: int) -> None:
    for run in range(len(start)):
        start[run] = max(start[run], times[index, run])


@lean_helper
def _end_at(times: NDArray[np.float64], index: int, start: NDArray[np.float64], seconds: float) -> None:
    for run in range(len(start)):
        times[index, run] = start[run] + seconds


@lean_helper
def _last_of_group(rows: Rows, row: int) -> int:
    """The rows that start together: both ends of a pair or message, or a barrier's rows on one QPU."""
    if rows.kind[row] >= Op.EPR:
        return row + 1
    last = row
    while rows.kind[row] == Op.BARRIER and last + 1 < len(rows.kind) and rows.kind[last + 1] == Op.BARRIER:
        if rows.operand[last + 1] != rows.operand[row] or rows.qpu[last + 1] != rows.qpu[row]:
            break
        last += 1
    return last


@lean_helper
def _find_start(rows: Rows, clocks: _Clocks, row: int, last: int) -> None:
    for run in range(len(clocks.start)):
        clocks.start[run] = 0.0
    for member in range(row, last + 1):
        for pin in range(MAX_WIDTH):
            if rows.qubits[member, pin] != NONE:
                _wait_for(clocks.start, clocks.qubit, rows.qubits[member, pin])
    condition = rows.condition[row]
    if condition != NONE:
        for read in range(rows.reads.start[condition], rows.reads.start[condition + 1]):
            _wait_for(clocks.start, clocks.bit, rows.reads.bits[read])
    if rows.operand[row] != NONE and (rows.kind[row] < Op.MEASURE or rows.kind[row] == Op.SEND):
        _wait_for(clocks.start, clocks.bit, rows.operand[row])


@lean_helper
def _moves(rows: Rows, row: int) -> bool:
    return bool(rows.role[row] == Role.MOVE or rows.role[row] == Role.STORE)


@lean_helper
def _occupy(rows: Rows, clocks: _Clocks, row: int) -> None:
    """Run the row on its qubits, from `clocks.start`."""
    kind, mean = rows.kind[row], 0.0
    for run in range(len(clocks.start)):
        mean += clocks.start[run]
    mean /= len(clocks.start)
    for pin in range(MAX_WIDTH):
        qubit = rows.qubits[row, pin]
        if qubit == NONE:
            break
        if clocks.is_live[qubit]:
            clocks.idle[qubit] += mean - clocks.mean_free[qubit]
        _end_at(clocks.qubit, qubit, clocks.start, rows.seconds[row])
        clocks.mean_free[qubit] = mean + rows.seconds[row]
        if not (_moves(rows, row) or kind == Op.BARRIER):
            clocks.is_live[qubit] = kind != Op.MEASURE and kind != Op.RESET and rows.role[row] != Role.CLEAR


@kernel
def _time_rows(rows: Rows, clocks: _Clocks) -> None:
    _time_all(by_reference(rows), by_reference(clocks))


@lean_helper
def _time_all(rows: Rows, clocks: _Clocks) -> None:
    start, row, pair, last_move = clocks.start, 0, 0, NONE
    while row < len(rows.kind):
        kind, last = rows.kind[row], _last_of_group(rows, row)
        _find_start(rows, clocks, row, last)
        if kind == Op.EPR:
            _wait_for(start, clocks.link, rows.pair_link[pair])
            for run in range(len(start)):
                start[run] += clocks.pair_seconds[pair, run]
            _end_at(clocks.link, rows.pair_link[pair], start, 0.0)
            pair += 1
        elif WRITES_BIT[kind] or kind == Op.SEND:
            _end_at(clocks.bit, rows.operand[row], start, rows.seconds[row])
        for member in range(row, last + 1):
            _occupy(rows, clocks, member)
        # The first two-qubit gate of a move stands for its whole step.
        if _moves(rows, row) and rows.qubits[row, 1] != NONE and rows.step[row] != last_move:
            left, right, last_move = rows.qubits[row, 0], rows.qubits[row, 1], rows.step[row]
            clocks.is_live[left], clocks.is_live[right] = clocks.is_live[right], clocks.is_live[left]
        row = last + 1
