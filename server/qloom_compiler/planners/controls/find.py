"""Finds the runs of rows that are a gate with many controls, whoever wrote them out.

The kinds of its first rows show where one may begin, which costs a circuit without any next to nothing.
That proves nothing: `evaluate` then works out what the rows do, and so where the gate ends.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.controls.angles import CONSTANT, Linear, add, can_spell, parse_angle, scale
from qloom_compiler.planners.controls.evaluate import FIXED, IDENTITY, NEGLIGIBLE, Evaluation, Lost, adjoint
from qloom_compiler.planners.controls.toffolis import as_one_flip
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import ANGLE_COUNT, WIDTH, Op

FEWEST_QUBITS = 4  # A gate on three is one block, which costs no more than this rewrite would.
HUGE = 64  # Controls, from which no search sees the gate's rows: time and memory against a rival plan.
LARGEST_ANGLE = 1e3  # Beyond this, a remainder by a rounded pi is not accurate enough.
FAINT = 1e-9  # Radians. Well above the rotations that `evaluate` cannot tell from none.
ROWS_PER_SQUARED_QUBIT = 64  # No known construction is longer.
# Rows that may be evaluated in vain, and a share of the circuit's more: time against missed gates.
FREE_MISSES, MISSES_PER_ROW = 5000, 0.1


class WideGate(NamedTuple):
    """A phase of `angle` where `target` and all `controls` are 1, and of `control_angle` where those are."""

    start: int
    stop: int
    controls: tuple[int, ...]
    target: int
    basis: Op  # The gate that takes the target into the basis in which this is so: ID, H or SX.
    angle: Linear
    control_angle: Linear

    @property
    def is_huge(self) -> bool:
        return len(self.controls) >= HUGE

    @property
    def is_rotation(self) -> bool:
        """Whether it turns its target about the basis, by -2 * `control_angle`, with no further phase."""
        rest = add(self.angle, scale(self.control_angle, 2))
        return abs(math.remainder(rest.pop(CONSTANT, 0), math.tau)) <= NEGLIGIBLE and not rest


def _pattern(text: str) -> re.Pattern[bytes]:
    coded = re.sub("[A-Z]+", lambda name: f"\\x{Op[name[0]]:02x}", text)
    return re.compile(coded.encode(), re.VERBOSE)


_TOFFOLI = "(?: CCX | H CX TDG CX T CX TDG CX T T H CX T TDG CX )"
_Z, _X, _Y = Op.ID, Op.H, Op.SX
# How the known constructions begin, and the bases in which their targets may only gain a phase.
_OPENINGS = [
    (_pattern(text), bases)
    for text, bases in (
        # Four rotations between ladders of Toffolis. The first ladder is as long as the third.
        ("RZ (?= (?: CCX+ | CX ) RZ (CCX+) RZ (?: CCX+ | CX ) RZ )", [_Z]),
        ("RY (?= (?: CCX+ | CX ) RY (CCX+) RY (?: CCX+ | CX ) RY )", [_Y]),
        ("U (?= (?: CCX | CX ) U (CCX) U (?: CCX | CX ) U )", [_Z, _Y]),
        # The same with Toffolis written out, some of them with relative phases; or one such ladder.
        ("H CX TDG CX T CX TDG CX T T H CX T TDG CX (?= RZ | RY )", [_Z, _Y]),
        (f"{_TOFFOLI} (?= H T CX TDG CX )", [_Z, _Y, _X]),
        ("H P P P P CX P CX CX P CX P CX P CX CX P", [_Z, _Y, _X]),
        ("H CP H (?: H T CX TDG H | U P CX P U ) CX", [_X]),
        ("(?<! CP ) CP CP+ CRX", [_Z]),  # Da Silva and Park's ladder of rotations.
        ("CP CP CRX", [_Z]),
        # A Gray code. It begins with smaller gates, so all of it is matched.
        ("CP (?: CX CP ){6,}", [_Z]),
        ("H CP H (?: CX H CP H ){6,}", [_X]),
        ("CU (?: CX CU ){6,}", [_Y, _X, _Z]),
        ("(?: RZ CX RZ RY CX RY RZ P CX ){6,}", [_Y, _X]),
    )
]
_LADDER, _NEXT_LADDER = _pattern("CCX{16,}"), _pattern("(?<! CCX ) CCX{16}")
_ROWS_AT_ONCE = 256
_INVERSE_KINDS = bytes.maketrans(bytes((Op.T, Op.TDG)), bytes((Op.TDG, Op.T)))


class _Opening(NamedTuple):
    start: int
    stop: int  # A gate that ends before this row may be part of a larger one.
    target: int
    bases: list[Op]


_FOUND: WeakKeyDictionary[Circuit, list[WideGate]] = WeakKeyDictionary()


def find_wide_gates(circuit: Circuit) -> list[WideGate]:
    """In the order of their rows, which do not overlap."""
    if circuit not in _FOUND:
        _FOUND[circuit] = _find(circuit)
    return _FOUND[circuit]


def huge_gates(circuit: Circuit) -> list[WideGate]:
    gates = find_wide_gates(circuit) if circuit.num_qubits > HUGE else []
    return [gate for gate in gates if gate.is_huge]


def _find(circuit: Circuit) -> list[WideGate]:
    table, ahead = circuit.operations, _Finder(circuit)
    kinds, free = table.kind.tobytes(), np.ones(table.size, np.bool_)
    gates = list(ahead.gates(kinds, free.copy()))
    for gate in gates:
        free[gate.start : gate.stop] = False
    # An inverted gate has its opening at the end, so its other end is found by reading backwards.
    back = _Finder(replace(circuit, operations=table.take(slice(None, None, -1))))
    for mirrored in back.gates(kinds[::-1].translate(_INVERSE_KINDS), free[::-1].copy()):
        start, stop = table.size - mirrored.stop, table.size - mirrored.start
        inverted = ahead.gate_at(_Opening(start, stop, mirrored.target, [mirrored.basis]))
        if inverted and inverted.stop <= stop:
            gates.append(inverted)
    return sorted(gates, key=lambda gate: gate.start)


class _Finder:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self._kinds = circuit, circuit.operations.kind.tobytes()
        self.misses_left = FREE_MISSES + MISSES_PER_ROW * circuit.operations.size
        self._seen: dict[bytes, list[tuple[WideGate, int]]] = defaultdict(list)
        self._formulas: dict[int, list[Linear]] = {}
        self._reached = 0  # The row after the last that was evaluated.

    def gates(self, kinds: bytes, free: NDArray[np.bool_]) -> Iterator[WideGate]:
        """Those that open as `kinds` says, within the rows that are `free`. They are free no longer."""
        for opening in sorted(self._openings(kinds)):
            if free[opening.start] and (gate := self.gate_at(opening)) and free[gate.start : gate.stop].all():
                free[gate.start : gate.stop] = False
                yield gate

    def gate_at(self, opening: _Opening) -> WideGate | None:
        """Rows that were evaluated before, as in a loop, are only compared."""
        table, start = self.circuit.operations, opening.start
        seen = self._seen[table.qubits[start : max(opening.stop, start + 8)].tobytes()]
        for gate, length in seen[-8:]:
            if all(np.array_equal(c[gate.start :][:length], c[start:][:length]) for c in table):
                return gate._replace(start=start, stop=start + gate.stop - gate.start)
        for basis in opening.bases:
            if self.misses_left < 0:
                break
            if found := self._longest(opening, basis):
                seen.append((found, self._reached - start))
                return found
            self.misses_left -= self._reached - start
        return None

    def _openings(self, kinds: bytes) -> Iterator[_Opening]:
        for pattern, bases in _OPENINGS:
            for found in pattern.finditer(kinds):
                row = found.start()
                target = int(self.circuit.operations.qubits[row, WIDTH[kinds[row]] - 1])
                yield _Opening(row - (len(found[1]) if pattern.groups else 0), found.end(), target, bases)

    def _longest(self, opening: _Opening, basis: Op) -> WideGate | None:
        """A rotation may go on into a phase on its controls, which makes it another gate."""
        start, target = opening.start, opening.target
        evaluation = Evaluation(target, IDENTITY if basis == _Z else adjoint(FIXED[basis]))
        early = first = whole = None
        limit, is_fading = 0, False
        with suppress(Lost):
            for row, op, qubits, angles in self._rows(start):
                self._reached = row + 1
                if first and (row > limit or not set(first.controls).issuperset(qubits)):
                    break
                if whole and not _is_faint(op, angles):
                    break
                if row >= opening.stop and row - start > ROWS_PER_SQUARED_QUBIT * len(evaluation.bits) ** 2:
                    break
                evaluation.apply(op, qubits, angles)
                is_fading = _is_faint(op, angles) if angles else is_fading
                if len(evaluation.bits) < FEWEST_QUBITS or (terms := evaluation.phase()) is None:
                    continue
                gate = _as_gate(terms, start, row + 1, target, basis)
                if row + 1 < opening.stop:
                    early = gate or early
                    continue
                if gate and (first or not gate.control_angle):
                    if not is_fading:
                        return gate
                    whole = gate
                first = first or gate
                if first and len(terms) <= 3:  # No more than one rotation should pass without this.
                    limit = row + first.stop - start
        return whole or first or early

    def _rows(self, start: int) -> Iterator[tuple[int, int, list[int], list[Linear]]]:
        """The gates from `start` on that have its condition. A long ladder is one gate, at its last row."""
        table = self.circuit.operations
        condition = table.condition[start]
        begin = start
        while begin < table.size:
            if flip := self._ladder_at(begin, condition):
                begin, controls_and_target = flip
                yield begin - 1, Op.CCX, controls_and_target, []
                continue
            ladder = _NEXT_LADDER.search(self._kinds, begin + 1, begin + _ROWS_AT_ONCE)
            part = table.take(slice(begin, ladder.start() if ladder else begin + _ROWS_AT_ONCE))
            columns = part.kind, part.qubits, part.angles, part.condition, part.formula
            for row, (op, qubits, numbers, own, formula) in enumerate(
                zip(*(column.tolist() for column in columns), strict=True), begin
            ):
                angles: list[Linear] = [{CONSTANT: number} for number in numbers[: ANGLE_COUNT[op]]]
                if formula != NONE:
                    if formula not in self._formulas:
                        self._formulas[formula] = list(map(parse_angle, self.circuit.formulas[formula]))
                    angles = self._formulas[formula]
                is_huge = any(math.fabs(angle.get(CONSTANT, 0)) > LARGEST_ANGLE for angle in angles)
                if own != condition or op >= Op.MEASURE or is_huge:
                    return
                yield row, op, qubits[: WIDTH[op]], angles
            begin += part.size

    def _ladder_at(self, start: int, condition: int) -> tuple[int, list[int]] | None:
        """Where a long ladder of Toffolis that begins there ends, and its controls and its target."""
        if not (run := _LADDER.match(self._kinds, start)):
            return None
        part = self.circuit.operations.take(slice(*run.span()))
        qubits = as_one_flip(part.qubits) if (part.condition == condition).all() else None
        return (run.end(), qubits) if qubits else None


def _is_faint(op: int, angles: list[Linear]) -> bool:
    """Whether a row may belong to the end of a phase on very many controls, which is lost in rounding."""
    if op in (Op.RZ, Op.CP):
        return angles[0].keys() == {CONSTANT} and math.fabs(angles[0][CONSTANT]) < FAINT
    return op in (Op.CX, Op.CCX)


def _as_gate(terms: dict[int, Linear], start: int, stop: int, target: int, basis: Op) -> WideGate | None:
    whole = max(terms, default=0)
    controls = whole & ~(1 << target)
    if whole == controls or whole.bit_count() < FEWEST_QUBITS or terms.keys() - {whole, controls}:
        return None
    angle, control_angle = terms[whole], terms.get(controls, {})
    if not all(map(can_spell, (angle, control_angle, add(angle, scale(control_angle, 2))))):
        return None
    listed = tuple(qubit for qubit in range(controls.bit_length()) if controls >> qubit & 1)
    return WideGate(start, stop, listed, target, basis, angle, control_angle)
