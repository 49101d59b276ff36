"""Small unitaries in NumPy: from gates to matrices, and back. A gate's first qubit is the high bit."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Operations, Row
from qloom_model.gates import MATRIX_TOLERANCE, Op, phase_of

Matrix = NDArray[np.complex128]

NOISE = 1e-12  # Of floating point. A smaller difference is none.
MOST_ROUNDING = 1e-5  # For one rewrite in all: gates folded despite a file's short angles, against drift.
LONGEST_RUN = 40  # Rows on two qubits that are multiplied out: blocks that are found, against time.

_X, _Y, _Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
_SX = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
_NAMED: dict[int, NDArray] = {Op.X: _X, Op.Y: _Y, Op.Z: _Z, Op.H: (_X + _Z) / math.sqrt(2)}
_FIXED: dict[int, NDArray] = {
    **_NAMED,
    Op.ID: np.eye(2),
    Op.S: np.diag([1, 1j]),
    Op.SDG: np.diag([1, -1j]),
    Op.T: np.diag([1, cmath.exp(0.25j * math.pi)]),
    Op.TDG: np.diag([1, cmath.exp(-0.25j * math.pi)]),
    Op.SX: _SX,
    Op.SXDG: _SX.conj(),
    Op.SWAP: np.eye(4)[[0, 2, 1, 3]],
}
_AXES: dict[int, NDArray] = {Op.RX: _X, Op.RY: _Y, Op.RZ: _Z}
_AXES |= {Op.RXX: np.kron(_X, _X), Op.RYY: np.kron(_Y, _Y), Op.RZZ: np.kron(_Z, _Z)}

DIAGONAL = frozenset((Op.ID, Op.Z, Op.S, Op.SDG, Op.T, Op.TDG, Op.RZ, Op.P, Op.CZ, Op.CP, Op.CRZ, Op.RZZ))
# For each controlled gate, what it does if its first qubit is 1.
WITHOUT_CONTROL: dict[int, Op] = {op: Op[op.name[1:]] for op in Op if op.name.startswith("C")}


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
    if kind in _FIXED:
        return _FIXED[kind].astype(complex)
    if kind in WITHOUT_CONTROL:
        inner = gate_matrix(WITHOUT_CONTROL[kind], angles)
        matrix = np.eye(2 * len(inner), dtype=complex)
        matrix[len(inner) :, len(inner) :] = inner * cmath.exp(1j * angles[3]) if kind == Op.CU else inner
        return matrix
    if kind == Op.P:
        return np.array([[1, 0], [0, cmath.exp(1j * angles[0])]])
    cos, sin = math.cos(angles[0] / 2), math.sin(angles[0] / 2)
    if kind in _AXES:
        return np.asarray(cos * np.eye(len(_AXES[kind])) - 1j * sin * _AXES[kind])
    phi, lam = cmath.exp(1j * angles[1]), cmath.exp(1j * angles[2])
    return np.array([[cos, -lam * sin], [phi * sin, phi * lam * cos]])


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


def diagonal_pins(table: Operations) -> list[int]:
    """For each gate, on how many of its first qubits it is diagonal. 0 for any other row."""
    counts = np.zeros(256, np.int64)
    counts[list(WITHOUT_CONTROL)], counts[Op.CCX], counts[list(DIAGONAL)] = 1, 2, 2
    is_phase = np.isin(table.kind, (Op.U, Op.CU)) & (table.angles[:, 0] == 0) & (table.formula == NONE)
    return list(np.where(is_phase, 2, counts[table.kind]).tolist())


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
    for kind, named in _NAMED.items():
        if abs(abs(a) - abs(named[0, 0])) <= NOISE and distance(matrix, named) <= NOISE:
            return [Row(Op(kind), (qubit,))]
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
