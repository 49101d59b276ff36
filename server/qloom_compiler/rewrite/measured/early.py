"""Moves measurements ahead of the gates that their qubits only control, and makes conditions of those.

From each measurement, the rows on its qubit are cut into *pieces* that are diagonal on it: first going
back, then going on. A piece is one gate, or a run on two qubits, since `cx rz cx` is diagonal as a whole.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.accesses import bit_accesses, link_rows
from qloom_compiler.ir.edits import build_rewrite, with_rows
from qloom_compiler.ir.gates import DIAGONAL, WITHOUT_CONTROL
from qloom_compiler.rewrite.measured.unitaries import (
    LONGEST_RUN,
    NOISE,
    Rounding,
    on_pair,
    on_qubits,
    spell_one,
)
from qloom_model.circuit import (
    NONE,
    Circuit,
    Clause,
    Condition,
    Expression,
    Formula,
    Row,
    operations_from_rows,
)
from qloom_model.gates import MATRIX_TOLERANCE, Op
from qloom_model.rewrites.rewrite import Rewrite, Rule

_MEASURE = int(Op.MEASURE)

# A gate of a run: its kind, its angles, and its qubits, where the measured one is 0 and its partner 1.
_Gate = tuple[int, tuple[float, ...], tuple[int, ...]]


class _Form(NamedTuple):
    """The first gates of a run, which are diagonal on the measured qubit."""

    length: int
    always: list[Row]  # What they do to the partner, which is qubit 0 here;
    if_one: list[Row]  # and then this, if the outcome is 1.
    error: float


@dataclass(eq=False)
class _Piece:
    rows: list[int]
    anchor: int  # A row on all its qubits, whose place it takes.
    qubits: list[int]
    diagonal: list[int]  # Those on which it is diagonal.
    form: _Form | None = None  # None for a single gate that is taken by its kind.
    bits: dict[int, int] = field(default_factory=dict)  # For each qubit that is measured by then.


def measure_early(circuit: Circuit, homes: NDArray[np.int32] | None = None) -> Rewrite | None:
    """With `homes`, a measurement passes only as much as it must to reach the gates between QPUs."""
    table = circuit.operations
    measurements = np.flatnonzero((table.kind == Op.MEASURE) & (table.condition == NONE)).tolist()
    if not measurements:
        return None
    finder, keys = _Finder(circuit, homes), np.arange(table.size, dtype=np.float64)
    last_access: dict[int, int] = defaultdict(lambda: NONE)
    last_write: dict[int, int] = defaultdict(lambda: NONE)
    earlier_access, next_write = {}, {}
    for row, (reads, bit) in bit_accesses(circuit).items():
        earlier_access[row] = last_access[bit]
        last_access.update(dict.fromkeys((*reads, bit), row))
        if bit != NONE:
            next_write[last_write[bit]], last_write[bit] = row, row
    for row in measurements:
        if passed := finder.take_pieces(row, range(earlier_access[row] + 1, row)):
            keys[row] = passed[-1].anchor - 0.5
    for row in measurements:
        end = int(np.ceil(keys[next_write[row]])) if row in next_write else table.size
        finder.take_pieces(row, range(row + 1, end))
    return _write(circuit, finder.pieces, keys) if finder.pieces else None


class _Finder:
    def __init__(self, circuit: Circuit, homes: NDArray[np.int32] | None) -> None:
        table = self.table = circuit.operations
        self.lines, self.homes, self.rounding = link_rows(table), homes, Rounding()
        self.is_gate = (table.kind < Op.MEASURE) & (table.condition == NONE)
        self.is_fixed = self.is_gate & (table.formula == NONE) & (table.kind != Op.CCX)
        self.piece_of: dict[int, _Piece] = {}
        self.pieces: list[_Piece] = []

    def take_pieces(self, measurement: int, within: range) -> list[_Piece]:
        """Have the measurement's bit stand in for its qubit, in rows that lie to one side of it."""
        qubit = int(self.table.qubits[measurement, 0])
        found = list(self._scan(measurement, qubit, within))
        while found and not self._is_wanted(found[-1], qubit):
            found.pop()
        for piece in found:
            if not piece.bits:
                self.pieces.append(piece)
                self.piece_of.update(dict.fromkeys(piece.rows, piece))
            piece.bits[qubit] = int(self.table.operand[measurement])
        return found

    def _is_wanted(self, piece: _Piece, qubit: int) -> bool:
        left = [other for other in piece.qubits if other not in piece.bits]
        return len(left) > 1 and (self.homes is None or bool((self.homes[left] != self.homes[qubit]).any()))

    def _qubits(self, row: int) -> list[int]:
        return [qubit for qubit in self.table.qubits[row].tolist() if qubit != NONE]

    def _scan(self, row: int, qubit: int, within: range) -> Iterator[_Piece]:
        backward = within.start <= row
        links = self.lines.earlier if backward else self.lines.later
        piece: _Piece | None = None
        while (row := int(links[row, self._qubits(row).index(qubit)])) in within:
            if piece and row in piece.rows:
                continue
            if row in self.piece_of:
                piece = self.piece_of[row]
            else:
                piece = self._run(row, qubit, within, backward) if self.is_fixed[row] else self._single(row)
            if piece and qubit in piece.diagonal and qubit not in piece.bits and piece.anchor in within:
                yield piece
            elif piece or int(self.table.kind[row]) not in DIAGONAL or len(self._qubits(row)) > 1:
                return

    def _single(self, row: int) -> _Piece | None:
        """A Toffoli, or a gate with a formula."""
        kind, qubits = int(self.table.kind[row]), self._qubits(row)
        if not self.is_gate[row] or not (kind in WITHOUT_CONTROL or kind == Op.RZZ):
            return None
        return _Piece([row], row, qubits, qubits if kind in (Op.CP, Op.RZZ) else qubits[:-1])

    def _run(self, row: int, qubit: int, within: range, backward: bool) -> _Piece | None:
        """The longest start of the run at `row` that is diagonal on the qubit."""
        links = self.lines.earlier if backward else self.lines.later
        rows: list[int] = []
        pair, anchor, on_partner = [qubit], NONE, NONE
        while row in within and self._is_free(row) and len(rows) < LONGEST_RUN:
            qubits = self._qubits(row)
            if len(qubits) > 1:
                if anchor == NONE:
                    pair, anchor, on_partner = [qubit, sum(qubits) - qubit], row, row
                between = []
                while self._is_free(on_partner) and len(self._qubits(on_partner)) == 1:
                    between.append(on_partner)
                    on_partner = int(links[on_partner, 0])
                if on_partner != row:
                    break
                rows += between
                on_partner = int(links[row, qubits.index(pair[1])])
            rows.append(row)
            row = int(links[row, qubits.index(qubit)])
        if anchor == NONE and (row == NONE or self.table.kind[row] >= _MEASURE):
            return None  # There is no gate on several qubits to reach.
        kinds, angles = self.table.kind[rows].tolist(), map(tuple, self.table.angles[rows].tolist())
        pins = (tuple(map(pair.index, self._qubits(row))) for row in rows)
        form = _longest_diagonal(tuple(zip(kinds, angles, pins, strict=True)), backward)
        if form is None or not self.rounding.allows(form.error):
            return None
        rows = rows[: form.length]
        if anchor not in rows:
            return _Piece(rows, rows[0], [qubit], [qubit], form)
        is_phase = all(gate.kind in DIAGONAL for gate in form.always + form.if_one)
        return _Piece(rows, anchor, pair, pair if is_phase else [qubit], form)

    def _is_free(self, row: int) -> bool:
        return row != NONE and bool(self.is_fixed[row]) and row not in self.piece_of


@lru_cache(maxsize=4096)
def _longest_diagonal(gates: tuple[_Gate, ...], backward: bool) -> _Form | None:
    product, best = np.eye(4, dtype=complex), None
    for length, gate in enumerate(gates, start=1):
        product = product @ on_pair(*gate) if backward else on_pair(*gate) @ product
        if 0 in gate[2] and (error := float(np.linalg.norm(product[2:, :2]))) <= MATRIX_TOLERANCE:
            best = length, product[:2, :2], product[2:, 2:], error if error > NOISE else 0.0
    if best is None:
        return None
    length, if_zero, if_one, error = best
    return _Form(length, spell_one(if_zero, 0), spell_one(if_one @ if_zero.conj().T, 0), error)


def _write(circuit: Circuit, pieces: list[_Piece], keys: NDArray[np.float64]) -> Rewrite:
    table = circuit.operations
    conditions: dict[Condition, int] = {}
    formulas: dict[Formula, int] = {}

    def turn(kind: Op, qubits: list[int], angle: Expression, condition: Condition) -> Row:
        formula = formulas.setdefault((angle,), len(formulas))
        return Row(kind, qubits, condition=conditions.setdefault(condition, len(conditions)), formula=formula)

    def replacement_of(piece: _Piece) -> list[Row]:
        left = [qubit for qubit in piece.qubits if qubit not in piece.bits]
        if not left:
            return []
        all_ones = tuple(Clause((bit,), 1) for bit in sorted(piece.bits.values()))
        condition = conditions.setdefault(all_ones, len(conditions))
        if piece.form:
            if_one = [gate._replace(condition=condition) for gate in piece.form.if_one]
            return on_qubits(piece.form.always + if_one, left)
        kind = int(table.kind[piece.anchor])
        if kind == Op.CCX:
            return [Row(Op.CX if len(left) > 1 else Op.X, left, condition=condition)]
        (angle,) = circuit.formulas[table.formula[piece.anchor]]
        if kind != Op.RZZ:
            return [turn(WITHOUT_CONTROL[kind], left, angle, all_ones)]
        zero = (all_ones[0]._replace(value=0),)
        return [turn(Op.RZ, left, angle, zero), turn(Op.RZ, left, f"{angle} neg", all_ones)]

    region_of_row = np.full(table.size, NONE)
    for region, piece in enumerate(pieces):
        region_of_row[piece.rows] = region
    new = [replacement_of(piece) for piece in pieces]
    replacement = with_rows(circuit, operations_from_rows(row for rows in new for row in rows))
    return build_rewrite(
        Rule.EARLY_MEASUREMENT,
        region_of_row,
        (keys, [piece.anchor for piece in pieces]),
        replace(replacement, conditions=tuple(conditions), formulas=tuple(formulas)),
        [len(rows) for rows in new],
    )
