"""Where a region's qubits might best start and end, seen from its Pauli form."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.place.hypergraph import Hypergraph
from qloom_compiler.place.partition import cut_hypergraph
from qloom_compiler.planners.pauli.regions import Region
from qloom_compiler.planners.pauli.rotations import PauliForm, unpack_bits
from qloom_compiler.planners.pauli.search import Ending
from qloom_model.circuit import NONE

# For each qubit, how many the cut sees: later ones depend more on the frame than on the start.
EARLY_ROTATIONS = 6
STAYING = 1e-3  # Added to the share of a qubit's own QPU. It only breaks ties.
WIDEST_EDGE = 12  # A Pauli on more qubits spans the cut wherever that is, and only slows the partitioner.


def starting_homes(
    form: PauliForm,
    region: Region,
    known: NDArray[np.int32],
    pinned: NDArray[np.int32],
    routes: Routes,
    seed: int,
) -> list[NDArray[np.int32]]:
    """The known homes; the qubits in order, spread evenly and packed; and a cut of the first Paulis."""
    count, places = len(known), np.repeat(np.arange(len(routes.data), dtype=np.int32), routes.data)
    starts = [known, places[np.arange(count) * len(places) // count], places[:count]]
    paulis = np.concatenate([form.axes[: EARLY_ROTATIONS * len(region.qubits)], form.outputs])
    bits = unpack_bits(paulis, 2 * len(region.qubits))
    supports = bits[:, ::2] | bits[:, 1::2]
    sizes = supports.sum(axis=1, dtype=np.int64)
    edges = (sizes > 1) & (sizes <= WIDEST_EDGE)
    if edges.any():
        members, weights = region.qubits[np.nonzero(supports[edges])[1]], WIDEST_EDGE // sizes[edges]
        graph = Hypergraph.from_sizes(sizes[edges], members, weights)
        starts.append(cut_hypergraph(graph, routes.data, pinned, seed=seed))
    allowed = {homes.tobytes(): homes for homes in starts if ((pinned == NONE) | (pinned == homes)).all()}
    return list(allowed.values())


def closest_goals(ending: Ending, start: NDArray[np.int32], space: NDArray[np.int64]) -> NDArray[np.int32]:
    """For each qubit, a QPU with space on which its X and Z already lie as much as may be."""
    on_qpu = (ending.homes[:, None] == np.arange(len(space))).astype(np.float32)
    outputs = ending.outputs.reshape(len(start), 2, len(start), 2)  # qubit, its X or Z, wire, coordinate
    touched = (outputs.any(axis=3) @ on_qpu > 0).sum(axis=1)
    clashes = (outputs[:, 0, :, 0] & outputs[:, 1, :, 1]) ^ (outputs[:, 0, :, 1] & outputs[:, 1, :, 0])
    paired = clashes @ on_qpu % 2
    share = (touched + paired) / (touched + paired).sum(axis=1, keepdims=True)
    share[np.arange(len(start)), start] += STAYING
    goals, space = np.full(len(start), NONE, np.int32), space.copy()
    for qubit, qpu in zip(
        *np.unravel_index(np.argsort(-share, axis=None, kind="stable"), share.shape), strict=True
    ):
        if goals[qubit] == NONE and space[qpu] > 0:
            goals[qubit] = qpu
            space[qpu] -= 1
    return goals
