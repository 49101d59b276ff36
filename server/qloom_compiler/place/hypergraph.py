"""A weighted hypergraph in plain arrays. SciPy's sparse ones would take longer to import than a small cut."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]


class Hypergraph(NamedTuple):
    """Edge `e` joins `members[member_start[e]:member_start[e + 1]]`."""

    member_start: Integers  # [E + 1]
    members: Integers
    weights: Integers  # [E]

    @classmethod
    def from_sizes(cls, sizes: ArrayLike, members: ArrayLike, weights: ArrayLike) -> "Hypergraph":
        """The edges have `sizes` members each, listed one edge after another. Weights are whole numbers."""
        return cls(*(np.array(each, np.int64) for each in (np.append(0, np.cumsum(sizes)), members, weights)))

    @property
    def edge_of_member(self) -> Integers:
        return np.repeat(np.arange(len(self.weights)), np.diff(self.member_start))

    def cuttable(self, vertices: int) -> "Hypergraph":
        """Without repeated members, and the edges that no cut pays for. Each edge's members rise."""
        edge, members = np.divmod(distinct(self.edge_of_member * vertices + self.members), max(vertices, 1))
        sizes = np.bincount(edge, minlength=len(self.weights))
        kept = (sizes > 1) & (self.weights > 0)
        return self.from_sizes(sizes[kept], members[kept[edge]], self.weights[kept])

    def cost(self, parts: NDArray[np.integer], count: int) -> int:
        """Each edge pays its weight for every part that it touches but the first."""
        touched = distinct(self.edge_of_member * count + parts[self.members]) // count
        return int(self.weights[touched].sum() - self.weights.sum())


def distinct(values: Integers) -> Integers:
    """Like np.unique for values from 0 up. Its hashing is several times slower on ones nearly in order."""
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=-1) != 0]
