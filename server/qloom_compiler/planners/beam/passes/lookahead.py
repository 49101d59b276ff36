"""How a state is scored: pairs spent, plus a guess at the pairs still to come.

The *look-ahead cost* sums, over the tasks in a window just ahead, how far apart their wires are. Nearer
tasks weigh more, since later ones may yet be mended by actions that are needed anyway.
"""

from typing import Any

import numpy as np

from qloom_compiler.planners.beam.passes.state import (
    COST,
    CROWDING,
    DELAY,
    FULL_CREDIT,
    FULL_SHARE,
    GATES_DONE,
    HOP,
    LOOKAHEAD,
    LOW,
    PAIR,
    State,
    cursor,
    entry_at,
    holder,
    holder_count,
    holder_mask,
    home,
    is_done,
    task_at,
)
from qloom_compiler.planners.beam.tasks import LIFE_END, SEGMENT_END, TASK, WIDTH
from qloom_model.circuit import NONE
from qloom_model.jit.hints import inlined, not_inlined, unsigned
from qloom_model.jit.kernels import lean_helper

FAR = 1 << 60
ANYWHERE = -1  # The mask of a wire that is released before a task, and so can be on any QPU for it.
# A wire's later tasks are left out of an update, and caught up when the window next advances.
LONGEST_WALK = 256  # An exact score against the time for each action.


@lean_helper
def score(state: State) -> int:
    """Lower is better."""
    cells = state.cells
    crowding_price = PAIR if cells[LOW] == len(state.tasks) else state.scoring.crowding
    spent = cells[COST] * (PAIR // HOP) + cells[CROWDING] * crowding_price + cells[DELAY]
    return spent + cells[LOOKAHEAD] - cells[GATES_DONE] * state.scoring.gate_worth


@lean_helper
def _holders_for(state: State, wire: int, task: int) -> int:
    """How many of a wire's holders will still be there when the task is due."""
    entry = cursor(state, wire)
    if task <= state.entries[entry, SEGMENT_END]:
        return holder_count(state, wire)
    return min(holder_count(state, wire), 1) if task <= state.entries[entry, LIFE_END] else 0


@lean_helper
def _reach(state: State, wire: int, holders: int, qpu: int) -> int:
    nearest = FAR
    for index in range(holders):
        nearest = min(nearest, state.routes[holder(state, wire, index), qpu, 0])
    return nearest


@lean_helper
def _gathering_cost(state: State, task: int, holders: tuple[int, int, int]) -> int:
    """The cost of bringing a task's wires together on the best of their holders."""
    least = FAR
    for host in range(3):
        for index in range(holders[host]):
            qpu, cost = holder(state, state.tasks[task, host], index), 0
            for pin in range(3):
                if pin != host and holders[pin]:
                    cost += state.shares[task, pin] * _reach(state, state.tasks[task, pin], holders[pin], qpu)
            if cost == 0:
                return 0
            least = min(least, cost)
    return least if least < FAR else 0


@lean_helper
def _cost_from_homes(state: State, task: int, first: int, second: int, third: int) -> int:
    """The same, written out for homes alone. NONE stands for a wire that can be anywhere."""
    first_second = state.routes[first, second, 0] if first != NONE and second != NONE else 0
    a, b = np.int64(state.shares[task, 0]), np.int64(state.shares[task, 1])
    if third == NONE:
        return int(first_second * min(a, b))
    c = np.int64(state.shares[task, 2])
    if first == NONE or second == NONE:
        other = max(first, second)
        return state.routes[other, third, 0] * min(c, b if first == NONE else a) if other != NONE else 0
    first_third, second_third = state.routes[first, third, 0], state.routes[second, third, 0]
    return min(
        b * first_second + c * first_third,
        a * first_second + c * second_third,
        a * first_third + b * second_third,
    )


@inlined
@lean_helper
def _masks_for(state: State, wire: int, task: int) -> tuple[int, int]:
    """Masks of a wire's home, and of all its holders, that will still be there when the task is due."""
    mask = holder_mask(state, wire)
    if state.releases and (mask == 0 or task > entry_at(state, cursor(state, wire), LIFE_END)):
        return ANYWHERE, ANYWHERE
    if mask & (mask - 1) == 0:
        return mask, mask
    alone = 1 << int(home(state, wire))
    return alone, mask if task <= entry_at(state, cursor(state, wire), SEGMENT_END) else alone


@inlined
@lean_helper
def _shares_to_gather(shares: tuple[Any, Any, Any], first: int, second: int, third: int) -> int:
    """The least sum of shares whose wires must travel, given a mask of where each wire is."""
    a, b, c = shares
    least = min(a + b, a + c, b + c)
    least = min(least, c) if first & second else least
    least = min(least, b) if first & third else least
    least = min(least, a) if second & third else least
    return 0 if first & second & third else least


@inlined
@lean_helper
def task_lookahead(state: State, task: int) -> int:
    """A task's share of the look-ahead cost. Copies earn only part of the credit, as they may be evicted."""
    width, first = task_at(state, task, WIDTH), task_at(state, task, 0)
    # The first wire stands in for an absent one, whose share is 0.
    second, third = task_at(state, task, int(width > 1)), task_at(state, task, 2 * int(width > 2))
    if (home(state, first) ^ home(state, second)) | (home(state, first) ^ home(state, third)) == 0:
        return 0
    if not state.is_uniform:
        return _lookahead_by_distance(state, task)
    # Most of a search's time goes here, so the usual network gets a short cut to the same figure.
    one, two = _masks_for(state, first, task), _masks_for(state, second, task)
    three = _masks_for(state, third, task)
    row = unsigned(task)
    shares = np.int64(state.shares[row, 0]), np.int64(state.shares[row, 1]), np.int64(state.shares[row, 2])
    apart = copied = _shares_to_gather(shares, one[0], two[0], three[0])
    if (one[0] ^ one[1]) | (two[0] ^ two[1]) | (three[0] ^ three[1]):
        copied = _shares_to_gather(shares, one[1], two[1], three[1])
    return state.weights[row] * HOP * (apart * FULL_CREDIT - (apart - copied) * state.scoring.copy_credit)


@not_inlined
@lean_helper
def _lookahead_by_distance(state: State, task: int) -> int:
    width = state.tasks[task, WIDTH]
    first, second, third = state.tasks[task, 0], state.tasks[task, 1], state.tasks[task, 2]
    holders = (
        _holders_for(state, first, task),
        _holders_for(state, second, task),
        _holders_for(state, third, task) if width == 3 else 0,
    )
    apart = _cost_from_homes(
        state,
        task,
        home(state, first) if holders[0] else NONE,
        home(state, second) if holders[1] else NONE,
        home(state, third) if holders[2] else NONE,
    )
    if apart == 0 or max(holders[0], holders[1], holders[2]) <= 1:
        return state.weights[task] * apart * FULL_CREDIT
    credit, copied = state.scoring.copy_credit, _gathering_cost(state, task, holders)
    return state.weights[task] * (apart * (FULL_CREDIT - credit) + copied * credit)


@lean_helper
def _work_per_task(state: State) -> int:
    return 1 if state.is_uniform else 2


@lean_helper
def _goal_lookahead(state: State, wire: int) -> int:
    if state.goal[wire] == NONE or home(state, wire) == NONE:
        return 0
    apart = state.routes[home(state, wire), state.goal[wire], 0]
    return state.weights[len(state.tasks)] * apart * FULL_SHARE * FULL_CREDIT


@lean_helper
def wire_lookahead(state: State, wire: int, extent: int) -> int:
    """The share of a wire's tasks up to SEGMENT_END (what a copy affects) or LIFE_END (its home)."""
    first = entry = cursor(state, wire)
    last = min(entry_at(state, entry, extent), state.counters.window_end - 1)
    total = _goal_lookahead(state, wire)
    while entry_at(state, entry, TASK) <= last and entry < first + LONGEST_WALK:
        task = entry_at(state, entry, TASK)
        if not is_done(state, task):
            total += task_lookahead(state, task)
        entry += 1
    state.counters.work += 2 + _work_per_task(state) * (entry - first)
    return total


@lean_helper
def refresh_lookahead(state: State) -> None:
    total = 0
    for task in range(state.cells[LOW], state.counters.window_end):
        if not is_done(state, task):
            total += task_lookahead(state, task)
    if state.weights[len(state.tasks)]:
        for wire in range(state.layout.wires):
            total += _goal_lookahead(state, wire)
    state.counters.work += _work_per_task(state) * max(state.counters.window_end - state.cells[LOW], 0)
    state.cells[LOOKAHEAD] = total
