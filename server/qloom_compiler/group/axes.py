"""Finds the axis that a product of gates conserves on a pin, from its matrix alone.

A *frame* is a rotation that takes an axis to Z. A product conserves an axis on a pin when, between some
frame in and some frame out, it never flips that pin. How much it does flip it is the *leak*.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.matrices import (
    HALF,
    IDENTITY,
    Rotation,
    apply_gate,
    argument,
    copy_matrix,
    inverse,
    multiply,
    normalised,
    rotate_after,
    rotate_before,
    set_identity,
    squared,
    swap_after,
    z_rotation,
)
from qloom_compiler.ir.records import Record, record_type
from qloom_model.circuit import NONE, Circuit, Operations
from qloom_model.gates import ANGLE_COUNT, MATRIX_TOLERANCE, WIDTH
from qloom_model.jit.kernels import lean_helper

# The proof measures with other arithmetic, so stay a little inside the shared tolerance.
ROUNDING_LEAK = 0.9 * MATRIX_TOLERANCE
# Next to a gate that is nearly the identity, a small leak may be that gate and not rounding.
EXACT_LEAK = 1e-14
TINY_ANGLE = 10 * MATRIX_TOLERANCE
# Near this angle, a rotation leaks at least WORST_SHARE of what it does at any other: under a control too.
WORST_ANGLE, WORST_SHARE = 4.25, 0.85

X_FRAME: Rotation = (HALF + 0j, -HALF + 0j)
Y_FRAME: Rotation = (HALF + 0j, -1j * HALF)


class Gates(NamedTuple):
    """A circuit's rows, with two unrelated random values for every symbolic angle.

    Matrix entries are analytic in the angles, so frames that fit both values fit all of them.
    """

    table: Operations
    samples: NDArray[np.float64]  # [symbolic rows, 2, 4]
    sample_of_row: NDArray[np.int32]
    tiny: NDArray[np.bool_]  # Nearly, but not exactly, the identity.


class Product(NamedTuple):
    """The product of some rows on up to three qubits, and room to work on it."""

    matrices: NDArray[np.complex128]  # [2, 8, 8] one for each sample
    work: NDArray[np.complex128]  # [4, 8, 8]
    undo: NDArray[np.complex128]  # [3, 2] the rotation that undoes it on each pin, if it entangles nothing
    qubits: NDArray[np.int64]  # [3]
    traits: Record


# `tiny`: some gate is nearly the identity. `steady`: the frames in and out must be the same.
TRAITS = record_type("dimension", "symbolic", "tiny", "steady")


def sample_gates(circuit: Circuit, *, keep_axes: bool = False) -> Gates:
    """With `keep_axes`, a two-qubit rotation that is too faint to show its axes counts as symbolic."""
    table = circuit.operations
    is_sampled = table.formula != NONE
    if keep_axes:
        is_rotation = (WIDTH[table.kind] == 2) & (ANGLE_COUNT[table.kind] == 1)
        is_sampled |= is_rotation & (np.abs(np.sin(table.angles[:, 0] / 2)) < TINY_ANGLE)
    symbolic = np.flatnonzero(is_sampled)
    sample_of_row = np.full(table.size, NONE, np.int32)
    sample_of_row[symbolic] = np.arange(len(symbolic))
    samples = np.random.default_rng(0).uniform(0.3, 2.8, (len(symbolic), 2, 4))
    samples[:, 1] = samples[:, 1] / 20 - WORST_ANGLE
    samples *= (np.arange(4) < ANGLE_COUNT[table.kind[symbolic], None])[:, None]
    largest = np.abs(table.angles).max(axis=1, initial=0)
    return Gates(table, samples, sample_of_row, (largest > 0) & (largest < TINY_ANGLE) & ~is_sampled)


def new_product() -> Product:
    matrices, work = np.zeros((2, 8, 8), complex), np.zeros((4, 8, 8), complex)
    return Product(matrices, work, np.zeros((3, 2), complex), np.zeros(3, np.int64), np.zeros(1, TRAITS)[0])


@lean_helper
def start_product(product: Product, first: int, second: int, third: int) -> None:
    product.qubits[0], product.qubits[1], product.qubits[2] = first, second, third
    size = 2 if second == NONE else 4 if third == NONE else 8
    product.traits.dimension = size
    product.traits.symbolic = product.traits.tiny = product.traits.steady = 0
    set_identity(product.matrices[0], size)


@lean_helper
def pin_of(product: Product, qubit: int) -> int:
    for pin in range(3):
        if product.qubits[pin] == qubit:
            return pin
    return NONE


@lean_helper
def _bit_of(product: Product, qubit: int) -> int:
    return 0 if qubit == NONE else 1 << pin_of(product, qubit)


@lean_helper
def extend_product(product: Product, gates: Gates, row: int) -> None:
    size, qubits, sample = product.traits.dimension, gates.table.qubits[row], gates.sample_of_row[row]
    bits = _bit_of(product, qubits[0]), _bit_of(product, qubits[1]), _bit_of(product, qubits[2])
    product.traits.tiny |= gates.tiny[row]
    if sample != NONE and not product.traits.symbolic:
        product.traits.symbolic = 1
        copy_matrix(product.matrices[1], product.matrices[0], size)
    for version in range(1 + product.traits.symbolic):
        angles = gates.table.angles[row] if sample == NONE else gates.samples[sample, version]
        apply_gate(product.matrices[version], size, gates.table.kind[row], angles, bits)


@lean_helper
def cross_product(product: Product) -> None:
    """Follow a constant two-qubit product with a SWAP."""
    size = product.traits.dimension
    swap_after(product.matrices[0], size, size // 4, size // 2)


@lean_helper
def allowed_leak(product: Product) -> float:
    if product.traits.tiny:
        return EXACT_LEAK
    return WORST_SHARE * ROUNDING_LEAK if product.traits.symbolic else ROUNDING_LEAK


@lean_helper
def _leak(product: Product, bit: int, frame_in: Rotation, frame_out: Rotation) -> float:
    """A bound, in any basis of the other pins, on each entry that flips this one."""
    size, work, worst = product.traits.dimension, product.work[0], 0.0
    for version in range(1 + product.traits.symbolic):
        copy_matrix(work, product.matrices[version], size)
        rotate_before(work, size, bit, inverse(frame_in))
        rotate_after(work, size, bit, frame_out)
        total = 0.0
        for row in range(size):
            for column in range(size):
                if (row ^ column) & bit:
                    total += squared(work[row, column])
        worst = max(worst, total / 2)  # In a unitary, flips up and flips down weigh the same.
    return math.sqrt(worst)


@lean_helper
def _frame_of_axis(x: float, y: float, z: float) -> Rotation:
    length = math.sqrt(x * x + y * y + z * z)
    if length == 0:
        return IDENTITY
    if z >= 0:
        return inverse(normalised((complex(length + z, 0.0), complex(x, y))))
    return inverse(normalised((complex(x, -y), complex(length - z, 0.0))))


@lean_helper
def fit_frame(product: Product, bit: int, frame_in: Rotation) -> tuple[Rotation, float]:
    """The frame out that best suits `frame_in`, and the leak between the two."""
    unchanged = _leak(product, bit, frame_in, frame_in)
    if unchanged <= EXACT_LEAK or product.traits.steady:
        return frame_in, unchanged
    size, matrix, start = product.traits.dimension, product.matrices[0], inverse(frame_in)
    z, across = 0.0, 0j
    for row in range(size):
        for column in range(size):
            if not (row | column) & bit:
                low = matrix[row, column] * start[0] + matrix[row, column | bit] * start[1]
                high = matrix[row | bit, column] * start[0] + matrix[row | bit, column | bit] * start[1]
                z += squared(low) - squared(high)
                across += 2 * high * low.conjugate()
    frame_out = _frame_of_axis(across.real, across.imag, z)
    return frame_out, _leak(product, bit, frame_in, frame_out)


@lean_helper
def _spread_pauli(product: Product, bit: int, axis: int) -> None:
    """work[1 + axis] <- the part of U sigma U^-1 that a conserved axis would not have."""
    size, matrix = product.traits.dimension, product.matrices[0]
    rotated, image = product.work[0], product.work[1 + axis]
    pauli = (0j, -1j) if axis == 0 else (0j, 1 + 0j) if axis == 1 else (-1j, 0j)
    copy_matrix(rotated, matrix, size)
    rotate_before(rotated, size, bit, pauli)
    for row in range(size):
        for column in range(size):
            total = 0j
            for inner in range(size):
                total += rotated[row, inner] * matrix[column, inner].conjugate()
            image[row, column] = total
    a, b = pauli
    if not product.traits.steady:
        a = b = 0j
        for row in range(size):
            if not row & bit:
                a += image[row, row] * (2 / size)
                b += image[row | bit, row] * (2 / size)
    for row in range(size):
        if not row & bit:
            image[row, row] -= a
            image[row | bit, row] -= b
            image[row, row | bit] += b.conjugate()
            image[row | bit, row | bit] -= a.conjugate()


@lean_helper
def _overlap(product: Product, first: int, second: int) -> float:
    size, total = product.traits.dimension, 0.0
    for row in range(size):
        for column in range(size):
            left, right = product.work[1 + first, row, column], product.work[1 + second, row, column]
            total += left.real * right.real + left.imag * right.imag
    return total


@lean_helper
def _solve_frame(product: Product, bit: int) -> Rotation:
    """If axis a is conserved, the overlaps of the spread Paulis are s (1 - a a^T): read a off them."""
    strength, column, least = 0.0, 0, math.inf
    for axis in range(3):
        _spread_pauli(product, bit, axis)
        own = _overlap(product, axis, axis)
        strength += own / 2
        if own < least:
            column, least = axis, own
    x = y = z = 0.0
    for axis in range(3):
        x, y, z = y, z, (strength if axis == column else 0.0) - _overlap(product, axis, column)
    return _frame_of_axis(x, y, z)


@lean_helper
def own_frames(product: Product, bit: int) -> tuple[Rotation, Rotation, float]:
    """The best frames in and out for a pin, and their leak."""
    # Z, X and Y come first: they are exact, where a nearly trivial product's solved axis is not.
    for attempt in range(3):
        frame_in = IDENTITY if attempt == 0 else X_FRAME if attempt == 1 else Y_FRAME
        frame_out, leak = fit_frame(product, bit, frame_in)
        if leak <= EXACT_LEAK:
            return frame_in, frame_out, leak
    frame_in = _solve_frame(product, bit)
    frame_out, leak = fit_frame(product, bit, frame_in)
    return frame_in, frame_out, leak


@lean_helper
def _may_conserve(product: Product, bit: int) -> bool:
    """A quick filter: conserving an axis needs an operator Schmidt rank of at most two."""
    size, matrix, gram = product.traits.dimension, product.matrices[0], product.work[0]
    for first in range(4):
        for second in range(first + 1):
            rows = (first & 1) * bit, (second & 1) * bit
            columns = (first >> 1) * bit, (second >> 1) * bit
            total = 0j
            for row in range(size):
                if not row & bit:
                    for column in range(size):
                        if not column & bit:
                            other = matrix[row | rows[1], column | columns[1]]
                            total += matrix[row | rows[0], column | columns[0]] * other.conjugate()
            gram[first, second], gram[second, first] = total * (1 / size), total.conjugate() * (1 / size)
    squares = cubes = 0.0
    for first in range(4):
        for second in range(4):
            squares += squared(gram[first, second])
            for third in range(4):
                cubes += (gram[first, second] * gram[second, third] * gram[third, first]).real
    return 1 - 3 * squares + 2 * cubes < 1e-9


@lean_helper
def conserves_every_pin(product: Product) -> bool:
    for pin in range(3):
        if 1 << pin < product.traits.dimension and not _may_conserve(product, 1 << pin):
            return False
    for pin in range(3):
        if 1 << pin < product.traits.dimension and own_frames(product, 1 << pin)[2] > allowed_leak(product):
            return False
    return True


@lean_helper
def local_error(product: Product) -> float:
    """How far a constant product is from a rotation on each pin. If it is near, this sets its `undo`."""
    size, work, undo, error = product.traits.dimension, product.work[1], product.undo, 0.0
    copy_matrix(work, product.matrices[0], size)
    for pin in range(2 if size == 4 else 3):
        bit = 1 << pin
        frame, leak = fit_frame(product, bit, IDENTITY)
        if leak > ROUNDING_LEAK:
            return leak
        undo[pin, 0], undo[pin, 1] = frame
        rotate_after(work, size, bit, frame)
        error = max(error, leak)
    for pin in range(2 if size == 4 else 3):
        bit = 1 << pin
        phase = z_rotation(-argument(work[bit, bit] * work[0, 0].conjugate()))
        undo[pin, 0], undo[pin, 1] = multiply(phase, (undo[pin, 0], undo[pin, 1]))
        rotate_after(work, size, bit, phase)
    lowest = highest = 0.0
    for state in range(size):
        angle = argument(work[state, state] * work[0, 0].conjugate())
        lowest, highest = min(lowest, angle), max(highest, angle)
    return max(error, highest - lowest)
