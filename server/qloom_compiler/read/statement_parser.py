"""Parses one statement of either version: control flow and definitions here, the rest in its bases."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from qloom_compiler.read.call_parser import CallParser
from qloom_compiler.read.declaration_parser import stored
from qloom_compiler.read.expression_parser import inclusive_range
from qloom_compiler.read.flow import Block, Branch, DefinedGate, Definition, Loop, SubroutineCall
from qloom_compiler.read.gates import STANDARD_GATES, OpaqueGate
from qloom_compiler.read.scope import Parameter
from qloom_compiler.read.statements import Assign, OnEachQubit, Operand, Statement, members
from qloom_compiler.read.terms import Cell, Name, Term, applied, constant, gathered, union, variable
from qloom_compiler.read.tokens import FAULTS, Place, quote
from qloom_compiler.read.values import TYPE_NAMES, Type, is_among, truth
from qloom_model.errors import InputError
from qloom_model.gates import Op

_REMARKS = ("pragma", "#", "@")
# The language allows no reset there, but Qiskit writes `initialize` with some.
_ALLOWED_IN_GATES = ("barrier", "reset", "for", "if", "const", "delay", "nop", "{", *_REMARKS)
_PULSES = "pulses belong to one device, and a schedule holds gates. Remove the calibration."
_JUMPS = "a static schedule cannot jump. Guard the statements that follow with an `if`."
_REFUSED = {
    "while": "a static schedule cannot hold a loop of unknown length. Use `for` with constant bounds.",
    "extern": "a static schedule cannot call classical code. Compute the value first, or make it an `input`.",
    "array": "use a variable for each element, or loop over a set such as {0.1, 0.2}.",
    "complex": "use two `float` variables.",
    **dict.fromkeys(("cal", "defcal", "defcalgrammar"), _PULSES),
    **dict.fromkeys(("break", "continue", "end", "return"), _JUMPS),
}
# Pragmas may be ignored, but these are operations of the circuit.
_ACTIVE_PRAGMA = re.compile(r"pragma\s+(braket\s+(?:unitary|noise))\b")


class StatementParser(CallParser):
    def statement(self, *, alone: bool = False) -> Statement | None:
        """The next statement, or None if all it does is declare something.

        It is `alone` if it is a body without braces, which cannot take in the statement after it.
        """
        tokens, scope, place, word = self.tokens, self.scope, self.tokens.place, self.tokens.text
        try:
            if word in _KEYWORDS and (
                word in scope.reserved or (scope.version == 3 and tokens.kind == "symbol")
            ):
                if scope.in_gate and word not in _ALLOWED_IN_GATES:
                    raise place.error(f"`{word}` is not allowed in the body of a gate.")
                return _KEYWORDS[word](self)
            if tokens.accept(";"):
                return None
            if word in _REFUSED and word in scope.reserved:
                raise place.error(f"`{word}` is not supported: {_REFUSED[word]}")
            if word in scope.subroutines:
                return self._subroutine_call()
            if self._is_assignment() and (found := scope.find(word, place)):
                switch = None if alone else self._switch_by_way_of(found)
                return switch or self.assignment(found)
            return self.call()
        except FAULTS as fault:
            raise place.blame(fault) from None

    def _is_assignment(self) -> bool:
        return self.scope.version == 3 and bool(_ASSIGNMENT.match(self.tokens.source.text, self.tokens.start))

    def _on_each_qubit(self) -> Statement | None:
        tokens, place, word = self.tokens, self.tokens.place, self.tokens.take()
        if word == "delay":
            tokens.expect("[")
            tokens.skip_to("]")
        operands = self.listed(self._barrier_operand if word == "barrier" else self.operand, ";")
        if not operands and (word == "reset" or self.scope.in_gate):
            raise tokens.unexpected("a qubit")
        tokens.expect(";")
        if word == "nop" or (word == "delay" and not operands):
            return None
        op = {"reset": Op.RESET, "barrier": Op.BARRIER, "delay": Op.ID}[word]
        return OnEachQubit(place, op, gathered(operands or [variable(self.scope.all_qubits)]))

    def _barrier_operand(self) -> Term:
        """pytket lists bits as well. Operations on a bit keep their order anyway."""
        found = self.scope.find(self.tokens.text, self.tokens.place)
        if found and found.kind == "bit":
            return applied(lambda _: (), self.operand("bit"))
        return self.operand()

    def _block(self) -> Block:
        """Statements in braces, or a single one."""
        tokens, scope, place = self.tokens, self.scope, self.tokens.place
        scope.enter()
        with scope.frame() as names:
            if tokens.accept("{"):
                parsed = []
                while not tokens.accept("}"):
                    if tokens.kind == "end":
                        raise place.error("syntax error: this '{' is never closed.")
                    parsed.append(self.statement())
            else:
                while tokens.text in _REMARKS and scope.version == 3:
                    self._remark()
                parsed = [self.statement(alone=True)]
        scope.leave()
        declared = union(name.term.reads for name in names.values())
        return Block(place, [statement for statement in parsed if statement], declared)

    def _box(self) -> Block:
        self.tokens.take()
        if self.tokens.accept("["):
            self.tokens.skip_to("]")
        return self._block()

    def _branch(self) -> Statement:
        place = self.tokens.place
        self.tokens.take()
        test = applied(truth, *self._bracketed(real=False))
        then = self._block()
        has_else = self.scope.version == 3 and self.tokens.accept("else")
        return Branch(place, test, then, self._block() if has_else else Block(place, []))

    def _switch_by_way_of(self, found: Name) -> Statement | None:
        """`v = c; switch (v) ...`, as Qiskit writes a switch on bits. Afterwards `v` has no value."""
        tokens, place = self.tokens, self.tokens.place
        match = _COPY_FOR_SWITCH.match(tokens.source.text, tokens.start)
        copied = match and self.scope.find(match[2], place)
        if not (copied and copied.kind == "bit" and found.cell and found.type == Type("int")):
            return None
        tokens.take()
        tokens.expect("=")
        bits = self.expression(real=False)
        tokens.expect(";")
        return Block(place, [Assign(place, found.cell, constant(None)), self._switch(bits)])

    def _switch(self, bits: Term | None = None) -> Block:
        """A chain of `if` and `else`."""
        tokens, place = self.tokens, self.tokens.place
        tokens.take()
        (written,) = self._bracketed(real=False)
        tokens.expect("{")
        cases: list[tuple[Place, Term, Block]] = []
        while tokens.text == "case":
            case_place = tokens.place
            tokens.take()
            labels = gathered(self.listed(partial(self.expression, real=False), "{"))
            cases.append((case_place, applied(is_among, bits or written, labels), self._block()))
            self.scope.check_depth(len(cases), "the cases of a `switch`")
        chain = self._block() if tokens.accept("default") else Block(place, [])
        tokens.expect("}")
        for case_place, test, body in reversed(cases):
            chain = Block(place, [Branch(case_place, test, body, chain)])
        return chain

    def _loop(self) -> Statement:
        tokens, place = self.tokens, self.tokens.place
        tokens.take()
        declared = (
            self.type() if tokens.text in TYPE_NAMES else None
        )  # Early drafts of the language had none.
        name_place, name = tokens.place, tokens.name("a loop variable")
        tokens.expect("in")
        if tokens.text == "{":
            turns = self.set(real=declared is None or declared.is_real)
            if declared:
                turns = applied(lambda items: tuple(stored(declared, item) for item in items), turns)
        elif tokens.accept("["):
            turns = applied(inclusive_range, *self.range_after(self.expression(real=False)))
            tokens.expect("]")
        else:
            raise tokens.place.error(
                "`for` needs a range such as [0:3] or a set such as {1, 4}, known at compile time."
            )
        cell = Cell()
        term = variable(cell)
        if declared and declared.name not in ("int", "uint"):
            term = applied(declared.convert, term)
        with self.scope.frame():
            self.scope.declare(name, Name("value", term, declared), name_place)
            return Loop(place, cell, turns, self._block())

    def _new_callable(self) -> str:
        scope = self.scope
        self.require_global("a definition")
        self.tokens.take()
        place, name = self.tokens.place, self.tokens.name("a name")
        if name in scope.reserved:
            raise place.error(
                f"{quote(name)} is a reserved word of OpenQASM {scope.version}. Choose another name."
            )
        if name in scope.gates or name in scope.subroutines:
            how = "used" if scope.gates.get(name, self) is scope.library.get(name) else "defined"
            raise place.error(
                f"{quote(name)} was already {how} above, and cannot change its meaning. Rename it."
            )
        return name

    def _argument(self, kind: str, declared: Type | None = None) -> Cell:
        cell, place = Cell(), self.tokens.place
        meaning = Name(kind, variable(cell), declared, cell if declared else None)
        self.scope.declare(self.tokens.name("an argument's name"), meaning, place)
        return cell

    def _body(self, name: str, arguments: list[Cell], *, in_gate: bool) -> Definition:
        scope = self.scope
        if self.tokens.text != "{":
            raise self.tokens.unexpected("'{'")
        scope.defining, scope.in_gate = name, in_gate
        body = self._block()
        scope.defining, scope.in_gate = "", False
        scope.check_depth(body.depth + 1, "definitions")
        return Definition(arguments, body)

    def _gate_definition(self) -> None:
        tokens, scope = self.tokens, self.scope
        is_opaque = tokens.text == "opaque"
        name = self._new_callable()
        with scope.frame():
            angles = []
            if tokens.accept("("):
                angles = self.listed(partial(self._argument, "value"), ")")
                tokens.expect(")")
            qubits = self.listed(partial(self._argument, "qubit"), "{", ";")
            if not qubits and scope.version == 2:
                raise tokens.unexpected("the name of a qubit")
            if not is_opaque:
                scope.gates[name] = DefinedGate(
                    name, len(angles), self._body(name, angles + qubits, in_gate=True)
                )
                return
        tokens.expect(";")
        is_delay = (name, len(angles), len(qubits)) == ("delay", 1, 1)  # As Qiskit writes it in OpenQASM 2.
        scope.gates[name] = STANDARD_GATES["u0"] if is_delay else OpaqueGate(name, len(angles), len(qubits))

    def _subroutine_definition(self) -> None:
        tokens = self.tokens
        name = self._new_callable()
        with self.scope.frame():
            tokens.expect("(")
            parameters = self.listed(self._parameter, ")")
            tokens.expect(")")
            if tokens.text == "->":
                raise tokens.place.error(
                    "a `def` that returns a value is not supported. Measure into a global register instead."
                )
            definition = self._body(name, [parameter.cell for parameter in parameters], in_gate=False)
        self.scope.subroutines[name] = (definition, parameters)

    def _parameter(self) -> Parameter:
        if self.tokens.accept("qubit"):
            return Parameter(Type("qubit", self.size()), self._argument("qubit"))
        declared = self.type()
        return Parameter(declared, self._argument("value", declared))

    def _subroutine_call(self) -> Statement:
        tokens, place, name = self.tokens, self.tokens.place, self.tokens.take()
        if self.scope.in_gate:
            raise place.error(f"a gate cannot call the subroutine {quote(name)}.")
        definition, parameters = self.scope.subroutines[name]
        tokens.expect("(")
        arguments: list[Term] = []
        for declared, _ in parameters:
            if arguments:
                tokens.expect(",")
            if declared.name == "qubit":
                arguments.append(applied(partial(_fit_qubits, name, declared.width), self.operand()))
            else:
                arguments.append(applied(partial(stored, declared), self.expression(declared.is_real)))
        tokens.expect(")")
        tokens.expect(";")
        return SubroutineCall(place, definition, gathered(arguments))

    def _remark(self) -> None:
        """A pragma or an annotation."""
        place, line = self.tokens.place, self.tokens.rest_of_line()
        if not re.match(r"#?pragma\b|@[^\W\d]", line):
            raise place.error(f"syntax error: expected a statement, but found {quote(line[0])}.")
        if active := _ACTIVE_PRAGMA.match(line.lstrip("#")):
            raise place.error(
                f"the pragma {quote(active[1])} is not supported. Write it as gates, or remove it."
            )

    def _output(self) -> Statement | None:
        self.tokens.take()
        return self.register() if self.tokens.text == "bit" else self.variable()

    def _misplaced(self) -> None:
        where = "once, at the very start" if self.tokens.text == "OPENQASM" else "only at the top level"
        raise self.tokens.place.error(f"`{self.tokens.text}` may appear {where}.")


def _fit_qubits(name: str, width: int | None, operand: Operand) -> Operand:
    qubits = members(operand)
    if len(qubits) != (width or 1):
        raise InputError(
            f"an argument of {quote(name)} takes {width or 1} qubit(s), but is given {len(qubits)}."
        )
    return qubits if width else qubits[0]


# A name, perhaps indexed, and an assignment operator. A call has no `=` before its first bracket.
_ASSIGNMENT = re.compile(r"\w+\s*(?:\[[^;]*\]\s*)?[-+*/%&|^<>]{0,2}=(?!=)")
_COPY_FOR_SWITCH = re.compile(r"(\w+)\s*=\s*(\w+)(?:\[[0-9]+\])?\s*;\s*switch\s*\(\1\)")
_KEYWORDS: dict[str, Callable[[StatementParser], Statement | None]] = {
    **dict.fromkeys(("qreg", "creg"), StatementParser.old_register),
    **dict.fromkeys(("const", *TYPE_NAMES), StatementParser.variable),
    **dict.fromkeys(("qubit", "bit"), StatementParser.register),
    **dict.fromkeys(("duration", "stretch"), StatementParser.timing),
    **dict.fromkeys(("gate", "opaque"), StatementParser._gate_definition),
    **dict.fromkeys(("reset", "barrier", "delay", "nop"), StatementParser._on_each_qubit),
    **dict.fromkeys(_REMARKS, StatementParser._remark),
    **dict.fromkeys(("OPENQASM", "include"), StatementParser._misplaced),
    "input": StatementParser.input,
    "output": StatementParser._output,
    "let": StatementParser.alias,
    "def": StatementParser._subroutine_definition,
    "measure": StatementParser.measure,
    "if": StatementParser._branch,
    "switch": StatementParser._switch,
    "for": StatementParser._loop,
    "box": StatementParser._box,
    "{": StatementParser._block,
}
