"""The score's term for time: a rough clock for each holder, link and communication qubit.

A pair is begun once its link and a communication qubit at each end are free, and holds both qubits until
its wire is ready. The `DELAY` charges for all the time by which that moves their clocks on, idle or not,
and for the time of the last arrival.
So the search takes first the actions that can start first, and spreads them over the links.

A search whose `Timing` has no lanes keeps no clocks.
"""

from qloom_compiler.planners.beam.passes.state import DELAY, HOP, SLOTS, State, home, load_at, write
from qloom_model.circuit import NONE
from qloom_model.jit.hints import not_inlined
from qloom_model.jit.kernels import lean_helper


@lean_helper
def _holder_clock(state: State, wire: int, qpu: int) -> int:
    return state.layout.at_clocks + wire * len(state.qpus) + qpu


@lean_helper
def _link_clock(state: State, one: int, other: int) -> int:
    return _holder_clock(state, state.layout.wires + min(one, other), max(one, other))


@lean_helper
def _drop_clock(state: State, qpu: int) -> int:
    """When the QPU last dropped a holder. It takes the cell of the QPU's link to itself."""
    return _link_clock(state, qpu, qpu)


@lean_helper
def _free_lane(state: State, qpu: int) -> tuple[int, int]:
    """The cell of the communication qubit that is free first, and when a pair can begin in it."""
    lanes = state.scoring.timing.lanes
    first = earliest = _holder_clock(state, state.layout.wires + len(state.qpus), 0) + lanes * qpu
    latest = state.cells[first]
    for cell in range(first + 1, first + lanes):
        latest = max(latest, state.cells[cell])
        if state.cells[cell] < state.cells[earliest]:
            earliest = cell
    if load_at(state, qpu) + 1 >= state.qpus[qpu, SLOTS]:  # Its one spare qubit has to serve every pair.
        return earliest, max(latest, state.cells[_drop_clock(state, qpu)])
    return earliest, state.cells[earliest]


@not_inlined
@lean_helper
def time_pair(state: State, wire: int, source: int, target: int) -> None:
    """Call it before the target holds the wire."""
    timing, cells, link = state.scoring.timing, state.cells, _link_clock(state, source, target)
    (near, near_free), (far, far_free) = _free_lane(state, source), _free_lane(state, target)
    made = max(near_free, far_free, cells[link]) + timing.pair * state.routes[source, target, 0] // HOP
    ready = cells[_holder_clock(state, wire, source)]
    sent = max(made, ready) + timing.step
    arrived = sent + timing.message * state.routes[source, target, 0] // HOP
    cleared = arrived + timing.step
    cells[DELAY] += timing.holding_price * (sent - cells[near] + cleared - cells[far])
    last_arrival = state.layout.at_done - 1
    if arrived > cells[last_arrival]:
        cells[DELAY] += timing.finish_price * (arrived - cells[last_arrival])
        write(state, last_arrival, arrived)
    write(state, link, made)
    write(state, near, sent)
    write(state, far, cleared)
    write(state, _holder_clock(state, wire, target), arrived)


@not_inlined
@lean_helper
def time_task(state: State, wires: tuple[int, int, int], qpu: int) -> None:
    timing, start = state.scoring.timing, 0
    for wire in wires:
        if wire != NONE:
            start = max(start, state.cells[_holder_clock(state, wire, qpu)])
    takes = (
        timing.one_wire if wires[1] == NONE else timing.two_wires if wires[2] == NONE else timing.three_wires
    )
    for wire in wires:
        if wire != NONE:
            write(state, _holder_clock(state, wire, qpu), start + takes)


@not_inlined
@lean_helper
def time_drop(state: State, wire: int, qpu: int, ends_segment: bool) -> None:
    """The home need wait for the copy's correction only at the end of the segment."""
    dropped = state.cells[_holder_clock(state, wire, qpu)] + state.scoring.timing.step
    write(state, _drop_clock(state, qpu), dropped)
    at_home = _holder_clock(state, wire, home(state, wire))
    corrected = dropped + state.scoring.timing.message * state.routes[qpu, home(state, wire), 0] // HOP
    if ends_segment and corrected > state.cells[at_home]:
        write(state, at_home, corrected)
