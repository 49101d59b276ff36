"""The list scheduler's picture of the network, and its agenda.

An ENTANGLE or ADOPT is a *claim*: it needs a free qubit. It is *granted* when that qubit is set aside and
its pair begun, which may be long before it runs. A node is *assured* once every claim that it depends on
is granted, since nothing can then keep it from running.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.order.graph import Graph
from qloom_compiler.ir.records import Record, Records, record_type
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import lean_helper


def _times(*names: str) -> dict[str, type]:
    return dict.fromkeys(names, np.float64)


# `waits` counts what has still to run before it, and `doubts` what is not yet assured. `ready` is when it
# can run, as far as is known, and `hoped` when it could if no qubit were busy. `rank`, `granted` and `turn`
# give the orders of being assured, granted and run. `refused` is the count of grants when it last was unsafe.
NODE = record_type(
    "waits", "doubts", "rank", "granted", "turn", "refused", **_times("ready", "hoped", "begun")
)
# When a holder's qubit is `free`, and the turn in which it was `stored` in a data qubit.
STAY = record_type("in_comm", "stored", **_times("free"))
WIRE = record_type("holders", "qpu_sum")
# `load` counts the holders that it will have once all that is assured has run, and `stayers` those of them
# that stay. `residents` counts the sole holders now. `cursor` is its first ledger entry that is not assured.
# `lodgers` are holders in communication qubits. `reserved` counts those that wait for an urgent claim.
QPU = record_type(
    *("data_qubits", "slots", "free_data", "free_comm", "load", "stayers", "residents"),
    *("cursor", "lodgers", "reserved"),
    **_times("two_qubit", "measure", "clear", "store"),
)
ENTRY = record_type("what", **_times("time", "priority"))
# The first three are the lengths in use of `State.agenda`, `.claims` and `.postponed`.
COUNTS = record_type(
    *("agenda", "claims", "postponed", "turns", "ranks", "grants", "runs", "stores", "changed"),
    **_times("now", "makespan", "alarm"),
)

# An item of the agenda is a node to run, or one of these signals about a QPU or holder.
COMM_FREE, DATA_FREE, STORED, ALARM = range(4)
SIGNALS = 4


class Policy(NamedTuple):
    """The scheduler's choices, in seconds."""

    lead: float  # How long a pair may be expected to wait for its wire: early pairs against idle qubits.
    margin: float  # A claim that must wait keeps free qubits from those that are this much less urgent.
    patience: float  # A copy that may last longer is swapped out of the way: a SWAP against a wait.
    stores_homes: bool  # Whether a wire that moved in is swapped out of the way before the QPU is full.


class State(NamedTuple):
    graph: Graph
    policy: Policy
    priority: NDArray[np.float64]  # [N] higher goes first
    pair_seconds: NDArray[np.float64]  # [K, K]
    ledger: NDArray[np.int64]  # For each QPU the nodes that take or free a qubit, in an order that works.
    nodes: Records
    stays: Records  # by holder
    wires: Records
    qpus: Records
    link_free: NDArray[np.float64]  # [K, K]
    lodgers: NDArray[np.int64]  # [K, most]
    agenda: Records  # A heap.
    claims: NDArray[np.int64]  # Those that depend on no other that is still to be granted, most urgent first.
    waiting: NDArray[np.int64]  # Those of them that lack only qubits or their link.
    queue: NDArray[np.int64]
    postponed: NDArray[np.int64]  # Nodes that would give a QPU too many residents.
    counts: Records  # [1]


@lean_helper
def _precedes(time: float, priority: float, entry: Record) -> bool:
    return bool(time < entry.time or (time == entry.time and priority > entry.priority))


@lean_helper
def _set(entry: Record, item: int, time: float, priority: float) -> None:
    entry.what, entry.time, entry.priority = item, time, priority


@lean_helper
def push(state: State, item: int, time: float, priority: float) -> None:
    agenda, at = state.agenda, state.counts[0].agenda
    state.counts[0].agenda += 1
    while at and _precedes(time, priority, agenda[(at - 1) // 2]):
        parent = agenda[(at - 1) // 2]
        _set(agenda[at], parent.what, parent.time, parent.priority)
        at = (at - 1) // 2
    _set(agenda[at], item, time, priority)


@lean_helper
def pop(state: State) -> int:
    """Take the earliest item, and move the clock to it."""
    agenda, counts = state.agenda, state.counts[0]
    first, counts.now = agenda[0].what, agenda[0].time
    counts.agenda -= 1
    last, at = agenda[counts.agenda], 0
    while 2 * at + 1 < counts.agenda:
        child = 2 * at + 1
        if child + 1 < counts.agenda and _precedes(
            agenda[child + 1].time, agenda[child + 1].priority, agenda[child]
        ):
            child += 1
        if _precedes(last.time, last.priority, agenda[child]):
            break
        _set(agenda[at], agenda[child].what, agenda[child].time, agenda[child].priority)
        at = child
    _set(agenda[at], last.what, last.time, last.priority)
    return int(first)


@lean_helper
def signal(state: State, kind: int, subject: int, time: float) -> None:
    push(state, ~(SIGNALS * subject + kind), time, np.inf)


@lean_helper
def take_turn(state: State) -> int:
    state.counts[0].turns += 1
    return int(state.counts[0].turns)


@lean_helper
def meet_need(state: State, node: int, time: float) -> None:
    """One thing that the node waits for is over at `time`."""
    entry = state.nodes[node]
    entry.ready = max(entry.ready, time)
    entry.waits -= 1
    if entry.waits == 0:
        push(state, node, entry.ready, state.priority[node])


@lean_helper
def lodge(state: State, holder: int) -> None:
    qpu = state.graph.holders[holder].qpu
    state.lodgers[qpu, state.qpus[qpu].lodgers] = holder
    state.qpus[qpu].lodgers += 1


@lean_helper
def dislodge(state: State, holder: int) -> None:
    qpu = state.graph.holders[holder].qpu
    state.qpus[qpu].lodgers -= 1
    for at in range(state.qpus[qpu].lodgers):
        if state.lodgers[qpu, at] == holder:
            state.lodgers[qpu, at] = state.lodgers[qpu, state.qpus[qpu].lodgers]
    state.stays[holder].in_comm = 0


@lean_helper
def origin_of(state: State, claim: int) -> int:
    """The QPU that the copy comes from; NONE for an ADOPT."""
    source = state.graph.pins[claim, 0]
    return NONE if source == NONE else int(state.graph.holders[source].qpu)
