"""Writes the local gates that a script needs: each of its Paulis is gathered in one wire when its turn comes.

No ladder is undone, so the local frame drifts. Of the gates that shorten the Pauli in hand, the one that
most shortens the coming ones is taken, as in Rustiq (Goubault de Brugière and Martiel, arXiv:2404.03280).
Signs are left for the caller to settle.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.columns import (
    add,
    find_blockers,
    flip_bit,
    has_bit,
    next_bit,
    overlaps,
    through_frame,
    to_columns,
)
from qloom_compiler.planners.pauli.rotations import Words, pack_bits
from qloom_compiler.planners.pauli.state import Action, Script
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.jit.bits import WORD, count_bits
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference

X, Z, Y = 1, 2, 3  # A Pauli's letter on one wire.
WORDS = 2  # Of entries in view. The view slides by one word at a time.
# What shortening an entry is worth: fewer gates for the next few, against fewer for those behind them.
FIRST_WORTH, WORTH_DECAY, READY_WORTH, WORTH_BITS = 31, 0.85, 4, 5
MOST_PAIRS = 48  # Pairs of wires tried for one gate: fewer gates against time on wide QPUs.
_ROTATION = np.array([0, Op.RX, Op.RZ, Op.RY])
_CONTROLLED = np.array([0, Op.CX, Op.CZ, Op.CY])

# The columns of the tape. A row with no gate marks where an entry other than a rotation takes effect.
GATE, WIRE, OTHER, ENTRY, PLACE = range(5)


class _Writer(NamedTuple):
    action: NDArray[np.int64]  # of the entries in view
    qpu: NDArray[np.int64]
    detail: NDArray[np.int64]
    logical: Words
    blockers: Words
    columns: Words  # [2n, words] the entries in view, then the frame
    waiting: Words
    worth: Words  # [WORTH_BITS, words] each entry's worth, in binary
    home: NDArray[np.int64]  # [n]
    support: NDArray[np.int64]  # [n] the wires of the Pauli in hand
    anchor: NDArray[np.int64]  # [1] the wire whose Z no gate may change, or NONE
    tape: NDArray[np.int64]
    length: NDArray[np.int64]  # [1]


def write_gates(script: Script, homes: NDArray) -> NDArray[np.int64]:
    """The tape of gates that plays the script from these homes."""
    wires, view = len(homes), WORD * WORDS
    frame = pack_bits(np.eye(2 * wires, dtype=np.uint8))
    nothing = np.zeros(0, np.int64)
    writer = _Writer(
        action=nothing,
        qpu=nothing,
        detail=nothing,
        logical=np.zeros((2 * wires, WORDS), np.int64),
        blockers=np.zeros((view, WORDS), np.int64),
        columns=np.hstack([np.zeros((2 * wires, WORDS), np.int64), frame]),
        waiting=np.zeros(WORDS, np.int64),
        worth=np.zeros((WORTH_BITS, WORDS), np.int64),
        home=homes.astype(np.int64),
        support=np.zeros(wires, np.int64),
        anchor=np.full(1, NONE),
        tape=np.zeros((view * (2 * wires + 4), 5), np.int64),
        length=np.zeros(1, np.int64),
    )
    tapes, seen = [], 0
    for start in range(0, len(script.action), WORD):
        action, qpu, detail, paulis = (
            np.ascontiguousarray(column[start : start + view]) for column in script
        )
        logical, place = to_columns(paulis, 2 * wires), start + np.arange(view)
        writer.logical[:], writer.logical[:, : logical.shape[1]] = 0, logical
        arrived = pack_bits((place >= seen) & (place < len(script.action)))
        writer.waiting[:] = np.append(writer.waiting[1:], 0) | arrived
        writer.length[0], seen = 0, start + view
        _write(writer._replace(action=action, qpu=qpu, detail=detail))
        tape = writer.tape[: writer.length[0]].copy()
        tape[tape[:, ENTRY] != NONE, ENTRY] += start
        tapes.append(tape)
    return np.concatenate(tapes)


@kernel
def _write(writer: _Writer) -> None:
    _write_first_word(by_reference(writer))


@lean_helper
def _write_first_word(writer: _Writer) -> None:
    through_frame(writer.columns, writer.logical, WORDS)
    find_blockers(writer.logical, writer.blockers)
    while writer.waiting[0]:
        entry = _next_entry(writer)
        _play(writer, entry)
        if writer.action[entry] == Action.OUTPUT_Z:
            _play(writer, entry + 1)


@lean_helper
def _letter(writer: _Writer, entry: int, wire: int) -> int:
    return has_bit(writer.columns[2 * wire], entry) + 2 * has_bit(writer.columns[2 * wire + 1], entry)


@lean_helper
def _list_support(writer: _Writer, entry: int) -> int:
    length = 0
    for wire in range(len(writer.home)):
        if (writer.home[wire] == writer.qpu[entry] or wire == writer.anchor[0]) and _letter(
            writer, entry, wire
        ):
            writer.support[length] = wire
            length += 1
    return length


@lean_helper
def _next_entry(writer: _Writer) -> int:
    """The shortest of those that may come next: the ready rotations before the next pair, or the outputs."""
    first = next_bit(writer.waiting, 0, WORDS)
    action, chosen, shortest, entry = writer.action[first], first, 4 * len(writer.home), first
    while entry < len(writer.action):
        if action == Action.ROTATE and writer.action[entry] == action:
            if not overlaps(writer.blockers[entry], writer.waiting):
                length = _list_support(writer, entry)
                if length < shortest:
                    chosen, shortest = entry, length
        elif action == Action.OUTPUT_Z and entry + 1 < len(writer.action):
            if writer.action[entry] == action:
                length = _list_support(writer, entry) + _list_support(writer, entry + 1)
                if length < shortest:
                    chosen, shortest = entry, length
        else:
            break
        entry = next_bit(writer.waiting, entry + 1, WORDS)
    return chosen


@lean_helper
def _set_worth(writer: _Writer, entry: int, worth: int) -> None:
    for digit in range(WORTH_BITS):
        if worth >> digit & 1:
            flip_bit(writer.worth[digit], entry)


@lean_helper
def _weigh_coming(writer: _Writer, entry: int) -> None:
    """Only entries on the same QPU count, the nearest most. An output's X comes straight after its Z."""
    for digit in range(WORTH_BITS):
        for word in range(WORDS):
            writer.worth[digit, word] = 0
    worth, follower = float(FIRST_WORTH), NONE
    if writer.action[entry] == Action.OUTPUT_Z:
        follower = entry + 1
        _set_worth(writer, follower, FIRST_WORTH)
    other = next_bit(writer.waiting, 0, WORDS)
    while other < len(writer.action):
        if other != entry and other != follower and writer.qpu[other] == writer.qpu[entry]:
            is_ready = writer.action[other] >= Action.OUTPUT_Z or not overlaps(
                writer.blockers[other], writer.waiting
            )
            near = int(worth) if writer.action[entry] < Action.OUTPUT_Z else 0
            _set_worth(writer, other, max(near, READY_WORTH if is_ready else 1))
            worth *= WORTH_DECAY
        other = next_bit(writer.waiting, other + 1, WORDS)


@lean_helper
def _anticommuting(x: int, z: int, letter: int) -> int:
    return (z if letter & X else 0) ^ (x if letter & Z else 0)


@lean_helper
def _growth(writer: _Writer, wire: int, letter: int, other: int, other_letter: int) -> int:
    """How much longer the coming entries get from the gate that one letter controls and the other is."""
    growth, columns = 0, writer.columns
    for word in range(WORDS):
        x, z = columns[2 * wire, word], columns[2 * wire + 1, word]
        other_x, other_z = columns[2 * other, word], columns[2 * other + 1, word]
        hit, other_hit = _anticommuting(other_x, other_z, other_letter), _anticommuting(x, z, letter)
        new = (x ^ (hit if letter & X else 0)) | (z ^ (hit if letter & Z else 0))
        other_new = other_x ^ (other_hit if other_letter & X else 0)
        other_new |= other_z ^ (other_hit if other_letter & Z else 0)
        longer = (new & ~(x | z)) | (other_new & ~(other_x | other_z))
        shorter = (~new & (x | z)) | (~other_new & (other_x | other_z))
        for digit in range(WORTH_BITS):
            worth = writer.worth[digit, word]
            growth += (count_bits(longer & worth) - count_bits(shorter & worth)) << digit
    return growth


@lean_helper
def _shorten(writer: _Writer, entry: int, length: int) -> None:
    """Take one wire out of the entry's support, by a gate that another of its wires controls."""
    least, best, anchor = 1 << 40, (0, 0, 0, 0), writer.anchor[0]
    for gap in range(1, min(length, max(2 * MOST_PAIRS // length, 1) + 1)):
        for index in range(length):
            kept, cleared = writer.support[index], writer.support[(index + gap) % length]
            own, other = _letter(writer, entry, kept), _letter(writer, entry, cleared)
            for letter in range(X, Y + 1):
                if letter != own and (kept != anchor or letter == Z) and (cleared != anchor or other == Z):
                    growth = _growth(writer, kept, letter, cleared, other)
                    if growth < least:
                        least, best = growth, (kept, letter, cleared, other)
    wire, letter, target, target_letter = best
    if target_letter == Z:
        wire, letter, target, target_letter = target, target_letter, wire, letter
    _turn_to_z(writer, wire, letter, writer.qpu[entry])
    _put(writer, _CONTROLLED[target_letter], wire, target, NONE, writer.qpu[entry])
    for part in range(2):
        if target_letter >> part & 1:
            add(writer.columns[2 * wire + 1], writer.columns[2 * target + 1 - part])
    for part in range(2):
        if target_letter >> part & 1:
            add(writer.columns[2 * target + part], writer.columns[2 * wire])


@lean_helper
def _turn_to_z(writer: _Writer, wire: int, letter: int, qpu: int) -> None:
    x, z = writer.columns[2 * wire], writer.columns[2 * wire + 1]
    if letter == Y:
        _put(writer, Op.SX.value, wire, NONE, NONE, qpu)
        add(x, z)
    elif letter == X:
        _put(writer, Op.H.value, wire, NONE, NONE, qpu)
        for word in range(len(x)):
            x[word], z[word] = z[word], x[word]


@lean_helper
def _put(writer: _Writer, gate: int, wire: int, other: int, entry: int, qpu: int) -> None:
    row = writer.tape[writer.length[0]]
    row[GATE], row[WIRE], row[OTHER], row[ENTRY], row[PLACE] = gate, wire, other, entry, qpu
    writer.length[0] += 1


@lean_helper
def _play(writer: _Writer, entry: int) -> None:
    action, qpu, length = writer.action[entry], writer.qpu[entry], _list_support(writer, entry)
    if length > 1:
        _weigh_coming(writer, entry)
    while length > 1:
        _shorten(writer, entry, length)
        length = _list_support(writer, entry)
    flip_bit(writer.waiting, entry)
    wire = writer.support[0]
    letter = _letter(writer, entry, wire)
    if action == Action.ROTATE:
        _put(writer, _ROTATION[letter], wire, NONE, entry, qpu)
        return
    if action == Action.COPY or action == Action.OUTPUT_Z:
        _turn_to_z(writer, wire, letter, qpu)
        writer.anchor[0] = wire
    else:
        writer.anchor[0] = NONE
    if action == Action.DROP:
        writer.home[wire] = writer.detail[entry]
    elif action == Action.OUTPUT_X and letter == Y:
        _put(writer, Op.S.value, wire, NONE, NONE, qpu)
        add(writer.columns[2 * wire + 1], writer.columns[2 * wire])
    _put(writer, NONE, wire, NONE, entry, qpu)
