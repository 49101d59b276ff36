"""The size of a circuit or of a set of programs, counted the same way for both.

A Toffoli counts as the gates that `qloom_model.rewrites.split` writes for it. Making a pair takes a layer on
both its qubits but is no local gate. Barriers, XORs and messages take no layer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.accesses import WRITES_BIT, ConditionBits, condition_bits
from qloom_model.circuit import NONE, Circuit, Condition, Operations
from qloom_model.gates import MAX_WIDTH, WIDTH, Op
from qloom_model.jit.kernels import kernel
from qloom_model.schedule import Price, Program

TOFFOLI = Price(two_qubit_gates=6, depth=11)
_TOFFOLI_DEPTH = TOFFOLI.depth


def price_of(circuit: Circuit) -> Price:
    return _price([circuit.operations], np.arange(circuit.operations.size), circuit.conditions)


def price_of_programs(programs: Sequence[Program], conditions: Sequence[Condition]) -> Price:
    """The price of the whole network's run, with the protocol's own gates included."""
    order = np.argsort(np.concatenate([program.step for program in programs]), kind="stable")
    return _price([program.operations for program in programs], order, conditions)


def _price(tables: Sequence[Operations], order: NDArray[np.int64], conditions: Sequence[Condition]) -> Price:
    kind = np.concatenate([table.kind for table in tables])
    operand = np.concatenate([table.operand for table in tables])
    condition = np.concatenate([table.condition for table in tables])
    renumbered, num_qubits = [], 0
    for table in tables:
        renumbered.append(np.where(table.qubits == NONE, NONE, table.qubits + num_qubits))
        num_qubits += int(table.qubits.max(initial=NONE)) + 1
    reads = condition_bits(conditions)
    operands = 1 + int(max(operand.max(initial=0), reads.bits.max(initial=0)))
    levels = _Levels(np.zeros(num_qubits, np.int64), np.zeros(operands, np.int64), np.full(operands, NONE))
    _stack_layers(order, kind, np.concatenate(renumbered), operand, condition, reads, levels)
    counts = np.bincount(kind, minlength=len(WIDTH))
    gates = counts[WIDTH == 2].sum() + TOFFOLI.two_qubit_gates * counts[Op.CCX]
    return Price(int(gates), int(levels.qubit.max(initial=0)))


class _Levels(NamedTuple):
    qubit: NDArray[np.int64]  # the last layer on each qubit
    bit: NDArray[np.int64]  # the layer that last wrote each bit
    first_end: NDArray[np.int64]  # for each pair, the qubit of the end seen first


@kernel
def _stack_layers(
    order: NDArray[np.int64],
    kind: NDArray[np.uint8],
    qubits: NDArray[np.int32],
    operand: NDArray[np.int32],
    condition: NDArray[np.int32],
    reads: ConditionBits,
    levels: _Levels,
) -> None:
    level, bit_level, first_end = levels
    fence = 0  # Where the rows of the current barrier begin in `order`.
    for position in range(len(order)):
        row = order[position]
        qubit, number = qubits[row, 0], operand[row]
        if kind[row] == Op.BARRIER:
            after = order[min(position + 1, len(order) - 1)]
            if after != row and kind[after] == Op.BARRIER and operand[after] == number:
                continue
            top = 0
            for member in range(fence, position + 1):
                top = max(top, level[qubits[order[member], 0]])
            for member in range(fence, position + 1):
                level[qubits[order[member], 0]] = top
        elif kind[row] == Op.EPR:
            other = first_end[number]
            if other != NONE:
                level[qubit] = level[other] = max(level[qubit], level[other]) + 1
            first_end[number] = qubit
        elif qubit != NONE or kind[row] == Op.XOR:
            top = bit_level[number] if number != NONE else 0
            if condition[row] != NONE:
                for read in range(reads.start[condition[row]], reads.start[condition[row] + 1]):
                    top = max(top, bit_level[reads.bits[read]])
            for pin in range(MAX_WIDTH):
                if qubits[row, pin] != NONE:
                    top = max(top, level[qubits[row, pin]])
            top += _TOFFOLI_DEPTH if kind[row] == Op.CCX else int(qubit != NONE)
            for pin in range(MAX_WIDTH):
                if qubits[row, pin] != NONE:
                    level[qubits[row, pin]] = top
            if WRITES_BIT[kind[row]]:
                bit_level[number] = top
        fence = position + 1
