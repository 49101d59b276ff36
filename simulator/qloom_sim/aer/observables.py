"""Exact means of observables in the state that a proved schedule leaves, all from one run of its protocol.

An observable is a product with one letter for each source qubit, the last qubit first: a Pauli, or a
projector on one of a Pauli's eigenstates.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, StabilizerState, Statevector

from qloom_model.observables import EIGENSTATES, PAULIS, basis_of
from qloom_sim.aer import limits
from qloom_sim.aer.backend import MPS, is_clifford
from qloom_sim.aer.branches import purified_state
from qloom_sim.aer.experiment import Experiment
from qloom_sim.aer.one_shot import NARROW, pilot_shot
from qloom_sim.aer.proved import only_protocol_collapses

_ROOT = math.sqrt(0.5)
_STATES = {"0": (1, 0), "1": (0, 1), "+": (_ROOT, _ROOT), "-": (_ROOT, -_ROOT)}
_STATES |= {"r": (_ROOT, 1j * _ROOT), "l": (_ROOT, -1j * _ROOT)}  # type: ignore[dict-item]
_MATRICES = {letter: Pauli(letter).to_matrix() for letter in "I" + PAULIS}
_MATRICES |= {letter: np.outer(state, np.conj(state)) for letter, state in _STATES.items()}


def exact_means(
    experiment: Experiment, observables: Sequence[str], generator: np.random.Generator
) -> list[float] | None:
    """Each observable's expectation value in the final state. None where only shots can tell."""
    if experiment.width > NARROW and only_protocol_collapses(experiment):
        method = "stabilizer" if is_clifford(experiment) else MPS
        if shot := pilot_shot(experiment, method, generator):
            mean = _on_chain if method == MPS else _on_tableau
            return [
                mean(shot.state, letters) if letters and shot.state is not None else _on_zeros(letters)
                for letters in (_by_slot(experiment, label) for label in observables)
            ]
    if experiment.width > limits.MAX_WIDTH_FOR_SHOTS:
        return None
    state = purified_state(experiment, generator)
    return None if state is None else [_on_vector(state, label) for label in observables]


def _by_slot(experiment: Experiment, label: str) -> dict[int, str]:
    letters = zip(experiment.outputs, reversed(label), strict=False)
    return {slot: letter for slot, letter in letters if letter != "I"}


def _on_vector(state: NDArray[np.complex128], label: str) -> float:
    """The label's qubits are the state's lowest."""
    for place, letter in enumerate(label):
        if letter in EIGENSTATES:
            halves = state.reshape(-1, 2, 1 << len(label) - 1 - place)
            zero, one = np.conj(_STATES[letter])
            state = zero * halves[:, 0] + one * halves[:, 1]
    paulis = "".join(letter for letter in label if letter not in EIGENSTATES)
    if not paulis.strip("I"):
        return float(np.vdot(state, state).real)
    return float(Statevector(state.ravel()).expectation_value(Pauli(paulis)).real)


def _on_zeros(letters: dict[int, str]) -> float:
    return math.prod(_MATRICES[letter][0, 0].real for letter in letters.values())


def _on_chain(state: tuple[list, list], letters: dict[int, str]) -> float:
    """A matrix product state as Aer saves it: two matrices for each slot, and the weights between slots."""
    sites, weights = state[0], [np.ones(1), *map(np.asarray, state[1]), np.ones(1)]
    # In Aer's canonical form, all that lies outside the letters comes down to the weights at their ends.
    left = np.diag(weights[min(letters)] ** 2)
    for slot in range(min(letters), max(letters) + 1):
        site = np.array(sites[slot]) * weights[slot + 1]
        acted = np.tensordot(_MATRICES[letters.get(slot, "I")], left @ site, 1)
        left = (site.conj().transpose(0, 2, 1) @ acted).sum(axis=0)
    return float(np.trace(left).real)


def _on_tableau(state: StabilizerState, letters: dict[int, str]) -> float:
    """Each projector is a measurement that must have its outcome, and the Paulis' product is one more."""
    signed = [slot for slot, letter in letters.items() if letter in PAULIS]
    if len(signed) == len(letters):
        return float(state.expectation_value(Pauli("".join(letters.values())[::-1]), signed).real)
    turn = QuantumCircuit(state.num_qubits)
    for slot, letter in letters.items():
        if basis_of(letter) == "Y":
            turn.sdg(slot)
        if basis_of(letter) != "Z":
            turn.h(slot)
    for slot in signed[1:]:
        turn.cx(slot, signed[0])
    projected = [slot for slot in letters if letters[slot] in EIGENSTATES]
    wanted = "".join(str(EIGENSTATES[letters[slot]][1]) for slot in reversed(projected))
    state, slots = state.evolve(turn), projected + signed[:1]
    even, *odd = (
        state.probabilities_dict_from_bitstring(parity + wanted, slots)[parity + wanted]
        for parity in (("0", "1") if signed else ("",))
    )
    return float(even - sum(odd))
