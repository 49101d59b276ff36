"""Reduces runs to the figures of a result."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.gates import WIDTH, Op
from qloom_model.results import MakespanStatistics, Timeline
from qloom_sim.timing.dataflow import critical_seconds
from qloom_sim.timing.engine import Model, Run

_MANY_RUNS = 200  # From here on, the skewness of the waits costs an interval under 0.5% of its coverage.


class Figures(NamedTuple):
    """What is averaged over the runs. Times are in seconds."""

    critical_path: NDArray[np.float64]  # [3] gates, pairs, messages
    measuring: NDArray[np.float64]  # [1] the part of those gates that is measurements and resets
    pair_wait: NDArray[np.float64]  # [1]
    qpu_busy: NDArray[np.float64]  # [K]
    qpu_pair_wait: NDArray[np.float64]  # [K]
    link_busy: NDArray[np.float64]  # [L]
    link_discarded: NDArray[np.float64]  # [L]
    link_attempts: NDArray[np.float64]  # [L]


def measure_run(model: Model, run: Run) -> Figures:
    stream, pairs = model.stream, run.pairs
    kind, qpus, links = stream.operations.kind, len(model.network.qpus), len(model.network.links)
    by_kind = np.zeros(len(WIDTH))
    if stream.size:
        critical_seconds(kind, run.end, run.cause, int(run.end[: stream.size].argmax()), by_kind)
    local, used = np.flatnonzero(kind < Op.BARRIER), pairs[~pairs["discarded"]]
    return Figures(
        critical_path=np.array([by_kind[: Op.EPR].sum(), by_kind[Op.EPR], by_kind[Op.RECEIVE]]),
        measuring=by_kind[[Op.MEASURE, Op.RESET]].sum(keepdims=True),
        pair_wait=_covered(used["wanted"], used["released"], np.zeros(len(used), np.int64), 1),
        qpu_busy=_covered(run.start[local], run.end[local], stream.qpu[local], qpus),
        qpu_pair_wait=_covered(used["wanted"], used["released"], used["wanted_by"], qpus),
        link_busy=np.bincount(pairs["link"], pairs["made"] - pairs["begun"], links).astype(float),
        link_discarded=np.bincount(pairs["link"], pairs["discarded"], links).astype(float),
        link_attempts=np.bincount(pairs["link"], pairs["attempts"], links).astype(float),
    )


def _covered(start: NDArray, end: NDArray, group: NDArray, groups: int) -> NDArray[np.float64]:
    """For each group, the length of the union of its intervals."""
    lengths = np.zeros(groups)
    order = np.argsort(group.astype(np.int16 if groups < 2**15 else np.int64), kind="stable")
    for index, rows in enumerate(np.split(order, np.cumsum(np.bincount(group, minlength=groups))[:-1])):
        if len(rows):
            # The union depends on the starts and the ends, but not on which belongs to which.
            starts, ends = np.sort(start[rows]), np.sort(end[rows])
            lengths[index] = ends[-1] - starts[0] - np.maximum(starts[1:] - ends[:-1], 0).sum()
    return np.maximum(lengths, 0.0)


def makespan_statistics(makespans: list[float], retry_seconds: float) -> MakespanStatistics:
    """`retry_seconds` is the most that one failed attempt can add.

    The interval is Student's, with a higher upper end where the runs may have missed the rare long waits.
    """
    runs, equal = len(makespans), min(makespans) == max(makespans)
    mean = makespans[0] if equal else math.fsum(makespans) / runs
    deviation = 0.0 if equal else float(np.std(makespans, ddof=1))
    p5, p50, p95, p99 = np.percentile(makespans, (5, 50, 95, 99)).tolist()
    if runs == 1:
        return MakespanStatistics(mean, deviation, p5, p50, p95, p99, None, None)
    from scipy.special import stdtrit  # Slow to import, and a single run does without.

    below = float(stdtrit(runs - 1, 0.975))
    # Cornish and Fisher's term for the skewness, at the 2 of one pair's wait. Sums of waits have less.
    above = below + (runs < _MANY_RUNS) * (2 * below**2 + 1) / (3 * math.sqrt(runs))
    likely = max(deviation, retry_seconds * math.sqrt(3 / runs))  # Even if no attempt was seen to fail.
    low, high = mean - below * deviation / math.sqrt(runs), mean + above * likely / math.sqrt(runs)
    return MakespanStatistics(mean, deviation, p5, p50, p95, p99, max(low, 0.0), high)


def timeline_of(model: Model, run: Run) -> Timeline:
    rows = np.argsort(model.stream.qpu, kind="stable")
    pairs = run.pairs[np.argsort(run.pairs["made"], kind="stable")]
    return Timeline(
        start=run.start[rows],
        end=run.end[rows],
        pair=model.stream.operations.operand[pairs["row"]],
        link=pairs["link"].astype(np.int32),
        begun=pairs["begun"].copy(),
        made=pairs["made"].copy(),
        released=pairs["released"].copy(),
        discarded=pairs["discarded"].copy(),
        wanted=pairs["wanted"].copy(),
        wanted_by=pairs["wanted_by"].astype(np.int32),
    )
