"""Lets QPUs that are alike trade their whole parts of a plan, so that its pairs take the better links."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.plan import Candidate, pair_events
from qloom_compiler.place.map_parts import trade_places
from qloom_compiler.planners.problem import Problem
from qloom_model.circuit import NONE

MOST_QPUS = 256  # With more, the trades would take seconds.
MOST_MATCHES, MOST_STEPS = 2000, 200_000  # Of the search for symmetries: better links against time.


def propose(problem: Problem, candidate: Candidate) -> Iterator[Candidate]:
    """The same pairs between other QPUs. Nothing if all links are as good, or no trade helps."""
    plan, machine, penalties = candidate.plan, problem.objective.machine, problem.objective.link_penalties
    count, pairs = len(machine.network.qpus), pair_events(plan.events)
    if not len(pairs) or not penalties.any() or count > MOST_QPUS:
        return
    traffic, costs = np.zeros((count, count)), machine.between(penalties, unlinked=len(pairs))
    np.add.at(traffic, (pairs[:, 2:], pairs[:, :1:-1]), 1)
    np.fill_diagonal(costs, 0)
    kinds = machine.kinds.copy()
    for _, qpu in problem.options.initial_layout:
        kinds[qpu] = ~qpu  # Like no other.

    def cost(places: NDArray) -> float:
        return float((traffic * costs[np.ix_(places, places)]).sum())

    # Trades of two alone would not find the turns of a ring.
    start = min([np.arange(count), *_matches(traffic > 0, machine.link_between != NONE, kinds)], key=cost)
    rng = np.random.default_rng(problem.options.seed)
    places = start[trade_places(traffic, costs[np.ix_(start, start)], kinds[:, None] == kinds, rng)]
    if cost(places) < cost(np.arange(count)):
        events = plan.events.copy()
        events[:, 2:] = np.append(places, NONE)[events[:, 2:]]
        yield candidate._replace(plan=replace(plan, homes=places[plan.homes].astype(np.int32), events=events))


def _matches(used: NDArray[np.bool_], linked: NDArray[np.bool_], kinds: NDArray) -> Iterator[NDArray]:
    """Ways to give each QPU's part to one of its kind, such that all links in use are links again."""
    import rustworkx  # Only uneven links need it.

    network, needed = (rustworkx.PyGraph.from_adjacency_matrix(each.astype(float)) for each in (linked, used))
    found = rustworkx.vf2_mapping(
        network,
        needed,
        lambda a, b: kinds[a] == kinds[b],
        subgraph=True,
        induced=False,
        id_order=False,
        call_limit=MOST_STEPS,
    )
    return (np.array(sorted(match, key=match.__getitem__)) for match in islice(found, MOST_MATCHES))
