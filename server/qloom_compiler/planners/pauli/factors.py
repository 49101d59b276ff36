"""Each gate as a product of *factors*: rotations about Paulis on its own qubits."""

from collections.abc import Iterator, Sequence
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Expression, Formula, Operations
from qloom_model.expressions import evaluate_formulas
from qloom_model.gates import MATRIX_TOLERANCE, MAX_WIDTH, SMALL_ANGLE, WIDTH, Op

NOISE = 1e-9  # Transpilers leave angles below this among their Euler angles, where 0 is meant.
CLEARLY_ODD = 0.1  # Keeps T gates, which lie halfway between two quarter turns, as they are.


def _under_control(axis: str, angle: int) -> list[tuple[str, float, int]]:
    return [("I" + axis, 0.5, angle), ("Z" + axis, -0.5, angle)]


def _controlled_pauli(axis: str) -> list[tuple[str, float, int]]:
    return [("Z", pi / 2, NONE), ("I" + axis, pi / 2, NONE), ("Z" + axis, -pi / 2, NONE)]


# Each gate as rotations: a Pauli on its qubits, a scale, and which of its angles that multiplies.
_GATES: dict[Op, list[tuple[str, float, int]]] = {
    **{op: [(op.name, pi, NONE)] for op in (Op.X, Op.Y, Op.Z)},
    **{op: [("Z", pi / part, NONE)] for op, part in ((Op.S, 2), (Op.SDG, -2), (Op.T, 4), (Op.TDG, -4))},
    **{op: [("X", pi / part, NONE)] for op, part in ((Op.SX, 2), (Op.SXDG, -2))},
    **{op: [(op.name[1:], 1.0, 0)] for op in (Op.RX, Op.RY, Op.RZ, Op.RXX, Op.RYY, Op.RZZ)},
    **{op: _controlled_pauli(op.name[1]) for op in (Op.CX, Op.CY, Op.CZ)},
    **{op: _under_control(op.name[2], 0) for op in (Op.CRX, Op.CRY, Op.CRZ)},
    Op.H: [("Y", pi / 2, NONE), ("X", pi, NONE)],
    Op.P: [("Z", 1.0, 0)],
    Op.U: [("Z", 1.0, 2), ("Y", 1.0, 0), ("Z", 1.0, 1)],
    Op.CH: [("IY", -pi / 4, NONE), *_controlled_pauli("Z"), ("IY", pi / 4, NONE)],
    Op.CP: [("Z", 0.5, 0), *_under_control("Z", 0)],
    Op.CU: [
        *(("Z", 1.0, 3), ("Z", 0.5, 1), ("Z", 0.5, 2)),
        *(factor for axis, angle in (("Z", 2), ("Y", 0), ("Z", 1)) for factor in _under_control(axis, angle)),
    ],
    Op.SWAP: [(axis, pi / 2, NONE) for axis in ("XX", "YY", "ZZ")],
    Op.CCX: [
        *((axis, pi / 4, NONE) for axis in ("Z", "IZ", "IIX", "ZZX")),
        *((axis, -pi / 4, NONE) for axis in ("ZZ", "ZIX", "IZX")),
    ],
}
_MOST_FACTORS = max(map(len, _GATES.values()))
_LETTERS = np.zeros((Op.MEASURE, _MOST_FACTORS, MAX_WIDTH), np.uint8)  # X in bit 0, Z in bit 1
_SCALES = np.zeros((Op.MEASURE, _MOST_FACTORS))
_WHICH_ANGLE = np.full((Op.MEASURE, _MOST_FACTORS), NONE)
_FIXED_ROTATIONS = np.zeros(len(WIDTH), np.int64)
for _op, _factors in _GATES.items():
    _FIXED_ROTATIONS[_op] = sum(angle == NONE and abs(scale) < 1 for _, scale, angle in _factors)
    for _index, (_axis, _scale, _angle) in enumerate(_factors):
        _LETTERS[_op, _index, : len(_axis)] = ["IXZY".index(letter) for letter in _axis]
        _SCALES[_op, _index], _WHICH_ANGLE[_op, _index] = _scale, _angle


class Factors(NamedTuple):
    rows: NDArray[np.int64]  # the gate that each is from
    qubits: NDArray[np.int32]  # [factors, 3]
    letters: NDArray[np.uint8]  # [factors, 3]
    angles: NDArray[np.float64]
    symbols: NDArray[np.int64]  # Unless NONE, the number of an expression that multiplies the angle.


def split_into_factors(gates: Operations, formulas: Sequence[Formula]) -> tuple[Factors, list[Expression]]:
    row, index = np.nonzero((_SCALES != 0)[gates.kind])
    kind = gates.kind[row]
    which, scales = _WHICH_ANGLE[kind, index], _SCALES[kind, index]
    angles = scales * np.where(which == NONE, 1.0, gates.angles[row, which])
    symbols, expressions = np.full(len(row), NONE), list[str]()
    for factor in np.flatnonzero((which != NONE) & (gates.formula[row] != NONE)):
        expression = formulas[gates.formula[row[factor]]][which[factor]]
        if "$" in expression:
            angles[factor], symbols[factor] = scales[factor], len(expressions)
            expressions.append(expression)
        else:
            angles[factor] = scales[factor] * evaluate_formulas([(expression,)], ())[0, 0]
    is_noise = (np.abs(angles) <= NOISE) & (symbols == NONE) & (angles != 0)
    if is_noise.any():
        angles[is_noise & _has_euler_angles(gates)[row]] = 0
    kept = np.flatnonzero(angles)
    row, letters = row[kept], _LETTERS[kind[kept], index[kept]]
    return Factors(row, gates.qubits[row], letters, angles[kept], symbols[kept]), expressions


def find_runs(gates: Operations) -> NDArray[np.int64]:
    """For each row, the first of the constant one-qubit gates that it adjoins on its qubit, or itself."""
    row, pin = np.nonzero(gates.qubits != NONE)
    order = np.argsort(gates.qubits[row, pin], kind="stable")
    row, qubit = row[order], gates.qubits[row, pin][order]
    is_single = (gates.qubits[row, 1] == NONE) & (gates.formula[row] == NONE)
    begins = np.append(True, (np.diff(qubit) != 0) | ~is_single[1:] | ~is_single[:-1])[: len(row)]
    first = np.zeros(gates.size, np.int64)
    first[row] = row[begins][np.cumsum(begins) - 1]
    return first


def _has_euler_angles(gates: Operations) -> NDArray[np.bool_]:
    """Marks U gates, and one-qubit gates beside another. A tiny angle between two CX gates is meant."""
    runs = find_runs(gates)
    return (np.bincount(runs)[runs] > 1) | ((gates.kind == Op.U) & (np.abs(gates.angles[:, 0]) > NOISE))


def count_rotations(table: Operations) -> NDArray[np.int64]:
    """About how many rotations each row adds: one for each angle that is no multiple of a quarter turn."""
    between = np.abs(np.sin(2 * table.angles)) > MATRIX_TOLERANCE
    return _FIXED_ROTATIONS[table.kind] + between.sum(axis=1) + (table.formula != NONE)


def is_rotation(factors: Factors) -> NDArray[np.bool_]:
    """Marks all factors but those that are surely Clifford gates."""
    is_between = np.abs(np.sin(2 * factors.angles)) > MATRIX_TOLERANCE
    return is_between | (np.abs(factors.angles) <= 1) | (factors.symbols != NONE)


def without_quarter_turns(factors: Factors) -> Iterator[Factors]:
    """The factors with each odd quarter turn as a factor of its own, if there is one."""
    is_odd = is_rotation(factors) & (factors.symbols == NONE) & (np.cos(2 * factors.angles) < -CLEARLY_ODD)
    is_odd &= np.abs(factors.angles) < 4 * pi
    is_odd &= np.abs(np.cos(factors.angles)) > SMALL_ANGLE  # A smaller rest is rounded by other rules.
    if is_odd.any():
        split = Factors._make(np.repeat(column, 1 + is_odd, axis=0) for column in factors)
        quarters = np.flatnonzero(is_odd) + np.arange(is_odd.sum())
        split.angles[quarters] = pi / 2
        split.angles[quarters + 1] -= pi / 2
        yield split
