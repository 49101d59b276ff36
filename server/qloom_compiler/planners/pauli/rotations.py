"""Finds the Pauli rotations in plain gates, by pushing every Clifford gate to the end.

A Pauli is a row of int64 words, with qubit q's X at bit 2q and its Z at bit 2q + 1. Those bits are
its *coordinates*. With a power p it stands for i**p times its X factors times its Z factors.
"""

import math
from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.factors import (
    Factors,
    is_rotation,
    split_into_factors,
    without_quarter_turns,
)
from qloom_model.circuit import NONE, Expression, Formula, Operations
from qloom_model.gates import MAX_WIDTH, QUARTER_TOLERANCE, SMALL_ANGLE
from qloom_model.jit.bits import WORD, count_bits
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference

Words = NDArray[np.int64]

X_BITS = 0x5555555555555555
MERGE_REACH = 2048  # How far back a rotation may join another: fewer rotations against linear time.
_CANCELLED = 1e-14  # What floating point leaves of a sum that is meant to be 0.
_HASH_MODULUS = 1_000_000_007


class PauliForm(NamedTuple):
    """A unitary as rotations exp(-i angle P / 2), in order, and then one Clifford."""

    axes: Words  # [m, words] each P
    angles: NDArray[np.float64]  # [m] for a symbolic rotation, the factor on its expression
    symbols: NDArray[np.int64]  # [m] index into `expressions`, or NONE
    expressions: list[Expression]
    outputs: Words  # [2n, words] the Pauli that the Clifford takes to each coordinate
    powers: NDArray[np.int64]  # [2n] theirs


class _Form(NamedTuple):
    axes: Words  # The row after the last is the rotation in hand.
    angles: NDArray[np.float64]  # 0 for one that has merged away
    symbols: NDArray[np.int64]
    outputs: Words
    powers: NDArray[np.int64]
    latest: NDArray[np.int64]  # for each hash of an axis, the last constant rotation that had it
    earlier: NDArray[np.int64]  # for each of those, the one before it with the same hash


def find_rotations(
    gates: Operations, num_qubits: int, formulas: Sequence[Formula] = (), *, merge: bool = True
) -> PauliForm:
    """With `merge`, constant rotations about one Pauli are added up where nothing between them clashes.

    An angle may hide a quarter turn that a transpiler added to it, which lengthens the later Paulis.
    So the form with every angle brought near 0 is found too, and the one with shorter Paulis is taken.
    """
    factors, expressions = split_into_factors(gates, formulas)
    choices = [factors, *without_quarter_turns(factors)] if merge else [factors]
    return min((find_form(each, expressions, num_qubits, merge=merge) for each in choices), key=_total_weight)


def _total_weight(form: PauliForm) -> int:
    return sum(int(np.bitwise_count((each | each >> 1) & X_BITS).sum()) for each in (form.axes, form.outputs))


def find_form(factors: Factors, expressions: list[Expression], num_qubits: int, *, merge: bool) -> PauliForm:
    room = int(np.count_nonzero(is_rotation(factors))) + 1
    outputs = pack_bits(np.eye(2 * num_qubits, dtype=np.uint8))
    form = _Form(
        np.zeros((room, outputs.shape[1]), np.int64),
        np.zeros(room),
        np.zeros(room, np.int64),
        outputs,
        np.zeros(2 * num_qubits, np.int64),
        *np.full((2, room), NONE),
    )
    count = _collect(factors, form, merge)
    kept = np.flatnonzero(form.angles[:count])
    return PauliForm(
        form.axes[kept], form.angles[kept], form.symbols[kept], expressions, outputs, form.powers
    )


def pack_bits(bits: NDArray) -> Words:
    """The last axis as int64 words, lowest bit first."""
    packed = np.zeros((*bits.shape[:-1], -(-bits.shape[-1] // WORD) * 8), np.uint8)
    packed[..., : -(-bits.shape[-1] // 8)] = np.packbits(bits, axis=-1, bitorder="little")
    return packed.view(np.int64)


def unpack_bits(words: Words, count: int) -> NDArray[np.uint8]:
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, count=count, bitorder="little")


@lean_helper
def _times(left: Words, row: int, right: Words, other: int) -> int:
    """Multiply a row by another from the right. Returns the power of i from putting X before Z."""
    swaps = 0
    for word in range(left.shape[1]):
        swaps += count_bits((left[row, word] >> 1) & right[other, word] & X_BITS)
        left[row, word] ^= right[other, word]
    return 2 * swaps


@lean_helper
def _clash(left: Words, row: int, right: Words, other: int) -> bool:
    odd = 0
    for word in range(left.shape[1]):
        odd ^= ((left[row, word] >> 1) & right[other, word]) ^ (left[row, word] & (right[other, word] >> 1))
    return count_bits(odd & X_BITS) & 1 == 1


@lean_helper
def _count_ys(paulis: Words, row: int) -> int:
    ys = 0
    for word in range(paulis.shape[1]):
        ys += count_bits((paulis[row, word] >> 1) & paulis[row, word] & X_BITS)
    return ys


@lean_helper
def _pull_back(factors: Factors, factor: int, form: _Form, new: int) -> float:
    """Put in hand the factor's axis as it is before the Clifford so far. Returns its angle about that."""
    for word in range(form.axes.shape[1]):
        form.axes[new, word] = 0
    power = 0
    for pin in range(MAX_WIDTH):
        letter = factors.letters[factor, pin]
        power += letter == 3
        for part in range(2):
            if letter >> part & 1:
                coordinate = 2 * factors.qubits[factor, pin] + part
                power += form.powers[coordinate] + _times(form.axes, new, form.outputs, coordinate)
    return -factors.angles[factor] if (power - _count_ys(form.axes, new)) & 2 else factors.angles[factor]


@lean_helper
def _absorb(form: _Form, new: int, quarters: int, begin: int, end: int) -> None:
    """Make quarter turns about the axis in hand part of the Clifford, for a range of its coordinates."""
    ys = _count_ys(form.axes, new)
    for coordinate in range(begin, end):
        if _clash(form.outputs, coordinate, form.axes, new):
            power = form.powers[coordinate] + (quarters & 2)
            if quarters & 1:
                power += 3 + ys + _times(form.outputs, coordinate, form.axes, new)
            form.powers[coordinate] = power & 3


@lean_helper
def _merge_target(form: _Form, new: int) -> int:
    """The earlier constant rotation that the one in hand can be added to. If NONE, it is filed itself."""
    words, digest = form.axes.shape[1], 0
    for word in range(words):
        digest = (digest * 48_271 + form.axes[new, word] % _HASH_MODULUS) % _HASH_MODULUS
    slot = digest % len(form.latest)
    while form.latest[slot] != NONE and form.angles[form.latest[slot]] == 0:
        form.latest[slot] = form.earlier[form.latest[slot]]
    target = form.latest[slot]
    while target >= max(new - MERGE_REACH, 0):
        differs = form.angles[target] == 0
        for word in range(words):
            differs |= form.axes[target, word] != form.axes[new, word]
        if not differs:
            other = new - 1
            while other > target and (
                form.angles[other] == 0 or not _clash(form.axes, other, form.axes, new)
            ):
                other -= 1
            if other == target:
                return target
            break
        target = form.earlier[target]
    form.earlier[new], form.latest[slot] = form.latest[slot], new
    return NONE


@lean_helper
def _in_quarters(angle: float) -> tuple[int, float]:
    """The nearest number of quarter turns, and what is left over."""
    angle = math.atan2(math.sin(angle), math.cos(angle))
    quarters = int(np.rint(angle / (pi / 2)))
    return quarters, angle - quarters * (pi / 2)


@kernel
def _collect(factors: Factors, form: _Form, merge: bool) -> int:
    return _collect_factors(by_reference(factors), by_reference(form), merge)


@lean_helper
def _collect_factors(factors: Factors, form: _Form, merge: bool) -> int:
    new = 0
    for factor in range(len(factors.angles)):
        angle, target = _pull_back(factors, factor, form, new), NONE
        if factors.symbols[factor] == NONE:
            quarters, over = _in_quarters(angle)
            # Files round pi, but they do not round 0: a tiny rotation is meant.
            if abs(over) <= QUARTER_TOLERANCE and abs(angle) > 1:
                for pin in range(MAX_WIDTH):
                    if factors.letters[factor, pin]:
                        first = 2 * factors.qubits[factor, pin]
                        _absorb(form, new, quarters, first, first + 2)
                continue
            angle = angle if abs(angle) <= pi else quarters * (pi / 2) + over
            target = _merge_target(form, new) if merge else NONE
        if target == NONE:
            form.angles[new], form.symbols[new] = angle, factors.symbols[factor]
            new += 1
            continue
        larger = max(abs(angle), abs(form.angles[target]))
        form.angles[target] += angle
        quarters, over = _in_quarters(form.angles[target])
        if abs(over) <= (QUARTER_TOLERANCE if larger >= SMALL_ANGLE else _CANCELLED):
            _absorb(form, new, quarters, 0, len(form.outputs) if quarters else 0)
            form.angles[target] = 0
    return new
