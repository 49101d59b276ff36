"""Runs every task that costs nothing: those that are ready, with all their wires on one QPU."""

import numpy as np

from qloom_compiler.best.copies import Wires, adopt, drop_copy, wake
from qloom_compiler.best.outlook import task_outlook
from qloom_compiler.best.state import (
    AT_DONE,
    DATA,
    GATES_DONE,
    HEADER,
    HIGH,
    LOGGED,
    LOW,
    OUTLOOK,
    SIGNATURE,
    STACKED,
    TRIAL_LOG,
    WINDOW_END,
    WIRES,
    WORK,
    Machine,
    cursor,
    holder,
    holder_count,
    holder_index,
    home,
    homes_at,
    is_done,
    record,
    remove_holder,
    sign,
    write,
)
from qloom_compiler.best.tasks import BLOCK, RELEASES, SEGMENT_END, STAGE_END, TASK, WIDTH
from qloom_compiler.plan import Event
from qloom_model.circuit import NONE
from qloom_model.kernels import lean_helper

# Stop reading a long stage after this many tasks in a row that cannot run, sooner past the window.
# Any that this misses are found when the search reaches them.
PATIENCE, PAST_WINDOW = 512, 20


@lean_helper
def wires_of(m: Machine, task: int) -> Wires:
    width = m.tasks[task, WIDTH]
    second = m.tasks[task, 1] if width > 1 else NONE
    third = m.tasks[task, 2] if width > 2 else NONE
    return int(np.int64(m.tasks[task, 0])), second, third


@lean_helper
def is_ready(m: Machine, task: int) -> bool:
    for column in range(4):
        lane = m.tasks[task, column]
        if lane == NONE:
            break
        if task > m.entries[cursor(m, lane), STAGE_END]:
            return False
    return True


@lean_helper
def roomiest_qpu(m: Machine) -> int:
    best = 0
    for qpu in range(1, len(m.qpus)):
        if m.qpus[qpu, DATA] - homes_at(m, qpu) > m.qpus[best, DATA] - homes_at(m, best):
            best = qpu
    return best


@lean_helper
def meeting_qpu(m: Machine, task: int) -> int:
    """A QPU that holds all the task's wires, or has data qubits for the released ones; else NONE."""
    wires, anchor, released = wires_of(m, task), NONE, 0
    for wire in wires:
        if wire != NONE and holder_count(m, wire) == 0:
            released += 1
        elif wire != NONE and anchor == NONE:
            anchor = wire
    for index in range(1 if anchor == NONE else holder_count(m, anchor)):
        qpu = roomiest_qpu(m) if anchor == NONE else holder(m, anchor, index)
        fits = not released or homes_at(m, qpu) + released <= m.qpus[qpu, DATA]
        for wire in wires:
            if fits and wire != NONE and holder_count(m, wire):
                fits = holder_index(m, wire, qpu) != NONE
        if fits:
            return qpu
    return NONE


@lean_helper
def run_task(m: Machine, task: int, qpu: int) -> None:
    if task < m.registers[WINDOW_END]:
        m.cells[OUTLOOK] -= task_outlook(m, task)
    word = m.registers[AT_DONE] + (task >> 6)
    write(m, word, m.cells[word] | (1 << (task & 63)))
    sign(m, SIGNATURE, task)
    m.cells[GATES_DONE] += m.tasks[task, WIDTH] > 1
    m.cells[HIGH] = max(m.cells[HIGH], task)
    while is_done(m, m.cells[LOW]):
        m.cells[LOW] += 1
    m.registers[WORK] += 6
    if m.tasks[task, BLOCK] != NONE:
        event = Event.RELEASE.value if m.tasks[task, RELEASES] else Event.RUN.value
        record(m, event, m.tasks[task, BLOCK], qpu, NONE)
    for column in range(4):
        lane = m.tasks[task, column]
        if lane != NONE and m.entries[cursor(m, lane), TASK] == task:
            _advance(m, lane)
    if m.tasks[task, RELEASES]:
        remove_holder(m, m.tasks[task, 0], 0)


@lean_helper
def _advance(m: Machine, lane: int) -> None:
    old = entry = cursor(m, lane)
    while is_done(m, m.entries[entry, TASK]):
        entry += 1
    write(m, HEADER + lane, entry)
    upcoming = m.entries[entry, TASK]
    if upcoming > m.entries[old, STAGE_END]:
        wake(m, lane)
        if lane < m.registers[WIRES] and upcoming > m.entries[old, SEGMENT_END]:
            for index in range(holder_count(m, lane) - 1, 0, -1):
                drop_copy(m, lane, index)


@lean_helper
def _try_task(m: Machine, task: int) -> bool:
    qpu = meeting_qpu(m, task) if is_ready(m, task) else NONE
    if qpu == NONE:
        return False
    wires = wires_of(m, task)
    for wire in wires:
        if wire != NONE and home(m, wire) == NONE and not adopt(m, wire, qpu, wires):
            return False
    run_task(m, task, qpu)
    return True


@lean_helper
def run_free_tasks(m: Machine) -> None:
    """Follow the woken lanes. The newest goes first, so a barrier's rows run back to back."""
    registers = m.registers
    while registers[STACKED]:
        registers[STACKED] -= 1
        first = entry = cursor(m, m.stack[registers[STACKED]])
        last, failures = min(m.entries[entry, STAGE_END], len(m.tasks) - 1), 0
        while m.entries[entry, TASK] <= last and failures < PATIENCE:
            if registers[LOGGED] > 2 * TRIAL_LOG:
                return  # Enough to judge the trial by.
            task = m.entries[entry, TASK]
            if not is_done(m, task):
                failures += 1 if task < registers[WINDOW_END] else PAST_WINDOW
                failures = 0 if _try_task(m, task) else failures
            entry += 1
        registers[WORK] += 2 + 2 * (entry - first)
