"""Starting homes for the wires, from hypergraph cuts that model the cost in different ways."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.best.tasks import WIDTH, TaskGraph
from qloom_compiler.fabric import Fabric
from qloom_compiler.partition import cut_hypergraph
from qloom_model.circuit import NONE

WEIGHT_STEPS = 1 << 22  # The partitioner adds up 32-bit weights, so they share this total.


def cut_segments(
    graph: TaskGraph, fabric: Fabric, pinned: NDArray[np.int32], seed: int
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Homes, and a QPU for each task, that suit TeleGate with unlimited communication qubits.

    Each segment is an edge that joins its wire to its tasks, which weigh nothing.
    """
    wires, gates = len(pinned), np.flatnonzero(graph.tasks[:, WIDTH] > 1)
    vertex, column = np.nonzero(graph.segments[gates] != NONE)
    _, first, edge = np.unique(graph.segments[gates[vertex], column], return_index=True, return_inverse=True)
    edges = np.concatenate([np.arange(len(first)), edge])
    pins = np.concatenate([graph.tasks[gates[vertex[first]], column[first]], wires + vertex])
    parts = cut_hypergraph(
        np.append(0, np.cumsum(np.bincount(edges))),
        pins[np.argsort(edges, kind="stable")],
        np.ones(len(first)),
        np.arange(wires + len(gates)) < wires,
        fabric.data,
        seed=seed,
        fixed=np.append(pinned, np.full(len(gates), NONE)),
        engine="mtkahypar",
    )
    guide = np.zeros(len(graph.tasks), np.int32)
    guide[gates] = parts[wires:]
    return parts[:wires], guide


def cut_gates(
    graph: TaskGraph, fabric: Fabric, pinned: NDArray[np.int32], weights: NDArray[np.float64], seed: int
) -> NDArray[np.int32]:
    """Homes that keep the heaviest tasks on one QPU, as suits few communication qubits."""
    members, totals = merge_tasks(graph, weights, len(pinned))
    return cut_hypergraph(
        np.append(0, np.cumsum(np.count_nonzero(members != NONE, axis=1))),
        members[members != NONE],
        np.ceil(totals * (WEIGHT_STEPS / max(totals.sum(), 1e-300))),
        np.ones(len(pinned)),
        fabric.data,
        seed=seed,
        fixed=pinned,
        engine="mtkahypar",
    )


def merge_tasks(graph: TaskGraph, weights: NDArray[np.float64], wires: int) -> tuple[NDArray, NDArray]:
    """Each set of wires that some task joins, padded with NONE, and its tasks' total weight."""
    gates = np.flatnonzero(graph.tasks[:, WIDTH] > 1)
    members = np.sort(np.where(graph.segments[gates] != NONE, graph.tasks[gates, :3], NONE), axis=1)
    keys = (members + 1) @ (wires + 1) ** np.arange(3)
    _, first, edge = np.unique(keys, return_index=True, return_inverse=True)
    return members[first], np.bincount(edge, weights[gates])
