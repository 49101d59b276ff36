"""One step of the search: copy a Pauli to another QPU, run what that allows, and drop one of the holders.

The dropping QPU may first apply any gate that the shared wire controls, at no cost in pairs. Which
one is a linear choice, so Gaussian elimination can suit it to many coming rotations at once.
"""

from qloom_compiler.planners.pauli.columns import (
    add,
    assign,
    control,
    fill,
    flip_bit,
    has_bit,
    next_bit,
    overlaps,
)
from qloom_compiler.planners.pauli.rotations import X_BITS, Words
from qloom_compiler.planners.pauli.state import ACTION, DETAIL, PAULI, PREVIOUS, QPU, Action, FrameSearch
from qloom_model.circuit import NONE
from qloom_model.jit.bits import WORD
from qloom_model.jit.kernels import lean_helper

# What a drop's gate aims at. From RESCUE on: to make one rotation local that the copy held up.
KEEP_LOCAL, LOWER_RANK, NO_GATE, RESCUE = range(4)


@lean_helper
def find_touching(search: FrameSearch, state: int, qpu: int) -> None:
    states = search.states
    touching, columns = states.touching[state, qpu], states.columns[state]
    fill(touching, 0)
    for index in range(states.load[state, qpu]):
        wire = states.wires[state, qpu, index]
        for word in range(len(touching)):
            touching[word] |= columns[2 * wire, word] | columns[2 * wire + 1, word]


@lean_helper
def find_spanning(search: FrameSearch, state: int, spanning: Words) -> None:
    """The rows that act on more than one QPU."""
    touching = search.states.touching[state]
    for word in range(len(spanning)):
        once, twice = 0, 0
        for qpu in range(len(touching)):
            twice |= once & touching[qpu, word]
            once |= touching[qpu, word]
        spanning[word] = twice


@lean_helper
def record(search: FrameSearch, state: int, action: Action, qpu: int, detail: int, coordinate: int) -> None:
    """Add to a state's script. Unless `coordinate` is NONE, with the Pauli that it now stands for."""
    entry = search.log[search.scratch.counts[0]]
    entry[PREVIOUS], entry[ACTION] = search.states.last[state], action.value
    entry[QPU], entry[DETAIL] = qpu, detail
    search.states.last[state] = search.scratch.counts[0]
    search.scratch.counts[0] += 1
    if coordinate != NONE:  # The inverse of a Clifford is its transpose, with X and Z exchanged.
        frame = search.states.columns[state, coordinate ^ 1, search.states.waiting.shape[1] :]
        for word in range(len(frame)):
            entry[PAULI + word] = ((frame[word] >> 1) & X_BITS) | ((frame[word] & X_BITS) << 1)


@lean_helper
def run_ready(
    search: FrameSearch, state: int, waiting: Words, barred: Words, holder: int, logged: bool
) -> None:
    """Run each row that is not `barred`, once its blockers have run. One on no QPU runs on `holder`."""
    for word in range(len(waiting)):
        barred[word] = ~barred[word] & waiting[word] & search.ahead.runnable[word]
    row = next_bit(barred, 0, len(waiting))
    while row < WORD * len(waiting):
        if not overlaps(search.ahead.blockers[row], waiting):
            flip_bit(waiting, row)
            if logged:
                place = holder
                for qpu in range(len(search.room)):
                    if has_bit(search.states.touching[state, qpu], row):
                        place = qpu
                record(search, state, Action.ROTATE, place, search.ahead.rotation[row], NONE)
        row = next_bit(barred, row + 1, len(waiting))


@lean_helper
def list_part(search: FrameSearch, state: int, row: int, qpu: int) -> int:
    """List a row's coordinates on one QPU in `scratch.pauli`, and count them."""
    states, length = search.states, 0
    for index in range(2 * states.load[state, qpu]):
        coordinate = 2 * states.wires[state, qpu, index >> 1] + (index & 1)
        if has_bit(states.columns[state, coordinate], row):
            search.scratch.pauli[length] = coordinate
            length += 1
    return length


@lean_helper
def share(search: FrameSearch, state: int, row: int, origin: int, target: int, logged: bool) -> int:
    """Copy a row's part on `origin` to `target`, and run what can run. Returns the shared wire."""
    states, columns = search.states, search.states.columns[state]
    list_part(search, state, row, origin)
    wire = search.scratch.pauli[0] >> 1
    x, z = columns[2 * wire], columns[2 * wire + 1]
    if not has_bit(z, row):
        add(z, x)
    if has_bit(x, row):
        add(x, z)
    held, index = states.wires[state, origin], 0
    while held[index] != wire:
        index += 1
    states.load[state, origin] -= 1
    held[index] = held[states.load[state, origin]]
    control(columns, 2 * wire, search.scratch.pauli, list_part(search, state, row, origin))
    find_touching(search, state, origin)
    states.spent[state] += search.distance[origin, target]
    if logged:
        record(search, state, Action.COPY, origin, target, 2 * wire + 1)

    barred, touching = search.scratch.masks[0], states.touching[state]
    find_spanning(search, state, barred)
    for word in range(len(barred)):
        barred[word] |= x[word]
        for qpu in range(len(touching)):
            if qpu != origin and qpu != target:
                barred[word] |= z[word] & touching[qpu, word]
    run_ready(search, state, states.waiting[state], barred, origin, logged)
    return wire


@lean_helper
def _insert(search: FrameSearch, slot: int, words: int) -> bool:
    """Reduce a vector by those before it. If any of its first `words` is left, it gets a pivot."""
    scratch = search.scratch
    vector = scratch.vectors[slot]
    bit = next_bit(vector, 0, words)
    while bit < WORD * words:
        if not has_bit(scratch.pivots, bit):
            flip_bit(scratch.pivots, bit)
            scratch.pivot_of[bit] = slot
            return True
        add(vector, scratch.vectors[scratch.pivot_of[bit]])
        bit = next_bit(vector, bit, words)
    return False


@lean_helper
def _load_vector(search: FrameSearch, slot: int, column: Words, rows: Words, first: int) -> None:
    """A word for the row `first`, whose wish outranks all; then the column's `rows`; then a blank tally."""
    vector = search.scratch.vectors[slot]
    fill(vector, 0)
    vector[0] = first != NONE and has_bit(column, first)
    for word in range(len(rows)):
        vector[1 + word] = column[word] & rows[word]


@lean_helper
def _solve(
    search: FrameSearch, state: int, wire: int, dropper: int, keeper: int, first: int, aim: int
) -> int:
    """The gate that takes the shared wire's Z out of the most urgent rows of the dropping QPU.

    To lower the rank, it is enough that the Z follows from what else a row does on the keeping QPU.
    """
    states, scratch, columns = search.states, search.scratch, search.states.columns[state]
    rows, touching = scratch.masks[0], states.touching[state]
    words, slot = 1 + len(rows), 0
    for word in range(len(rows)):
        rows[word] = states.waiting[state, word] & touching[dropper, word]
        if aim == KEEP_LOCAL:
            rows[word] &= ~columns[2 * wire, word] & ~touching[keeper, word]
    fill(scratch.pivots, 0)
    if aim == LOWER_RANK:
        for index in range(-1, 2 * states.load[state, keeper]):
            coordinate = 2 * wire if index < 0 else 2 * states.wires[state, keeper, index >> 1] + (index & 1)
            _load_vector(search, slot, columns[coordinate], rows, NONE)
            slot += _insert(search, slot, words)
    held = states.wires[state, dropper]
    for index in range(2 * states.load[state, dropper]):
        _load_vector(search, slot, columns[2 * held[index >> 1] + (index & 1)], rows, first)
        flip_bit(scratch.vectors[slot], WORD * words + index)
        slot += _insert(search, slot, words)

    _load_vector(search, slot, columns[2 * wire + 1], rows, first)
    goal, bit = scratch.vectors[slot], next_bit(scratch.pivots, 0, words)
    while bit < WORD * words:
        if has_bit(goal, bit):
            add(goal, scratch.vectors[scratch.pivot_of[bit]])
        bit = next_bit(scratch.pivots, bit + 1, words)
    length = 0
    for index in range(2 * states.load[state, dropper]):
        if has_bit(goal, WORD * words + index):
            scratch.pauli[length] = (2 * held[index >> 1] + (index & 1)) ^ 1
            length += 1
    return length


@lean_helper
def choose_gate(
    search: FrameSearch, state: int, wire: int, dropper: int, keeper: int, row: int, aim: int
) -> int:
    """List in `scratch.pauli` what the shared wire controls before the drop. NONE if the aim has no gate."""
    states = search.states
    waiting = states.waiting[state]
    if aim < NO_GATE:
        return _solve(search, state, wire, dropper, keeper, row if has_bit(waiting, row) else NONE, aim)
    if aim == NO_GATE:
        return 0
    held_up, rescued = search.scratch.masks[0], NONE
    for word in range(len(held_up)):
        held_up[word] = (
            waiting[word] & states.columns[state, 2 * wire, word] & states.touching[state, dropper, word]
        )
    for _ in range(RESCUE, aim + 1):
        rescued = next_bit(held_up, rescued + 1, len(held_up))
    return list_part(search, state, rescued, dropper) if rescued < WORD * len(held_up) else NONE


@lean_helper
def drop(search: FrameSearch, state: int, wire: int, dropper: int, keeper: int, length: int) -> None:
    states = search.states
    control(states.columns[state], 2 * wire + 1, search.scratch.pauli, length)
    states.wires[state, keeper, states.load[state, keeper]] = wire
    states.load[state, keeper] += 1
    find_touching(search, state, dropper)
    find_touching(search, state, keeper)


@lean_helper
def undo_drop(search: FrameSearch, state: int, wire: int, dropper: int, keeper: int, length: int) -> None:
    states = search.states
    control(states.columns[state], 2 * wire + 1, search.scratch.pauli, length)
    states.load[state, keeper] -= 1
    find_touching(search, state, dropper)
    find_touching(search, state, keeper)


@lean_helper
def weigh(search: FrameSearch, mask: Words, within: Words) -> float:
    weights, total = search.ahead.weights, 0.0
    for word in range(len(within)):
        bits = mask[word] & within[word]
        if bits:
            for byte in range(8):
                total += weights[8 * word + byte, (bits >> (8 * byte)) & 255]
    return total


@lean_helper
def score(search: FrameSearch, state: int) -> float:
    """The pairs spent and the look-ahead cost, once all that is local has run."""
    states, tuning, scratch = search.states, search.tuning, search.scratch
    waiting, spanning, fresh = scratch.masks[1], scratch.masks[2], scratch.masks[3]
    assign(waiting, states.waiting[state])
    find_spanning(search, state, spanning)
    assign(fresh, spanning)
    run_ready(search, state, waiting, fresh, NONE, False)
    for word in range(len(waiting)):
        spanning[word] &= waiting[word]
    spans, ranks = -weigh(search, spanning, spanning), 0.0
    fill(fresh, 0)
    for qpu in range(len(search.room)):
        spans += weigh(search, states.touching[state, qpu], spanning)
        if tuning.sharing > 0:
            _find_new_parts(search, state, qpu, spanning)
            ranks += weigh(search, scratch.pivots, spanning)
            for word in range(len(fresh)):
                fresh[word] |= scratch.pivots[word]
    ranks -= weigh(search, fresh, spanning)
    ahead = tuning.progress * weigh(search, waiting, waiting) + spans + tuning.sharing * (ranks - spans)
    return tuning.detour * states.spent[state] + ahead


@lean_helper
def _find_new_parts(search: FrameSearch, state: int, qpu: int, rows: Words) -> None:
    """Mark in `scratch.pivots` the rows whose part on a QPU is no product of the parts before it."""
    states, scratch = search.states, search.scratch
    fill(scratch.pivots, 0)
    words, slot = len(rows), 0
    for index in range(2 * states.load[state, qpu]):
        column = states.columns[state, 2 * states.wires[state, qpu, index >> 1] + (index & 1)]
        for word in range(words):
            scratch.vectors[slot, word] = column[word] & rows[word]
        slot += _insert(search, slot, words)
