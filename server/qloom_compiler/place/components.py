"""Finds the connected parts of a graph, without SciPy, which is slow to import."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qloom_model.jit.kernels import kernel


def component_leaders(count: int, edges: ArrayLike) -> NDArray[np.int64]:
    """For each of `count` vertices, the lowest one that the edges connect it to."""
    leader = np.arange(count)
    _connect(np.array(edges, np.int64, order="C").reshape(-1, 2), leader)
    return leader


@kernel
def _connect(edges: NDArray[np.int64], leader: NDArray[np.int64]) -> None:
    for edge in range(len(edges)):
        left, right = edges[edge, 0], edges[edge, 1]
        while leader[left] != leader[right]:
            if leader[left] < leader[right]:
                left, right = right, left
            above = leader[left]
            leader[left] = leader[right]
            left = above
    for vertex in range(len(leader)):
        leader[vertex] = leader[leader[vertex]]
