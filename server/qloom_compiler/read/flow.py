"""Statements that hold other statements: blocks, loops, branches, and the file's own definitions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from qloom_compiler.read.expansion import STEPS_PER_TURN, Counter, Expansion, Size
from qloom_compiler.read.gates import Angles, Gate
from qloom_compiler.read.statements import Statement
from qloom_compiler.read.terms import Cell, Term, union
from qloom_compiler.read.tokens import FAULTS, Place
from qloom_compiler.read.values import Value, as_test
from qloom_model.circuit import Condition
from qloom_model.conditions import Test, conjoin
from qloom_model.controls import Qubits
from qloom_model.errors import InputError
from qloom_model.expressions import Symbolic
from qloom_model.gates import Op

# A loop this long is counted again when it starts, by when the variables around it have values.
_LONG_LOOP = 1000


class Block(Statement):
    def __init__(self, place: Place, statements: Sequence[Statement], declared: Iterable[Cell] = ()) -> None:
        super().__init__(place)
        self.statements = statements
        local = frozenset(declared)
        self.reads = union(statement.reads for statement in statements) - local
        self.writes = union(statement.writes for statement in statements) - local
        self.shape = union(statement.shape for statement in statements) - local
        self.measures = any(statement.measures for statement in statements)
        self.depth = max((statement.depth for statement in statements), default=0)
        self._inner_steps = sum(statement.steps for statement in statements)

    def least(self, counter: Counter, controls: int) -> Size:
        operations = steps = 0
        counter.turns_left -= len(self.statements)
        for statement in self.statements:
            size = statement.least(counter, controls)
            operations += size.operations
            steps += size.steps
        return Size(operations, steps)

    def run(self, out: Expansion) -> None:
        out.spend(self._inner_steps)
        for statement in reversed(self.statements) if out.inverse else self.statements:
            try:
                statement.run(out)
            except FAULTS as fault:
                raise statement.place.blame(fault) from None


class Compound(Statement):
    """A statement with terms of its own and blocks inside it."""

    def __init__(self, place: Place, terms: Sequence[Term], blocks: Sequence[Block]) -> None:
        super().__init__(place, *terms)
        inner = Block(place, blocks)
        self.reads |= inner.reads
        self.writes, self.shape, self.measures, self.depth = (
            inner.writes,
            inner.shape,
            inner.measures,
            inner.depth,
        )


def _length(values: Sequence[Value]) -> int:
    if isinstance(values, range):  # len() refuses a huge one.
        return (values[-1] - values[0]) // values.step + 1 if values else 0
    return len(values)


class Loop(Compound):
    def __init__(self, place: Place, cell: Cell, values: Term, body: Block) -> None:
        super().__init__(place, [values], [body])
        self.cell, self.values, self.body = cell, values, body
        self.reads -= {cell}
        self.shape = (self.shape - {cell}) | values.reads
        self._inputs = tuple(self.reads)

    def least(self, counter: Counter, controls: int) -> Size:
        values = counter.value_of(self.values)
        if not values:
            return Size(0, self.steps)
        turns = _length(values)
        operations, steps = 0, self.steps + turns * STEPS_PER_TURN
        if self.cell in self.body.shape:
            counter.known.add(self.cell)
            for self.cell.value in values:
                if counter.turns_left <= 0:
                    break
                size = self.body.least(counter, controls)
                operations, steps, turns = operations + size.operations, steps + size.steps, turns - 1
            counter.known.remove(self.cell)
        size = self.body.least(counter, controls) if turns else Size(0, 0)
        return Size(operations + turns * size.operations, steps + turns * size.steps)

    def run(self, out: Expansion) -> None:
        if self.writes:
            self._unroll(out)
        else:
            out.once((self, *[cell.value for cell in self._inputs]), self._unroll)

    def _unroll(self, out: Expansion) -> None:
        values, cell, run = self.values.evaluate(), self.cell, self.body.run
        turns = _length(values)
        if turns >= _LONG_LOOP:
            counter = Counter()
            counter.known.update(self.reads - self.writes)
            out.check_size(self.least(counter, len(out.controls)))
        out.spend(turns * STEPS_PER_TURN)
        if turns and cell not in self.body.reads and not self.writes:
            start = len(out.order)
            run(out)
            out.repeat(start, len(out.order), turns - 1)
            return
        for cell.value in reversed(values) if out.inverse else values:
            run(out)


class Branch(Compound):
    """An `if`. One on measured bits becomes conditions on the operations of its blocks."""

    def __init__(self, place: Place, test: Term, then: Block, otherwise: Block) -> None:
        super().__init__(place, [test], [then, otherwise])
        self.test, self.then, self.otherwise = test, then, otherwise
        self.shape |= test.reads

    def least(self, counter: Counter, controls: int) -> Size:
        value = counter.value_of(self.test)
        if value is None:
            then, otherwise = self.then.least(counter, controls), self.otherwise.least(counter, controls)
            return Size(
                min(then.operations, otherwise.operations), self.steps + min(then.steps, otherwise.steps)
            )
        test = as_test(value)
        counter.turns_left -= test.steps // STEPS_PER_TURN
        operations, steps = 0, self.steps
        for cases, block in ((test.yes, self.then), (test.no, self.otherwise)):
            size = block.least(counter, controls) if cases else Size(0, 0)
            operations, steps = operations + len(cases) * size.operations, steps + len(cases) * size.steps
        return Size(operations, steps)

    def run(self, out: Expansion) -> None:
        test = self.test.evaluate()
        if not isinstance(test, Test):
            (self.then if test else self.otherwise).run(out)
            return
        out.spend(test.steps)
        if self.writes:
            raise InputError(
                "a variable is assigned under a condition on measured bits, which a static schedule cannot "
                "follow. Put the gates that depend on it inside the `if`."
            )
        start = len(out.order)
        for cases, block in ((test.yes, self.then), (test.no, self.otherwise)):
            for case in cases if block.statements else ():
                _run_guarded(out, case, block)
        if self.measures:
            _check_unchanged(out, start, test)


def _run_guarded(out: Expansion, case: Condition, block: Block) -> None:
    outer = out.clauses, out.condition
    clauses = conjoin(out.clauses, case)
    if clauses is not None:
        out.guard(clauses)
        block.run(out)
        out.clauses, out.condition = outer


def _check_unchanged(out: Expansion, start: int, test: Test) -> None:
    """Each row reads its condition anew, so only the last may measure into the bits that it tests."""
    table = out.operations_from(start)
    guarded = np.flatnonzero(table.kind != Op.BARRIER)[:-1]
    written = set(table.operand[guarded][table.kind[guarded] == Op.MEASURE].tolist())
    out.spend(table.size + 200)
    if any(not written.isdisjoint(clause.bits) for case in test.yes + test.no for clause in case):
        raise InputError(
            "this `if` measures into a bit of its own condition, and guards more operations after that. "
            "Measure into another bit, or make that measurement the last operation of the `if`."
        )


class Definition:
    """The body of a gate or a subroutine, with a cell for each of its arguments."""

    def __init__(self, arguments: Sequence[Cell], body: Block) -> None:
        self.arguments, self.body = arguments, body
        self._sizes: dict[int, Size] = {}

    def least(self, controls: int) -> Size:
        if controls not in self._sizes:
            self._sizes[controls] = self.body.least(Counter(), controls)
        return self._sizes[controls]

    def call(self, out: Expansion, values: tuple[Value, ...]) -> None:
        out.once((self, values), self._expand, values)

    def _expand(self, out: Expansion, values: tuple[Value, ...]) -> None:
        for cell, value in zip(self.arguments, values, strict=True):
            cell.value = value
            if isinstance(value, Symbolic):  # Its text can double with each level of definitions.
                out.spend(len(value.text) // 2)
        self.body.run(out)


class DefinedGate(Gate):
    def __init__(self, name: str, num_angles: int, definition: Definition) -> None:
        super().__init__(name, num_angles, len(definition.arguments) - num_angles)
        self.definition = definition
        self.depth = definition.body.depth + 1

    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        self.definition.call(out, angles + qubits)

    def least(self, controls: int) -> Size:
        return self.definition.least(controls)


class SubroutineCall(Statement):
    def __init__(self, place: Place, definition: Definition, arguments: Term) -> None:
        super().__init__(place, arguments)
        self.definition, self.arguments = definition, arguments
        self.measures, self.depth = definition.body.measures, definition.body.depth + 1
        self.reads |= definition.body.reads - set(definition.arguments)

    def least(self, counter: Counter, controls: int) -> Size:
        operations, steps = self.definition.least(controls)
        return Size(operations, steps + self.steps)

    def run(self, out: Expansion) -> None:
        self.definition.call(out, self.arguments.evaluate())
