"""Gives unbound angles random values, so that a check can compare matrices.

Two formulas take related values only if they are equal or opposite. So matrices that agree at these points
agree for all values of the parameters.
"""

import math
import random
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import MAX_ANGLES
from qloom_model.rewrites.rewrite import COLUMNS, Rewrite
from qloom_sim.digest import generator_for
from qloom_sim.formulas import Sum, canonical

POINTS = 3  # A constant passes for a formula at one point in ten thousand, and at three in 10^12.


def check_at_points(check: Callable[[Circuit, Rewrite], float], circuit: Circuit, rewrite: Rewrite) -> float:
    """The check finds each unbound angle's value in `angles`. Returns the most that it rounded."""
    sides = circuit, rewrite.replacement
    if all((side.operations.formula == NONE).all() for side in sides):
        return check(circuit, rewrite)
    generator = generator_for(
        *((side.operations, side.formulas, side.conditions) for side in sides),
        *(getattr(rewrite, name) for name in COLUMNS),
    )
    forms = [[list(map(canonical, formula)) for formula in side.formulas] for side in sides]
    rounded = 0.0
    for _ in range(POINTS):
        point = _Point(generator)
        old, new = map(point.fill_in, sides, forms)
        rounded = max(rounded, check(old, replace(rewrite, replacement=new)))
    return rounded


class _Point:
    def __init__(self, generator: random.Random) -> None:
        self._generator, self._values = generator, {Sum(): 0.0}

    def fill_in(self, circuit: Circuit, forms: list[list[Sum]]) -> Circuit:
        table, values = circuit.operations, np.zeros((len(forms), MAX_ANGLES))
        for index, formula in enumerate(forms):
            values[index, : len(formula)] = [self._value_of(form) for form in formula]
        angles, rows = table.angles.copy(), table.formula != NONE
        angles[rows] = values[table.formula[rows]]
        return replace(circuit, operations=table._replace(angles=angles))

    def _value_of(self, form: Sum) -> float:
        """Every gate repeats after two turns. Those come off the constant, or it might swallow the rest."""
        if not math.isfinite(form.constant):
            return math.nan
        if form.symbolic not in self._values:
            self._values[form.symbolic] = self._generator.uniform(-math.tau, math.tau)
            self._values[-form.symbolic] = -self._values[form.symbolic]
        half = form.constant / 2
        return self._values[form.symbolic] + 2 * math.atan2(math.sin(half), math.cos(half))
