"""Follows every state of a product basis through some gates at once, as long as each stays a product.

For the input bits x, qubit q is in the state `frame * word(x) |value(x)>`, and the whole has a phase.
The word lists the conditional rotations that neither flipped the value nor only added a phase. Before
a qubit controls anything it is *settled*: case by case, frame and word must come to a flip or none,
with phases, and these go into the value and the phase. That covers ladders of Toffolis, with or
without relative phases, and ladders of controlled rotations.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from qloom_model.gates import phase_of
from qloom_sim.formulas import Product, Sum
from qloom_sim.rewrites.many_controls.polynomials import NOISE, ONE, ZERO, Algebra, Function, Untracked

Turn = tuple[complex, complex]  # (a, b) is [[a, -conj(b)], [b, conj(a)]].
NO_TURN: Turn = (1, 0)
# An axis is the half turn about it.
X_AXIS: Turn = (0, -1j)
Y_AXIS: Turn = (0, 1)
Z_AXIS: Turn = (-1j, 0)

_SLACK = 1e-9  # An entry or an angle this small is taken for 0, and counted as rounding.
_FEW_TESTS = 3  # A layer with more is multiplied out before it is split into cases.
_MOST_CASES = 256


def times(left: Turn, right: Turn) -> Turn:
    return (
        left[0] * right[0] - left[1].conjugate() * right[1],
        left[1] * right[0] + left[0].conjugate() * right[1],
    )


def inverse(turn: Turn) -> Turn:
    return turn[0].conjugate(), -turn[1]


def about(axis: Turn, angle: float) -> Turn:
    sine = math.sin(angle / 2)
    return math.cos(angle / 2) + sine * axis[0], sine * axis[1]


@dataclass(slots=True)
class _Qubit:
    value: Function
    basis: Turn
    frame: Turn
    # Each layer has an axis, and an angle for each function: it turns by the sum of those that hold.
    word: list[tuple[Turn, dict[Function, float]]] = field(default_factory=list)


class Tracker:
    """Raises Untracked where it cannot follow."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.qubits: dict[int, _Qubit] = {}
        self.phase: dict[Function, float] = defaultdict(float)
        # For each product of unbound factors, what it is multiplied by in the phase.
        self.unbound: dict[Product, dict[Function, Fraction]] = defaultdict(lambda: defaultdict(Fraction))

    def start(self, qubit: int, value: Function, basis: Turn = NO_TURN) -> None:
        self.qubits[qubit] = _Qubit(value, basis, basis)

    def value(self, qubit: int) -> Function:
        """Which state of its basis the qubit is in."""
        if not self._settle(self.qubits[qubit], self.qubits[qubit].basis):
            raise Untracked
        return self.qubits[qubit].value

    def control(self, qubit: int) -> Function:
        """Whether the qubit is in |1>."""
        if not self._settle(self.qubits[qubit], NO_TURN):
            raise Untracked
        return self.qubits[qubit].value

    def shift(self, where: Function, angle: float | Sum) -> None:
        """Add a phase where a function holds."""
        if isinstance(angle, Sum):
            for product, weight in angle.symbolic.terms:
                self.unbound[product][where] += weight
            angle = angle.constant
        self.phase[where] += _wrapped(angle)

    def rotate(self, number: int, where: Function, axis: Turn, angle: float | Sum) -> None:
        qubit, algebra = self.qubits[number], self.algebra
        if isinstance(angle, Sum):
            self._try_to_settle(qubit)
        inner = axis if qubit.frame is NO_TURN else times(inverse(qubit.frame), times(axis, qubit.frame))
        if not qubit.word and abs(inner[1]) < _SLACK:
            algebra.rounded += 2 * abs(inner[1])
            sign = -1 if inner[0].imag > 0 else 1
            self.shift(where, scaled(angle, -sign / 2))
            self.shift(algebra.both(where, qubit.value), scaled(angle, sign))
        elif isinstance(angle, Sum):
            raise Untracked
        elif not qubit.word and abs((turn := about(inner, angle))[0]) < _SLACK:
            qubit.value ^= self._take_phases(qubit.value, where, turn)
        elif where == ONE:
            qubit.frame = times(about(axis, angle), qubit.frame)
            if axis != Z_AXIS:  # Often the end of a Toffoli, so a chance to keep words short.
                self._try_to_settle(qubit)
        else:
            self._extend(qubit, where, inner, 2 * _wrapped(angle / 2))

    def measure(self, number: int, outcome: Function) -> None:
        """The qubit must be in |+> or |->, so that both outcomes are equally likely on every input."""
        qubit = self.qubits[number]
        if not self._settle(qubit, about(Y_AXIS, math.pi / 2)):  # It takes |1> to -|->.
            raise Untracked
        self.shift(self.algebra.both(qubit.value, outcome ^ ONE), math.pi)
        self.start(number, outcome)

    def _extend(self, qubit: _Qubit, where: Function, axis: Turn, angle: float) -> None:
        for sign in (1, -1) if qubit.word else ():
            last, angles = qubit.word[-1]
            if (gap := abs(last[0] - sign * axis[0]) + abs(last[1] - sign * axis[1])) < _SLACK:
                self.algebra.rounded += 2 * gap
                angles[where] = angles.get(where, 0.0) + sign * angle
                return
        qubit.word.append((axis, {where: angle}))

    def _take_phases(self, value: Function, where: Function, turn: Turn) -> Function:
        """Add the phases of a turn that is diagonal or a flip. Returns where it flips."""
        a, b = turn
        flips = abs(b) > abs(a)
        self.algebra.rounded += 2 * min(abs(a), abs(b))
        on_zero, on_one = (b, -b.conjugate()) if flips else (a, a.conjugate())
        self.shift(where, phase_of(on_zero))
        if abs(difference := phase_of(on_one / on_zero)) < NOISE:
            self.algebra.rounded += abs(difference)
        else:
            self.shift(self.algebra.both(where, value), difference)
        return where if flips else ZERO

    def _try_to_settle(self, qubit: _Qubit) -> None:
        if qubit.word and not self._settle(qubit, qubit.basis) and qubit.basis is not NO_TURN:
            self._settle(qubit, NO_TURN)

    def _settle(self, qubit: _Qubit, basis: Turn) -> bool:
        if not qubit.word and qubit.frame is basis:
            return True
        self._shorten(qubit)
        rest, cases = times(inverse(basis), qubit.frame), list[tuple[Function, Turn]]()
        for where, turn in self._cases(qubit):
            turn = times(rest, turn)
            if not min(abs(turn[0]), abs(turn[1])) < _SLACK or len(cases) == _MOST_CASES:
                return False
            cases.append((where, turn))
        # The first case is taken for the rule, so that only the exceptions to it add terms.
        rule = cases[0][1]
        flipped = ZERO
        for where, turn in cases[1:]:
            exception = times(inverse(rule), turn)
            if (gap := abs(exception[0] - 1) + abs(exception[1])) < NOISE:
                self.algebra.rounded += gap
            else:
                flipped ^= self._take_phases(qubit.value, where, exception)
        qubit.value ^= flipped
        qubit.value ^= self._take_phases(qubit.value, ONE, rule)
        qubit.frame, qubit.word = basis, []
        return True

    def _shorten(self, qubit: _Qubit) -> None:
        for _, angles in qubit.word:
            if len(angles) > _FEW_TESTS:
                total = self.algebra.multiply_out(angles, 2 * math.tau)
                angles.clear()
                for product, angle in total.items():
                    rest = math.remainder(angle, math.tau)
                    self.shift(frozenset((product,)), (angle - rest) / 2)  # A whole turn is -1.
                    if abs(rest) < _SLACK:
                        self.algebra.rounded += abs(rest)
                    else:
                        angles[frozenset((product,))] = rest

    def _cases(self, qubit: _Qubit) -> Iterator[tuple[Function, Turn]]:
        """Functions of which exactly one holds, each with what the word does there."""
        tests = list(dict.fromkeys(test for _, angles in qubit.word for test in angles))
        waiting: list[tuple[Function, tuple[bool, ...]]] = [(ONE, ())]
        while waiting:
            where, answers = waiting.pop()
            if len(answers) < len(tests):
                yes = self.algebra.both(where, tests[len(answers)])
                parts = (yes, True), (where ^ yes, False)
                waiting += [(part, (*answers, answer)) for part, answer in parts if part]
                continue
            self.algebra.spend(len(tests) + len(qubit.word))
            holds, turn = dict(zip(tests, answers, strict=True)), NO_TURN
            for axis, angles in qubit.word:
                turn = times(about(axis, sum(angle for test, angle in angles.items() if holds[test])), turn)
            yield where, turn


def scaled(angle: float | Sum, factor: float) -> float | Sum:
    return angle.scaled(factor) if isinstance(angle, Sum) else angle * factor


def _wrapped(angle: float) -> float:
    """Sine and cosine reduce a huge angle exactly, which a remainder by a rounded pi does not."""
    return angle if abs(angle) <= math.pi else math.atan2(math.sin(angle), math.cos(angle))
