"""Beam search over moves. Each step tries every promising move on every state, and keeps the best."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.best.copies import wake
from qloom_compiler.best.moves import finish, make_move
from qloom_compiler.best.outlook import FAR, refresh_outlook, score
from qloom_compiler.best.running import is_ready, meeting_qpu, roomiest_qpu, run_free_tasks, wires_of
from qloom_compiler.best.state import (
    AT_DONE,
    AT_QPUS,
    BREADTH,
    COST,
    HEADER,
    HIGH,
    LINEAGE,
    LOW,
    MAY_MOVE,
    MOST_ALIKE,
    SIGNATURE,
    STACKED,
    VISITS,
    WINDOW_END,
    WINDOW_START,
    WORK,
    Machine,
    begin_trial,
    forget_choices,
    holder,
    holder_count,
    holder_index,
    home,
    is_done,
    undo_trial,
)
from qloom_model.circuit import NONE
from qloom_model.kernels import kernel, lean_helper
from qloom_model.references import by_reference

# Columns of a move: the first four of a candidate, and a row of the history.
PARENT, MOVE_TASK, MOVE_QPU, MOVING = range(4)
WINDOW = 4  # In the history.
SCORE, CHILD_SIGNATURE, CHILD_LINEAGE = 4, 5, 6  # In a candidate.

# Beam.status. The winner is the row `WINNER` of the history's step `WINNER_STEP`.
ALIVE, CANDIDATES, STEP, BOUND, WINNER_STEP, WINNER = range(6)


class Beam(NamedTuple):
    pool: NDArray[np.int64]  # [width + 1, cells]; the last row is the winner
    members: NDArray[np.int64]  # [2, width] each live state's row of the pool, and of the history
    candidates: NDArray[np.int64]  # [width, 7], best first
    status: NDArray[np.int64]
    scratch: NDArray[np.int64]  # [3, width]
    tried: NDArray[np.int64]  # [n, k] the visit in which each copy was last tried
    decay: NDArray[np.int32]  # a task's weight by its distance from the window's start
    guide: NDArray[np.int32]  # [T] if not empty, the only QPU to try for each task


def new_beam(m: Machine, width: int, decay: NDArray, guide: NDArray, bound: int) -> Beam:
    status = np.zeros(WINNER + 1, np.int64)
    status[ALIVE], status[BOUND], status[WINNER_STEP] = 1, min(bound, FAR), NONE
    members = np.zeros((2, width), np.int64)
    return Beam(
        pool=np.tile(m.cells, (width + 1, 1)),
        members=members,
        candidates=np.zeros((width, 7), np.int64),
        status=status,
        scratch=np.zeros((3, width), np.int64),
        tried=np.zeros((len(m.goal), len(m.qpus)), np.int64),
        decay=decay.astype(np.int32),
        guide=guide,
    )


@kernel
def advance_beam(m: Machine, beam: Beam, history: NDArray[np.int32], script: NDArray[np.int32]) -> int:
    """Take up to len(history) steps, and return how many. A `script` of moves replaces the search."""
    return _take_steps(by_reference(m), by_reference(beam), history, script)


@lean_helper
def _take_steps(m: Machine, beam: Beam, history: NDArray[np.int32], script: NDArray[np.int32]) -> int:
    status = beam.status
    for step in range(len(history)):
        if not status[ALIVE]:
            return step
        status[CANDIDATES] = 0
        if status[STEP] == 0:
            _start(m, beam)
            _settle(m, beam, 1)
        elif len(script):
            _move_window(m, beam, script[status[STEP], WINDOW])
            for column in range(4):
                beam.candidates[0, column] = script[status[STEP], column] if column != PARENT else 0
            status[CANDIDATES] = 1
        else:
            _follow_front(m, beam)
            for member in range(status[ALIVE]):
                _expand(m, beam, member)
        if status[STEP]:
            _breed(m, beam, history[step])
            _settle(m, beam, status[CANDIDATES])
        status[STEP] += 1
    return len(history)


@lean_helper
def _visit(m: Machine, beam: Beam, member: int) -> None:
    m.cells = beam.pool[beam.members[0, member]]  # type: ignore[misc]
    forget_choices(m)


@lean_helper
def _start(m: Machine, beam: Beam) -> None:
    _move_window(m, beam, 0)
    for lane in range(m.registers[AT_QPUS] - HEADER):
        wake(m, lane)
    run_free_tasks(m)


@lean_helper
def _follow_front(m: Machine, beam: Beam) -> None:
    """Weights stay put until the search has gone a little way, so outlooks can be updated in place."""
    low = high = beam.pool[beam.members[0, 0], LOW]
    for member in range(1, beam.status[ALIVE]):
        low = min(low, beam.pool[beam.members[0, member], LOW])
    start = (low + high) // 2
    if start > m.registers[WINDOW_START] + len(beam.decay) // 32:
        _move_window(m, beam, start)


@lean_helper
def _move_window(m: Machine, beam: Beam, start: int) -> None:
    if start == m.registers[WINDOW_START] and m.registers[WINDOW_END]:
        return
    end = min(start + len(beam.decay), len(m.tasks) + 1)
    for task in range(m.registers[WINDOW_START], end):
        m.weights[task] = beam.decay[max(task - start, 0)]
    m.registers[WINDOW_START], m.registers[WINDOW_END] = start, min(end, len(m.tasks))
    for member in range(beam.status[ALIVE]):
        _visit(m, beam, member)
        refresh_outlook(m)


@lean_helper
def _expand(m: Machine, beam: Beam, member: int) -> None:
    """Offer moves for the first few ready tasks."""
    _visit(m, beam, member)
    first, found = m.cells[LOW], 0
    for task in range(first, max(m.registers[WINDOW_END], first + 1)):
        m.registers[WORK] += 1
        if is_done(m, task) or not is_ready(m, task):
            continue
        free = meeting_qpu(m, task)
        if free != NONE or len(beam.guide):
            _offer(m, beam, member, task, free if free != NONE else beam.guide[task], 0)
            return
        released = False
        for wire in wires_of(m, task):
            if wire != NONE:
                released |= home(m, wire) == NONE
                for index in range(holder_count(m, wire)):
                    if not _is_repeat(m, task, wire, holder(m, wire, index)):
                        _offer_ways(m, beam, member, task, holder(m, wire, index))
        if released:
            _offer_ways(m, beam, member, task, roomiest_qpu(m))
        found += 1
        if found == m.registers[BREADTH]:
            return


@lean_helper
def _is_repeat(m: Machine, task: int, wire: int, qpu: int) -> bool:
    """Whether an earlier wire of the task is on `qpu` too, so that it was offered already."""
    for other in wires_of(m, task):
        if other == wire:
            break
        if holder_index(m, other, qpu) != NONE:
            return True
    return False


@lean_helper
def _offer_ways(m: Machine, beam: Beam, member: int, task: int, qpu: int) -> None:
    """Offer each choice of TeleGate or TeleData for the wires that must travel."""
    wires, travellers, count, last = wires_of(m, task), 0, 0, NONE
    for pin in range(3):
        if wires[pin] != NONE and holder_index(m, wires[pin], qpu) == NONE:
            count, last = count + 1, wires[pin]
            travellers |= int(home(m, last) != NONE) << pin
    if count == 1 and beam.tried[last, qpu] == m.registers[VISITS]:
        return
    for moving in range(travellers + 1 if m.registers[MAY_MOVE] else 1):
        if moving & travellers == moving and _offer(m, beam, member, task, qpu, moving) and count == 1:
            beam.tried[last, qpu] = m.registers[VISITS]


@lean_helper
def _offer(m: Machine, beam: Beam, member: int, task: int, qpu: int, moving: int) -> bool:
    begin_trial(m)
    possible = make_move(m, task, qpu, moving)
    candidate = member, task, qpu, moving, score(m), m.cells[SIGNATURE], m.cells[LINEAGE]
    cost = m.cells[COST]
    undo_trial(m)
    if possible and cost < beam.status[BOUND]:
        _rank(beam, candidate, m.registers[MOST_ALIKE])
    return possible


@lean_helper
def _rank(beam: Beam, candidate: tuple[int, int, int, int, int, int, int], most_alike: int) -> None:
    """Insert into the sorted candidates, in place of an equal state, its worst relative, or the worst.

    Without a cap on states with the same homes, small variations of one plan fill the beam.
    """
    rows, count = beam.candidates, beam.status[CANDIDATES]
    if count == len(rows) and rows[count - 1, SCORE] <= candidate[SCORE]:
        return
    gap, alike = min(count, len(rows) - 1), 0
    for row in range(count):
        if rows[row, CHILD_LINEAGE] == candidate[CHILD_LINEAGE]:
            alike += 1
            if alike == most_alike or rows[row, CHILD_SIGNATURE] == candidate[CHILD_SIGNATURE]:
                if rows[row, SCORE] <= candidate[SCORE]:
                    return
                gap = row
                break
    beam.status[CANDIDATES] = max(count, gap + 1)
    while gap and rows[gap - 1, SCORE] > candidate[SCORE]:
        for column in range(len(candidate)):
            rows[gap, column] = rows[gap - 1, column]
        gap -= 1
    for column in range(len(candidate)):
        rows[gap, column] = candidate[column]


@lean_helper
def _copy_state(m: Machine, target: NDArray[np.int64], source: NDArray[np.int64]) -> None:
    """Of the done bits, only those between the two states' fronts can differ."""
    at_done = m.registers[AT_DONE]
    first, last = min(target[LOW], source[LOW]) >> 6, max(target[HIGH], source[HIGH]) >> 6
    for index in range(at_done):
        target[index] = source[index]
    for index in range(at_done + first, at_done + last + 1):
        target[index] = source[index]
    m.registers[WORK] += (at_done + last - first) // 16


@lean_helper
def _breed(m: Machine, beam: Beam, history: NDArray[np.int32]) -> None:
    """Make the candidates real. A parent's first child takes over its row of the pool."""
    rows, count = beam.candidates, beam.status[CANDIDATES]
    taken, child_rows = beam.scratch[0], beam.scratch[1]
    for index in range(len(taken)):
        taken[index] = 0
    for child in range(count):
        row = beam.members[0, rows[child, PARENT]]
        child_rows[child] = NONE if taken[row] else row
        taken[row] = 1
    spare = 0
    for child in range(count):
        if child_rows[child] == NONE:
            while taken[spare]:
                spare += 1
            child_rows[child], taken[spare] = spare, 1
            _copy_state(m, beam.pool[spare], beam.pool[beam.members[0, rows[child, PARENT]]])
        for column in range(4):
            history[child, column] = rows[child, column]
        history[child, PARENT] = beam.members[1, rows[child, PARENT]]
        history[child, WINDOW] = m.registers[WINDOW_START]
    for child in range(count):
        beam.members[0, child], beam.members[1, child] = child_rows[child], child
        _visit(m, beam, child)
        make_move(m, rows[child, MOVE_TASK], rows[child, MOVE_QPU], rows[child, MOVING])


@lean_helper
def _settle(m: Machine, beam: Beam, count: int) -> None:
    """Retire the states that are through, keeping the cheapest as the winner."""
    status, alive = beam.status, 0
    for member in range(count):
        _visit(m, beam, member)
        if m.cells[LOW] < len(m.tasks):
            beam.members[0, alive], beam.members[1, alive] = beam.members[0, member], beam.members[1, member]
            alive += 1
        elif finish(m) and m.cells[COST] < status[BOUND]:
            status[BOUND], status[WINNER_STEP] = m.cells[COST], status[STEP]
            status[WINNER] = beam.members[1, member]
            _copy_state(m, beam.pool[len(beam.pool) - 1], m.cells)
        m.registers[STACKED] = 0
    status[ALIVE] = alive
