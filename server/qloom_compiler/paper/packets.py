"""Gate packets (the paper's Definition 1), formed with or without reordering (its Algorithm 1).

A packet is a run of controlled gates in one layer of their control, the *root*. Algorithm 1 starts
one at the first gate that has none, and takes in each later gate that commutes back to the packet,
or that the packet commutes forward to. So a packet always stands where one of its gates stood, and
a *position* is simply a block's number. Two trees over the lanes answer both questions at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.blocks import Form, Grouping
from qloom_compiler.paper.lanes import Lanes, lay_out_lanes
from qloom_compiler.paper.minima import ABSENT, TOP, Minima, assign, build_minima, least
from qloom_model.circuit import NONE
from qloom_model.kernels import kernel, lean_helper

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
    lanes = lay_out_lanes(grouping)
    count, num_qubits = len(lanes.entries), grouping.circuit.num_qubits
    position = _starting_positions(grouping)
    packing = _Packing(
        position=position,
        root=np.full(count, NONE),
        lowest=build_minima(np.where(lanes.loose, lanes.ceiling, position)[lanes.block]),
        highest=build_minima(-np.where(lanes.loose, lanes.floor, position)[lanes.block]),
        successors=build_minima(np.full(num_qubits, ABSENT)),
        first_entry=np.full(num_qubits, NONE),
        members=np.empty(count, np.int64),
    )
    if reorder:
        _pack_greedily(lanes, packing)
    else:
        _pack_neighbours(lanes, packing)
    _place_loose_gates(lanes, packing)
    order = np.argsort(position, kind="stable")
    root, entries = packing.root[order], lanes.entries[order]
    target = np.where(entries[:, 0] == root, entries[:, 1], entries[:, 0])
    return Packets(order, position[order], np.where(root == NONE, NONE, lanes.wire[root]), lanes.wire[target])


def _starting_positions(grouping: Grouping) -> NDArray[np.int64]:
    """Each block's own number; but the rows of a barrier share one, so that nothing comes between them."""
    blocks = grouping.blocks
    position = np.arange(len(blocks.form))
    rows = np.flatnonzero(blocks.form == Form.BARRIER)
    numbers = grouping.circuit.operations.operand[blocks.rows[blocks.row_start[rows]]]
    position[rows] = np.maximum.accumulate(np.where(np.diff(numbers, prepend=NONE) != 0, rows, 0))
    return position


@lean_helper
def _stand(lanes: Lanes, packing: _Packing, block: int, position: int) -> None:
    for pin in range(2):
        entry = lanes.entries[block, pin]
        if entry != NONE:
            assign(packing.lowest, entry, position)
            assign(packing.highest, entry, position if position == ABSENT else -position)


@lean_helper
def _earliest(lanes: Lanes, packing: _Packing, block: int) -> int:
    """The last position that must come before `block`, apart from the open packet."""
    result = lanes.floor[block]
    for pin in range(2):
        entry = lanes.entries[block, pin]
        if entry != NONE:
            start = lanes.wire_start[lanes.wire[entry]]
            result = max(result, -least(packing.highest, start, lanes.layer_start[entry]))
    return result


@lean_helper
def _admit(lanes: Lanes, packing: _Packing, block: int) -> None:
    _stand(lanes, packing, block, ABSENT)
    for pin in range(2):
        wire = lanes.wire[lanes.entries[block, pin]]
        if packing.first_entry[wire] == NONE:
            packing.first_entry[wire] = lanes.entries[block, pin]
        later = lanes.layer_end[packing.first_entry[wire]]
        assign(packing.successors, wire, least(packing.lowest, later, lanes.wire_start[wire + 1]))


@lean_helper
def _grow(lanes: Lanes, packing: _Packing, first: int) -> tuple[int, int]:
    """Open a packet at the root entry `first` and take in all that it can; return its size and position."""
    position = lanes.block[first]
    size, ceiling, latest = 0, ABSENT, first
    for entry in range(first, lanes.layer_end[first]):
        block = lanes.block[entry]
        if entry - latest > PATIENCE:
            break
        if packing.root[block] != NONE or not lanes.can_root[entry]:
            continue
        if size and _earliest(lanes, packing, block) > position:
            if min(ceiling, packing.successors[TOP]) < block:
                continue
            position = block
        _admit(lanes, packing, block)
        packing.members[size] = latest = entry
        size, ceiling = size + 1, min(ceiling, lanes.ceiling[block])
    return size, position


@lean_helper
def _close(lanes: Lanes, packing: _Packing, size: int, position: int) -> None:
    """Fix the open packet at `position`; with NONE, put its gates back."""
    for member in range(size):
        block = lanes.block[packing.members[member]]
        if position != NONE:
            packing.position[block], packing.root[block] = position, packing.members[member]
        _stand(lanes, packing, block, packing.position[block])
        for pin in range(2):
            wire = lanes.wire[lanes.entries[block, pin]]
            packing.first_entry[wire] = NONE
            assign(packing.successors, wire, ABSENT)


@kernel
def _pack_greedily(lanes: Lanes, packing: _Packing) -> None:
    for block in range(len(lanes.entries)):
        control, target = lanes.entries[block, 0], lanes.entries[block, 1]
        if target == NONE or packing.root[block] != NONE:
            continue
        rival = 0  # A symmetric gate is rooted on the qubit that gives the larger packet.
        if lanes.can_root[target]:
            rival = _grow(lanes, packing, target)[0]
            _close(lanes, packing, rival, NONE)
        size, position = _grow(lanes, packing, control)
        if size < rival:
            _close(lanes, packing, size, NONE)
            size, position = _grow(lanes, packing, target)
        _close(lanes, packing, size, position)


def _pack_neighbours(lanes: Lanes, packing: _Packing) -> None:
    gates = np.flatnonzero(lanes.entries[:, 1] != NONE)
    control, target = lanes.entries[gates].T
    firm = np.where(lanes.loose[lanes.block], NONE, np.arange(len(lanes.block)))
    before = np.maximum.accumulate(np.append(NONE, firm))  # The last entry before each that is not loose.
    previous = lanes.block[before[control]]
    joins = (before[control] >= lanes.layer_start[control]) & (lanes.entries[previous, 0] == before[control])
    joins &= (lanes.entries[previous, 1] == before[target]) & (
        before[target] >= lanes.wire_start[lanes.wire[target]]
    )
    packing.root[gates] = control
    _join_neighbours(lanes, packing, gates[joins], previous[joins])


@kernel
def _join_neighbours(
    lanes: Lanes, packing: _Packing, gates: NDArray[np.int64], previous: NDArray[np.int64]
) -> None:
    for index in range(len(gates)):
        block, position = gates[index], packing.position[previous[index]]
        if _earliest(lanes, packing, block) <= position:  # Only a condition can stand in the way.
            packing.position[block] = position
            _stand(lanes, packing, block, position)


@kernel
def _place_loose_gates(lanes: Lanes, packing: _Packing) -> None:
    for block in range(len(lanes.entries)):
        if lanes.loose[block]:
            packing.position[block] = _earliest(lanes, packing, block)
            _stand(lanes, packing, block, packing.position[block])
