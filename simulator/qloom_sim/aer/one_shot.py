"""Runs one shot of a wide experiment in Aer, and keeps its state: a matrix product state or a tableau.

It goes a few gates at a time, so that it can give up as soon as the entanglement is too much for a
matrix product state. Nothing is ever truncated.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli

from qloom_model.circuit import NONE
from qloom_model.errors import LimitError
from qloom_model.gates import Op
from qloom_sim.aer import limits
from qloom_sim.aer.backend import MPS, build_circuit, draw_seed, run_circuit
from qloom_sim.aer.experiment import Action, Experiment, after_xor, holds

NARROW = 18  # Up to this many qubits, a state vector is quick whatever the circuit.
MAX_BOND = 64
_BOND_WORTH_TRYING = 16  # Past it, a state vector that fits is about as quick.
# In the units of `backend.shot_work`: Aer's cost for any action, and that for each cube of the bond.
_ACTION_WORK, _BOND_WORK = 2e3, 30


class OneShot(NamedTuple):
    method: str
    width: int
    state: Any  # As Aer saved it; None is |0...0>.
    values: int
    work: float


def pilot_shot(experiment: Experiment, method: str, generator: np.random.Generator) -> OneShot | None:
    """None where a state vector would do better. Raises LimitError where nothing would do."""
    fits = experiment.width <= limits.MAX_WIDTH_FOR_SHOTS
    shot = _run(experiment, method, _BOND_WORTH_TRYING if fits else MAX_BOND, generator)
    if shot is None and not fits:
        raise LimitError(
            f"the schedule is too large for Aer: its {experiment.width} qubits are too many for a state "
            f"vector, which holds {limits.MAX_WIDTH_FOR_SHOTS}, and too entangled for a matrix product "
            "state. `qloom.run` still gives its pairs, its times and an estimate of its fidelity."
        )
    return shot


def weakly_entangled_shot(experiment: Experiment, generator: np.random.Generator) -> OneShot | None:
    """As a matrix product state, or None unless that stays small."""
    return _run(experiment, MPS, _BOND_WORTH_TRYING, generator)


def _run(
    experiment: Experiment, method: str, max_bond: int, generator: np.random.Generator
) -> OneShot | None:
    """None if a bond grows past `max_bond`, or the work past its limit."""
    shot = OneShot(method, max(experiment.width, 1), None, 0, 0.0)
    actions, bond = iter(experiment.actions), 1
    # A gate can double a bond, so the stretches get shorter as the limit comes near.
    while stretch := _next_stretch(actions, (max_bond // bond).bit_length()):
        last, values = stretch[-1], shot.values
        runs = [
            action._replace(guard=(), fallback=NONE, value=min(action.value, 0), per_shot=None)
            for action in stretch
            if action.op != Op.XOR and holds(action.guard, values)
        ]
        data = _continue(shot, runs, 1, generator, save=True)
        if last.op == Op.XOR:
            values = after_xor(last, values)
        elif last.value != NONE and holds(last.guard, values):
            values |= int(next(iter(data["counts"])), 16) << last.value
        elif last.fallback != NONE:
            values |= (values >> last.fallback & 1) << last.value
        bond = max(map(len, data["state"][1]), default=1) if method == MPS else 1
        work = shot.work + len(runs) * (_ACTION_WORK + _BOND_WORK * bond**3)
        if bond > max_bond or work > limits.SHOTS_WORK:
            return None
        shot = shot._replace(state=data["state"], values=values, work=work)
    return shot


def sample_state(
    shot: OneShot, slots: Sequence[int], shots: int, generator: np.random.Generator
) -> dict[int, int]:
    """Counts of measuring the slots. The first slot's outcome is the lowest bit."""
    measurements = [Action(Op.MEASURE, (slot,), value=place) for place, slot in enumerate(slots)]
    counts = _continue(shot, measurements, shots, generator)["counts"]
    return {int(outcome, 16): count for outcome, count in counts.items()}


def mean_signs(shot: OneShot, slot_sets: Sequence[Sequence[int]]) -> list[float]:
    """For each set of slots, the expectation of the product of their Zs."""
    circuit = _prepared(shot, QuantumCircuit(shot.width))
    for index, slots in enumerate(slot_sets):
        circuit.save_expectation_value(Pauli("Z" * len(slots) or "I"), list(slots) or [0], label=str(index))
    data = run_circuit(circuit, shot.method, 1, 0)
    return [float(data[str(index)]) for index in range(len(slot_sets))]


def _next_stretch(actions: Iterator[Action], wide_gates: int) -> list[Action]:
    """Only its last action writes a value, so all its guards are known before it starts."""
    stretch = []
    for action in actions:
        stretch.append(action)
        wide_gates -= len(action.slots) > 1
        if action.value != NONE or not wide_gates:
            break
    return stretch


def _continue(
    shot: OneShot, actions: list[Action], shots: int, generator: np.random.Generator, save: bool = False
) -> dict[str, Any]:
    values = sum(action.value != NONE for action in actions)
    circuit = _prepared(shot, build_circuit(Experiment(actions, shot.width, values, (), []), shot.method))
    if save:
        getattr(circuit, f"save_{shot.method}")(label="state")
    return run_circuit(circuit, shot.method, shots, draw_seed(generator))


def _prepared(shot: OneShot, body: QuantumCircuit) -> QuantumCircuit:
    if shot.state is None:
        return body
    circuit = body.copy_empty_like()
    getattr(circuit, f"set_{shot.method}")(shot.state)
    return circuit.compose(body, copy=False)
