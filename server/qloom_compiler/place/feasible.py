"""Finds homes from which every gate has a route, on a network where some QPUs cannot relay.

A cut only makes far gates few. Where none may be left, this solves for that exactly, as an integer
program, once for each choice of the QPUs that lend a data qubit in order to relay.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes, no_route_error, routes_by_lenders
from qloom_compiler.group import Groupings
from qloom_compiler.ir.blocks import Form, Grouping
from qloom_compiler.place import pinned_homes
from qloom_compiler.place.map_parts import trade_places
from qloom_model.circuit import NONE
from qloom_model.errors import NetworkError
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.options import Options

PATIENCE_SECONDS = 20.0  # With no time limit. The problem is NP-hard: a late answer against a prompt refusal.
OVERTIME_SECONDS = 1.0  # With no plan yet: a schedule that is a little late against a refusal.
MOST_TERMS = 2_000_000  # Of one program. Larger ones take much memory, and would not be solved in time.
MOST_TRADED = 256  # Data qubits, above which polishing the answer would take seconds.
_INFEASIBLE = 2  # A status of `scipy.optimize.milp`.


def with_overtime(deadline: float) -> float:
    """The deadline for a step without which there is no schedule at all."""
    return max(deadline, time.monotonic() + OVERTIME_SECONDS)


def feasible_starts(
    groupings: Groupings,
    network: Network,
    link_costs: NDArray,
    routes: Routes,
    options: Options,
    deadline: float,
) -> Iterator[tuple[Routes, Options]]:
    """Routes, and options that pin every qubit, with which every gate has a route.

    When they run out it raises NetworkError, which says whether there are no more or the search gave up.
    """
    circuit = groupings.circuit
    pinned = pinned_homes(options, circuit.num_qubits)
    choices = [groupings.unfused]
    if options.strategy == "best":  # Gates that cancel need no route, and nor does a SWAP that only renames.
        apart = np.arange(circuit.num_qubits, dtype=np.int32)
        relabels = (False, not options.fixed_layout)
        choices += [groupings.fused(relabel=relabel, parts=apart) for relabel in relabels]
    graphs = {graph[0].tobytes(): graph for graph in map(_interactions, choices)}
    deadline = time.monotonic() + PATIENCE_SECONDS if options.time_limit is None else with_overtime(deadline)
    try:
        for edges, weights in graphs.values():
            for lent in routes_by_lenders(network, pinned, link_costs):
                if (homes := _solve(edges, lent, pinned, deadline)) is not None:
                    homes = _polish(homes, edges, weights, lent, pinned)
                    yield lent, replace(options, initial_layout=tuple(enumerate(homes.tolist())))
    except TimeoutError:
        advice = "The search for a placement that avoids this gave up; try one with --initial-layout"
        advice += ", or give it longer with --time-limit." if time.monotonic() > deadline else "."
    else:
        has_room = routes.data.sum() > len(pinned) or (circuit.operations.kind == Op.RESET).any()
        may_move = options.strategy == "best" and options.protocols == "both" and has_room
        advice = f"No placement avoids this{' with those qubits pinned' if options.initial_layout else ''}."
        advice += " The search for a way round it by moving qubits gave up." if may_move else ""
    raise NetworkError(f"{no_route_error(network, routes)} {advice}")


def _interactions(grouping: Grouping) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """Each two wires that share a block, and how many they share. No block is on three."""
    wires = grouping.segments.wires[grouping.blocks.form != Form.NOTHING]
    return np.unique(np.sort(wires[wires[:, 1] != NONE, :2], axis=1), axis=0, return_counts=True)


def _solve(edges: NDArray, routes: Routes, pinned: NDArray[np.int32], deadline: float) -> NDArray | None:
    """Homes, or None if there are none. Variable (w, q) is 1 if wire w lives on QPU q."""
    from scipy import sparse  # Slow to import, and seldom needed.
    from scipy.optimize import Bounds, LinearConstraint, milp

    wires, qpus, reaches = len(pinned), len(routes.data), routes.next_hop != NONE
    if time.monotonic() > deadline or 2 * len(edges) * reaches.sum() > MOST_TERMS:
        raise TimeoutError
    each_wire, each_qpu = sparse.eye_array(wires, format="csr"), sparse.eye_array(qpus)
    near, far = each_wire[edges.ravel()], each_wire[edges[:, ::-1].ravel()]
    rules = [
        LinearConstraint(sparse.kron(each_wire, np.ones((1, qpus))), 1, 1),
        LinearConstraint(sparse.kron(np.ones((1, wires)), each_qpu), 0, routes.data),
        # If one end of an edge is on a QPU, the other is on one that it reaches.
        LinearConstraint(sparse.kron(near, each_qpu) - sparse.kron(far, reaches.astype(float)), ub=0),
    ]
    result = milp(
        np.zeros(wires * qpus),
        integrality=1,
        bounds=Bounds((pinned[:, None] == np.arange(qpus)).ravel(), 1),
        constraints=rules,
        options={"time_limit": max(deadline - time.monotonic(), 0)},
    )
    if result.x is None and result.status != _INFEASIBLE:
        raise TimeoutError
    return None if result.x is None else result.x.reshape(wires, qpus).argmax(axis=1)


def _polish(homes: NDArray, edges: NDArray, weights: NDArray, routes: Routes, pinned: NDArray) -> NDArray:
    """Shorten the gates by trades between data qubits. No trade may leave a gate without a route."""
    spare = np.minimum(routes.data, len(homes)) - np.bincount(homes, minlength=len(routes.data))
    qpus = np.append(homes, np.repeat(np.arange(len(spare)), spare))
    if len(qpus) > MOST_TRADED:
        return homes
    traffic = np.zeros((len(qpus), len(qpus)))
    traffic[edges[:, 0], edges[:, 1]] = traffic[edges[:, 1], edges[:, 0]] = weights
    reaches = routes.next_hop != NONE
    distance = np.where(reaches, routes.distance, 1 + weights.sum() * routes.distance[reaches].max())
    wanted = np.append(pinned, np.full(spare.sum(), NONE))[:, None]
    allowed = (wanted == NONE) | (wanted == qpus)
    places = trade_places(traffic, distance[np.ix_(qpus, qpus)], allowed, np.random.default_rng(0))
    return qpus[places[: len(homes)]]
