"""Moves SWAPs to the end, so that each qubit holds one wire and a measurement can pass them."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.accesses import link_rows
from qloom_compiler.ir.edits import rename_rows, swaps_for
from qloom_model.circuit import NONE, Circuit, Operations
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule


def delay_swaps(circuit: Circuit) -> Rewrite | None:
    """Three CX that make a SWAP count as one. None if that changes no measurement or gate."""
    table = circuit.operations
    swaps, parts = _find_swaps(table)
    if not len(swaps):
        return None
    wire, qubits = np.append(np.arange(circuit.num_qubits), NONE), table.qubits.copy()
    for start, end in zip(swaps.tolist(), [*swaps[1:].tolist(), table.size], strict=True):
        first, second = table.qubits[start, :2]
        wire[first], wire[second] = wire[second], wire[first]
        qubits[start:end] = wire[table.qubits[start:end]]
    if (qubits == table.qubits)[~parts].all():
        return None
    return rename_rows(Rule.LATE_SWAPS, circuit, qubits, parts, swaps_for(wire[:-1].tolist()))


def _find_swaps(table: Operations) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The first row of each SWAP, and which rows are part of one."""
    parts = (table.kind == Op.SWAP) & (table.condition == NONE)
    swaps = np.flatnonzero(parts).tolist()
    is_cx = (table.kind == Op.CX) & (table.condition == NONE)
    rows, later = np.flatnonzero(is_cx), link_rows(table).later
    following = later[rows, 0]
    is_reversed = (following != NONE) & (following == later[rows, 1]) & is_cx[following]
    is_reversed &= table.qubits[following, 0] == table.qubits[rows, 1]
    reverse = dict(zip(rows[is_reversed].tolist(), following[is_reversed].tolist(), strict=True))
    for first, second in reverse.items():
        if second in reverse and not parts[first]:
            parts[[first, second, reverse[second]]] = True
            swaps.append(first)
    return np.sort(np.array(swaps, np.int64)), parts
