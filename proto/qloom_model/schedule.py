"""A schedule: one program per QPU, and the claims that let a checker prove it right.

A *wire* is the state that starts on the source qubit of the same number. It follows that state
through SWAPs, which cost nothing because they only rename wires.

The protocol, one step per line, with `m` a fresh bit each time:

    entangle     EPR a (on both QPUs, each naming the other as peer)
                 CX holder, a
                 MEASURE a -> m
                 RESET a
                 SEND m / RECEIVE m
                 X b if m                 b is now a copy of the wire
    disentangle  H copy
                 MEASURE copy -> m
                 RESET copy
                 SEND m / RECEIVE m
                 Z holder if m            on any holder that remains

Holders of a wire are equals: removing the original completes a TeleData. A qubit that holds nothing
is in |0>. The Z may wait for as long as only diagonal gates act on the wire. Since format version 2,
`X a if m` may take the place of `RESET a`.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Condition, Formula, Operations, Register
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.rewrites.rewrite import Rewrite, qubits_after

# For each qubit of the source, its QPU and data qubit, or None if a rewrite removed it.
SourceLayout = tuple[tuple[int, int] | None, ...]


class Role(IntEnum):
    """Why an instruction is there, and what its `subject` then is. Checkers trust neither."""

    LOCAL = 1  # A one-qubit gate between blocks; the wire.
    BLOCK = 2  # Part of a block; the block.
    ENTANGLE = 3  # The wire.
    DISENTANGLE = 4  # The wire.
    MOVE = 5  # A SWAP that rearranges a QPU's qubits; NONE.
    ADOPT = 6  # A RESET of a free qubit, in which a wire that was just reset now lives; the wire.
    MESSAGE = 7  # Carries one of the source's bits to a QPU that needs it; NONE.
    CLEAR = 8  # An X on a measured qubit if its outcome was 1, in place of the protocol's RESET; the wire.
    STORE = 9  # CX a, b and CX b, a in one step, in place of a MOVE from a into an empty b; NONE.


class Protocol(IntEnum):
    TELEGATE = 1
    TELEDATA = 2


class Program(NamedTuple):
    """What one QPU does. Qubits are the QPU's own; each QPU has its own copy of every bit.

    Rows that share a qubit or a bit run in order. Any others may overlap or change places.

    Messages between two QPUs arrive in the order sent. `step` never falls within a program, and
    sorting all programs by it gives one valid order for the whole network. A step is one operation
    of the protocol or of a block; only the two ends of an EPR or of a message share one across QPUs.
    Native gates that stand for one operation share its step, unless they are a block's.
    """

    operations: Operations
    peer: NDArray[np.int32]  # [N] the other QPU of an EPR, SEND or RECEIVE
    step: NDArray[np.int32]  # [N]
    role: NDArray[np.uint8]  # [N] Role
    subject: NDArray[np.int32]  # [N]

    def take(self, rows: NDArray[np.int64] | slice) -> Program:
        return Program(
            self.operations.take(rows), self.peer[rows], self.step[rows], self.role[rows], self.subject[rows]
        )


class Pairs(NamedTuple):
    """What each EPR pair is for, by the number in its EPR instructions."""

    wire: NDArray[np.int32]  # [P]
    qpus: NDArray[np.int32]  # [P, 2] from, to
    protocol: NDArray[np.uint8]  # [P] Protocol
    served_start: NDArray[np.int32]  # [P + 1] offsets into served_blocks
    served_blocks: NDArray[np.int32]  # blocks that ran on the copy that the pair made or passed along


class Claims(NamedTuple):
    """Which source gates each block performs.

    A block has up to three *pins*, one per qubit. Let U be the product of its source gates, followed
    by a SWAP if it is `crossed` (its two wires then trade source qubits). Its *canonical form* is
    frame_out U frame_in^-1, with one frame per pin on each side. Blocks may change order on a wire
    where their canonical forms, and the gates between them, are diagonal on it.

    The block's instructions multiply to U with the frames applied on its `framed` pins only. A block
    with no instructions has the identity as its canonical form. Constant, unconditioned one-qubit
    gates need be in no block; every other row is in exactly one. A measurement, a reset, one row of
    a barrier and a conditioned gate are each a block alone.
    """

    split_gates: NDArray[np.int32]  # source rows expanded by `split_gates` before anything else
    split_lengths: NDArray[np.int32]  # how many rows each of them became
    block_of_row: NDArray[np.int32]  # [rows after the split], or NONE
    qubits: NDArray[np.int32]  # [B, 3] each pin's source qubit on entry, or NONE
    crossed: NDArray[np.bool_]  # [B]
    framed: NDArray[np.bool_]  # [B, 3]
    frame_in: NDArray[np.int32]  # [B, 3] index into frames
    frame_out: NDArray[np.int32]  # [B, 3]
    frames: NDArray[np.complex128]  # [F, 2]: (a, b) is [[a, -conj(b)], [b, conj(a)]]; 0 is the identity

    @property
    def rows_before_split(self) -> int:
        return len(self.block_of_row) - int((self.split_lengths - 1).sum(dtype=np.int64))


class Price(NamedTuple):
    """The size of a circuit apart from its pairs. A Toffoli counts as six two-qubit gates."""

    two_qubit_gates: int
    depth: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    network: Network
    programs: tuple[Program, ...]
    initial_layout: tuple[tuple[int, int], ...]  # (QPU, data qubit) for each qubit, after the rewrites
    final_layout: tuple[tuple[int, int], ...]
    pairs: Pairs
    claims: Claims
    num_bits: int  # The registers' bits come first, then the scratch bits, then one per correction.
    registers: tuple[Register, ...] = ()
    conditions: tuple[Condition, ...] = ()
    parameters: tuple[str, ...] = ()  # Still unbound.
    formulas: tuple[Formula, ...] = ()
    scratch_bits: int = 0
    u_phase: str = ""  # As in the circuit.
    rewrites: tuple[Rewrite, ...] = ()  # The claims speak of the source after these.
    plain_pairs: int = 0  # With rewrites: those of the best plan without them, if there was one.
    preserve: str = "operator"  # As in the options.
    bound_values: tuple[tuple[str, float], ...] = ()  # Bound since compilation.
    # For a source that is given with those values, where it would leave a doubt: see `rewrites.unbound`.
    unbound_rows: tuple[int, ...] = ()  # The source's rows that had a formula.
    unbound_cus: tuple[int, ...] = ()  # The first row of each controlled U among them.
    tolerance: float = 0.0
    error_bound: float = 0.0  # On the operator norm, from the rotations that the tolerance dropped.
    strategy: str = ""
    price: Price = Price(0, 0)  # noqa: RUF009
    source_price: Price = Price(0, 0)  # noqa: RUF009

    @property
    def num_qubits(self) -> int:
        """After the rewrites: as the claims and the wires count them.

        Scratch qubits may lie past the end of the layouts. Those start and end nowhere.
        """
        return self.rewrites[-1].replacement.num_qubits if self.rewrites else len(self.initial_layout)

    @property
    def source_qubits(self) -> NDArray[np.int32]:
        """For each qubit of the source, its number after the rewrites, or NONE."""
        return qubits_after(self.rewrites, self.num_qubits)

    @property
    def source_layouts(self) -> tuple[SourceLayout, SourceLayout]:
        """Where each qubit of the source starts, and where it ends. Two that take turns share a place."""
        qubits = self.source_qubits.tolist()
        first, last = (
            tuple(None if qubit == NONE else layout[qubit] for qubit in qubits)
            for layout in (self.initial_layout, self.final_layout)
        )
        return first, last

    @property
    def epr_pairs(self) -> int:
        """Counted from the programs, where each pair appears at both its ends."""
        return sum(int(np.count_nonzero(p.operations.kind == Op.EPR)) for p in self.programs) // 2
