"""Parses expressions, and references to qubits and bits, into terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import TypeVar

from qloom_compiler.read import values
from qloom_compiler.read.scope import Scope
from qloom_compiler.read.statements import Operand, members
from qloom_compiler.read.terms import Name, Term, applied, constant, derived, gathered
from qloom_compiler.read.tokens import Tokens, quote
from qloom_compiler.read.values import Type, Value, as_integer, show
from qloom_model.conditions import Bits
from qloom_model.errors import InputError

Item = TypeVar("Item")

MAX_TERMS = 1_000_000
_DECIDES = {"&&": False, "||": True}


class ExpressionParser:
    """`real` says whether a division of two integers gives a fraction, as it does within an angle."""

    def __init__(self, tokens: Tokens, scope: Scope) -> None:
        self.tokens = tokens
        self.scope = scope
        self.slices = 0  # How many have been read.

    def listed(self, item: Callable[[], Item], *closers: str) -> list[Item]:
        """Items between commas, up to but not including one of `closers`."""
        items = []
        while self.tokens.text not in closers:
            items.append(item())
            if not self.tokens.accept(","):
                break
        return items

    def expression(self, real: bool, lowest: int = 0) -> Term:
        """Operators of one precedence are read in a loop, so a long sum costs no depth."""
        tokens = self.tokens
        left = self._factor(real)
        while (level := values.PRECEDENCE.get(tokens.text, -1)) >= lowest:
            symbols, parts = [], [left]
            while values.PRECEDENCE.get(tokens.text) == level:
                if tokens.text == "^" and real:
                    raise tokens.place.error("in OpenQASM 3 `^` is exclusive or. Write `**` for a power.")
                if len(parts) == MAX_TERMS:
                    raise tokens.place.error(
                        f"this expression has more than the limit of {MAX_TERMS:,} terms."
                    )
                symbols.append(tokens.take())
                parts.append(self.expression(real, level + 1))
            left = _chained(symbols, parts, real or self.scope.version == 2)
        return left

    def angle(self) -> Term:
        return applied(values.as_angle, self.expression(real=True))

    def integer_now(self, what: str) -> int:
        """An integer that the parser itself needs."""
        place, term = self.tokens.place, self.expression(real=False)
        if term.reads:
            raise place.error(f"{what} must be a constant. Declare the variables in it as `const`.")
        return as_integer(term.evaluate())

    def size(self, *, least: int = 1) -> int | None:
        """The [n] of a declaration, if there is one."""
        if not self.tokens.accept("["):
            return None
        place, size = self.tokens.place, self.integer_now("a size")
        if size < least:
            raise place.error(f"a size must be at least {least}, not {show(size)}.")
        self.tokens.expect("]")
        return size

    def type(self) -> Type:
        if self.tokens.text not in values.TYPE_NAMES:
            raise self.tokens.unexpected("a type such as `int` or `float`")
        place, found = self.tokens.place, Type(self.tokens.take(), self.size())
        if found.width and found.width > values.MAX_INTEGER_BITS:
            raise place.error(f"a variable can be at most {values.MAX_INTEGER_BITS:,} bits wide.")
        return found

    def _factor(self, real: bool) -> Term:
        tokens = self.tokens
        if tokens.text in values.PREFIXES:
            return applied(values.PREFIXES[tokens.take()], self._inner_factor(real))
        base = self._atom(real)
        if tokens.text == "**" or (tokens.text == "^" and self.scope.version == 2):
            tokens.take()
            return applied(values.power, base, self._inner_factor(real))
        return base

    def _inner_factor(self, real: bool) -> Term:
        self.scope.enter()
        term = self._factor(real)
        self.scope.leave()
        return term

    def _bracketed(self, real: bool, count: int = 1) -> list[Term]:
        self.tokens.expect("(")
        self.scope.enter()
        terms = [self.expression(real)]
        while len(terms) < count:
            self.tokens.expect(",")
            terms.append(self.expression(real))
        self.scope.leave()
        self.tokens.expect(")")
        return terms

    def _atom(self, real: bool) -> Term:
        tokens = self.tokens
        if tokens.kind == "number":
            return constant(self._number())
        if tokens.text == "(":
            return self._bracketed(real)[0]
        if (
            tokens.kind == "string"
            and (digits := tokens.text[1:-1].replace("_", ""))
            and not digits.strip("01")
        ):
            tokens.take()
            return constant(int(digits, 2))
        if tokens.kind != "name":
            raise tokens.unexpected("a number, a name or '('")
        if tokens.text in values.TYPE_NAMES and self.scope.version == 3:
            self.scope.enter()
            cast = self.type()
            self.scope.leave()
            return applied(cast.convert, *self._bracketed(cast.is_real))
        place, name = tokens.place, tokens.take()
        if tokens.text == "(" and name in values.FUNCTIONS and name not in self.scope.subroutines:
            function, count = values.FUNCTIONS[name]
            return applied(function, *self._bracketed(real or name not in ("mod", "pow", "popcount"), count))
        found = self.scope.find(name, place)
        if found is None and name.lower() in ("inf", "infinity", "nan"):
            raise place.error(f"{name} is not a finite number, and every angle must be one.")
        if found is None:
            raise place.error(
                f"{quote(name)} is not declared. Declare it before this line, or check its spelling."
            )
        if found.kind == "qubit":
            raise place.error(f"{quote(name)} holds qubits, but a value is needed here.")
        if found.kind == "bit":
            return applied(lambda bits: Bits(members(bits)), self._indexed(name, found.term))
        return self._digits(name, found) if tokens.text == "[" else found.term

    def _number(self) -> float:
        place, text = self.tokens.place, self.tokens.take()
        try:
            if text[1:2].lower() in ("x", "b", "o"):
                return int(text, 0)
            if text.replace("_", "").isdigit():
                return int(text)
            number = float(text)
        except ValueError:
            raise place.error(f"{quote(text)} is malformed or too long to be a number.") from None
        if not math.isfinite(number):
            raise place.error(f"{quote(text)} is too large to be a finite number.")
        return number

    def _digits(self, name: str, found: Name) -> Term:
        """Some bits of an integer, as in a[3]."""
        if found.type is None or found.type.is_real or found.type.width is None:
            raise self.tokens.place.error(
                f"{quote(name)} cannot be indexed. Only an integer with a width can."
            )

        def spell(number: Value, positions: Operand) -> int:
            return sum((as_integer(number) >> bit & 1) << at for at, bit in enumerate(members(positions)))

        return applied(spell, found.term, self._indexed(name, constant(range(found.type.width))))

    def operand(self, kind: str = "qubit") -> Term:
        """One qubit or bit, or a sequence of them."""
        tokens, scope, place = self.tokens, self.scope, self.tokens.place
        if tokens.kind == "physical" and kind == "qubit" and scope.version == 3 and not scope.in_gate:
            digits = tokens.take()[1:].lstrip("0")[:30]
            qubit = int(digits or "0")
            scope.add_qubits(max(qubit + 1 - scope.num_qubits, 0), physical=True)
            return constant(qubit)
        name = tokens.name(f"a {kind}")
        found = scope.find(name, place)
        if found is None:
            keyword = kind if scope.version == 3 else {"qubit": "qreg", "bit": "creg"}[kind]
            raise place.error(
                f"the register {quote(name)} is not declared. Declare it with `{keyword}` first."
            )
        if found.kind != kind:
            raise place.error(f"{quote(name)} does not hold {kind}s, which are needed here.")
        return self._indexed(name, found.term)

    def joined_operands(self, kind: str) -> Term:
        """What an alias may stand for: operands between `++`, or, as Qiskit writes it, {a, b}."""
        braced = self.tokens.accept("{")
        parts = [self.operand(kind)]
        while self.tokens.accept("," if braced else "++"):
            parts.append(self.operand(kind))
        if braced:
            self.tokens.expect("}")
        return parts[0] if len(parts) == 1 and not braced else applied(_join, gathered(parts))

    def _indexed(self, name: str, term: Term) -> Term:
        tokens, scope = self.tokens, self.scope
        brackets = 0
        while tokens.accept("["):
            brackets += 1
            scope.check_depth(brackets, "indices")
            scope.enter()
            if tokens.text == "-" and scope.version == 2:
                raise tokens.place.error(f"an index of {quote(name)} cannot be negative in OpenQASM 2.")
            if tokens.text == "{":
                term = applied(partial(_pick_each, name), term, self.set(real=False))
            else:
                first = None if tokens.text == ":" else self.expression(real=False)
                if first and tokens.text != ":":
                    term = _picked(name, term, first)
                else:
                    self.slices += 1
                    term = applied(partial(_slice, name), term, *self.range_after(first))
            scope.leave()
            tokens.expect("]")
        return term

    def set(self, real: bool) -> Term:
        self.tokens.expect("{")
        items = self.listed(lambda: self.expression(real), "}")
        self.tokens.expect("}")
        return gathered(items)

    def range_after(self, first: Term | None) -> tuple[Term, Term, Term]:
        """The start, step and end of a:b or a:step:b, whose `a` is read. What is left out is None."""
        parts = [first]
        self.tokens.expect(":")
        parts.append(None if self.tokens.text in (":", "]") else self.expression(real=False))
        if self.tokens.accept(":"):
            parts.append(None if self.tokens.text == "]" else self.expression(real=False))
        else:
            parts.insert(1, None)
        start, step, end = (part or constant(None) for part in parts)
        return start, step, end


def _chained(symbols: list[str], parts: list[Term], real: bool) -> Term:
    operators = values.REAL_OPERATORS if real else values.WHOLE_OPERATORS
    decides = _DECIDES.get(symbols[0])
    if len(symbols) == 1 and decides is None:
        return applied(operators[symbols[0]], *parts)
    first = parts[0].evaluate
    rest = [(operators[symbol], part.evaluate) for symbol, part in zip(symbols, parts[1:], strict=True)]

    def evaluate() -> Value:
        value = first()
        for operator, operand in rest:
            if decides is None or not isinstance(value, int):
                value = operator(value, operand())
            elif bool(value) == decides:
                return decides
            else:
                value = values.truth(operand())
        return value

    return derived(evaluate, parts)


def inclusive_range(start: Value, step: Value, end: Value) -> range:
    if start is None or end is None:
        raise InputError("a loop's range needs both its ends.")
    stride = 1 if step is None else as_integer(step)
    if not stride:
        raise InputError("the step of a range cannot be zero.")
    return range(as_integer(start), as_integer(end) + (1 if stride > 0 else -1), stride)


def _position(name: str, register: Operand, index: Value) -> int:
    if isinstance(register, int):
        raise InputError(f"{quote(name)} is not a register here, so it cannot be indexed.")
    position, size = as_integer(index), len(register)
    if not -size <= position < size:
        raise InputError(f"index {show(position)} is out of range for {quote(name)}, which has size {size}.")
    return position % size


def _picked(name: str, register: Term, index: Term) -> Term:
    get_register, get_index = register.evaluate, index.evaluate

    def evaluate() -> int:
        wires, position = get_register(), get_index()
        try:
            return wires[position]
        except (TypeError, IndexError):
            position = _position(name, wires, position)
            return wires[position]

    return derived(evaluate, (register, index))


def _pick_each(name: str, register: Sequence[int], indices: Sequence[Value]) -> Sequence[int]:
    if not indices:
        raise InputError(f"this selects nothing from {quote(name)}.")
    positions = [_position(name, register, index) for index in indices]
    return tuple(register[position] for position in positions)


def _slice(name: str, register: Sequence[int], start: Value, step: Value, end: Value) -> Sequence[int]:
    first, last = (-1, 0) if step is not None and as_integer(step) < 0 else (0, -1)
    first = _position(name, register, first if start is None else start)
    last = _position(name, register, last if end is None else end)
    chosen = inclusive_range(first, step, last)
    if not chosen:
        raise InputError(
            f"this slice of {quote(name)} is empty. A slice is [first:last] or [first:step:last]."
        )
    return register[first : chosen.stop if chosen.stop >= 0 else None : chosen.step]


def _join(parts: Sequence[Operand]) -> Sequence[int]:
    joined: dict[int, None] = {}
    for wire in chain.from_iterable(map(members, parts)):
        if wire in joined:
            raise InputError("this alias joins registers that overlap. Each qubit or bit may appear once.")
        joined[wire] = None
    return tuple(joined)
