"""Turns observables into runs: which of their terms share one, and in which basis it measures.

For shots, each qubit gets one more gate, U(theta, 0, lambda) with both angles unbound, and a measurement. So
one compilation serves every basis, and the schedule itself measures each qubit wherever it ends.

A term is a label with one letter for each qubit, the last qubit first: see `qloom_model.observables`.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from scipy.sparse import csr_array

from qloom_model.observables import EIGENSTATES, LETTERS, PAULIS, basis_of

_PREFIX = "__qloom_"
# The theta and lambda that turn each Pauli's eigenstates into Z's.
_ANGLES = {"X": (-math.pi / 2, 0.0), "Y": (-math.pi / 2, -math.pi / 2), "Z": (0.0, 0.0), "I": (0.0, 0.0)}
_BASES = str.maketrans({letter: basis_of(letter) for letter in LETTERS})
_IDENTITY = ord("I")


class Observables(NamedTuple):
    """Each is its constant, plus the terms times its row of weights."""

    terms: tuple[str, ...]
    weights: csr_array  # [observables, terms]
    constants: NDArray[np.float64]

    def take(self, rows: NDArray[np.int64]) -> "Observables":
        """Some of them, with only the terms that they have."""
        weights = self.weights[rows]
        used = np.unique(weights.indices)
        return Observables(tuple(self.terms[term] for term in used), weights[:, used], self.constants[rows])


class Group(NamedTuple):
    """Terms that one run can measure."""

    basis: str  # The Pauli in which it measures each qubit, or I for any.
    terms: list[int]


def gather_terms(observables: Sequence[Mapping[str, float]]) -> Observables:
    numbers: dict[str, int] = {}
    constants, columns, weights, ends = np.zeros(len(observables)), [], [], [0]
    for row, observable in enumerate(observables):
        for label, weight in observable.items():
            if not label.strip("I"):
                constants[row] += weight
            elif weight:
                columns.append(numbers.setdefault(label, len(numbers)))
                weights.append(float(weight))
        ends.append(len(columns))
    parts = np.array(weights), np.array(columns, np.int64), np.array(ends)
    return Observables(tuple(numbers), csr_array(parts, (len(observables), len(numbers))), constants)


def with_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Its last bits are the qubits' outcomes, in order."""
    measured = circuit.copy()
    outcomes = ClassicalRegister(circuit.num_qubits, f"{_PREFIX}outcomes")
    measured.add_register(outcomes)
    for qubit, bit in enumerate(outcomes):
        theta, lam = map(Parameter, _angle_names(qubit))
        measured.u(theta, 0, lam, qubit)
        measured.measure(qubit, bit)
    return measured


def basis_values(basis: str) -> dict[str, float]:
    """The values that make `with_measurements` measure in a group's basis."""
    values: dict[str, float] = {}
    for qubit, letter in enumerate(reversed(basis)):
        values.update(zip(_angle_names(qubit), _ANGLES[letter], strict=True))
    return values


def _angle_names(qubit: int) -> tuple[str, str]:
    return f"{_PREFIX}theta{qubit}", f"{_PREFIX}lambda{qubit}"


def term_values(term: str, outcomes: NDArray[np.uint8]) -> NDArray[np.float64]:
    """The term's eigenvalue in each of the outcomes [outcomes, qubits] of a run in its basis."""
    letters = term[::-1]
    signed = [qubit for qubit, letter in enumerate(letters) if letter in PAULIS]
    projected = [qubit for qubit, letter in enumerate(letters) if letter in EIGENSTATES]
    passes = (outcomes[:, projected] == [EIGENSTATES[letters[qubit]][1] for qubit in projected]).all(axis=1)
    return np.asarray(passes * (1.0 - 2 * np.bitwise_xor.reduce(outcomes[:, signed], axis=1)))


def largest_spread(term: str) -> float:
    """A bound on the standard deviation of its value in one shot."""
    return 1.0 if any(letter in term for letter in PAULIS) else 0.5


def single_groups(terms: tuple[str, ...]) -> list[Group]:
    return [Group(term.translate(_BASES), [number]) for number, term in enumerate(terms)]


@lru_cache(maxsize=64)
def commuting_groups(terms: tuple[str, ...]) -> list[Group]:
    """Each term, the widest first, joins the first group with which it commutes qubit by qubit."""
    if not terms:
        return []
    wanted = np.frombuffer("".join(terms).translate(_BASES).encode(), np.uint8).reshape(len(terms), -1)
    bases, members = np.full(wanted.T.shape, _IDENTITY, np.uint8), list[list[int]]()
    for term in np.argsort((wanted == _IDENTITY).sum(axis=1), kind="stable").tolist():
        support = np.flatnonzero(wanted[term] != _IDENTITY)
        held = bases[support, : len(members) + 1]  # The last is a new group, which takes any term.
        group = int(((held == _IDENTITY) | (held == wanted[term, support, None])).all(axis=0).argmax())
        if group == len(members):
            members.append([])
        bases[support, group] = wanted[term, support]
        members[group].append(term)
    return [Group(bases[:, group].tobytes().decode(), own) for group, own in enumerate(members)]
