"""One point of the search: which tasks are done, and which QPUs hold each wire.

A state is a flat array of integers, so that it is cheap to copy, and every write past its header
can be logged, so that a move is cheap to try and undo. A wire's first holder is its *home*: the one
that stays when its segment ends.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.best.tasks import TaskGraph
from qloom_compiler.fabric import Fabric
from qloom_model.circuit import NONE
from qloom_model.kernels import lean_helper

# Costs are integers, so that undoing is exact and every machine ranks states alike.
HOP = 16  # The cheapest link.
FULL_WEIGHT = 1024
FULL_FARE = 128
FULL_TRUST = 8
PAIR = HOP * FULL_WEIGHT * FULL_FARE * FULL_TRUST  # One pair, in the units of a score.

# The header of a state. LOW is the first task not done; HIGH the last one done.
COST, PAIRS, OUTLOOK, GATES_DONE, CROWDING, SIGNATURE, LINEAGE, LOW, HIGH, SHARED = range(10)
HEADER = 10

# Columns of Machine.qpus.
DATA, SLOTS, HOME_LIMIT = range(3)

# Columns of Machine.memo: choices that hold for every move from one state. VICTIM is used only in the
# move whose number is in VICTIM_FOR, so that a move does the same whichever were tried before it.
VICTIM, VICTIM_FOR = range(2)
UNKNOWN = -2
RANKED_EXILES = 4  # Enough for a task on three wires: some stay, and one leaves for each of the others.

# Machine.registers: sizes and offsets, then settings, then counters.
(
    WIRES,
    STRIDE,
    AT_QPUS,
    AT_HOLDERS,
    AT_SHARED,
    AT_DONE,
    MAY_MOVE,
    TRUST,
    GATE_WORTH,
    CROWDING_PRICE,
    BREADTH,
    MOST_ALIKE,
    WINDOW_START,
    WINDOW_END,
    LOGGED,
    STACKED,
    RECORDED,
    VISITS,
    MOVES,
    WORK,
) = range(20)
OFF = -1  # LOGGED or RECORDED when nothing is.

TRIAL_LOG = 1 << 18
# A plan's events, and one more that only marks when a holder stopped being the home.
HOME_LEFT = 100


class Machine(NamedTuple):
    """A state, with the problem and the scratch space that moves need."""

    cells: NDArray[np.int64]
    registers: NDArray[np.int64]
    tasks: NDArray[np.int32]
    entries: NDArray[np.int32]
    qpus: NDArray[np.int32]  # [k, 3]
    routes: NDArray[np.int32]  # [k, k, 2] distance, next hop
    goal: NDArray[np.int32]  # [n] the QPU on which each wire must end, or NONE
    weights: NDArray[np.int32]  # [T + 1] of the tasks in the window; the last is the goal's
    fares: NDArray[np.uint8]  # [T, 3]
    memo: NDArray[np.int64]  # [k, 2]
    exiles: NDArray[np.int64]  # [k, k, RANKED_EXILES + 1, 3] by QPU and refuge
    log: NDArray[np.int64]
    stack: NDArray[np.int32]  # lanes to look at
    events: NDArray[np.int32]


def new_machine(
    graph: TaskGraph,
    fabric: Fabric,
    homes: NDArray[np.int32],
    goal: NDArray[np.int32],
    fares: NDArray[np.float64],
) -> Machine:
    """The state before any task, with wires at `homes`."""
    wires, count, lanes = len(homes), len(fabric.data), len(graph.lane_start)
    stride = count + 2  # How many holders, the wire's place in the list of shared wires, the holders.
    at_qpus = HEADER + lanes
    at_holders = at_qpus + 2 * count
    at_shared = at_holders + wires * stride
    at_done = at_shared + wires
    cells = np.zeros(at_done + len(graph.tasks) // 64 + 1, np.int64)
    cells[HEADER:at_qpus] = graph.lane_start
    cells[at_qpus:at_holders] = np.repeat(np.bincount(homes, minlength=count), 2)
    cells[at_holders:at_shared:stride] = 1
    cells[at_holders + 2 : at_shared : stride] = homes
    registers = np.zeros(WORK + 1, np.int64)
    registers[: AT_DONE + 1] = wires, stride, at_qpus, at_holders, at_shared, at_done
    registers[LOGGED] = registers[RECORDED] = OFF
    return Machine(
        cells=cells,
        registers=registers,
        tasks=graph.tasks,
        entries=graph.entries,
        qpus=np.stack([fabric.data, fabric.slots, fabric.home_limit], axis=1),
        routes=np.stack([np.rint(fabric.distance * HOP), fabric.next_hop], axis=2).astype(np.int32),
        goal=goal,
        weights=np.zeros(len(graph.tasks) + 1, np.int32),
        fares=np.ceil(fares * FULL_FARE).astype(np.uint8),
        memo=np.full((count, 2), UNKNOWN, np.int64),
        exiles=np.zeros((count, count, RANKED_EXILES + 1, 3), np.int64),
        log=np.empty(2 * (TRIAL_LOG + 64 * count + 1024), np.int64),
        stack=np.empty(len(graph.entries) + lanes + 4 * count + 64, np.int32),
        events=np.empty((0, 4), np.int32),
    )


@lean_helper
def write(m: Machine, index: int, value: int) -> None:
    logged = m.registers[LOGGED]
    if logged != OFF:
        m.log[logged], m.log[logged + 1] = index, m.cells[index]
        m.registers[LOGGED] = logged + 2
    m.cells[index] = value


@lean_helper
def begin_trial(m: Machine) -> None:
    for index in range(HEADER):
        m.log[index] = m.cells[index]
    m.registers[LOGGED] = HEADER


@lean_helper
def undo_trial(m: Machine) -> None:
    for logged in range(m.registers[LOGGED] - 2, HEADER - 1, -2):
        m.cells[m.log[logged]] = m.log[logged + 1]
    for index in range(HEADER):
        m.cells[index] = m.log[index]
    m.registers[WORK] += m.registers[LOGGED] // 2
    m.registers[LOGGED], m.registers[STACKED] = OFF, 0


@lean_helper
def forget_choices(m: Machine) -> None:
    m.registers[VISITS] += 1
    for qpu in range(len(m.memo)):
        m.memo[qpu, VICTIM] = UNKNOWN


@lean_helper
def record(m: Machine, event: int, subject: int, qpu: int, source: int) -> None:
    row = m.registers[RECORDED]
    if row != OFF:
        # Past the end, only count: the caller then tries again with enough room.
        if row < len(m.events):
            m.events[row, 0], m.events[row, 1], m.events[row, 2], m.events[row, 3] = (
                event,
                subject,
                qpu,
                source,
            )
        m.registers[RECORDED] = row + 1


@lean_helper
def sign(m: Machine, cell: int, fact: int) -> None:
    """Toggle a fact in a hash: LINEAGE covers the homes, and SIGNATURE everything else."""
    mixed = (fact + 1) * 0x2545F4914F6CDD1D
    mixed = (mixed ^ (mixed >> 29)) * 0x5851F42D4C957F2D
    m.cells[cell] ^= mixed ^ (mixed >> 32)


@lean_helper
def is_done(m: Machine, task: int) -> bool:
    return (m.cells[m.registers[AT_DONE] + (task >> 6)] >> (task & 63)) & 1 == 1


@lean_helper
def cursor(m: Machine, lane: int) -> int:
    """The entry of the lane's first task that is not done."""
    return m.cells[HEADER + lane]


@lean_helper
def _record_of(m: Machine, wire: int) -> int:
    return m.registers[AT_HOLDERS] + wire * m.registers[STRIDE]


@lean_helper
def holder_count(m: Machine, wire: int) -> int:
    return m.cells[_record_of(m, wire)]


@lean_helper
def holder(m: Machine, wire: int, index: int) -> int:
    return m.cells[_record_of(m, wire) + 2 + index]


@lean_helper
def home(m: Machine, wire: int) -> int:
    """NONE for a wire that was released."""
    return m.cells[_record_of(m, wire) + 2]


@lean_helper
def holder_index(m: Machine, wire: int, qpu: int) -> int:
    for index in range(holder_count(m, wire)):
        if holder(m, wire, index) == qpu:
            return index
    return NONE


@lean_helper
def shared_wire(m: Machine, index: int) -> int:
    return m.cells[m.registers[AT_SHARED] + index]


@lean_helper
def homes_at(m: Machine, qpu: int) -> int:
    return m.cells[m.registers[AT_QPUS] + 2 * qpu]


@lean_helper
def is_full(m: Machine, qpu: int) -> bool:
    return m.cells[m.registers[AT_QPUS] + 2 * qpu + 1] >= m.qpus[qpu, SLOTS]


@lean_helper
def _count_home(m: Machine, wire: int, qpu: int, change: int) -> None:
    before, data = homes_at(m, qpu), m.qpus[qpu, DATA]
    write(m, m.registers[AT_QPUS] + 2 * qpu, before + change)
    m.cells[CROWDING] += max(before + change - data, 0) - max(before - data, 0)
    sign(m, LINEAGE, _record_of(m, wire) + qpu)


@lean_helper
def _count_holder(m: Machine, wire: int, qpu: int, change: int) -> None:
    at, load = _record_of(m, wire), m.registers[AT_QPUS] + 2 * qpu + 1
    write(m, load, m.cells[load] + change)
    count = m.cells[at] + change
    write(m, at, count)
    sign(m, SIGNATURE, -2 - at - qpu)
    if count == (1 if change > 0 else 0):
        _count_home(m, wire, qpu, change)
    elif count == 2 and change > 0:
        write(m, m.registers[AT_SHARED] + m.cells[SHARED], wire)
        write(m, at + 1, m.cells[SHARED])
        m.cells[SHARED] += 1
    elif count == 1:
        m.cells[SHARED] -= 1
        last = shared_wire(m, m.cells[SHARED])
        write(m, m.registers[AT_SHARED] + m.cells[at + 1], last)
        write(m, _record_of(m, last) + 1, m.cells[at + 1])


@lean_helper
def add_holder(m: Machine, wire: int, qpu: int) -> None:
    write(m, _record_of(m, wire) + 2 + holder_count(m, wire), qpu)
    _count_holder(m, wire, qpu, 1)


@lean_helper
def remove_holder(m: Machine, wire: int, index: int) -> None:
    """Remove a copy, or the home if it is the only holder."""
    at, last, qpu = _record_of(m, wire) + 2, holder_count(m, wire) - 1, holder(m, wire, index)
    write(m, at + index, m.cells[at + last] if last else NONE)
    _count_holder(m, wire, qpu, -1)


@lean_helper
def make_home(m: Machine, wire: int, index: int) -> None:
    at, old, new = _record_of(m, wire) + 2, home(m, wire), holder(m, wire, index)
    write(m, at, new)
    write(m, at + index, old)
    _count_home(m, wire, old, -1)
    _count_home(m, wire, new, 1)
    record(m, HOME_LEFT, wire, old, old)


@lean_helper
def pretend_holder(m: Machine, wire: int, index: int, qpu: int) -> None:
    """Overwrite one holder and nothing else, to ask the outlook a question. Put it back afterwards."""
    m.cells[_record_of(m, wire) + 2 + index] = qpu
