"""The order that classical bits impose on blocks.

Bits that some condition reads together share a lane, so a block is on at most two of them: one that
it reads and one that it writes. Reads commute with reads, and writes with writes to other bits.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.blocks import Form, Grouping
from qloom_model.circuit import NONE, Condition


def bit_pins(grouping: Grouping) -> NDArray[np.int64]:
    """Rows of (lane, block, the task's column for this lane, stage key)."""
    blocks, table = grouping.blocks, grouping.circuit.operations
    conditions = table.condition[blocks.leader]
    written = np.where(blocks.form == Form.MEASURE, table.operand[blocks.leader], NONE)
    lane_of_bit, lane_of_condition = _group_bits(
        grouping.circuit.conditions, written[written != NONE].tolist()
    )
    widths = np.count_nonzero(blocks.qubits != NONE, axis=1)

    pins = []
    stage: Counter[int] = Counter()
    writing: dict[int, set[int] | None] = {}  # The bits written in each lane's stage; None if it reads.
    involved = np.flatnonzero((conditions != NONE) | (written != NONE))
    columns = (involved, conditions[involved], written[involved], widths[involved])
    for block, condition, bit, column in zip(*(values.tolist() for values in columns), strict=True):
        reads = NONE if condition == NONE else lane_of_condition[condition]
        writes = lane_of_bit.get(bit, NONE)
        if reads != NONE and reads == writes:
            pins.append((reads, block, column, stage[reads] + 1))
            stage[reads] += 2
            writing[reads] = None
            continue
        if reads != NONE:
            stage[reads] += writing.get(reads) is not None
            writing[reads] = None
            pins.append((reads, block, column, stage[reads]))
            column += 1
        if writes != NONE:
            bits = writing.get(writes)
            if bits is None or bit in bits:
                stage[writes] += 1
                bits = writing[writes] = set()
            bits.add(bit)
            pins.append((writes, block, column, stage[writes]))
    return np.array(pins, np.int64).reshape(-1, 4)


def _group_bits(conditions: tuple[Condition, ...], written: list[int]) -> tuple[dict[int, int], list[int]]:
    """The lane of each bit that needs one, and of each condition."""
    parent = {bit: bit for bit, writes in Counter(written).items() if writes > 1}

    def root(bit: int) -> int:
        while parent.setdefault(bit, bit) != bit:
            parent[bit] = bit = parent[parent[bit]]
        return bit

    read = [[bit for clause in condition for bit in clause.bits] for condition in conditions]
    for bits in read:
        for bit in bits:
            first = root(bits[0])
            parent[root(bit)] = first
    lanes: dict[int, int] = {}
    lane_of_bit = {bit: lanes.setdefault(root(bit), len(lanes)) for bit in list(parent)}
    return lane_of_bit, [lane_of_bit[bits[0]] if bits else NONE for bits in read]
