"""Lays the blocks out wire by wire, so that packing can follow wires instead of scanning the circuit.

A wire's *track* lists its blocks in order. It falls into *layers*, which are its segments cut at
barriers. Blocks of one layer commute on that wire; layers keep their order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.accesses import awaited_xors
from qloom_compiler.ir.blocks import Form, Grouping
from qloom_model.circuit import NONE
from qloom_model.gates import Op

# Either qubit of these can act as the control. For CRZ that takes a phase on the other qubit, and
# for RXX and RYY a change of basis; the frames supply both.
_SYMMETRIC = (Op.CZ, Op.CP, Op.CRZ, Op.RXX, Op.RYY, Op.RZZ)


class Tracks(NamedTuple):
    """All tracks, end to end. An *entry* is one pin of one block."""

    block: NDArray[np.int64]  # [entries]
    can_root: NDArray[np.bool_]  # [entries] whether this pin is a control
    layer_start: NDArray[np.int64]  # [entries]
    layer_end: NDArray[np.int64]  # [entries]
    wire: NDArray[np.int64]  # [entries]
    wire_start: NDArray[np.int64]  # [n + 1]
    entries: NDArray[np.int64]  # [B, 2] the second is NONE on a one-qubit block
    # A conditioned block stays between the measurements and XORs around it.
    floor: NDArray[np.int64]  # [B]
    ceiling: NDArray[np.int64]  # [B]
    loose: NDArray[np.bool_]  # [B] a conditioned or symbolic one-qubit gate: a packet may span it


def lay_out_tracks(grouping: Grouping) -> Tracks:
    blocks, segments, table = grouping.blocks, grouping.segments, grouping.circuit.operations
    count, rows = len(blocks.form), blocks.rows[blocks.row_start[:-1]]
    block, pin = np.nonzero(segments.wires != NONE)
    order = np.argsort(segments.wires[block, pin], kind="stable")
    block, pin = block[order], pin[order]
    entries = np.full((count, 2), NONE)
    entries[block, pin] = np.arange(len(block))
    wire = segments.wires[block, pin].astype(np.int64)

    barrier = blocks.form[block] == Form.BARRIER
    opens = (np.diff(segments.of_pin[block, pin], prepend=NONE) != 0) | barrier | np.roll(barrier, 1)
    bounds, layer = np.append(np.flatnonzero(opens), len(block)), np.cumsum(opens) - 1

    kind, two_qubit = table.kind[rows], entries[:, 1] != NONE
    symmetric = np.isin(kind, _SYMMETRIC) | ((kind == Op.CU) & (table.angles[rows, 0] == 0))
    writes = (blocks.form == Form.MEASURE) | awaited_xors(grouping)
    writers = np.concatenate([[NONE], np.flatnonzero(writes), [count]])
    following = np.searchsorted(writers, np.arange(count))
    conditioned = table.condition[rows] != NONE
    return Tracks(
        block=block,
        can_root=two_qubit[block] & ((pin == 0) | symmetric[block]),
        layer_start=bounds[layer],
        layer_end=bounds[layer + 1],
        wire=wire,
        wire_start=np.searchsorted(wire, np.arange(grouping.circuit.num_qubits + 1)),
        entries=entries,
        floor=np.where(conditioned, writers[following - 1], NONE),
        ceiling=np.where(conditioned, writers[following], count),
        loose=(blocks.form == Form.GATES) & ~two_qubit,
    )
