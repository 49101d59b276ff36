"""The modifiers `pow` and `inv`. A fractional power takes each eigenvalue's phase in (-pi, pi]."""

from __future__ import annotations

import cmath
import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.read.expansion import Expansion, Size
from qloom_compiler.read.gates import STANDARD_GATES, Angles, Gate, add_steps
from qloom_model.errors import InputError
from qloom_model.expressions import Symbolic
from qloom_model.gates import ANGLE_COUNT, WIDTH, Op, phase_of
from qloom_model.lowering.controls import (
    PHASE_OF,
    ROTATIONS,
    TARGET_OP,
    Qubits,
    Step,
    add_controls,
    global_phase,
)
from qloom_model.lowering.sized import Value, as_number

Matrix = NDArray[np.complex128]

MAX_MATRIX_QUBITS = 4
_STEPS_PER_MATRIX_PRODUCT = 2_000
_ROUNDING = 1e-14
# Fixed gates as a rotation of this kind by this angle, with a phase of half the angle unless it is a P.
_AS_ROTATION = {
    Op.X: (Op.RX, math.pi),
    Op.Y: (Op.RY, math.pi),
    Op.SX: (Op.RX, math.pi / 2),
    Op.SXDG: (Op.RX, -math.pi / 2),
    **{op: (Op.P, angle) for op, angle in PHASE_OF.items()},
}


def raised(exponent: Value, gate: Gate) -> Gate:
    number = as_number(exponent)
    return WholePower(gate, int(number)) if number == int(number) else FractionalPower(gate, number)


class WholePower(Gate):
    def __init__(self, gate: Gate, exponent: int) -> None:
        super().__init__(gate.name, gate.num_angles, gate.num_qubits)
        self.gate = gate
        self.exponent = exponent
        self._scales = gate.op in ROTATIONS or gate.op in (Op.P, Op.CP) or gate is STANDARD_GATES["gphase"]

    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        if self._scales:
            self.gate.apply(out, (angles[0] * self.exponent,), qubits)
        elif self.exponent:
            outer = out.inverse
            out.inverse = outer != (self.exponent < 0)
            out.repeatedly(abs(self.exponent), self.gate.apply, angles, qubits)
            out.inverse = outer

    def least(self, controls: int) -> Size:
        size = self.gate.least(controls)
        if self._scales:
            return size
        return Size(size.operations * abs(self.exponent), size.steps if self.exponent else 0)


class FractionalPower(Gate):
    def __init__(self, gate: Gate, exponent: float) -> None:
        super().__init__(gate.name, gate.num_angles, gate.num_qubits)
        self.gate = gate
        self.exponent = exponent

    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        out.once((self.gate, self.exponent, angles, qubits), self._expand, angles, qubits)

    def least(self, controls: int) -> Size:
        return Size(0, self.gate.least(0).steps)

    def _expand(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        numbers = tuple(angle for angle in angles if not isinstance(angle, Symbolic))
        if len(numbers) < len(angles):
            raise _symbolic_error(self.name)
        steps = self._as_rotation(numbers)
        if steps is None:
            steps = synthesize(self._matrix(out, numbers))
        add_steps(out, steps, qubits)

    def _matrix(self, out: Expansion, angles: Angles) -> Matrix:
        """Where U's phase changes only the global phase of the power, that is left to the controls."""
        base, extra = _matrix_of(self.gate, angles, out)
        plain = _matrix_power(base, self.exponent)
        if not extra:
            return plain
        rephased = _matrix_power(base * cmath.exp(1j * extra), self.exponent)
        phase = phase_of(np.vdot(plain, rephased))
        if np.abs(plain * cmath.exp(1j * phase) - rephased).max() > 1000 * _ROUNDING:
            out.u_phase_matters = True
            return rephased if out.u_phase == "spec" else plain
        if out.controls:
            out.extra_phase += -phase if out.inverse else phase
        return plain

    def _as_rotation(self, angles: tuple[float, ...]) -> list[Step] | None:
        """The power in closed form, which keeps the gate's axis and any angle however small."""
        op, qubits = self.gate.op, tuple(range(self.num_qubits))
        if self.gate is STANDARD_GATES["gphase"]:
            return [global_phase(self.exponent * _principal(angles[0]))]
        if op is None:
            return None
        if op in (Op.P, Op.CP):
            return [Step(op, qubits, (self.exponent * _principal(angles[0]),))]
        if op in ROTATIONS and _principal(angles[0] / 2) != math.pi:
            return [Step(op, qubits, (2 * self.exponent * _principal(angles[0] / 2),))]
        if TARGET_OP.get(op, op) not in _AS_ROTATION:
            return None
        rotation, angle = _AS_ROTATION[TARGET_OP.get(op, op)]
        steps = [*add_controls(Step(rotation, qubits[-1:], (self.exponent * angle,)), qubits[:-1])]
        if rotation != Op.P:
            phase = global_phase(self.exponent * angle / 2)
            steps += add_controls(phase, qubits[:-1]) if len(qubits) > 1 else [phase]
        return steps


def _symbolic_error(name: str) -> InputError:
    return InputError(
        f"a fractional `pow` of {name!r} needs its angles at compile time, but they depend on an `input`. "
        "Scale the angle instead."
    )


def _principal(phase: float) -> float:
    if abs(phase) > math.pi:
        phase = math.atan2(math.sin(phase), math.cos(phase))
    return math.pi if math.pi - abs(phase) < 100 * _ROUNDING else phase


def _matrix_of(gate: Gate, angles: Angles, out: Expansion) -> tuple[Matrix, float]:
    """The matrix, with qubit 0 as the lowest bit, and the phase that the specification's U would add.

    The gate is expanded under a control, which shows its phase.
    """
    from qiskit.circuit.library import get_standard_gate_name_mapping  # Slow to import, and rarely needed.
    from qiskit.quantum_info import Operator

    width = gate.num_qubits
    if width > MAX_MATRIX_QUBITS:
        raise InputError(
            f"a fractional `pow` works on gates of up to {MAX_MATRIX_QUBITS} qubits, and {gate.name!r} has "
            f"{width}. Define the power as a gate of its own."
        )
    scratch = Expansion(out.limits, out.format_version, out.u_phase)
    scratch.controls, scratch.steps = (width,), out.steps
    gate.apply(scratch, angles, tuple(range(width)))
    out.spend(scratch.steps - out.steps + (len(scratch.order) + 4**width + 10) * _STEPS_PER_MATRIX_PRODUCT)
    out.u_phase_matters |= scratch.u_phase_matters
    if scratch.formula_length:
        raise _symbolic_error(gate.name)
    table, standard = scratch.operations_from(0), get_standard_gate_name_mapping()
    product = Operator(np.eye(2 << width))
    for kind, qubits, row_angles in zip(
        table.kind, table.qubits.tolist(), table.angles.tolist(), strict=True
    ):
        if Op(kind).is_gate:
            factor = standard[Op(kind).name.lower()].base_class(*row_angles[: ANGLE_COUNT[kind]])
            product = product.compose(factor.to_matrix(), qubits[: WIDTH[kind]])
    return product.data[1 << width :, 1 << width :], scratch.extra_phase


def _matrix_power(matrix: Matrix, exponent: float) -> Matrix:
    from scipy.linalg import schur

    diagonal, basis = schur(matrix, output="complex")
    phases = np.array([_principal(phase_of(value)) for value in np.diag(diagonal)])
    return basis * np.exp(1j * exponent * phases) @ basis.conj().T


def synthesize(matrix: Matrix) -> list[Step]:
    """Steps with exactly this matrix, as rotations between states that are neighbours in a Gray code."""
    width = len(matrix).bit_length() - 1
    if not width:
        return [global_phase(phase_of(matrix[0, 0]))]
    states = [index ^ index >> 1 for index in range(len(matrix))]
    remaining = matrix.conj().T  # The rotations that turn this into the identity multiply to `matrix`.
    steps: list[Step] = []
    for done, column in enumerate(states[:-2]):
        for upper, lower in reversed(list(pairwise(states[done:]))):
            top, bottom = remaining[upper, column], remaining[lower, column]
            if abs(bottom) > _ROUNDING or (upper == column and abs(top - 1) > _ROUNDING):
                rotation = np.array([[top.conjugate(), bottom.conjugate()], [-bottom, top]])
                rotation /= math.hypot(abs(top), abs(bottom))
                remaining[[upper, lower]] = rotation @ remaining[[upper, lower]]
                steps += _between(upper, lower, rotation, width)
    last = remaining[np.ix_(states[-2:], states[-2:])]
    return steps + _between(states[-2], states[-1], last.conj().T, width)


def _between(first: int, second: int, matrix: Matrix, width: int) -> list[Step]:
    """Apply a 2 x 2 matrix to two basis states that differ in one qubit."""
    target = (first ^ second).bit_length() - 1
    (a, b), (c, d) = matrix if first < second else matrix[::-1, ::-1]
    phase = phase_of(a * d - b * c) / 2
    mean, difference = -(phase_of(a) - phase), phase_of(c) - phase
    angles = (2 * math.atan2(abs(c), abs(a)), mean + difference, mean - difference)
    if width == 1:
        return [Step(Op.U, (0,), angles), global_phase(phase - mean)]
    others = [qubit for qubit in range(width) if qubit != target]
    flips = [Step(Op.X, (qubit,)) for qubit in others if not first >> qubit & 1]
    rotation = Step(Op.CU, (others[0], target), (*angles, phase - mean))
    return [*flips, *add_controls(rotation, tuple(others[1:])), *flips]
