"""Sees whether a circuit falls apart into pieces that each fit a QPU, and so needs no pair."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.place.components import component_leaders
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op


def joined_qubits(circuit: Circuit) -> NDArray[np.int32]:
    """[J, 2] a gate's first qubit with each of its others. SWAPs only rename wires, and must come last."""
    table = circuit.operations
    qubits = table.qubits[(table.kind != Op.SWAP) | (table.condition != NONE)]
    edges = np.concatenate([qubits[:, :2], qubits[:, ::2]])
    return edges[edges[:, 1] != NONE]


def distinct_edges(edges: NDArray[np.int32]) -> list[tuple[int, int]]:
    codes = np.unique(edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1))
    return [divmod(code, 1 << 32) for code in codes.tolist()]


def pack(circuit: Circuit, room: Sequence[int], pins: Mapping[int, int]) -> NDArray[np.int32] | None:
    """A QPU for each qubit with no gate between two of them, if the largest pieces first find one."""
    homes, left = np.zeros(circuit.num_qubits, np.int32), list(room)
    pieces = [(piece, {pins[q] for q in piece if q in pins}) for piece in _components(circuit)]
    for piece, pinned in sorted(pieces, key=lambda each: (not each[1], -len(each[0]))):
        home = next((qpu for qpu in pinned or range(len(left)) if left[qpu] >= len(piece)), None)
        if home is None or len(pinned) > 1:
            return None
        homes[piece] = home
        left[home] -= len(piece)
    return homes


def _components(circuit: Circuit) -> list[list[int]]:
    members = defaultdict(list)
    for qubit, leader in enumerate(component_leaders(circuit.num_qubits, joined_qubits(circuit)).tolist()):
        members[leader].append(qubit)
    return list(members.values())
