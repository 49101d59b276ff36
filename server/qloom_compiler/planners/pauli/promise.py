"""A cheap test of where a frame can pay, so that no time goes to the rest of a circuit.

A frame runs Clifford gates for nearly nothing, but spends some pairs on every rotation. So rows speak for
it by the pairs that they now take and by their two-qubit gates, and against it by their rotations:

    promise(row) = ROTATIONS_PER_PAIR * pairs / log2(QPUs) + ROTATIONS_PER_GATE * gates - rotations
"""

import math

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.factors import count_rotations
from qloom_model.circuit import Operations
from qloom_model.gates import WIDTH

# The most rotations that a frame has been seen to need for a gain. More finds rare gains, and wastes time.
ROTATIONS_PER_PAIR, ROTATIONS_PER_GATE = 16, 0.25
# For each qubit, the fall in promise that a stretch rides out: ending it costs a Clifford across the cut.
DEEPEST_DIP = 8


def promise_of_rows(table: Operations, costs: NDArray[np.float64], qpus: int) -> NDArray[np.float64]:
    pairs = ROTATIONS_PER_PAIR * costs / math.log2(max(qpus, 2))
    return pairs + ROTATIONS_PER_GATE * (WIDTH[table.kind] > 1) - count_rotations(table)


def outside_dips(promise: NDArray[np.float64], qubits: int) -> NDArray[np.bool_]:
    """Marks the rows of the stretches that are left between deep falls of the summed promise."""
    level, depth = np.append(0.0, np.cumsum(promise)), DEEPEST_DIP * qubits
    kept, start = np.ones(len(promise), np.bool_), 0
    while (fall := _first_fall(level[start:], depth)) is not None:
        peak = start + int(np.argmax(level[start : start + fall]))
        rise = _first_fall(-level[peak:], depth)
        start = peak + int(np.argmin(level[peak : None if rise is None else peak + rise]))
        kept[peak:start] = False
    return kept


def _first_fall(level: NDArray[np.float64], depth: float) -> int | None:
    """The first place that lies `depth` below an earlier one. It looks no further than about twice as far."""
    reach = 256
    while True:
        near = level[:reach]
        falls = np.flatnonzero(np.maximum.accumulate(near) - near > depth)
        if len(falls) or reach >= len(level):
            return int(falls[0]) if len(falls) else None
        reach *= 2
