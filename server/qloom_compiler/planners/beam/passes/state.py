"""One point of the search: which tasks are done, and which QPUs hold each wire.

A state is a flat array of integers, so that it is cheap to copy, and every write past its header
can be logged, so that an action is cheap to try and undo. A wire's first holder is its *home*: the one
that stays when its segment ends.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.ir.records import Record, record_type
from qloom_compiler.planners.beam.passes.shares import expected_shares
from qloom_compiler.planners.beam.tasks import RELEASES, TaskGraph
from qloom_model.circuit import NONE
from qloom_model.jit.hints import unsigned
from qloom_model.jit.kernels import lean_helper

# Costs are integers, so that undoing is exact and every machine ranks states alike.
HOP = 16  # The cheapest link.
FULL_WEIGHT = 1024
FULL_SHARE = 128
FULL_CREDIT = 8
PAIR = HOP * FULL_WEIGHT * FULL_SHARE * FULL_CREDIT  # One pair, in the units of a score.

# The header of a state. COST is in hops, and LOOKAHEAD in units of a score. CROWDING counts the homes beyond
# the data qubits, and SHARED the wires with copies. LOW is the first task not done; HIGH the last one done.
# DELAY is the price of the time and the moves so far, in units of a score.
COST, PAIRS, LOOKAHEAD, GATES_DONE, CROWDING, SIGNATURE, LINEAGE, LOW, HIGH, SHARED, DELAY = range(11)
HEADER = 11

# A wire's cells: how many holders it has, its place among the shared wires, a mask with bit q % MASK_BITS
# set for each holder q, and the holders.
COUNT, PLACE, MASK, HOLDERS = range(4)
MASK_BITS = 32

# Columns of State.qpus.
DATA, SLOTS, HOME_LIMIT = range(3)

# Columns of State.memo: evictions that hold for every action from one state. VICTIM is used only in the
# action whose number is in VICTIM_FOR, so that an action does the same whichever were tried before it.
VICTIM, VICTIM_FOR = range(2)
UNKNOWN = -2
RANKED_DISPLACED = 4  # Enough for a task on three wires: some stay, and one leaves for each of the others.

# `work` is in units of about ten nanoseconds. `visits` and `actions` only rise, and date the memos.
# `logged`, `stacked` and `recorded` are the lengths in use of State.log, .stack and .events.
COUNTERS = record_type(
    "window_start", "window_end", "logged", "stacked", "recorded", "visits", "actions", "work"
)
OFF = -1  # `logged` or `recorded` when nothing is.

UNDO_LOG = 1 << 18  # Writes after which an action is judged as it stands: memory against a true score.
# A plan's events, and one more that only marks when a holder stopped being the home.
HOME_LEFT = 100


class Timing(NamedTuple):
    """What `clock` needs. Times are in ticks of any length, and prices in units of a score."""

    lanes: int = 0  # Communication qubits of a QPU.
    pair: int = 0  # On the cheapest link.
    step: int = 0  # A gate and a measurement.
    message: int = 0  # Over that link.
    one_wire: int = 0  # A task.
    two_wires: int = 0
    three_wires: int = 0
    holding_price: int = 0  # For each tick of a communication qubit.
    finish_price: int = 0  # For each tick until the last pair so far is used.
    move_price: int = 0  # For each change of home.


class Scoring(NamedTuple):
    """A `Tuning`, which explains each field, scaled to one circuit. The defaults suit none in particular."""

    may_move: bool = True
    horizon: float = 100.0  # Tasks.
    lookahead_weight: float = 0.5
    gate_worth: int = 0  # Units of a score.
    lifetime: float = 100.0  # Tasks.
    sharing: float = 0.5
    repeats: float = 0.3
    copy_credit: int = 6
    crowding: int = 0  # Units of a score.
    breadth: int = 32
    equal_homes: int = 1
    timing: Timing = Timing()


class Layout(NamedTuple):
    """Where the parts of a state start in its cells. The lanes' cursors come right after the header."""

    wires: int
    stride: int  # Cells for each wire.
    at_qpus: int
    at_holders: int
    at_shared: int
    at_clocks: int
    at_done: int


class State(NamedTuple):
    """A state, with the problem and the scratch space that actions need."""

    cells: NDArray[np.int64]
    layout: Layout
    scoring: Scoring
    is_uniform: bool  # Every two QPUs are one cheapest link apart, and each has a bit of its own in a mask.
    releases: bool  # Some task releases a wire.
    counters: Record
    tasks: NDArray[np.int32]
    entries: NDArray[np.int32]
    qpus: NDArray[np.int32]  # [k, 3]
    routes: NDArray[np.int64]  # [k, k, 2] distance, next hop
    goal: NDArray[np.int32]  # [n] the QPU on which each wire must end, or NONE
    weights: NDArray[np.int64]  # [T + 1] of the tasks in the window; the last is the goal's
    shares: NDArray[np.uint8]  # [T, 3]
    memo: NDArray[np.int64]  # [k, 2]
    displaced: NDArray[np.int64]  # [k, k, RANKED_DISPLACED + 1, 3] by QPU and destination
    log: NDArray[np.int64]
    stack: NDArray[np.int32]  # lanes to look at
    events: NDArray[np.int32]


def new_state(
    graph: TaskGraph, routes: Routes, homes: NDArray[np.int32], goal: NDArray[np.int32], scoring: Scoring
) -> State:
    """The state before any task, with wires at `homes`."""
    wires, count, lanes = len(homes), len(routes.data), len(graph.lane_start)
    stride = HOLDERS + count
    at_qpus = HEADER + lanes
    at_holders = at_qpus + 2 * count
    at_shared = at_holders + wires * stride
    at_clocks = at_shared + wires
    at_done = at_clocks + ((wires + count + scoring.timing.lanes) * count + 1 if scoring.timing.lanes else 0)
    cells = np.zeros(at_done + len(graph.tasks) // 64 + 1, np.int64)
    cells[HEADER:at_qpus] = graph.lane_start
    cells[at_qpus:at_holders] = np.repeat(np.bincount(homes, minlength=count), 2)
    records = cells[at_holders:at_shared].reshape(wires, stride)
    records[:, COUNT], records[:, HOLDERS] = 1, homes
    records[:, MASK] = np.int64(1) << (homes % MASK_BITS)
    hops = np.rint(routes.distance * HOP)
    counters = np.zeros(1, COUNTERS)[0]
    counters.logged = counters.recorded = OFF
    shares = expected_shares(graph, scoring.lifetime, scoring.sharing, scoring.repeats)
    return State(
        cells=cells,
        layout=Layout(wires, stride, at_qpus, at_holders, at_shared, at_clocks, at_done),
        scoring=scoring,
        is_uniform=count <= MASK_BITS and bool((hops == HOP * (1 - np.eye(count))).all()),
        releases=bool(graph.tasks[:, RELEASES].any()),
        counters=counters,
        tasks=graph.tasks,
        entries=graph.entries,
        qpus=np.stack([routes.data, routes.slots, routes.home_limit], axis=1),
        routes=np.stack([hops, routes.next_hop], axis=2).astype(np.int64),
        goal=goal,
        weights=np.zeros(len(graph.tasks) + 1, np.int64),
        shares=np.ceil(shares * FULL_SHARE).astype(np.uint8),
        memo=np.full((count, 2), UNKNOWN, np.int64),
        displaced=np.zeros((count, count, RANKED_DISPLACED + 1, 3), np.int64),
        log=np.empty(2 * (UNDO_LOG + 64 * count + 1024), np.int64),
        stack=np.empty(len(graph.entries) + lanes + 4 * count + 64, np.int32),
        events=np.empty((0, 4), np.int32),
    )


@lean_helper
def _cell(state: State, index: int) -> int:
    return state.cells[unsigned(index)]


@lean_helper
def write(state: State, index: int, value: int) -> None:
    logged = state.counters.logged
    if logged != OFF:
        state.log[unsigned(logged)], state.log[unsigned(logged + 1)] = index, _cell(state, index)
        state.counters.logged = logged + 2
    state.cells[unsigned(index)] = value


@lean_helper
def begin_undo_log(state: State) -> None:
    for index in range(HEADER):
        state.log[index] = state.cells[index]
    state.counters.logged = HEADER


@lean_helper
def undo(state: State) -> None:
    for logged in range(state.counters.logged - 2, HEADER - 1, -2):
        state.cells[unsigned(state.log[unsigned(logged)])] = state.log[unsigned(logged + 1)]
    for index in range(HEADER):
        state.cells[index] = state.log[index]
    state.counters.work += state.counters.logged // 2
    state.counters.logged, state.counters.stacked = OFF, 0


@lean_helper
def forget_memo(state: State) -> None:
    state.counters.visits += 1
    for qpu in range(len(state.memo)):
        state.memo[qpu, VICTIM] = UNKNOWN


@lean_helper
def record(state: State, event: int, subject: int, qpu: int, source: int) -> None:
    row = state.counters.recorded
    if row != OFF:
        # Past the end, only count: the caller then tries again with enough room.
        if row < len(state.events):
            state.events[row, 0], state.events[row, 1] = event, subject
            state.events[row, 2], state.events[row, 3] = qpu, source
        state.counters.recorded = row + 1


@lean_helper
def sign(state: State, cell: int, fact: int) -> None:
    """Toggle a fact in a hash: LINEAGE covers the homes, and SIGNATURE everything else."""
    mixed = np.multiply(np.int64(fact + 1), 0x2545F4914F6CDD1D)  # In plain Python, `*` would warn.
    mixed = np.multiply(mixed ^ (mixed >> 29), 0x5851F42D4C957F2D)
    state.cells[cell] ^= mixed ^ (mixed >> 32)


@lean_helper
def is_done(state: State, task: int) -> bool:
    return (_cell(state, state.layout.at_done + (task >> 6)) >> (task & 63)) & 1 == 1


@lean_helper
def cursor(state: State, lane: int) -> int:
    """The entry of the lane's first task that is not done."""
    return _cell(state, HEADER + lane)


@lean_helper
def entry_at(state: State, entry: int, column: int) -> int:
    return state.entries[unsigned(entry), unsigned(column)]


@lean_helper
def task_at(state: State, task: int, column: int) -> int:
    return state.tasks[unsigned(task), unsigned(column)]


@lean_helper
def _record_of(state: State, wire: int) -> int:
    return state.layout.at_holders + wire * state.layout.stride


@lean_helper
def holder_count(state: State, wire: int) -> int:
    return _cell(state, _record_of(state, wire) + COUNT)


@lean_helper
def holder_mask(state: State, wire: int) -> int:
    return _cell(state, _record_of(state, wire) + MASK)


@lean_helper
def _fresh_mask(state: State, wire: int) -> int:
    mask = 0
    for index in range(holder_count(state, wire)):
        mask |= 1 << (int(holder(state, wire, index)) & (MASK_BITS - 1))
    return mask


@lean_helper
def holder(state: State, wire: int, index: int) -> int:
    return _cell(state, _record_of(state, wire) + HOLDERS + index)


@lean_helper
def home(state: State, wire: int) -> int:
    """NONE for a wire that was released."""
    return _cell(state, _record_of(state, wire) + HOLDERS)


@lean_helper
def holder_index(state: State, wire: int, qpu: int) -> int:
    for index in range(holder_count(state, wire)):
        if holder(state, wire, index) == qpu:
            return index
    return NONE


@lean_helper
def shared_wire(state: State, index: int) -> int:
    return state.cells[state.layout.at_shared + index]


@lean_helper
def homes_at(state: State, qpu: int) -> int:
    return state.cells[state.layout.at_qpus + 2 * qpu]


@lean_helper
def load_at(state: State, qpu: int) -> int:
    """How many wires the QPU holds."""
    return state.cells[state.layout.at_qpus + 2 * qpu + 1]


@lean_helper
def is_full(state: State, qpu: int) -> bool:
    return load_at(state, qpu) >= state.qpus[qpu, SLOTS]


@lean_helper
def _count_home(state: State, wire: int, qpu: int, change: int) -> None:
    before, data = homes_at(state, qpu), state.qpus[qpu, DATA]
    write(state, state.layout.at_qpus + 2 * qpu, before + change)
    state.cells[CROWDING] += max(before + change - data, 0) - max(before - data, 0)
    sign(state, LINEAGE, _record_of(state, wire) + qpu)


@lean_helper
def _count_holder(state: State, wire: int, qpu: int, change: int) -> None:
    at, load = _record_of(state, wire), state.layout.at_qpus + 2 * qpu + 1
    write(state, load, state.cells[load] + change)
    count = holder_count(state, wire) + change
    write(state, at + COUNT, count)
    write(state, at + MASK, _fresh_mask(state, wire))
    sign(state, SIGNATURE, -2 - at - qpu)
    if count == (1 if change > 0 else 0):
        _count_home(state, wire, qpu, change)
    elif count == 2 and change > 0:
        write(state, state.layout.at_shared + state.cells[SHARED], wire)
        write(state, at + PLACE, state.cells[SHARED])
        state.cells[SHARED] += 1
    elif count == 1:
        state.cells[SHARED] -= 1
        last = shared_wire(state, state.cells[SHARED])
        write(state, state.layout.at_shared + state.cells[at + PLACE], last)
        write(state, _record_of(state, last) + PLACE, state.cells[at + PLACE])


@lean_helper
def add_holder(state: State, wire: int, qpu: int) -> None:
    write(state, _record_of(state, wire) + HOLDERS + holder_count(state, wire), qpu)
    _count_holder(state, wire, qpu, 1)


@lean_helper
def remove_holder(state: State, wire: int, index: int) -> None:
    """Remove a copy, or the home if it is the only holder."""
    at, last = _record_of(state, wire) + HOLDERS, holder_count(state, wire) - 1
    qpu = holder(state, wire, index)
    write(state, at + index, state.cells[at + last] if last else NONE)
    _count_holder(state, wire, qpu, -1)


@lean_helper
def make_home(state: State, wire: int, index: int) -> None:
    at, old, new = _record_of(state, wire) + HOLDERS, home(state, wire), holder(state, wire, index)
    write(state, at, new)
    write(state, at + index, old)
    _count_home(state, wire, old, -1)
    _count_home(state, wire, new, 1)
    state.cells[DELAY] += state.scoring.timing.move_price
    record(state, HOME_LEFT, wire, old, old)


@lean_helper
def pretend_holder(state: State, wire: int, index: int, qpu: int) -> None:
    """Overwrite one holder and nothing else, to see the look-ahead cost with it. Put it back afterwards."""
    state.cells[_record_of(state, wire) + HOLDERS + index] = qpu
    state.cells[_record_of(state, wire) + MASK] = _fresh_mask(state, wire)
