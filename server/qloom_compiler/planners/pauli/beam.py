"""The beam over steps. It tries the likeliest copies from each state, with each way to drop them."""

import math

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.columns import (
    assign,
    find_blockers,
    has_bit,
    next_bit,
    overlaps,
    through_frame,
)
from qloom_compiler.planners.pauli.state import Action, FrameSearch
from qloom_compiler.planners.pauli.step import (
    RESCUE,
    choose_gate,
    drop,
    find_spanning,
    find_touching,
    record,
    run_ready,
    score,
    share,
    undo_drop,
    weigh,
)
from qloom_model.circuit import NONE
from qloom_model.jit.bits import WORD, count_bits
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference


@kernel
def advance(search: FrameSearch, live: int, steps: int, enough: int) -> int:
    """Load the look-ahead, and step until a state has at most `enough` rows to run, or `steps` times.

    The first `live` states are the beam, best first. Returns how many it has then.
    """
    return _advance(by_reference(search), live, steps, enough)


@lean_helper
def _advance(search: FrameSearch, live: int, steps: int, enough: int) -> int:
    states, width = search.states, search.tuning.width
    find_blockers(search.ahead.logical, search.ahead.blockers)
    for state in range(live):
        through_frame(states.columns[state], search.ahead.logical, states.waiting.shape[1])
        for qpu in range(len(search.room)):
            find_touching(search, state, qpu)
        _run_local(search, state)
    for _ in range(steps):
        for state in range(live):
            if _rows_left(search, state) <= enough:
                return live
        search.scratch.steps[:, 0] = math.inf
        for state in range(live):
            _try_steps(search, state)
        live = 0
        while live < width and search.scratch.steps[live, 0] < math.inf:
            _take_step(search, search.scratch.steps[live], width + live)
            live += 1
        for state in range(live):
            _copy_state(search, state, width + state)
    return live


@lean_helper
def _rows_left(search: FrameSearch, state: int) -> int:
    left = 0
    for word in range(len(search.ahead.runnable)):
        left += count_bits(search.states.waiting[state, word] & search.ahead.runnable[word])
    return left


@lean_helper
def _run_local(search: FrameSearch, state: int) -> None:
    find_spanning(search, state, search.scratch.masks[0])
    run_ready(search, state, search.states.waiting[state], search.scratch.masks[0], NONE, True)


@lean_helper
def _copy_state(search: FrameSearch, target: int, source: int) -> None:
    states = search.states
    for coordinate in range(states.columns.shape[1]):
        assign(states.columns[target, coordinate], states.columns[source, coordinate])
    assign(states.waiting[target], states.waiting[source])
    assign(states.load[target], states.load[source])
    for qpu in range(len(search.room)):
        assign(states.touching[target, qpu], states.touching[source, qpu])
        assign(states.wires[target, qpu, : states.load[source, qpu]], states.wires[source, qpu])
    states.spent[target], states.last[target] = states.spent[source], states.last[source]


@lean_helper
def _make_room(ranking: NDArray[np.float64], value: float) -> int:
    """Open the row for a value in a table sorted by its first column. NONE if it is too high, or is there."""
    place = 0
    while place < len(ranking) and ranking[place, 0] < value - 1e-9:
        place += 1
    if place == len(ranking) or ranking[place, 0] <= value + 1e-9:
        return NONE
    for row in range(len(ranking) - 1, place, -1):
        for column in range(ranking.shape[1]):
            ranking[row, column] = ranking[row - 1, column]
    ranking[place, 0] = value
    return place


@lean_helper
def _span(search: FrameSearch, state: int, row: int) -> int:
    span = 0
    for qpu in range(len(search.room)):
        span += has_bit(search.states.touching[state, qpu], row)
    return span


@lean_helper
def _rank_copies(search: FrameSearch, state: int) -> None:
    """Consider the ready rows on fewest QPUs: a step takes one off a QPU, so the search always gets on."""
    waiting, ready = search.states.waiting[state], search.scratch.masks[1]
    words, least = len(waiting), len(search.room)
    for word in range(words):
        ready[word] = waiting[word] & search.ahead.runnable[word]
    search.scratch.copies[:, 0] = math.inf
    for is_second_pass in range(2):
        row, seen = next_bit(ready, 0, words), 0
        while row < WORD * words and seen < search.tuning.breadth:
            if not overlaps(search.ahead.blockers[row], waiting):
                span = _span(search, state, row)
                least = min(least, span)
                if is_second_pass and span == least:
                    _rank_parts(search, state, row)
                seen += span == (least if is_second_pass else 2)
            row = next_bit(ready, row + 1, words)


@lean_helper
def _rank_parts(search: FrameSearch, state: int, row: int) -> None:
    """A copy is as promising as the rows that have the same part, and also act on the QPU that gets it."""
    states, alike = search.states, search.scratch.masks[2]
    touching = states.touching[state]
    for origin in range(len(touching)):
        if not has_bit(touching[origin], row):
            continue
        assign(alike, states.waiting[state])
        for index in range(2 * states.load[state, origin]):
            column = states.columns[state, 2 * states.wires[state, origin, index >> 1] + (index & 1)]
            unlike = 0 if has_bit(column, row) else -1
            for word in range(len(alike)):
                alike[word] &= column[word] ^ unlike
        for target in range(len(touching)):
            if target != origin and has_bit(touching[target], row):
                gain = weigh(search, touching[target], alike) / search.distance[origin, target]
                # The last term keeps the two parts of one row from counting as the same copy.
                place = _make_room(search.scratch.copies, -gain + 1e-7 * (origin * len(touching) + target))
                if place != NONE:
                    copy = search.scratch.copies[place]
                    copy[1], copy[2], copy[3] = row, origin, target


@lean_helper
def _try_steps(search: FrameSearch, state: int) -> None:
    states, scratch, spare = search.states, search.scratch, 2 * search.tuning.width
    _rank_copies(search, state)
    for copy in range(len(scratch.copies)):
        if scratch.copies[copy, 0] == math.inf:
            break
        row = int(scratch.copies[copy, 1])
        origin, target = int(scratch.copies[copy, 2]), int(scratch.copies[copy, 3])
        _copy_state(search, spare, state)
        wire = share(search, spare, row, origin, target, False)
        has_run = not has_bit(states.waiting[spare], row)
        for moves in range(2 if states.load[spare, target] < search.room[target] else 1):
            dropper, keeper = (origin, target) if moves else (target, origin)
            for aim in range(RESCUE + search.tuning.rescues):
                length = choose_gate(search, spare, wire, dropper, keeper, row, aim)
                if length == NONE:
                    break
                drop(search, spare, wire, dropper, keeper, length)
                if has_run or not has_bit(states.touching[spare, origin], row):
                    scratch.counts[1] += 1
                    place = _make_room(scratch.steps, score(search, spare))
                    if place != NONE:
                        step = scratch.steps[place]
                        step[1], step[2], step[3] = state, row, origin
                        step[4], step[5], step[6] = target, moves, aim
                undo_drop(search, spare, wire, dropper, keeper, length)


@lean_helper
def _take_step(search: FrameSearch, step: NDArray[np.float64], state: int) -> None:
    row, origin, target = int(step[2]), int(step[3]), int(step[4])
    dropper, keeper = (origin, target) if step[5] else (target, origin)
    _copy_state(search, state, int(step[1]))
    wire = share(search, state, row, origin, target, True)
    length = choose_gate(search, state, wire, dropper, keeper, row, int(step[6]))
    drop(search, state, wire, dropper, keeper, length)
    record(search, state, Action.DROP, dropper, keeper, 2 * wire)
    _run_local(search, state)
