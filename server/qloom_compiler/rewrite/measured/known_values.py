"""Works out the gates on qubits whose state is known, going forward from |0...0>.

A known qubit is left alone in the new circuit, and is prepared only when something needs it. A gate that
entangles it opens a block, since a few more gates may set it free again, as inside a Toffoli. If they do,
the block folds. If not, its gates stay and its qubits are unknown until they are reset.
"""

from dataclasses import dataclass, field

import numpy as np

from qloom_compiler.ir.edits import edit_in_place
from qloom_compiler.ir.gates import WITHOUT_CONTROL
from qloom_compiler.rewrite.measured.states import Product, Value, Values
from qloom_compiler.rewrite.measured.unitaries import Rounding, gate_matrix, on_qubits
from qloom_model.circuit import NONE, Circuit, Clause, Row
from qloom_model.gates import ANGLE_COUNT, MAX_WIDTH, WIDTH, Op
from qloom_model.rewrites.rewrite import Rewrite, Rule

LONGEST_BLOCK = 48  # In rows: folds that are found, against time on qubits that stay entangled.


@dataclass(eq=False)
class _Block:
    product: Product
    qubits: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)


def fold_known_values(circuit: Circuit) -> Rewrite | None:
    """None unless a gate on several qubits folds."""
    walk = _Walk(circuit)
    walk.run()
    dropped = np.array(walk.dropped, np.bool_)
    if not (WIDTH[circuit.operations.kind[dropped]] > 1).any():
        return None
    return edit_in_place(Rule.KNOWN_VALUES, circuit, dropped, walk.before, walk.instead)


class _Walk:
    """The edits are always those that hold if no open block folds."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.table = circuit, circuit.operations
        self.values, self.rounding = Values(), Rounding()
        self.no_gates = Product(self.values, np.ones((), complex))
        # For each qubit its state, its open block, or None. The extra entry serves NONE.
        self.facts: list[Value | _Block | None] = [*[self.values.basis[0]] * circuit.num_qubits, None]
        self.resting = [0] * circuit.num_qubits  # What a known qubit holds in the new circuit.
        self.bits: dict[int, int | None] = {}  # One that is absent is 0, and None is unknown.
        self.gates: dict[tuple[int, bytes], Value] = {}
        self.dropped = [False] * self.table.size
        self.before: dict[int, list[Row]] = {}
        self.instead: dict[int, list[Row]] = {}

    def run(self) -> None:
        table, facts = self.table, self.facts
        is_plain = (table.kind < Op.MEASURE) & (table.condition == NONE) & (table.formula == NONE)
        columns = is_plain.tolist(), table.kind.tolist(), table.qubits.tolist(), WIDTH[table.kind].tolist()
        for row, (plain, kind, qubits, width) in enumerate(zip(*columns, strict=True)):
            if not plain:
                self._other(row, kind, qubits[:width])
            elif facts[qubits[0]] or facts[qubits[1]] or facts[qubits[2]]:
                self._gate(row, kind, qubits[:width])

    def _gate(self, row: int, kind: int, qubits: list[int]) -> None:
        key, facts = (kind, self.table.angles[row].tobytes()), self.facts
        if not (whole := self.gates.get(key)):
            matrix = gate_matrix(kind, tuple(self.table.angles[row].tolist()))
            whole = self.gates[key] = self.values.of(matrix)
        gate, pin = whole, 0
        while pin < len(qubits):
            state = facts[qubits[pin]]
            peeled = self.values.peel(gate, pin, state) if isinstance(state, Value) else None
            if peeled and self.rounding.allows(peeled.error):
                facts[qubits.pop(pin)], gate, pin = peeled.states[0], peeled.rest, 0
            else:
                pin += 1
        if gate is not whole:
            self.dropped[row] = True
            if gate.is_identity:
                return
            self.instead[row] = on_qubits(gate.spelling[0], qubits)
        if any(facts[qubit] for qubit in qubits):
            self._add_to_block(row, gate, qubits)

    def _add_to_block(self, row: int, gate: Value, qubits: list[int]) -> None:
        block = self._block_for(qubits)
        if block is None:
            return
        for qubit in qubits:
            if qubit not in block.qubits:
                state = self.facts[qubit]
                block.product = block.product.with_qubit(state if isinstance(state, Value) else None)
                block.qubits.append(qubit)
                self._prepare(row, qubit)
                self.facts[qubit] = block
        block.product = block.product.then(gate, tuple(map(block.qubits.index, qubits)))
        block.rows.append(row)
        if len(qubits) > 1 and (peeled := block.product.peeled) and self.rounding.allows(peeled.error):
            self._fold(block, list(peeled.states), peeled.rest)

    def _block_for(self, qubits: list[int]) -> _Block | None:
        """The open block that a gate can join; else a new one, if the gate has a known qubit."""
        known = [fact for qubit in qubits if (fact := self.facts[qubit])]
        block = known[0]
        if isinstance(block, _Block) and all(fact is block for fact in known):
            fits = len(block.qubits) + len(qubits) - len(known) <= MAX_WIDTH
            if fits and len(block.rows) < LONGEST_BLOCK:
                return block
        for fact in known:
            self._close(fact)
        return _Block(self.no_gates) if any(isinstance(fact, Value) for fact in known) else None

    def _fold(self, block: _Block, states: list[Value], rest: Value) -> None:
        self.before.pop(block.rows[0], None)
        for row in block.rows:
            self.dropped[row] = True
            self.instead.pop(row, None)
        for qubit, is_known in zip(block.qubits, block.product.is_known, strict=True):
            self.facts[qubit] = states.pop(0) if is_known else None
        if not rest.is_identity:
            unknown = [qubit for qubit in block.qubits if not self.facts[qubit]]
            self.instead[block.rows[-1]] = on_qubits(rest.spelling[0], unknown)

    def _close(self, fact: Value | _Block | None) -> None:
        if isinstance(fact, _Block):
            for qubit in fact.qubits:
                self.facts[qubit] = None

    def _prepare(self, row: int, qubit: int) -> None:
        state = self.facts[qubit]
        if isinstance(state, Value) and (gates := state.preparation(self.resting[qubit], qubit)):
            self.before.setdefault(row, []).extend(gates)

    def _other(self, row: int, kind: int, qubits: list[int]) -> None:
        """Any row but a gate with numbers for angles and no condition."""
        table, facts = self.table, self.facts
        clauses = () if table.condition[row] == NONE else self.circuit.conditions[table.condition[row]]
        if kind == Op.XOR:
            self.bits[int(table.operand[row])] = None
        elif kind == Op.BARRIER:
            self._close(facts[qubits[0]])
        elif kind == Op.MEASURE and not clauses:
            self._measure(row, qubits[0])
        elif kind == Op.RESET and not clauses:
            self.dropped[row] = isinstance(facts[qubits[0]], Value)
            self._close(facts[qubits[0]])
            self.resting[qubits[0]] *= self.dropped[row]
            facts[qubits[0]] = self.values.basis[0]
        elif kind != Op.MEASURE and False in (truths := [self._holds(clause) for clause in clauses]):
            self.dropped[row] = True
        elif kind < Op.MEASURE and all(truths) and table.formula[row] == NONE:
            self._gate(row, kind, qubits.copy())
            if not self.dropped[row]:
                angles = table.angles[row, : ANGLE_COUNT[kind]].tolist()
                self.dropped[row], self.instead[row] = True, [Row(Op(kind), qubits, angles)]
        elif table.formula[row] != NONE and not clauses:
            self._unbound(row, kind, qubits)
        else:
            self._forget(row, qubits)
            if kind == Op.MEASURE:
                self.bits[int(table.operand[row])] = None

    def _unbound(self, row: int, kind: int, qubits: list[int]) -> None:
        """A gate with a formula folds only where it is diagonal on a qubit that is 0 or 1."""
        if kind == Op.CP and self.facts[qubits[1]] in self.values.basis:
            qubits.reverse()
        control = self.facts[qubits[0]]
        if kind in WITHOUT_CONTROL and control in self.values.basis:
            self.dropped[row] = True
            if control is self.values.basis[0]:
                return
            kind, qubits = WITHOUT_CONTROL[kind], qubits[1:]
        if kind in (Op.RZ, Op.P) and self.facts[qubits[0]] in self.values.basis:
            self.dropped[row] = True
            return
        if self.dropped[row]:
            self.instead[row] = [Row(Op(kind), qubits, formula=int(self.table.formula[row]))]
        self._forget(row, qubits)

    def _measure(self, row: int, qubit: int) -> None:
        state, outcome = self.facts[qubit], None
        if isinstance(state, Value):
            outcome = next((bit for bit in (0, 1) if self.rounding.allows(state.off_basis(bit))), None)
        if outcome is None:
            self._forget(row, [qubit])
        else:
            self.facts[qubit] = self.values.basis[outcome]
            self._prepare(row, qubit)
            self.resting[qubit] = outcome
        self.bits[int(self.table.operand[row])] = outcome

    def _forget(self, row: int, qubits: list[int]) -> None:
        for qubit in qubits:
            self._prepare(row, qubit)
            self._close(self.facts[qubit])
            self.facts[qubit] = None

    def _holds(self, clause: Clause) -> bool | None:
        digits = [self.bits.get(bit, 0) for bit in clause.bits]
        if None in digits:
            return None
        value = sum(1 << place for place, digit in enumerate(digits) if digit)
        return (value == clause.value) != clause.negated
