"""Chooses where the qubits start, with each gate with many controls as one edge of a hypergraph."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.place import pinned_homes
from qloom_compiler.place.hypergraph import Hypergraph
from qloom_compiler.place.map_parts import arrange_parts
from qloom_compiler.place.partition import cut_hypergraph
from qloom_compiler.planners.controls.chains import Carrier, Chain, find_chain
from qloom_compiler.planners.controls.find import WideGate
from qloom_model.circuit import NONE, Circuit
from qloom_model.options import Options

GATES_PER_PAIR = 3  # Other remote gates share their pairs, so each counts for less.
SPARE_QUBITS = 2  # With so many on each QPU, a chain always fits where no relay is needed.
WITHOUT_SCRATCH = 4  # Pairs for each qubit away from the target, if no chain fits.
CUT_STARTS = 2  # Runs of the partitioner: a smaller cut against time.
LONG_LADDER = 1e-3  # In pairs: it only breaks ties.


def chain_for(gate: WideGate, places: Sequence[int], routes: Routes) -> Chain | None:
    counts = Counter(places[qubit] for qubit in (*gate.controls, gate.target))
    loads = np.bincount(places, minlength=len(routes.data))
    return find_chain(counts, places[gate.target], bool(gate.control_angle), loads, routes)


def choose_homes(
    circuit: Circuit,
    gates: Sequence[WideGate],
    known: NDArray[np.int32] | None,
    routes: Routes,
    options: Options,
) -> NDArray[np.int32]:
    """The likeliest of the homes `known`, if any, and some cuts."""
    outside = np.ones(circuit.operations.size, np.bool_)
    for gate in gates:
        outside[gate.start : gate.stop] = False
    qubits = circuit.operations.qubits[outside]
    joined = np.concatenate([qubits[qubits[:, pin] != NONE][:, pin - 1 : pin + 1] for pin in (1, 2)])
    pairs, repeats = np.unique(np.sort(joined, axis=1), axis=0, return_counts=True)
    alike = Counter((gate.controls, gate.target, bool(gate.control_angle)) for gate in gates)
    examples = {(gate.controls, gate.target, bool(gate.control_angle)): gate for gate in gates}

    def expected_cost(homes: NDArray[np.int32]) -> float:
        cost, places = routes.distance[*homes[pairs].T] @ repeats / GATES_PER_PAIR, homes.tolist()
        for key, gate in examples.items():
            chain = chain_for(gate, places, routes)
            apart = routes.distance[homes[list(gate.controls)], homes[gate.target]].sum()
            cost += alike[key] * (chain.cost if chain else WITHOUT_SCRATCH * apart)
            cost += LONG_LADDER * _long_ladders(gate, chain) if chain and gate.is_huge else 0
        return float(cost)

    edges = [*((*controls, target) for controls, target, _ in alike), *map(tuple, pairs.tolist())]
    weights = [*(GATES_PER_PAIR * count for count in alike.values()), *repeats.tolist()]
    pinned = pinned_homes(options, circuit.num_qubits)
    graph = Hypergraph.from_sizes([*map(len, edges)], [qubit for edge in edges for qubit in edge], weights)
    cuts = [_cut(graph, limits, routes, pinned, options.seed) for limits in _capacities(pinned, routes)]
    best = min([known, *cuts] if known is not None else cuts, key=expected_cost)
    widest = max(gates, key=lambda gate: len(gate.controls))
    return min([best, *_with_target_elsewhere(widest, best, pinned)], key=expected_cost)


def _long_ladders(gate: WideGate, chain: Chain) -> int:
    """The QPUs that lack the room for Toffolis, and so take a number of gates that grows quadratically."""
    lacking = sum(hop.carrier in (Carrier.MEASURED, Carrier.BORROWED) for hop in chain.hops)
    return lacking + (not chain.has_room and not gate.is_rotation)


def _with_target_elsewhere(gate: WideGate, homes: NDArray[np.int32], pinned: NDArray) -> Iterator[NDArray]:
    """A rotation runs where its target is, and needs no spare qubit there. Another QPU may."""
    if not gate.is_huge or not gate.control_angle or pinned[gate.target] != NONE:
        return
    for control in {homes[qubit]: qubit for qubit in gate.controls if pinned[qubit] == NONE}.values():
        traded = homes.copy()
        traded[[control, gate.target]] = homes[[gate.target, control]]
        yield traded


def _capacities(pinned: NDArray[np.int32], routes: Routes) -> Iterator[NDArray]:
    """All data qubits, and then as few as leave most QPUs room for scratch."""
    yield routes.data
    least = np.bincount(pinned[pinned != NONE], minlength=len(routes.data))
    roomy = np.maximum(np.minimum(routes.data, routes.slots - SPARE_QUBITS), least)
    for qpu in np.flatnonzero(roomy < routes.data):
        if roomy.sum() < len(pinned):
            roomy[qpu] = routes.data[qpu]
    if (roomy < routes.data).any():
        yield roomy


def _cut(graph: Hypergraph, limits: NDArray, routes: Routes, pinned: NDArray, seed: int) -> NDArray[np.int32]:
    parts = cut_hypergraph(graph, limits, pinned, seed=seed, starts=CUT_STARTS)
    if routes.is_uniform:
        return parts
    legs, shares = [], []
    for edge, weight in zip(np.split(graph.members, graph.member_start[1:-1]), graph.weights, strict=True):
        spanned = np.unique(parts[edge])
        for one, other in combinations(spanned, 2):
            legs.append(one * len(routes.data) + other)
            shares.append(2 * weight / len(spanned))
    return arrange_parts(parts, legs, shares, pinned, routes._replace(data=limits), seed)[parts]
