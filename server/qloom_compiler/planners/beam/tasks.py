"""The order that a plan must keep, as a graph that the search can walk in either direction.

A *task* is a block, or one wire's arrival at a barrier. A *lane* is anything that orders tasks: a
wire, a group of classical bits, or a barrier's meeting point. Each lane is a sequence of *stages*,
and the tasks of one stage may run in any order. A task is ready when it is in the current stage of
all its lanes.

A task on two wires is a *rider* if another task is in both its stages: it can run for free when that
one does, so the search gives it no weight. A transpiled Toffoli leaves one, as a phase on its controls.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.blocks import Form, Grouping
from qloom_compiler.planners.beam.bit_lanes import bit_crossings
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel

# Columns of TaskGraph.tasks. The first four are lanes, wires first. WEIGHS is 1 for a task on several wires
# that is no rider.
WIDTH, BLOCK, RELEASES, WEIGHS = 4, 5, 6, 7
TASK_COLUMNS = 8
# Columns of TaskGraph.entries: a task, then the last task of its stage, of its segment, and before
# the wire is next released.
TASK, STAGE_END, SEGMENT_END, LIFE_END = range(4)


class TaskGraph(NamedTuple):
    """Tasks are numbered in a valid order, level by level."""

    tasks: NDArray[np.int32]  # [T, TASK_COLUMNS]
    entries: NDArray[np.int32]  # [E, 4] each lane's tasks in order, closed by the entry of task T
    lane_start: NDArray[np.int32]  # [lanes]
    segments: NDArray[np.int32]  # [T, 3] the segment on each wire


class Crossings(NamedTuple):
    """Where tasks meet lanes, sorted by lane and then by task."""

    lane: NDArray[np.int64]
    task: NDArray[np.int64]
    column: NDArray[np.int64]
    stage: NDArray[np.int64]
    segment: NDArray[np.int64]


def build_task_graphs(grouping: Grouping, *, release: bool) -> tuple[TaskGraph, TaskGraph]:
    """The circuit forwards and backwards. With `release`, a reset may free its qubit."""
    block_of_task, crossings = _find_crossings(grouping)
    count = len(block_of_task)
    stages = np.full((count, 4), NONE, np.int64)
    stages[crossings.task, crossings.column] = crossings.stage
    width = np.bincount(crossings.task[crossings.lane < grouping.circuit.num_qubits], minlength=count)
    opens_lane = np.ones(int(crossings.stage.max(initial=0)) + 2, np.bool_)
    lane, stage = crossings.lane, crossings.stage
    opens_lane[stage[1:][(lane[1:] == lane[:-1]) & (stage[1:] != stage[:-1])]] = False
    levels = np.zeros(count, np.int64)
    carrier = _find_carriers(stages, width)
    weighs = (width > 1) & (carrier == np.arange(count))
    _find_levels(stages, weighs, opens_lane, np.zeros((2, len(opens_lane)), np.int64), levels)
    order = np.lexsort((carrier, levels[carrier]))

    table = grouping.circuit.operations
    plain_reset = (grouping.blocks.form == Form.RESET) & (table.condition[grouping.blocks.leader] == NONE)
    resets = (block_of_task != NONE) & plain_reset[block_of_task] & release
    lanes = max(grouping.circuit.num_qubits, int(crossings.lane.max(initial=-1)) + 1)
    forward, backward = (
        _arrange(crossings, way, lanes, width[way], block_of_task[way], resets[way], weighs[way])
        for way in (order, order[::-1])
    )
    return forward, backward


def _find_carriers(stages: NDArray[np.int64], width: NDArray[np.int64]) -> NDArray[np.int64]:
    """For a rider, the task that it rides with; for any other task, itself."""
    triples, doubles = np.flatnonzero(width == 3), np.flatnonzero((width == 2) & (stages[:, 2] == NONE))
    tasks = np.concatenate([triples, triples, triples, doubles])
    left = np.concatenate([stages[triples, 0], stages[triples, 0], stages[triples, 1], stages[doubles, 0]])
    right = np.concatenate([stages[triples, 1], stages[triples, 2], stages[triples, 2], stages[doubles, 1]])
    keys = np.minimum(left, right) * (stages.max(initial=0) + 1) + np.maximum(left, right)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    carrier = np.arange(len(width))
    carrier[doubles] = tasks[first[group[3 * len(triples) :]]]
    return carrier


def _find_crossings(grouping: Grouping) -> tuple[NDArray[np.int64], Crossings]:
    blocks, segments = grouping.blocks, grouping.segments
    real = np.flatnonzero((blocks.form != Form.NOTHING) & (blocks.form != Form.XOR))
    pieces, first_piece, meeting = _barrier_pieces(grouping)
    # Every wire arrives at a barrier before any of its rows runs.
    order = np.argsort(np.concatenate([2 * real + 1, 2 * first_piece]), kind="stable")
    block = np.concatenate([real, pieces])[order]
    arrives = order >= len(real)
    task_of_block = np.zeros(len(blocks.form), np.int64)
    task_of_block[block[~arrives]] = np.flatnonzero(~arrives)

    task, column = np.nonzero(segments.wires[block] != NONE)
    segment = segments.of_pin[block[task], column].astype(np.int64)
    # Neighbours on a lane share a stage when they have the same key.
    key = np.where(blocks.form[block[task]] == Form.BARRIER, -1 - task, segment)
    parts = [(segments.wires[block[task], column], task, column, key, segment)]

    base = grouping.circuit.num_qubits
    for tasks, keys in (
        (np.flatnonzero(arrives), 2 * first_piece),
        (task_of_block[pieces], 2 * first_piece + 1),
    ):
        parts.append((base + meeting, tasks, np.ones_like(tasks), keys, np.full_like(tasks, NONE)))
    base += int(meeting.max(initial=-1)) + 1
    lane, owner, column, key = bit_crossings(grouping).T
    parts.append((base + lane, task_of_block[owner], column, key, np.full_like(key, NONE)))

    lane, task, column, key, segment = (
        np.concatenate(values).astype(np.int64) for values in zip(*parts, strict=True)
    )
    by_lane = np.argsort(lane * (len(block) + 1) + task, kind="stable")
    lane, task, column, key, segment = (values[by_lane] for values in (lane, task, column, key, segment))
    stage = np.cumsum(_starts(lane) | _starts(key)) - 1
    return np.where(arrives, NONE, block), Crossings(lane, task, column, stage, segment)


def _barrier_pieces(grouping: Grouping) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Each barrier row's block, its barrier's first block, and the lane on which its wires meet."""
    blocks = grouping.blocks
    pieces = np.flatnonzero(blocks.form == Form.BARRIER)
    rows = blocks.leader[pieces]
    opens = _starts(grouping.circuit.operations.operand[rows]) | _starts(rows - np.arange(len(rows)))
    first_piece = pieces[opens][np.cumsum(opens) - 1]
    # Barriers that start on one wire are in order anyway, so they can share a lane.
    meeting = np.unique(grouping.segments.wires[first_piece, 0], return_inverse=True)[1]
    return pieces, first_piece, meeting


def _starts(values: NDArray) -> NDArray[np.bool_]:
    starts = np.ones(len(values), np.bool_)
    starts[1:] = values[1:] != values[:-1]
    return starts


@kernel
def _find_levels(
    stages: NDArray[np.int64],
    weighs: NDArray[np.bool_],
    opens_lane: NDArray[np.bool_],
    reached: NDArray[np.int64],
    levels: NDArray[np.int64],
) -> None:
    """Each task's depth from the start minus its depth from the end: halfway between early and late."""
    count = len(weighs)
    for backwards in range(2):
        for index in range(count):
            task, depth = count - 1 - index if backwards else index, 0
            for stage in stages[task]:
                if stage != NONE and not opens_lane[stage + backwards]:
                    depth = max(depth, reached[backwards, stage + 2 * backwards - 1])
            depth += weighs[task]
            levels[task] += -depth if backwards else depth
            for stage in stages[task]:
                if stage != NONE:
                    reached[backwards, stage] = max(reached[backwards, stage], depth)


def _arrange(
    crossings: Crossings,
    order: NDArray[np.int64],
    lanes: int,
    width: NDArray,
    block: NDArray,
    resets: NDArray,
    weighs: NDArray,
) -> TaskGraph:
    """Number the tasks by `order`, which the arrays after it already follow."""
    count = len(order)
    rank = np.empty(count, np.int64)
    rank[order] = np.arange(count)
    by_lane = np.argsort(crossings.lane * (count + 1) + rank[crossings.task], kind="stable")
    lane, task, column = crossings.lane[by_lane], rank[crossings.task[by_lane]], crossings.column[by_lane]

    tasks = np.full((count, TASK_COLUMNS), NONE, np.int32)
    tasks[task, column] = lane
    tasks[:, WIDTH], tasks[:, BLOCK], tasks[:, RELEASES] = width, block, 0
    tasks[:, WEIGHS] = weighs
    # Only a gate with other wires says where the wire should come back.
    reused = (lane[1:] == lane[:-1]) & (width[task[1:]] > 1)
    tasks[task[:-1][reused & resets[task[:-1]]], RELEASES] = 1
    segments = np.full((count, 3), NONE, np.int32)
    on_wire = column < width[task]
    segments[task[on_wire], column[on_wire]] = crossings.segment[by_lane][on_wire]

    entries = np.full((len(task) + lanes, 4), count, np.int32)
    position, new_lane = np.arange(len(task)) + lane, _starts(lane)
    entries[position, TASK] = task
    reborn = np.roll(tasks[task, RELEASES] == 1, 1)
    for end, starts in (
        (STAGE_END, _starts(crossings.stage[by_lane])),
        (SEGMENT_END, new_lane | _starts(crossings.segment[by_lane])),
        (LIFE_END, new_lane | reborn),
    ):
        entries[position, end] = task[np.roll(starts, -1)][np.cumsum(starts) - 1]
    lane_start = np.searchsorted(lane, np.arange(lanes)) + np.arange(lanes)
    return TaskGraph(tasks, entries, lane_start.astype(np.int32), segments)
