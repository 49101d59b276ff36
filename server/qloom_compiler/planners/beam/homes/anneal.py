"""Refines a cut of the segments by annealing.

A partitioner transfers one vertex at a time, but a pair is saved only when every task of a segment has
left a QPU. The transfers here take a whole segment's tasks, or a wire with its tasks, at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.ir.records import Record, record_type
from qloom_compiler.planners.beam.tasks import WIDTH, TaskGraph
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference

COLDEST = 0.12  # The last temperature, in pairs. Colder ends nearer a minimum, but freezes sooner.
WIRE_ODDS = 4  # One try in this many takes a wire, which changes more than a segment and costs more.
TALLY = record_type("cost", "logged", "work", "random")


class Cut(NamedTuple):
    """Vertices are the wires, then the tasks. A wire's segments are numbered in a run."""

    part: NDArray[np.int32]  # [vertices]
    counts: NDArray[np.int32]  # [S, k] vertices of each segment on each QPU
    segments: NDArray[np.int32]  # [tasks, 3]
    wire_start: NDArray[np.int64]  # [n + 1] each wire's first segment
    member_start: NDArray[np.int64]  # [S + 1] offsets into members
    members: NDArray[np.int64]  # each segment's tasks, as vertices
    spare: NDArray[np.int64]  # [k] free data qubits
    unpinned: NDArray[np.int64]  # wires that are not pinned
    log: NDArray[np.int64]  # [.., 2] vertex, old part
    tally: Record


def anneal_cut(
    graph: TaskGraph,
    routes: Routes,
    pinned: NDArray[np.int32],
    start: tuple[NDArray[np.int32], NDArray[np.int32]],
    heat: float,
    work: int,
    seed: int,
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The best homes and guide seen on the way down from `heat`, starting from the given ones."""
    (homes, guide), wires, qpus = start, len(pinned), len(routes.data)
    gates = np.flatnonzero(graph.tasks[:, WIDTH] > 1)
    task, pin = np.nonzero(graph.segments[gates] != NONE)
    span = int(graph.segments.max(initial=0)) + 1
    keys = graph.tasks[gates[task], pin].astype(np.int64) * span + graph.segments[gates[task], pin]
    distinct, segment = np.unique(keys, return_inverse=True)
    segments = np.full((len(gates), 3), NONE, np.int32)
    segments[task, pin] = segment
    counts = np.zeros((len(distinct), qpus), np.int32)
    counts[np.arange(len(distinct)), homes[distinct // span]] = 1
    np.add.at(counts, (segment, guide[gates[task]]), 1)
    cut = Cut(
        part=np.concatenate([homes, guide[gates]]),
        counts=counts,
        segments=segments,
        wire_start=np.searchsorted(distinct // span, np.arange(wires + 1)),
        member_start=np.append(0, np.cumsum(np.bincount(segment))),
        members=wires + task[np.argsort(segment, kind="stable")],
        spare=routes.data - np.bincount(homes, minlength=qpus),
        unpinned=np.flatnonzero(pinned == NONE),
        log=np.empty((2 * len(gates) + 2, 2), np.int64),
        tally=np.array([(0, 0, 0, seed)], TALLY)[0],
    )
    best, guide = cut.part.copy(), guide.copy()
    if len(gates):
        _anneal(cut, best, heat, work)
    guide[gates] = best[wires:]
    return best[:wires], guide


@kernel
def _anneal(cut: Cut, best: NDArray[np.int32], heat: float, work: int) -> None:
    _cool(by_reference(cut), best, heat, work)


@lean_helper
def _cool(cut: Cut, best: NDArray[np.int32], heat: float, work: int) -> None:
    tally, least = cut.tally, 0
    while tally.work < work:
        before, tally.logged = tally.cost, 0
        tally.work += 4
        if len(cut.unpinned) and _random(cut, WIRE_ODDS) == 0:
            _try_wire(cut)
        else:
            _try_segment(cut)
        rise = tally.cost - before
        temperature = heat * (COLDEST / heat) ** (tally.work / work) if rise > 0 else 1.0
        if rise > 0 and _random(cut, 1 << 24) >= math.exp(-rise / temperature) * (1 << 24):
            for entry in range(tally.logged - 1, -1, -1):
                _place(cut, cut.log[entry, 0], cut.log[entry, 1])
        elif tally.cost < least:
            least = tally.cost
            tally.work += len(best) // 16
            for vertex in range(len(best)):
                best[vertex] = cut.part[vertex]


@lean_helper
def _random(cut: Cut, below: int) -> int:
    """Knuth's 64-bit linear congruential generator: the state is ours, so threads cannot disturb it."""
    cut.tally.random = np.add(np.multiply(cut.tally.random, 6364136223846793005), 1442695040888963407)
    return (((cut.tally.random >> 33) & 0x7FFFFFFF) * below) >> 31


@lean_helper
def _shift(cut: Cut, segment: int, old: int, new: int) -> None:
    cut.counts[segment, old] -= 1
    cut.counts[segment, new] += 1
    cut.tally.cost += int(cut.counts[segment, new] == 1) - int(cut.counts[segment, old] == 0)
    cut.tally.work += 1


@lean_helper
def _place(cut: Cut, vertex: int, qpu: int) -> None:
    wires, old = len(cut.wire_start) - 1, cut.part[vertex]
    cut.part[vertex] = qpu
    if vertex < wires:
        cut.spare[old] += 1
        cut.spare[qpu] -= 1
        for segment in range(cut.wire_start[vertex], cut.wire_start[vertex + 1]):
            _shift(cut, segment, old, qpu)
    else:
        for pin in range(3):
            if cut.segments[vertex - wires, pin] != NONE:
                _shift(cut, cut.segments[vertex - wires, pin], old, qpu)


@lean_helper
def _transfer(cut: Cut, vertex: int, qpu: int) -> None:
    cut.log[cut.tally.logged, 0], cut.log[cut.tally.logged, 1] = vertex, cut.part[vertex]
    cut.tally.logged += 1
    _place(cut, vertex, qpu)


@lean_helper
def _pull(cut: Cut, first: int, end: int, old: int, new: int, insist: bool) -> None:
    """Transfer some segments' tasks from one QPU to another: all of them, or those that cost nothing."""
    for member in range(cut.member_start[first], cut.member_start[end]):
        vertex, before = cut.members[member], cut.tally.cost
        if cut.part[vertex] == old:
            _transfer(cut, vertex, new)
            if not insist and cut.tally.cost > before:
                cut.tally.logged -= 1
                _place(cut, vertex, old)
    cut.tally.work += (cut.member_start[end] - cut.member_start[first]) // 4


@lean_helper
def _try_segment(cut: Cut) -> None:
    """Take a task, and those that share a segment and a QPU with it, to where another of its segments is."""
    task, qpus = _random(cut, len(cut.segments)), len(cut.spare)
    width = 2 if cut.segments[task, 2] == NONE else 3
    pin, old, start = _random(cut, width), cut.part[len(cut.wire_start) - 1 + task], _random(cut, qpus)
    segment, host = cut.segments[task, pin], cut.segments[task, _random(cut, width)]
    for offset in range(qpus):
        new = (start + offset) % qpus
        if new != old and cut.counts[host, new]:
            _pull(cut, segment, segment + 1, old, new, True)
            return


@lean_helper
def _try_wire(cut: Cut) -> None:
    """Transfer a wire with its tasks. On a full QPU it trades places with another."""
    wire, other = cut.unpinned[_random(cut, len(cut.unpinned))], cut.unpinned[_random(cut, len(cut.unpinned))]
    old, new = cut.part[wire], cut.part[other]
    if old == new:
        return
    trades = cut.spare[new] == 0 or _random(cut, 2) == 0
    _transfer(cut, wire, new)
    if trades:
        _transfer(cut, other, old)
    _pull(cut, cut.wire_start[wire], cut.wire_start[wire + 1], old, new, _random(cut, 2) == 0)
    if trades:
        _pull(cut, cut.wire_start[other], cut.wire_start[other + 1], new, old, _random(cut, 2) == 0)
