"""Places wires by cutting the packets' weighted hypergraph (the paper's Algorithm 2)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.ir.blocks import Grouping
from qloom_compiler.place import pinned_homes
from qloom_compiler.place.hypergraph import Hypergraph, distinct
from qloom_compiler.place.map_parts import arrange_parts
from qloom_compiler.place.partition import cut_hypergraph
from qloom_compiler.planners.paper.packets import Packets, form_packets
from qloom_model.circuit import NONE
from qloom_model.options import Options

CUT_STARTS = 4  # Runs of the partitioner: a smaller cut against time.
# Past either size a run of KaHyPar can take seconds, so there are half as many.
MANY_QUBITS, MANY_MEMBERS = 2000, 50_000


class Placement(NamedTuple):
    grouping: Grouping
    packets: Packets
    homes: NDArray[np.int32]  # [n]


def place_packets(
    grouping: Grouping, routes: Routes, options: Options, deadline: float = math.inf
) -> Placement:
    """Gather unfused gates into packets, greedily unless the strategy is `baseline`, and find homes."""
    packets = form_packets(grouping, reorder=options.strategy != "baseline")
    num_qubits = grouping.circuit.num_qubits
    fixed = pinned_homes(options, num_qubits)
    graph = build_hypergraph(packets, num_qubits)
    is_large = num_qubits > MANY_QUBITS or len(graph.members) > MANY_MEMBERS
    starts = CUT_STARTS // 2 if is_large else CUT_STARTS
    parts = cut_hypergraph(
        graph, routes.data, fixed, seed=options.seed, engine="kahypar", starts=starts, deadline=deadline
    )
    if not routes.is_uniform:
        gates, count = packets.root != NONE, len(routes.data)
        legs = parts[packets.root[gates]] * count + parts[packets.target[gates]]
        copies = distinct(packets.position[gates] * count**2 + legs) % count**2
        parts = arrange_parts(parts, copies, None, fixed, routes, options.seed)[parts]
    return Placement(grouping, packets, parts)


def build_hypergraph(packets: Packets, num_qubits: int) -> Hypergraph:
    """One edge for each set of wires that a packet acts on, weighted by how many packets do."""
    gates = packets.root != NONE
    base = packets.position[gates] * num_qubits
    keys = distinct(np.concatenate([base + packets.root[gates], base + packets.target[gates]]))
    packet, members = np.divmod(keys, max(num_qubits, 1))
    starts = np.flatnonzero(np.diff(packet, prepend=NONE))
    sizes = np.diff(starts, append=len(members))
    # Equal sets of wires have equal sums of random tags. A clash could only make the cut worse.
    tags = np.random.default_rng(0).integers(2**64, size=num_qubits, dtype=np.uint64)
    sums = np.add.reduceat(tags[members], starts)
    _, chosen, weights = np.unique(sums, return_index=True, return_counts=True)
    order = np.argsort(chosen)
    kept = np.zeros(len(starts), bool)
    kept[chosen] = True
    return Hypergraph.from_sizes(sizes[kept], members[np.repeat(kept, sizes)], weights[order])
