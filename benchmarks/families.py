"""Circuits of the kinds that people distribute, as OpenQASM 2 in a transpiler's basis."""

import itertools
from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit.library import efficient_su2, quantum_volume
from qiskit.synthesis import adder_ripple_c04, multiplier_qft_r17, synth_qft_full


def qaoa(qubits: int, rng: np.random.Generator, degree: float = 3.0, rounds: int = 3) -> QuantumCircuit:
    """MaxCut on a random graph."""
    edges = [
        edge for edge in itertools.combinations(range(qubits), 2) if rng.random() < degree / (qubits - 1)
    ]
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for _ in range(rounds):
        gamma, beta = rng.uniform(0.1, 1.4, 2)
        for edge in edges:
            circuit.rzz(gamma, *edge)
        circuit.rx(beta, range(qubits))
    return circuit


def dense_qaoa(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    return qaoa(qubits, rng, degree=qubits / 2, rounds=2)


def heisenberg(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    """Four Trotter steps on a lattice four sites wide."""
    bonds = [(site, site + 1) for site in range(qubits - 1) if site % 4 != 3]
    bonds += [(site, site + 4) for site in range(qubits - 4)]
    circuit = QuantumCircuit(qubits)
    for _, bond in itertools.product(range(4), bonds):
        for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
            gate(rng.uniform(0.1, 0.5), *bond)
    return circuit


def pauli_strings(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    """A Trotter step of random Pauli strings, each a ladder of CX, as in chemistry."""
    circuit = QuantumCircuit(qubits)
    for _ in range(4 * qubits):
        support = np.sort(rng.choice(qubits, rng.integers(2, 7), replace=False)).tolist()
        ladder = QuantumCircuit(qubits)
        for qubit in support:
            (ladder.h, ladder.sx, ladder.id)[rng.integers(3)](qubit)
        for step in itertools.pairwise(support):
            ladder.cx(*step)
        circuit.compose(ladder, inplace=True)
        circuit.rz(rng.uniform(0.1, 1), support[-1])
        circuit.compose(ladder.inverse(), inplace=True)
    return circuit


def phase_estimation(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    """Estimates a phase of a unitary on four qubits."""
    counting = qubits - 4
    circuit = QuantumCircuit(qubits)
    circuit.h(range(counting))
    for control, target in itertools.product(range(counting), range(counting, qubits)):
        circuit.cry(rng.uniform(0.1, 3), control, target)
        circuit.cx(target, counting + (target + 1 - counting) % 4)
    return circuit.compose(synth_qft_full(counting, inverse=True), range(counting))


def ripple_adders(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    """Three registers, added to each other in turn."""
    width = (qubits - 1) // 3
    registers = [list(range(start * width, (start + 1) * width)) for start in range(3)]
    circuit = QuantumCircuit(qubits)
    for first, second in ((0, 1), (1, 2), (2, 0), (0, 2)):
        wires = registers[first] + np.roll(registers[second], rng.integers(3)).tolist() + [qubits - 1]
        circuit.compose(adder_ripple_c04(width, kind="fixed"), wires, inplace=True)
    return circuit


def fourier_multiplier(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    return multiplier_qft_r17(qubits // 4)


def volume(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    return quantum_volume(qubits, qubits // 2, seed=int(rng.integers(1 << 30)))


def ansatz(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    """A hardware-efficient ansatz with full entanglement."""
    circuit = efficient_su2(qubits, entanglement="full", reps=2)
    return circuit.assign_parameters(rng.uniform(0, 6, circuit.num_parameters))


def random_phases(qubits: int, rng: np.random.Generator) -> QuantumCircuit:
    """Layers in which half the qubits meet in controlled phases and the rest turn at random."""
    circuit = QuantumCircuit(qubits)
    for _ in range(qubits):
        order = rng.permutation(qubits).tolist()
        for first, second in zip(order[::2], order[1::2], strict=False):
            if rng.random() < 0.5:
                circuit.cp(rng.uniform(0.1, 3), first, second)
            else:
                circuit.u(*rng.uniform(0, 3, 3), first)
                circuit.u(*rng.uniform(0, 3, 3), second)
    return circuit


FAMILIES: dict[str, Callable[[int, np.random.Generator], QuantumCircuit]] = {
    family.__name__: family
    for family in (
        qaoa,
        dense_qaoa,
        heisenberg,
        pauli_strings,
        phase_estimation,
        ripple_adders,
        fourier_multiplier,
        volume,
        ansatz,
        random_phases,
    )
}


def family_text(name: str, qubits: int, seed: int) -> str:
    circuit = FAMILIES[name](qubits, np.random.default_rng(seed))
    return qasm2.dumps(transpile(circuit, basis_gates=["u", "cx"], optimization_level=1, seed_transpiler=1))
