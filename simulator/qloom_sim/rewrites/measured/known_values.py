"""Checks that the gates which a rewrite folded did only what it put in their place, from |0...0>.

Both circuits are run side by side, and only their difference is kept (`difference`). Each row that stays
must find its qubits the same in both. The measurements all stay, so they give the same bits.
"""

import numpy as np

from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule
from qloom_sim.proof.faults import Mismatch
from qloom_sim.rewrites.measured.difference import Difference, TooWideError
from qloom_sim.rewrites.measured.gates import Operation, list_operations
from qloom_sim.rewrites.measured.order import (
    PASSES,
    check_barriers_whole,
    check_same_size,
    places_of_rows,
    refuse,
    rows_of_regions,
)

MOST_GAP = 1e-4  # Between what a qubit holds in the two circuits, after the rounding of many gates.
MOST_DOUBT = 1e-6  # Between a state and the basis state that it is taken for when it is measured.

_UNKNOWN = "a rewrite folds it, but what it acts on is not known"


def check_known_values(circuit: Circuit, rewrite: Rewrite) -> float:
    check_same_size(circuit, rewrite)
    check_barriers_whole(circuit, rewrite)
    refuse(np.flatnonzero(np.diff(places_of_rows(rewrite)) < 0), PASSES)
    added = rewrite.replacement.operations
    if ((added.kind >= Op.MEASURE) | (added.condition != NONE)).any():
        raise Mismatch("a rewrite that folds known values adds an operation that is no plain gate")
    old, new = list_operations(circuit), list_operations(rewrite.replacement)
    walk, regions, starts = (
        _Walk(circuit.num_qubits, rewrite.rule == Rule.KNOWN_VALUES),
        rows_of_regions(rewrite),
        rewrite.replacement_start.tolist(),
    )
    row = NONE
    try:
        for item in rewrite.sequence.tolist():
            if item >= 0:
                walk.keep(old[row := item])
                continue
            rows, gates = regions[~item], new[starts[~item] : starts[~item + 1]]
            for row in rows:
                if row == rows[-1]:
                    walk.let_entangle(gates)
                walk.drop(old[row])
            for gate in gates:
                walk.difference.apply(gate, is_new=True)
    except (Mismatch, TooWideError) as fault:
        reason = fault.reason if isinstance(fault, Mismatch) else _UNKNOWN
        raise Mismatch(reason, rows=() if row == NONE else (row,)) from None
    return walk.difference.error


class _Walk:
    def __init__(self, width: int, knows_values: bool) -> None:
        """Without `knows_values`, each qubit is only known to hold the same in both circuits."""
        self.difference, self._knows_values = Difference(width * knows_values), knows_values
        self._bits: dict[int, int | None] = {}  # One that is absent is 0, and None is unknown.

    def keep(self, operation: Operation) -> None:
        difference, kind, qubits = self.difference, operation.kind, operation.qubits
        is_sure = operation.condition is None and self._knows_values
        if kind == Op.MEASURE or kind == Op.XOR:
            self._bits[operation.operand] = None
        if kind == Op.MEASURE and is_sure and (found := difference.outcome(qubits[0]))[1] <= MOST_DOUBT:
            self._bits[operation.operand] = found[0]
            difference.settle((qubits[0], ~qubits[0]), found[0])
            difference.error += found[1]
        elif kind != Op.BARRIER:
            for qubit in qubits:
                self._join(qubit)
            if kind == Op.RESET and is_sure:
                difference.settle((qubits[0], ~qubits[0]), 0)

    def let_entangle(self, gates: list[Operation]) -> None:
        """A known qubit must be prepared by now if a new gate may entangle it, or has an unbound angle."""
        for gate in gates:
            if len(gate.qubits) > 1 or gate.has_formula:
                for qubit in filter(self.difference.is_known, gate.qubits):
                    self._join(qubit)

    def _join(self, qubit: int) -> None:
        if not (off := self.difference.join(qubit)) <= MOST_GAP:
            raise Mismatch("a rewrite that folds known values leaves its qubit in another state")
        self.difference.error += off

    def drop(self, operation: Operation) -> None:
        if operation.kind > Op.RESET or operation.kind == Op.MEASURE:
            raise Mismatch("a rewrite that folds known values drops it")
        if operation.condition and not self._holds(operation):
            return
        if operation.kind == Op.RESET and self.difference.is_known(operation.qubits[0]):
            self.difference.settle(operation.qubits, 0)
        elif operation.kind == Op.RESET:
            raise Mismatch(_UNKNOWN)
        else:
            self.difference.apply(operation, is_new=False)

    def _holds(self, operation: Operation) -> bool:
        is_unknown = False
        for bits, value, negated in operation.condition or ():
            digits = [self._bits.get(bit, 0) for bit in bits]
            if None in digits:
                is_unknown = True
            elif (sum(1 << place for place, digit in enumerate(digits) if digit) == value) == negated:
                return False
        if is_unknown:
            raise Mismatch("a rewrite folds it, but its condition is not known")
        return True
