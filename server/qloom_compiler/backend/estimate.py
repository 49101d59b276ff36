"""The planner's estimate of a schedule's time and errors.

Every row starts as soon as its qubits and bits allow. A link makes the pair that is asked for first, or of
those that wait, the earliest in the schedule. Each of a few runs has its own draw of the pairs' times.
Cutoffs are ignored.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.rows import Rows, bit_edges, merge_rows, qubit_edges
from qloom_compiler.cost.machine import Machine
from qloom_compiler.cost.objective import Estimate
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.jit.kernels import kernel
from qloom_model.schedule import Role, Schedule

MOST_RUNS, FEWEST_RUNS = 64, 4  # A steadier mean against time.
RUNS_TIMES_ROWS = 1 << 20  # Between those, a long schedule gets fewer.
_SUREST_ERROR = 1 - 1e-15  # Keeps the sum of errors finite.


class _Graph(NamedTuple):
    follower_start: NDArray[np.int64]  # [N + 1] offsets into followers
    followers: NDArray[np.int64]
    needs: NDArray[np.int64]  # [N] how many edges lead to it
    seconds: NDArray[np.float64]  # [N]
    link: NDArray[np.int64]  # [N] for the first row of a pair; otherwise NONE


def estimate_schedule(schedule: Schedule, machine: Machine) -> Estimate:
    rows = merge_rows(schedule, machine)
    graph, draws = _build_graph(rows), draw_pair_seconds(rows, machine).T
    makespan, mean_ends = 0.0, np.zeros(len(rows.kind))
    for draw in draws:
        graph.seconds[rows.pairs] = draw
        ends = _play(graph, len(machine.latency))
        makespan += float(ends.max(initial=0.0)) / len(draws)
        mean_ends += ends / len(draws)

    is_live, idle = np.isin(np.arange(len(rows.qubit_qpu)), rows.inputs), np.zeros(len(rows.qubit_qpu))
    _count_idle(rows, mean_ends, is_live, idle)
    chances = np.append(machine.error_chances[rows.qpu, rows.kind], 1 - machine.pair_fidelity[rows.pair_link])
    decay = (idle + is_live * makespan) @ machine.decay[rows.qubit_qpu]
    return Estimate(makespan, float(decay - np.log1p(-np.minimum(chances, _SUREST_ERROR)).sum()))


def draw_pair_seconds(rows: Rows, machine: Machine) -> NDArray[np.float64]:
    """[P, R] for as many runs as the schedule's length allows."""
    runs = int(np.clip(RUNS_TIMES_ROWS // max(len(rows.kind), 1), FEWEST_RUNS, MOST_RUNS))
    return machine.draw_pair_seconds(rows.pair_link, runs)


def _build_graph(rows: Rows) -> _Graph:
    """A pair's first row waits for both its qubits, and a barrier's last row on a QPU for all the others."""
    size = len(rows.kind)
    first, last, link = np.arange(size), np.arange(size), np.full(size, NONE)
    first[rows.pairs + 1], link[rows.pairs] = rows.pairs, rows.pair_link
    barrier = np.flatnonzero(rows.kind == Op.BARRIER)
    barrier = barrier[np.argsort(rows.place[barrier])]
    opens = np.diff([rows.operand[barrier], rows.qpu[barrier]], prepend=NONE).any(axis=0)
    last[barrier] = barrier[np.roll(opens, -1)][np.cumsum(opens) - 1]
    early, late = qubit_edges(rows)
    together = np.append(rows.pairs, barrier), np.append(rows.pairs + 1, last[barrier])
    edges = np.concatenate([(last[early], first[late]), together, bit_edges(rows)], axis=1)
    source, target = edges[:, edges[0] < edges[1]]
    starts = np.append(0, np.cumsum(np.bincount(source, minlength=size)))
    needs = np.bincount(target, minlength=size)
    return _Graph(starts, target[np.argsort(source, kind="stable")], needs, rows.seconds.copy(), link)


@kernel
def _play(graph: _Graph, links: int) -> NDArray[np.float64]:
    """When each row ends. Until a row has run, its entry is when it can start."""
    start, followers, seconds, link = graph.follower_start, graph.followers, graph.seconds, graph.link
    times, link_free, needs = np.zeros(len(link)), np.zeros(links), graph.needs.copy()
    # Rows that can run are stacked from the front, and pairs that wait for their link from the back.
    stack, ready, asking = np.empty(len(link), np.int64), 0, len(link)
    for row in range(len(link)):
        stack[ready] = row
        ready += needs[row] == 0
    while ready or asking < len(link):
        if ready:
            ready -= 1
            row = stack[ready]
            if link[row] != NONE:
                asking -= 1
                stack[asking] = row
                continue
        else:
            first, row, begins = asking, len(link), np.inf
            for at in range(asking, len(link)):
                earliest = max(times[stack[at]], link_free[link[stack[at]]])
                if earliest < begins or (earliest == begins and stack[at] < row):
                    first, row, begins = at, stack[at], earliest
            stack[first], times[row], link_free[link[row]] = stack[asking], begins, begins + seconds[row]
            asking += 1
        times[row] += seconds[row]
        for edge in range(start[row], start[row + 1]):
            follower = followers[edge]
            times[follower] = max(times[follower], times[row])
            needs[follower] -= 1
            if not needs[follower]:
                stack[ready] = follower
                ready += 1
    return times


@kernel
def _count_idle(rows: Rows, ends: NDArray, is_live: NDArray[np.bool_], idle: NDArray[np.float64]) -> None:
    """Sum the waits of each qubit while it holds a state. A wait that is open at the end lacks its end."""
    last_move = NONE
    for row in range(len(rows.kind)):
        kind, role, left, right = rows.kind[row], rows.role[row], rows.qubits[row, 0], rows.qubits[row, 1]
        moves = role == Role.MOVE or role == Role.STORE
        for qubit in rows.qubits[row]:
            if qubit != NONE:
                idle[qubit] += is_live[qubit] * (ends[row] - rows.seconds[row])
                if not (moves or kind == Op.BARRIER):
                    is_live[qubit] = kind != Op.MEASURE and kind != Op.RESET and role != Role.CLEAR
        # The first two-qubit gate of a move stands for its whole step.
        if moves and right != NONE and rows.step[row] != last_move:
            is_live[left], is_live[right], last_move = is_live[right], is_live[left], rows.step[row]
        for qubit in rows.qubits[row]:
            if qubit != NONE:
                idle[qubit] -= is_live[qubit] * ends[row]
