"""What gates do to qubits whose state is known. Circuits repeat themselves, so each answer is kept."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qloom_compiler.ir.matrices import Matrix
from qloom_compiler.rewrite.measured.unitaries import apply_matrix, spell, spell_one
from qloom_model.circuit import Row
from qloom_model.gates import MATRIX_TOLERANCE

_DIGITS = 13  # Arrays that agree to so many are one, which lets answers be found again.


class Value:
    """A qubit's state or a gate's matrix, up to a phase. `Values` makes one object of each."""

    def __init__(self, array: Matrix) -> None:
        self.array = array
        self.peeled: dict[tuple[int, Value], Peeled | None] = {}

    @cached_property
    def spelling(self) -> tuple[list[Row], float]:
        return spell(self.array)

    @cached_property
    def is_identity(self) -> bool:
        return len(self.array) < 8 and self.spelling[1] < 10**-_DIGITS and not self.spelling[0]

    def preparation(self, start: int, qubit: int) -> list[Row]:
        """Gates that make this state from the basis state `start`."""
        zero, one = self.array.tolist()
        columns = np.array([[zero, one.conjugate()], [one, -zero.conjugate()]])
        return spell_one(columns[:, ::-1] if start else columns, qubit) if self.off_basis(start) else []

    def off_basis(self, bit: int) -> float:
        return float(abs(self.array[1 - bit])) if abs(self.array[1 - bit]) > 10**-_DIGITS else 0.0


class Peeled(NamedTuple):
    """Some known qubits came out known, and not entangled with the others."""

    states: tuple[Value, ...]
    rest: Value  # The gate that is left on the others.
    error: float


class Values:
    def __init__(self) -> None:
        self._values: dict[tuple[int, bytes], Value] = {}
        self.basis = self.of(np.array([1, 0], complex)), self.of(np.array([0, 1], complex))

    def of(self, array: Matrix) -> Value:
        lead = next(entry for entry in array.ravel().tolist() if abs(entry) > 0.3)
        array = array * (abs(lead) / lead)
        key = array.ndim, (array.round(_DIGITS) + 0).tobytes()
        if key not in self._values:
            self._values[key] = Value(array)
        return self._values[key]

    def peel(self, gate: Value, pin: int, state: Value) -> Peeled | None:
        """What one known qubit makes of a gate, whatever its other qubits hold. None if it entangles."""
        if (pin, state) not in gate.peeled:
            width = len(gate.array).bit_length() - 1
            tensor = gate.array.reshape(1 << width + pin, 2, -1).swapaxes(1, 2) @ state.array
            gate.peeled[pin, state] = self.split(tensor.reshape((2,) * (2 * width - 1)), [pin])
        return gate.peeled[pin, state]

    def split(self, tensor: Matrix, axes: Sequence[int]) -> Peeled | None:
        """Take these rising axes out of a map whose other outputs come before their inputs."""
        states, error = [], 0.0
        for axis in reversed(axes):
            halves = tensor.reshape(1 << axis, 2, -1).swapaxes(0, 1).reshape(2, -1)
            state = halves[:, np.abs(halves).sum(axis=0).argmax()]
            state = state / math.sqrt(np.vdot(state, state).real)
            tensor = state.conj() @ halves
            left_over = halves - state[:, None] * tensor
            error += math.sqrt(np.vdot(left_over, left_over).real)
            if error > MATRIX_TOLERANCE:
                return None
            states.append(self.of(state))
        return Peeled(tuple(states[::-1]), self.of(tensor.reshape(math.isqrt(tensor.size), -1)), error)


class Product:
    """Some gates on a few qubits: a tensor with an output for each, then an input for each unknown one."""

    def __init__(self, values: Values, tensor: Matrix, is_known: tuple[bool, ...] = ()) -> None:
        self._values, self._tensor, self.is_known = values, tensor, is_known
        self._next: dict[object, Product] = {}

    def with_qubit(self, state: Value | None) -> Product:
        if state not in self._next:
            wider = np.multiply.outer(self._tensor, np.eye(2) if state is None else state.array)
            tensor = np.moveaxis(wider, self._tensor.ndim, len(self.is_known))
            self._next[state] = Product(self._values, tensor, (*self.is_known, state is not None))
        return self._next[state]

    def then(self, gate: Value, pins: tuple[int, ...]) -> Product:
        if (gate, pins) not in self._next:
            tensor = apply_matrix(gate.array, self._tensor, pins)
            self._next[gate, pins] = Product(self._values, tensor, self.is_known)
        return self._next[gate, pins]

    @cached_property
    def peeled(self) -> Peeled | None:
        """None unless every qubit that was known is so again, and the rest can be written as gates."""
        found = self._values.split(self._tensor, [pin for pin, known in enumerate(self.is_known) if known])
        return found and found._replace(error=found.error + found.rest.spelling[1])
