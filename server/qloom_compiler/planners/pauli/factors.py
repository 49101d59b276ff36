"""Splits gates into their factors (`ir.gates`), and tells the rotations among those from Clifford gates."""

from collections.abc import Iterator, Sequence
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.gates import LETTERS, SCALES, WHICH_ANGLE
from qloom_model.circuit import NONE, Expression, Formula, Operations
from qloom_model.expressions import evaluate_formulas
from qloom_model.gates import MATRIX_TOLERANCE, SMALL_ANGLE, Op

NOISE = 1e-9  # Transpilers leave angles below this among their Euler angles, where 0 is meant.
CLEARLY_ODD = 0.1  # Keeps T gates, which lie halfway between two quarter turns, as they are.
# By Op, the factors that are rotations whatever the gate's angles.
_FIXED_ROTATIONS = ((WHICH_ANGLE == NONE) & (np.abs(np.sin(2 * SCALES)) > MATRIX_TOLERANCE)).sum(axis=1)


class Factors(NamedTuple):
    rows: NDArray[np.int64]  # the gate that each is from
    qubits: NDArray[np.int32]  # [factors, 3]
    letters: NDArray[np.uint8]  # [factors, 3]
    angles: NDArray[np.float64]
    symbols: NDArray[np.int64]  # Unless NONE, the number of an expression that multiplies the angle.


def split_into_factors(gates: Operations, formulas: Sequence[Formula]) -> tuple[Factors, list[Expression]]:
    row, index = np.nonzero((SCALES != 0)[gates.kind])
    kind = gates.kind[row]
    which, scales = WHICH_ANGLE[kind, index], SCALES[kind, index]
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
    row, letters = row[kept], LETTERS[kind[kept], index[kept]]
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
