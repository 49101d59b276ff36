"""The search's one kind of move: gather a ready task's wires on a QPU, and run it there.

Each wire that travels either leaves its home where it is (TeleGate) or takes it along (TeleData).
Every move finishes a task, so every search ends.
"""

from qloom_compiler.best.copies import (
    EMIGRATE,
    NO_WIRES,
    SETTLE,
    VISIT,
    Wires,
    adopt,
    foresee_eviction,
    send,
)
from qloom_compiler.best.exiles import find_refuge, has_room, next_exile, rank_exiles
from qloom_compiler.best.running import run_free_tasks, run_task, wires_of
from qloom_compiler.best.state import (
    CROWDING,
    DATA,
    HOME_LIMIT,
    LOW,
    MAY_MOVE,
    MOVES,
    SLOTS,
    STACKED,
    WIRES,
    Machine,
    forget_choices,
    home,
    homes_at,
)
from qloom_model.circuit import NONE
from qloom_model.kernels import lean_helper


@lean_helper
def _make_room(m: Machine, qpu: int, wires: Wires, moving: int) -> bool:
    """Send other wires away until the task's wires fit. One may trade places with a wire that moves in."""
    guests, settlers, vacated = 0, 0, NONE
    for pin in range(3):
        if wires[pin] != NONE and home(m, wires[pin]) != qpu:
            guests += 1
            settlers += (moving >> pin) & 1 or home(m, wires[pin]) == NONE
            vacated = home(m, wires[pin]) if (moving >> pin) & 1 else vacated
    excess = homes_at(m, qpu) - min(m.qpus[qpu, SLOTS] - guests, m.qpus[qpu, HOME_LIMIT] - settlers)
    if excess <= 0:
        return True
    refuge = find_refuge(m, qpu, HOME_LIMIT, vacated) if m.registers[MAY_MOVE] else NONE
    if refuge == NONE:
        return False
    rank_exiles(m, qpu, refuge, HOME_LIMIT)
    for _ in range(excess):
        wire, target = next_exile(m, qpu, refuge, wires)
        if wire != NONE and not has_room(m, target, HOME_LIMIT, vacated):
            target = find_refuge(m, qpu, HOME_LIMIT, vacated)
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
        else:
            arrived = send(m, wire, qpu, wires, SETTLE if (moving >> pin) & 1 else VISIT)
        if not arrived:
            return False
    run_task(m, task, qpu)
    run_free_tasks(m)
    return True


@lean_helper
def _teleport(m: Machine, wire: int, target: int) -> bool:
    """Move a wire, with no copy left behind, to a QPU that was found to have room."""
    if wire == NONE or target == NONE or not send(m, wire, target, (wire, wire, wire), EMIGRATE):
        return False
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
            if not _teleport(m, blocker, find_refuge(m, home(m, blocker), HOME_LIMIT, NONE)):
                return False
            if not _teleport(m, stuck, m.goal[stuck]):
                return False
    for qpu in range(len(m.qpus)):
        if homes_at(m, qpu) > m.qpus[qpu, DATA]:
            refuge = find_refuge(m, qpu, DATA, NONE)
            if refuge == NONE:
                return False
            forget_choices(m)
            rank_exiles(m, qpu, refuge, DATA)
            wire, target = next_exile(m, qpu, refuge, NO_WIRES)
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
