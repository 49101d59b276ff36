"""Places wires by cutting the packets' weighted hypergraph (the paper's Algorithm 2)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.fabric import Fabric
from qloom_compiler.paper.packets import Packets
from qloom_compiler.partition import cut_hypergraph
from qloom_model.circuit import NONE
from qloom_model.options import Options

# Seeded arrangements from which parts are matched to QPUs, divided by the number of QPUs.
ARRANGEMENT_STARTS = 256


class Hypergraph(NamedTuple):
    """One edge for each set of wires that a packet acts on, weighted by how many packets do."""

    pin_start: NDArray[np.int64]
    pins: NDArray[np.int64]
    weights: NDArray[np.int64]


def place_packets(packets: Packets, num_qubits: int, fabric: Fabric, options: Options) -> NDArray[np.int32]:
    """The home of each wire."""
    fixed = np.full(num_qubits, NONE)
    for qubit, qpu in options.initial_layout:
        fixed[qubit] = qpu
    graph = build_hypergraph(packets, num_qubits)
    parts = cut_hypergraph(*graph, np.ones(num_qubits, np.int64), fabric.data, seed=options.seed, fixed=fixed)
    if fabric.is_uniform:
        return parts
    count = len(fabric.data)
    loads, pinned = np.bincount(parts, minlength=count), np.isin(np.arange(count), fixed)
    allowed = (loads[:, None] <= fabric.data) & np.where(pinned[:, None], np.eye(count, dtype=bool), ~pinned)
    traffic = _traffic(packets, parts, count)
    return _arrange(traffic, fabric.distance, allowed, np.random.default_rng(options.seed))[parts]


def build_hypergraph(packets: Packets, num_qubits: int) -> Hypergraph:
    gates = packets.root != NONE
    base = packets.position[gates] * num_qubits
    keys = _distinct(np.concatenate([base + packets.root[gates], base + packets.target[gates]]))
    packet, pins = np.divmod(keys, max(num_qubits, 1))
    starts = np.flatnonzero(np.diff(packet, prepend=NONE))
    sizes = np.diff(starts, append=len(pins))
    # Equal sets of wires have equal sums of random tags. A clash could only make the cut worse.
    tags = np.random.default_rng(0).integers(2**64, size=num_qubits, dtype=np.uint64)
    _, chosen, weights = np.unique(np.add.reduceat(tags[pins], starts), return_index=True, return_counts=True)
    order = np.argsort(chosen)
    kept = np.zeros(len(starts), bool)
    kept[chosen] = True
    return Hypergraph(np.append(0, np.cumsum(sizes[kept])), pins[np.repeat(kept, sizes)], weights[order])


def _distinct(values: NDArray[np.int64]) -> NDArray[np.int64]:
    """Like np.unique, whose hashing is several times slower on keys that are nearly in order."""
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=NONE) != 0]


def _traffic(packets: Packets, parts: NDArray[np.int32], count: int) -> NDArray[np.float64]:
    """How many copies go between each two parts."""
    gates = packets.root != NONE
    route = parts[packets.root[gates]] * count + parts[packets.target[gates]]
    copies = _distinct(packets.position[gates] * count**2 + route) % count**2
    traffic = np.bincount(copies, minlength=count**2).reshape(count, count).astype(float)
    np.fill_diagonal(traffic, 0)
    return traffic + traffic.T


def _arrange(
    traffic: NDArray[np.float64],
    distance: NDArray[np.float64],
    allowed: NDArray[np.bool_],
    rng: np.random.Generator,
) -> NDArray[np.int32]:
    """A QPU for each part, such that busy parts lie close. Part i is known to fit QPU i."""
    qpus = np.arange(len(traffic), dtype=np.int32)
    found = []
    for _ in range(max(ARRANGEMENT_STARTS // len(qpus), 1)):
        found.append(_descend(qpus.copy(), traffic, distance, allowed))
        for left, right in rng.integers(len(qpus), size=(2 * len(qpus), 2)):
            if allowed[left, qpus[right]] and allowed[right, qpus[left]]:
                qpus[left], qpus[right] = qpus[right], qpus[left]
    return min(found, key=lambda qpus: (traffic * distance[np.ix_(qpus, qpus)]).sum())


def _descend(
    qpus: NDArray[np.int32],
    traffic: NDArray[np.float64],
    distance: NDArray[np.float64],
    allowed: NDArray[np.bool_],
) -> NDArray[np.int32]:
    """Let two parts trade QPUs for as long as that shortens the traffic."""
    while True:
        apart = distance[np.ix_(qpus, qpus)]
        there = traffic @ apart  # [i, j] what part i would cost in the place of part j
        change = there - there.diagonal()[:, None] + traffic * apart
        change = np.where(allowed[:, qpus] & allowed[:, qpus].T, change + change.T, 0)
        left, right = np.unravel_index(np.argmin(change), change.shape)
        if change[left, right] > -1e-9 * (1 + there.trace()):
            return qpus
        qpus[left], qpus[right] = qpus[right], qpus[left]
