"""Most of these inputs crash, hang or end the process if they reach the libraries as they are."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qloom_compiler.place import libraries
from qloom_compiler.place.hypergraph import Hypergraph
from qloom_compiler.place.partition import cut_hypergraph
from qloom_model.circuit import NONE

both_engines = pytest.mark.parametrize("engine", ["kahypar", "mtkahypar"])
every_method = pytest.mark.parametrize(
    ("engine", "quick"), [("kahypar", False), ("mtkahypar", False), ("mtkahypar", True)]
)


def cut(edges, weights, capacities, seed=0, fixed=None, engine="kahypar", **options):
    members = [member for edge in edges for member in edge]
    graph = Hypergraph.from_sizes([*map(len, edges)], members, np.ones(len(edges)))
    fixed = [NONE] * len(weights) if fixed is None else fixed
    return cut_hypergraph(
        graph, capacities, fixed, seed=seed, vertex_weights=weights, engine=engine, **options
    )


def path(vertices):
    return [(vertex, vertex + 1) for vertex in range(vertices - 1)]


def cost(edges, parts):
    return sum(len(set(parts[list(edge)])) - 1 for edge in edges)


@both_engines
@pytest.mark.parametrize("edges", [[], [()], [(0,), (1,)], [(0, 0, 0)], [(0, 1, 1, 0), (2, 3, 2)]])
def test_empty_edges_and_repeated_members(edges, engine):
    parts = cut(edges, [1] * 4, [2, 2], engine=engine)
    assert np.bincount(parts).tolist() == [2, 2]
    assert cost([edge for edge in edges if edge], parts) == 0


@both_engines
def test_no_vertices(engine):
    assert cut([], [], [2, 2], engine=engine).tolist() == []


@both_engines
def test_a_graph_that_fits_one_part_stays_whole(engine):
    assert cut(path(6), [1] * 6, [3, 6, 0], engine=engine).tolist() == [1] * 6
    assert cut(path(6), [1] * 6, [9, 6], engine=engine, fixed=[NONE] * 5 + [1]).tolist() == [1] * 6


@both_engines
def test_no_more_parts_are_used_than_help(engine):
    assert cost(path(12), cut(path(12), [1] * 12, [10] * 200, engine=engine)) == 1
    clusters = [tuple(range(first, first + 6)) for first in (0, 6, 12)]
    assert cost(clusters, cut(clusters, [1] * 18, [10] * 5, engine=engine)) == 0


@both_engines
def test_vertices_that_weigh_nothing_follow_their_edges(engine):
    edges = [(0, 4), (1, 4), (2, 5), (3, 5)]
    assert cost(edges, cut(edges, [1, 1, 1, 1, 0, 0], [2, 0, 2], engine=engine)) == 0


@pytest.mark.parametrize(
    ("edges", "capacities", "options", "complaint"),
    [
        ([(0, 4)], [2, 2], {}, "member names a vertex"),
        ([(0, 1)], [2, 1], {}, "do not fit"),
        ([(0, 1)], [2, 2], {"fixed": [0, 0, 0, NONE]}, "do not fit"),
        ([(0, 1)], [2, 2], {"fixed": [2, NONE, NONE, NONE]}, "part that does not exist"),
        ([(0, 1)], [2, 2], {"engine": "metis"}, "unknown partitioner"),
    ],
)
def test_impossible_input_raises(edges, capacities, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        cut(edges, [1] * 4, capacities, **options)


@every_method
def test_capacities_and_fixed_vertices_always_hold_and_nothing_is_printed(engine, quick, capfd):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        vertices, count = rng.integers(1, 30), rng.integers(1, 9)
        edges = [rng.integers(vertices, size=rng.integers(5)) for _ in range(rng.integers(40))]
        weights = rng.integers(engine == "kahypar", 2, vertices)
        capacities = rng.multinomial(weights.sum() + rng.choice([0, 1, 40]), rng.dirichlet([2] * count))
        seats = rng.permutation(np.repeat(np.arange(count), capacities))[
            : rng.integers(vertices) * (seed % 2)
        ]
        fixed = rng.permutation(np.append(seats, np.full(vertices - len(seats), NONE)))
        parts = cut(edges, weights, capacities, seed, fixed=fixed, engine=engine, quick=quick, starts=2)
        assert (np.bincount(parts, weights, count) <= capacities).all()
        assert (parts == fixed)[fixed != NONE].all()
    assert capfd.readouterr() == ("", "")


@every_method
def test_a_cut_depends_on_the_seed_but_not_on_earlier_cuts_or_the_thread(engine, quick):
    edges = np.random.default_rng(0).integers(600, size=(700, 3)).tolist()

    def cut_with(seed):
        return cut(edges, [1] * 600, [201] * 3, seed, engine=engine, quick=quick).tolist()

    first = cut_with(5)
    with ThreadPoolExecutor(2) as pool:
        other, *again = pool.map(cut_with, [6, 5, 5])
    assert again == [first, first]
    assert other != first


def test_past_the_deadline_no_library_runs_and_the_parts_still_fit(monkeypatch):
    monkeypatch.setattr(libraries, "run_kahypar", None)
    monkeypatch.setattr(libraries, "run_mtkahypar", lambda *_, **__: pytest.fail("it ran"))
    assert cost(path(20), cut(path(20), [1] * 20, [10, 10], deadline=0)) == 1
    parts = cut(path(8), [0, 1, 1, 0, 1, 1, 0, 0], [2, 0, 2], fixed=[NONE, 2] + [NONE] * 6, deadline=0)
    assert parts[1] == 2
    assert sorted(parts[[1, 2, 4, 5]]) == [0, 0, 2, 2]


def test_mtkahypar_stands_in_where_kahypar_is_missing(monkeypatch):
    monkeypatch.setattr(libraries, "has_kahypar", lambda: False)
    monkeypatch.setattr(libraries, "run_kahypar", None)
    assert cost(path(20), cut(path(20), [1] * 20, [10, 10])) == 1


@both_engines
@pytest.mark.parametrize(
    ("vertices", "capacities", "least"),
    [(6, [3] * 3, 1), (6, [2] * 4, 2), (12, [2, 7, 3], 2), (40, [5] * 8, 7)],
)
def test_a_path_is_cut_as_seldom_as_the_capacities_allow(vertices, capacities, least, engine):
    for seed in range(3):
        edges = np.random.default_rng(seed).permutation(vertices)[path(vertices)].tolist()
        assert cost(edges, cut(edges, [1] * vertices, capacities, seed, engine=engine, starts=4)) == least


def test_a_long_path_in_order_is_cut_once_between_each_two_parts():
    assert cost(path(5000), cut(path(5000), [1] * 5000, [1251] * 4, starts=2)) == 3
