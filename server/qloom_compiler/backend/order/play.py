"""One pass of the list scheduler: plays the graph forward in time, with every pair taking its mean time."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.order.claims import grant_claims
from qloom_compiler.backend.order.graph import Graph
from qloom_compiler.backend.order.safety import assure, is_claim, list_claim
from qloom_compiler.backend.order.state import (
    COMM_FREE,
    DATA_FREE,
    SIGNALS,
    STORED,
    State,
    dislodge,
    lodge,
    meet_need,
    pop,
    push,
    signal,
    take_turn,
)
from qloom_compiler.ir.plan import Event
from qloom_model.circuit import NONE
from qloom_model.gates import MAX_WIDTH
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference


@lean_helper
def _count_holder(state: State, node: int) -> bool:
    """Add or remove the node's holder. False, and nothing done, if a QPU would have too many residents."""
    holder, counts = state.graph.holders[state.graph.holder[node]], state.counts[0]
    wire, change = state.wires[holder.wire], 1 if is_claim(state, node) else -1
    if wire.holders + change == 1:
        home = state.qpus[wire.qpu_sum + change * holder.qpu]
        if home.residents > home.data_qubits:
            return False
        home.residents += 1
    if wire.holders == 1:
        state.qpus[wire.qpu_sum].residents -= 1
        for at in range(counts.postponed):
            push(state, state.postponed[at], counts.now, state.priority[state.postponed[at]])
        counts.postponed = 0
    wire.holders += change
    wire.qpu_sum += change * holder.qpu
    return True


@lean_helper
def _run_protocol(state: State, node: int) -> float:
    """Make or drop the node's holder. Returns when its followers may go on."""
    graph, now = state.graph, state.counts[0].now
    kind, holder, pin = graph.kind[node], graph.holder[node], graph.pins[node, 0]
    number, stay, end = graph.holders[holder].qpu, state.stays[holder], now + graph.seconds[node]
    if is_claim(state, node):
        stay.free = end
        if stay.in_comm:
            lodge(state, holder)
            state.counts[0].changed = 1
        if kind == Event.ADOPT:
            return end
        near = state.qpus[graph.holders[pin].qpu]
        state.stays[pin].free = now + near.two_qubit
        signal(state, COMM_FREE, graph.holders[pin].qpu, now + near.two_qubit + near.measure + near.clear)
        return now + near.two_qubit
    cleared = end if kind == Event.RELEASE else end + state.qpus[number].clear
    signal(state, COMM_FREE if stay.in_comm else DATA_FREE, number, cleared)
    if stay.in_comm:
        dislodge(state, holder)
    return end


@lean_helper
def _try_node(state: State, node: int) -> None:
    graph, counts, entry = state.graph, state.counts[0], state.nodes[node]
    start = counts.now
    for pin in range(MAX_WIDTH):
        if graph.pins[node, pin] != NONE:
            start = max(start, state.stays[graph.pins[node, pin]].free)
    if start > counts.now:
        push(state, node, start, state.priority[node])
        return
    if graph.holder[node] != NONE and not _count_holder(state, node):
        state.postponed[counts.postponed] = node
        counts.postponed += 1
        return
    end = start + graph.seconds[node]
    for pin in range(MAX_WIDTH):
        if graph.pins[node, pin] != NONE:
            state.stays[graph.pins[node, pin]].free = end
    if graph.holder[node] != NONE:
        end = _run_protocol(state, node)
    entry.turn, entry.ready = take_turn(state), start
    counts.runs += 1
    counts.makespan = max(counts.makespan, end)
    for edge in range(graph.follower_start[node], graph.follower_start[node + 1]):
        meet_need(state, graph.followers[edge], end + graph.lags[edge])


@lean_helper
def _receive(state: State, kind: int, subject: int) -> None:
    if kind == STORED:
        state.stays[subject].stored = take_turn(state)
        state.qpus[state.graph.holders[subject].qpu].free_comm += 1
    elif kind == COMM_FREE:
        state.qpus[subject].free_comm += 1
    elif kind == DATA_FREE:
        state.qpus[subject].free_data += 1
    state.counts[0].changed = 1


@lean_helper
def _begin(state: State) -> None:
    graph = state.graph
    for node in range(len(state.nodes)):
        entry = state.nodes[node]
        entry.doubts, entry.waits = graph.needs[node], graph.needs[node] + is_claim(state, node)
        entry.rank = entry.granted = entry.turn = entry.refused = NONE
        entry.ready = entry.hoped = entry.begun = 0.0
    for node in range(len(state.nodes)):
        if graph.needs[node] == 0 and is_claim(state, node):
            list_claim(state, node)
        elif graph.needs[node] == 0:
            assure(state, node, False)
            push(state, node, 0.0, state.priority[node])


@kernel
def play(state: State) -> bool:
    """False if it got stuck, which only the limit on a QPU's residents can cause."""
    return _play(by_reference(state))


@lean_helper
def _play(state: State) -> bool:
    counts = state.counts[0]
    _begin(state)
    counts.changed = 1
    while counts.runs < len(state.nodes) or counts.agenda:
        if counts.agenda and (state.agenda[0].time <= counts.now or not counts.changed):
            item = pop(state)
            if item >= 0:
                _try_node(state, item)
            else:
                _receive(state, ~item % SIGNALS, ~item // SIGNALS)
            continue
        is_stuck, counts.changed = not counts.changed, 0
        grant_claims(state, is_stuck)
        if is_stuck and not counts.agenda and not counts.changed:
            return False
    for number in range(len(state.qpus)):  # The emitter moves what is left into data qubits.
        for at in range(state.qpus[number].lodgers):
            counts.stores += 1
            end = state.stays[state.lodgers[number, at]].free + state.qpus[number].store
            counts.makespan = max(counts.makespan, end)
    return True


@kernel
def find_tails(
    graph: Graph, seconds: NDArray, backlog: NDArray[np.float64], tails: NDArray[np.float64]
) -> None:
    """The longest path from each node's start to the end, if each holder runs its nodes in the plan's order.

    `backlog` has a zero for each holder. If it is empty, the nodes of a holder may all run at once.
    """
    order, pins = graph.order, graph.pins
    for at in range(len(order) - 1, -1, -1):
        node, tail = order[at], 0.0
        for edge in range(graph.follower_start[node], graph.follower_start[node + 1]):
            tail = max(tail, graph.lags[edge] + tails[graph.followers[edge]])
        for pin in range(MAX_WIDTH if len(backlog) else 0):
            if pins[node, pin] != NONE:
                tail = max(tail, backlog[pins[node, pin]])
        tails[node] = tail + seconds[node]
        for pin in range(MAX_WIDTH if len(backlog) else 0):
            if pins[node, pin] != NONE:
                backlog[pins[node, pin]] = tails[node]
