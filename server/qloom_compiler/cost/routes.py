"""The network as the planners see it: how much each QPU holds, and what a copy costs between any two."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qloom_compiler.ir.plan import pair_events
from qloom_model.circuit import NONE
from qloom_model.errors import NetworkError
from qloom_model.network import Network

# The distance between QPUs with no route: large enough that placement avoids it if it can.
UNREACHABLE = 1e4
# A relay holds the copy that arrived and one half of the next pair.
RELAY_QUBITS = 2
# No link counts as more than this many of the best one, which keeps the search's units sane.
WORST_LINK = 50.0
SHORTER = 1e-12  # A path that saves a smaller share differs only by rounding.


class Routes(NamedTuple):
    data: NDArray[np.int32]  # [k] wires that a QPU may start and end with
    slots: NDArray[np.int32]  # [k] all its qubits
    home_limit: NDArray[np.int32]  # [k] wires that it may be home to in between
    distance: NDArray[np.float64]  # [k, k] the cost of a copy; the cheapest link costs 1
    next_hop: NDArray[np.int32]  # [k, k] from, to -> the next QPU on the way, or NONE

    @property
    def is_uniform(self) -> bool:
        """Whether a copy costs the same between any two QPUs that can hold wires."""
        used = np.flatnonzero(self.data)
        return bool((self.distance[np.ix_(used, used)] <= 1).all())

    def cost(self, events: NDArray[np.int32]) -> float:
        """What the pairs among a plan's events cost, in units of the cheapest link."""
        pairs = pair_events(events)
        return float(self.distance[pairs[:, 2], pairs[:, 3]].sum())


def qpus_for(width: int, room: ArrayLike) -> int:
    """The fewest QPUs that have `room` for `width` qubits; one more than there are, if all are too few."""
    return 1 + int(np.searchsorted(np.cumsum(np.sort(room)[::-1]), width))


def link_table(network: Network) -> NDArray[np.int64]:
    """[K, K] the link between two QPUs, or NONE."""
    table = np.full((len(network.qpus),) * 2, NONE)
    first, second = np.array([link.qpus for link in network.links], np.int64).reshape(-1, 2).T
    table[first, second] = table[second, first] = np.arange(len(first))
    return table


def find_routes(
    network: Network, circuit_qubits: int, link_costs: ArrayLike = 1.0, pinned_qpus: Sequence[int] = ()
) -> Routes:
    """`link_costs` has a figure for each link, or one for all; `pinned_qpus` the QPU of each pinned qubit."""
    data = np.array([qpu.data_qubits for qpu in network.qpus], np.int32)
    comm = np.array([qpu.comm_qubits for qpu in network.qpus], np.int32)
    _check_fit(data, circuit_qubits)
    costs, slots = _hop_costs(network, comm, link_costs), data + comm
    pinned = np.bincount(np.array(pinned_qpus, int), minlength=len(data))
    data = _usable_data(data, costs, circuit_qubits, pinned)

    # A relay short of communication qubits lends data qubits, if the circuit can spare them.
    can_lend = (comm > 0) & (slots >= RELAY_QUBITS)
    wanted = _relays(data, shortest_paths(costs, can_lend)[1])
    lending = np.where(
        wanted & (pinned <= slots - RELAY_QUBITS), np.minimum(data, slots - RELAY_QUBITS), data
    ).astype(np.int32)
    if lending.sum() >= circuit_qubits:
        data = lending
    return _with_capacities(data, slots, costs)


def routes_by_lenders(network: Network, pinned: NDArray[np.int32], link_costs: ArrayLike) -> Iterator[Routes]:
    """The routes for each largest set of QPUs that can lend a data qubit, so as to relay.

    `pinned` has each wire's QPU, or NONE. The most central QPUs lend first.
    """
    data, comm = np.array([(qpu.data_qubits, qpu.comm_qubits) for qpu in network.qpus], np.int32).T
    costs, slots = _hop_costs(network, comm, link_costs), data + comm
    can_lend = (comm == RELAY_QUBITS - 1) & (np.bincount(pinned[pinned != NONE], minlength=len(data)) < data)
    lenders = np.flatnonzero(can_lend & (np.isfinite(costs).sum(axis=1) > 2))  # A leaf relays nothing.
    remoteness = np.minimum(shortest_paths(costs, comm > 0)[0], UNREACHABLE).sum(axis=1)
    lenders = lenders[np.argsort(remoteness[lenders], kind="stable")]
    for chosen in combinations(lenders, min(len(lenders), int(data.sum()) - len(pinned))):
        yield _with_capacities(data - np.isin(np.arange(len(data)), chosen), slots, costs)


def _with_capacities(data: NDArray[np.int32], slots: NDArray[np.int32], costs: NDArray[np.float64]) -> Routes:
    distance, next_hop = shortest_paths(costs, slots - data >= RELAY_QUBITS)
    reserved = np.where(_relays(data, next_hop), RELAY_QUBITS, 1)
    home_limit = np.where(data > 0, np.clip(slots - reserved, data, data + 1), 0).astype(np.int32)
    return Routes(data, slots, home_limit, np.where(next_hop == NONE, UNREACHABLE, distance), next_hop)


def no_route_error(network: Network, routes: Routes) -> NetworkError:
    """Why a circuit that fits could not be scheduled: some QPUs that it must join have no route."""
    comm = np.array([qpu.comm_qubits for qpu in network.qpus], np.int32)
    costs = _hop_costs(network, comm, 1.0)
    _, open_hops = shortest_paths(costs, comm > 0)
    used = routes.data > 0
    for start, end in np.argwhere((routes.distance >= UNREACHABLE) & used[:, None] & used):
        relay = open_hops[start, end]
        while relay not in (NONE, end):
            if routes.slots[relay] - routes.data[relay] < RELAY_QUBITS:
                return NetworkError(
                    f"QPU {relay} must relay pairs between QPUs {start} and {end}, which takes "
                    f"{RELAY_QUBITS} communication qubits, but it has {comm[relay]}. "
                    f"Raise --comm-qubits to {RELAY_QUBITS}, or link those QPUs."
                )
            relay = open_hops[relay, end]
    if len(mute := np.flatnonzero(used & (comm == 0))):
        return NetworkError(
            f"The circuit has gates between QPUs, but QPU {mute[0]} has no communication qubit to make "
            "a pair in. Raise --comm-qubits to 1."
        )
    return NetworkError(
        "The network is disconnected, and the circuit has gates between qubits that lie in different "
        "parts of it. Add a link between them, with a communication qubit at each end."
    )


def _check_fit(data: NDArray[np.int32], qubits: int) -> None:
    total, count = int(data.sum()), len(data)
    if total >= qubits:
        return
    if not total or (data != data[0]).any():
        raise NetworkError(
            f"The circuit needs {qubits} qubits, but the network's {count} QPUs hold {total}. "
            f"Add {qubits - total} data qubits."
        )
    raise NetworkError(
        f"The circuit needs {qubits} qubits, but {count} QPUs with {data[0]} data qubits each hold {total}. "
        f"Raise --data-qubits to {math.ceil(qubits / count)}, or --qpus to {math.ceil(qubits / data[0])}."
    )


def _hop_costs(network: Network, comm: NDArray[np.int32], link_costs: ArrayLike) -> NDArray[np.float64]:
    """[K, K] in units of the cheapest link; infinite where no pair can be made."""
    table, costs = link_table(network), np.full((len(comm), len(comm)), np.inf)
    usable = (table != NONE) & (comm > 0) & (comm[:, None] > 0)
    if usable.any():
        raw = np.broadcast_to(link_costs, len(network.links))[table[usable]]
        raw = np.maximum(raw, max(raw.max() / WORST_LINK, np.finfo(float).tiny))
        costs[usable] = raw / raw.min()
    np.fill_diagonal(costs, 0)
    return costs


def shortest_paths(
    costs: NDArray[np.float64], relays: NDArray[np.bool_]
) -> tuple[NDArray, NDArray[np.int32]]:
    """Distances and first hops, by Floyd-Warshall: library routines cannot keep to `relays`."""
    distance = costs.copy()
    next_hop = np.where(np.isfinite(costs), np.arange(len(costs)), NONE).astype(np.int32)
    for relay in np.flatnonzero(relays):
        through = distance[:, relay, None] + distance[relay]
        shorter = through < distance * (1 - SHORTER)
        distance = np.where(shorter, through, distance)
        next_hop = np.where(shorter, next_hop[:, relay, None], next_hop)
    return distance, next_hop


def _relays(data: NDArray[np.int32], next_hop: NDArray[np.int32]) -> NDArray[np.bool_]:
    """The QPUs that some route to a QPU with data qubits passes through."""
    passing = (next_hop != NONE) & (next_hop != np.arange(len(data))) & (data > 0)
    relays = np.zeros(len(data), np.bool_)
    relays[next_hop[passing]] = True
    return relays


def _usable_data(
    data: NDArray[np.int32], costs: NDArray[np.float64], qubits: int, pinned: NDArray
) -> NDArray[np.int32]:
    """On a disconnected network, keep to the largest part with all pinned qubits, if the circuit fits it."""
    connected = shortest_paths(costs, np.ones(len(data), np.bool_))[1] != NONE
    sizes = (connected @ data) * (connected @ pinned == pinned.sum())
    return (data * connected[np.argmax(sizes)]).astype(np.int32) if sizes.max() >= max(qubits, 1) else data
