"""Respells runs of one-qubit gates, so that the rotations which a transpiler made up cancel again.

A transpiler that synthesises two-qubit gates anew leaves a rotation before them and its inverse after, and
then hides both in the Euler angles of their neighbours. So each run is multiplied by the earlier rotations
that can reach it, and that lie on its qubit there. If the product takes fewer rotations, the run is
written as those earlier ones undone, and then that product.

A Pauli here is a Python integer of coordinates, and a one-qubit gate is a rotation of the Bloch sphere.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.factors import Factors, find_runs, is_rotation, split_into_factors
from qloom_compiler.planners.pauli.regions import Region, replace_regions
from qloom_compiler.planners.pauli.rotations import find_form
from qloom_model.circuit import NONE, Circuit, Row, operations_from_rows
from qloom_model.gates import MATRIX_TOLERANCE, Op
from qloom_model.rewrites.rewrite import Rewrite, Rule

ROUNDING = 0.3 * MATRIX_TOLERANCE  # An entry this small is 0. The proof must accept a few of them.
REACH_PER_QUBIT = 4  # Earlier rotations that are kept in view: rare gains against time.

Bloch = NDArray[np.float64]  # [3, 3] about the axes X, Y and Z
_AXIS_OF_LETTER = {1: 0, 3: 1, 2: 2}


class _Rotation(NamedTuple):
    pauli: int  # Or, on one qubit, the number of the axis.
    angle: float  # NaN if it is unbound.


def respell_runs(circuit: Circuit, regions: Sequence[Region]) -> tuple[Rewrite, ...]:
    """The rewrite that respells the runs in these regions, or none if no run gains."""
    runs, replacements = [], []
    for region in regions:
        for rows, rotations in _respell(circuit, region):
            runs.append(Region(int(rows[0]), rows, circuit.operations.qubits[rows[0], :1]))
            gates = (Row((Op.RX, Op.RY, Op.RZ)[axis], (0,), (angle,)) for axis, angle in rotations)
            replacements.append((operations_from_rows(gates), ()))
    in_order = np.arange(circuit.operations.size)
    return (replace_regions(Rule.ONE_QUBIT_GATES, circuit, in_order, runs, replacements),) if runs else ()


def _respell(circuit: Circuit, region: Region) -> Iterator[tuple[NDArray[np.int64], list[_Rotation]]]:
    """The circuit's rows of each run that gains, and the rotations that replace them."""
    gates = region.gates(circuit)
    factors, _ = split_into_factors(gates, circuit.formulas)
    run_of_row = find_runs(gates)
    factors = factors._replace(rows=run_of_row[factors.rows])
    is_single = (gates.qubits[:, 1] == NONE) & (gates.formula == NONE)
    counts = np.bincount(factors.rows[is_rotation(factors)], minlength=gates.size) * is_single
    if counts.max(initial=0) < 2:
        return
    factors = Factors._make(column[np.argsort(factors.rows, kind="stable")] for column in factors)
    is_clifford, by_run = ~is_rotation(factors), np.argsort(run_of_row, kind="stable")
    sorted_runs, view = run_of_row[by_run], _View(len(region.qubits))
    for run, own in _pull_back(factors, counts > 0, len(region.qubits)):
        if not counts[run]:
            view.rotations += own
        elif (rotations := view.take_in(*own)) is not None:
            span = np.arange(*np.searchsorted(factors.rows, [run, run + 1]))
            span = span[is_clifford[span]]
            if np.abs(np.sin(2 * factors.angles[span])).sum() > 2 * ROUNDING:
                continue  # These go last, which only exact quarter turns may.
            axes = map(_AXIS_OF_LETTER.__getitem__, factors.letters[span, 0])
            rotations += map(_Rotation, axes, factors.angles[span])
            yield region.rows[by_run[slice(*np.searchsorted(sorted_runs, [run, run + 1]))]], rotations


def _pull_back(
    factors: Factors, is_probed: NDArray[np.bool_], qubits: int
) -> Iterator[tuple[int, list[_Rotation]]]:
    """Each run's rotations as they are at the start. If it is probed, its X and Z come first, with signs."""
    first = np.repeat(np.searchsorted(factors.rows, np.flatnonzero(is_probed)), 2)
    probes = first + np.arange(len(first))
    factors = Factors._make(np.insert(column, first, column[first], axis=0) for column in factors)
    factors.letters[probes[::2], 0], factors.letters[probes[1::2], 0], factors.angles[probes] = 1, 2, 1.0
    angles, marked = np.where(factors.symbols == NONE, factors.angles, math.nan), is_rotation(factors)
    # As unbound rotations they neither merge nor change the frame, and each keeps its number.
    numbered = factors._replace(
        angles=np.where(marked, 1.0, factors.angles), symbols=np.where(marked, np.arange(len(marked)), NONE)
    )
    form = find_form(numbered, [], qubits, merge=False)
    runs, signed = factors.rows[form.symbols].tolist(), (form.angles * angles[form.symbols]).tolist()
    found = zip(runs, form.axes, signed, strict=True)
    for run, group in itertools.groupby(found, lambda entry: entry[0]):
        yield run, [_Rotation(int.from_bytes(axis.tobytes(), "little"), angle) for _, axis, angle in group]


class _View:
    """The latest rotations, in order. A Clifford that turns up among them is moved back past them all."""

    def __init__(self, qubits: int) -> None:
        self.rotations: list[_Rotation] = []
        self._size, self._x_bits = REACH_PER_QUBIT * qubits, 4**qubits // 3

    def take_in(self, x: _Rotation, z: _Rotation, *own: _Rotation) -> list[_Rotation] | None:
        """Add a run's rotations, given its X and Z. Returns what replaces them on the qubit, if anything."""
        del self.rotations[: -self._size]
        axes = [x, _Rotation(x.pauli ^ z.pauli, -x.angle * z.angle * self._twist(x.pauli, z.pauli)), z]
        paulis = [axis.pauli for axis in axes]
        places = self._reaching(paulis)
        joined = [*(self.rotations[place] for place in reversed(places)), *own]
        local = [_Rotation(at := paulis.index(pauli), axes[at].angle * angle) for pauli, angle in joined]
        if len(local) < 2 or (fewer := _decompose(_product(local), len(local) - 1)) is None:
            self.rotations += own
            return None
        for place in places:
            del self.rotations[place]
        quarters, rotations = fewer
        for axis, angle in quarters:
            self._move_back(paulis[axis], axes[axis].angle * angle)
        self.rotations += [_Rotation(paulis[axis], axes[axis].angle * angle) for axis, angle in rotations]
        sums = (sum(angle for _, angle in group) for _, group in itertools.groupby(local, itemgetter(0)))
        if sum(abs(math.sin(2 * angle)) > ROUNDING for angle in sums) <= len(rotations):
            return None  # They merge as they are.
        undone = [_Rotation(axis, -angle) for axis, angle in local[: len(places)][::-1]]
        return undone + quarters + rotations

    def _reaching(self, paulis: list[int]) -> list[int]:
        """The places, last first, of the rotations about these Paulis that commute with all in their way."""
        places, (x, _, z) = [], map(self._swapped, paulis)
        passing = set(paulis)
        for place in reversed(range(len(self.rotations))):
            pauli, angle = self.rotations[place]
            if pauli in passing and not math.isnan(angle):
                places.append(place)
            elif clashes := (pauli & x).bit_count() % 2 + 2 * ((pauli & z).bit_count() % 2):
                passing &= {paulis[(2, 0, 1)[clashes - 1]]}
                if not passing:
                    break
        return places

    def _move_back(self, axis: int, angle: float) -> None:
        """Of a quarter turn, either way."""
        swapped = self._swapped(axis)
        for place, (pauli, own) in enumerate(self.rotations):
            if (pauli & swapped).bit_count() % 2:
                sign = self._twist(axis, pauli) * math.copysign(1, angle)
                self.rotations[place] = _Rotation(pauli ^ axis, sign * own)

    def _twist(self, left: int, right: int) -> int:
        """The product of two anticommuting Paulis is i times this sign times a Pauli."""
        ys = [(pauli & pauli >> 1 & self._x_bits).bit_count() for pauli in (left, right, left ^ right)]
        return 2 - (ys[0] + ys[1] - ys[2] + 2 * (left >> 1 & right & self._x_bits).bit_count()) % 4

    def _swapped(self, pauli: int) -> int:
        return (pauli >> 1) & self._x_bits | (pauli & self._x_bits) << 1


def _about(axis: int, angle: float) -> Bloch:
    matrix, (first, second) = np.eye(3), ((axis + 1) % 3, (axis + 2) % 3)
    matrix[first, first] = matrix[second, second] = math.cos(angle)
    matrix[second, first], matrix[first, second] = math.sin(angle), -math.sin(angle)
    return matrix


def _product(rotations: Sequence[_Rotation]) -> Bloch:
    return reduce(lambda matrix, rotation: _about(*rotation) @ matrix, rotations, np.eye(3))


def _rotations_needed(matrix: Bloch) -> int:
    """Beside a Clifford, which has six zeros. One rotation leaves four of them, and two leave one."""
    zeros = np.count_nonzero(np.abs(matrix) <= ROUNDING)
    return int(zeros < 6) + int(zeros < 4) + int(zeros < 1)


def _decompose(matrix: Bloch, most: int) -> tuple[list[_Rotation], list[_Rotation]] | None:
    """Quarter turns, and then at most so many rotations, with this product. Each in turn makes more zeros."""
    rotations: list[_Rotation] = []
    while needed := _rotations_needed(matrix):
        if len(rotations) + needed > most:
            return None
        choices = (
            _Rotation(axis, math.remainder(math.atan2(column[axis - 1], column[axis - 2]), math.pi / 2))
            for axis in range(3)
            for column in matrix.T.tolist()
        )
        for rotation in choices:
            if (
                abs(rotation.angle) > ROUNDING
                and _rotations_needed(rest := _about(*rotation).T @ matrix) < needed
            ):
                break
        else:
            return None
        rotations, matrix = [rotation, *rotations], rest
    return _cliffords()[_key(matrix)], rotations


def _key(clifford: Bloch) -> bytes:
    return np.rint(clifford).astype(np.int8).tobytes()


@cache
def _cliffords() -> dict[bytes, list[_Rotation]]:
    """The fewest quarter turns for each of the 24."""
    turns = [_Rotation(axis, sign * math.pi / 2) for axis in range(3) for sign in (1, -1)]
    words = (list(word) for length in (3, 2, 1, 0) for word in itertools.product(turns, repeat=length))
    return {_key(_product(word)): word for word in words}
