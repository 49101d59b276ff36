"""Reduces a word of CX gates and one-qubit rotations to Pauli rotations and a Clifford.

Quarter turns and CX gates go into a tableau. Any other rotation is taken back through the tableau to
the start, and joins a list. There it merges with the last rotation about the same Pauli, if all
those after that one commute with it. A sum that is a number of quarter turns leaves the list, and
goes into the tableau too. So a word that does nothing leaves an empty list and the identity.

A Pauli is a row of int64: its X bits, its Z bits, and last its sign. Both bits set means Y.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE
from qloom_model.gates import MATRIX_TOLERANCE, QUARTER_TOLERANCE, SMALL_ANGLE
from qloom_model.jit.bits import BIT, WORD, count_bits
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference

CX, RX, RZ, RY = range(4)
QUARTER = math.pi / 2
NOISE = 2e-9  # An angle up to this is taken for 0, and counted as rounding.
_PRIME = 2_147_483_629


class Word(NamedTuple):
    """A rotation turns by its angle, times the formula that its symbol numbers unless that is 0."""

    letter: NDArray[np.int64]  # CX, RX, RZ or RY
    first: NDArray[np.int64]  # the qubit; of a CX, the control
    second: NDArray[np.int64]
    angle: NDArray[np.float64]
    symbol: NDArray[np.int64]


class Remainder(NamedTuple):
    rotations: NDArray[np.int64]  # For each rotation that is left, the letter that began it.
    moved_qubits: NDArray[np.int64]  # Those on which the Clifford that is left is not the identity.
    rounded: float  # A bound on the error of taking angles for quarter turns, in the operator norm.


class _Reduction(NamedTuple):
    tableau: NDArray[np.int64]  # [2n] where X and Z of each qubit come from
    axes: NDArray[np.int64]  # The list. The row after its end is the rotation in hand.
    angle: NDArray[np.float64]  # 0 once a rotation has left the list
    symbol: NDArray[np.int64]
    letter: NDArray[np.int64]
    bucket: NDArray[np.int64]  # by hash: the last rotation with it
    earlier: NDArray[np.int64]  # for each rotation, the one before it in its bucket
    before: NDArray[np.int64]  # for each rotation, and the one in hand, the one before it in the list


def reduce_word(word: Word, num_qubits: int, turning_point: int) -> Remainder:
    """The letters from `turning_point` on are to undo those before it.

    Rounding the two parts differently would leave rotations that neither makes. So if any are left, it is
    done again: the first part is rounded more sparingly, and then either may hold small rotations up to the
    size of what was rounded, and never past the tolerance.
    """
    left = _remainder(word, num_qubits, NONE)
    return _remainder(word, num_qubits, turning_point) if len(left.rotations) and left.rounded else left


def _remainder(word: Word, num_qubits: int, turning_point: int) -> Remainder:
    """With no `turning_point`, all that is within the tolerance is rounded."""
    words, qubits = -(-num_qubits // WORD), np.arange(num_qubits)
    identity = np.zeros((2 * num_qubits, 2 * words + 1), np.int64)
    for part in range(2):
        identity[2 * qubits + part, part * words + qubits // WORD] = BIT[qubits % WORD]
    room = int(np.count_nonzero(word.letter != CX)) + 1
    state = _Reduction(
        identity.copy(),
        np.zeros((room, 2 * words + 1), np.int64),
        np.zeros(room),
        *np.zeros((2, room), np.int64),
        *np.full((3, room), NONE),
    )
    length, rounded = _reduce(word, state, turning_point)
    moved = np.flatnonzero((state.tableau != identity).any(axis=1)) // 2
    return Remainder(state.letter[:length][state.angle[:length] != 0], moved, rounded)


@lean_helper
def _multiply(rows: NDArray[np.int64], row: int, others: NDArray[np.int64], other: int, power: int) -> None:
    """Make a row i**power times itself times another, which must give a Hermitian Pauli."""
    words = rows.shape[1] // 2
    power += 2 * (rows[row, 2 * words] + others[other, 2 * words])
    for at in range(words):
        x, z, other_x, other_z = (
            rows[row, at],
            rows[row, words + at],
            others[other, at],
            others[other, words + at],
        )
        clash = (x & other_z) ^ (z & other_x)
        backwards = clash & (x ^ other_x ^ z ^ other_z ^ (x & other_z))  # YX, ZY and XZ give -i.
        power += count_bits(clash) + 2 * count_bits(backwards)
        rows[row, at], rows[row, words + at] = x ^ other_x, z ^ other_z
    rows[row, 2 * words] = (power >> 1) & 1


@lean_helper
def _anticommute(rows: NDArray[np.int64], row: int, others: NDArray[np.int64], other: int) -> bool:
    words, clash = rows.shape[1] // 2, 0
    for at in range(words):
        clash ^= (rows[row, at] & others[other, words + at]) ^ (rows[row, words + at] & others[other, at])
    return count_bits(clash) & 1 == 1


@lean_helper
def _turn_tableau(state: _Reduction, axis: int, quarters: int, begin: int, end: int) -> None:
    """Append quarter turns about a listed axis. Only the rows from `begin` to `end` can feel them."""
    for row in range(begin, end):
        if _anticommute(state.tableau, row, state.axes, axis):
            for _ in range(quarters & 3):
                _multiply(state.tableau, row, state.axes, axis, 3)


@lean_helper
def _bucket_of(state: _Reduction, rotation: int) -> int:
    digest = state.symbol[rotation]
    for at in range(state.axes.shape[1] - 1):
        digest = (digest * 1_000_003 + state.axes[rotation, at] % _PRIME) % _PRIME
    return digest % len(state.bucket)


@lean_helper
def _last_alike(state: _Reduction, new: int, slot: int) -> int:
    """The last listed rotation with the axis and the symbol of the one in hand."""
    while state.bucket[slot] != NONE and state.angle[state.bucket[slot]] == 0:
        state.bucket[slot] = state.earlier[state.bucket[slot]]
    other = state.bucket[slot]
    while other != NONE:
        alike = state.angle[other] != 0 and state.symbol[other] == state.symbol[new]
        for at in range(state.axes.shape[1] - 1):
            alike = alike and state.axes[other, at] == state.axes[new, at]
        if alike:
            break
        other = state.earlier[other]
    return other


@lean_helper
def _commutes_back_to(state: _Reduction, new: int, goal: int) -> bool:
    at = new
    while state.before[at] != goal:
        other = state.before[at]
        if state.angle[other] == 0:
            state.before[at] = state.before[other]
        elif _anticommute(state.axes, other, state.axes, new):
            return False
        else:
            at = other
    return True


@lean_helper
def _nearest_quarters(angle: float) -> tuple[int, float]:
    """The nearest number of quarter turns, and the rest of the angle."""
    within_turn = math.atan2(math.sin(angle), math.cos(angle))
    quarters = math.floor(within_turn / QUARTER + 0.5)
    return quarters, within_turn - quarters * QUARTER


@lean_helper
def _take_axis(state: _Reduction, new: int, letter: int, qubit: int) -> float:
    """Put a rotation's axis in hand, without its sign, which is returned."""
    axes, last = state.axes, state.axes.shape[1] - 1
    for at in range(last + 1):
        axes[new, at] = state.tableau[2 * qubit + (letter == RZ), at]
    if letter == RY:
        _multiply(axes, new, state.tableau, 2 * qubit + 1, 1)
    sign, axes[new, last] = 1.0 - 2.0 * axes[new, last], 0
    return sign


@lean_helper
def _slack(rounded: float) -> float:
    """The largest rotation that may be no more than a sum of what was rounded off elsewhere."""
    return min(max(4 * rounded, NOISE), MATRIX_TOLERANCE)


@lean_helper
def _drop_small(state: _Reduction, count: int, limit: float) -> float:
    """Take the constant rotations up to `limit` out of the list. Returns the error."""
    error = 0.0
    for rotation in range(count):
        if state.symbol[rotation] == 0 and abs(state.angle[rotation]) <= limit:
            error += abs(state.angle[rotation]) / 2
            state.angle[rotation] = 0
    return error


@kernel
def _reduce(word: Word, state: _Reduction, turning_point: int) -> tuple[int, float]:
    return _reduce_letters(by_reference(word), by_reference(state), turning_point)


@lean_helper
def _reduce_letters(word: Word, state: _Reduction, turning_point: int) -> tuple[int, float]:
    new, rounded = 0, 0.0
    tolerance = MATRIX_TOLERANCE if turning_point == NONE else QUARTER_TOLERANCE
    for at in range(len(word.letter)):
        qubit, symbol = word.first[at], word.symbol[at]
        is_undoing = NONE < turning_point <= at
        if at == turning_point:
            rounded += _drop_small(state, new, min(_slack(rounded), tolerance))
        if word.letter[at] == CX:
            _multiply(state.tableau, 2 * qubit, state.tableau, 2 * word.second[at], 0)
            _multiply(state.tableau, 2 * word.second[at] + 1, state.tableau, 2 * qubit + 1, 0)
            continue
        if abs(word.angle[at]) <= (0.0 if symbol or is_undoing else NOISE):
            rounded += abs(word.angle[at]) / 2
            continue
        angle = word.angle[at] * _take_axis(state, new, word.letter[at], qubit)
        quarters, rest = _nearest_quarters(angle)
        # A larger angle near 0 was meant, not rounded, so it stays.
        if symbol == 0 and abs(rest) <= tolerance and abs(angle) > 1:
            _turn_tableau(state, new, quarters, 2 * qubit, 2 * qubit + 2)
            rounded += abs(rest) / 2
            continue
        if symbol == 0 and abs(angle) > math.pi:  # A huge angle would swallow what is added to it.
            angle = quarters * QUARTER + rest
        state.symbol[new] = symbol
        slot = _bucket_of(state, new)
        partner = _last_alike(state, new, slot)
        if partner != NONE and _commutes_back_to(state, new, partner):
            limit = MATRIX_TOLERANCE
            if at < turning_point:
                limit = tolerance if max(abs(angle), abs(state.angle[partner])) >= SMALL_ANGLE else NOISE
            state.angle[partner] += angle
        else:
            limit = _slack(rounded) if is_undoing else 0.0
            state.angle[new], state.letter[new] = angle, at
            state.earlier[new], state.bucket[slot] = state.bucket[slot], new
            state.before[new + 1] = new
            partner, new = new, new + 1
        quarters, rest = _nearest_quarters(state.angle[partner])
        if symbol == 0 and abs(rest) <= limit:
            _turn_tableau(state, partner, quarters, 0, len(state.tableau) if quarters else 0)
            state.angle[partner] = 0
            rounded += abs(rest) / 2
    return new, rounded
