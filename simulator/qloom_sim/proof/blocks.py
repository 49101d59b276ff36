"""Checks that each block's instructions multiply to the source gates that it claims."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.gates import MATRIX_TOLERANCE, Op
from qloom_model.kernels import kernel, lean_helper
from qloom_sim.proof import faults
from qloom_sim.proof.matrices import (
    MEASURE,
    SWAP,
    Matrix,
    apply_frame,
    apply_gate,
    are_equal,
    mixed_pins,
    set_identity,
    undo_frame,
)
from qloom_sim.proof.source import Source
from qloom_sim.proof.tables import Frames, Side


class BlockFacts(NamedTuple):
    fault: NDArray[np.uint8]  # [B]
    rigid: NDArray[np.uint8]  # [B] a bit for each pin on which nothing may change order with it


def compare_blocks(source: Source, scheduled: Side, shared: NDArray[np.uint8]) -> BlockFacts:
    count = len(shared)
    facts = BlockFacts(np.zeros(count, np.uint8), np.zeros(count, np.uint8))
    canonical, performed, work = np.zeros((3, 8, 8), np.complex128)
    multiply_blocks(facts, source.side, scheduled, source.frames, canonical, performed, work)
    facts.fault[(facts.fault == faults.OK) & (shared & facts.rigid != 0)] = faults.SHARED
    _compare_non_gates(facts, source, scheduled, shared)
    return facts


def _compare_non_gates(facts: BlockFacts, source: Source, scheduled: Side, shared: NDArray[np.uint8]) -> None:
    """A measurement, a reset or a barrier's row is one instruction, of the same kind."""
    rows, start = scheduled.block_rows.items, scheduled.block_rows.start
    sizes = np.diff(start)
    blocks = np.arange(len(sizes)).repeat(sizes)
    kind = scheduled.kind[rows]
    guarded = source.side.conditioned[source.side.block_rows.firsts()[blocks]]
    same = (
        (kind == source.block_kind[blocks]) & (sizes[blocks] == 1) & (scheduled.conditioned[rows] == guarded)
    )
    special = source.block_kind >= Op.MEASURE
    facts.fault[blocks[((kind >= Op.MEASURE) | special[blocks]) & ~same]] = faults.BLOCK_DIFFERS
    facts.fault[special & (sizes == 0)] = faults.BLOCK_MISSING
    facts.rigid[special] = 1

    # A frame that stays on over a barrier stands for gates that crossed it. Only copies excuse that.
    frames = source.frames
    turned = ~(np.abs(frames.table[frames.entry[:, 0], 1]) <= MATRIX_TOLERANCE)
    turned |= ~(np.abs(frames.table[frames.entry[:, 0], 0].imag) <= MATRIX_TOLERANCE)
    crossing = (source.block_kind == Op.BARRIER) & frames.framed[:, 0] & turned & (shared == 0)
    facts.fault[crossing] = faults.BARRIER_FRAMED


@lean_helper
def _multiply(
    product: Matrix, side: Side, frames: Frames, block: int, holds: bool, is_source: bool, work: Matrix
) -> None:
    """The canonical form of a block according to one side, when its condition `holds` or does not."""
    width = frames.width[block]
    size = 1 << width
    set_identity(product, size)
    # The schedule's instructions include the frames of its framed pins, unless there are none.
    begin, end = side.block_rows.start[block], side.block_rows.start[block + 1]
    if begin == end:
        return
    for pin in range(width):
        if is_source or not frames.framed[block, pin]:
            undo_frame(product, size, pin, frames.table, np.int64(frames.entry[block, pin]))
    for at in range(begin, end):
        row = side.block_rows.items[at]
        if side.kind[row] < MEASURE and (holds or not side.conditioned[row]):
            apply_gate(product, size, side.kind[row], side.angles, row, np.int64(side.pins[row]), work)
    if is_source and frames.crossed[block]:
        apply_gate(product, size, SWAP, side.angles, side.block_rows.items[begin], np.int64(4), work)
    for pin in range(width):
        if is_source or not frames.framed[block, pin]:
            apply_frame(product, size, pin, frames.table, np.int64(frames.exit[block, pin]))


@kernel
def multiply_blocks(
    facts: BlockFacts,
    source: Side,
    scheduled: Side,
    frames: Frames,
    canonical: Matrix,
    performed: Matrix,
    work: Matrix,
) -> None:
    for block in range(len(facts.fault)):
        size = 1 << frames.width[block]
        is_empty = scheduled.block_rows.start[block] == scheduled.block_rows.start[block + 1]
        conditioned = source.conditioned[source.block_rows.items[source.block_rows.start[block]]]
        for branch in range(2 if conditioned else 1):
            _multiply(canonical, source, frames, block, branch == 0, np.bool_(True), work)
            _multiply(performed, scheduled, frames, block, branch == 0, np.bool_(False), work)
            if not are_equal(canonical, performed, size):
                facts.fault[block] = faults.BLOCK_MISSING if is_empty else faults.BLOCK_DIFFERS
            facts.rigid[block] |= mixed_pins(canonical, size)
