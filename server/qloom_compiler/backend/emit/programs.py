"""Deals the tape of instructions out to the QPUs, numbers the steps and names the one-qubit gates."""

import math

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.emit.emitter import UNNAMED
from qloom_compiler.ir.matrices import gate_rotation
from qloom_compiler.ir.records import Records
from qloom_model.circuit import NONE, Operations, blank_operations
from qloom_model.gates import MAX_ANGLES, Op
from qloom_model.jit.kernels import kernel, lean_helper
from qloom_model.schedule import Program

# What rounding leaves of a zero after a few products of unitaries. It is no tolerance on angles.
ROUNDING = 2e-15

# The gates that a one-qubit unitary is written as, if it is one of them.
_NAMED = np.array([Op.H, Op.X, Op.Y, Op.Z, Op.S, Op.SDG, Op.T, Op.TDG, Op.SX, Op.SXDG])


def split_tape(tape: Records, source: Operations, num_qpus: int) -> tuple[Program, ...]:
    size = len(tape)
    whole = Program(
        blank_operations(size),
        peer=np.empty(size, np.int32),
        step=np.empty(size, np.int32),
        role=np.empty(size, np.uint8),
        subject=np.empty(size, np.int32),
    )
    bounds = np.append(0, np.cumsum(np.bincount(tape["qpu"], minlength=num_qpus)))
    _deal(tape, source, bounds.copy(), whole)
    return tuple(whole.take(slice(bounds[qpu], bounds[qpu + 1])) for qpu in range(num_qpus))


@lean_helper
def _name(a: complex, b: complex) -> tuple[int, float, float, float]:
    """The plainest gate, with its angles, that equals (a, b) up to a global phase."""
    for index in range(len(_NAMED)):
        named = gate_rotation(_NAMED[index], 0.0, 0.0, 0.0)
        for sign in (1.0, -1.0):
            off_a, off_b = sign * a - named[0], sign * b - named[1]
            if max(abs(off_a.real), abs(off_a.imag), abs(off_b.real), abs(off_b.imag)) <= ROUNDING:
                return int(_NAMED[index]), 0.0, 0.0, 0.0
    if a.real < 0:
        a, b = -a, -b
    phase_a, phase_b = math.atan2(a.imag, a.real), math.atan2(b.imag, b.real)
    if max(abs(b.real), abs(b.imag)) <= ROUNDING:
        return Op.RZ.value, -2 * phase_a, 0.0, 0.0
    if max(abs(a.imag), abs(b.real)) <= ROUNDING:
        return Op.RX.value, 2 * math.atan2(-b.imag, a.real), 0.0, 0.0
    if max(abs(a.imag), abs(b.imag)) <= ROUNDING:
        return Op.RY.value, 2 * math.atan2(b.real, a.real), 0.0, 0.0
    return Op.U.value, 2 * math.atan2(abs(b), abs(a)), phase_b - phase_a, -phase_a - phase_b


@kernel
def _deal(tape: Records, source: Operations, cursors: NDArray[np.int64], whole: Program) -> None:
    table = whole.operations
    step, open_pair = NONE, NONE
    for position in range(len(tape)):
        item = tape[position]
        out = cursors[item.qpu]
        cursors[item.qpu] += 1
        if not (item.kind == Op.RECEIVE or (item.kind == Op.EPR and item.operand == open_pair)):
            step += 1
        whole.step[out], whole.peer[out] = step, item.peer
        whole.role[out], whole.subject[out] = item.role, item.subject
        table.qubits[out, 0], table.qubits[out, 1] = item.qubit0, item.qubit1
        table.qubits[out, 2], table.kind[out], table.operand[out] = item.qubit2, item.kind, item.operand
        if item.row != NONE:
            table.kind[out], table.operand[out] = source.kind[item.row], source.operand[item.row]
            table.condition[out], table.formula[out] = source.condition[item.row], source.formula[item.row]
            for angle in range(MAX_ANGLES):
                table.angles[out, angle] = source.angles[item.row, angle]
        elif item.kind == UNNAMED:
            kind, theta, phi, lam = _name(item.a, item.b)
            table.kind[out] = kind
            table.angles[out, 0], table.angles[out, 1], table.angles[out, 2] = theta, phi, lam
        elif item.kind == Op.EPR:
            open_pair = item.operand
        elif item.kind == Op.CP:
            if abs(abs(item.a.real) - math.pi) <= ROUNDING:
                table.kind[out] = Op.CZ.value
            else:
                table.angles[out, 0] = item.a.real
