"""Turns an experiment into a Qiskit circuit, and runs that in Aer."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cache, lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit_aer import AerSimulator

from qloom_model.circuit import NONE, Condition
from qloom_model.errors import LimitError
from qloom_model.gates import Op
from qloom_sim.aer.clifford import clifford_gates
from qloom_sim.aer.experiment import Action, Experiment, holds, with_xors

MPS = "matrix_product_state"
_GATES = get_standard_gate_name_mapping()

# In updates of one amplitude: handing an action to Aer, and Aer's own cost for it in each shot.
_SETUP_WORK, _GUARD_SETUP_WORK, _SHOT_WORK = 3e4, 2e5, 300
_MOST_BINDINGS = 512  # In one call of Aer, which copies the circuit for each.
# Aer adds 1 to its seed for each shot, and 2,113 for each binding. Calls that met would repeat their errors.
_SEEDS_APART = 2**32


class Shot(NamedTuple):
    values: int  # Value i is bit i.
    chance: float  # Of the outcomes of the source's measurements and resets.
    state: NDArray[
        np.complex128
    ]  # Of the outputs, the first in the lowest bit: a vector or a density matrix.


def draw_seed(generator: np.random.Generator) -> int:
    return int(generator.integers(2**31))


def qiskit_gate(op: Op, angles: tuple[Any, ...]) -> Gate:
    gate = _GATES[op.name.lower()]
    return gate.base_class(*angles) if angles else gate


@lru_cache(maxsize=4096)
def gate_matrix(op: Op, angles: tuple[float, ...]) -> NDArray[np.complex128]:
    return np.asarray(qiskit_gate(op, angles).to_matrix())


def setup_work(experiment: Experiment) -> float:
    return sum(_GUARD_SETUP_WORK if action.guard else _SETUP_WORK for action in experiment.actions)


def shot_work(experiment: Experiment, density: bool = False) -> float:
    passes = sum(_passes(action, density) for action in experiment.actions) + 4
    return passes * (4.0 if density else 2.0) ** experiment.width + _SHOT_WORK * (
        len(experiment.actions) + 20
    )


def stabilizer_work(experiment: Experiment) -> float:
    """Of one shot, in the units of `shot_work`. A measurement goes over the whole tableau."""
    collapses = sum(action.op in (Op.MEASURE, Op.RESET) for action in experiment.actions)
    return (len(experiment.actions) + 20) * _SHOT_WORK + (collapses + 1) * experiment.width**2 / 8


def is_clifford(experiment: Experiment) -> bool:
    """Whether the stabilizer method can run it: Clifford gates, and no noise but Pauli errors."""
    return all(
        _as_clifford(action.op, action.angles) is not None
        if action.channel is None
        else action.channel.name != "kraus"
        for action in experiment.actions
        if action.op.is_gate
    )


@lru_cache(maxsize=4096)
def _as_clifford(op: Op, angles: tuple[float, ...]) -> list[tuple[Gate, list[int]]] | None:
    return clifford_gates(qiskit_gate(op, angles))


def _passes(action: Action, density: bool) -> float:
    """How often Aer goes over the state. A sampled Pauli error is mostly no gate at all."""
    if action.channel is not None:
        return 4 ** len(action.slots) if density else 4 if action.channel.name == "kraus" else 0.1
    return 0 if action.op == Op.XOR else 1 if action.op.is_gate else 3


def run_counts(experiment: Experiment, shots: int, seed: int, method: str = "statevector") -> dict[int, int]:
    """Start from |0...0>, and count the shots by their values."""
    if not any(action.op == Op.MEASURE for action in experiment.actions):  # Aer would return no counts.
        return {with_xors(experiment.actions, 0): shots}
    counts: Counter[int] = Counter()
    circuit, angles = build_circuit(experiment, method), _angles(experiment, shots)
    for data in _run_shots(circuit, angles, method, count(seed, _SEEDS_APART)):
        counts.update({int(values, 16): times for values, times in data["counts"].items()})
    return counts


def run_states(
    experiment: Experiment, inputs: list[NDArray], shots: int, seed: int, density: bool = False
) -> Iterator[list[Shot]]:
    """For each input state, its shots. Slots that are no output start in |0>, and are traced out."""
    method = "density_matrix" if density else "statevector"
    body = build_circuit(experiment, method, with_chances=True)
    for slot in sorted(set(range(experiment.width)) - set(experiment.outputs)):
        body.reset(slot)
    getattr(body, f"save_{method}")(label="state", pershot=True)
    keyed = [action for action in experiment.actions if action.key is not None]
    kept, angles = output_amplitudes(experiment), _angles(experiment, len(inputs) * shots)

    def shots_in(data: dict[str, Any]) -> Iterator[Shot]:
        for shot, final in enumerate(data["state"]):
            values = int(data["memory"][shot], 16) if "memory" in data else 0
            fired = (action.value for action in keyed if holds(action.guard, values))
            chance = float(np.prod([data[f"chance {value}"][shot][values >> value & 1] for value in fired]))
            yield Shot(values, chance, final.data[np.ix_(kept, kept)] if density else final.data[kept])

    seeds = count(seed, _SEEDS_APART)
    for state, own in zip(inputs, np.split(angles, len(inputs)), strict=True):
        padded = np.pad(state, (0, 2**experiment.width - len(state)))
        circuit = body.copy_empty_like()
        getattr(circuit, f"set_{method}")(np.outer(padded, padded.conj()) if density else padded)
        circuit.compose(body, inplace=True, copy=False)
        runs = _run_shots(circuit, own, method, seeds, memory=True)
        yield [shot for data in runs for shot in shots_in(data)]


def _angles(experiment: Experiment, shots: int) -> NDArray[np.float64]:
    """[shots, gates] for the gates whose angle differs from shot to shot."""
    columns = [action.per_shot for action in experiment.actions if action.per_shot is not None]
    return np.array(columns).reshape(len(columns), shots).T


def _run_shots(
    circuit: QuantumCircuit,
    angles: NDArray[np.float64],
    method: str,
    seeds: Iterator[int],
    memory: bool = False,
) -> Iterator[dict[str, Any]]:
    """One shot for each row of `angles`, in any order. Aer is far quicker on shots that share theirs."""
    if not angles.shape[1]:
        yield run_circuit(circuit, method, len(angles), next(seeds), memory)
        return
    is_rare = angles.any(axis=1)
    if not is_rare.all():
        yield from _run_bound(circuit, method, int((~is_rare).sum()), next(seeds), memory, 0 * angles[:1])
    rare = angles[is_rare]
    for start in range(0, len(rare), _MOST_BINDINGS):
        yield from _run_bound(circuit, method, 1, next(seeds), memory, rare[start : start + _MOST_BINDINGS])


def output_amplitudes(experiment: Experiment) -> NDArray[np.int64]:
    """Where each basis state of the outputs lies in the whole state, with the other slots in |0>."""
    indices = np.zeros(1, np.int64)
    for slot in experiment.outputs:
        indices = np.concatenate([indices, indices + (1 << slot)])
    return indices


@cache
def _simulator(method: str) -> AerSimulator:
    # Truncation would renumber the slots of a saved state.
    return AerSimulator(method=method, max_parallel_threads=1, enable_truncation=False)


@cache
def _native_gates(method: str) -> frozenset[str]:
    return frozenset(_simulator(method).configuration().basis_gates)


def run_circuit(
    circuit: QuantumCircuit, method: str, shots: int, seed: int, memory: bool = False
) -> dict[str, Any]:
    return _run_bound(circuit, method, shots, seed, memory, None)[0]


def _run_bound(
    circuit: QuantumCircuit, method: str, shots: int, seed: int, memory: bool, angles: NDArray | None
) -> list[dict[str, Any]]:
    """So many shots for each row of `angles`, which has a column for each of the circuit's parameters."""
    binds = None if angles is None else [dict(zip(circuit.parameters, angles.T.tolist(), strict=True))]
    result = _simulator(method).run(circuit, binds, shots=shots, seed_simulator=seed, memory=memory).result()
    if not result.success:  # Aer does not raise, even when memory is short.
        is_short = any(sign in str(result.status).lower() for sign in ("memory", "bad_alloc"))
        error = MemoryError if is_short else LimitError
        raise error(f"Aer could not run the schedule on {circuit.num_qubits} qubits: {result.status}")
    return [each.data.to_dict() for each in result.results]


def build_circuit(experiment: Experiment, method: str, with_chances: bool = False) -> QuantumCircuit:
    circuit = QuantumCircuit(max(experiment.width, 1), experiment.values)
    native = _native_gates(method)
    for place, action in enumerate(experiment.actions):
        if action.per_shot is not None:  # Qiskit sorts parameters by name.
            circuit.append(qiskit_gate(action.op, (Parameter(f"{place:09}"),)), action.slots, copy=False)
            continue
        watched = with_chances and action.key is not None
        if watched:
            circuit.barrier()  # Aer reorders measurements, which would change what a chance depends on.
            circuit.save_probabilities(list(action.slots), label=f"chance {action.value}", pershot=True)
        if action.fallback != NONE:
            circuit.store(circuit.clbits[action.value], circuit.clbits[action.fallback])
        test = _test(circuit, action.guard)
        is_empty = method == "stabilizer" and action.channel is None and action.op.is_gate
        is_empty = is_empty and not _as_clifford(action.op, action.angles)  # An empty body can hang Aer.
        if action.op == Op.XOR and test is not False:
            _store_xor(circuit, action, test)
        elif test is not False and not is_empty:
            with nullcontext() if test is True else circuit.if_test(test):
                _append(circuit, action, method, native)
        if watched:
            circuit.barrier()
    return circuit


def _store_xor(circuit: QuantumCircuit, action: Action, test: Any) -> None:
    """The test goes into the expression, since Aer lets a store slip out of an `if` that has no qubit."""
    bit, terms = circuit.clbits[action.value], [expr.lift(circuit.clbits[term]) for term in action.terms.bits]
    value = _combined(expr.bit_xor, terms) if terms else expr.lift(False)
    value = expr.logic_not(value) if action.terms.value else value
    if test is not True:
        runs = expr.equal(test[0], bool(test[1])) if isinstance(test, tuple) else test
        value = expr.logic_or(expr.logic_and(runs, value), expr.logic_and(expr.logic_not(runs), bit))
    circuit.store(bit, value)


def _append(circuit: QuantumCircuit, action: Action, method: str, native: frozenset[str]) -> None:
    if action.channel is not None:
        circuit.append(action.channel, action.slots, copy=False)
    elif action.op.is_gate and method == "stabilizer":
        for gate, positions in _as_clifford(action.op, action.angles) or ():
            circuit.append(gate, [action.slots[position] for position in positions], copy=False)
    elif action.op.is_gate:
        gate = qiskit_gate(action.op, action.angles)
        if gate.name not in native:  # Transpiling instead could drop gates.
            gate = UnitaryGate(gate.to_matrix(), check_input=False)
        circuit.append(gate, action.slots, copy=False)
    else:
        if action.value != NONE:
            circuit.measure(action.slots[0], action.value)
        if action.op == Op.RESET:
            circuit.reset(action.slots[0])


def _test(circuit: QuantumCircuit, guard: Condition) -> Any:
    """What `if_test` takes, or True or False if no measurement bears on the guard."""
    terms = []
    for bits, wanted, negated in guard:
        digits = [(bit, wanted >> at & 1) for at, bit in enumerate(bits)]
        literals = [(circuit.clbits[bit], digit) for bit, digit in digits if bit != NONE]
        impossible = wanted >> len(bits) or any(digit for bit, digit in digits if bit == NONE)
        if impossible or not literals:
            if bool(impossible) != negated:
                return False
        elif len(guard) == len(literals) == 1:
            return literals[0][0], literals[0][1] ^ negated
        else:
            term = _combined(
                expr.logic_and, [expr.lift(bit) if digit else expr.logic_not(bit) for bit, digit in literals]
            )
            terms.append(expr.logic_not(term) if negated else term)
    return _combined(expr.logic_and, terms) if terms else True


def _combined(operator: Callable[..., expr.Expr], terms: list[expr.Expr]) -> expr.Expr:
    """A balanced tree, since Qiskit walks it by recursion."""
    half = len(terms) // 2
    return (
        operator(_combined(operator, terms[:half]), _combined(operator, terms[half:])) if half else terms[0]
    )
