"""Inverts gates and adds controls to them: exactly, phase included, and with no spare qubit.

With n controls a rotation takes O(n) gates and any other gate O(n^2). Nothing here looks at the size
of an angle, so symbolic angles work and small ones survive.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import pi
from typing import NamedTuple

from qloom_model.expressions import Angle, Symbolic
from qloom_model.gates import Op

Qubits = tuple[int, ...]


class Step(NamedTuple):
    """One gate. A P on no qubit is a global phase, which only matters once it is controlled."""

    op: Op
    qubits: Qubits
    angles: tuple[Angle, ...] = ()


def global_phase(angle: Angle) -> Step:
    return Step(Op.P, (), (angle,))


# Each of these is its value with controls in front of the last qubit.
TARGET_OP = {
    Op.CX: Op.X,
    Op.CY: Op.Y,
    Op.CZ: Op.Z,
    Op.CH: Op.H,
    Op.CP: Op.P,
    Op.CRX: Op.RX,
    Op.CRY: Op.RY,
    Op.CRZ: Op.RZ,
    Op.CU: Op.U,
    Op.CCX: Op.X,
}
PHASE_OF = {Op.Z: pi, Op.S: pi / 2, Op.SDG: -pi / 2, Op.T: pi / 4, Op.TDG: -pi / 4}
ROTATIONS = frozenset({Op.RX, Op.RY, Op.RZ, Op.CRX, Op.CRY, Op.CRZ, Op.RXX, Op.RYY, Op.RZZ})

_WITH_CONTROL = {target: op for op, target in TARGET_OP.items() if op != Op.CCX}
_INVERSE = {Op.S: Op.SDG, Op.SDG: Op.S, Op.T: Op.TDG, Op.TDG: Op.T, Op.SX: Op.SXDG, Op.SXDG: Op.SX}


def invert(step: Step) -> Step:
    angles = tuple(-angle for angle in step.angles)
    if step.op in (Op.U, Op.CU):
        angles = (angles[0], angles[2], angles[1], *angles[3:])
    return Step(_INVERSE.get(step.op, step.op), step.qubits, angles)


def add_controls(step: Step, controls: Qubits) -> Iterator[Step]:
    """Rows of a circuit that apply `step` when all of `controls`, which may be none, are 1."""
    op, qubits, angles = step
    if not qubits:
        yield from _phase(angles[0], controls)
    elif op == Op.ID or not (controls or op == Op.CU):
        yield step
    elif op == Op.SWAP:
        fold = Step(Op.CX, qubits[::-1])
        yield from (fold, *_on_target(Op.X, (), controls + qubits[:1], qubits[1]), fold)
    elif op in (Op.RXX, Op.RYY, Op.RZZ):
        basis = [] if op == Op.RZZ else [Step(Op.H if op == Op.RXX else Op.SX, (qubit,)) for qubit in qubits]
        fold_all = [*basis, Step(Op.CX, qubits)]
        yield from fold_all
        yield from _on_target(Op.RZ, angles, controls, qubits[1])
        yield from map(invert, reversed(fold_all))
    else:
        yield from _on_target(TARGET_OP.get(op, op), angles, controls + qubits[:-1], qubits[-1])


def least_rows(step: Step, controls: int) -> int:
    """A lower bound on what `add_controls` yields, close for many controls and quick to find."""
    if step.op == Op.ID or not step.qubits + (0,) * controls:
        return len(step.qubits)
    wide = max(controls - 5, 0)
    return 1 + (8 * wide if step.op in ROTATIONS else 4 * wide * wide)


def _on_target(op: Op, angles: tuple[Angle, ...], controls: Qubits, target: int) -> Iterator[Step]:
    """A one-qubit gate with at least one control. A U may have a fourth angle, its phase."""
    qubits = (*controls, target)
    if op == Op.U:
        yield from _unitary((*angles, 0.0)[:4], controls, target)
    elif len(controls) == 1 and op in _WITH_CONTROL:
        yield Step(_WITH_CONTROL[op], qubits, angles)
    elif len(controls) == 1 and op in (Op.SX, Op.SXDG):
        root = Step(Op.CU, qubits, (pi / 2, -pi / 2, pi / 2, pi / 4))
        yield root if op == Op.SX else invert(root)
    elif len(controls) == 2 and op == Op.X:
        yield Step(Op.CCX, qubits)
    elif op in (Op.RY, Op.RZ):
        yield from _rotation(op, angles[0], controls, target)
    elif op == Op.P or (op in PHASE_OF and (op, len(controls)) != (Op.Z, 2)):
        yield from _phase(angles[0] if angles else PHASE_OF[op], qubits)
    else:
        change, change_angles, inner = _IN_ANOTHER_BASIS[op]
        basis = Step(change, (target,), change_angles)
        yield basis
        yield from _on_target(inner, angles, controls, target)
        yield invert(basis)


# The gate that changes the basis, its angles, and what the key is in that basis.
_IN_ANOTHER_BASIS: dict[Op, tuple[Op, tuple[float, ...], Op]] = {
    Op.X: (Op.H, (), Op.Z),
    Op.Y: (Op.SDG, (), Op.X),
    Op.Z: (Op.H, (), Op.X),
    Op.H: (Op.RY, (pi / 4,), Op.X),
    Op.SX: (Op.H, (), Op.S),
    Op.SXDG: (Op.H, (), Op.SDG),
    Op.RX: (Op.H, (), Op.RZ),
}


def _unitary(angles: tuple[Angle, ...], controls: Qubits, target: int) -> Iterator[Step]:
    theta, phi, lam, gamma = angles
    if len(controls) > 1:
        for op, angle in ((Op.RZ, lam), (Op.RY, theta), (Op.RZ, phi)):
            yield from _rotation(op, angle, controls, target)
        yield from _phase(gamma + (phi + lam) / 2, controls)
    elif any(isinstance(angle, Symbolic) for angle in angles):
        yield from cu_as_rotations(angles, controls[0], target)
    else:
        yield Step(Op.CU, (*controls, target), angles)


def cu_as_rotations(angles: tuple[Angle, ...], control: int, target: int) -> list[Step]:
    theta, phi, lam, gamma = angles
    return [
        Step(Op.RZ, (target,), ((lam - phi) / 2,)),
        Step(Op.CX, (control, target)),
        Step(Op.RZ, (target,), (-(phi + lam) / 2,)),
        Step(Op.RY, (target,), (-theta / 2,)),
        Step(Op.CX, (control, target)),
        Step(Op.RY, (target,), (theta / 2,)),
        Step(Op.RZ, (target,), (phi,)),
        Step(Op.P, (control,), (gamma + (phi + lam) / 2,)),
    ]


def _phase(angle: Angle, qubits: Qubits) -> Iterator[Step]:
    """Multiply by exp(i angle) where all of `qubits` are 1."""
    while len(qubits) > 2:  # P is RZ times a phase of half the angle, which falls on the controls.
        yield from _rotation(Op.RZ, angle, qubits[:-1], qubits[-1])
        angle, qubits = angle / 2, qubits[:-1]
    if qubits:
        yield Step(Op.CP if len(qubits) == 2 else Op.P, qubits, (angle,))


def _rotation(op: Op, angle: Angle, controls: Qubits, target: int) -> Iterator[Step]:
    """Four quarters of alternating sign, which add up only if both halves of `controls` flip the target."""
    middle = (len(controls) + 1) // 2
    first, second = controls[:middle], controls[middle:]
    half = [
        *_flip(first, target, second),
        Step(op, (target,), (-angle / 4,)),
        *_flip(second, target, first),
        Step(op, (target,), (angle / 4,)),
    ]
    yield from half * 2


def _flip(controls: Qubits, target: int, borrowed: Qubits) -> list[Step]:
    """X with n controls, by a ladder of Toffolis over n - 2 borrowed qubits, which it restores."""
    if len(controls) <= 2:
        return [Step(Op.CX if len(controls) == 1 else Op.CCX, (*controls, target))]
    rungs = (*borrowed[: len(controls) - 2], target)
    base = Step(Op.CCX, (*controls[:2], rungs[0]))
    *up, top = (Step(Op.CCX, (control, *rungs[at : at + 2])) for at, control in enumerate(controls[2:]))
    return [top, *reversed(up), base, *up] * 2
