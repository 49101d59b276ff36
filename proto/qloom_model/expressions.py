"""Angles that depend on parameters.

An expression is postfix text with one space between tokens. A token is a decimal number, `$i` for
parameter i, or a key of `BINARY` or `UNARY`. So "$0 2 / neg" is -(theta / 2). Postfix needs no
recursion to check, evaluate or print, however deep it is.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qloom_model.circuit import Expression, Formula
from qloom_model.errors import InputError
from qloom_model.gates import MAX_ANGLES

BINARY: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
UNARY: dict[str, np.ufunc] = {
    "neg": np.negative,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "exp": np.exp,
    "ln": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
MAX_EXPRESSION_LENGTH = 100_000  # Characters.

_NUMBER = re.compile(r"-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_PARAMETER = re.compile(r"\$[0-9]{1,9}")


@dataclass(frozen=True, slots=True)
class Symbolic:
    """An expression that takes part in Python arithmetic, as a float would."""

    text: Expression

    def __add__(self, other: Angle) -> Symbolic:
        return combine("+", self, other)

    def __radd__(self, other: Angle) -> Symbolic:
        return combine("+", other, self)

    def __sub__(self, other: Angle) -> Symbolic:
        return combine("-", self, other)

    def __rsub__(self, other: Angle) -> Symbolic:
        return combine("-", other, self)

    def __mul__(self, other: Angle) -> Symbolic:
        return combine("*", self, other)

    def __rmul__(self, other: Angle) -> Symbolic:
        return combine("*", other, self)

    def __truediv__(self, other: Angle) -> Symbolic:
        return combine("/", self, other)

    def __rtruediv__(self, other: Angle) -> Symbolic:
        return combine("/", other, self)

    def __neg__(self) -> Symbolic:
        return combine("neg", self)


Angle = float | Symbolic


def expression_of(angle: Angle) -> Expression:
    if isinstance(angle, Symbolic):
        return angle.text
    if not math.isfinite(angle):
        raise InputError(f"an angle must be a finite number, and this one holds {angle}.")
    return repr(float(angle))


def combine(operator: str, *operands: Angle) -> Symbolic:
    """Apply an operator of `BINARY` or `UNARY`."""
    text = " ".join([*map(expression_of, operands), operator])
    _check_length(text)
    return Symbolic(text)


def _check_length(expression: Expression) -> None:
    if len(expression) > MAX_EXPRESSION_LENGTH:
        raise InputError(
            f"an angle's expression is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters. "
            "Simplify it, or give its parameters values."
        )


def validate_expression(expression: Expression, num_parameters: int) -> None:
    """Raise InputError unless `expression` is well formed and uses only parameters that exist."""
    _check_length(expression)
    depth = 0
    for token in expression.split(" "):
        if token in BINARY or token in UNARY:
            if depth < 1 + (token in BINARY):
                raise InputError(f"the operator {token!r} in an angle's expression lacks an operand.")
            depth -= token in BINARY
            continue
        if _PARAMETER.fullmatch(token):
            if int(token[1:]) >= num_parameters:
                raise InputError(f"an angle uses parameter {token}, but there are only {num_parameters}.")
        elif not _NUMBER.fullmatch(token) or not math.isfinite(float(token)):
            raise InputError(f"{token[:40]!r} in an angle's expression is no finite number or operator.")
        depth += 1
    if depth != 1:
        raise InputError(f"an angle's expression leaves {depth} values, not one.")


class _Batch(NamedTuple):
    """Expressions that differ only in their operands, and so are evaluated together."""

    operators: tuple[str, ...]  # "" stands for the next operand.
    operands: NDArray[np.intp]  # [operands, expressions] index into the parameters, then the constants
    places: NDArray[np.intp]  # [expressions] index into the flattened result


@lru_cache(maxsize=2)  # A variational loop binds the same formulas again and again.
def _batches(formulas: tuple[Formula, ...], num_parameters: int) -> tuple[list[_Batch], NDArray[np.float64]]:
    slots = {f"${index}": index for index in range(num_parameters)}
    constants: list[float] = []
    groups: dict[tuple[str, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for row, formula in enumerate(formulas):
        for column, expression in enumerate(formula):
            tokens = expression.split(" ")
            operators = tuple([token if token in BINARY or token in UNARY else "" for token in tokens])
            operands, places = groups[operators]
            places.append(row * MAX_ANGLES + column)
            for token, operator in zip(tokens, operators, strict=True):
                if operator:
                    continue
                if token not in slots:
                    validate_expression(token, num_parameters)
                    slots[token] = int(token[1:]) if token[0] == "$" else num_parameters + len(constants)
                    constants.append(0.0 if token[0] == "$" else float(token))
                operands.append(slots[token])
    batches = [
        _Batch(operators, np.array(operands, np.intp).reshape(len(places), -1).T, np.array(places, np.intp))
        for operators, (operands, places) in groups.items()
    ]
    return batches, np.array(constants)


def evaluate_formulas(formulas: Sequence[Formula], values: ArrayLike) -> NDArray[np.float64]:
    """The angles [F, 4] of valid formulas, given one value per parameter. Unused angles are zero.

    Raises InputError where an angle is not a finite real number at these values.
    """
    angles = angles_or_nan(formulas, values)
    for row, column in np.argwhere(~np.isfinite(angles))[:1]:
        names = [f"{value:g}" if value >= 0 else f"({value:g})" for value in np.asarray(values, np.float64)]
        shown = to_infix(formulas[row][column], names)
        raise InputError(f"the angle {shown[:200]} is not a finite real number. Bind other values.")
    return angles


def angles_or_nan(formulas: Sequence[Formula], values: ArrayLike) -> NDArray[np.float64]:
    """As `evaluate_formulas`, but an angle that has no value is NaN or infinite."""
    parameters = np.asarray(values, np.float64)
    batches, constants = _batches(tuple(formulas), len(parameters))
    leaves = np.concatenate([parameters, constants])
    angles = np.zeros(len(formulas) * MAX_ANGLES)
    with np.errstate(all="ignore"):
        for batch in batches:
            operands = iter(leaves[batch.operands])
            stack: list[NDArray[np.float64]] = []
            for operator in batch.operators:
                if not operator:
                    stack.append(next(operands))
                elif operator in UNARY:
                    stack[-1] = UNARY[operator](stack[-1])
                else:
                    right = stack.pop()
                    stack[-1] = BINARY[operator](stack[-1], right)
            angles[batch.places] = stack[0]
    return angles.reshape(-1, MAX_ANGLES)


_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_PRECEDENCE = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_QASM_FUNCTIONS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "ln": "log"}


def to_infix(expression: Expression, names: Sequence[str]) -> str:
    """The expression in OpenQASM 3. Every number is written as a float, so no division truncates."""
    stack: list[tuple[str, int]] = []

    def pop(at_least: int) -> str:
        text, precedence = stack.pop()
        return text if precedence >= at_least else f"({text})"

    for token in expression.split(" "):
        if token in _PRECEDENCE:
            precedence = _PRECEDENCE[token]
            right = pop(precedence + 1)
            stack.append((f"{pop(precedence)} {token} {right}", precedence))
        elif token == "^":
            right = pop(_ATOM)
            stack.append((f"{pop(_ATOM)} ** {right}", _POWER))
        elif token == "neg":
            stack.append((f"-{pop(_ATOM)}", _SIGN))
        elif token == "abs":  # OpenQASM 3 has no such function.
            stack.append((f"sqrt({pop(_ATOM)} ** 2.0)", _ATOM))
        elif token in UNARY:
            stack.append((f"{_QASM_FUNCTIONS.get(token, token)}({pop(_SUM)})", _ATOM))
        elif token[0] == "$":
            stack.append((names[int(token[1:])], _ATOM))
        else:
            stack.append((repr(float(token)), _SIGN if token[0] == "-" else _ATOM))
    return stack[0][0]
