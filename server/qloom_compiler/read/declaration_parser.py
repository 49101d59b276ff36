"""Parses declarations of registers, inputs, variables and aliases, and assignments."""

from __future__ import annotations

from functools import partial

from qloom_compiler.read import values
from qloom_compiler.read.expression_parser import ExpressionParser
from qloom_compiler.read.statements import Assign, Measure, Statement, members
from qloom_compiler.read.terms import Cell, Name, Term, applied, constant, variable
from qloom_compiler.read.tokens import Place, quote
from qloom_compiler.read.values import Type, Value
from qloom_model.conditions import Measured
from qloom_model.errors import InputError
from qloom_model.expressions import Symbolic

ASSIGNMENTS = frozenset({"=", "+=", "-=", "*=", "/=", "%=", "**=", "<<=", ">>=", "&=", "|=", "^="})
# Stands for the register of measurements that name no bit, until a free name for it is known.
UNNAMED = ""


def stored(declared: Type, value: Value) -> Value:
    """What a variable of this type holds once it is given `value`."""
    if isinstance(value, Measured):
        raise InputError(
            "measured bits cannot be stored in a variable: a static schedule cannot compute with them. "
            "Test the bits themselves in the `if`."
        )
    if declared.name in ("int", "uint", "bit"):
        value = values.as_integer(value)
    return declared.convert(value)


def _assigned(name: str, value: Value) -> Value:
    if value is None:
        raise InputError(
            f"{quote(name)} is used before it has a value. Assign it one, or make it an `input`."
        )
    return value


class DeclarationParser(ExpressionParser):
    """Each method starts at its statement's first token, and returns what must happen at run time."""

    def require_global(self, what: str) -> None:
        if not self.scope.is_global:
            raise self.tokens.place.error(f"{what} must be at the top level, not inside a block.")

    def old_register(self) -> None:
        """qreg q[2]; or creg c[2];"""
        self.require_global("a register's declaration")
        kind = "qubit" if self.tokens.take() == "qreg" else "bit"
        place, name = self.tokens.place, self.tokens.name("a register's name")
        self._register(kind, name, self.size(least=0), place)
        self.tokens.expect(";")

    def register(self) -> Statement | None:
        """qubit[2] q; or bit[2] c = measure q;"""
        tokens = self.tokens
        self.require_global("a register's declaration")
        kind, size = tokens.take(), self.size(least=0)
        place, name = tokens.place, tokens.name("a register's name")
        bits = self._register(kind, name, self.size(least=0) if size is None else size, place)
        if kind == "bit" and tokens.accept("="):
            if tokens.text == "measure":
                return self._measure_into(bits, place)
            if self.integer_now("a register's first value"):
                raise place.error(
                    f"{quote(name)} starts with a value other than zero, but a schedule's bits are set only "
                    "by measurements. If it is never measured into, declare it `const`."
                )
        tokens.expect(";")
        return None

    def _register(self, kind: str, name: str, size: int | None, place: Place) -> Term:
        count = 1 if size is None else size
        wires = self.scope.add_qubits(count) if kind == "qubit" else self.scope.add_bits(name, count)
        term = constant(wires[0] if size is None else wires)
        self.scope.declare(name, Name(kind, term), place)
        return term

    def input(self) -> None:
        tokens, scope = self.tokens, self.scope
        self.require_global("an `input`")
        tokens.take()
        if tokens.text not in ("float", "angle", "int", "uint"):
            raise tokens.place.error(
                f"an `input` of type {quote(tokens.text)} is not supported: inputs can only set angles. "
                "Use `input float`, or a `const`."
            )
        declared = self.type()
        place, name = tokens.place, tokens.name("a parameter's name")
        scope.declare(name, Name("value", constant(Symbolic(f"${len(scope.parameters)}")), declared), place)
        scope.parameters.append(name)
        tokens.expect(";")

    def variable(self) -> Statement | None:
        """int n = 3; with or without `const`."""
        tokens = self.tokens
        is_constant = tokens.accept("const")
        if tokens.text in ("duration", "stretch"):
            self.timing()
            return None
        if self.scope.in_gate and not is_constant:
            raise tokens.place.error("a gate's body cannot declare variables. Use the expression itself.")
        declared = self.type()
        place, name = tokens.place, tokens.name("a variable's name")
        value = constant(None)
        if is_constant or tokens.text == "=":
            tokens.expect("=")
            value = self._value_for(declared)
        tokens.expect(";")
        if is_constant:
            return self._bind(name, Name("value", value, declared), place)
        cell = Cell()
        self.scope.declare(
            name, Name("value", applied(partial(_assigned, name), variable(cell)), declared, cell), place
        )
        return Assign(place, cell, value)

    def _value_for(self, declared: Type) -> Term:
        if self.tokens.text == "measure":
            raise self.tokens.place.error("a measurement can only be stored in a `bit` register.")
        return applied(partial(stored, declared), self.expression(declared.is_real))

    def _bind(self, name: str, meaning: Name, place: Place) -> Statement | None:
        """Declare a name that is never assigned to."""
        if not meaning.term.steps:
            self.scope.declare(name, meaning, place)
            return None
        if self.scope.in_gate:  # An inverted body runs backwards, so it cannot hold assignments.
            raise place.error("a name declared in a gate's body cannot depend on the gate's arguments.")
        if self.scope.is_global and not meaning.term.reads:
            meaning.term.evaluate()  # Raises whatever kept it from being folded.
        cell = Cell()
        self.scope.declare(name, meaning._replace(term=variable(cell)), place)
        return Assign(place, cell, meaning.term)

    def timing(self) -> None:
        """A duration, which only delays can use, and they ignore it."""
        self.tokens.take()
        self.tokens.name("a duration's name")
        if not self.tokens.accept(";"):
            self.tokens.expect("=")
            self.tokens.skip_to(";")

    def alias(self) -> Statement | None:
        tokens = self.tokens
        tokens.take()
        place, name = tokens.place, tokens.name("an alias's name")
        tokens.expect("=")
        start = tokens.start
        tokens.accept("{")
        found = self.scope.find(tokens.text, tokens.place)
        tokens.seek(start)
        kind = "bit" if found and found.kind == "bit" else "qubit"
        term = self.joined_operands(kind)
        tokens.expect(";")
        return self._bind(name, Name(kind, term), place)

    def assignment(self, found: Name) -> Statement:
        tokens, place, name = self.tokens, self.tokens.place, self.tokens.text
        if found.kind == "bit":
            bits = self.operand("bit")
            if tokens.accept("=") and tokens.text == "measure":
                return self._measure_into(bits, place)
            raise place.error(
                f"{quote(name)} can only be assigned a measurement: a static schedule cannot compute bits."
            )
        tokens.take()
        if found.cell is None or found.type is None or tokens.text not in ASSIGNMENTS:
            raise place.error(f"{quote(name)} is not a gate, and cannot be assigned to in this way.")
        symbol = tokens.take()[:-1]
        if symbol:
            operators = values.REAL_OPERATORS if found.type.is_real else values.WHOLE_OPERATORS
            changed = applied(operators[symbol], found.term, self.expression(found.type.is_real))
            value = applied(partial(stored, found.type), changed)
        else:
            value = self._value_for(found.type)
        tokens.expect(";")
        return Assign(place, found.cell, value)

    def _measure_into(self, bits: Term, place: Place) -> Statement:
        self.tokens.expect("measure")
        qubits = self.operand()
        self.tokens.expect(";")
        return Measure(place, qubits, bits)

    def measure(self) -> Statement:
        tokens, scope, place = self.tokens, self.scope, self.tokens.place
        tokens.take()
        qubits = self.operand()
        if scope.version == 3 and tokens.accept(";"):
            if UNNAMED not in scope.globals:
                scope.globals[UNNAMED] = Name("bit", constant(scope.add_bits(UNNAMED, 1)))
            bit = scope.globals[UNNAMED].term.evaluate()[0]
            return Measure(place, qubits, applied(lambda measured: (bit,) * len(members(measured)), qubits))
        tokens.expect("->")
        bits = self.operand("bit")
        tokens.expect(";")
        return Measure(place, qubits, bits)
