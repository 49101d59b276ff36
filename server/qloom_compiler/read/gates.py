"""Gates that a statement can call: the library's, and any gate under `ctrl` or `negctrl`."""

from __future__ import annotations

from collections.abc import Iterable
from math import pi, remainder, tau

from qloom_compiler.read.expansion import Expansion, Size
from qloom_model.errors import InputError
from qloom_model.expressions import Angle, Symbolic
from qloom_model.gates import Op
from qloom_model.lowering.controls import (
    TARGET_OP,
    Qubits,
    Step,
    add_controls,
    global_phase,
    invert,
    least_rows,
)
from qloom_model.lowering.library import LIBRARY, Definition

Angles = tuple[Angle, ...]
_ROUNDING = 1e-12  # Radians.


class Gate:
    op: Op | None = None  # Set where the gate is exactly this one row.
    depth = 0  # Of definitions within definitions.

    def __init__(self, name: str, num_angles: int, num_qubits: int) -> None:
        self.name = name
        self.num_angles = num_angles
        self.num_qubits = num_qubits

    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        """Add the gate to `out`, under the modifiers in force there."""
        raise NotImplementedError

    def least(self, controls: int) -> Size:
        raise NotImplementedError


def add_steps(out: Expansion, steps: Iterable[Step], qubits: Qubits) -> None:
    """Add steps whose qubits are positions in `qubits`, under the modifiers in force."""
    for op, positions, angles in map(invert, reversed(list(steps))) if out.inverse else steps:
        for row in add_controls(Step(op, tuple([qubits[at] for at in positions]), angles), out.controls):
            out.add_gate(*row)


def add_extra_phase(out: Expansion, phase: Angle) -> None:
    """Note that the two conventions for U differ by `phase` under the controls in force, and apply it."""
    if out.controls and (isinstance(phase, Symbolic) or abs(remainder(phase, tau)) > _ROUNDING):
        out.u_phase_matters = True
        if out.u_phase == "spec":
            for row in add_controls(global_phase(phase), out.controls):
                out.add(*row)


class LibraryGate(Gate):
    def __init__(self, name: str, definition: Definition) -> None:
        super().__init__(name, definition.num_angles, definition.num_qubits)
        self.steps = definition.steps
        probe = (0.125, 0.25, 0.375, 0.625)[: self.num_angles]
        self._shape = list(self.steps(*probe))
        op = self._shape[0].op
        # A CU is several rows when its angles are symbolic.
        if (
            self.num_qubits
            and op != Op.CU
            and self._shape == [Step(op, tuple(range(self.num_qubits)), probe)]
        ):
            self.op = op
        self._plain_size = self._size(0)

    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        if self.op and not (out.controls or out.inverse):
            out.add_gate(self.op, qubits, angles)
        else:
            out.once((self, angles, qubits), self._expand, angles, qubits)

    def _expand(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        out.check_room(self.least(len(out.controls)).operations)
        add_steps(out, self.steps(*angles), qubits)

    def least(self, controls: int) -> Size:
        return self._size(controls) if controls else self._plain_size

    def _size(self, controls: int) -> Size:
        return Size(sum(least_rows(step, controls) for step in self._shape), 0)


class OpaqueGate(Gate):
    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        raise InputError(
            f"the gate {self.name!r} is opaque, so its action is unknown. Define it with `gate`."
        )

    def least(self, controls: int) -> Size:
        return Size(1, 0)


class Delay(Gate):
    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        """A schedule has its own timing."""

    def least(self, controls: int) -> Size:
        return Size(0, 0)


class ControlledGate(Gate):
    """`gate`, applied when its first qubits have the values `states`."""

    def __init__(self, gate: Gate, states: tuple[bool, ...]) -> None:
        super().__init__(gate.name, gate.num_angles, gate.num_qubits + len(states))
        self.gate = gate
        self.states = states

    def apply(self, out: Expansion, angles: Angles, qubits: Qubits) -> None:
        outer, controls = out.controls, qubits[: len(self.states)]
        flipped = [qubit for qubit, state in zip(controls, self.states, strict=True) if not state]
        for qubit in flipped:
            out.add(Op.X, (qubit,))
        out.controls, phase, out.extra_phase = outer + controls, out.extra_phase, 0.0
        self.gate.apply(out, angles, qubits[len(controls) :])
        add_extra_phase(out, out.extra_phase)
        out.controls, out.extra_phase = outer, phase
        for qubit in flipped:
            out.add(Op.X, (qubit,))

    def least(self, controls: int) -> Size:
        operations, steps = self.gate.least(controls + len(self.states))
        return Size(operations + 2 * self.states.count(False), steps)


def controlled(states: tuple[bool, ...], gate: Gate) -> Gate:
    if gate.op and all(states):
        for op, target in TARGET_OP.items():
            candidate = STANDARD_GATES[op.name.lower()]
            if target == gate.op and candidate.op and candidate.num_qubits == len(states) + 1:
                return candidate
    return ControlledGate(gate, states)


def _xx_yy_zz(*angles: Angle) -> list[Step]:
    return [Step(op, (0, 1), (angle,)) for op, angle in zip((Op.RXX, Op.RYY, Op.RZZ), angles, strict=True)]


STANDARD_GATES: dict[str, Gate] = {
    name: LibraryGate(name, definition) for name, definition in LIBRARY.items()
}
# What hqslib1.inc, which pytket's exports for Quantinuum include, adds to them.
QUANTINUUM_GATES: dict[str, Gate] = {
    "U1q": STANDARD_GATES["r"],
    "Rz": STANDARD_GATES["rz"],
    "RZZ": STANDARD_GATES["rzz"],
    "Rxxyyzz": LibraryGate("Rxxyyzz", Definition(3, 2, _xx_yy_zz)),
    "ZZ": LibraryGate("ZZ", Definition(0, 2, lambda: [Step(Op.RZZ, (0, 1), (pi / 2,))])),
}
