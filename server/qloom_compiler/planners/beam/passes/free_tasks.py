"""Runs every task that costs nothing: those that are ready, with all their wires on one QPU."""

import numpy as np

from qloom_compiler.ir.plan import Event
from qloom_compiler.planners.beam.passes.clock import time_task
from qloom_compiler.planners.beam.passes.copies import Wires, adopt, drop_copy, wake
from qloom_compiler.planners.beam.passes.lookahead import task_lookahead
from qloom_compiler.planners.beam.passes.state import (
    DATA,
    GATES_DONE,
    HEADER,
    HIGH,
    LOOKAHEAD,
    LOW,
    SIGNATURE,
    UNDO_LOG,
    State,
    cursor,
    entry_at,
    holder,
    holder_count,
    holder_index,
    holder_mask,
    home,
    homes_at,
    is_done,
    record,
    remove_holder,
    sign,
    task_at,
    write,
)
from qloom_compiler.planners.beam.tasks import BLOCK, RELEASES, SEGMENT_END, STAGE_END, TASK, WEIGHS, WIDTH
from qloom_model.circuit import NONE
from qloom_model.jit.hints import inlined, not_inlined
from qloom_model.jit.kernels import lean_helper

# Stop reading a long stage after this many tasks in a row that cannot run, sooner past the window.
# Any that this misses are found when the search reaches them.
PATIENCE, PAST_WINDOW = 512, 20


@lean_helper
def wires_of(state: State, task: int) -> Wires:
    width = task_at(state, task, WIDTH)
    second = task_at(state, task, 1) if width > 1 else NONE
    third = task_at(state, task, 2) if width > 2 else NONE
    return int(np.int64(task_at(state, task, 0))), second, third


@inlined
@lean_helper
def is_ready(state: State, task: int) -> bool:
    for column in range(4):
        lane = task_at(state, task, column)
        if lane == NONE:
            break
        if task > entry_at(state, cursor(state, lane), STAGE_END):
            return False
    return True


@lean_helper
def roomiest_qpu(state: State) -> int:
    best = 0
    for qpu in range(1, len(state.qpus)):
        if state.qpus[qpu, DATA] - homes_at(state, qpu) > state.qpus[best, DATA] - homes_at(state, best):
            best = qpu
    return best


@inlined
@lean_helper
def meeting_qpu(state: State, task: int) -> int:
    """A QPU that holds all the task's wires, or has data qubits for the released ones; else NONE."""
    width, first = task_at(state, task, WIDTH), task_at(state, task, 0)
    second, third = task_at(state, task, int(width > 1)), task_at(state, task, 2 * int(width > 2))
    qpu = home(state, first)
    if qpu == home(state, second) == home(state, third) != NONE:
        return qpu
    one, two, three = holder_mask(state, first), holder_mask(state, second), holder_mask(state, third)
    return NONE if one & two & three == 0 and min(one, two, three) else _seek_meeting_qpu(state, task)


@not_inlined
@lean_helper
def _seek_meeting_qpu(state: State, task: int) -> int:
    wires, anchor, released = wires_of(state, task), NONE, 0
    for wire in wires:
        if wire != NONE and holder_count(state, wire) == 0:
            released += 1
        elif wire != NONE and anchor == NONE:
            anchor = wire
    for index in range(1 if anchor == NONE else holder_count(state, anchor)):
        qpu = roomiest_qpu(state) if anchor == NONE else holder(state, anchor, index)
        fits = not released or homes_at(state, qpu) + released <= state.qpus[qpu, DATA]
        for wire in wires:
            if fits and wire != NONE and holder_count(state, wire):
                fits = holder_index(state, wire, qpu) != NONE
        if fits:
            return qpu
    return NONE


@lean_helper
def run_task(state: State, task: int, qpu: int) -> None:
    if task < state.counters.window_end:
        state.cells[LOOKAHEAD] -= task_lookahead(state, task)
    word = state.layout.at_done + (task >> 6)
    write(state, word, state.cells[word] | (np.int64(1) << (task & 63)))
    sign(state, SIGNATURE, task)
    state.cells[GATES_DONE] += task_at(state, task, WEIGHS)
    state.cells[HIGH] = max(state.cells[HIGH], task)
    while is_done(state, state.cells[LOW]):
        state.cells[LOW] += 1
    state.counters.work += 6
    if state.scoring.timing.lanes:
        time_task(state, wires_of(state, task), qpu)
    if task_at(state, task, BLOCK) != NONE:
        event = Event.RELEASE.value if task_at(state, task, RELEASES) else Event.RUN.value
        record(state, event, task_at(state, task, BLOCK), qpu, NONE)
    for column in range(4):
        lane = task_at(state, task, column)
        if lane == NONE:
            break
        if entry_at(state, cursor(state, lane), TASK) == task:
            _advance(state, lane)
    if task_at(state, task, RELEASES):
        remove_holder(state, task_at(state, task, 0), 0)


@lean_helper
def _advance(state: State, lane: int) -> None:
    old = entry = cursor(state, lane)
    while is_done(state, entry_at(state, entry, TASK)):
        entry += 1
    write(state, HEADER + lane, entry)
    upcoming = entry_at(state, entry, TASK)
    if upcoming > entry_at(state, old, STAGE_END):
        wake(state, lane)
        if lane < state.layout.wires and upcoming > entry_at(state, old, SEGMENT_END):
            for index in range(holder_count(state, lane) - 1, 0, -1):
                drop_copy(state, lane, index, True)


@lean_helper
def _try_task(state: State, task: int) -> bool:
    qpu = meeting_qpu(state, task) if is_ready(state, task) else NONE
    if qpu == NONE:
        return False
    if state.releases:
        wires = wires_of(state, task)
        for wire in wires:
            if wire != NONE and home(state, wire) == NONE and not adopt(state, wire, qpu, wires):
                return False
    run_task(state, task, qpu)
    return True


@lean_helper
def run_free_tasks(state: State) -> None:
    """Follow the woken lanes. The newest goes first, so a barrier's rows run back to back."""
    while state.counters.stacked:
        state.counters.stacked -= 1
        first = entry = cursor(state, state.stack[state.counters.stacked])
        last, failures = min(entry_at(state, entry, STAGE_END), len(state.tasks) - 1), 0
        while entry_at(state, entry, TASK) <= last and failures < PATIENCE:
            if state.counters.logged > 2 * UNDO_LOG:
                return  # Enough to judge the action by.
            task = entry_at(state, entry, TASK)
            if not is_done(state, task):
                failures += 1 if task < state.counters.window_end else PAST_WINDOW
                failures = 0 if _try_task(state, task) else failures
            entry += 1
        state.counters.work += 2 + 2 * (entry - first)
