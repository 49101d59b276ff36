"""The search's one kind of action: gather a ready task's wires on a QPU, and run it there.

Each wire that travels either leaves its home where it is (TeleGate) or takes it along (TeleData).
Every action finishes a task, so every search ends.
"""

from qloom_compiler.planners.beam.passes.copies import (
    COPY,
    MOVE,
    MOVE_KEEPING_COPY,
    NO_WIRES,
    Wires,
    adopt,
    foresee_eviction,
    send,
)
from qloom_compiler.planners.beam.passes.displace import (
    find_destination,
    has_room,
    next_displaced,
    rank_displaced,
)
from qloom_compiler.planners.beam.passes.free_tasks import run_free_tasks, run_task, wires_of
from qloom_compiler.planners.beam.passes.state import (
    CROWDING,
    DATA,
    HOME_LIMIT,
    LOW,
    SLOTS,
    State,
    forget_memo,
    home,
    homes_at,
)
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import lean_helper


@lean_helper
def _make_room(state: State, qpu: int, wires: Wires, moving: int) -> bool:
    """Send other wires away until the task's wires fit. One may trade places with a wire that moves in."""
    guests, newcomers, vacated = 0, 0, NONE
    for pin in range(3):
        if wires[pin] != NONE and home(state, wires[pin]) != qpu:
            guests += 1
            newcomers += (moving >> pin) & 1 or home(state, wires[pin]) == NONE
            vacated = home(state, wires[pin]) if (moving >> pin) & 1 else vacated
    room = min(state.qpus[qpu, SLOTS] - guests, state.qpus[qpu, HOME_LIMIT] - newcomers)
    excess = homes_at(state, qpu) - room
    if excess <= 0:
        return True
    destination = find_destination(state, qpu, HOME_LIMIT, vacated) if state.scoring.may_move else NONE
    if destination == NONE:
        return False
    rank_displaced(state, qpu, destination, HOME_LIMIT)
    for _ in range(excess):
        wire, target = next_displaced(state, qpu, destination, wires)
        if wire != NONE and not has_room(state, target, HOME_LIMIT, vacated):
            target = find_destination(state, qpu, HOME_LIMIT, vacated)
        if not _teleport(state, wire, target):
            return False
    return True


@lean_helper
def take_action(state: State, task: int, qpu: int, moving: int) -> bool:
    """Bit i of `moving` says that the task's wire i makes `qpu` its home. False if it cannot be done."""
    wires = wires_of(state, task)
    state.counters.actions += 1
    foresee_eviction(state, qpu)
    for wire in wires:
        if wire != NONE:
            foresee_eviction(state, home(state, wire))
    if not _make_room(state, qpu, wires, moving):
        return False
    for pin in range(3):
        wire = wires[pin]
        if wire == NONE:
            break
        if home(state, wire) == NONE:
            arrived = adopt(state, wire, qpu, wires)
        else:
            arrived = send(state, wire, qpu, wires, MOVE_KEEPING_COPY if (moving >> pin) & 1 else COPY)
        if not arrived:
            return False
    run_task(state, task, qpu)
    run_free_tasks(state)
    return True


@lean_helper
def _teleport(state: State, wire: int, target: int) -> bool:
    """Move a wire, with no copy left behind, to a QPU that was found to have room."""
    if wire == NONE or target == NONE or not send(state, wire, target, (wire, wire, wire), MOVE):
        return False
    if state.cells[LOW] == len(state.tasks):
        state.counters.stacked = 0  # Nothing is left to wake.
    return True


@lean_helper
def finish(state: State) -> bool:
    """With every task done, bring each wire to its goal and into a data qubit."""
    while True:
        progressed, stuck = False, NONE
        for wire in range(state.layout.wires):
            goal = state.goal[wire]
            if goal != NONE and goal != home(state, wire):
                if not state.scoring.may_move:
                    return False
                if homes_at(state, goal) >= state.qpus[goal, HOME_LIMIT]:
                    stuck = wire
                elif _teleport(state, wire, goal):
                    progressed = True
                else:
                    return False
        if stuck == NONE:
            break
        if not progressed:
            # The wires wait for each other in a ring: one that is in the way steps aside.
            blocker = _blocker(state, state.goal[stuck])
            if not _teleport(state, blocker, find_destination(state, home(state, blocker), HOME_LIMIT, NONE)):
                return False
            if not _teleport(state, stuck, state.goal[stuck]):
                return False
    for qpu in range(len(state.qpus)):
        if homes_at(state, qpu) > state.qpus[qpu, DATA]:
            destination = find_destination(state, qpu, DATA, NONE)
            if destination == NONE:
                return False
            forget_memo(state)
            rank_displaced(state, qpu, destination, DATA)
            wire, target = next_displaced(state, qpu, destination, NO_WIRES)
            if not _teleport(state, wire, target):
                return False
    return state.cells[CROWDING] == 0


@lean_helper
def _blocker(state: State, qpu: int) -> int:
    """A wire on a full QPU that must end elsewhere. There is one, since the goals fit."""
    for wire in range(state.layout.wires):
        if home(state, wire) == qpu and state.goal[wire] != qpu:
            return wire
    return NONE
