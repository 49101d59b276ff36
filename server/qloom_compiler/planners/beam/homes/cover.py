"""The exact cheapest TeleGates between two QPUs, for fixed homes and unlimited copies.

Choosing where each task runs is a minimum cut. For tasks on two wires it is the bipartite vertex
cover of the cut tasks by their segments.
"""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.beam.tasks import WIDTH, TaskGraph
from qloom_model.circuit import NONE


def exact_guide(graph: TaskGraph, homes: NDArray[np.int32]) -> NDArray[np.int32]:
    """The QPU, 0 or 1, on which each task should run."""
    from scipy import sparse  # Slow to import, and seldom needed.
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    count = len(graph.tasks)
    task, pin = np.nonzero((graph.segments != NONE) & (graph.tasks[:, WIDTH, None] > 1))
    _, first, segment = np.unique(graph.segments[task, pin], return_index=True, return_inverse=True)
    at_zero = homes[graph.tasks[task, pin]] == 0
    node, segments = count + segment, count + np.arange(len(first))
    source, sink = count + len(first), count + len(first) + 1
    # A segment pays its one pair unless all its tasks stay on its own side of the cut.
    tails = np.concatenate([np.where(at_zero, node, task), np.where(at_zero[first], source, segments)])
    heads = np.concatenate([np.where(at_zero, task, node), np.where(at_zero[first], segments, sink)])
    capacity = np.concatenate([np.full(len(task), len(first) + 1), np.ones(len(first))]).astype(np.int32)
    network = sparse.csr_array((capacity, (tails.astype(np.int32), heads.astype(np.int32))), (sink + 1,) * 2)
    residual = (network - maximum_flow(network, source, sink).flow) > 0
    reached = breadth_first_order(residual, source, return_predecessors=False)
    guide = np.ones(count, np.int32)
    guide[reached[reached < count]] = 0
    return guide
