"""Starting homes for the wires, from hypergraph cuts that model the cost in different ways."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.place.hypergraph import Hypergraph
from qloom_compiler.place.map_parts import arrange_parts
from qloom_compiler.place.partition import cut_hypergraph
from qloom_compiler.planners.beam.tasks import WIDTH, TaskGraph
from qloom_model.circuit import NONE

WEIGHT_STEPS = 1 << 22  # The partitioner adds up 32-bit weights, so they share this total.
GATE_CUT_STARTS = 2  # A smaller cut against time.


class Meetings(NamedTuple):
    """Which wires meet in tasks. Each task has three pairs of pins, numbered pair * T + task."""

    ends: NDArray[np.int64]  # [E, 2] each two wires that meet
    joined: NDArray[np.int64]  # the pairs of pins that have two wires
    edge: NDArray[np.int64]  # for each of those, its row of `ends`


def find_meetings(graph: TaskGraph, wires: int) -> Meetings:
    left, right = (graph.tasks[:, pins].T.ravel().astype(np.int64) for pins in ([0, 0, 1], [1, 2, 2]))
    joined = np.flatnonzero(graph.tasks[:, WIDTH] > np.array([[1], [2], [2]]))
    keys = np.minimum(left, right) * wires + np.maximum(left, right)
    distinct, edge = np.unique(keys[joined], return_inverse=True)
    return Meetings(np.stack(np.divmod(distinct, max(wires, 1)), axis=1), joined, edge)


def cut_segments(
    graph: TaskGraph, routes: Routes, pinned: NDArray[np.int32], seed: int, deadline: float
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Homes, and a QPU for each task, that suit TeleGate with unlimited communication qubits.

    Each segment is an edge that joins its wire to its tasks, which weigh nothing.
    """
    wires, gates = len(pinned), np.flatnonzero(graph.tasks[:, WIDTH] > 1)
    vertex, column = np.nonzero(graph.segments[gates] != NONE)
    _, first, edge = np.unique(graph.segments[gates[vertex], column], return_index=True, return_inverse=True)
    edges = np.concatenate([np.arange(len(first)), edge])
    members = np.concatenate([graph.tasks[gates[vertex[first]], column[first]], wires + vertex])
    members = members[np.argsort(edges, kind="stable")]
    cut = Hypergraph.from_sizes(np.bincount(edges), members, np.ones(len(first)))
    fixed, is_wire = np.append(pinned, np.full(len(gates), NONE)), np.arange(wires + len(gates)) < wires
    parts = cut_hypergraph(cut, routes.data, fixed, seed=seed, vertex_weights=is_wire, deadline=deadline)
    guide = np.zeros(len(graph.tasks), np.int32)
    guide[gates] = parts[wires:]
    if routes.is_uniform:
        return parts[:wires], guide
    # Each segment sends one copy to each other part that runs a task of it.
    count, origin = len(routes.data), parts[graph.tasks[gates[vertex], column]]
    sent = np.unique((edge * count + origin) * count + parts[wires + vertex]) % count**2
    qpus = arrange_parts(parts[:wires], sent, None, pinned, routes, seed)
    return qpus[parts[:wires]], qpus[guide]


def cut_gates(
    meetings: Meetings,
    routes: Routes,
    pinned: NDArray[np.int32],
    shares: NDArray[np.float64],
    seed: int,
    deadline: float,
) -> NDArray[np.int32]:
    """Homes that keep the wires of costly tasks together, as suits few communication qubits."""
    ends, weights = meetings.ends, wire_affinities(meetings, shares)
    whole = np.ceil(weights * (WEIGHT_STEPS / max(weights.sum(), 1e-300)))
    cut = Hypergraph.from_sizes(np.full(len(ends), 2), ends.ravel(), whole)
    parts = cut_hypergraph(
        cut, routes.data, pinned, seed=seed, quick=True, starts=GATE_CUT_STARTS, deadline=deadline
    )
    if routes.is_uniform:
        return parts
    legs = parts[ends[:, 0]] * len(routes.data) + parts[ends[:, 1]]
    return arrange_parts(parts, legs, weights, pinned, routes, seed)[parts]


def restore_pinned(
    homes: NDArray[np.int32], pinned: NDArray[np.int32], routes: Routes, rng: np.random.Generator
) -> NDArray[np.int32]:
    """Put pinned wires back, and move others out of their way."""
    homes = np.where(pinned == NONE, homes, pinned)
    spare = routes.data - np.bincount(homes, minlength=len(routes.data))
    for qpu in np.flatnonzero(spare < 0):
        for wire in rng.choice(np.flatnonzero((homes == qpu) & (pinned == NONE)), -spare[qpu], replace=False):
            homes[wire] = np.argmax(spare)
            spare[homes[wire]] -= 1
    return homes


def wire_affinities(meetings: Meetings, shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """What parting each two wires that meet is expected to cost."""
    first, second, third = shares.T
    # On three wires, the one that is cheapest to send pays once, though it is parted from two.
    cheapest = np.minimum(np.minimum(first, second), third) / 2
    costs = [np.minimum(*both) - cheapest for both in ((first, second), (first, third), (second, third))]
    sums = np.bincount(meetings.edge, np.concatenate(costs)[meetings.joined], len(meetings.ends))
    return sums.astype(np.float64, copy=False)
