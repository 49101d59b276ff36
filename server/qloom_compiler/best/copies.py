"""Makes, moves and evicts copies within each QPU's qubits, keeping the outlook up to date."""

from qloom_compiler.best.outlook import FAR, wire_outlook
from qloom_compiler.best.state import (
    COST,
    CROWDING_PRICE,
    DATA,
    HOME_LIMIT,
    MAY_MOVE,
    MOVES,
    OUTLOOK,
    PAIRS,
    SHARED,
    SLOTS,
    STACKED,
    UNKNOWN,
    VICTIM,
    VICTIM_FOR,
    WORK,
    Machine,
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
from qloom_compiler.best.tasks import LIFE_END, SEGMENT_END, TASK
from qloom_compiler.fabric import RELAY_QUBITS
from qloom_compiler.plan import Event
from qloom_model.circuit import NONE
from qloom_model.kernels import lean_helper

Wires = tuple[int, int, int]
NO_WIRES: Wires = (NONE, NONE, NONE)
# Trips: only a copy goes; the home goes too, and the old one stays as a copy; nothing stays behind.
VISIT, SETTLE, EMIGRATE = range(3)


@lean_helper
def wake(m: Machine, lane: int) -> None:
    """Note that some of the lane's tasks may now be able to run."""
    m.stack[m.registers[STACKED]] = lane
    m.registers[STACKED] += 1


@lean_helper
def drop_copy(m: Machine, wire: int, index: int) -> None:
    record(m, Event.DISENTANGLE.value, wire, holder(m, wire, index), NONE)
    remove_holder(m, wire, index)


@lean_helper
def _evict(m: Machine, wire: int, index: int) -> None:
    """Drop a copy that tasks to come may have wanted."""
    before = wire_outlook(m, wire, SEGMENT_END)
    drop_copy(m, wire, index)
    m.cells[OUTLOOK] += wire_outlook(m, wire, SEGMENT_END) - before


@lean_helper
def _move_home(m: Machine, wire: int, index: int) -> None:
    before = wire_outlook(m, wire, LIFE_END)
    make_home(m, wire, index)
    m.cells[OUTLOOK] += wire_outlook(m, wire, LIFE_END) - before


@lean_helper
def crowding_change(m: Machine, old: int, new: int) -> int:
    """What moving a home from one QPU to another adds to the price of crowding."""
    change = int(homes_at(m, new) >= m.qpus[new, DATA]) - int(homes_at(m, old) > m.qpus[old, DATA])
    return change * m.registers[CROWDING_PRICE]


@lean_helper
def _heir(m: Machine, wire: int) -> int:
    """The index of a copy that could become the wire's home, or NONE."""
    if m.registers[MAY_MOVE]:
        for index in range(1, holder_count(m, wire)):
            qpu = holder(m, wire, index)
            if homes_at(m, qpu) < m.qpus[qpu, HOME_LIMIT]:
                return index
    return NONE


@lean_helper
def _eviction_loss(m: Machine, wire: int, index: int) -> int:
    """What the outlook would lose without one holder. The state is edited in place and put back."""
    heir = index if index else _heir(m, wire)
    extent = SEGMENT_END if index else LIFE_END
    leaving, staying = holder(m, wire, index), holder(m, wire, 0 if index else heir)
    before = wire_outlook(m, wire, extent)
    pretend_holder(m, wire, index, staying)
    loss = wire_outlook(m, wire, extent) - before
    pretend_holder(m, wire, index, leaving)
    return loss if index else loss + crowding_change(m, leaving, staying) + 1


@lean_helper
def _can_evict(m: Machine, wire: int, qpu: int, kept: Wires) -> bool:
    if wire < 0 or wire == kept[0] or wire == kept[1] or wire == kept[2]:
        return False
    index = holder_index(m, wire, qpu)
    return index > 0 or (index == 0 and _heir(m, wire) != NONE)


@lean_helper
def _least_useful(m: Machine, qpu: int, kept: Wires) -> int:
    victim, least = NONE, FAR
    for position in range(m.cells[SHARED]):
        wire = shared_wire(m, position)
        if _can_evict(m, wire, qpu, kept):
            loss = _eviction_loss(m, wire, holder_index(m, wire, qpu))
            if loss < least:
                victim, least = wire, loss
    m.registers[WORK] += m.cells[SHARED] // 2
    return victim


@lean_helper
def foresee_eviction(m: Machine, qpu: int) -> None:
    """Choose the QPU's victim for the move that is about to start."""
    if qpu != NONE and is_full(m, qpu):
        if m.memo[qpu, VICTIM] == UNKNOWN:
            m.memo[qpu, VICTIM] = _least_useful(m, qpu, NO_WIRES)
        m.memo[qpu, VICTIM_FOR] = m.registers[MOVES]


@lean_helper
def free_a_qubit(m: Machine, qpu: int, kept: Wires) -> bool:
    """Make sure that the QPU has a spare qubit, evicting the least useful holder that is not `kept`."""
    if not is_full(m, qpu):
        return True
    victim = m.memo[qpu, VICTIM]
    if m.memo[qpu, VICTIM_FOR] != m.registers[MOVES] or not _can_evict(m, victim, qpu, kept):
        victim = _least_useful(m, qpu, kept)
    return _displace(m, victim, qpu)


@lean_helper
def _free_a_relay_qubit(m: Machine, qpu: int, wire: int) -> bool:
    """The same by a quicker rule, since a relay often loses all its copies: the one wanted latest goes."""
    if not is_full(m, qpu):
        return True
    victim, latest = NONE, NONE
    for position in range(m.cells[SHARED]):
        other = shared_wire(m, position)
        if _can_evict(m, other, qpu, (wire, wire, wire)):
            wanted = m.entries[cursor(m, other), TASK] if home(m, other) != qpu else 0
            if wanted > latest:
                victim, latest = other, wanted
    m.registers[WORK] += m.cells[SHARED]
    return _displace(m, victim, qpu)


@lean_helper
def _displace(m: Machine, victim: int, qpu: int) -> bool:
    if victim == NONE:
        return False
    if home(m, victim) == qpu:
        _move_home(m, victim, _heir(m, victim))
    _evict(m, victim, holder_index(m, victim, qpu))
    return True


@lean_helper
def _nearest_source(m: Machine, wire: int, target: int) -> int:
    source, least = home(m, wire), FAR
    for index in range(holder_count(m, wire)):
        qpu = holder(m, wire, index)
        if index == 0 or m.qpus[qpu, SLOTS] - homes_at(m, qpu) >= RELAY_QUBITS:
            cost = 2 * m.routes[qpu, target, 0] + is_full(m, qpu)
            if cost < least:
                source, least = qpu, cost
    return source


@lean_helper
def _pass_along(m: Machine, wire: int, source: int, target: int) -> bool:
    """Make a copy on each QPU up to the target. Both ends have a spare qubit."""
    while source != target:
        step = m.routes[source, target, 1]
        if holder_index(m, wire, step) == NONE:
            if not _free_a_relay_qubit(m, step, wire) or not _free_a_relay_qubit(m, source, wire):
                return False
            add_holder(m, wire, step)
            m.cells[COST] += m.routes[source, step, 0]
            m.cells[PAIRS] += 1
            record(m, Event.ENTANGLE.value, wire, step, source)
        source = step
    return True


@lean_helper
def send(m: Machine, wire: int, target: int, kept: Wires, trip: int) -> bool:
    """Bring a wire to the target from its nearest holder. `kept` wires are not evicted there."""
    source = target if holder_index(m, wire, target) != NONE else _nearest_source(m, wire, target)
    if source == target and (trip == VISIT or (trip == SETTLE and home(m, wire) == target)):
        return True
    # An exile may trade places with a wire that is about to leave, and so pass the limit for a moment.
    most_homes = max(m.qpus[target, HOME_LIMIT], homes_at(m, target) + 1 if trip == EMIGRATE else 0)
    if source != target:
        if m.routes[source, target, 1] == NONE or not free_a_qubit(m, target, kept):
            return False
        if not free_a_qubit(m, source, (wire, wire, wire)):
            return False
        wake(m, wire)
    extent = SEGMENT_END if trip == VISIT else LIFE_END
    before = wire_outlook(m, wire, extent)
    if not _pass_along(m, wire, source, target):
        return False
    if trip != VISIT and home(m, wire) != target:
        if homes_at(m, target) >= most_homes:
            return False
        make_home(m, wire, holder_index(m, wire, target))
    for index in range(holder_count(m, wire) - 1 if trip == EMIGRATE else 0, 0, -1):
        drop_copy(m, wire, index)
    m.cells[OUTLOOK] += wire_outlook(m, wire, extent) - before
    return True


@lean_helper
def adopt(m: Machine, wire: int, qpu: int, kept: Wires) -> bool:
    """Give a released wire a home."""
    if homes_at(m, qpu) >= m.qpus[qpu, HOME_LIMIT] or not free_a_qubit(m, qpu, kept):
        return False
    before = wire_outlook(m, wire, LIFE_END)
    add_holder(m, wire, qpu)
    m.cells[OUTLOOK] += wire_outlook(m, wire, LIFE_END) - before
    record(m, Event.ADOPT.value, wire, qpu, NONE)
    wake(m, wire)
    return True
