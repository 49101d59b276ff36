"""Random trees of Qiskit's parameter expressions."""

import math
import operator
import random
from typing import Any

from qiskit.circuit import Parameter, ParameterExpression

PARAMETERS = tuple(map(Parameter, "abc"))
_NUMBERS = (2, -1, 1, 0.5, -3, math.pi, -0.25, 3)
_FUNCTIONS = ("__neg__",) * 4 + ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log", "abs")
_OPERATORS = (operator.add, operator.sub, operator.pow) + (operator.mul, operator.truediv) * 2


def random_formula(rng: random.Random, depth: int) -> tuple[ParameterExpression, dict[Parameter, float]]:
    """An expression, and values at which each of its parts is a real number of a modest size."""
    while True:
        values = {parameter: rng.uniform(-3, 3) for parameter in PARAMETERS}
        try:
            formula = _tree(rng, depth, values)
        except (ArithmeticError, ValueError, TypeError):
            continue
        if isinstance(formula, ParameterExpression) and formula.parameters:
            return formula, {parameter: values[parameter] for parameter in formula.parameters}


def _tree(rng: random.Random, depth: int, values: dict[Parameter, float]) -> Any:
    if not depth or rng.random() < 0.1:
        return rng.choice(PARAMETERS if rng.random() < 0.7 else _NUMBERS)
    left = _tree(rng, depth - 1, values)
    if isinstance(left, ParameterExpression) and rng.random() < 0.3:
        formula = getattr(left, rng.choice(_FUNCTIONS))()
    else:
        right, action = _tree(rng, depth - 1, values), rng.choice(_OPERATORS)
        # Qiskit takes a negative factor out of a power, which leaves complex numbers in the expression.
        formula = action(abs(left) if action is operator.pow and right not in (2, 3, -1) else left, right)
    value = complex(formula.bind_all(values) if isinstance(formula, ParameterExpression) else formula)
    if value.imag or not abs(value) < 1e3:
        raise ValueError("no modest real number")
    return formula
