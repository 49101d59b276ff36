"""The order that classical bits impose on blocks.

Bits that some condition reads together share a lane, so a block is on at most two of them: one that
it reads and one that it writes. Reads commute with reads, and writes with writes to other bits.

An XOR is no task. If some block waits for it, its bits share a lane, on which it ends a stage.
"""

from collections import Counter
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.accesses import awaited_xors, bits_read, written_bits
from qloom_compiler.ir.blocks import Form, Grouping
from qloom_compiler.place.components import component_leaders
from qloom_model.circuit import NONE


def bit_crossings(grouping: Grouping) -> NDArray[np.int64]:
    """Rows of (lane, block, the task's column for this lane, stage key)."""
    blocks, circuit = grouping.blocks, grouping.circuit
    conditions, is_xor = circuit.operations.condition[blocks.leader], blocks.form == Form.XOR
    written, read = written_bits(circuit, blocks.leader), bits_read(circuit.conditions)
    awaited = np.flatnonzero(awaited_xors(grouping))
    joined = [(int(written[block]), *read[conditions[block]]) for block in awaited]
    for condition in np.setdiff1d(conditions[is_xor], conditions[~is_xor]):
        read[condition] = ()
    conditions[is_xor] = NONE
    written[np.setdiff1d(np.flatnonzero(is_xor), awaited)] = NONE
    lane_of_bit = _group_bits(read + joined, written[written != NONE].tolist())
    lane_of_condition = [lane_of_bit[bits[0]] if bits else NONE for bits in read]
    widths = np.count_nonzero(blocks.qubits != NONE, axis=1)

    crossings = []
    stage: Counter[int] = Counter()
    writing: dict[int, set[int] | None] = {}  # The bits written in each lane's stage; None if it reads.
    involved = np.flatnonzero((conditions != NONE) | (written != NONE))
    columns = (involved, conditions[involved], written[involved], widths[involved])
    for block, condition, bit, column in zip(*(values.tolist() for values in columns), strict=True):
        reads = NONE if condition == NONE else lane_of_condition[condition]
        writes = lane_of_bit.get(bit, NONE)
        if is_xor[block] or (reads != NONE and reads == writes):
            if not is_xor[block]:
                crossings.append((writes, block, column, stage[writes] + 1))
            stage[writes] += 2
            writing[writes] = None
            continue
        if reads != NONE:
            stage[reads] += writing.get(reads) is not None
            writing[reads] = None
            crossings.append((reads, block, column, stage[reads]))
            column += 1
        if writes != NONE:
            bits = writing.get(writes)
            if bits is None or bit in bits:
                stage[writes] += 1
                bits = writing[writes] = set()
            bits.add(bit)
            crossings.append((writes, block, column, stage[writes]))
    return np.array(crossings, np.int64).reshape(-1, 4)


def _group_bits(together: list[tuple[int, ...]], written: list[int]) -> dict[int, int]:
    """The lane of each bit that needs one."""
    rewritten = [bit for bit, writes in Counter(written).items() if writes > 1]
    vertex = {bit: number for number, bit in enumerate(dict.fromkeys(chain(rewritten, *together)))}
    edges = [(vertex[bits[0]], vertex[bit]) for bits in together for bit in bits]
    leaders = component_leaders(len(vertex), edges)
    return dict(zip(vertex, np.unique(leaders, return_inverse=True)[1].tolist(), strict=True))
