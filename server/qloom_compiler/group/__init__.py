"""The `group` stage: circuit -> blocks and segments."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.group.axes import sample_gates
from qloom_compiler.group.fuse import fuse_blocks
from qloom_compiler.group.segments import find_segments
from qloom_compiler.ir.blocks import Grouping
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.rewrites.split import split_gates


class Groupings:
    """The groupings of one circuit that strategies are given. Each is made once, when first asked for."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._fused: dict[tuple[bool, bytes | None], Grouping] = {}

    @cached_property
    def unfused(self) -> Grouping:
        """The paper's: each gate is a block alone, with Toffolis and SWAPs written out in CX."""
        uncontrolled = np.flatnonzero(np.isin(self.circuit.operations.kind, (Op.CCX, Op.SWAP)))
        return group_circuit(self.circuit, split=uncontrolled.astype(np.int32), fuse=False)

    def fused(self, *, relabel: bool = True, parts: NDArray[np.int32] | None = None) -> Grouping:
        """Neighbouring gates make one block where they can. `group_circuit` explains the arguments."""
        key = relabel, None if parts is None else parts.tobytes()
        if key not in self._fused:
            self._fused[key] = group_circuit(self.circuit, relabel=relabel, parts=parts)
        return self._fused[key]


def group_circuit(
    circuit: Circuit,
    *,
    split: NDArray[np.int32] | None = None,
    fuse: bool = True,
    parts: NDArray[np.int32] | None = None,
    relabel: bool = True,
    families: NDArray[np.int64] | None = None,
    keep_axes: bool = False,
) -> Grouping:
    """Expand the rows `split`, then find blocks and segments.

    Without `fuse` each gate is a block alone. With `parts`, one per qubit, no block that must run
    spans three of them. Without `relabel`, a SWAP is three CX like any others. With `families`, one
    per row after the split, only multi-qubit gates of one family fuse. With `keep_axes`, a rotation
    that is nearly the identity still joins only a segment that has its axis.
    """
    table = circuit.operations
    # A SWAP that may not happen cannot rename wires.
    expanded = (table.kind == Op.SWAP) & ((table.condition != NONE) | (not relabel))
    parts = np.zeros(circuit.num_qubits, np.int32) if parts is None else parts
    toffolis = np.flatnonzero(table.kind == Op.CCX)
    spanned = np.sort(parts[table.qubits[toffolis]], axis=1)
    expanded[toffolis] = np.diff(spanned, axis=1).all(axis=1)
    if split is not None:
        expanded[split] = True
    rows = np.flatnonzero(expanded).astype(np.int32)
    flat = split_gates(circuit, rows)
    gates = sample_gates(flat, keep_axes=keep_axes)
    families = np.zeros(flat.operations.size, np.int64) if families is None else families
    blocks = fuse_blocks(gates, parts, families, fuse=fuse, relabel=relabel)
    segments = find_segments(gates, blocks, flat.num_qubits, simplify=fuse)
    return Grouping(source=circuit, split_gates=rows, circuit=flat, blocks=blocks, segments=segments)
