"""Many Paulis, without signs, stored by coordinate: a column has one bit for each Pauli.

A Clifford gate is then a few XORs of columns, and a question about all the Paulis gives a *mask*.
"""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.rotations import Words, pack_bits, unpack_bits
from qloom_model.jit.bits import BIT, WORD, lowest_bit
from qloom_model.jit.kernels import lean_helper


def to_columns(paulis: Words, coordinates: int) -> Words:
    return pack_bits(unpack_bits(paulis, coordinates).T)


def product(left: NDArray[np.uint8], right: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Of two matrices of bits, modulo 2."""
    sums = left.astype(np.float32) @ right.astype(np.float32)
    return sums.astype(np.int32).astype(np.uint8) & np.uint8(1)


@lean_helper
def has_bit(mask: Words, row: int) -> bool:
    return (mask[row >> 6] >> (row & 63)) & 1 == 1


@lean_helper
def flip_bit(mask: Words, row: int) -> None:
    mask[row >> 6] ^= BIT[row & 63]


@lean_helper
def next_bit(mask: Words, row: int, words: int) -> int:
    """The first set bit from `row` on, or `WORD * words` if there is none."""
    for word in range(row >> 6, words):
        rest = mask[word] >> (row & 63) if word == row >> 6 else mask[word]
        if rest:
            return max(row, WORD * word) + lowest_bit(rest)
    return WORD * words


@lean_helper
def fill(mask: Words, value: int) -> None:
    for word in range(len(mask)):
        mask[word] = value


@lean_helper
def assign(target: Words, source: Words) -> None:
    for word in range(len(target)):
        target[word] = source[word]


@lean_helper
def add(target: Words, source: Words) -> None:
    for word in range(len(target)):
        target[word] ^= source[word]


@lean_helper
def control(columns: Words, coordinate: int, pauli: Words, length: int) -> None:
    """The gate that one coordinate's Pauli controls, and that acts as the first `length` of `pauli`.

    It adds each of the two to the rows that anticommute with the other, and is its own inverse.
    """
    for index in range(length):
        add(columns[coordinate], columns[pauli[index] ^ 1])
    for index in range(length):
        add(columns[pauli[index]], columns[coordinate ^ 1])


@lean_helper
def through_frame(columns: Words, logical: Words, words: int) -> None:
    """Fill the first `words` of each column from the same Paulis as they are at the region's start.

    The rest of each column holds the Clifford frame: a row for the image of each coordinate.
    """
    for coordinate in range(len(columns)):
        window, frame = columns[coordinate, :words], columns[coordinate, words:]
        fill(window, 0)
        source = next_bit(frame, 0, len(frame))
        while source < len(logical):
            add(window, logical[source])
            source = next_bit(frame, source + 1, len(frame))


@lean_helper
def find_blockers(logical: Words, blockers: Words) -> None:
    """For each Pauli, the mask of the earlier ones that anticommute with it."""
    words = logical.shape[1]
    for row in range(len(blockers)):
        fill(blockers[row], 0)
    for coordinate in range(len(logical)):
        row = next_bit(logical[coordinate], 0, words)
        while row < len(blockers):
            add(blockers[row, : (row >> 6) + 1], logical[coordinate ^ 1])
            row = next_bit(logical[coordinate], row + 1, words)
    for row in range(len(blockers)):
        blockers[row, row >> 6] &= (1 << (row & 63)) - 1 if row & 63 < 63 else ~BIT[63]


@lean_helper
def overlaps(left: Words, right: Words) -> bool:
    common = 0
    for word in range(len(left)):
        common |= left[word] & right[word]
    return common != 0
