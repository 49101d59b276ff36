"""Small unitaries in NumPy: from gates to matrices, and back. A gate's first qubit is the high bit."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qloom_compiler.ir.matrices import Matrix, apply_gate
from qloom_model.circuit import Row
from qloom_model.gates import MATRIX_TOLERANCE, WIDTH, Op, phase_of

NOISE = 1e-12  # Of floating point. A smaller difference is none.
MOST_ROUNDING = 1e-5  # For one rewrite in all: gates folded despite a file's short angles, against drift.
LONGEST_RUN = 40  # Rows on two qubits that are multiplied out: blocks that are found, against time.

_NAMED = (Op.X, Op.Y, Op.Z, Op.H)


@dataclass
class Rounding:
    """Lets small differences pass, until they add up to too much."""

    spent: float = 0.0

    def allows(self, error: float) -> bool:
        """Whether a difference of this size may pass. If so, it is counted."""
        if error <= NOISE:
            return True
        if error > MATRIX_TOLERANCE or self.spent + error > MOST_ROUNDING:
            return False
        self.spent += error
        return True


@lru_cache(maxsize=4096)
def gate_matrix(kind: int, angles: tuple[float, ...]) -> Matrix:
    """The gate's unitary, up to a global phase."""
    size = 1 << int(WIDTH[kind])
    matrix = np.eye(size, dtype=complex)
    apply_gate(matrix, size, kind, np.array([*angles, 0, 0, 0]), (size >> 1, size >> 2, size >> 3))
    return matrix


@lru_cache(maxsize=4096)
def on_pair(kind: int, angles: tuple[float, ...], pins: tuple[int, ...]) -> Matrix:
    """The matrix of a gate on one or both of two qubits."""
    matrix = gate_matrix(kind, angles)
    if len(pins) == 2:
        return matrix[[0, 2, 1, 3]][:, [0, 2, 1, 3]] if pins[0] else matrix
    wide = np.zeros((4, 4), complex)
    if pins[0]:
        wide[:2, :2] = wide[2:, 2:] = matrix
    else:
        wide[::2, ::2] = wide[1::2, 1::2] = matrix
    return wide


def apply_matrix(matrix: Matrix, tensor: Matrix, axes: Sequence[int]) -> Matrix:
    """The tensor after the gate, whose qubits are these axes."""
    order = [*axes, *(axis for axis in range(tensor.ndim) if axis not in axes)]
    product = matrix @ tensor.transpose(order).reshape(len(matrix), -1)
    return product.reshape(tensor.shape).transpose([order.index(axis) for axis in range(tensor.ndim)])


def distance(left: Matrix, right: Matrix) -> float:
    """Up to a phase."""
    phase = cmath.exp(1j * phase_of(np.vdot(right, left)))
    return float(np.linalg.norm(left - phase * right))


def spell_one(matrix: Matrix, qubit: int) -> list[Row]:
    """A one-qubit unitary as at most one gate."""
    (a, b), (c, d) = matrix.tolist()
    if abs(c) <= NOISE:
        angle = phase_of(d / a)
        if abs(angle) < math.pi - NOISE:
            return [Row(Op.P, (qubit,), (angle,))] if abs(angle) > NOISE else []
    for kind in _NAMED:
        named = gate_matrix(kind, ())
        if abs(abs(a) - abs(named[0, 0])) <= NOISE and distance(matrix, named) <= NOISE:
            return [Row(kind, (qubit,))]
    root = cmath.sqrt(a * d - b * c)
    half_sum, half_difference = phase_of(d / root), phase_of(c / root)
    angles = 2 * math.atan2(abs(c), abs(d)), half_sum + half_difference, half_sum - half_difference
    return [Row(Op.U, (qubit,), angles)]


def spell(matrix: Matrix) -> tuple[list[Row], float]:
    """Gates on qubits 0 and 1 for a unitary on at most two, and how far off they are.

    On two qubits only a CX and a diagonal gate are found: those are what a Toffoli can leave.
    """
    if len(matrix) < 4:
        return spell_one(matrix, 0) if len(matrix) == 2 else [], 0.0
    diagonal = np.diag(matrix)
    if np.abs(diagonal).min() > 0.5:
        none, second, first, both = diagonal.tolist()
        angle = phase_of(none * both / (first * second))
        rows = spell_one(np.diag([none, first]), 0) + spell_one(np.diag([none, second]), 1)
        if abs(angle) > NOISE:
            rows.append(Row(Op.CP, (0, 1), (angle,)) if abs(angle) < math.pi - NOISE else Row(Op.CZ, (0, 1)))
        return rows, distance(matrix, np.diag(diagonal))
    forward, backward = (
        distance(matrix, np.eye(4, dtype=complex)[order]) for order in ([0, 1, 3, 2], [0, 3, 2, 1])
    )
    return [Row(Op.CX, (0, 1) if forward <= backward else (1, 0))], min(forward, backward)


def on_qubits(rows: Sequence[Row], qubits: Sequence[int]) -> list[Row]:
    return [row._replace(qubits=[qubits[pin] for pin in row.qubits]) for row in rows]
