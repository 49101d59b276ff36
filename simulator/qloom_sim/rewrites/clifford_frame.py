"""Checks a rewrite in a Clifford frame: each region, followed by its replacement undone, must do nothing.

Both are spelled in CX gates and one-qubit rotations, and `word` reduces that. Unbound angles cancel
only if they are equal as formulas. A region may hold only plain gates, and pass no operation that it
depends on. An angle counts as a quarter turn within 1e-7, and as 0 within 2e-9. Such rounding can itself
leave a rotation, so one of at most four times what was rounded, and at most 1e-7, counts as 0 too.
"""

from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite
from qloom_model.rewrites.split import EXPANSIONS
from qloom_sim.formulas import Sum, canonical
from qloom_sim.proof.faults import Mismatch
from qloom_sim.rewrites.regions import unitary_regions
from qloom_sim.rewrites.word import CX, RX, RY, RZ, Word, reduce_word


class _Letter(NamedTuple):
    """One step of a gate. It turns by `factor`, times the gate's angle number `angle` unless that is NONE."""

    letter: int
    first: int
    second: int = 0
    factor: float = 0.0
    angle: int = NONE


def _fixed(letter: int, factor: float, pin: int = 0) -> _Letter:
    return _Letter(letter, pin, factor=factor)


def _free(letter: int, angle: int = 0, factor: float = 1.0, pin: int = 0) -> _Letter:
    return _Letter(letter, pin, factor=factor, angle=angle)


def _in_basis(change: list[_Letter], inner: list[_Letter]) -> list[_Letter]:
    return [*change, *inner, *(step._replace(factor=-step.factor) for step in reversed(change))]


def _controlled(letter: int, angle: int = 0) -> list[_Letter]:
    """A rotation about Y or Z under a control."""
    return [_free(letter, angle, 0.5, 1), *_in_basis(_CX, [_free(letter, angle, -0.5, 1)])]


_CX = [_Letter(CX, 0, 1)]
_CZ = _in_basis([_fixed(RY, pi / 2, 1)], _CX)
_RZZ = _in_basis(_CX, [_free(RZ, pin=1)])
_SPELLINGS: dict[Op, list[_Letter]] = {
    Op.ID: [],
    Op.X: [_fixed(RX, pi)],
    Op.Y: [_fixed(RY, pi)],
    Op.Z: [_fixed(RZ, pi)],
    Op.H: [_fixed(RZ, pi), _fixed(RY, pi / 2)],
    Op.S: [_fixed(RZ, pi / 2)],
    Op.SDG: [_fixed(RZ, -pi / 2)],
    Op.T: [_fixed(RZ, pi / 4)],
    Op.TDG: [_fixed(RZ, -pi / 4)],
    Op.SX: [_fixed(RX, pi / 2)],
    Op.SXDG: [_fixed(RX, -pi / 2)],
    Op.RX: [_free(RX)],
    Op.RY: [_free(RY)],
    Op.RZ: [_free(RZ)],
    Op.P: [_free(RZ)],
    Op.U: [_free(RZ, 2), _free(RY, 0), _free(RZ, 1)],
    Op.CX: _CX,
    Op.CY: _in_basis([_fixed(RZ, -pi / 2, 1)], _CX),
    Op.CZ: _CZ,
    Op.CH: _in_basis([_fixed(RY, -pi / 4, 1)], _CZ),
    Op.CP: [_free(RZ, 0, 0.5), *_controlled(RZ)],
    Op.CRX: _in_basis([_fixed(RY, -pi / 2, 1)], _controlled(RZ)),
    Op.CRY: _controlled(RY),
    Op.CRZ: _controlled(RZ),
    Op.CU: [
        *(_free(RZ, angle, factor) for angle, factor in ((3, 1.0), (1, 0.5), (2, 0.5))),
        *_controlled(RZ, 2),
        *_controlled(RY, 0),
        *_controlled(RZ, 1),
    ],
    Op.RXX: _in_basis(_CX, [_free(RX)]),
    Op.RYY: _in_basis([_fixed(RX, pi / 2), _fixed(RX, pi / 2, 1)], _RZZ),
    Op.RZZ: _RZZ,
}
for _op, _gates in EXPANSIONS.items():
    _SPELLINGS[_op] = [
        step._replace(first=pins[step.first], second=pins[step.second])
        for gate, pins in _gates
        for step in _SPELLINGS[gate]
    ]

_LENGTH = np.array([len(_SPELLINGS.get(op, ())) for op in range(Op.MEASURE)])  # type: ignore[call-overload]
_START = np.cumsum(_LENGTH) - _LENGTH
_STEPS = [step for op in sorted(_SPELLINGS) for step in _SPELLINGS[op]]
_LETTER, _FIRST, _SECOND, _FACTOR, _ANGLE = map(np.array, zip(*_STEPS, strict=True))


def check_clifford_frame(circuit: Circuit, rewrite: Rewrite) -> float:
    symbols: dict[Sum, int] = {}
    rounded = 0.0
    for rows, replacement in unitary_regions(circuit, rewrite):
        ahead, origins = spell(circuit, rows, symbols)
        back, _ = spell(rewrite.replacement, np.arange(replacement.start, replacement.stop), symbols)
        back = back._replace(angle=-back.angle)
        word = Word._make(np.concatenate([one, other[::-1]]) for one, other in zip(ahead, back, strict=True))
        qubits, renumbered = np.unique([word.first, word.second], return_inverse=True)
        first, second = renumbered.reshape(2, -1)
        left = reduce_word(word._replace(first=first, second=second), len(qubits), len(origins))
        if len(left.rotations):
            # The last one is what keeps those before it from cancelling.
            unmatched = origins[left.rotations[left.rotations < len(origins)]]
            if len(unmatched):
                raise Mismatch("the rewritten gates do not make this rotation", rows=(int(unmatched[-1]),))
            raise Mismatch("the gates that replace its region make a further rotation", rows=tuple(rows[:1]))
        if len(left.moved_qubits):
            qubit = qubits[left.moved_qubits[0]]
            reason = f"the gates that replace its region differ by a Clifford gate on q[{qubit}]"
            raise Mismatch(reason, rows=tuple(rows[:1]))
        rounded += left.rounded
    return rounded


def spell(circuit: Circuit, rows: NDArray[np.int64], symbols: dict[Sum, int]) -> tuple[Word, NDArray]:
    """The word for some rows, and the row of each letter. `symbols` numbers formulas up to their sign."""
    table = circuit.operations
    lengths = _LENGTH[table.kind[rows]]
    step = np.repeat(_START[table.kind[rows]] - (np.cumsum(lengths) - lengths), lengths)
    step += np.arange(len(step))
    row, is_free = np.repeat(rows, lengths), _ANGLE[step] != NONE
    angle = _FACTOR[step] * np.where(is_free, table.angles[row, _ANGLE[step]], 1.0)
    symbol = np.zeros(len(step), np.int64)
    for at in np.flatnonzero(is_free & (table.formula[row] != NONE)):
        expression = circuit.formulas[table.formula[row[at]]][_ANGLE[step[at]]]
        total = canonical(expression).scaled(float(_FACTOR[step[at]]))
        if total.is_constant:
            angle[at] = total.constant
        elif -total in symbols:
            angle[at], symbol[at] = -1.0, symbols[-total]
        else:
            angle[at], symbol[at] = 1.0, symbols.setdefault(total, len(symbols) + 1)
    first, second = (table.qubits[row, pins[step]].astype(np.int64) for pins in (_FIRST, _SECOND))
    return Word(_LETTER[step], first, second, angle, symbol), row
