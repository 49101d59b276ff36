"""Beam search over actions. Each step tries every promising action on every state, and keeps the best."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.records import Record, record_type
from qloom_compiler.planners.beam.passes.actions import finish, take_action
from qloom_compiler.planners.beam.passes.copies import wake
from qloom_compiler.planners.beam.passes.free_tasks import (
    is_ready,
    meeting_qpu,
    roomiest_qpu,
    run_free_tasks,
    wires_of,
)
from qloom_compiler.planners.beam.passes.lookahead import FAR, refresh_lookahead, score
from qloom_compiler.planners.beam.passes.state import (
    COST,
    HEADER,
    HIGH,
    LINEAGE,
    LOW,
    SIGNATURE,
    State,
    begin_undo_log,
    forget_memo,
    holder,
    holder_count,
    holder_index,
    home,
    is_done,
    undo,
)
from qloom_compiler.planners.beam.tasks import WEIGHS, WIDTH
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference

# Columns of an action: the first four of a candidate, and a row of the history.
PARENT, ACTION_TASK, ACTION_QPU, MOVING = range(4)
WINDOW = 4  # In the history.
SCORE, CHILD_SIGNATURE, CHILD_LINEAGE = 4, 5, 6  # In a candidate.

# `alive` and `candidates` are counts. The winner is the row `winner` of the history's step `winner_step`.
# A call returns once the work has reached `pause`.
STATUS = record_type("alive", "candidates", "step", "pause", "bound", "winner_step", "winner")
WINDOW_LAG = 32  # The window advances once the front is this fraction into it: true weights against time.


class Beam(NamedTuple):
    pool: NDArray[np.int64]  # [width + 1, cells]; the last row is the winner
    members: NDArray[np.int64]  # [2, width] each live state's row of the pool, and of the history
    candidates: NDArray[np.int64]  # [width, 7], best first
    status: Record
    scratch: NDArray[np.int64]  # [3, width]
    tried: NDArray[np.int64]  # [n, k] the visit in which each copy was last tried
    decay: NDArray[np.int32]  # a task's weight by its distance from the window's start
    guide: NDArray[np.int32]  # [T] if not empty, the only QPU to try for each task


def new_beam(state: State, width: int, decay: NDArray, guide: NDArray, bound: int) -> Beam:
    status = np.zeros(1, STATUS)[0]
    status.alive, status.bound, status.winner_step = 1, min(bound, FAR), NONE
    status.pause = FAR
    members = np.zeros((2, width), np.int64)
    return Beam(
        pool=np.tile(state.cells, (width + 1, 1)),
        members=members,
        candidates=np.zeros((width, 7), np.int64),
        status=status,
        scratch=np.zeros((3, width), np.int64),
        tried=np.zeros((len(state.goal), len(state.qpus)), np.int64),
        decay=decay.astype(np.int32),
        guide=guide,
    )


@kernel
def advance_beam(state: State, beam: Beam, history: NDArray[np.int32], script: NDArray[np.int32]) -> int:
    """Take up to len(history) steps, and return how many. A `script` of actions replaces the search."""
    return _take_steps(by_reference(state), by_reference(beam), history, script)


@lean_helper
def _take_steps(state: State, beam: Beam, history: NDArray[np.int32], script: NDArray[np.int32]) -> int:
    status = beam.status
    for step in range(len(history)):
        if not status.alive or state.counters.work >= status.pause:
            return step
        status.candidates = 0
        if status.step == 0:
            _start(state, beam)
            _retire(state, beam, 1)
        elif len(script):
            _advance_window(state, beam, script[status.step, WINDOW])
            for column in range(4):
                beam.candidates[0, column] = script[status.step, column] if column != PARENT else 0
            status.candidates = 1
        else:
            _follow_front(state, beam)
            for member in range(status.alive):
                _expand(state, beam, member)
        if status.step:
            _breed(state, beam, history[step])
            _retire(state, beam, status.candidates)
        status.step += 1
    return len(history)


@lean_helper
def _visit(state: State, beam: Beam, member: int) -> None:
    state.cells = beam.pool[beam.members[0, member]]  # type: ignore[misc]
    forget_memo(state)


@lean_helper
def _start(state: State, beam: Beam) -> None:
    _advance_window(state, beam, 0)
    for lane in range(state.layout.at_qpus - HEADER):
        wake(state, lane)
    run_free_tasks(state)


@lean_helper
def _follow_front(state: State, beam: Beam) -> None:
    """Weights stay put until the search has gone a little way, so scores can be updated in place."""
    low = high = beam.pool[beam.members[0, 0], LOW]
    for member in range(1, beam.status.alive):
        low = min(low, beam.pool[beam.members[0, member], LOW])
    start = (low + high) // 2
    if start > state.counters.window_start + len(beam.decay) // WINDOW_LAG:
        _advance_window(state, beam, start)


@lean_helper
def _advance_window(state: State, beam: Beam, start: int) -> None:
    if start == state.counters.window_start and state.counters.window_end:
        return
    end = min(start + len(beam.decay), len(state.tasks) + 1)
    for task in range(state.counters.window_start, end):
        state.weights[task] = beam.decay[max(task - start, 0)]
    state.counters.window_start, state.counters.window_end = start, min(end, len(state.tasks))
    for member in range(beam.status.alive):
        _visit(state, beam, member)
        refresh_lookahead(state)


@lean_helper
def _expand(state: State, beam: Beam, member: int) -> None:
    """Offer actions for the first few ready tasks."""
    _visit(state, beam, member)
    first, found = state.cells[LOW], 0
    for task in range(first, max(state.counters.window_end, first + 1)):
        state.counters.work += 1
        if is_done(state, task) or not is_ready(state, task):
            continue
        free = meeting_qpu(state, task)
        if free != NONE or len(beam.guide):
            _offer(state, beam, member, task, free if free != NONE else beam.guide[task], 0)
            return
        if not state.tasks[task, WEIGHS] and state.tasks[task, WIDTH] > 1 and task > first:
            continue  # A rider waits for its carrier.
        released = False
        for wire in wires_of(state, task):
            if wire != NONE:
                released |= home(state, wire) == NONE
                for index in range(holder_count(state, wire)):
                    if not _is_repeat(state, task, wire, holder(state, wire, index)):
                        _offer_ways(state, beam, member, task, holder(state, wire, index))
        if released:
            _offer_ways(state, beam, member, task, roomiest_qpu(state))
        found += 1
        if found == state.scoring.breadth:
            return


@lean_helper
def _is_repeat(state: State, task: int, wire: int, qpu: int) -> bool:
    """Whether an earlier wire of the task is on `qpu` too, so that it was offered already."""
    for other in wires_of(state, task):
        if other == wire:
            break
        if holder_index(state, other, qpu) != NONE:
            return True
    return False


@lean_helper
def _offer_ways(state: State, beam: Beam, member: int, task: int, qpu: int) -> None:
    """Offer each choice of TeleGate or TeleData for the wires that must travel."""
    wires, travellers, count, last = wires_of(state, task), 0, 0, NONE
    for pin in range(3):
        if wires[pin] != NONE and holder_index(state, wires[pin], qpu) == NONE:
            count, last = count + 1, wires[pin]
            travellers |= int(home(state, last) != NONE) << pin
    if count == 1 and beam.tried[last, qpu] == state.counters.visits:
        return
    for moving in range(travellers + 1 if state.scoring.may_move else 1):
        if moving & travellers == moving and _offer(state, beam, member, task, qpu, moving) and count == 1:
            beam.tried[last, qpu] = state.counters.visits


@lean_helper
def _offer(state: State, beam: Beam, member: int, task: int, qpu: int, moving: int) -> bool:
    begin_undo_log(state)
    possible = take_action(state, task, qpu, moving)
    candidate = member, task, qpu, moving, score(state), state.cells[SIGNATURE], state.cells[LINEAGE]
    cost = state.cells[COST]
    undo(state)
    if possible and cost < beam.status.bound:
        _rank(beam, candidate, state.scoring.equal_homes)
    return possible


@lean_helper
def _rank(beam: Beam, candidate: tuple[int, int, int, int, int, int, int], equal_homes: int) -> None:
    """Insert into the sorted candidates, in place of an equal state, its worst relative, or the worst.

    Without a cap on states with the same homes, small variations of one plan fill the beam.
    """
    rows, count = beam.candidates, beam.status.candidates
    if count == len(rows) and rows[count - 1, SCORE] <= candidate[SCORE]:
        return
    gap, relatives = min(count, len(rows) - 1), 0
    for row in range(count):
        if rows[row, CHILD_LINEAGE] == candidate[CHILD_LINEAGE]:
            relatives += 1
            if relatives == equal_homes or rows[row, CHILD_SIGNATURE] == candidate[CHILD_SIGNATURE]:
                if rows[row, SCORE] <= candidate[SCORE]:
                    return
                gap = row
                break
    beam.status.candidates = max(count, gap + 1)
    while gap and rows[gap - 1, SCORE] > candidate[SCORE]:
        for column in range(len(candidate)):
            rows[gap, column] = rows[gap - 1, column]
        gap -= 1
    for column in range(len(candidate)):
        rows[gap, column] = candidate[column]


@lean_helper
def _copy_state(state: State, target: NDArray[np.int64], source: NDArray[np.int64]) -> None:
    """Of the done bits, only those between the two states' fronts can differ."""
    at_done = state.layout.at_done
    first, last = min(target[LOW], source[LOW]) >> 6, max(target[HIGH], source[HIGH]) >> 6
    for index in range(at_done):
        target[index] = source[index]
    for index in range(at_done + first, at_done + last + 1):
        target[index] = source[index]
    state.counters.work += (at_done + last - first) // 16


@lean_helper
def _breed(state: State, beam: Beam, history: NDArray[np.int32]) -> None:
    """Make the candidates real. A parent's first child takes over its row of the pool."""
    rows, count = beam.candidates, beam.status.candidates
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
            _copy_state(state, beam.pool[spare], beam.pool[beam.members[0, rows[child, PARENT]]])
        for column in range(4):
            history[child, column] = rows[child, column]
        history[child, PARENT] = beam.members[1, rows[child, PARENT]]
        history[child, WINDOW] = state.counters.window_start
    for child in range(count):
        beam.members[0, child], beam.members[1, child] = child_rows[child], child
        _visit(state, beam, child)
        take_action(state, rows[child, ACTION_TASK], rows[child, ACTION_QPU], rows[child, MOVING])


@lean_helper
def _retire(state: State, beam: Beam, count: int) -> None:
    """Retire the states that are through, keeping the cheapest as the winner."""
    status, alive = beam.status, 0
    for member in range(count):
        _visit(state, beam, member)
        if state.cells[LOW] < len(state.tasks):
            beam.members[0, alive], beam.members[1, alive] = beam.members[0, member], beam.members[1, member]
            alive += 1
        elif finish(state) and state.cells[COST] < status.bound:
            status.bound, status.winner_step = state.cells[COST], status.step
            status.winner = beam.members[1, member]
            _copy_state(state, beam.pool[len(beam.pool) - 1], state.cells)
        state.counters.stacked = 0
    status.alive = alive
