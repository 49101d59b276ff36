"""Turns placed packets into a plan's events.

One packet runs at a time, so a QPU holds at most one copy. The root reaches its targets' QPUs along
a tree: each is joined to the nearest holder that has room to pass the copy on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import RELAY_QUBITS, Routes
from qloom_compiler.ir.plan import Event, Plan
from qloom_compiler.planners.paper.packets import Packets
from qloom_compiler.planners.paper.placement import Placement
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel, lean_helper


class _Routing(NamedTuple):
    distance: NDArray[np.float64]
    next_hop: NDArray[np.int32]
    can_relay: NDArray[np.bool_]  # [k]
    holders: NDArray[np.int64]  # [k] the QPUs that hold the root, its home first
    wanted: NDArray[np.int64]  # [k] the QPUs that still need a copy
    source: NDArray[np.int64]  # [k] for each of those, the nearest holder; otherwise NONE


class _Log(NamedTuple):
    events: NDArray[np.int32]  # Events past its end are only counted.
    length: NDArray[np.int64]  # [1]


def plan_telegates(placement: Placement, routes: Routes) -> Plan | None:
    """None if a packet spans QPUs with no route between them."""
    grouping, packets, homes = placement
    gates = packets.root != NONE
    if (routes.next_hop[homes[packets.root[gates]], homes[packets.target[gates]]] == NONE).any():
        return None
    qpus = len(routes.data)
    can_relay = routes.slots - np.bincount(homes, minlength=qpus) >= RELAY_QUBITS
    routing = _Routing(routes.distance, routes.next_hop, can_relay, *np.full((3, qpus), NONE))
    length = 0
    for _ in ("count", "write"):
        log = _Log(np.empty((length, 4), np.int32), np.zeros(1, np.int64))
        _run_packets(packets, homes, routing, log)
        length = log.length[0]
    return Plan(grouping=grouping, homes=homes, events=log.events)


@lean_helper
def _record(log: _Log, event: Event, subject: int, qpu: int, origin: int) -> None:
    index = log.length[0]
    log.length[0] += 1
    if index < len(log.events):
        log.events[index, 0], log.events[index, 1] = event.value, subject
        log.events[index, 2], log.events[index, 3] = qpu, origin


@lean_helper
def _spread(routing: _Routing, log: _Log, root: int, waiting: int) -> int:
    """Copy the root to the first `waiting` wanted QPUs, nearest first. Returns how many then hold it."""
    distance, wanted, source = routing.distance, routing.wanted, routing.source
    held = 1
    while waiting:
        nearest = 0
        for index in range(1, waiting):
            qpu, leader = wanted[index], wanted[nearest]
            if distance[source[qpu], qpu] < distance[source[leader], leader]:
                nearest = index
        goal, qpu = wanted[nearest], source[wanted[nearest]]
        waiting -= 1
        wanted[nearest], source[goal] = wanted[waiting], NONE
        while qpu != goal:
            hop = routing.next_hop[qpu, goal]
            _record(log, Event.ENTANGLE, root, hop, qpu)
            routing.holders[held] = qpu = hop
            held += 1
            for index in range(waiting if routing.can_relay[qpu] else 0):
                other = wanted[index]
                if distance[qpu, other] < distance[source[other], other]:
                    source[other] = qpu
    return held


@kernel
def _run_packets(packets: Packets, homes: NDArray[np.int32], routing: _Routing, log: _Log) -> None:
    held, last = 0, NONE  # The holders of the open packet's root, and the index of its last gate.
    for index in range(len(packets.block)):
        root = packets.root[index]
        if root != NONE and index > last:
            routing.holders[0], waiting, ahead = homes[root], 0, index
            while ahead < len(packets.block) and packets.position[ahead] == packets.position[index]:
                if packets.root[ahead] != NONE:
                    last, qpu = ahead, homes[packets.target[ahead]]
                    if qpu != homes[root] and routing.source[qpu] == NONE:
                        routing.wanted[waiting], routing.source[qpu] = qpu, homes[root]
                        waiting += 1
                ahead += 1
            held = _spread(routing, log, root, waiting)
        _record(log, Event.RUN, packets.block[index], homes[packets.target[index]], NONE)
        if index == last:
            for holder in range(held - 1, 0, -1):
                _record(log, Event.DISENTANGLE, root, routing.holders[holder], NONE)
