"""Cuts a hypergraph on connectivity minus one, with KaHyPar or Mt-KaHyPar.

Both libraries crash, exit or overfill a part on some inputs. They see only hypergraphs that are
known to be safe, and their answer is repaired and polished.
"""

import functools
import math
import operator
import threading
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qloom_compiler.cost.routes import qpus_for
from qloom_compiler.place import libraries
from qloom_compiler.place.hypergraph import Hypergraph
from qloom_compiler.place.libraries import CutProblem
from qloom_compiler.place.refine import polish_cut
from qloom_model.circuit import NONE

_ROOMY = 1.1  # Capacity over weight, above which padding usually gives the better cut.
_MOST_POLISHED = 100_000  # Vertices or edges, times parts: polishing scans them all for each transfer.
# A run cannot be stopped, so under a deadline the first starts only if it has this long for each member
# and halving of the parts. Less would overrun the deadline, and more would waste it.
_SECONDS_PER_MEMBER = 2e-5
# Each library keeps its random state in a global.
_LIBRARY_LOCK = threading.Lock()


class _Cut(NamedTuple):
    parts: NDArray[np.int32]
    cost: int
    padded: bool


_BY_COST = operator.attrgetter("cost")


def cut_hypergraph(
    graph: Hypergraph,
    capacities: ArrayLike,
    fixed: ArrayLike,
    *,
    seed: int,
    vertex_weights: ArrayLike = 1,
    engine: str = "mtkahypar",
    quick: bool = False,
    starts: int = 1,
    deadline: float = math.inf,
) -> NDArray[np.int32]:
    """Give each vertex a part, so that few edges span parts. The same seed gives the same answer.

    `fixed` gives each vertex its part, or NONE. A part with no capacity gets only the vertices fixed to it.
    Mt-KaHyPar stands in for KaHyPar where that is not installed or a vertex weighs nothing, and `quick`
    gives it less work. The answer is the best of `starts` runs and, if that is more than one, of the vertices
    in their order. No run starts that would end after `deadline`, by `time.monotonic`.

    Raises ValueError if the vertices do not fit. With weights of 0 and 1, any that can fit do.
    """
    if engine not in ("kahypar", "mtkahypar"):
        raise ValueError(f"unknown partitioner {engine!r}")
    problem = _clean(graph, vertex_weights, capacities, fixed)
    useful = _useful_parts(problem)
    if len(useful) < 2 or not len(problem.graph.members) or (problem.fixed != NONE).all():
        return _repair(problem, np.full(len(problem.fixed), useful[0] if len(useful) else 0))
    classic = engine == "kahypar" and problem.vertex_weights.all() and libraries.has_kahypar()
    # With less work Mt-KaHyPar can crash on fixed vertices.
    quick = quick and bool((problem.fixed == NONE).all())
    run = libraries.run_kahypar if classic else functools.partial(libraries.run_mtkahypar, quick=quick)
    # Padding lets loads be uneven, but leaves refinement no room. Try both ways, then follow the better.
    roomy = bool(problem.capacities[useful].sum() > _ROOMY * problem.vertex_weights.sum())
    cuts: list[_Cut] = []
    seconds = _SECONDS_PER_MEMBER * len(problem.graph.members) * math.log2(len(useful))
    for start, start_seed in enumerate(np.random.default_rng(seed).integers(2**31, size=starts).tolist()):
        padded = min(cuts, key=_BY_COST).padded if start > 1 else roomy != (start == 1)
        with _LIBRARY_LOCK:
            if (began := time.monotonic()) + seconds > deadline:
                break
            found = run(_narrowed(problem, useful, padded), start_seed)
            seconds = time.monotonic() - began
        cuts.append(_finish(problem, useful[found[: len(problem.fixed)]], padded))
        if cuts[-1].cost == 0:
            break
    if not cuts or (starts > 1 and (problem.vertex_weights == 1).all()):
        cuts.insert(0, _finish(problem, _in_order(problem, useful), padded=False))
    return min(cuts, key=_BY_COST).parts


def _finish(problem: CutProblem, found: NDArray[np.int64], padded: bool) -> _Cut:
    parts = _polish(problem, _repair(problem, found))
    return _Cut(parts, problem.graph.cost(parts, len(problem.capacities)), padded)


def _in_order(problem: CutProblem, useful: NDArray[np.int64]) -> NDArray[np.int64]:
    """Fill the fewest parts one after another, since neighbours often have close numbers."""
    largest = useful[np.argsort(-problem.capacities[useful], kind="stable")]
    filled = np.cumsum(problem.vertex_weights)
    fewest = np.sort(largest[: qpus_for(filled[-1], problem.capacities[useful])])
    return fewest[np.searchsorted(np.cumsum(problem.capacities[fewest]), filled)]


def _clean(
    graph: Hypergraph, vertex_weights: ArrayLike, capacities: ArrayLike, fixed: ArrayLike
) -> CutProblem:
    """Check the input, and drop repeated members and the edges that cannot be cut."""
    starts, listed, costs, room, pinned = (np.array(each, np.int64) for each in (*graph, capacities, fixed))
    weights = np.full(len(pinned), vertex_weights, np.int64)
    if ((listed < 0) | (listed >= len(weights))).any():
        raise ValueError("a member names a vertex that does not exist")
    if ((pinned < NONE) | (pinned >= len(room))).any():
        raise ValueError("a vertex is fixed to a part that does not exist")
    if weights.sum() > room.sum() or (_loads(pinned, weights, len(room)) > room).any():
        raise ValueError("the vertices do not fit the parts")
    graph = Hypergraph(starts, listed, costs).cuttable(len(weights))
    return CutProblem(graph, weights, np.minimum(room, weights.sum()), pinned)


def _loads(parts: NDArray[np.integer], weights: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    return np.bincount(parts[parts != NONE], weights[parts != NONE], count).astype(np.int64)


def _useful_parts(problem: CutProblem) -> NDArray[np.int64]:
    """The parts with fixed vertices, then the largest, until more could hardly help."""
    capacities, total = problem.capacities, problem.vertex_weights.sum()
    needed = np.isin(np.arange(len(capacities)), problem.fixed)
    order = np.lexsort((-capacities, ~needed))
    order = order[capacities[order] > 0]
    if needed.sum() <= 1 and len(order) and capacities[order[0]] >= total:
        return order[:1]
    # Two parts that are at most half full can merge for free, so twice the weight is room enough.
    room_before = np.cumsum(capacities[order]) - capacities[order]
    return np.sort(order[needed[order] | (room_before < 2 * total)])


def _narrowed(problem: CutProblem, parts: NDArray[np.int64], padded: bool) -> CutProblem:
    """Keep `parts` only. Padding fills them with loose vertices, as the libraries strive for equal loads."""
    capacities = problem.capacities[parts]
    padding = int(capacities.sum() - problem.vertex_weights.sum()) if padded else 0
    renumbered = np.full(len(problem.capacities) + 1, NONE)  # The extra entry keeps NONE as it is.
    renumbered[parts] = np.arange(len(parts))
    # Mt-KaHyPar hangs or crashes on a fixed vertex that weighs nothing, so those are fixed afterwards.
    fixed = np.where(problem.vertex_weights > 0, renumbered[problem.fixed], NONE)
    return problem._replace(
        vertex_weights=np.append(problem.vertex_weights, np.ones(padding, np.int64)),
        capacities=capacities,
        fixed=np.append(fixed, np.full(padding, NONE)),
    )


def _repair(problem: CutProblem, found: NDArray[np.int64]) -> NDArray[np.int32]:
    """Put fixed vertices in their parts, and transfer those that cost least out of overfull parts."""
    weights, parts = problem.vertex_weights, np.where(problem.fixed == NONE, found, problem.fixed)
    room = problem.capacities - _loads(parts, weights, len(problem.capacities))
    while room.min(initial=0) < 0:
        full = int(np.argmin(room))
        free = np.flatnonzero((parts == full) & (problem.fixed == NONE) & (weights > 0))
        gains = _gains(problem, parts, free, full)
        # Gains go stale as vertices transfer, so take them afresh once half the excess has gone.
        before, enough = room[full], -(-room[full] // 2)
        for index in np.argsort(-np.where(room > 0, gains, -np.inf).max(axis=1), kind="stable"):
            vertex = free[index]
            target = np.argmax(np.where(room >= weights[vertex], gains[index], -np.inf))
            if room[target] >= weights[vertex]:
                parts[vertex] = target
                room[target] -= weights[vertex]
                room[full] += weights[vertex]
            if room[full] >= enough:
                break
        if room[full] == before:
            raise ValueError("the vertices do not fit the parts")
    return parts.astype(np.int32)


def _polish(problem: CutProblem, parts: NDArray[np.int32]) -> NDArray[np.int32]:
    if max(len(problem.graph.weights), len(parts)) * len(problem.capacities) > _MOST_POLISHED:
        return parts
    room = problem.capacities - _loads(parts, problem.vertex_weights, len(problem.capacities))
    free, usable = problem.fixed == NONE, problem.capacities > 0
    return polish_cut(problem.graph, problem.vertex_weights, parts, room, free, usable)


def _gains(
    problem: CutProblem, parts: NDArray[np.int64], vertices: NDArray[np.int64], origin: int
) -> NDArray[np.float64]:
    """How much the cut falls if one of `vertices` transfers from `origin` to each part."""
    from scipy import sparse  # Slow to import, and seldom needed.

    graph, shape = problem.graph, (len(parts), len(problem.capacities))
    edges = sparse.csr_array(
        (np.ones(len(graph.members)), graph.members, graph.member_start), (len(graph.weights), len(parts))
    )
    counts = edges @ sparse.csr_array((np.ones(len(parts)), parts, np.arange(len(parts) + 1)), shape)
    incident = sparse.csr_array(edges[:, vertices].T.multiply(graph.weights))
    stays = counts[:, [origin]].toarray() > 1
    return (incident @ (counts > 0)).toarray() - (incident @ stays).astype(np.float64)
