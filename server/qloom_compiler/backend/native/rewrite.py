"""Replaces rows of a program by templates, all rows of one kind at once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Formula
from qloom_model.expressions import Angle, Symbolic, expression_of
from qloom_model.gates import ANGLE_COUNT, MAX_ANGLES, Op
from qloom_model.rewrites.split import EXPANSIONS
from qloom_model.schedule import Program


class Piece(NamedTuple):
    """One gate of a template. Its angles are `weights @ angles + offsets` of the gate that it replaces."""

    kind: Op
    positions: tuple[int, ...]
    weights: NDArray[np.float64] = np.zeros((MAX_ANGLES, MAX_ANGLES))
    offsets: NDArray[np.float64] = np.zeros(MAX_ANGLES)


Template = tuple[Piece, ...]


class FormulaList:
    """A schedule's formulas, and those that rewriting adds."""

    def __init__(self, formulas: Iterable[Formula] = ()) -> None:
        self.listed = list(formulas)
        self._numbers = {formula: number for number, formula in enumerate(self.listed)}

    def derive(self, number: int, piece: Piece) -> int:
        """The formula of a piece of the gate that has formula `number`."""
        angles = [Symbolic(expression) for expression in self.listed[number]]
        formula = tuple(
            expression_of(_weighted_sum(angles, piece.weights[index].tolist(), float(piece.offsets[index])))
            for index in range(ANGLE_COUNT[piece.kind])
        )
        if formula not in self._numbers:
            self._numbers[formula] = len(self.listed)
            self.listed.append(formula)
        return self._numbers[formula]


def _weighted_sum(angles: list[Symbolic], weights: list[float], offset: float) -> Angle:
    terms: list[Angle] = [
        angle if weight == 1 else angle * weight
        for angle, weight in zip(angles, weights, strict=False)
        if weight
    ]
    if offset or not terms:
        terms.append(offset)
    return sum(terms[1:], start=terms[0])


def rewrite(
    program: Program, changes: Sequence[tuple[NDArray[np.int64], Template]], formulas: FormulaList
) -> Program:
    """Each change is some rows and their template. Pieces inherit step, role, condition and correction."""
    old = program.operations
    lengths = np.ones(old.size, np.int64)
    for rows, template in changes:
        lengths[rows] = len(template)
    first = np.cumsum(lengths) - lengths
    rewritten = program.take(np.arange(old.size).repeat(lengths))
    new = rewritten.operations
    for rows, template in changes:
        qubits, angles = old.qubits[rows], _within_two_turns(old.angles[rows])
        symbolic = np.flatnonzero(old.formula[rows] != NONE)
        numbers, which = np.unique(old.formula[rows[symbolic]], return_inverse=True)
        for offset, piece in enumerate(template):
            at = first[rows] + offset
            new.kind[at], new.qubits[at], new.formula[at] = piece.kind, NONE, NONE
            new.qubits[at, : len(piece.positions)] = qubits[:, piece.positions]
            new.angles[at] = np.einsum("ij,rj->ri", piece.weights, angles) + piece.offsets
            if len(symbolic) and piece.weights.any():
                derived = np.array([formulas.derive(number, piece) for number in numbers.tolist()])
                new.formula[at[symbolic]], new.angles[at[symbolic]] = derived[which], 0
    return rewritten


def _within_two_turns(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """Adding an offset to a huge angle would lose its digits. Every gate repeats after 4 pi."""
    reduced = 2 * np.arctan2(np.sin(angles / 2), np.cos(angles / 2))
    return np.where(np.abs(angles) > 4 * np.pi, reduced, angles)


def split_toffolis(program: Program) -> Program:
    template = tuple(Piece(kind, positions) for kind, positions in EXPANSIONS[Op.CCX])
    return rewrite(program, [(np.flatnonzero(program.operations.kind == Op.CCX), template)], FormulaList())
