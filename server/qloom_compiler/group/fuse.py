"""Fuses neighbouring gates into blocks that conserve an axis on every qubit.

This recovers controlled phases, SWAPs and Toffolis from transpiled files. Each block has a *leader*:
a row by which all its qubits have entered it and none has left. Ordering blocks by leader is then a
valid order, so fusing cannot make a cycle.
"""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.group.axes import (
    Gates,
    allowed_leak,
    conserves_every_pin,
    cross_product,
    extend_product,
    fit_frame,
    new_product,
    own_frames,
    pin_of,
    start_product,
)
from qloom_compiler.group.cancel import merge_cancelling_blocks
from qloom_compiler.group.cluster import (
    Fusion,
    can_lead,
    claim_cluster,
    collect_cluster,
    find_leader,
    is_free,
    take_gate,
)
from qloom_compiler.ir.blocks import Blocks, Form
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.jit.references import by_reference

MOST_GATES = 8  # Multi-qubit gates in a block. A Toffoli has 6; more would cost time and seldom fuse.


def fuse_blocks(
    gates: Gates, parts: NDArray[np.int32], families: NDArray[np.int64], *, fuse: bool, relabel: bool
) -> Blocks:
    """Only gates that cancel fuse across three `parts` (one per qubit). `relabel` finds hidden SWAPs."""
    table, size = gates.table, gates.table.size
    fusion = Fusion(
        following=np.full((size, 3), NONE, np.int32),
        following_stop=np.full((size, 3), NONE, np.int32),
        leader=np.full(size, NONE, np.int32),
        crossed=table.kind == Op.SWAP,
        closes_pair=np.zeros(size, np.bool_),
        cluster=np.zeros(MOST_GATES, np.int64),
        last=np.zeros(3, np.int64),
        parts=parts,
        families=families,
        product=new_product(),
        spare=new_product(),
    )
    if fuse:
        _fuse(gates, fusion, np.full((len(parts), 2), NONE, np.int32), relabel)
    alone = (table.kind >= Op.CX) | (table.condition != NONE) | (table.formula != NONE)
    alone &= fusion.leader == NONE
    fusion.leader[alone] = np.flatnonzero(alone)
    if fuse:
        merge_cancelling_blocks(gates, fusion)
    return _number_blocks(gates, fusion)


def _number_blocks(gates: Gates, fusion: Fusion) -> Blocks:
    table, leader = gates.table, fusion.leader
    leads = leader == np.arange(table.size)
    leaders, members = np.flatnonzero(leads), np.flatnonzero(leader != NONE)
    block_of_row = np.full(table.size, NONE, np.int32)
    block_of_row[members] = (np.cumsum(leads) - 1)[leader[members]]
    rows = members[np.argsort(block_of_row[members], kind="stable")].astype(np.int32)
    row_start = np.searchsorted(block_of_row[rows], np.arange(len(leaders) + 1)).astype(np.int32)

    # A leader on two qubits may lead a block on three. The block's first gate has the missing one.
    qubits, first = table.qubits[leaders], table.qubits[rows[row_start[:-1]]]
    for pin in range(2):
        missing = (first[:, pin] != NONE) & (first[:, pin, None] != qubits).all(axis=1)
        qubits[missing, 2] = first[missing, pin]

    form = np.full(len(leaders), Form.GATES, np.uint8)
    for special in (Form.MEASURE, Form.RESET, Form.BARRIER, Form.XOR):
        form[table.kind[leaders] == Op[special.name]] = special
    angle = np.zeros(len(leaders))
    return Blocks(form, angle, fusion.crossed[leaders], qubits, row_start, rows, block_of_row, leaders)


@kernel
def _fuse(gates: Gates, fusion: Fusion, upcoming: NDArray[np.int32], relabel: bool) -> None:
    _fuse_all(by_reference(gates), by_reference(fusion), upcoming, relabel)


@lean_helper
def _fuse_all(gates: Gates, fusion: Fusion, upcoming: NDArray[np.int32], relabel: bool) -> None:
    table = gates.table
    for row in range(len(table.kind) - 1, -1, -1):
        for pin in range(3):
            qubit = table.qubits[row, pin]
            if qubit != NONE:
                fusion.following[row, pin] = upcoming[qubit, 0]
                fusion.following_stop[row, pin] = upcoming[qubit, 1]
                upcoming[qubit, 0] = row
                if table.kind[row] >= Op.CX or table.condition[row] != NONE:
                    upcoming[qubit, 1] = row
    # Three qubits go first: a pair that fuses by accident would otherwise steal a Toffoli's gate.
    for row in range(len(table.kind)):
        if is_free(gates, fusion, row) and table.kind[row] != Op.SWAP:
            _fuse_three(gates, fusion, row)
    for row in range(len(table.kind)):
        if is_free(gates, fusion, row) and table.qubits[row, 2] == NONE:
            count, crossed = _longest_pair(gates, fusion, row, relabel)
            if count > 1:
                claim_cluster(gates, fusion, count, row)
                fusion.crossed[row] = crossed


@lean_helper
def _longest_pair(gates: Gates, fusion: Fusion, first: int, relabel: bool) -> tuple[int, bool]:
    """How many gates from `first` on make one two-qubit block, and whether it hides a SWAP."""
    product, longest, crossed = fusion.product, 1, False
    count = collect_cluster(gates, fusion, first, NONE)
    for index in range(count if count > 1 else 0):
        take_gate(gates, fusion, fusion.cluster[index], NONE)
        if index and conserves_every_pin(product):
            longest, crossed = index + 1, False
        elif index and relabel and not product.traits.symbolic:
            cross_product(product)
            if conserves_every_pin(product):
                longest, crossed = index + 1, True
            cross_product(product)
    return longest, crossed


@lean_helper
def _fuse_three(gates: Gates, fusion: Fusion, first: int) -> None:
    qubits = gates.table.qubits
    if qubits[first, 2] != NONE:
        _try_cluster(gates, fusion, first, qubits[first, 2])
        return
    count, _ = _longest_pair(gates, fusion, first, False)
    if count > 1:
        fusion.closes_pair[fusion.cluster[count - 1]] = True
        return
    tried = NONE
    for side in range(2):
        neighbour = fusion.following_stop[first, side]
        if not is_free(gates, fusion, neighbour):
            continue
        for position in range(3):
            third = qubits[neighbour, position]
            if third != NONE and third != tried and third != qubits[first, 0] and third != qubits[first, 1]:
                tried = third
                if _try_cluster(gates, fusion, first, third):
                    return


@lean_helper
def _try_cluster(gates: Gates, fusion: Fusion, first: int, third: int) -> bool:
    """Fuse the fewest gates from `first` on that make a three-qubit block, if that gains anything."""
    parts, qubits = fusion.parts, gates.table.qubits[first]
    if parts[qubits[0]] != parts[qubits[1]] != parts[third] != parts[qubits[0]]:
        return False
    count, last, leader = collect_cluster(gates, fusion, first, third), fusion.last, NONE
    for index in range(count if count > 2 else 0):
        row = fusion.cluster[index]
        take_gate(gates, fusion, row, NONE)
        leader = find_leader(fusion, row, leader)
        if index < 2 or not can_lead(fusion, leader):
            continue
        if conserves_every_pin(fusion.product):
            if not _needs_cluster(gates, fusion, index + 1):
                return False
            # Leave a controlled phase its last gate, if the rest starts another or is a block anyway.
            if fusion.closes_pair[first] and (
                last[2] != row or _fuses_without_first(gates, fusion, index + 1)
            ):
                return False
            claim_cluster(gates, fusion, index + 1, leader)
            return True
    return False


@lean_helper
def _needs_cluster(gates: Gates, fusion: Fusion, count: int) -> bool:
    """Whether the first gate lacks the cluster's axis on a qubit that the third qubit's gates touch.

    Otherwise the cluster is made of smaller blocks that commute, and fusing would only lose freedom.
    """
    product, alone = fusion.product, fusion.spare
    start_product(alone, product.qubits[0], product.qubits[1], product.qubits[2])
    extend_product(alone, gates, fusion.cluster[0])
    for pin in range(3):
        if fit_frame(alone, 1 << pin, own_frames(product, 1 << pin)[0])[1] > allowed_leak(product):
            for index in range(count):
                touched = 0
                for qubit in gates.table.qubits[fusion.cluster[index]]:
                    touched |= 1 << pin_of(product, qubit) if qubit != NONE else 0
                if touched & 4 and touched & 1 << pin:
                    return True
    return False


@lean_helper
def _fuses_without_first(gates: Gates, fusion: Fusion, count: int) -> bool:
    product = fusion.product
    start_product(product, product.qubits[0], product.qubits[1], product.qubits[2])
    fusion.last[0] = fusion.last[1] = fusion.last[2] = NONE
    for index in range(1, count):
        take_gate(gates, fusion, fusion.cluster[index], NONE)
    return conserves_every_pin(product)
