"""Chooses which wires leave a full QPU, and where they go."""

from qloom_compiler.best.copies import Wires, crowding_change
from qloom_compiler.best.outlook import FAR, wire_outlook
from qloom_compiler.best.running import wires_of
from qloom_compiler.best.state import (
    DATA,
    GATES_DONE,
    HOP,
    PAIR,
    RANKED_EXILES,
    SLOTS,
    VISITS,
    WIRES,
    WORK,
    Machine,
    cursor,
    holder_index,
    home,
    homes_at,
    pretend_holder,
)
from qloom_compiler.best.tasks import LIFE_END, TASK
from qloom_model.circuit import NONE
from qloom_model.kernels import lean_helper

MOST_WEIGHED = 64
# Columns of a row of Machine.exiles. The last row has only the visit in which the others were ranked.
EXILE, TARGET, LOSS = range(3)


@lean_helper
def has_room(m: Machine, qpu: int, limit: int, vacated: int) -> bool:
    """Whether the QPU has fewer homes than its `limit` column allows.

    A wire is about to leave `vacated`, so that one need not stay able to relay in the meantime.
    """
    if qpu == vacated:
        return homes_at(m, qpu) < min(m.qpus[qpu, DATA] + 1, m.qpus[qpu, SLOTS] - 1)
    return homes_at(m, qpu) < m.qpus[qpu, limit]


@lean_helper
def find_refuge(m: Machine, qpu: int, limit: int, vacated: int) -> int:
    """The cheapest other QPU with room, or NONE."""
    best, least = NONE, FAR
    for other in range(len(m.qpus)):
        if other != qpu and has_room(m, other, limit, vacated) and m.routes[qpu, other, 1] != NONE:
            crowding = crowding_change(m, qpu, other)
            if other == vacated and homes_at(m, other) >= m.qpus[other, limit]:
                crowding = 0
            cost = m.routes[qpu, other, 0] * (PAIR // HOP) + crowding
            if cost < least:
                best, least = other, cost
    return best


@lean_helper
def _wanted_at(m: Machine, wire: int) -> int:
    """The home of the wire's next partner on another QPU, or where the wire must end."""
    task = m.entries[cursor(m, wire), TASK]
    if task < len(m.tasks):
        for partner in wires_of(m, task):
            if partner != NONE and home(m, partner) != home(m, wire):
                return home(m, partner)
    return m.goal[wire]


@lean_helper
def _exile_loss(m: Machine, wire: int, qpu: int, target: int) -> int:
    """The wire's outlook from `target`, and the price of getting there."""
    fare = 0 if holder_index(m, wire, target) != NONE else m.routes[qpu, target, 0]
    pretend_holder(m, wire, 0, target)
    outlook = wire_outlook(m, wire, LIFE_END)
    pretend_holder(m, wire, 0, qpu)
    return outlook + fare * (PAIR // HOP) + crowding_change(m, qpu, target)


@lean_helper
def rank_exiles(m: Machine, qpu: int, refuge: int, limit: int) -> None:
    """List the wires that lose least by leaving, for the refuge or for where they are wanted.

    Call it before a move changes anything: the list then serves every move from the same state.
    """
    ranked, wires, weighed = m.exiles[qpu, refuge], m.registers[WIRES], 0
    if ranked[RANKED_EXILES, 0] == m.registers[VISITS]:
        return
    ranked[RANKED_EXILES, 0] = m.registers[VISITS]
    for row in range(RANKED_EXILES):
        ranked[row, EXILE], ranked[row, LOSS] = NONE, FAR
    for offset in range(wires):
        wire = (offset + m.cells[GATES_DONE]) % wires
        m.registers[WORK] += 1
        if home(m, wire) != qpu:
            continue
        target, loss, wanted = refuge, _exile_loss(m, wire, qpu, refuge), _wanted_at(m, wire)
        if wanted not in (NONE, refuge, qpu) and has_room(m, wanted, limit, NONE):
            other = _exile_loss(m, wire, qpu, wanted)
            target, loss = (wanted, other) if other < loss else (target, loss)
        loss -= wire_outlook(m, wire, LIFE_END)
        row = RANKED_EXILES
        while row and ranked[row - 1, LOSS] > loss:
            row -= 1
            for column in range(3 if row + 1 < RANKED_EXILES else 0):
                ranked[row + 1, column] = ranked[row, column]
        if row < RANKED_EXILES:
            ranked[row, EXILE], ranked[row, TARGET], ranked[row, LOSS] = wire, target, loss
        weighed += 1
        if weighed == MOST_WEIGHED:
            return


@lean_helper
def next_exile(m: Machine, qpu: int, refuge: int, kept: Wires) -> tuple[int, int]:
    """The best ranked wire that is still on the QPU and not `kept`, and its target; else NONE."""
    ranked = m.exiles[qpu, refuge]
    for row in range(RANKED_EXILES):
        wire = ranked[row, EXILE]
        if wire != NONE and home(m, wire) == qpu and wire != kept[0] and wire != kept[1] and wire != kept[2]:
            return wire, ranked[row, TARGET]
    return NONE, NONE
