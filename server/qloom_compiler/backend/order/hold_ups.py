"""Shifts planned starts so that late pairs hold up in-order nodes less.

A *hold-up* is a row that is ready, but stands behind one that is not. Each round plays the rows on
in-order nodes for many draws of the pairs' times, and follows each run's critical path back from its end.
For every hold-up on it, the row in front moves later and the row behind earlier. The steps shrink round
by round, as in stochastic gradient descent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.estimate import draw_pair_seconds
from qloom_compiler.backend.rows import Edges, Rows, find_longest_paths
from qloom_compiler.cost.machine import Machine
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference
from qloom_model.network import Network

ROUNDS = 24  # A shorter time in order against compile time. Ten times as many gain under 1%.
ENOUGH_RUNS = 16  # With fewer, the rounds would follow noise.
RATE = 8.0  # Of a step, per hold-up in every run: reacting to rare ones against overshooting.
# The rest are in standard deviations of a pair's time.
LONGEST_STEP = 0.25  # Getting there in few rounds against upsetting rows that were in good order.
LEAD = 0.1  # How far the row behind aims to get in front.
BRIEF = 0.5  # A shorter hold-up counts in proportion; any longer one counts as one.


class _Nodes(NamedTuple):
    """What the rows are to in-order nodes."""

    qpu: NDArray[np.int64]  # [N]
    seconds: NDArray[np.float64]  # [N]
    pair: NDArray[np.int64]  # [N] the pair of which it is the second row, or NONE
    link: NDArray[np.int64]  # [P]
    wait_start: NDArray[np.int64]  # [N + 1] offsets into waits_for
    waits_for: NDArray[np.int64]


class _Run(NamedTuple):
    end: NDArray[np.float64]  # [N]
    held: NDArray[np.float64]  # [N] how long it stood ready
    blocker: NDArray[np.int64]  # [N] the row in front, that was not ready
    cause: NDArray[np.int64]  # [N] the row whose end let it start, or NONE
    last_on_qpu: NDArray[np.int64]  # [K] the last row that a QPU had to wait at, or NONE
    issued: NDArray[np.float64]  # [K] when that one was ready
    released_by: NDArray[np.int64]  # [K] and whose end it had waited for
    last_on_link: NDArray[np.int64]  # [L]


def ease_hold_ups(
    starts: NDArray[np.float64],
    precedence: Edges,
    rows: Rows,
    unit: NDArray[np.int64],
    waits: Edges,
    machine: Machine,
    is_late: Callable[[], bool],
) -> NDArray[np.float64]:
    """Better planned starts for the units, or else the same. Like `starts`, they keep the `precedence`.

    That is among units, and sorted by the earlier one. `waits` says which rows wait for which others to end.
    """
    draws = draw_pair_seconds(rows, machine)
    if draws.shape[1] < ENOUGH_RUNS or not (spread := float(draws.std(axis=1).mean())):
        return starts
    nodes, run = _nodes(rows, waits), _empty_run(len(unit), machine.network)

    def play(starts: NDArray[np.float64], draws: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """The mean makespan, and each unit's mean push."""
        order, pushes = np.argsort(starts[unit], kind="stable"), np.zeros(len(unit))
        makespan = _play_runs(nodes, run, order, draws, starts[unit], spread, pushes)
        return makespan, np.bincount(unit, pushes) / draws.shape[1]

    shifted, random = starts, np.random.default_rng(0)
    for rounds_left in range(ROUNDS, 0, -1):
        if is_late():
            break
        pushes = RATE * play(shifted, random.permuted(draws, axis=1))[1]
        steps = np.clip(pushes, -LONGEST_STEP * spread, LONGEST_STEP * spread) * (rounds_left / ROUNDS)
        # A unit that moves later takes those that must follow it along; one that moves earlier, those before.
        later, ahead = shifted + 2 * np.maximum(steps, 0), -shifted - 2 * np.minimum(steps, 0)
        find_longest_paths(precedence[0], precedence[1], np.zeros(precedence.shape[1]), later, ahead)
        shifted = (later - ahead) / 2
    is_better = shifted is not starts and play(shifted, draws)[0] < play(starts, draws)[0]
    return shifted if is_better else starts


def _nodes(rows: Rows, waits: Edges) -> _Nodes:
    size = len(rows.kind)
    pair = np.full(size, NONE)
    pair[rows.pairs + 1] = np.arange(len(rows.pairs))
    waits = waits[:, waits[0] < waits[1]]  # A row that waited for itself would make a path endless.
    early, late = waits[:, np.argsort(waits[1], kind="stable")]
    wait_start = np.searchsorted(late, np.arange(size + 1))
    return _Nodes(rows.qpu, rows.seconds, pair, rows.pair_link, wait_start, early.copy())


def _empty_run(size: int, network: Network) -> _Run:
    qpus = len(network.qpus)
    return _Run(
        end=np.zeros(size),
        held=np.zeros(size),
        blocker=np.full(size, NONE),
        cause=np.full(size, NONE),
        last_on_qpu=np.full(qpus, NONE),
        issued=np.zeros(qpus),
        released_by=np.full(qpus, NONE),
        last_on_link=np.full(len(network.links), NONE),
    )


@lean_helper
def _issue(nodes: _Nodes, run: _Run, row: int) -> None:
    qpu, ready, cause = nodes.qpu[row], 0.0, NONE
    for wait in range(nodes.wait_start[row], nodes.wait_start[row + 1]):
        if run.end[nodes.waits_for[wait]] > ready:
            cause = nodes.waits_for[wait]
            ready = run.end[cause]
    if ready >= run.issued[qpu]:
        run.issued[qpu], run.last_on_qpu[qpu], run.released_by[qpu] = ready, row, cause
    run.end[row] = run.issued[qpu] + nodes.seconds[row]
    run.held[row] = run.issued[qpu] - ready
    run.blocker[row], run.cause[row] = run.last_on_qpu[qpu], run.released_by[qpu]


@lean_helper
def _make_pair(run: _Run, second: int, link: int, seconds: float) -> None:
    """Both rows take the history of whichever came last: one of them, or the link."""
    last, before = second if run.end[second] > run.end[second - 1] else second - 1, run.last_on_link[link]
    start, held, blocker, cause = run.end[last], run.held[last], run.blocker[last], run.cause[last]
    if before != NONE and run.end[before] > start:
        start, held, cause = run.end[before], 0.0, before
    for row in range(second - 1, second + 1):
        run.end[row], run.held[row], run.blocker[row], run.cause[row] = start + seconds, held, blocker, cause
    run.last_on_link[link] = second


@lean_helper
def _play(nodes: _Nodes, run: _Run, order: NDArray[np.int64], draws: NDArray[np.float64], draw: int) -> int:
    """Returns the row that ends last."""
    for qpu in range(len(run.issued)):
        run.issued[qpu] = 0.0
    for link in range(len(run.last_on_link)):
        run.last_on_link[link] = NONE
    last = order[0]
    for row in order:
        _issue(nodes, run, row)
        if nodes.pair[row] != NONE:
            _make_pair(run, row, nodes.link[nodes.pair[row]], draws[nodes.pair[row], draw])
        if run.end[row] > run.end[last]:
            last = row
    return last


@kernel
def _play_runs(
    nodes: _Nodes,
    run: _Run,
    order: NDArray[np.int64],
    draws: NDArray[np.float64],
    starts: NDArray[np.float64],
    spread: float,
    pushes: NDArray[np.float64],
) -> float:
    """Returns the mean makespan, and adds to each row's push: later if positive."""
    total = 0.0
    for draw in range(draws.shape[1]):
        row = _play(by_reference(nodes), by_reference(run), order, draws, draw)
        total += run.end[row]
        while row != NONE:
            blocker = run.blocker[row]
            behind = starts[row] - starts[blocker] + LEAD * spread
            push = min(run.held[row] / (BRIEF * spread), 1.0) * behind
            pushes[blocker] += push
            pushes[row] -= push
            row = run.cause[row]
    return total / draws.shape[1]
