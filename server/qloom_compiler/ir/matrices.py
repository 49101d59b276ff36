"""Gate matrices, from the table in `gates`. Kernels can call all this, and so can plain Python.

A *rotation* is a one-qubit unitary up to phase: (a, b) stands for [[a, -conj(b)], [b, conj(a)]]. Larger
unitaries live in the corner of an 8 x 8 array, and pin i is bit i of an index.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.gates import (
    LETTERS,
    SCALES,
    WHICH_ANGLE,
    WITHOUT_CONTROL,
    X_LETTER,
    Y_LETTER,
    Z_LETTER,
)
from qloom_model.circuit import NONE
from qloom_model.gates import ANGLE_COUNT, Op
from qloom_model.jit.kernels import lean_helper

Rotation = tuple[complex, complex]
Matrix = NDArray[np.complex128]

IDENTITY: Rotation = (1 + 0j, 0j)
HALF = math.sqrt(0.5)


@lean_helper
def multiply(later: Rotation, earlier: Rotation) -> Rotation:
    a = later[0] * earlier[0] - later[1].conjugate() * earlier[1]
    b = later[1] * earlier[0] + later[0].conjugate() * earlier[1]
    return a, b


@lean_helper
def inverse(rotation: Rotation) -> Rotation:
    return rotation[0].conjugate(), -rotation[1]


@lean_helper
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@lean_helper
def normalised(rotation: Rotation) -> Rotation:
    scale = 1.0 / math.sqrt(squared(rotation[0]) + squared(rotation[1]))
    return rotation[0] * scale, rotation[1] * scale


@lean_helper
def unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@lean_helper
def argument(value: complex) -> float:
    return math.atan2(value.imag, value.real)


@lean_helper
def z_rotation(angle: float) -> Rotation:
    return unit(-angle / 2), 0j


@lean_helper
def _multiply_factors(kind: int, angles: tuple[float, float, float]) -> Rotation:
    """A one-qubit gate as one rotation: the product of its Pauli rotations."""
    rotation = IDENTITY
    for index in range(_FACTOR_COUNT[kind] - 1, -1, -1):
        letter, which = LETTERS[kind, index, 0], WHICH_ANGLE[kind, index]
        half = unit(SCALES[kind, index] * (1.0 if which == NONE else angles[which]) / 2)
        factor = half.real + 0j, -1j * half.imag if letter == X_LETTER else half.imag + 0j
        rotation = multiply(rotation, (half.conjugate(), 0j) if letter == Z_LETTER else factor)
    return rotation


_FACTOR_COUNT, _TARGET = np.count_nonzero(SCALES, axis=1), np.arange(len(SCALES))
_TARGET[list(WITHOUT_CONTROL)], _TARGET[Op.CCX] = list(WITHOUT_CONTROL.values()), Op.X
# The rotations of gates without angles, with the entries of Clifford gates made exact.
_FIXED = np.array([_multiply_factors(kind, (0.0, 0.0, 0.0)) for kind in range(Op.CX)])
for _exact in (0, HALF, -HALF):
    _FIXED.view(float)[np.isclose(_FIXED.view(float), _exact)] = _exact


@lean_helper
def gate_rotation(kind: int, theta: float, phi: float, lam: float) -> Rotation:
    """The rotation of a one-qubit gate, or of a controlled gate on its target."""
    target = _TARGET[kind]
    if ANGLE_COUNT[target]:
        return _multiply_factors(target, (theta, phi, lam))
    return complex(_FIXED[target, 0]), complex(_FIXED[target, 1])


@lean_helper
def control_phase(kind: int, angles: NDArray[np.float64]) -> complex:
    """What a controlled gate's target matrix is, divided by its rotation."""
    if not ANGLE_COUNT[kind]:
        return 1j  # Of a half turn.
    phase = 1 + 0j
    for index in range(_FACTOR_COUNT[kind]):
        if not LETTERS[kind, index, 1]:  # It turns the control alone.
            phase *= unit(SCALES[kind, index] * angles[WHICH_ANGLE[kind, index]])
    return phase


@lean_helper
def set_identity(matrix: Matrix, size: int) -> None:
    for row in range(size):
        for column in range(size):
            matrix[row, column] = 1.0 if row == column else 0.0


@lean_helper
def copy_matrix(target: Matrix, source: Matrix, size: int) -> None:
    for row in range(size):
        for column in range(size):
            target[row, column] = source[row, column]


@lean_helper
def _apply_controlled(
    matrix: Matrix, size: int, bit: int, controls: int, rotation: Rotation, phase: complex
) -> None:
    a, b = rotation[0] * phase, rotation[1] * phase
    c, d = -rotation[1].conjugate() * phase, rotation[0].conjugate() * phase
    for row in range(size):
        if row & (bit | controls) == controls:
            for column in range(size):
                low, high = matrix[row, column], matrix[row | bit, column]
                matrix[row, column] = a * low + c * high
                matrix[row | bit, column] = b * low + d * high


@lean_helper
def rotate_after(matrix: Matrix, size: int, bit: int, rotation: Rotation) -> None:
    """matrix <- rotation * matrix, on the pin whose mask is `bit`."""
    _apply_controlled(matrix, size, bit, 0, rotation, 1 + 0j)


@lean_helper
def rotate_before(matrix: Matrix, size: int, bit: int, rotation: Rotation) -> None:
    """matrix <- matrix * rotation."""
    a, b = rotation
    for column in range(size):
        if not column & bit:
            for row in range(size):
                low, high = matrix[row, column], matrix[row, column | bit]
                matrix[row, column] = low * a + high * b
                matrix[row, column | bit] = high * a.conjugate() - low * b.conjugate()


@lean_helper
def swap_after(matrix: Matrix, size: int, first: int, second: int) -> None:
    for row in range(size):
        if row & first and not row & second:
            other = row ^ first ^ second
            for column in range(size):
                matrix[row, column], matrix[other, column] = matrix[other, column], matrix[row, column]


@lean_helper
def _apply_pauli_rotation(
    matrix: Matrix, size: int, letter: int, theta: float, first: int, second: int
) -> None:
    half = unit(theta / 2)
    for row in range(size):
        if row & first:
            continue
        other = row ^ first ^ second
        # The eigenvalue of ZZ on these two rows; YY links them with the opposite sign.
        parity = -1.0 if row & second else 1.0
        keep, link = half.real + 0j, -1j * half.imag
        if letter == Z_LETTER:
            keep, link = keep + link * parity, 0j
        elif letter == Y_LETTER:
            link *= -parity
        for column in range(size):
            low, high = matrix[row, column], matrix[other, column]
            matrix[row, column] = keep * low + link * high
            matrix[other, column] = link * low + keep * high


@lean_helper
def apply_gate(
    matrix: Matrix, size: int, kind: int, angles: NDArray[np.float64], bits: tuple[int, int, int]
) -> None:
    """matrix <- gate * matrix. `bits` has the mask of each of the gate's qubits, then zeros."""
    first, second, third = bits
    if kind == Op.SWAP:
        swap_after(matrix, size, first, second)
    elif kind == Op.RXX or kind == Op.RYY or kind == Op.RZZ:
        _apply_pauli_rotation(matrix, size, LETTERS[kind, 0, 0], angles[0], first, second)
    else:
        rotation = gate_rotation(kind, angles[0], angles[1], angles[2])
        target = third if third else second if second else first
        controls = (first | second | third) ^ target
        phase = control_phase(kind, angles) if controls else 1 + 0j
        _apply_controlled(matrix, size, target, controls, rotation, phase)
