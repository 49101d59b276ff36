"""What each row reads and writes: its bits, and the rows before and after it on its qubits."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.blocks import Form, Grouping
from qloom_model.circuit import NONE, Circuit, Condition, Operations
from qloom_model.gates import MAX_WIDTH, Op

WRITES_BIT = np.isin(np.arange(max(Op) + 1), (Op.MEASURE, Op.XOR))  # By Op. The bit is the row's operand.
Selection = NDArray[np.int64] | slice  # Some rows, such as the leaders of blocks.


class ConditionBits(NamedTuple):
    """The bits that each condition reads, for kernels."""

    start: NDArray[np.int64]  # [C + 1] offsets into bits
    bits: NDArray[np.int32]


class Access(NamedTuple):
    reads: tuple[int, ...]
    writes: int  # NONE if it writes no bit.


class Lines(NamedTuple):
    earlier: NDArray[np.int64]  # [N, 3] the row before on each of its qubits, or NONE
    later: NDArray[np.int64]


def bits_read(conditions: Sequence[Condition]) -> list[tuple[int, ...]]:
    return [tuple(bit for clause in condition for bit in clause.bits) for condition in conditions]


def condition_bits(conditions: Sequence[Condition]) -> ConditionBits:
    reads = bits_read(conditions)
    start = np.cumsum([0, *map(len, reads)], dtype=np.int64)
    return ConditionBits(start, np.fromiter(chain.from_iterable(reads), np.int32, start[-1]))


def written_bits(circuit: Circuit, rows: Selection) -> NDArray[np.int32]:
    """The bit that each of the rows writes, or NONE."""
    return np.where(WRITES_BIT[circuit.operations.kind[rows]], circuit.operations.operand[rows], NONE)


def may_not_happen(kind: NDArray, condition: NDArray, conditions: Sequence[Condition]) -> NDArray[np.bool_]:
    """Marks the rows that have a condition. An XOR's first clause is no condition, but its input."""
    return np.array([*map(len, conditions), 0])[condition] > (kind == Op.XOR)


def bit_accesses(circuit: Circuit, rows: Selection = slice(None)) -> dict[int, Access]:
    """For those of the rows that touch a bit, by their place among the rows and in that order."""
    reads, writes = [*bits_read(circuit.conditions), ()], written_bits(circuit, rows)
    conditions = circuit.operations.condition[rows]
    places = np.flatnonzero((writes != NONE) | (conditions != NONE))
    columns = places.tolist(), conditions[places].tolist(), writes[places].tolist()
    return {place: Access(reads[condition], bit) for place, condition, bit in zip(*columns, strict=True)}


def awaited_xors(grouping: Grouping) -> NDArray[np.bool_]:
    """[B] the XORs that some block on qubits must wait for, directly or through other XORs.

    The rest, such as the detectors of a code, could all run last, and so put no limit on a plan.
    """
    awaited, read_later, written_later = grouping.blocks.form == Form.XOR, set[int](), set[int]()
    accesses = bit_accesses(grouping.circuit, grouping.blocks.leader) if awaited.any() else {}
    for block, (reads, bit) in reversed(accesses.items()):
        if awaited[block] and bit not in read_later and written_later.isdisjoint((bit, *reads)):
            awaited[block] = False
        else:
            read_later.update(reads)
            written_later.add(bit)
    return awaited


def link_rows(table: Operations) -> Lines:
    qubits = table.qubits.ravel()
    pins = np.flatnonzero(qubits != NONE)
    narrow = qubits[pins].astype(np.min_scalar_type(qubits.max(initial=0)))  # NumPy sorts these by radix.
    pins = pins[np.argsort(narrow, kind="stable")]
    same = qubits[pins[1:]] == qubits[pins[:-1]]
    first, second = pins[:-1][same], pins[1:][same]
    earlier, later = np.full((2, len(qubits)), NONE)
    earlier[second], later[first] = first // MAX_WIDTH, second // MAX_WIDTH
    return Lines(earlier.reshape(-1, MAX_WIDTH), later.reshape(-1, MAX_WIDTH))


def continues_barrier(kind: NDArray[np.uint8], operand: NDArray[np.int32]) -> NDArray[np.bool_]:
    """[N] marks each row of a barrier but its first."""
    continues = np.zeros(len(kind), np.bool_)
    continues[1:] = (kind[1:] == Op.BARRIER) & (kind[:-1] == Op.BARRIER) & (operand[1:] == operand[:-1])
    return continues


def barrier_starts(table: Operations) -> NDArray[np.int64]:
    """[N] for a row of a barrier, that barrier's first row. Any other row has its own number."""
    continues = continues_barrier(table.kind, table.operand)
    return np.maximum.accumulate(np.where(continues, 0, np.arange(table.size)))
