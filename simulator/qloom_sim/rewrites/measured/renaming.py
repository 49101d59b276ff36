"""Checks that two circuits do the same on qubits with other numbers."""

import math
from itertools import zip_longest

import numpy as np

from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import MATRIX_TOLERANCE, MAX_WIDTH, Op
from qloom_model.rewrites.rewrite import Rewrite
from qloom_sim.proof.faults import Mismatch
from qloom_sim.rewrites.measured.gates import Operation, gap, list_operations
from qloom_sim.rewrites.measured.order import check_same_size, refuse


def check_late_swaps(circuit: Circuit, rewrite: Rewrite) -> float:
    """Both must do the same to each wire, in the same order, and leave it on the same qubit."""
    old, new = _both_sides(circuit, rewrite)
    was, ends = _on_wires(old, (rewrite.region_of_row >= 0).tolist(), circuit.num_qubits)
    now, new_ends = _on_wires(new, [False] * len(new), circuit.num_qubits)
    error = _compare(was, now, "a rewrite that moves SWAPs changes it, or its wires")
    if ends != new_ends:
        raise Mismatch("a rewrite that moves SWAPs leaves the wires on other qubits")
    return error


def check_fresh_qubits(circuit: Circuit, rewrite: Rewrite) -> float:
    """A qubit that was just reset is as good as one that was never used."""
    refuse(
        np.flatnonzero(circuit.operations.kind == Op.BARRIER), "a rewrite takes qubits out of this barrier"
    )
    was, now = map(_on_lives, _both_sides(circuit, rewrite))
    return _compare(was, now, "a rewrite that renames qubits at their resets changes it, or its qubits")


def _both_sides(circuit: Circuit, rewrite: Rewrite) -> tuple[list[Operation], list[Operation]]:
    check_same_size(circuit, rewrite)
    old, added = list_operations(circuit), list_operations(rewrite.replacement)
    both = old + added
    return old, [both[row] for row in rewrite.new_rows().tolist()]


def _compare(was: list[tuple[int, Operation]], now: list[tuple[int, Operation]], fault: str) -> float:
    error = 0.0
    for (row, left), (_, right) in zip_longest(was, now, fillvalue=(NONE, None)):
        if left != right:
            error += (difference := _difference(left, right))
            if not difference <= MATRIX_TOLERANCE:
                raise Mismatch(fault, rows=() if row == NONE else (row,))
    return error


def _on_lives(operations: list[Operation]) -> list[tuple[int, Operation]]:
    """The other operations by row. A qubit is numbered by its first use, and anew after each reset."""
    lives: dict[int, int] = {}
    found: list[tuple[int, Operation]] = []
    for row, operation in enumerate(operations):
        if operation.kind == Op.RESET and operation.condition is None:
            lives.pop(operation.qubits[0], None)
            continue
        qubits = (
            lives.setdefault(qubit, MAX_WIDTH * len(found) + pin)
            for pin, qubit in enumerate(operation.qubits)
        )
        found.append((row, operation._replace(qubits=tuple(qubits))))
    return found


def _difference(left: Operation | None, right: Operation | None) -> float:
    """A source that was bound has numbers where the replacement has formulas."""
    if not (left and right and left.is_gate):
        return math.inf
    is_alike = left._replace(angles=right.angles, has_formula=right.has_formula) == right
    return gap(left.matrix, right.matrix) if is_alike else math.inf


def _on_wires(
    operations: list[Operation], may_join: list[bool], width: int
) -> tuple[list[tuple[int, Operation]], list[int]]:
    """The other operations by row, with wires for their qubits; and the wire on each qubit at the end.

    Three CX in turn are a SWAP, if `may_join` allows it for each.
    """
    wire, found = list(range(width)), dict[int, Operation]()
    history: list[list[int]] = [[] for _ in wire]  # Since its last SWAP, the rows on each qubit.
    for row, operation in enumerate(operations):
        qubits, is_swap = operation.qubits, operation.kind == Op.SWAP and operation.condition is None
        if may_join[row] and _is_cx(operation, qubits):
            earlier = history[qubits[0]][-2:]
            is_swap = (
                len(earlier) == 2
                and earlier == history[qubits[1]][-2:]
                and all(may_join[other] for other in earlier)
                and _is_cx(operations[earlier[0]], qubits)
                and _is_cx(operations[earlier[1]], qubits[::-1])
            )
            if is_swap:
                del found[earlier[0]], found[earlier[1]]
        if is_swap:
            first, second = qubits
            wire[first], wire[second], history[first], history[second] = wire[second], wire[first], [], []
            continue
        found[row] = operation._replace(qubits=tuple(wire[qubit] for qubit in qubits))
        for qubit in qubits:
            history[qubit].append(row)
    return list(found.items()), wire


def _is_cx(operation: Operation, qubits: tuple[int, ...]) -> bool:
    return operation.kind == Op.CX and operation.qubits == qubits and operation.condition is None
