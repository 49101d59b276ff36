"""Takes a long ladder of Toffolis for the one gate that it is, which spares following each of its rows.

Let the rungs flip b1 by c1 c2, b2 by c3 b1, and so on up to bn, with no qubit named twice. A goes down them
and up again. It adds the AND of all those controls to bn, whatever the b were, and is its own inverse.
So if T flips t by c bn, then T A T A flips t by the AND of all the controls, and changes nothing else.
"""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Operations
from qloom_model.gates import WIDTH, Op

# A row's kind, qubits, angles, formula, bit and guard. A CCX may have any number of controls here.
Step = tuple[int, list[int], list, int, int, int]

_LONG_RUN = re.compile(re.escape(bytes([Op.CCX])) + b"{16,}")


def steps_of(table: Operations, guards: NDArray[np.int64]) -> Iterator[Step]:
    done = 0
    for run in _LONG_RUN.finditer(table.kind.tobytes()):
        rows = slice(*run.span())
        if not np.ptp(guards[rows]) and (qubits := _controls_and_target(table.qubits[rows])):
            yield from _one_by_one(table, guards, slice(done, rows.start))
            yield Op.CCX, qubits, [], NONE, NONE, int(guards[rows.start])
            done = rows.stop
    yield from _one_by_one(table, guards, slice(done, None))


def _one_by_one(table: Operations, guards: NDArray[np.int64], rows: slice) -> Iterator[Step]:
    columns = table.kind, table.qubits, table.angles, table.formula, table.operand, guards
    for kind, qubits, *others in zip(*(column[rows].tolist() for column in columns), strict=True):
        yield kind, qubits[: WIDTH[kind]], *others


def _controls_and_target(qubits: NDArray[np.int32]) -> list[int] | None:
    if len(qubits) % 4:
        return None
    first, second = qubits.reshape(2, -1, 3)
    there_and_back = first[1:]
    if (first != second).any() or (there_and_back != there_and_back[::-1]).any():
        return None
    control, borrowed, flipped = first[: len(first) // 2 + 1].T
    named = np.concatenate([control, borrowed, flipped[:1]])
    if (borrowed[:-1] != flipped[1:]).any() or len(np.unique(named)) < len(named):
        return None
    return [*control.tolist(), int(borrowed[-1]), int(flipped[0])]
