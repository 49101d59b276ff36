"""Makes, moves and evicts copies within each QPU's qubits, keeping the look-ahead cost up to date."""

from qloom_compiler.cost.routes import RELAY_QUBITS
from qloom_compiler.ir.plan import Event
from qloom_compiler.planners.beam.passes.clock import time_drop, time_pair
from qloom_compiler.planners.beam.passes.lookahead import FAR, wire_lookahead
from qloom_compiler.planners.beam.passes.state import (
    COST,
    DATA,
    HOME_LIMIT,
    LOOKAHEAD,
    PAIRS,
    SHARED,
    SLOTS,
    UNKNOWN,
    VICTIM,
    VICTIM_FOR,
    State,
    add_holder,
    cursor,
    holder,
    holder_count,
    holder_index,
    home,
    homes_at,
    is_full,
    make_home,
    pretend_holder,
    record,
    remove_holder,
    shared_wire,
)
from qloom_compiler.planners.beam.tasks import LIFE_END, SEGMENT_END, TASK
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import lean_helper

Wires = tuple[int, int, int]
NO_WIRES: Wires = (NONE, NONE, NONE)
# How a wire travels: only a copy goes; the home goes, and the old one stays as a copy; nothing stays.
COPY, MOVE_KEEPING_COPY, MOVE = range(3)


@lean_helper
def wake(state: State, lane: int) -> None:
    """Note that some of the lane's tasks may now be able to run."""
    state.stack[state.counters.stacked] = lane
    state.counters.stacked += 1


@lean_helper
def drop_copy(state: State, wire: int, index: int, ends_segment: bool) -> None:
    if state.scoring.timing.lanes:
        time_drop(state, wire, holder(state, wire, index), ends_segment)
    record(state, Event.DISENTANGLE.value, wire, holder(state, wire, index), NONE)
    remove_holder(state, wire, index)


@lean_helper
def _evict(state: State, wire: int, index: int) -> None:
    """Drop a copy that tasks to come may have wanted."""
    before = wire_lookahead(state, wire, SEGMENT_END)
    drop_copy(state, wire, index, False)
    state.cells[LOOKAHEAD] += wire_lookahead(state, wire, SEGMENT_END) - before


@lean_helper
def _move_home(state: State, wire: int, index: int) -> None:
    before = wire_lookahead(state, wire, LIFE_END)
    make_home(state, wire, index)
    state.cells[LOOKAHEAD] += wire_lookahead(state, wire, LIFE_END) - before


@lean_helper
def crowding_change(state: State, old: int, new: int) -> int:
    """What moving a home from one QPU to another adds to the price of crowding."""
    crowds = homes_at(state, new) >= state.qpus[new, DATA]
    relieves = homes_at(state, old) > state.qpus[old, DATA]
    return (int(crowds) - int(relieves)) * state.scoring.crowding


@lean_helper
def _next_home(state: State, wire: int) -> int:
    """The index of a copy that could become the wire's home, or NONE."""
    if state.scoring.may_move:
        for index in range(1, holder_count(state, wire)):
            qpu = holder(state, wire, index)
            if homes_at(state, qpu) < state.qpus[qpu, HOME_LIMIT]:
                return index
    return NONE


@lean_helper
def _eviction_loss(state: State, wire: int, index: int) -> int:
    """What the look-ahead cost would lose without one holder. The state is edited in place and put back."""
    next_home = index if index else _next_home(state, wire)
    extent = SEGMENT_END if index else LIFE_END
    leaving, staying = holder(state, wire, index), holder(state, wire, 0 if index else next_home)
    before = wire_lookahead(state, wire, extent)
    pretend_holder(state, wire, index, staying)
    loss = wire_lookahead(state, wire, extent) - before
    pretend_holder(state, wire, index, leaving)
    return loss if index else loss + crowding_change(state, leaving, staying) + 1


@lean_helper
def _can_evict(state: State, wire: int, qpu: int, kept: Wires) -> bool:
    if wire < 0 or wire == kept[0] or wire == kept[1] or wire == kept[2]:
        return False
    index = holder_index(state, wire, qpu)
    return index > 0 or (index == 0 and _next_home(state, wire) != NONE)


@lean_helper
def _least_useful(state: State, qpu: int, kept: Wires) -> int:
    victim, least = NONE, FAR
    for position in range(state.cells[SHARED]):
        wire = shared_wire(state, position)
        if _can_evict(state, wire, qpu, kept):
            loss = _eviction_loss(state, wire, holder_index(state, wire, qpu))
            if loss < least:
                victim, least = wire, loss
    state.counters.work += state.cells[SHARED] // 2
    return victim


@lean_helper
def foresee_eviction(state: State, qpu: int) -> None:
    """Choose the QPU's victim for the action that is about to start."""
    if qpu != NONE and is_full(state, qpu):
        if state.memo[qpu, VICTIM] == UNKNOWN:
            state.memo[qpu, VICTIM] = _least_useful(state, qpu, NO_WIRES)
        state.memo[qpu, VICTIM_FOR] = state.counters.actions


@lean_helper
def free_a_qubit(state: State, qpu: int, kept: Wires) -> bool:
    """Make sure that the QPU has a spare qubit, evicting the least useful holder that is not `kept`."""
    if not is_full(state, qpu):
        return True
    victim = state.memo[qpu, VICTIM]
    if state.memo[qpu, VICTIM_FOR] != state.counters.actions or not _can_evict(state, victim, qpu, kept):
        victim = _least_useful(state, qpu, kept)
    return _displace(state, victim, qpu)


@lean_helper
def _free_a_relay_qubit(state: State, qpu: int, wire: int) -> bool:
    """The same by a quicker rule, since a relay often loses all its copies: the one wanted latest goes."""
    if not is_full(state, qpu):
        return True
    victim, latest = NONE, NONE
    for position in range(state.cells[SHARED]):
        other = shared_wire(state, position)
        if _can_evict(state, other, qpu, (wire, wire, wire)):
            wanted = state.entries[cursor(state, other), TASK] if home(state, other) != qpu else 0
            if wanted > latest:
                victim, latest = other, wanted
    state.counters.work += state.cells[SHARED]
    return _displace(state, victim, qpu)


@lean_helper
def _displace(state: State, victim: int, qpu: int) -> bool:
    if victim == NONE:
        return False
    if home(state, victim) == qpu:
        _move_home(state, victim, _next_home(state, victim))
    _evict(state, victim, holder_index(state, victim, qpu))
    return True


@lean_helper
def _nearest_source(state: State, wire: int, target: int) -> int:
    source, least = home(state, wire), FAR
    for index in range(holder_count(state, wire)):
        qpu = holder(state, wire, index)
        if index == 0 or state.qpus[qpu, SLOTS] - homes_at(state, qpu) >= RELAY_QUBITS:
            cost = 2 * state.routes[qpu, target, 0] + is_full(state, qpu)
            if cost < least:
                source, least = qpu, cost
    return source


@lean_helper
def _pass_along(state: State, wire: int, source: int, target: int) -> bool:
    """Make a copy on each QPU up to the target. Both ends have a spare qubit."""
    while source != target:
        step = state.routes[source, target, 1]
        if holder_index(state, wire, step) == NONE:
            if not _free_a_relay_qubit(state, step, wire) or not _free_a_relay_qubit(state, source, wire):
                return False
            if state.scoring.timing.lanes:
                time_pair(state, wire, source, step)
            add_holder(state, wire, step)
            state.cells[COST] += state.routes[source, step, 0]
            state.cells[PAIRS] += 1
            record(state, Event.ENTANGLE.value, wire, step, source)
        source = step
    return True


@lean_helper
def send(state: State, wire: int, target: int, kept: Wires, trip: int) -> bool:
    """Bring a wire to the target from its nearest holder. `kept` wires are not evicted there."""
    source = target if holder_index(state, wire, target) != NONE else _nearest_source(state, wire, target)
    if source == target and (trip == COPY or (trip == MOVE_KEEPING_COPY and home(state, wire) == target)):
        return True
    # A displaced wire may trade places with one that is about to leave, and so pass the limit for a moment.
    most_homes = max(state.qpus[target, HOME_LIMIT], homes_at(state, target) + 1 if trip == MOVE else 0)
    if source != target:
        if state.routes[source, target, 1] == NONE or not free_a_qubit(state, target, kept):
            return False
        if not free_a_qubit(state, source, (wire, wire, wire)):
            return False
        wake(state, wire)
    extent = SEGMENT_END if trip == COPY else LIFE_END
    before = wire_lookahead(state, wire, extent)
    if not _pass_along(state, wire, source, target):
        return False
    if trip != COPY and home(state, wire) != target:
        if homes_at(state, target) >= most_homes:
            return False
        make_home(state, wire, holder_index(state, wire, target))
    for index in range(holder_count(state, wire) - 1 if trip == MOVE else 0, 0, -1):
        drop_copy(state, wire, index, False)
    state.cells[LOOKAHEAD] += wire_lookahead(state, wire, extent) - before
    return True


@lean_helper
def adopt(state: State, wire: int, qpu: int, kept: Wires) -> bool:
    """Give a released wire a home."""
    if homes_at(state, qpu) >= state.qpus[qpu, HOME_LIMIT] or not free_a_qubit(state, qpu, kept):
        return False
    before = wire_lookahead(state, wire, LIFE_END)
    add_holder(state, wire, qpu)
    state.cells[LOOKAHEAD] += wire_lookahead(state, wire, LIFE_END) - before
    record(state, Event.ADOPT.value, wire, qpu, NONE)
    wake(state, wire)
    return True
