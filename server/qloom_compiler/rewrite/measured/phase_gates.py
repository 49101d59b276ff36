"""Writes two-qubit gates as controlled phases, so that it shows which of them commute.

A CZ that was transpiled to `h cx h`, or a ZZ rotation to `cx rz cx`, would otherwise fix an order of the
gates on a qubit that the circuit does not need. One-qubit gates wait, and merge, until something follows.
"""

from collections import defaultdict

import numpy as np

from qloom_compiler.ir.accesses import link_rows
from qloom_compiler.ir.edits import edit_in_place
from qloom_compiler.ir.matrices import Matrix
from qloom_compiler.rewrite.measured.unitaries import LONGEST_RUN, Rounding, gate_matrix, on_pair, spell_one
from qloom_model.circuit import NONE, Circuit, Row
from qloom_model.gates import MATRIX_TOLERANCE, Op
from qloom_model.rewrites.rewrite import Rewrite, Rule

_IDENTITY, _HADAMARD = (gate_matrix(kind, ()) for kind in (Op.ID, Op.H))


def write_as_phases(circuit: Circuit) -> Rewrite:
    return _Walk(circuit).run()


class _Walk:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, table = circuit, circuit.operations
        self.kinds, self.angles = table.kind.tolist(), list(map(tuple, table.angles.tolist()))
        self.qubits = [[qubit for qubit in row if qubit != NONE] for row in table.qubits.tolist()]
        is_fixed = (table.kind < Op.CCX) & (table.condition == NONE) & (table.formula == NONE)
        self.is_fixed, self.later = [*is_fixed.tolist(), False], link_rows(table).later.tolist()
        self.waiting: dict[int, Matrix] = {}
        self.rounding = Rounding()

    def run(self) -> Rewrite:
        dropped, waiting = np.zeros(len(self.kinds), np.bool_), self.waiting
        before: dict[int, list[Row]] = defaultdict(list)
        instead: dict[int, list[Row]] = {}
        start = 0  # Of the barrier that is being passed, whose rows must stay together.
        for row, (kind, qubits) in enumerate(zip(self.kinds, self.qubits, strict=True)):
            start = start if kind == Op.BARRIER == self.kinds[start] else row
            if dropped[row]:
                continue
            if self.is_fixed[row] and len(qubits) == 1:
                dropped[row] = True
                waiting[qubits[0]] = gate_matrix(kind, self.angles[row]) @ waiting.get(qubits[0], _IDENTITY)
            elif self.is_fixed[row] and (run := self._diagonal_run(row)):
                rows, (none, second, first, both) = run
                dropped[rows], angle = True, float(np.angle(none * both / (first * second)))
                instead[rows[-1]] = [*self._flush(qubits), Row(Op.CP, qubits, (angle,))]
                for qubit, entry in zip(qubits, (first, second), strict=True):
                    waiting[qubit] = np.diag([1, entry / none])
            elif self.is_fixed[row] and kind == Op.CX:
                waiting[qubits[1]] = _HADAMARD @ waiting.get(qubits[1], _IDENTITY)
                dropped[row], instead[row] = True, [*self._flush(qubits), Row(Op.CZ, qubits)]
                waiting[qubits[1]] = _HADAMARD
            elif gates := self._flush(qubits):
                before[start] += gates
        return edit_in_place(Rule.PHASE_GATES, self.circuit, dropped, before, instead)

    def _flush(self, qubits: list[int]) -> list[Row]:
        gates = []
        for qubit in qubits:
            matrix = self.waiting.pop(qubit, _IDENTITY)
            is_phase = self.rounding.allows(abs(matrix[1, 0]))
            gates += spell_one(np.diag(np.diag(matrix)) if is_phase else matrix, qubit)
        return gates

    def _diagonal_run(self, row: int) -> tuple[list[int], list[complex]] | None:
        """The longest run on the qubits of this gate, and from it, that is diagonal; and that diagonal."""
        pair, product, best = self.qubits[row], np.eye(4, dtype=complex), None
        rows: list[int] = []
        heads = [row, row]
        while len(rows) < LONGEST_RUN:
            alone = [head for head in heads if self.is_fixed[head] and len(self.qubits[head]) == 1]
            if not alone and (heads[0] != heads[1] or not self.is_fixed[heads[0]]):
                break
            rows.append(row := (alone or heads)[0])
            pins = tuple(map(pair.index, self.qubits[row]))
            product = on_pair(self.kinds[row], self.angles[row], pins) @ product
            for pin, following in zip(pins, self.later[row], strict=False):
                heads[pin] = following
            error = float(np.linalg.norm(product - np.diag(np.diag(product))))
            if not alone and error <= MATRIX_TOLERANCE:
                best = rows.copy(), np.diag(product).tolist(), error
        return best[:2] if best and self.rounding.allows(best[2]) else None
