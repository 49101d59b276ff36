"""Calls KaHyPar and Mt-KaHyPar. `partition` makes sure that a problem is safe for them."""

import functools
import importlib.util
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.place.hypergraph import Hypergraph
from qloom_model.circuit import NONE

_KAHYPAR_SETTINGS = Path(__file__).with_name("kahypar.ini")
_MTKAHYPAR_SETTINGS = Path(__file__).with_name("mtkahypar.ini")


class CutProblem(NamedTuple):
    graph: Hypergraph  # Every edge has two or more distinct members.
    vertex_weights: NDArray[np.int64]
    capacities: NDArray[np.int64]
    fixed: NDArray[np.int64]  # [V] a part, or NONE


@functools.cache
def has_kahypar() -> bool:
    return importlib.util.find_spec("kahypar") is not None


def run_kahypar(problem: CutProblem, seed: int) -> NDArray[np.int64]:
    import kahypar

    vertices, parts = len(problem.vertex_weights), len(problem.capacities)
    graph = kahypar.Hypergraph(
        vertices,
        len(problem.graph.weights),
        problem.graph.member_start.tolist(),
        problem.graph.members.tolist(),
        parts,
        problem.graph.weights.tolist(),
        problem.vertex_weights.tolist(),
    )
    for vertex in np.flatnonzero(problem.fixed != NONE):
        graph.fixNodeToBlock(vertex, problem.fixed[vertex])
    context = kahypar.Context()
    context.loadINIconfiguration(str(_KAHYPAR_SETTINGS))
    context.setK(parts)
    context.setEpsilon(0.0)
    context.setCustomTargetBlockWeights(problem.capacities.tolist())
    context.setSeed(seed)
    context.suppressOutput(True)
    kahypar.partition(graph, context)
    return np.array([graph.blockID(vertex) for vertex in range(vertices)])


@functools.cache
def _mtkahypar_library() -> Any:
    import mtkahypar

    return mtkahypar.initialize(1, False)


def run_mtkahypar(problem: CutProblem, seed: int, *, quick: bool) -> NDArray[np.int64]:
    import mtkahypar

    library, parts = _mtkahypar_library(), len(problem.capacities)
    # Other presets depend on what the process cut before: `set_seed` does not rewind their coin flips.
    if quick:
        context = library.context_from_file(str(_MTKAHYPAR_SETTINGS))
    else:
        context = library.context_from_preset(mtkahypar.PresetType.DETERMINISTIC)
    context.set_partitioning_parameters(parts, 0.0, mtkahypar.Objective.KM1)
    context.set_individual_target_block_weights(problem.capacities.tolist())
    context.logging = False
    # The preset ignores seeds, but its answer changes with the numbering of the vertices.
    count = len(problem.vertex_weights)
    shift = seed % count
    members = ((problem.graph.members + shift) % count).tolist()
    graph = library.create_hypergraph(
        context,
        count,
        len(problem.graph.weights),
        [members[start:end] for start, end in itertools.pairwise(problem.graph.member_start.tolist())],
        np.roll(problem.vertex_weights, shift).tolist(),
        problem.graph.weights.tolist(),
    )
    if (problem.fixed != NONE).any():
        graph.add_fixed_vertices(np.roll(problem.fixed, shift).tolist(), parts)
    return np.roll(graph.partition(context).get_partition(), -shift)
