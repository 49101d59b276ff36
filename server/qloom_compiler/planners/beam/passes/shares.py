"""What share of a pair each task should expect to pay if a given wire of it must travel.

One copy serves every task of its segment that comes before it is evicted. So a wire is cheap to
send when many tasks of the same segment lie close by, and costs a whole pair when the task is alone.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.beam.tasks import WEIGHS, WIDTH, TaskGraph
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel


def expected_shares(graph: TaskGraph, lifetime: float, sharing: float, repeats: float) -> NDArray[np.float64]:
    """[T, 3], 0 for riders and absent wires. A copy lasts `lifetime` tasks; m sharers pay m^-sharing each.

    A task on the very wires of the one before pays `repeats` times as much: one move serves both.
    """
    sharers = np.zeros(graph.segments.shape)
    scratch = np.zeros((int(graph.segments.max(initial=0)) + 1, 2, 2))
    _count_sharers(graph.tasks, graph.segments, 1 / lifetime, scratch, sharers)
    runs = np.zeros(len(sharers), np.int64)
    _count_runs(graph.tasks, np.full(len(graph.lane_start), NONE), runs)
    shares = np.maximum(sharers, 1) ** -sharing * (sharers > 0)
    return shares * (repeats ** np.arange(runs.max(initial=0) + 1))[runs, None]


@kernel
def _count_sharers(
    tasks: NDArray[np.int32],
    segments: NDArray[np.int32],
    rate: float,
    last: NDArray[np.float64],
    sharers: NDArray[np.float64],
) -> None:
    """`last` has, for each segment and direction, the step of its latest task and the count there."""
    for backwards in range(2):
        for step in range(len(tasks)):
            task = len(tasks) - 1 - step if backwards else step
            for pin in range(3 if tasks[task, WEIGHS] else 0):
                segment = segments[task, pin]
                if segment != NONE:
                    gap = step - last[segment, backwards, 0]
                    count = last[segment, backwards, 1] * math.exp(-rate * gap) + 1
                    last[segment, backwards, 0], last[segment, backwards, 1] = step, count
                    sharers[task, pin] += count - backwards


@kernel
def _count_runs(tasks: NDArray[np.int32], last: NDArray[np.int64], runs: NDArray[np.int64]) -> None:
    """For each task on two wires, how many on the same two come directly before it."""
    for task in range(len(tasks)):
        if tasks[task, WIDTH] > 1 and not tasks[task, WEIGHS]:
            continue
        before = last[tasks[task, 0]]
        if tasks[task, WIDTH] == 2 and before != NONE and before == last[tasks[task, 1]]:
            runs[task] = runs[before] + 1 if tasks[before, WIDTH] == 2 else 0
        for pin in range(tasks[task, WIDTH]):
            last[tasks[task, pin]] = task
