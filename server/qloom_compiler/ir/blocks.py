"""A circuit as blocks and segments: what every strategy plans with and the emitter reads.

Each block is diagonal in its frames (see `qloom_model.schedule.Claims`). A segment is a maximal run
of blocks on one wire with nothing between them in those frames. Its blocks commute on that wire
(except across a barrier), and while it lasts the wire may be shared among QPUs.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import Circuit


class Form(IntEnum):
    """How a block is emitted."""

    GATES = 0  # Its source gates, as they stand; frames are needed only on pins that are shared.
    PHASE = 1  # One CP(angle), with both pins framed.
    NOTHING = 2  # A SWAP or an identity. It is in no segment and no plan.
    MEASURE = 3  # This and RESET have identity frames and a segment of their own.
    RESET = 4
    BARRIER = 5  # One row of a barrier. Its frames in and out are equal.
    XOR = 6  # It has no pins, and is in no plan: the emitter fits it in.


class Blocks(NamedTuple):
    """Blocks, numbered in an order in which they could run. Absent pins are NONE."""

    form: NDArray[np.uint8]  # [B] Form
    angle: NDArray[np.float64]  # [B] where it is not 0, a block of GATES may be emitted as PHASE too
    crossed: NDArray[np.bool_]  # [B]
    qubits: NDArray[np.int32]  # [B, 3] source qubits on entry
    row_start: NDArray[np.int32]  # [B + 1] offsets into rows
    rows: NDArray[np.int32]  # each block's rows of the circuit, in order
    block_of_row: NDArray[np.int32]  # [N], NONE for a one-qubit gate between blocks
    leader: NDArray[np.int64]  # [B] a row by which all pins have entered and none has left; rising


class Segments(NamedTuple):
    """Segments, numbered so that those of one wire rise. One-qubit unitaries are (a, b) as in Claims."""

    wires: NDArray[np.int32]  # [B, 3] each pin's wire
    of_pin: NDArray[np.int32]  # [B, 3] each pin's segment
    frame_in: NDArray[np.int32]  # [B, 3] index into frames
    frame_out: NDArray[np.int32]  # [B, 3]
    frames: NDArray[np.complex128]  # [F, 2]
    wire: NDArray[np.int32]  # [S]
    entry: NDArray[np.complex128]  # [S, 2] from the wire's last segment's frame (or its start) to this one's
    exit: NDArray[np.complex128]  # [n, 2] from the frame of each wire's last segment to its final state
    final_qubit: NDArray[np.int32]  # [n] the source qubit on which each wire ends


@dataclass(frozen=True, kw_only=True, eq=False)
class Grouping:
    """A circuit cut into blocks and segments. There are several ways to cut one."""

    source: Circuit
    split_gates: NDArray[np.int32]  # Rows of `source` that were expanded to give `circuit`.
    circuit: Circuit
    blocks: Blocks
    segments: Segments
