"""Carries each wire's axis through the one-qubit gates, and starts a segment where it stops fitting.

Inside a segment the frames absorb every one-qubit gate, so its blocks are diagonal with nothing
between them. That is why they commute, and why one copy of the wire serves them all.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.group.axes import (
    EXACT_LEAK,
    ROUNDING_LEAK,
    Gates,
    Product,
    allowed_leak,
    cross_product,
    extend_product,
    fit_frame,
    local_error,
    new_product,
    own_frames,
    start_product,
)
from qloom_compiler.ir.blocks import Blocks, Form, Segments
from qloom_compiler.ir.matrices import (
    IDENTITY,
    Rotation,
    argument,
    copy_matrix,
    gate_rotation,
    inverse,
    multiply,
    normalised,
    rotate_after,
    rotate_before,
    z_rotation,
)
from qloom_model.circuit import NONE
from qloom_model.gates import ANGLE_COUNT, Op
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference


class Walk(NamedTuple):
    """Where the walk along the circuit stands. All but `wire_at` and the last three are per wire."""

    wire_at: NDArray[np.int32]  # per source qubit
    gap: NDArray[np.complex128]  # the one-qubit gates since the last block
    gap_is_tiny: NDArray[np.bool_]
    frame: NDArray[np.int32]  # the last block's frame out
    segment: NDArray[np.int32]  # the segment that the next block may join, or NONE
    chosen: NDArray[np.complex128]  # [3, 2, 2] frames in and out for the block in hand
    counts: NDArray[np.int64]  # frames, segments
    product: Product


def find_segments(gates: Gates, blocks: Blocks, num_qubits: int, *, simplify: bool) -> Segments:
    """Also settles each block's form. `simplify` lets a lone gate with no effect become NOTHING."""
    shape, pins = blocks.qubits.shape, int(np.count_nonzero(blocks.qubits != NONE))
    segments = Segments(
        wires=np.full(shape, NONE, np.int32),
        of_pin=np.full(shape, NONE, np.int32),
        frame_in=np.zeros(shape, np.int32),
        frame_out=np.zeros(shape, np.int32),
        frames=np.zeros((2 * pins + 1, 2), complex),
        wire=np.zeros(pins, np.int32),
        entry=np.zeros((pins, 2), complex),
        exit=np.zeros((num_qubits, 2), complex),
        final_qubit=np.zeros(num_qubits, np.int32),
    )
    segments.frames[0] = IDENTITY
    walk = Walk(
        wire_at=np.arange(num_qubits, dtype=np.int32),
        gap=np.tile(np.array(IDENTITY), (num_qubits, 1)),
        gap_is_tiny=np.zeros(num_qubits, np.bool_),
        frame=np.zeros(num_qubits, np.int32),
        segment=np.full(num_qubits, NONE, np.int32),
        chosen=np.zeros((3, 2, 2), complex),
        counts=np.array([1, 0]),
        product=new_product(),
    )
    _walk(gates, blocks, segments, walk, simplify)
    frames, count = walk.counts
    return segments._replace(
        frames=segments.frames[:frames].copy(),
        wire=segments.wire[:count].copy(),
        entry=segments.entry[:count].copy(),
    )


@lean_helper
def _load(rotations: NDArray[np.complex128], index: int) -> Rotation:
    return rotations[index, 0], rotations[index, 1]


@lean_helper
def _store(rotations: NDArray[np.complex128], index: int, rotation: Rotation) -> None:
    rotations[index, 0], rotations[index, 1] = rotation


@kernel
def _walk(gates: Gates, blocks: Blocks, segments: Segments, walk: Walk, simplify: bool) -> None:
    _walk_rows(
        by_reference(gates), by_reference(blocks), by_reference(segments), by_reference(walk), simplify
    )


@lean_helper
def _walk_rows(gates: Gates, blocks: Blocks, segments: Segments, walk: Walk, simplify: bool) -> None:
    table = gates.table
    for row in range(len(table.kind)):
        block = blocks.block_of_row[row]
        if block == NONE:
            wire, angles = walk.wire_at[table.qubits[row, 0]], table.angles[row]
            rotation = gate_rotation(table.kind[row], angles[0], angles[1], angles[2])
            _store(walk.gap, wire, multiply(rotation, _load(walk.gap, wire)))
            walk.gap_is_tiny[wire] |= gates.tiny[row]
        elif blocks.leader[block] == row and blocks.form[block] != Form.XOR:
            _enter_block(gates, blocks, segments, walk, block, simplify)
    for qubit in range(len(walk.wire_at)):
        wire = walk.wire_at[qubit]
        segments.final_qubit[wire] = qubit
        _store(segments.exit, wire, _way_out(segments, walk, wire))


@lean_helper
def _way_out(segments: Segments, walk: Walk, wire: int) -> Rotation:
    """From the frame of the wire's segment to the source's state at this point."""
    return normalised(multiply(_load(walk.gap, wire), inverse(_load(segments.frames, walk.frame[wire]))))


@lean_helper
def _enter_block(
    gates: Gates, blocks: Blocks, segments: Segments, walk: Walk, block: int, simplify: bool
) -> None:
    table, product, qubits = gates.table, walk.product, blocks.qubits[block]
    leader, form = blocks.leader[block], blocks.form[block]
    first, end = blocks.row_start[block], blocks.row_start[block + 1]
    start_product(product, qubits[0], qubits[1], qubits[2])
    width = 1 if qubits[1] == NONE else 2 if qubits[2] == NONE else 3
    for pin in range(width):
        segments.wires[block, pin] = walk.wire_at[qubits[pin]]
    if form == Form.GATES:
        for index in range(first, end):
            extend_product(product, gates, blocks.rows[index])
    if blocks.crossed[block]:
        cross_product(product)
        walk.wire_at[qubits[0]], walk.wire_at[qubits[1]] = walk.wire_at[qubits[1]], walk.wire_at[qubits[0]]
    # A conditioned gate may not happen, and a lone symbolic one may be the identity.
    product.traits.steady = table.condition[leader] != NONE or (width == 1 and form == Form.GATES)

    constant = not product.traits.symbolic and not product.traits.steady
    constant_pair, fused_triple = constant and width == 2, constant and width == 3 and end - first > 1
    rewritten = constant_pair and (end - first > 1 or blocks.crossed[block])
    if rewritten or fused_triple or (constant_pair and simplify and ANGLE_COUNT[table.kind[leader]] > 0):
        bound = ROUNDING_LEAK if table.kind[leader] == Op.SWAP or end - first > 1 else EXACT_LEAK
        if not product.traits.tiny and local_error(product) <= bound:
            _pass_through(blocks, segments, walk, block, width)
            return
    for pin in range(width):
        _join_segment(segments, walk, block, pin, form == Form.MEASURE or form == Form.RESET)
    if rewritten or (constant_pair and simplify):
        blocks.form[block] = Form.PHASE if rewritten else Form.GATES
        blocks.angle[block] = _isolate_phase(walk)
    for pin in range(width):
        _record_frames(segments, walk, block, pin)


@lean_helper
def _choose(walk: Walk, pin: int, frame_in: Rotation, frame_out: Rotation) -> None:
    walk.chosen[pin, 0, 0], walk.chosen[pin, 0, 1] = frame_in
    walk.chosen[pin, 1, 0], walk.chosen[pin, 1, 1] = frame_out


@lean_helper
def _chosen(walk: Walk, pin: int) -> tuple[Rotation, Rotation]:
    frames = walk.chosen[pin]
    return (frames[0, 0], frames[0, 1]), (frames[1, 0], frames[1, 1])


@lean_helper
def _isolate_phase(walk: Walk) -> float:
    """Put a two-qubit product's local phases into its frames out, which leaves CP(result)."""
    work, size = walk.product.work[0], walk.product.traits.dimension
    copy_matrix(work, walk.product.matrices[0], size)
    for pin in range(2):
        frame_in, frame_out = _chosen(walk, pin)
        rotate_before(work, size, 1 << pin, inverse(frame_in))
        rotate_after(work, size, 1 << pin, frame_out)
    for pin in range(2):
        frame_in, frame_out = _chosen(walk, pin)
        phase = argument(work[1 << pin, 1 << pin] * work[0, 0].conjugate())
        _choose(walk, pin, frame_in, multiply(z_rotation(-phase), frame_out))
    return argument(work[0, 0] * work[3, 3] * (work[1, 1] * work[2, 2]).conjugate())


@lean_helper
def _pass_through(blocks: Blocks, segments: Segments, walk: Walk, block: int, width: int) -> None:
    blocks.form[block] = Form.NOTHING
    for pin in range(width):
        wire, undo = segments.wires[block, pin], _load(walk.product.undo, pin)
        segments.frame_out[block, pin] = _frame_number(segments, walk, undo, segments.frame_in[block, pin])
        _store(walk.gap, wire, multiply(inverse(undo), _load(walk.gap, wire)))


@lean_helper
def _join_segment(segments: Segments, walk: Walk, block: int, pin: int, exclusive: bool) -> None:
    wire, product = segments.wires[block, pin], walk.product
    way_out = _way_out(segments, walk, wire)
    if walk.segment[wire] != NONE and not exclusive:
        frame_out, leak = fit_frame(product, 1 << pin, inverse(way_out))
        if leak <= (EXACT_LEAK if walk.gap_is_tiny[wire] else allowed_leak(product)):
            segments.of_pin[block, pin] = walk.segment[wire]
            _choose(walk, pin, inverse(way_out), frame_out)
            return
    frame_in, frame_out, leak = own_frames(product, 1 << pin)
    if leak > ROUNDING_LEAK:  # Only a symbolic one-qubit gate can lack an axis.
        frame_in, frame_out, exclusive = IDENTITY, IDENTITY, True
    segment = walk.counts[1]
    walk.counts[1] += 1
    segments.of_pin[block, pin], segments.wire[segment] = segment, wire
    segments.entry[segment, 0], segments.entry[segment, 1] = multiply(frame_in, way_out)
    walk.segment[wire] = NONE if exclusive else segment
    _choose(walk, pin, frame_in, frame_out)


@lean_helper
def _frame_number(segments: Segments, walk: Walk, frame: Rotation, likely: int) -> int:
    """Most frames repeat the one before, or are the identity: store only the others."""
    for known in (likely, 0):
        stored = _load(segments.frames, known)
        if abs(stored[0] - frame[0]) + abs(stored[1] - frame[1]) < 4e-16:
            return known
    number = walk.counts[0]
    walk.counts[0] += 1
    _store(segments.frames, number, frame)
    return number


@lean_helper
def _record_frames(segments: Segments, walk: Walk, block: int, pin: int) -> None:
    wire = segments.wires[block, pin]
    frame_in, frame_out = _chosen(walk, pin)
    segments.frame_in[block, pin] = _frame_number(segments, walk, frame_in, walk.frame[wire])
    walk.frame[wire] = _frame_number(segments, walk, frame_out, segments.frame_in[block, pin])
    segments.frame_out[block, pin] = walk.frame[wire]
    _store(walk.gap, wire, IDENTITY)
    walk.gap_is_tiny[wire] = False
