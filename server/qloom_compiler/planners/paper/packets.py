"""Gate packets (the paper's Definition 1), formed with or without reordering (its Algorithm 1).

A packet is a run of controlled gates in one layer of their control, the *root*. Algorithm 1 starts
one at the first gate that has none, and takes in each later gate that commutes back to the packet,
or that the packet commutes forward to. So a packet always stands where one of its gates stood, and
a *position* is simply a block's number. Two trees over the tracks answer both questions at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.blocks import Form, Grouping
from qloom_compiler.planners.paper.minima import ABSENT, TOP, Minima, assign, build_minima, least
from qloom_compiler.planners.paper.tracks import Tracks, lay_out_tracks
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel, lean_helper

# A packet closes after this many entries of its root's layer in a row that it cannot take. Without
# a bound, a long layer that falls into many packets would take quadratic time.
PATIENCE = 256


class Packets(NamedTuple):
    """The blocks in their new order. Those at one position are a packet, with loose gates among them."""

    block: NDArray[np.int64]  # [B]
    position: NDArray[np.int64]  # [B] never falls
    root: NDArray[np.int64]  # [B] the wire that is shared, or NONE for a one-qubit block
    target: NDArray[np.int64]  # [B] the wire at whose home the block runs


class _Packing(NamedTuple):
    position: NDArray[np.int64]  # [B]
    root: NDArray[np.int64]  # [B] the root's entry, once the block is in a packet
    # Per entry, the positions that bind its neighbours; ABSENT for the gates of the open packet.
    lowest: Minima
    highest: Minima  # Negated.
    successors: Minima  # Per wire, the first position that must follow the open packet.
    first_entry: NDArray[np.int64]  # [n] the open packet's first entry on each wire, or NONE
    members: NDArray[np.int64]  # The root entries of the open packet.


def form_packets(grouping: Grouping, *, reorder: bool) -> Packets:
    """Without `reorder`, a packet takes only a gate that comes next on both its wires, in the same roles."""
    tracks = lay_out_tracks(grouping)
    count, num_qubits = len(tracks.entries), grouping.circuit.num_qubits
    position = _starting_positions(grouping)
    packing = _Packing(
        position=position,
        root=np.full(count, NONE),
        lowest=build_minima(np.where(tracks.loose, tracks.ceiling, position)[tracks.block]),
        highest=build_minima(-np.where(tracks.loose, tracks.floor, position)[tracks.block]),
        successors=build_minima(np.full(num_qubits, ABSENT)),
        first_entry=np.full(num_qubits, NONE),
        members=np.empty(count, np.int64),
    )
    if reorder:
        _pack_greedily(tracks, packing)
    else:
        _pack_neighbours(tracks, packing)
    _place_loose_gates(tracks, packing)
    order = np.argsort(position, kind="stable")
    order = order[grouping.blocks.form[order] != Form.XOR]
    root, entries = packing.root[order], tracks.entries[order]
    target = np.where(entries[:, 0] == root, entries[:, 1], entries[:, 0])
    root_wire = np.where(root == NONE, NONE, tracks.wire[root])
    return Packets(order, position[order], root_wire, tracks.wire[target])


def _starting_positions(grouping: Grouping) -> NDArray[np.int64]:
    """Each block's own number; but the rows of a barrier share one, so that nothing comes between them."""
    blocks = grouping.blocks
    position = np.arange(len(blocks.form))
    rows = np.flatnonzero(blocks.form == Form.BARRIER)
    numbers = grouping.circuit.operations.operand[blocks.rows[blocks.row_start[rows]]]
    position[rows] = np.maximum.accumulate(np.where(np.diff(numbers, prepend=NONE) != 0, rows, 0))
    return position


@lean_helper
def _stand(tracks: Tracks, packing: _Packing, block: int, position: int) -> None:
    for pin in range(2):
        entry = tracks.entries[block, pin]
        if entry != NONE:
            assign(packing.lowest, entry, position)
            assign(packing.highest, entry, position if position == ABSENT else -position)


@lean_helper
def _earliest(tracks: Tracks, packing: _Packing, block: int) -> int:
    """The last position that must come before `block`, apart from the open packet."""
    result = tracks.floor[block]
    for pin in range(2):
        entry = tracks.entries[block, pin]
        if entry != NONE:
            start = tracks.wire_start[tracks.wire[entry]]
            result = max(result, -least(packing.highest, start, tracks.layer_start[entry]))
    return result


@lean_helper
def _admit(tracks: Tracks, packing: _Packing, block: int) -> None:
    _stand(tracks, packing, block, ABSENT)
    for pin in range(2):
        wire = tracks.wire[tracks.entries[block, pin]]
        if packing.first_entry[wire] == NONE:
            packing.first_entry[wire] = tracks.entries[block, pin]
        later = tracks.layer_end[packing.first_entry[wire]]
        assign(packing.successors, wire, least(packing.lowest, later, tracks.wire_start[wire + 1]))


@lean_helper
def _grow(tracks: Tracks, packing: _Packing, first: int) -> tuple[int, int]:
    """Open a packet at the root entry `first` and take in all that it can; return its size and position."""
    position = tracks.block[first]
    size, ceiling, latest = 0, ABSENT, first
    for entry in range(first, tracks.layer_end[first]):
        block = tracks.block[entry]
        if entry - latest > PATIENCE:
            break
        if packing.root[block] != NONE or not tracks.can_root[entry]:
            continue
        if size and _earliest(tracks, packing, block) > position:
            if min(ceiling, packing.successors[TOP]) < block:
                continue
            position = block
        _admit(tracks, packing, block)
        packing.members[size] = latest = entry
        size, ceiling = size + 1, min(ceiling, tracks.ceiling[block])
    return size, position


@lean_helper
def _close(tracks: Tracks, packing: _Packing, size: int, position: int) -> None:
    """Fix the open packet at `position`; with NONE, put its gates back."""
    for member in range(size):
        block = tracks.block[packing.members[member]]
        if position != NONE:
            packing.position[block], packing.root[block] = position, packing.members[member]
        _stand(tracks, packing, block, packing.position[block])
        for pin in range(2):
            wire = tracks.wire[tracks.entries[block, pin]]
            packing.first_entry[wire] = NONE
            assign(packing.successors, wire, ABSENT)


@kernel
def _pack_greedily(tracks: Tracks, packing: _Packing) -> None:
    for block in range(len(tracks.entries)):
        control, target = tracks.entries[block, 0], tracks.entries[block, 1]
        if target == NONE or packing.root[block] != NONE:
            continue
        rival = 0  # A symmetric gate is rooted on the qubit that gives the larger packet.
        if tracks.can_root[target]:
            rival = _grow(tracks, packing, target)[0]
            _close(tracks, packing, rival, NONE)
        size, position = _grow(tracks, packing, control)
        if size < rival:
            _close(tracks, packing, size, NONE)
            size, position = _grow(tracks, packing, target)
        _close(tracks, packing, size, position)


def _pack_neighbours(tracks: Tracks, packing: _Packing) -> None:
    gates = np.flatnonzero(tracks.entries[:, 1] != NONE)
    control, target = tracks.entries[gates].T
    firm = np.where(tracks.loose[tracks.block], NONE, np.arange(len(tracks.block)))
    before = np.maximum.accumulate(np.append(NONE, firm))  # The last entry before each that is not loose.
    previous = tracks.block[before[control]]
    joins = before[control] >= tracks.layer_start[control]
    joins &= (tracks.entries[previous] == before[tracks.entries[gates]]).all(axis=1)
    joins &= before[target] >= tracks.wire_start[tracks.wire[target]]
    packing.root[gates] = control
    _join_neighbours(tracks, packing, gates[joins], previous[joins])


@kernel
def _join_neighbours(
    tracks: Tracks, packing: _Packing, gates: NDArray[np.int64], previous: NDArray[np.int64]
) -> None:
    for index in range(len(gates)):
        block, position = gates[index], packing.position[previous[index]]
        if _earliest(tracks, packing, block) <= position:  # Only a condition can stand in the way.
            packing.position[block] = position
            _stand(tracks, packing, block, position)


@kernel
def _place_loose_gates(tracks: Tracks, packing: _Packing) -> None:
    for block in range(len(tracks.entries)):
        if tracks.loose[block]:
            packing.position[block] = _earliest(tracks, packing, block)
            _stand(tracks, packing, block, packing.position[block])
