"""Small tables that both sides of the proof share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE


class Groups(NamedTuple):
    """Group g is `items[start[g]:start[g + 1]]`."""

    start: NDArray[np.int64]
    items: NDArray[np.int64]

    def of(self, group: int) -> list[int]:
        return self.items[self.start[group] : self.start[group + 1]].tolist()

    def firsts(self) -> NDArray[np.int64]:
        """The first item of each group, of which none may be empty."""
        return self.items[self.start[:-1]]


def group_by(keys: NDArray, count: int, items: NDArray | None = None) -> Groups:
    """Gather `items` (by default, positions) under their keys, in order. The key NONE is left out."""
    kept = np.flatnonzero(keys != NONE)
    order = kept[np.argsort(keys[kept], kind="stable")]
    start = np.concatenate(([0], np.cumsum(np.bincount(keys[kept], minlength=count))))
    return Groups(start.astype(np.int64), (order if items is None else items[order]).astype(np.int64))


class Side(NamedTuple):
    """The source or the schedule, seen as blocks and one-qubit gates on wires."""

    kind: NDArray[np.uint8]  # [N]
    angles: NDArray[np.float64]  # [N, 4]
    conditioned: NDArray[np.bool_]  # [N]
    pins: NDArray[np.uint8]  # [N] two bits for each qubit of a block's row: its pin
    block_rows: Groups
    events: Groups  # For each wire in order: 3 * block + pin, or ~row for a gate between blocks.


class Frames(NamedTuple):
    """The claims about each block that the matrix checks use."""

    width: NDArray[np.int64]  # [B] pins
    crossed: NDArray[np.bool_]  # [B]
    framed: NDArray[np.bool_]  # [B, 3]
    entry: NDArray[np.int32]  # [B, 3] index into table
    exit: NDArray[np.int32]  # [B, 3]
    table: NDArray[np.complex128]  # [F, 2], normalised
