"""Checks gates with conditions against those that a measured qubit controlled.

A region may use a bit in place of a qubit while the qubit holds that outcome. It must then never change the
qubit's value, and for each outcome do what its replacement does, up to a phase. Only such regions, and
diagonal gates, may be passed by the measurement.
"""

import itertools
from functools import lru_cache

import numpy as np

from qloom_model.circuit import NONE, Circuit, Clause
from qloom_model.gates import MATRIX_TOLERANCE, MAX_WIDTH, Op
from qloom_model.rewrites.rewrite import Rewrite
from qloom_sim.proof.faults import Mismatch
from qloom_sim.rewrites.measured.gates import Operation, Tensor, act, diagonal_on, gap, list_operations, norm
from qloom_sim.rewrites.measured.order import (
    PASSES,
    check_barriers_whole,
    check_bit_order,
    check_same_size,
    places_of_rows,
    rows_of_regions,
)

MOST_ERROR = 10 * MATRIX_TOLERANCE  # Of one region, over all entries of its matrix.

_NOT_DIAGONAL = "a rewrite moves a measurement ahead of it, but it changes the measured qubit"


def check_early_measurement(circuit: Circuit, rewrite: Rewrite) -> float:
    check_same_size(circuit, rewrite)
    check_barriers_whole(circuit, rewrite)
    check_bit_order(circuit, places_of_rows(rewrite))
    old, new = list_operations(circuit), list_operations(rewrite.replacement)
    walk, regions, starts = (
        _Walk(old, circuit.num_qubits),
        rows_of_regions(rewrite),
        rewrite.replacement_start,
    )
    error = 0.0
    for item in rewrite.sequence.tolist():
        if item >= 0:
            walk.keep(item)
        else:
            error += walk.replace(regions[~item], new[starts[~item] : starts[~item + 1]])
    return error


class _Walk:
    """Follows the new circuit, and knows which qubits hold the value of which bits."""

    def __init__(self, operations: list[Operation], width: int) -> None:
        self._operations = operations
        self._done = [NONE] * width  # On each qubit, the last old row so far that is no measurement;
        self._measured = [NONE] * width  # and the last that is one.
        self._bit_of: dict[int, int] = {}
        self._qubit_of: dict[int, int] = {}

    def keep(self, row: int) -> None:
        operation = self._operations[row]
        qubits, is_measurement = operation.qubits, operation.kind == Op.MEASURE
        for pin, qubit in enumerate(qubits):
            is_passed = row < self._measured[qubit]
            if row < self._done[qubit] or (is_passed and not operation.is_gate):
                raise Mismatch(PASSES, rows=(row,))
            matters = is_passed or qubit in self._bit_of
            if matters and not (operation.is_gate and diagonal_on(operation.kind, operation.angles)[pin]):
                if is_passed:
                    raise Mismatch(_NOT_DIAGONAL, rows=(row,))
                self._forget(qubit)
            (self._measured if is_measurement else self._done)[qubit] = row
        if is_measurement or operation.kind == Op.XOR:
            self._forget(self._qubit_of.get(operation.operand, NONE))
        if is_measurement and operation.condition is None:
            self._bit_of[qubits[0]], self._qubit_of[operation.operand] = operation.operand, qubits[0]

    def replace(self, rows: list[int], new: list[Operation]) -> float:
        """Returns the error."""
        old, blamed = [self._operations[row] for row in rows], tuple(rows)
        qubits = list(dict.fromkeys(qubit for operation in old for qubit in operation.qubits))
        touched = {qubit for operation in new for qubit in operation.qubits}
        measured = [qubit for qubit in qubits if qubit in self._bit_of and qubit not in touched]
        if not all(each.is_gate for each in old + new) or any(each.condition is not None for each in old):
            raise Mismatch("a rewrite puts conditions in place of more than plain gates", rows=blamed)
        if len(qubits) > MAX_WIDTH or not touched <= set(qubits):
            raise Mismatch("a rewrite puts conditions in place of gates on other qubits", rows=blamed)
        for row, operation in zip(rows, old, strict=True):
            for qubit in operation.qubits:
                if row < self._done[qubit] or (row < self._measured[qubit] and qubit not in measured):
                    raise Mismatch(PASSES, rows=(row,))
                self._done[qubit] = row

        pin_of = {qubit: pin for pin, qubit in enumerate(sorted(qubits, key=lambda q: q not in measured))}
        pin_of_bit = {self._bit_of[qubit]: pin_of[qubit] for qubit in measured}
        try:
            sides = (tuple(_on_pins(each, pin_of, pin_of_bit) for each in side) for side in (old, new))
            leak, error = _compare(*sides, len(measured), len(qubits))
        except KeyError:
            raise Mismatch(
                "a rewrite reads a bit that does not hold its qubit's value", rows=blamed
            ) from None
        if not leak <= MOST_ERROR:
            raise Mismatch(_NOT_DIAGONAL, rows=blamed)
        if not error <= MOST_ERROR:
            raise Mismatch("the gates with conditions that a rewrite puts there do otherwise", rows=blamed)
        for qubit in touched:
            self._forget(qubit)
        return leak + error

    def _forget(self, qubit: int) -> None:
        self._qubit_of.pop(self._bit_of.pop(qubit, NONE), None)


def _on_pins(operation: Operation, pin_of: dict[int, int], pin_of_bit: dict[int, int]) -> Operation:
    clauses = operation.condition or ()
    return operation._replace(
        qubits=tuple(pin_of[qubit] for qubit in operation.qubits),
        condition=tuple(each._replace(bits=tuple(pin_of_bit[bit] for bit in each.bits)) for each in clauses),
    )


@lru_cache(maxsize=4096)
def _compare(
    old: tuple[Operation, ...], new: tuple[Operation, ...], measured: int, width: int
) -> tuple[float, float]:
    """How far the old gates are from diagonal on the first `measured` pins, and from the new ones."""
    whole = _product(list(old), 0, width).reshape((2**measured, 2 ** (width - measured)) * 2).copy()
    error = 0.0
    for index, outcomes in enumerate(itertools.product((0, 1), repeat=measured)):
        running = [each for each in new if all(_holds(clause, outcomes) for clause in each.condition or ())]
        error += gap(whole[index, :, index], _product(running, measured, width))
        whole[index, :, index] = 0
    return norm(whole), error


def _holds(clause: Clause, outcomes: tuple[int, ...]) -> bool:
    value = sum(outcomes[pin] << place for place, pin in enumerate(clause.bits))
    return (value == clause.value) != clause.negated


def _product(gates: list[Operation], first: int, end: int) -> Tensor:
    size = 2 ** (end - first)
    tensor = np.eye(size, dtype=complex).reshape((2,) * (end - first) + (size,))
    for gate in gates:
        tensor = act(gate.matrix, tensor, [pin - first for pin in gate.qubits])
    return tensor.reshape(size, size)
