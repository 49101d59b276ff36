"""Writes Clifford gates in X, Y, Z, H and K, the only one-qubit gates that every simulator of NetQASM runs.

SimulaQron's stabilizer engine refuses any rotation, even by a quarter turn, and none of its engines has S.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, reduce
from math import cos, pi, sin, sqrt

import numpy as np
from numpy.typing import NDArray

from qloom.export.instructions import Instruction
from qloom.export.netqasm.gates import GATES, Gate, cx, cy, cz, rz, u
from qloom_model.gates import phase_of

_ROUNDING = 1e-12  # Below what NetQASM's angles resolve.
_X, _Y, _Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
_NAMED = {"X": _X, "Y": _Y, "Z": _Z, "H": (_X + _Z) / sqrt(2), "K": (_Y + _Z) / sqrt(2)}
_PHASES = {"S": pi / 2, "T": pi / 4}


def portable_program(instructions: Sequence[Instruction]) -> list[list[Gate]]:
    """The gates of each instruction.

    Native gates may make a Clifford gate only together. The first of such a run then stands for them all.
    """
    found = [
        portable_gates(each.name, each.angles, each.qubits) if each.name in GATES else []
        for each in instructions
    ]
    for run in _one_qubit_runs(instructions):
        gates = [gate for place in run for gate in found[place]]
        if not _is_plain(gates) and _is_plain(word := list(_respelled(gates))):
            for place in run:
                found[place] = word if place == run[0] else []
    return found


def _is_plain(gates: Sequence[Gate]) -> bool:
    return all(gate.name in _NAMED for gate in gates)


def _one_qubit_runs(instructions: Sequence[Instruction]) -> list[list[int]]:
    """The places of the gates that follow each other on a qubit, under one condition on the same outcomes."""
    runs: list[list[int]] = []
    open_runs: dict[int, tuple[object, list[int]]] = {}
    written: dict[int, int] = {}
    for place, each in enumerate(instructions):
        if each.bit is not None:
            written[each.bit] = place
        if each.name not in GATES or len(each.qubits) > 1:
            for qubit in each.qubits:
                open_runs.pop(qubit, None)
            continue
        guard = each.condition, [written.get(bit) for clause in each.condition for bit in clause.bits]
        if open_runs.get(each.qubits[0], (None,))[0] != guard:
            runs.append([])
            open_runs[each.qubits[0]] = guard, runs[-1]
        open_runs[each.qubits[0]][1].append(place)
    return runs


@lru_cache(maxsize=4096)
def portable_gates(name: str, angles: tuple[float, ...], qubits: tuple[int, ...]) -> list[Gate]:
    """One of our gates in NetQASM's. If it is a Clifford gate, they hold no rotation."""
    gates = _controlled_pauli(angles, *qubits) if name == "cu" else None
    if gates is None:
        gates = GATES[name](*angles, *qubits)
    runs = (list(run) for _, run in itertools.groupby(gates, lambda gate: gate.qubits))
    return [gate for run in runs for gate in (run if len(run[0].qubits) > 1 else _respelled(run))]


def _controlled_pauli(angles: tuple[float, ...], control: int, target: int) -> list[Gate] | None:
    """A controlled U may be one even if none of its angles is a quarter turn."""
    theta, phi, lam, gamma = angles
    matrix = _product(u(theta, phi, lam, target)) * np.exp(1j * np.array([phi / 2, lam / 2, gamma])).prod()
    for pauli, gate in ((np.eye(2), lambda *_: []), (_X, cx), (_Y, cy), (_Z, cz)):
        if _gaps(pauli[None], matrix)[0] < _ROUNDING:
            return rz(phase_of(np.vdot(pauli, matrix)), control) + gate(control, target)
    return None


def _respelled(run: Sequence[Gate]) -> Iterator[Gate]:
    """Gates on one qubit: all at once if their product is a Clifford gate, and otherwise each that is."""
    words, matrices = _cliffords()
    gaps = _gaps(matrices, _product(run))
    if gaps.min() < _ROUNDING:
        yield from (Gate(name, run[0].qubits) for name in words[gaps.argmin()])
    elif len(run) == 1:
        yield run[0]
    else:
        for gate in run:
            yield from _respelled([gate])


@cache
def _cliffords() -> tuple[list[tuple[str, ...]], NDArray[np.complex128]]:
    """A shortest word for each of the 24, and its matrix."""
    words: list[tuple[str, ...]] = [()]
    matrices = [np.eye(2, dtype=complex)]
    for word, matrix in zip(words, matrices, strict=True):  # Both grow on the way.
        for name, gate in _NAMED.items():
            if _gaps(np.array(matrices), gate @ matrix).min() > _ROUNDING:
                words.append((*word, name))
                matrices.append(gate @ matrix)
    return words, np.array(matrices)


def _gaps(matrices: NDArray, matrix: NDArray) -> NDArray[np.float64]:
    """From each of the first, up to a phase."""
    phases = np.exp(1j * np.angle((matrices.conj() * matrix).sum(axis=(1, 2))))
    return np.asarray(np.abs(matrices * phases[:, None, None] - matrix).max(axis=(1, 2)))


def _product(run: Sequence[Gate]) -> NDArray[np.complex128]:
    return reduce(lambda total, gate: _matrix(gate) @ total, run, np.eye(2, dtype=complex))


def _matrix(gate: Gate) -> NDArray:
    if gate.name in _NAMED:
        return _NAMED[gate.name]
    axis, angle = (_Z, _PHASES[gate.name]) if gate.angle is None else (_NAMED[gate.name[-1]], gate.angle)
    return np.asarray(cos(angle / 2) * np.eye(2) - 1j * sin(angle / 2) * axis)
