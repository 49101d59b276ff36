"""Chooses which wires leave a full QPU, and where they go."""

from qloom_compiler.planners.beam.passes.copies import Wires, crowding_change
from qloom_compiler.planners.beam.passes.free_tasks import wires_of
from qloom_compiler.planners.beam.passes.lookahead import FAR, wire_lookahead
from qloom_compiler.planners.beam.passes.state import (
    DATA,
    GATES_DONE,
    HOP,
    PAIR,
    RANKED_DISPLACED,
    SLOTS,
    State,
    cursor,
    holder_index,
    home,
    homes_at,
    pretend_holder,
)
from qloom_compiler.planners.beam.tasks import LIFE_END, TASK
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import lean_helper

MOST_WEIGHED = 64  # Wires of a QPU that are considered: a better pick against time on wide QPUs.
# Columns of a row of State.displaced. The last row has only the visit in which the others were ranked.
DISPLACED, TARGET, LOSS = range(3)


@lean_helper
def has_room(state: State, qpu: int, limit: int, vacated: int) -> bool:
    """Whether the QPU has fewer homes than its `limit` column allows.

    A wire is about to leave `vacated`, so that one need not stay able to relay in the meantime.
    """
    if qpu == vacated:
        return homes_at(state, qpu) < min(state.qpus[qpu, DATA] + 1, state.qpus[qpu, SLOTS] - 1)
    return homes_at(state, qpu) < state.qpus[qpu, limit]


@lean_helper
def find_destination(state: State, qpu: int, limit: int, vacated: int) -> int:
    """The cheapest other QPU with room, or NONE."""
    best, least = NONE, FAR
    for other in range(len(state.qpus)):
        if other != qpu and has_room(state, other, limit, vacated) and state.routes[qpu, other, 1] != NONE:
            crowding = crowding_change(state, qpu, other)
            if other == vacated and homes_at(state, other) >= state.qpus[other, limit]:
                crowding = 0
            cost = state.routes[qpu, other, 0] * (PAIR // HOP) + crowding
            if cost < least:
                best, least = other, cost
    return best


@lean_helper
def _wanted_at(state: State, wire: int) -> int:
    """The home of the wire's next partner on another QPU, or where the wire must end."""
    task = state.entries[cursor(state, wire), TASK]
    if task < len(state.tasks):
        for partner in wires_of(state, task):
            if partner != NONE and home(state, partner) != home(state, wire):
                return home(state, partner)
    return state.goal[wire]


@lean_helper
def _displaced_loss(state: State, wire: int, qpu: int, target: int) -> int:
    """The wire's look-ahead cost from `target`, and the price of getting there."""
    distance = 0 if holder_index(state, wire, target) != NONE else state.routes[qpu, target, 0]
    pretend_holder(state, wire, 0, target)
    lookahead = wire_lookahead(state, wire, LIFE_END)
    pretend_holder(state, wire, 0, qpu)
    return lookahead + distance * (PAIR // HOP) + crowding_change(state, qpu, target)


@lean_helper
def rank_displaced(state: State, qpu: int, destination: int, limit: int) -> None:
    """List the wires that lose least by leaving, for the destination or for where they are wanted.

    Call it before an action changes anything: the list then serves every action from the same state.
    """
    ranked, wires, weighed = state.displaced[qpu, destination], state.layout.wires, 0
    if ranked[RANKED_DISPLACED, 0] == state.counters.visits:
        return
    ranked[RANKED_DISPLACED, 0] = state.counters.visits
    for row in range(RANKED_DISPLACED):
        ranked[row, DISPLACED], ranked[row, LOSS] = NONE, FAR
    for offset in range(wires):
        wire = (offset + state.cells[GATES_DONE]) % wires
        state.counters.work += 1
        if home(state, wire) != qpu:
            continue
        target, wanted = destination, _wanted_at(state, wire)
        loss = _displaced_loss(state, wire, qpu, destination)
        if wanted not in (NONE, destination, qpu) and has_room(state, wanted, limit, NONE):
            other = _displaced_loss(state, wire, qpu, wanted)
            target, loss = (wanted, other) if other < loss else (target, loss)
        loss -= wire_lookahead(state, wire, LIFE_END)
        row = RANKED_DISPLACED
        while row and ranked[row - 1, LOSS] > loss:
            row -= 1
            for column in range(3 if row + 1 < RANKED_DISPLACED else 0):
                ranked[row + 1, column] = ranked[row, column]
        if row < RANKED_DISPLACED:
            ranked[row, DISPLACED], ranked[row, TARGET], ranked[row, LOSS] = wire, target, loss
        weighed += 1
        if weighed == MOST_WEIGHED:
            return


@lean_helper
def next_displaced(state: State, qpu: int, destination: int, kept: Wires) -> tuple[int, int]:
    """The best ranked wire that is still on the QPU and not `kept`, and its target; else NONE."""
    ranked = state.displaced[qpu, destination]
    for row in range(RANKED_DISPLACED):
        wire = ranked[row, DISPLACED]
        is_kept = wire == kept[0] or wire == kept[1] or wire == kept[2]
        if wire != NONE and not is_kept and home(state, wire) == qpu:
            return wire, ranked[row, TARGET]
    return NONE, NONE
