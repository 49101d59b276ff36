"""How a state is scored: pairs spent, plus a guess at the pairs still to come.

The *outlook* sums, over the tasks in a window just ahead, how far apart their wires are. Nearer
tasks weigh more, since later ones may yet be mended by moves that are needed anyway.
"""

import numpy as np

from qloom_compiler.best.state import (
    COST,
    CROWDING,
    CROWDING_PRICE,
    FULL_FARE,
    FULL_TRUST,
    GATE_WORTH,
    GATES_DONE,
    HOP,
    LOW,
    OUTLOOK,
    PAIR,
    TRUST,
    WINDOW_END,
    WIRES,
    WORK,
    Machine,
    cursor,
    holder,
    holder_count,
    home,
    is_done,
)
from qloom_compiler.best.tasks import LIFE_END, SEGMENT_END, TASK, WIDTH
from qloom_model.circuit import NONE
from qloom_model.kernels import lean_helper

FAR = 1 << 60
# A wire's later tasks are left out of an update, and caught up when the window next moves.
LONGEST_WALK = 256


@lean_helper
def score(m: Machine) -> int:
    """Lower is better."""
    cells, registers = m.cells, m.registers
    crowding_price = PAIR if cells[LOW] == len(m.tasks) else registers[CROWDING_PRICE]
    spent = cells[COST] * (PAIR // HOP) + cells[CROWDING] * crowding_price
    return spent + cells[OUTLOOK] - cells[GATES_DONE] * registers[GATE_WORTH]


@lean_helper
def _holders_for(m: Machine, wire: int, task: int) -> int:
    """How many of a wire's holders will still be there when the task's turn comes."""
    entry = cursor(m, wire)
    if task <= m.entries[entry, SEGMENT_END]:
        return holder_count(m, wire)
    return min(holder_count(m, wire), 1) if task <= m.entries[entry, LIFE_END] else 0


@lean_helper
def _reach(m: Machine, wire: int, holders: int, qpu: int) -> int:
    nearest = FAR
    for index in range(holders):
        nearest = min(nearest, m.routes[holder(m, wire, index), qpu, 0])
    return nearest


@lean_helper
def _gathering_cost(m: Machine, task: int, holders: tuple[int, int, int]) -> int:
    """The cost of bringing a task's wires together on the best of their holders."""
    least = FAR
    for host in range(3):
        for index in range(holders[host]):
            qpu, cost = holder(m, m.tasks[task, host], index), 0
            for pin in range(3):
                if pin != host and holders[pin]:
                    cost += m.fares[task, pin] * _reach(m, m.tasks[task, pin], holders[pin], qpu)
            if cost == 0:
                return 0
            least = min(least, cost)
    return least if least < FAR else 0


@lean_helper
def _cost_from_homes(m: Machine, task: int, first: int, second: int, third: int) -> int:
    """The same, written out for homes alone. NONE stands for a wire that can be anywhere."""
    first_second = m.routes[first, second, 0] if first != NONE and second != NONE else 0
    a, b = np.int64(m.fares[task, 0]), np.int64(m.fares[task, 1])
    if third == NONE:
        return int(first_second * min(a, b))
    c = np.int64(m.fares[task, 2])
    if first == NONE or second == NONE:
        other = max(first, second)
        return m.routes[other, third, 0] * min(c, b if first == NONE else a) if other != NONE else 0
    first_third, second_third = m.routes[first, third, 0], m.routes[second, third, 0]
    return min(
        b * first_second + c * first_third,
        a * first_second + c * second_third,
        a * first_third + b * second_third,
    )


@lean_helper
def task_outlook(m: Machine, task: int) -> int:
    """A task's share of the outlook. Copies earn only part of the credit, as they may be evicted."""
    width = m.tasks[task, WIDTH]
    if width == 1:
        return 0
    first, second, third = m.tasks[task, 0], m.tasks[task, 1], m.tasks[task, 2]
    holders = (
        _holders_for(m, first, task),
        _holders_for(m, second, task),
        _holders_for(m, third, task) if width == 3 else 0,
    )
    apart = _cost_from_homes(
        m,
        task,
        home(m, first) if holders[0] else NONE,
        home(m, second) if holders[1] else NONE,
        home(m, third) if holders[2] else NONE,
    )
    if apart == 0 or max(holders[0], holders[1], holders[2]) <= 1:
        return m.weights[task] * apart * FULL_TRUST
    trust = m.registers[TRUST]
    return m.weights[task] * (apart * (FULL_TRUST - trust) + _gathering_cost(m, task, holders) * trust)


@lean_helper
def _goal_outlook(m: Machine, wire: int) -> int:
    if m.goal[wire] == NONE or home(m, wire) == NONE:
        return 0
    return m.weights[len(m.tasks)] * m.routes[home(m, wire), m.goal[wire], 0] * FULL_FARE * FULL_TRUST


@lean_helper
def wire_outlook(m: Machine, wire: int, extent: int) -> int:
    """The share of a wire's tasks up to SEGMENT_END (what a copy affects) or LIFE_END (its home)."""
    first = entry = cursor(m, wire)
    last = min(m.entries[entry, extent], m.registers[WINDOW_END] - 1)
    total = _goal_outlook(m, wire)
    while m.entries[entry, TASK] <= last and entry < first + LONGEST_WALK:
        task = m.entries[entry, TASK]
        if not is_done(m, task):
            total += task_outlook(m, task)
        entry += 1
    m.registers[WORK] += 2 + 2 * (entry - first)
    return total


@lean_helper
def refresh_outlook(m: Machine) -> None:
    total = 0
    for task in range(m.cells[LOW], m.registers[WINDOW_END]):
        if not is_done(m, task):
            total += task_outlook(m, task)
    if m.weights[len(m.tasks)]:
        for wire in range(m.registers[WIRES]):
            total += _goal_outlook(m, wire)
    m.registers[WORK] += 2 * max(m.registers[WINDOW_END] - m.cells[LOW], 0)
    m.cells[OUTLOOK] = total
