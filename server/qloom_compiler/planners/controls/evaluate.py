"""Runs gates on unknown input bits, to learn whether all that they do is a phase.

A *term* is an AND of input bits, as a mask, and a *bit* is a set of terms, which stands for their XOR.
Each qubit holds a bit. Gates that take it out of the basis wait in a list until it is needed as a control;
by then their product must be a flip or none, with phases, whichever of their controls hold.
"""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import product

import numpy as np

from qloom_compiler.ir.matrices import control_phase, gate_rotation
from qloom_compiler.planners.controls.angles import CONSTANT, Linear, scale
from qloom_model.gates import Op, phase_of

Bit = frozenset[int]
Matrix = tuple[complex, complex, complex, complex]  # By rows.

TRUE: Bit = frozenset([0])
IDENTITY: Matrix = (1, 0, 0, 1)
# These are well inside what the proof accepts, so that it can follow whatever is found here.
ROUNDING, NEGLIGIBLE = 1e-13, 1e-11
MOST_TESTS = 4  # Distinct controls among the gates that wait on one qubit.
WORK_PER_GATE_AND_QUBIT = 60


def _matrix(kind: int, theta: float = 0.0, phi: float = 0.0, lam: float = 0.0, phase: complex = 1) -> Matrix:
    a, b = gate_rotation(kind, theta, phi, lam)
    return a * phase, -b.conjugate() * phase, b * phase, a.conjugate() * phase


# The gates of which the known constructions are made: those without an angle, and the axes of rotations.
FIXED: dict[int, Matrix] = {op: _matrix(op) for op in (Op.ID, Op.H, Op.SX, Op.T, Op.TDG)}
FIXED |= dict.fromkeys((Op.X, Op.CX, Op.CCX), _matrix(Op.X, phase=1j))
_PAULI: dict[int, Matrix] = {Op.CRX: FIXED[Op.X], Op.RY: _matrix(Op.Y, phase=1j)}
_PAULI |= dict.fromkeys((Op.RZ, Op.CRZ, Op.P, Op.CP), _matrix(Op.Z, phase=1j))


class Lost(Exception):
    """The gates do something that no gate with many controls is made of."""


def multiply(left: Matrix, right: Matrix) -> Matrix:
    (a, b, c, d), (e, f, g, h) = left, right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


def adjoint(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    return a.conjugate(), c.conjugate(), b.conjugate(), d.conjugate()


def _keeps_basis(matrix: Matrix) -> bool:
    return min(abs(matrix[0]), abs(matrix[1])) < NEGLIGIBLE


class Evaluation:
    """The input of `target` is in the basis that the columns of `basis` make. All others are in Z."""

    def __init__(self, target: int, basis: Matrix) -> None:
        self.bases = {target: basis}
        self.bits: dict[int, Bit] = {}
        self.changed: set[int] = set()  # The qubits whose bit is not their input.
        # A qubit's state is its frame, after its waiting gates or its twist, on its bit.
        self.frames: dict[int, Matrix] = dict(self.bases)
        self.waiting: dict[int, list[tuple[Bit, Matrix]]] = {}
        self.twists: dict[int, dict[Bit, float]] = {}  # Angles about X. They commute, so any number may wait.
        self.phases: dict[str, dict[Bit, float | Fraction]] = defaultdict(lambda: defaultdict(int))
        self.work = 0

    def apply(self, op: int, qubits: list[int], angles: list[Linear]) -> None:
        *controls, target = qubits
        for qubit in qubits:
            self.bits.setdefault(qubit, frozenset([1 << qubit]))
        self.work += WORK_PER_GATE_AND_QUBIT * (len(self.bits) + 4)
        test = TRUE
        for control in controls:
            self._collapse(control, IDENTITY)
            test = self._and(test, self.bits[control])
        frame = self.frames.get(target, IDENTITY)
        if op in FIXED:
            self._gate(target, test, FIXED[op])
        elif op == Op.CRX and frame is IDENTITY and target not in self.waiting:
            twist = self.twists.setdefault(target, defaultdict(float))
            twist[test] += _number(angles[0])
        elif op in _PAULI:
            self._turn(target, test, op, angles[0])
            if op in (Op.P, Op.CP):
                self._add_phase(test, scale(angles[0], 0.5))
        elif op in (Op.U, Op.CU):
            numbers = [*map(_number, angles), 0.0]
            phase = control_phase(Op.CU, np.array(numbers))
            self._gate(target, test, _matrix(op, numbers[0], numbers[1], numbers[2], phase))
        else:
            raise Lost
        if op in (Op.H, Op.U) and target in self.waiting:  # Often the end of a Toffoli.
            self._try_to_collapse(target)

    def phase(self) -> dict[int, Linear] | None:
        """The angle of each term, if the gates so far do nothing else."""
        unsettled = {*self.waiting, *self.twists, *self.frames}
        if len(unsettled - self.bases.keys()) > 1 or self.changed - unsettled:
            return None
        if not all(map(self._try_to_collapse, unsettled & self.bits.keys())) or self.changed:
            return None
        angles: dict[int, Linear] = defaultdict(dict)
        for name, weights in self.phases.items():
            terms = self._expand(weights, math.tau if name == CONSTANT else None)
            weights.clear()
            for term, weight in terms.items():
                weights[frozenset([term])] = weight
                if term and (name != CONSTANT or math.fabs(weight) > NEGLIGIBLE):
                    angles[term][name] = weight
        return angles

    def _try_to_collapse(self, qubit: int) -> bool:
        try:
            self._collapse(qubit, self.bases.get(qubit, IDENTITY))
        except Lost:
            return False
        return True

    def _and(self, left: Bit, right: Bit) -> Bit:
        if left is TRUE:
            return right
        self.work -= len(left) * len(right)
        if self.work < 0:
            raise Lost
        terms: set[int] = set()
        for one, other in product(left, right):
            terms ^= {one | other}
        return frozenset(terms)

    def _add_phase(self, test: Bit, angle: Linear) -> None:
        for name, weight in angle.items():
            self.phases[name][test] += weight

    def _flip(self, qubit: int, test: Bit) -> None:
        self.bits[qubit] ^= test
        (self.changed.discard if self.bits[qubit] == {1 << qubit} else self.changed.add)(qubit)

    def _in_frame(self, qubit: int, matrix: Matrix) -> Matrix:
        frame = self.frames.get(qubit)
        return multiply(adjoint(frame), multiply(matrix, frame)) if frame else matrix

    def _turn(self, qubit: int, test: Bit, op: int, angle: Linear) -> None:
        """About the basis, an angle may be unbound, or too small to survive in a matrix."""
        axis = self._in_frame(qubit, _PAULI[op])
        if qubit in self.waiting or qubit in self.twists or abs(axis[1]) > NEGLIGIBLE:
            self._gate(qubit, test, _matrix(op, _number(angle)))
        else:
            sign = round(axis[0].real)
            self._add_phase(test, scale(angle, -sign / 2))
            self._add_phase(self._and(test, self.bits[qubit]), scale(angle, sign))

    def _gate(self, qubit: int, test: Bit, matrix: Matrix) -> None:
        if qubit in self.twists:
            self._untwist(qubit)
        inner = self._in_frame(qubit, matrix)
        if qubit not in self.waiting and _keeps_basis(inner):
            self._absorb(qubit, [(test, inner)])
        elif test is TRUE:
            self.frames[qubit] = multiply(matrix, self.frames.get(qubit, IDENTITY))
        else:
            self.waiting.setdefault(qubit, []).append((test, inner))

    def _absorb(self, qubit: int, cases: list[tuple[Bit, Matrix]]) -> None:
        """Apply matrices that keep the basis, under tests of which no two hold at once."""
        before = self.bits[qubit]
        for test, (a, b, c, d) in cases:
            if abs(b) > abs(a):
                self._flip(qubit, test)
                a, d = c, b
            if abs(phase := phase_of(a)) > ROUNDING:
                self.phases[CONSTANT][test] += phase
            if abs(phase := phase_of(d / a)) > ROUNDING:
                self.phases[CONSTANT][self._and(test, before)] += phase

    def _untwist(self, qubit: int) -> None:
        turns = self._expand(self.twists[qubit], 2 * math.tau)
        matrices = {term: _matrix(Op.RX, float(angle)) for term, angle in turns.items()}
        if not all(map(_keeps_basis, matrices.values())):
            raise Lost
        del self.twists[qubit]
        for term, matrix in matrices.items():
            self._absorb(qubit, [(frozenset([term]), matrix)])

    def _collapse(self, qubit: int, basis: Matrix) -> None:
        if qubit in self.twists:
            self._untwist(qubit)
        frame, gates = self.frames.get(qubit, IDENTITY), self.waiting.get(qubit, [])
        if frame is basis and not gates:
            return
        last, tests = multiply(adjoint(basis), frame), list(dict.fromkeys(test for test, _ in gates))
        if len(tests) > MOST_TESTS:
            raise Lost
        cases: list[tuple[Bit, set[Bit]]] = [(TRUE, set())]
        for test in tests:
            parts = [(case, self._and(case, test), holding) for case, holding in cases]
            cases = [(case ^ both, holding) for case, both, holding in parts if case != both]
            cases += [(both, holding | {test}) for _, both, holding in parts if both]
        totals = []
        for _, holding in cases:
            total = last
            for test, matrix in reversed(gates):
                total = multiply(total, matrix) if test in holding else total
            if not _keeps_basis(total):
                raise Lost
            totals.append(total)
        common = adjoint(totals[0])
        self._absorb(qubit, [(case, multiply(common, m)) for (case, _), m in zip(cases, totals, strict=True)])
        self._absorb(qubit, [(TRUE, totals[0])])
        self.waiting.pop(qubit, None)
        self.frames[qubit] = basis
        if basis is IDENTITY and qubit not in self.bases:
            del self.frames[qubit]

    def _expand(self, weights: dict, period: float | None) -> dict[int, float | Fraction]:
        """A weighted sum of bits as one of terms: an XOR of terms is the sum over their subsets S of
        (-2) ** (|S| - 1) times the AND of S. Whole periods drop out, and with them the large subsets.
        """
        sums: dict[int, float | Fraction] = defaultdict(int)
        pending = [(list(bit), weight) for bit, weight in weights.items()]
        while pending:
            terms, weight = pending.pop()
            while terms and not _vanishes(weight, period):
                term = terms.pop()
                sums[term] += math.remainder(weight, period) if period else weight
                if terms and not _vanishes(2 * weight, period):
                    pending.append((list(self._and(frozenset([term]), frozenset(terms))), -2 * weight))
        kept = {term: weight for term, weight in sums.items() if not _vanishes(weight, period)}
        return {term: math.remainder(weight, period) if period else weight for term, weight in kept.items()}


def _vanishes(weight: float | Fraction, period: float | None) -> bool:
    return abs(math.remainder(weight, period)) < ROUNDING if period else not weight


def _number(angle: Linear) -> float:
    if angle.keys() - {CONSTANT}:
        raise Lost
    return float(angle.get(CONSTANT, 0.0))
