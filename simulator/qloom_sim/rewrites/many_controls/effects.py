"""What some rows do to every state of a product basis."""

from collections.abc import Mapping
from math import isfinite, pi, sqrt, tau
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit, Operations
from qloom_model.gates import ANGLE_COUNT, Op
from qloom_sim.formulas import Product, Sum, canonical
from qloom_sim.rewrites.many_controls.ladders import steps_of
from qloom_sim.rewrites.many_controls.polynomials import ONE, ZERO, Algebra, Function, Untracked, Weight
from qloom_sim.rewrites.many_controls.tracking import (
    NO_TURN,
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    Tracker,
    Turn,
    about,
    inverse,
    scaled,
    times,
)

_WORK_PER_ROW_AND_QUBIT = 400  # Keeps a damaged schedule from taking exponential time.


class _Rotation(NamedTuple):
    axis: Turn
    angle: float = 0.0  # Unless it is the gate's angle number `slot`.
    slot: int = NONE
    phase: float = 0.5  # The share of the angle that is a phase too, as in P.


_ON_TARGET: dict[tuple[Op, ...], list[_Rotation]] = {
    (Op.ID,): [],
    (Op.X, Op.CX, Op.CCX): [_Rotation(X_AXIS, pi)],
    (Op.Y, Op.CY): [_Rotation(Y_AXIS, pi)],
    (Op.Z, Op.CZ): [_Rotation(Z_AXIS, pi)],
    (Op.H, Op.CH): [_Rotation((-1j / sqrt(2), -1j / sqrt(2)), pi)],
    (Op.S,): [_Rotation(Z_AXIS, pi / 2)],
    (Op.SDG,): [_Rotation(Z_AXIS, -pi / 2)],
    (Op.T,): [_Rotation(Z_AXIS, pi / 4)],
    (Op.TDG,): [_Rotation(Z_AXIS, -pi / 4)],
    (Op.SX,): [_Rotation(X_AXIS, pi / 2)],
    (Op.SXDG,): [_Rotation(X_AXIS, -pi / 2)],
    (Op.RX, Op.CRX): [_Rotation(X_AXIS, slot=0, phase=0)],
    (Op.RY, Op.CRY): [_Rotation(Y_AXIS, slot=0, phase=0)],
    (Op.RZ, Op.CRZ): [_Rotation(Z_AXIS, slot=0, phase=0)],
    (Op.P, Op.CP): [_Rotation(Z_AXIS, slot=0)],
    (Op.U, Op.CU): [
        _Rotation(Z_AXIS, slot=2),
        _Rotation(Y_AXIS, slot=0, phase=0),
        _Rotation(Z_AXIS, slot=1),
    ],
}
_ROTATIONS = {int(op): rotations for ops, rotations in _ON_TARGET.items() for op in ops}


class Start(NamedTuple):
    """Source qubit q has the variable 1 << q. Outcomes get the variables after those."""

    width: int  # The source's qubits. The others are scratch.
    values: tuple[
        tuple[int, Function], ...
    ]  # Of the qubits that hold neither their variable nor scratch's 0.
    target: int  # The one qubit whose basis is not Z, or NONE.
    basis: Turn


class Effect(NamedTuple):
    values: dict[int, Function]  # As in Start.
    phases: dict[Product, Mapping[int, Weight]]  # What multiplies each product of unbound factors, or ().
    rounded: float


def basis_before(circuit: Circuit, row: int) -> Turn:
    """The basis that a constant one-qubit gate turns into Z."""
    table, turn = circuit.operations, NO_TURN
    for axis, angle, slot, _ in _ROTATIONS[int(table.kind[row])]:
        turn = times(about(axis, angle if slot == NONE else float(table.angles[row, slot])), turn)
    return inverse(turn)


def find_effect(circuit: Circuit, table: Operations, guards: NDArray[np.int64], start: Start) -> Effect:
    """`guards` has for each row of `table` a bit that these rows measure, and that must be 1; or NONE.

    Terms of the phase that depend on outcomes alone are left out: they are global once those are known.
    """
    held = dict(start.values)
    qubits = sorted({*np.flatnonzero(np.bincount(table.qubits[table.qubits != NONE])).tolist(), *held})
    algebra = Algebra(_WORK_PER_ROW_AND_QUBIT * (table.size + 16) * (len(qubits) + 16))
    tracker, inputs = Tracker(algebra), (1 << start.width) - 1
    usual = {qubit: frozenset((1 << qubit,)) if qubit < start.width else ZERO for qubit in qubits}
    for qubit in qubits:
        tracker.start(qubit, held.get(qubit, usual[qubit]), start.basis if qubit == start.target else NO_TURN)

    outcomes, measured = {NONE: ONE}, 0
    for kind, pins, angles, formula, bit, guard in steps_of(table, guards):
        if kind in _ROTATIONS and guard in outcomes:
            where = outcomes[guard]
            for control in pins[:-1]:
                where = algebra.both(where, tracker.control(control))
            if formula != NONE:
                angles = [*map(_angle, circuit.formulas[formula][: ANGLE_COUNT[kind]]), 0.0]
            _apply(tracker, kind, pins[-1], where, angles)
        elif guard != NONE or kind not in (Op.MEASURE, Op.RESET) or pins[0] < start.width:
            raise Untracked
        elif kind == Op.MEASURE:
            outcomes[bit], measured = frozenset((1 << start.width + measured,)), measured + 1
            tracker.measure(pins[0], outcomes[bit])
        elif any(product & inputs for product in tracker.control(pins[0])):
            raise Untracked  # The reset would learn something about the input.
        else:
            tracker.start(pins[0], ZERO)

    values = {qubit: value for qubit in qubits if (value := tracker.value(qubit)) != usual[qubit]}
    sums = {factors: algebra.multiply_out(terms) for factors, terms in tracker.unbound.items()}
    sums[()] = algebra.multiply_out(tracker.phase, tau)
    phases: dict[Product, Mapping[int, Weight]] = {
        factors: {product: weight for product, weight in total.items() if product & inputs}
        for factors, total in sums.items()
    }
    return Effect(values, phases, algebra.rounded)


def _angle(expression: str) -> float | Sum:
    total = canonical(expression)
    if not isfinite(total.constant):
        raise Untracked
    return total.constant if total.is_constant else total


def _apply(tracker: Tracker, kind: int, target: int, where: Function, angles: list) -> None:
    for axis, fixed, slot, phase in _ROTATIONS[kind]:
        angle = fixed if slot == NONE else angles[slot]
        tracker.rotate(target, where, axis, angle)
        if phase:
            tracker.shift(where, scaled(angle, phase))
    if kind == Op.CU:
        tracker.shift(where, angles[3])
