"""Qiskit's parameter expressions to ours, and back.

An expression is read from the list of operations by which Qiskit would rebuild it. Its printed text will not
do: that loses brackets, so that `a / (-b * c)` shows as `a/-b*c`. The list is not documented, so what was
read is then compared with Qiskit's own values.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.circuit.parameterexpression import op_code_to_method

from qloom_model.circuit import Expression
from qloom_model.errors import CircuitError
from qloom_model.expressions import BINARY, UNARY, Angle, Symbolic, angles_or_nan, combine, expression_of
from qloom_model.validate.values import quoted

CHECKED_POINTS = 6  # A wrong sign can hide at every second one.
_AGREEMENT = 1e-9  # Relative. Far above rounding, and far below what a misplaced bracket does.
_NUDGE = 1e-10  # What moving each value by this share does to an angle, rounding might do too.

_ARITHMETIC: dict[str, Callable] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_METHODS = {"neg": "__neg__", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "ln": "log"}
# Our operators, by the names of Qiskit's methods.
_FUNCTIONS = {_METHODS.get(name, name): name for name in UNARY}
_OPERATORS = {f"__{action.__name__}__": name for name, action in _ARITHMETIC.items()}
_REFLECTED = {f"__r{action.__name__}__": name for name, action in _ARITHMETIC.items()}


class AngleReader:
    """Reads the angles of one circuit, whose parameters are numbered as in `parameters`."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._numbers = {parameter: number for number, parameter in enumerate(parameters)}
        self._unchecked: list[tuple[ParameterExpression, Expression]] = []

    def read(self, value: Any) -> Angle:
        if type(value) is float:
            return value
        if isinstance(value, Parameter):
            return Symbolic(f"${self._number(value)}")
        if isinstance(value, ParameterExpression) and value.parameters:
            angle = self._replay(value)
            self._unchecked.append((value, expression_of(angle)))
            return angle
        number = complex(value)
        if number.imag:
            raise CircuitError(f"an angle must be a real number, and this one is {number}.")
        return number.real

    def check(self) -> None:
        """Raise CircuitError unless all that was read has Qiskit's own values, at some random points."""
        if not self._unchecked:
            return
        formulas = [(expression,) for _, expression in self._unchecked]
        generator, size = np.random.default_rng(0), len(self._numbers)
        for index in range(CHECKED_POINTS):
            # Some points are small and positive, where logarithms and arcsines have values.
            point = generator.uniform(0.1, 0.9, size) if index < 2 else generator.uniform(-2, 2, size)
            values = dict(zip(self._numbers, point.tolist(), strict=True))
            theirs = np.array([_value_at(value, values) for value, _ in self._unchecked])
            ours = angles_or_nan(formulas, point)[:, 0]
            nudged = angles_or_nan(formulas, point * (1 + _NUDGE * generator.normal(size=size)))[:, 0]
            with np.errstate(all="ignore"):
                differs = abs(ours - theirs) > _AGREEMENT * (1 + abs(ours)) + 1e3 * abs(nudged - ours)
            if differs.any():
                raise CircuitError(
                    f"the angle {quoted(str(self._unchecked[differs.argmax()][0]))} was read as a formula "
                    "with other values than Qiskit gives it. Bind it first, and please report this."
                )

    def _replay(self, value: ParameterExpression) -> Angle:
        """Each step names those of its operands that are not on the stack already."""
        stack: list[Angle] = []
        for step in value._qpy_replay:
            operands = [operand for operand in (step.lhs, step.rhs) if operand is not None]
            if any(isinstance(operand, complex) and operand.imag for operand in operands):
                raise _unreadable(value)
            stack += map(self.read, operands)
            method = op_code_to_method(step.op)
            if method in _FUNCTIONS:
                stack.append(combine(_FUNCTIONS[method], stack.pop()))
            elif method in _OPERATORS:
                stack[-2:] = [_apply(_OPERATORS[method], stack[-2], stack[-1])]
            elif method in _REFLECTED:
                stack[-2:] = [_apply(_REFLECTED[method], stack[-1], stack[-2])]
            elif method != "conjugate":  # Parameters are real.
                raise _unreadable(value)
        return stack[-1]

    def _number(self, parameter: Parameter) -> int:
        if parameter not in self._numbers:
            raise CircuitError(
                f"a gate's definition uses the parameter {quoted(parameter.name)}, which is not one of the "
                "circuit's. List it in that gate's params, or bind it."
            )
        return self._numbers[parameter]


def _unreadable(value: ParameterExpression) -> CircuitError:
    return CircuitError(
        f"the angle {quoted(str(value))} cannot be read. An angle may use real numbers, + - * / **, "
        "sin, cos, tan, their inverses, exp, log and abs. Bind it first."
    )


def _apply(name: str, left: Angle, right: Angle) -> Angle:
    """Qiskit lists -a as a * -1, and keeps a parameter that has cancelled out as + a * 0."""
    if name == "*" and right == 0:
        return 0.0
    if name == "*" and right == -1:
        return -left
    if name == "+" and right == 0:
        return left
    return combine(name, left, right)


def _value_at(expression: ParameterExpression, values: dict[Parameter, float]) -> float:
    """NaN where it has no real one. Qiskit cuts a huge value off at 2^63, so that is none either."""
    try:
        number = complex(expression.bind_all(values))
    except (ArithmeticError, RuntimeError, TypeError, ValueError):
        return math.nan
    return number.real if not number.imag and abs(number.real) < 2**53 else math.nan


def angle_to_qiskit(expression: Expression, parameters: Sequence[Parameter]) -> ParameterExpression | float:
    stack: list[Any] = []
    for token in expression.split(" "):
        if token in BINARY:
            right = stack.pop()
            stack[-1] = _ARITHMETIC[token](stack[-1], right)
        elif token not in UNARY:
            stack.append(parameters[int(token[1:])] if token[0] == "$" else float(token))
        elif not isinstance(stack[-1], ParameterExpression):
            with np.errstate(all="ignore"):
                stack[-1] = float(UNARY[token](stack[-1]))
        elif token == "sqrt":
            stack[-1] **= 0.5
        else:
            stack[-1] = getattr(stack[-1], _METHODS.get(token, token))()
    return stack[0]
