"""Keeps the scheduler out of deadlock, as in the banker's algorithm.

The plan's own order never runs out of qubits. A claim may overtake others on its QPU only if, once all
that it assures has run, they still fit in that order. So the first claim of that order is always safe.
"""

from qloom_compiler.backend.order.state import State
from qloom_compiler.ir.plan import Event
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import lean_helper

# How many nodes and ledger entries are looked at before a claim is refused: freedom against time.
FURTHEST_TRIAL, FURTHEST_OVERTAKING = 128, 128


@lean_helper
def is_claim(state: State, node: int) -> bool:
    return bool(state.graph.kind[node] == Event.ENTANGLE or state.graph.kind[node] == Event.ADOPT)


@lean_helper
def _book(state: State, node: int, sign: int) -> None:
    """Count a node as assured, or with `sign` -1 take that back."""
    counts = state.counts[0]
    state.nodes[node].rank = counts.ranks if sign > 0 else NONE
    counts.ranks += sign
    if state.graph.holder[node] != NONE:
        holder = state.graph.holders[state.graph.holder[node]]
        change = sign if is_claim(state, node) else -sign
        state.qpus[holder.qpu].load += change
        state.qpus[holder.qpu].stayers += change * holder.stays


@lean_helper
def list_claim(state: State, claim: int) -> None:
    at = state.counts[0].claims
    state.counts[0].claims += 1
    while at and state.priority[state.claims[at - 1]] < state.priority[claim]:
        state.claims[at] = state.claims[at - 1]
        at -= 1
    state.claims[at] = claim


@lean_helper
def assure(state: State, first: int, is_trial: bool) -> int:
    """Assure a node and all that then lacks nothing. Returns how many; they lead `state.queue`."""
    graph, done, queued = state.graph, 0, 1
    state.queue[0] = first
    while done < queued and not (is_trial and done == FURTHEST_TRIAL):
        node = state.queue[done]
        done += 1
        _book(state, node, 1)
        for edge in range(graph.follower_start[node], graph.follower_start[node + 1]):
            follower = graph.followers[edge]
            entry = state.nodes[follower]
            entry.doubts -= 1
            if not is_trial:
                done_by = state.nodes[node].hoped + graph.seconds[node] + graph.lags[edge]
                entry.hoped = max(entry.hoped, done_by)
            if entry.doubts == 0 and not is_claim(state, follower):
                state.queue[queued] = follower
                queued += 1
            elif entry.doubts == 0 and not is_trial:
                list_claim(state, follower)
    return done


@lean_helper
def _others_fit(state: State, claim: int, extra: int) -> bool:
    """Whether the entries that the claim overtakes have room, with `extra` of it not yet counted."""
    graph = state.graph
    made = graph.holders[graph.holder[claim]]
    qpu = state.qpus[made.qpu]
    load, stayers = qpu.load + extra, qpu.stayers + extra * made.stays
    for at in range(qpu.cursor, qpu.cursor + FURTHEST_OVERTAKING):
        node = state.ledger[at]
        if node == claim:
            return True
        if state.nodes[node].rank != NONE:
            continue
        holder, change = graph.holders[graph.holder[node]], 1 if is_claim(state, node) else -1
        if (change > 0 and load >= qpu.slots) or (made.stays and stayers > qpu.data_qubits + 1):
            return False
        if holder.qpu == made.qpu:  # Otherwise it only needs a qubit for its half of the pair.
            load, stayers = load + change, stayers + change * holder.stays
    return False


@lean_helper
def is_safe(state: State, claim: int) -> bool:
    graph, entry = state.graph, state.nodes[claim]
    if entry.refused == state.counts[0].grants:
        return False
    qpu = state.qpus[graph.holders[graph.holder[claim]].qpu]
    while state.nodes[state.ledger[qpu.cursor]].rank != NONE:
        qpu.cursor += 1
    if _others_fit(state, claim, 1):
        return True
    tried = assure(state, claim, True)
    fits = _others_fit(state, claim, 0)
    for at in range(tried):
        node = state.queue[at]
        _book(state, node, -1)
        for edge in range(graph.follower_start[node], graph.follower_start[node + 1]):
            state.nodes[graph.followers[edge]].doubts += 1
    if not fits:
        entry.refused = state.counts[0].grants
    return fits
