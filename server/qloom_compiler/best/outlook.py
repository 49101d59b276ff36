"""How a state is scored: pairs spent, plus a guess at the pairs still to come.

The *outlook* sums, over the tasks in a window just ahead, how far apart their wires are. Nearer
tasks weigh more, since later ones may yet be mended by moves that are needed anyway.
"""

from qloom_compiler.best.state import (
    COST,
    CROWDING,
    CROWDING_PRICE,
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

FAR = 1 << 40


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
    nearest = FAR if holders else 0
    for index in range(holders):
        nearest = min(nearest, m.routes[holder(m, wire, index), qpu, 0])
    return nearest


@lean_helper
def _gathering_cost(m: Machine, wires: tuple[int, int, int], holders: tuple[int, int, int]) -> int:
    """The cost of bringing the wires together on the best of their holders."""
    least = FAR
    for pin in range(3):
        for index in range(holders[pin]):
            qpu = holder(m, wires[pin], index)
            cost = _reach(m, wires[0], holders[0], qpu) + _reach(m, wires[1], holders[1], qpu)
            least = min(least, cost + _reach(m, wires[2], holders[2], qpu))
    return least if least < FAR else 0


@lean_helper
def task_outlook(m: Machine, task: int) -> int:
    """A task's share of the outlook. Copies earn only part of the credit, as they may be evicted."""
    weight = m.weights[task]
    if not weight:
        return 0
    first, second, third = m.tasks[task, 0], m.tasks[task, 1], m.tasks[task, 2]
    holders = (
        _holders_for(m, first, task),
        _holders_for(m, second, task),
        _holders_for(m, third, task) if m.tasks[task, WIDTH] == 3 else 0,
    )
    wires = first, second, third
    if holders[2] == 0:
        apart = m.routes[home(m, first), home(m, second), 0] if holders[0] and holders[1] else 0
    else:
        apart = _gathering_cost(m, wires, (min(holders[0], 1), min(holders[1], 1), 1))
    if apart == 0 or max(holders[0], holders[1], holders[2]) <= 1:
        return weight * apart * FULL_TRUST
    trust = m.registers[TRUST]
    return weight * (apart * (FULL_TRUST - trust) + _gathering_cost(m, wires, holders) * trust)


@lean_helper
def _goal_outlook(m: Machine, wire: int) -> int:
    if m.goal[wire] == NONE or home(m, wire) == NONE:
        return 0
    return m.weights[len(m.tasks)] * m.routes[home(m, wire), m.goal[wire], 0] * FULL_TRUST


@lean_helper
def wire_outlook(m: Machine, wire: int, extent: int) -> int:
    """The share of a wire's tasks up to SEGMENT_END (what a copy affects) or LIFE_END (its home)."""
    first = entry = cursor(m, wire)
    last = min(m.entries[entry, extent], m.registers[WINDOW_END] - 1)
    total = _goal_outlook(m, wire)
    while m.entries[entry, TASK] <= last:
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
