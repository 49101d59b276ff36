"""Parses one statement of either version: calls, control flow and definitions."""

from __future__ import annotations

import re
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial

from qloom_compiler.read.declaration_parser import DeclarationParser, stored
from qloom_compiler.read.expression_parser import inclusive_range
from qloom_compiler.read.flow import Block, Branch, DefinedGate, Definition, Loop, SubroutineCall
from qloom_compiler.read.gates import STANDARD_GATES, Gate, OpaqueGate, controlled
from qloom_compiler.read.powers import raised
from qloom_compiler.read.scope import QASM3_WORDS, Parameter
from qloom_compiler.read.statements import Call, OnEachQubit, Operand, Statement, members
from qloom_compiler.read.terms import Cell, Name, Term, applied, constant, gathered, union, variable
from qloom_compiler.read.tokens import FAULTS, Place, quote
from qloom_compiler.read.values import TYPE_NAMES, Type, as_test, show
from qloom_model.errors import CircuitError, InputError
from qloom_model.gates import Op

_MODIFIERS = ("ctrl", "negctrl", "inv", "pow")
_REMARKS = ("pragma", "#", "@")
_ALLOWED_IN_GATES = ("barrier", "for", "if", "const", "delay", "nop", "{", *_REMARKS)
_PULSES = "pulses belong to one device, and a schedule holds gates. Remove the calibration."
_JUMPS = "a static schedule cannot jump. Guard the statements that follow with an `if`."
_REFUSED = {
    "while": "a static schedule cannot hold a loop of unknown length. Use `for` with constant bounds.",
    "extern": "a static schedule cannot call classical code. Compute the value first, or make it an `input`.",
    "switch": "write it with `if` and `else`.",
    "array": "use a variable for each element, or loop over a set such as {0.1, 0.2}.",
    "complex": "use two `float` variables.",
    **dict.fromkeys(("cal", "defcal", "defcalgrammar"), _PULSES),
    **dict.fromkeys(("break", "continue", "end", "return"), _JUMPS),
}
# Pragmas may be ignored, but these are operations of the circuit.
_ACTIVE_PRAGMA = re.compile(r"pragma\s+(braket\s+(?:unitary|noise))\b")


class StatementParser(DeclarationParser):
    def statement(self) -> Statement | None:
        """The next statement, or None if all it does is declare something."""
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
                return self.assignment(found)
            return self._call()
        except FAULTS as fault:
            raise place.blame(fault) from None

    def _is_assignment(self) -> bool:
        return self.scope.version == 3 and bool(_ASSIGNMENT.match(self.tokens.source.text, self.tokens.start))

    def call_head(self) -> tuple[Term, Term, int, Gate]:
        """All of a call before its operands: the modified gate, its angles, its controls and the bare gate."""
        tokens = self.tokens
        states: list[bool] = []
        exponents: list[Term] = []
        while tokens.text in _MODIFIERS and self.scope.version == 3:
            self._modifier(states, exponents)
        place, gate = tokens.place, self._gate()
        angles = []
        if tokens.accept("("):
            angles = self.listed(self.angle, ")")
            tokens.expect(")")
        if len(angles) != gate.num_angles:
            raise place.error(
                f"the gate {quote(gate.name)} takes {gate.num_angles} angle(s), not {len(angles)}."
            )
        if tokens.accept("["):  # How long it should take.
            tokens.skip_to("]")
        term = constant(gate)
        for exponent in reversed(exponents):  # Controls commute with powers, so they can all go outside.
            term = applied(raised, exponent, term)
        if states:
            term = applied(partial(controlled, tuple(states)), term)
        return term, gathered(angles), len(states), gate

    def _call(self) -> Statement:
        place, slices = self.tokens.place, self.slices
        term, angles, controls, gate = self.call_head()
        operands = self.listed(self.operand, ";")
        self.tokens.expect(";")
        # A global phase may name qubits, which changes nothing.
        if gate is STANDARD_GATES["gphase"] and len(operands) > controls:
            del operands[controls:]
        if len(operands) != controls + gate.num_qubits:
            raise place.error(
                f"the gate {quote(gate.name)} acts on {controls + gate.num_qubits} qubit(s) here, "
                f"but is given {len(operands)}."
            )
        return Call(place, term, angles, gathered(operands), depth=gate.depth, sliced=self.slices > slices)

    def _modifier(self, states: list[bool], exponents: list[Term]) -> None:
        tokens, place, word = self.tokens, self.tokens.place, self.tokens.take()
        if word == "inv":
            exponents.append(constant(-1))
        elif word == "pow":
            exponents += self._bracketed(real=True)
        else:
            count = 1
            if tokens.accept("("):
                count = self.integer_now("the number of controls")
                tokens.expect(")")
            if not 1 <= count <= self.scope.limits.max_qubits - len(states):
                raise place.error(f"a gate cannot have {show(count)} more controls.")
            states += [word == "ctrl"] * count
        self.scope.check_depth(len(exponents), "modifiers")
        tokens.expect("@")

    def _gate(self) -> Gate:
        scope, place = self.scope, self.tokens.place
        name = self.tokens.name("a statement")
        if name == scope.defining:
            raise place.error(f"{quote(name)} calls itself, so it would never finish expanding.")
        if name not in scope.gates:
            if name not in scope.library:
                raise self._unknown_gate(name, place)
            scope.gates[name] = scope.library[name]
        return scope.gates[name]

    def _unknown_gate(self, name: str, place: Place) -> CircuitError:
        if name in self.scope.reserved:
            return place.error(f"syntax error: a statement cannot start with `{name}` here.")
        if self.scope.version == 2 and (name in QASM3_WORDS or name in self.scope.globals):
            return place.error(
                f"{quote(name)} cannot start a statement in OpenQASM 2. "
                "If this text is OpenQASM 3, begin it with `OPENQASM 3.0;`."
            )
        similar = get_close_matches(
            name[:60].lower(), [*self.scope.library, *list(self.scope.gates)[:1000]], 1, 0.75
        )
        cure = f"Did you mean {quote(similar[0])}?" if similar else "Define it with `gate` before this line."
        return place.error(f"the gate {quote(name)} is not defined. {cure}")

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
                parsed = [self.statement()]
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
        test = applied(as_test, *self._bracketed(real=False))
        then = self._block()
        has_else = self.scope.version == 3 and self.tokens.accept("else")
        return Branch(place, test, then, self._block() if has_else else Block(place, []))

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
            if not qubits:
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
    "for": StatementParser._loop,
    "box": StatementParser._box,
    "{": StatementParser._block,
}
