"""Runs the beam through a region's rotations, and slides the look-ahead along as they run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.beam import advance
from qloom_compiler.planners.pauli.columns import product, to_columns
from qloom_compiler.planners.pauli.rotations import PauliForm, pack_bits, unpack_bits
from qloom_compiler.planners.pauli.state import (
    ACTION,
    DETAIL,
    PAULI,
    PREVIOUS,
    QPU,
    Action,
    FrameSearch,
    FrameTuning,
    Lookahead,
    Scratch,
    Script,
    States,
)
from qloom_model.circuit import NONE
from qloom_model.jit.bits import WORD

STEPS_AT_ONCE = 32  # Between two calls the look-ahead slides, and the caller may give up.
WORDS_OF_OVERHEAD = 3  # A step takes as long as if its masks had this many more.
# The look-ahead slides once one part in SLIDES has run: seeing far against the time to slide. With all
# rotations loaded and under one part in LAST_PART left, it runs to the end.
SLIDES, LAST_PART = 6, 4
_BITS_OF_BYTE = (np.arange(256) >> np.arange(8)[:, None]) & 1


class Ending(NamedTuple):
    """Where a search stands once every rotation has run."""

    script: Script
    cost: float
    homes: NDArray[np.int64]  # [n]
    outputs: NDArray[np.uint8]  # [2n, 2n] the Paulis that must still be taken to each coordinate
    work: int  # The steps that were tried, each weighed by the size of the look-ahead.


def search_frame(
    form: PauliForm,
    homes: NDArray,
    distance: NDArray[np.float64],
    room: NDArray[np.int64],
    tuning: FrameTuning,
    gives_up: Callable[[float, float], bool],
) -> Ending | None:
    """`gives_up` is told the cost so far, and the share of the rotations that have run."""
    count, coordinates = len(form.axes), 2 * len(homes)
    paulis = np.concatenate([form.axes, form.outputs])
    words = -(-min(tuning.rows, len(paulis)) // WORD)
    search = _start(homes, distance, room, tuning, words)
    states, size = search.states, WORD * words
    rows, waiting, loaded, live = np.zeros(0, np.int64), np.zeros((1, 0), np.uint8), 0, 1
    while True:
        kept = waiting.any(axis=0)
        new = np.arange(loaded, min(loaded + size - int(kept.sum()), len(paulis)))
        rows, loaded = np.append(rows[kept], new), loaded + len(new)
        waiting = np.hstack([waiting[:, kept], np.ones((live, len(new)), np.uint8)])
        states.waiting[:live] = pack_bits(_padded(waiting, size))
        search.ahead.rotation[: len(rows)] = rows
        search.ahead.runnable[:] = pack_bits(_padded(rows < count, size))
        search.ahead.logical[:] = to_columns(_padded(paulis[rows].T, size).T, coordinates)
        logged, most_new = search.scratch.counts[0], tuning.width * (STEPS_AT_ONCE + 1) * (size + 2)
        if logged + most_new > len(search.log):
            more = np.empty((len(search.log) + most_new, search.log.shape[1]), np.int64)
            search = search._replace(log=np.concatenate([search.log[:logged], more]))

        left = waiting[:, rows < count].sum(axis=1)
        is_last = loaded >= count and left.min() < size / LAST_PART
        enough = 0 if is_last else max(int(left.min()) - size // SLIDES, 0)
        live = advance(search, live, STEPS_AT_ONCE, enough)
        waiting = unpack_bits(states.waiting[:live], len(rows))
        left = waiting[:, rows < count].sum(axis=1)
        if not live:
            return None
        if loaded >= count and not left.all():
            return _ending(search, int(np.argmin(left)), form, words)
        if gives_up(float(states.spent[0]), (min(loaded, count) - int(left[0])) / count):
            return None
        if not left.all() and waiting.any(axis=0).all():  # Only laggards keep the look-ahead from sliding.
            _keep_only(states, int(np.argmin(left)))
            waiting, live = waiting[[np.argmin(left)]], 1


def _padded(table: NDArray, size: int) -> NDArray:
    padded = np.zeros((*table.shape[:-1], size), table.dtype)
    padded[..., : table.shape[-1]] = table
    return padded


def _keep_only(states: States, state: int) -> None:
    for column in states:
        column[0] = column[state]


def _start(homes: NDArray, distance: NDArray, room: NDArray, tuning: FrameTuning, words: int) -> FrameSearch:
    wires, qpus, slots = len(homes), len(room), 2 * tuning.width + 1
    frame = pack_bits(np.eye(2 * wires, dtype=np.uint8))
    frame_words = frame.shape[1]

    def zeros(*shape: int) -> NDArray[np.int64]:
        return np.zeros(shape, np.int64)

    states = States(
        columns=zeros(slots, 2 * wires, words + frame_words),
        waiting=zeros(slots, words),
        touching=zeros(slots, qpus, words),
        wires=zeros(slots, qpus, wires),
        load=zeros(slots, qpus),
        spent=np.zeros(slots),
        last=np.full(slots, NONE),
    )
    states.columns[0, :, words:], states.load[0] = frame, np.bincount(homes, minlength=qpus)
    for qpu in range(qpus):
        states.wires[0, qpu, : states.load[0, qpu]] = np.flatnonzero(homes == qpu)
    weights = (tuning.far + tuning.decay ** np.arange(WORD * words)).reshape(-1, 8) @ _BITS_OF_BYTE
    ahead = Lookahead(
        zeros(2 * wires, words), zeros(WORD * words), zeros(words), zeros(WORD * words, words), weights
    )
    tally_words = -(-2 * int(max(states.load[0].max(), room.max())) // WORD)
    scratch = Scratch(
        pauli=zeros(2 * wires),
        masks=zeros(4, words),
        vectors=zeros(2 * wires + 2, 1 + words + tally_words),
        pivot_of=zeros(WORD * (1 + words)),
        pivots=zeros(1 + words),
        copies=np.zeros((tuning.copies, 4)),
        steps=np.zeros((tuning.width, 7)),
        counts=zeros(2),
    )
    return FrameSearch(tuning, distance, room, ahead, states, scratch, zeros(0, PAULI + frame_words))


def _ending(search: FrameSearch, state: int, form: PauliForm, words: int) -> Ending:
    states, coordinates = search.states, len(form.outputs)
    previous, chain = search.log[: search.scratch.counts[0], PREVIOUS], [int(states.last[state])]
    while chain[-1] != NONE:
        chain.append(previous.item(chain[-1]))
    entries = search.log[chain[-2::-1]]
    rotates = entries[:, ACTION] == Action.ROTATE
    entries[rotates, PAULI:] = form.axes[entries[rotates, DETAIL]]
    homes = np.zeros(coordinates // 2, np.int64)
    for qpu, load in enumerate(states.load[state]):
        homes[states.wires[state, qpu, :load]] = qpu
    frame = unpack_bits(states.columns[state, :, words:], coordinates).T
    return Ending(
        Script(entries[:, ACTION], entries[:, QPU], entries[:, DETAIL], entries[:, PAULI:]),
        float(states.spent[state]),
        homes,
        product(unpack_bits(form.outputs, coordinates), frame),
        int(search.scratch.counts[1]) * (words + WORDS_OF_OVERHEAD),
    )
