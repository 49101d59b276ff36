"""Decides which pairs to begin now, and which wires to swap out of communication qubits for them."""

import numpy as np

from qloom_compiler.backend.order.safety import assure, is_safe
from qloom_compiler.backend.order.state import (
    ALARM,
    STORED,
    State,
    dislodge,
    meet_need,
    origin_of,
    signal,
    take_turn,
)
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import lean_helper

MOST_CLAIMS = 64  # The most urgent ones are considered: busy links against the time to choose.


@lean_helper
def _grant(state: State, at: int) -> None:
    counts, claim = state.counts[0], state.claims[at]
    counts.claims -= 1
    for later in range(at, counts.claims):
        state.claims[later] = state.claims[later + 1]
    holder, entry, origin = state.graph.holder[claim], state.nodes[claim], origin_of(state, claim)
    target = state.graph.holders[holder].qpu
    made = counts.now
    if origin == NONE and state.qpus[target].free_data:
        state.qpus[target].free_data -= 1
    else:
        state.qpus[target].free_comm -= 1
        state.stays[holder].in_comm = 1
    if origin != NONE:
        state.qpus[origin].free_comm -= 1
        made += state.pair_seconds[origin, target]
        state.link_free[origin, target] = state.link_free[target, origin] = made
        signal(state, ALARM, 0, made)
    counts.grants += 1
    entry.granted, entry.begun, entry.hoped = take_turn(state), counts.now, max(entry.hoped, made)
    assure(state, claim, False)
    meet_need(state, claim, made)


@lean_helper
def _store_a_lodger(state: State, number: int, is_stuck: bool) -> bool:
    """Swap the holder that will last longest into a data qubit, if the policy finds that worth it."""
    qpu, counts, policy = state.qpus[number], state.counts[0], state.policy
    if not qpu.free_data:
        return False
    chosen, longest = NONE, 0.0
    for at in range(qpu.lodgers):
        holder = state.graph.holders[state.lodgers[number, at]]
        if holder.dropper != NONE and state.nodes[holder.dropper].rank != NONE:
            life = state.nodes[holder.dropper].hoped - counts.now
        else:  # It waits for other pairs, of which the next may be the last.
            life = qpu.store + (state.nodes[holder.maker].hoped - state.nodes[holder.maker].begun)
            life = np.inf if holder.stays and policy.stores_homes else life
        life *= 1 + holder.stays
        if (is_stuck or life > policy.patience) and (chosen == NONE or life > longest):
            chosen, longest = state.lodgers[number, at], life
    if chosen == NONE:
        return False
    dislodge(state, chosen)
    qpu.free_data -= 1
    counts.stores += 1
    state.stays[chosen].free = max(state.stays[chosen].free, counts.now) + qpu.store
    signal(state, STORED, chosen, state.stays[chosen].free)
    return True


@lean_helper
def _consider(state: State, claim: int, is_stuck: bool) -> tuple[bool, bool]:
    """Whether to grant the claim now, and if not, whether it lacks only qubits or its link."""
    counts, origin = state.counts[0], origin_of(state, claim)
    target = state.graph.holders[state.graph.holder[claim]].qpu
    far = state.qpus[target]
    due = state.nodes[claim].hoped - (0.0 if origin == NONE else state.pair_seconds[origin, target])
    due -= state.policy.lead
    if due > counts.now and not is_stuck:
        if not counts.now < counts.alarm <= due:
            counts.alarm = due
            signal(state, ALARM, 0, due)
        return False, False
    if origin == NONE:
        return far.free_data + far.free_comm > far.reserved and is_safe(state, claim), False
    if not is_safe(state, claim):
        return False, False
    fits = state.link_free[origin, target] <= counts.now
    for end in (origin, target):
        qpu = state.qpus[end]
        if qpu.free_comm <= qpu.reserved:
            fits = False
            _store_a_lodger(state, end, is_stuck and not counts.agenda)
    return fits, True


@lean_helper
def grant_claims(state: State, is_stuck: bool) -> None:
    """Grant what can be granted, most urgent first. When nothing else can happen, the policy yields."""
    counts, graph = state.counts[0], state.graph
    at, reserving, waiting = 0, 0, 0
    for number in range(len(state.qpus)):
        state.qpus[number].reserved = 0
    while at < counts.claims and (not counts.agenda if is_stuck else at < MOST_CLAIMS):
        claim = state.claims[at]
        while reserving < waiting:
            urgent = state.waiting[reserving]
            if state.priority[urgent] - state.policy.margin <= state.priority[claim]:
                break
            state.qpus[origin_of(state, urgent)].reserved += 1
            state.qpus[graph.holders[graph.holder[urgent]].qpu].reserved += 1
            reserving += 1
        fits, is_waiting = _consider(state, claim, is_stuck)
        if fits:
            _grant(state, at)
            counts.changed = 1  # It may have brought in more urgent claims.
            return
        if is_waiting and not is_stuck:
            state.waiting[waiting] = claim
            waiting += 1
        at += 1
