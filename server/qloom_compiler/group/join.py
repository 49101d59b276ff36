"""Makes one grouping of a circuit from those of its consecutive pieces. No segment spans two pieces."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.blocks import Blocks, Grouping, Segments
from qloom_model.circuit import NONE, Circuit
from qloom_model.rewrites.split import split_gates


def join_groupings(circuit: Circuit, pieces: Sequence[Grouping]) -> tuple[Grouping, list[NDArray[np.int32]]]:
    """Also returns, for each piece, the wire of the whole that starts it on each qubit.

    A piece may lack the circuit's last qubits. Its blocks follow those of the piece before.
    """
    wire_at = np.arange(circuit.num_qubits, dtype=np.int32)
    pending = np.tile(np.array([1, 0], complex), (circuit.num_qubits, 1))  # Since each wire's last segment.
    all_blocks, all_segments, splits, starts = [], [], [], []
    source_rows = rows = members = blocks = segments = frames = 0
    for piece in pieces:
        own, cut, wires = piece.blocks, piece.segments, wire_at[: piece.source.num_qubits].copy()
        all_blocks.append(
            own._replace(
                row_start=own.row_start[:-1] + members,
                rows=own.rows + rows,
                block_of_row=_shifted(own.block_of_row, blocks),
                leader=own.leader + rows,
            )
        )
        entry = cut.entry.copy()
        entered, first = np.unique(cut.wire, return_index=True)
        entry[first] = _product(entry[first], pending[wires[entered]])
        pending[wires[entered]] = 1, 0
        pending[wires] = _product(cut.exit, pending[wires])
        all_segments.append(
            cut._replace(
                wires=np.where(cut.wires == NONE, cut.wires, wires[cut.wires]),
                of_pin=_shifted(cut.of_pin, segments),
                frame_in=_shifted(cut.frame_in, frames, keep=0),
                frame_out=_shifted(cut.frame_out, frames, keep=0),
                wire=wires[cut.wire],
                entry=entry,
            )
        )
        splits.append(piece.split_gates + source_rows)
        starts.append(wires)
        wire_at[cut.final_qubit] = wires
        source_rows, rows = source_rows + piece.source.operations.size, rows + piece.circuit.operations.size
        members, blocks = members + len(own.rows), blocks + len(own.form)
        segments, frames = segments + len(cut.wire), frames + len(cut.frames)

    joined = Blocks._make(map(np.concatenate, zip(*all_blocks, strict=True)))
    split = np.concatenate(splits).astype(np.int32)
    return Grouping(
        source=circuit,
        split_gates=split,
        circuit=split_gates(circuit, split),
        blocks=joined._replace(row_start=np.append(joined.row_start, members).astype(np.int32)),
        segments=Segments._make(map(np.concatenate, zip(*all_segments, strict=True)))._replace(
            exit=pending, final_qubit=np.argsort(wire_at).astype(np.int32)
        ),
    ), starts


def _shifted(indices: NDArray[np.int32], offset: int, keep: int = NONE) -> NDArray[np.int32]:
    return np.where(indices == keep, indices, indices + offset)


def _product(later: NDArray[np.complex128], earlier: NDArray[np.complex128]) -> NDArray[np.complex128]:
    (a, b), (c, d) = later.T, earlier.T
    return np.stack([a * c - b.conj() * d, b * c + a.conj() * d], axis=1)
