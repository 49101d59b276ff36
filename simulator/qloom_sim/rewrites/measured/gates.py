"""Rows as plain Python values, and their matrices in NumPy, with a gate's first qubit as the high bit."""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit, Condition
from qloom_model.gates import WIDTH, Op, phase_of
from qloom_sim.proof.matrices import ARITHMETIC_NOISE, TERMS

Tensor = NDArray[np.complex128]


class Operation(NamedTuple):
    kind: int
    qubits: tuple[int, ...]
    angles: tuple[float, ...]
    operand: int
    condition: Condition | None
    has_formula: bool  # Then its angles are those of one random point: see `points`.

    @property
    def matrix(self) -> Tensor:
        return _matrix(self.kind, self.angles)

    @property
    def is_gate(self) -> bool:
        return self.kind < Op.MEASURE


def list_operations(circuit: Circuit) -> list[Operation]:
    table, conditions = circuit.operations, [each or None for each in (*circuit.conditions, ())]
    widths = WIDTH[table.kind].tolist()
    columns = (
        table.kind.tolist(),
        [qubits[:width] for qubits, width in zip(zip(*table.qubits.T.tolist()), widths)],  # noqa: B905
        zip(*table.angles.T.tolist(), strict=True),
        table.operand.tolist(),
        [conditions[index] for index in table.condition.tolist()],
        (table.formula != NONE).tolist(),
    )
    return list(map(Operation._make, zip(*columns, strict=True)))


@lru_cache(maxsize=4096)
def _matrix(kind: int, angles: tuple[float, ...]) -> Tensor:
    if kind == Op.CCX:
        return np.eye(8, dtype=complex)[[0, 1, 2, 3, 4, 5, 7, 6]]
    size, half = 2 ** int(WIDTH[kind]), angles[0] if kind in (Op.P, Op.CP) else angles[0] / 2
    constant, along, across = TERMS[kind, :, :size, :size]
    cos, sin = math.cos(half), math.sin(half)
    matrix: Tensor = constant + cos * along + sin * across
    if kind in (Op.U, Op.CU):
        phi, lam, gamma = (cmath.exp(1j * angle) for angle in angles[1:])
        matrix[-2:, -2:] = np.array([[cos, -lam * sin], [phi * sin, phi * lam * cos]]) * (
            gamma if size > 2 else 1
        )
    return matrix


def act(matrix: Tensor, tensor: Tensor, axes: Sequence[int]) -> Tensor:
    """Apply a gate to these axes of a tensor."""
    order = [*axes, *(axis for axis in range(tensor.ndim) if axis not in axes)]
    front = matrix @ tensor.transpose(order).reshape(len(matrix), -1)
    return front.reshape(tensor.shape).transpose(np.argsort(order))


def norm(tensor: Tensor) -> float:
    """The root of the sum of squares, or 0 if that is only noise."""
    size = math.sqrt(np.vdot(tensor, tensor).real)
    return 0.0 if size < ARITHMETIC_NOISE else size


def gap(left: Tensor, right: Tensor) -> float:
    """The norm of the difference, up to a phase."""
    return norm(left - right * cmath.exp(1j * phase_of(np.vdot(right, left))))


@lru_cache(maxsize=4096)
def diagonal_on(kind: int, angles: tuple[float, ...]) -> tuple[bool, ...]:
    """For each qubit of a gate, whether it never changes that qubit's value."""
    rows, columns = np.nonzero(~(np.abs(_matrix(kind, angles)) < ARITHMETIC_NOISE))
    changed = int(np.bitwise_or.reduce(rows ^ columns))
    return tuple(not changed >> pin & 1 for pin in reversed(range(WIDTH[kind])))
