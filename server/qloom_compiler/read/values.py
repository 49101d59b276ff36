"""What OpenQASM's operators, functions and types do to values.

A value is a Python number, a `Symbolic` angle, or something `Measured`.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from qloom_model import conditions
from qloom_model.conditions import Bits, Masked, Measured, Test
from qloom_model.errors import InputError
from qloom_model.expressions import UNARY, Angle, Symbolic, combine

Value = Any
Operator = Callable[[Value, Value], Value]
MAX_INTEGER_BITS = 2**15  # Enough for the smallest angle of a Fourier transform on all the qubits allowed.


def as_angle(value: Value) -> Angle:
    if isinstance(value, Symbolic):
        return value
    angle = float(value)
    if not math.isfinite(angle):
        raise InputError(f"an angle must be a finite number, and this one is {angle}.")
    return angle


def as_number(value: Value) -> float:
    """An int or a float that is known now."""
    if isinstance(value, int):
        return value
    angle = as_angle(value)
    if isinstance(angle, Symbolic):
        raise InputError(
            "this must be known at compile time, but depends on an `input`. "
            "Inputs may only be used in the arithmetic of angles; make this one a `const`."
        )
    return angle


def as_integer(value: Value) -> int:
    number = as_number(value)
    if number != int(number):
        raise InputError(f"a whole number is needed here, not {number}.")
    return int(number)


def show(number: int) -> str:
    return str(number) if number.bit_length() < 64 else f"a number of {number.bit_length()} bits"


def as_test(value: Value) -> Test:
    if isinstance(value, Test):
        return value
    if isinstance(value, Bits):
        return conditions.negate(conditions.equals(value, 0))
    if isinstance(value, Masked):
        return conditions.negate(conditions.masked_equals(value, 0))
    return conditions.ALWAYS if as_number(value) else conditions.NEVER


def _settled(test: Test) -> Test | bool:
    return test if test.yes and test.no else bool(test.yes)


def truth(value: Value) -> Test | bool:
    """A test only if the answer depends on measurements."""
    return value if isinstance(value, bool) else _settled(as_test(value))


def _check_size(bits: int) -> None:
    if bits > MAX_INTEGER_BITS:
        raise InputError(f"an integer here has more than the limit of {MAX_INTEGER_BITS:,} bits.")


def _multiply(left: Value, right: Value) -> Value:
    product = left * right
    if isinstance(product, int):
        _check_size(product.bit_length())
    return product


def _divide(left: Value, right: Value) -> Value:
    try:
        return left / right
    except OverflowError:  # As in pi / 2**2000, where only the divisor is beyond a float.
        return float(Fraction(as_number(left)) / Fraction(as_number(right)))


def _divide_whole(left: Value, right: Value) -> Value:
    """Integers divide as in C, toward zero."""
    if isinstance(left, int) and isinstance(right, int):
        return left // right if (left < 0) == (right < 0) else -(-left // right)
    return _divide(left, right)


def _remainder(left: Value, right: Value) -> Value:
    if type(left) is type(right) is int and left >= 0 < right:
        return left % right
    size = abs(as_number(left)) % abs(as_number(right))
    return size if left >= 0 else -size


def power(base: Value, exponent: Value) -> Value:
    if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0:
        _check_size((max(base.bit_length(), 1) - 1) * exponent + exponent.bit_length())
        return base**exponent
    if isinstance(base, Symbolic) or isinstance(exponent, Symbolic):
        return combine("^", base, exponent)
    try:
        return math.pow(base, exponent)
    except ValueError:
        raise InputError(f"{base:g} to the power {exponent:g} is not a finite real number.") from None


def _shift(direction: int, left: Value, right: Value) -> int:
    number, distance = as_integer(left), as_integer(right)
    if distance < 0:
        raise InputError("a shift cannot be negative.")
    _check_size(number.bit_length() + direction * distance)
    return number << distance if direction > 0 else number >> distance


def _is_flag(value: Value) -> bool:
    if isinstance(value, Bits):
        return len(value.indices) == 1
    return isinstance(value, Test) or as_number(value) in (0, 1)


def _logical(join: Callable[[Test, Test], Test], left: Value, right: Value) -> Value:
    return _settled(join(as_test(left), as_test(right)))


def _bitwise(
    on_integers: Callable, on_tests: Callable[[Test, Test], Test], left: Value, right: Value
) -> Value:
    if not (isinstance(left, Measured) or isinstance(right, Measured)):
        return on_integers(as_integer(left), as_integer(right))
    if not (_is_flag(left) and _is_flag(right)):
        raise InputError("this operator works on single measured bits only. Test the bits one by one.")
    return _logical(on_tests, left, right)


def _and(left: Value, right: Value) -> Value:
    for bits, mask in ((left, right), (right, left)):
        if isinstance(bits, Bits) and not bits.signed and isinstance(mask, int) and mask >= 0:
            if len(bits.indices) > 1 or mask > 1:
                _check_size(mask.bit_length())
                return Masked(bits, mask)
            break
    return _bitwise(operator.and_, conditions.both, left, right)


def logical_not(value: Value) -> Value:
    return _settled(conditions.negate(as_test(value)))


def _complement(value: Value) -> Value:
    if isinstance(value, Measured | bool) and _is_flag(value):
        return logical_not(value)
    raise InputError("`~` is supported on a single bit only. Test the bits one by one.")


def _equal(left: Value, right: Value) -> Value:
    if isinstance(right, Measured) and not isinstance(left, Measured):
        left, right = right, left
    if not isinstance(left, Measured):
        return as_number(left) == as_number(right)
    if isinstance(left, Masked):
        return _settled(conditions.masked_equals(left, as_integer(right)))
    if isinstance(left, Bits) and isinstance(right, Bits):
        return _settled(conditions.same_bits(left, right))
    if isinstance(left, Bits) and not isinstance(right, Test):
        return _settled(conditions.equals(left, as_integer(right)))
    if not (_is_flag(left) and _is_flag(right)):
        raise InputError("a truth value can only be compared with a bit, 0 or 1.")
    return logical_not(_logical(conditions.differ, left, right))


def is_among(value: Value, labels: Sequence[Value]) -> Test | bool:
    test = conditions.NEVER
    for label in labels:
        test = conditions.either(test, as_test(_equal(value, label)))
    return _settled(test)


def _less(left: Value, right: Value) -> Value:
    if isinstance(left, Bits):
        return _settled(conditions.below(left, as_integer(right)))
    if isinstance(right, Bits):
        return logical_not(conditions.below(right, as_integer(left) + 1))
    return as_number(left) < as_number(right)


def _comparison(on_integers: Operator, on_anything: Operator) -> Operator:
    return lambda left, right: (on_integers if type(left) is type(right) is int else on_anything)(left, right)


# By rising precedence. Powers bind tighter still, and to the right.
_LEVELS: tuple[dict[str, Operator], ...] = (
    {"||": partial(_logical, conditions.either)},
    {"&&": partial(_logical, conditions.both)},
    {"|": partial(_bitwise, operator.or_, conditions.either)},
    {"^": partial(_bitwise, operator.xor, conditions.differ)},
    {"&": _and},
    {
        "==": _comparison(operator.eq, _equal),
        "!=": _comparison(operator.ne, lambda left, right: logical_not(_equal(left, right))),
    },
    {
        "<": _comparison(operator.lt, _less),
        ">": _comparison(operator.gt, lambda left, right: _less(right, left)),
        "<=": _comparison(operator.le, lambda left, right: logical_not(_less(right, left))),
        ">=": _comparison(operator.ge, lambda left, right: logical_not(_less(left, right))),
    },
    {"<<": partial(_shift, 1), ">>": partial(_shift, -1)},
    {"+": operator.add, "-": operator.sub},
    {"*": _multiply, "/": _divide_whole, "%": _remainder},
)
PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
WHOLE_OPERATORS = {"**": power} | {symbol: action for level in _LEVELS for symbol, action in level.items()}
# Whoever writes rz(1/2) means a half, and whoever writes q[n/2] means a whole number.
REAL_OPERATORS = WHOLE_OPERATORS | {"/": _divide}
PREFIXES: dict[str, Callable[[Value], Value]] = {
    "-": operator.neg,
    "+": lambda value: value,
    "!": logical_not,
    "~": _complement,
}


def _real_function(name: str, function: Callable[[float], float], value: Value) -> Value:
    if isinstance(value, Symbolic) and name in UNARY:
        return combine(name, value)
    try:
        return function(as_number(value))
    except ValueError:
        raise InputError(f"{name}({value:g}) is not a finite real number.") from None


_REAL_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{
        name: getattr(math, name)
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "sqrt", "floor")
    },
    "ln": math.log,
    "abs": abs,
    "ceiling": math.ceil,
}
_SYNONYMS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "log": "ln"}
# Each with its number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Value], int]] = {
    **{name: (partial(_real_function, name, function), 1) for name, function in _REAL_FUNCTIONS.items()},
    "pow": (power, 2),
    "mod": (_remainder, 2),
    "popcount": (lambda value: as_integer(value).bit_count(), 1),
}
FUNCTIONS.update({synonym: FUNCTIONS[name] for synonym, name in _SYNONYMS.items()})

CONSTANTS = {"pi": math.pi, "π": math.pi}
QASM3_CONSTANTS = {
    "tau": math.tau,
    "\N{GREEK SMALL LETTER TAU}": math.tau,
    "euler": math.e,
    "\N{EULER CONSTANT}": math.e,
    "\N{SCRIPT SMALL E}": math.e,
    "true": True,
    "false": False,
}
TYPE_NAMES = frozenset({"int", "uint", "float", "angle", "bool", "bit"})


class Type(NamedTuple):
    name: str
    width: int | None = None

    @property
    def is_real(self) -> bool:
        return self.name in ("float", "angle")

    def convert(self, value: Value) -> Value:
        """`value` as this type holds it."""
        if self.name == "bool":
            return truth(value)
        if self.name == "float":
            return as_angle(value)
        if self.name == "angle":
            return self._wrap_angle(as_angle(value))
        if isinstance(value, Bits):
            signed = self.name == "int" and self.width is not None and self.width <= len(value.indices)
            return Bits(value.indices[: self.width], signed)
        if isinstance(value, Test):
            return value
        number = int(as_number(value))
        if self.width is None and (self.name == "int" or (self.name == "uint" and number >= 0)):
            _check_size(number.bit_length())
            return number
        width = self.width or (1 if self.name == "bit" else 64)
        if self.name != "int":
            return number % (1 << width)
        half = 1 << width - 1
        return (number + half) % (2 * half) - half

    def _wrap_angle(self, angle: Angle) -> Angle:
        if isinstance(angle, Symbolic):
            return angle
        if self.width is None or self.width > 52:
            return angle % math.tau
        steps = 1 << self.width
        return round(angle / math.tau * steps) % steps * math.tau / steps
