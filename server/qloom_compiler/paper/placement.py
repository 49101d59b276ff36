"""Places wires by cutting the packets' weighted hypergraph (the paper's Algorithm 2)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.arrange import arrange_parts
from qloom_compiler.fabric import Fabric
from qloom_compiler.paper.packets import Packets
from qloom_compiler.partition import cut_hypergraph
from qloom_model.circuit import NONE
from qloom_model.options import Options

CUT_STARTS = 4
# Past either size a run of KaHyPar can take seconds, so there are half as many.
MANY_QUBITS, MANY_PINS = 2000, 50_000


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
    weights = np.ones(num_qubits, np.int64)
    is_large = num_qubits > MANY_QUBITS or len(graph.pins) > MANY_PINS
    starts = CUT_STARTS // 2 if is_large else CUT_STARTS
    parts = cut_hypergraph(*graph, weights, fabric.data, seed=options.seed, fixed=fixed, starts=starts)
    if fabric.is_uniform:
        return parts
    traffic = _traffic(packets, parts, len(fabric.data))
    return arrange_parts(parts, traffic, fixed, fabric, options.seed)[parts]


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
