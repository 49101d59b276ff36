"""Gives unbound angles values at which two sides agree only if their formulas do.

In canonical form every angle is linear in some products (`qloom_sim.formulas`). Each product gets a
random value of its own, whatever ties it to the others, so no identity such as |a| = a can hold by
luck. The matrices are analytic in these values: equal at a random point, they are equal everywhere.

The values lie first near one turn, where the error bound is measured, and then so far out that coefficients
must agree to about 13 digits. They come from a hash of both sides, so no file can be made to suit them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from qloom_model.binding import bind_circuit, with_angles
from qloom_model.circuit import Circuit, Formula
from qloom_model.gates import MAX_ANGLES
from qloom_model.schedule import Schedule
from qloom_sim.digest import generator_for
from qloom_sim.formulas import Product, Sum, canonical

# The second point is so far out that coefficients which differ in the 13th digit give other matrices,
# while those that differ only by floating-point rounding do not.
FAR_TURNS = 2**17


def bindings(circuit: Circuit, schedule: Schedule, seed: int) -> Iterator[tuple[Circuit, Schedule]]:
    """Both sides without formulas: at the bound values, or else at a near point and at a far one."""
    bound = dict(schedule.bound_values)
    if bound.keys() >= set(circuit.parameters):
        yield bind_circuit(circuit, {name: bound[name] for name in circuit.parameters}), schedule
        return
    source = _forms(circuit.formulas, circuit.parameters, bound)
    scheduled = _forms(schedule.formulas, schedule.parameters, bound)
    smallest: dict[Product, Fraction] = {}
    for forms in source + scheduled:
        for form in forms:
            for product, value in form.symbolic.terms:
                smallest[product] = min(abs(value), smallest.get(product, abs(value)))

    generator = generator_for(
        int(seed), circuit.operations, circuit.formulas, schedule.programs, schedule.formulas, schedule.claims
    )
    for reach in (1, FAR_TURNS):
        turns = {
            product: Fraction(generator.uniform(0.5, 1.5)) * reach / unit
            for product, unit in smallest.items()
        }
        angles = _angles(scheduled, turns)
        programs = (
            each._replace(operations=with_angles(each.operations, angles)) for each in schedule.programs
        )
        table = with_angles(circuit.operations, _angles(source, turns))
        yield (
            replace(circuit, operations=table, parameters=(), formulas=()),
            replace(schedule, programs=tuple(programs), parameters=(), formulas=()),
        )


def _forms(formulas: tuple[Formula, ...], names: tuple[str, ...], bound: dict[str, float]) -> list[list[Sum]]:
    meanings: dict[int, str | float] = {index: bound.get(name, name) for index, name in enumerate(names)}
    return [[canonical(expression, meanings) for expression in formula] for formula in formulas]


def _angles(formulas: list[list[Sum]], turns: dict[Product, Fraction]) -> NDArray[np.float64]:
    """[F, 4]. Every gate repeats after two turns, and those are taken off exactly."""
    angles = np.zeros((len(formulas), MAX_ANGLES))
    constants = angles.copy()
    for row, forms in enumerate(formulas):
        for column, form in enumerate(forms):
            total = sum(value * turns[product] for product, value in form.terms if product)
            angles[row, column], constants[row, column] = math.tau * float(total % 2), form.constant
    with np.errstate(all="ignore"):
        return angles + 2 * np.arctan2(np.sin(constants / 2), np.cos(constants / 2))
