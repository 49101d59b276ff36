"""The search's one kind of move: gather a ready task's wires on a QPU, and run it there.

Each wire that travels either leaves its home where it is (TeleGate) or takes it along (TeleData).
Every move finishes a task, so every search ends.
"""

from qloom_compiler.best.copies import (
    NO_WIRES,
    Wires,
    adopt,
    bring_copy,
    crowding_change,
    evict,
    foresee_eviction,
    send_home,
)
from qloom_compiler.best.outlook import FAR, wire_outlook
from qloom_compiler.best.running import run_free_tasks, run_task, wires_of
from qloom_compiler.best.state import (
    CROWDING,
    DATA,
    EXILE,
    GATES_DONE,
    HOME_LIMIT,
    HOP,
    LOW,
    MAY_MOVE,
    MOVES,
    PAIR,
    REFUGE,
    SLOTS,
    STACKED,
    UNKNOWN,
    WIRES,
    WORK,
    Machine,
    cursor,
    holder_count,
    holder_index,
    home,
    homes_at,
    pretend_holder,
)
from qloom_compiler.best.tasks import LIFE_END, TASK
from qloom_model.circuit import NONE
from qloom_model.kernels import lean_helper

MOST_EXILES = 64  # Wires weighed when one must leave a QPU.


@lean_helper
def _refuge(m: Machine, qpu: int, limit: int) -> int:
    """The cheapest other QPU with fewer homes than its `limit` column allows, or NONE."""
    best, least = NONE, FAR
    for other in range(len(m.qpus)):
        if other != qpu and homes_at(m, other) < m.qpus[other, limit] and m.routes[qpu, other, 1] != NONE:
            cost = m.routes[qpu, other, 0] * (PAIR // HOP) + crowding_change(m, qpu, other)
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
def _choose_exile(m: Machine, qpu: int, kept: Wires, limit: int) -> tuple[int, int]:
    """The wire that loses least by leaving the QPU, and where it should go."""
    fallback, wires = _refuge(m, qpu, limit), m.registers[WIRES]
    best, least, weighed = (NONE, NONE), FAR, 0
    for offset in range(wires if fallback != NONE else 0):
        wire = (offset + m.cells[GATES_DONE]) % wires
        m.registers[WORK] += 1
        if home(m, wire) != qpu or wire == kept[0] or wire == kept[1] or wire == kept[2]:
            continue
        before, wanted = wire_outlook(m, wire, LIFE_END), _wanted_at(m, wire)
        for choice in range(1 if wanted in (NONE, fallback, qpu) else 2):
            target = wanted if choice else fallback
            if homes_at(m, target) < m.qpus[target, limit]:
                fare = 0 if holder_index(m, wire, target) != NONE else m.routes[qpu, target, 0]
                pretend_holder(m, wire, 0, target)
                loss = wire_outlook(m, wire, LIFE_END) - before
                pretend_holder(m, wire, 0, qpu)
                loss += fare * (PAIR // HOP) + crowding_change(m, qpu, target)
                if loss < least:
                    best, least = (wire, target), loss
        weighed += 1
        if weighed == MOST_EXILES:
            break
    return best


@lean_helper
def _make_room(m: Machine, qpu: int, wires: Wires, moving: int) -> bool:
    """Send other wires away until the task's wires fit."""
    guests = settlers = 0
    for pin in range(3):
        if wires[pin] != NONE and home(m, wires[pin]) != qpu:
            guests += 1
            settlers += (moving >> pin) & 1 or home(m, wires[pin]) == NONE
    room = min(m.qpus[qpu, SLOTS] - guests, m.qpus[qpu, HOME_LIMIT] - settlers)
    for turn in range(homes_at(m, qpu) - room):
        if not m.registers[MAY_MOVE]:
            return False
        if m.memo[qpu, EXILE] == UNKNOWN:
            m.memo[qpu, EXILE], m.memo[qpu, REFUGE] = _choose_exile(m, qpu, NO_WIRES, HOME_LIMIT)
        wire, target = m.memo[qpu, EXILE], m.memo[qpu, REFUGE]
        if turn or wire == wires[0] or wire == wires[1] or wire == wires[2]:
            wire, target = _choose_exile(m, qpu, wires, HOME_LIMIT)
        if not _teleport(m, wire, target):
            return False
    return True


@lean_helper
def make_move(m: Machine, task: int, qpu: int, moving: int) -> bool:
    """Bit i of `moving` says that the task's wire i makes `qpu` its home. False if it cannot be done."""
    wires = wires_of(m, task)
    m.registers[MOVES] += 1
    foresee_eviction(m, qpu)
    for wire in wires:
        if wire != NONE:
            foresee_eviction(m, home(m, wire))
    if not _make_room(m, qpu, wires, moving):
        return False
    for pin in range(3):
        wire = wires[pin]
        if wire == NONE:
            break
        if home(m, wire) == NONE:
            arrived = adopt(m, wire, qpu, wires)
        elif (moving >> pin) & 1:
            arrived = send_home(m, wire, qpu, wires)
        else:
            arrived = bring_copy(m, wire, qpu, wires)
        if not arrived:
            return False
    run_task(m, task, qpu)
    run_free_tasks(m)
    return True


@lean_helper
def _teleport(m: Machine, wire: int, target: int) -> bool:
    if wire == NONE or target == NONE or not send_home(m, wire, target, (wire, wire, wire)):
        return False
    for index in range(holder_count(m, wire) - 1, 0, -1):
        evict(m, wire, index)
    if m.cells[LOW] == len(m.tasks):
        m.registers[STACKED] = 0  # Nothing is left to wake.
    return True


@lean_helper
def finish(m: Machine) -> bool:
    """With every task done, bring each wire to its goal and into a data qubit."""
    while True:
        progressed, stuck = False, NONE
        for wire in range(m.registers[WIRES]):
            goal = m.goal[wire]
            if goal != NONE and goal != home(m, wire):
                if not m.registers[MAY_MOVE]:
                    return False
                if homes_at(m, goal) >= m.qpus[goal, HOME_LIMIT]:
                    stuck = wire
                elif _teleport(m, wire, goal):
                    progressed = True
                else:
                    return False
        if stuck == NONE:
            break
        if not progressed:
            # The wires wait for each other in a ring: one that is in the way steps aside.
            blocker = _squatter(m, m.goal[stuck])
            if not _teleport(m, blocker, _refuge(m, home(m, blocker), HOME_LIMIT)):
                return False
            if not _teleport(m, stuck, m.goal[stuck]):
                return False
    for qpu in range(len(m.qpus)):
        if homes_at(m, qpu) > m.qpus[qpu, DATA]:
            wire, target = _choose_exile(m, qpu, NO_WIRES, DATA)
            if not _teleport(m, wire, target):
                return False
    return m.cells[CROWDING] == 0


@lean_helper
def _squatter(m: Machine, qpu: int) -> int:
    """A wire on a full QPU that must end elsewhere. There is one, since the goals fit."""
    for wire in range(m.registers[WIRES]):
        if home(m, wire) == qpu and m.goal[wire] != qpu:
            return wire
    return NONE
