"""Runs a proved schedule without noise once, and not once for each shot.

The proof shows that the protocol's own outcomes do not change the data's state, so each is drawn once.
Only a measurement or reset of the source splits the run into *branches*, one for each outcome. All
branches are stepped together. A qubit in a basis state, as after a measurement, is kept as one bit
for each branch, so that splitting on it takes no more room.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Condition
from qloom_model.gates import Op
from qloom_sim.aer import limits
from qloom_sim.aer.backend import gate_matrix
from qloom_sim.aer.experiment import Action, Experiment, values_read

MAX_AMPLITUDES = 2**limits.MAX_WIDTH_FOR_SHOTS
_MOST_WORK = limits.SHOTS_WORK / 4
_IMPOSSIBLE = 1e-24  # A chance below this is rounding.


class Outcomes(NamedTuple):
    bits: list[NDArray[np.bool_]]  # For each bit of the registers, its value in each branch.
    weights: NDArray  # For each branch its shots, or its chance.


def run_branches(
    experiment: Experiment,
    shots: int,
    generator: np.random.Generator,
    most_work: float = _MOST_WORK,
) -> Outcomes | None:
    """With no shots, the weights are exact chances. None if the branches take too much room or work."""
    writers = [action for actions in experiment.results for action in actions]
    results = {action.value for action in writers}.union(*map(values_read, writers))
    if (branches := _run(experiment, _Branches(shots, generator), results, most_work)) is None:
        return None
    return Outcomes([branches.last_written(actions) for actions in experiment.results], branches.weights)


def purified_state(experiment: Experiment, generator: np.random.Generator) -> NDArray[np.complex128] | None:
    """One vector in which the outputs, as its lowest qubits, are in their state over all branches.

    None if that takes too much room or work.
    """
    if (branches := _run(experiment, _Branches(0, generator), set(), _MOST_WORK)) is None:
        return None
    if branches.size_with(experiment.outputs) > MAX_AMPLITUDES:
        return None
    branches.to_front(experiment.outputs[::-1])
    count, size = len(branches.weights), 2 ** len(experiment.outputs)
    by_branch = branches.state.reshape(count, size, -1).transpose(0, 2, 1)
    state = np.zeros((1 << (count - 1).bit_length(), *by_branch.shape[1:]), complex)
    np.multiply(by_branch, np.sqrt(branches.weights)[:, None, None], out=state[:count])
    return state.ravel()


def _run(experiment: Experiment, branches: _Branches, kept: set[int], most_work: float) -> _Branches | None:
    """Values are forgotten once they have been read, but for those `kept`."""
    last_read = {value: at for at, action in enumerate(experiment.actions) for value in values_read(action)}
    work = 0.0
    for at, action in enumerate(experiment.actions):
        work += branches.state.size
        if branches.size_with(action.slots if action.op.is_gate else ()) > MAX_AMPLITUDES or work > most_work:
            return None
        branches.step(action)
        for value in (values_read(action) | {action.value}) - kept:
            if last_read.get(value, at) == at:
                branches.values.pop(value, None)
    return branches


class _Branches:
    def __init__(self, shots: int, generator: np.random.Generator) -> None:
        self.sampling, self.generator = shots > 0, generator
        self.weights = np.array([shots or 1.0])
        self.state: NDArray = np.ones(1, complex)  # One axis for the branch, then one for each live slot.
        self.live: list[int] = []
        self.settled: dict[int, NDArray[np.bool_]] = {}  # The other slots; one that is absent is in |0>.
        self.values: dict[int, NDArray[np.bool_]] = {}

    def read(self, value: int) -> NDArray[np.bool_]:
        return self._all(False) if value == NONE else self.values[value]

    def size_with(self, slots: tuple[int, ...]) -> int:
        """The amplitudes, once these slots are live."""
        return self.state.size << sum(slot not in self.live for slot in slots)

    def last_written(self, writers: list[Action]) -> NDArray[np.bool_]:
        bits = self._all(False)
        for action in writers:
            bits = np.where(self._holds(action.guard), self.read(action.value), bits)
        return bits

    def step(self, action: Action) -> None:
        runs = self._holds(action.guard)
        if action.op.is_gate:
            self._apply(action, runs)
            return
        if action.op == Op.XOR:
            outcome = self._all(bool(action.terms.value))
            for value in action.terms.bits:
                outcome ^= self.read(value)
        else:
            runs, outcome = self._collapse(action, runs)
        if action.value != NONE:
            self.values[action.value] = np.where(runs, outcome, self.read(action.fallback))

    def _all(self, truth: bool) -> NDArray[np.bool_]:
        return np.full(len(self.weights), truth)

    def _holds(self, guard: Condition) -> NDArray[np.bool_]:
        holds = self._all(True)
        for values, wanted, negated in guard:
            equal = self._all(not wanted >> len(values))
            for place, value in enumerate(values):
                equal &= self.read(value) == bool(wanted >> place & 1)
            holds &= equal != negated
        return holds

    def _apply(self, action: Action, runs: NDArray[np.bool_]) -> None:
        if not runs.any():
            return
        if action.op == Op.X and action.slots[0] not in self.live:
            self.settled[action.slots[0]] = self.settled.get(action.slots[0], self._all(False)) ^ runs
            return
        self.to_front(action.slots[::-1])
        matrix = gate_matrix(action.op, action.angles)
        flat = self.state.reshape(len(runs), len(matrix), -1)
        if runs.all():
            flat = matrix @ flat
        else:
            flat[runs] = matrix @ flat[runs]
        self.state = flat.reshape(self.state.shape)

    def to_front(self, slots: tuple[int, ...]) -> None:
        """Make these the first live slots."""
        for slot in slots:
            if slot not in self.live:
                self._revive(slot, self.settled.pop(slot, self._all(False)))
        order = [*slots, *(slot for slot in self.live if slot not in slots)]
        self.state = self.state.transpose(0, *(1 + self.live.index(slot) for slot in order))
        self.live = order

    def _revive(self, slot: int, bits: NDArray[np.bool_]) -> None:
        wider = np.zeros((len(bits), 2, *self.state.shape[1:]), complex)
        wider[np.arange(len(bits)), bits.astype(int)] = self.state
        self.state, self.live = wider, [slot, *self.live]

    def _collapse(self, action: Action, runs: NDArray[np.bool_]) -> tuple[NDArray, NDArray]:
        """Measure or reset. Gives, for each branch afterwards, whether it ran and its outcome."""
        (slot,), keeps = action.slots, action.op == Op.MEASURE
        if slot not in self.live:
            outcome = self.settled.get(slot, self._all(False))
            self.settled[slot] = outcome & (keeps | ~runs)
            return runs, outcome
        self.to_front((slot,))
        halves = self.state.reshape(len(runs), 2, -1)
        norms = np.square(halves.real).sum(axis=2) + np.square(halves.imag).sum(axis=2)
        weights = self._share(norms / norms.sum(axis=1, keepdims=True), keeps and action.key is None)
        weights[~runs] = self.weights[~runs, None] * [1, 0]
        parent, half = np.nonzero(weights)
        skipped = ~runs[parent]
        scale = np.sqrt(np.where(skipped, 1, norms[parent, half]))
        shape, self.weights = self.state.shape[2:], weights[parent, half]
        self.state = (halves[parent, half] / scale[:, None]).reshape(-1, *shape)
        self.live.pop(0)
        if len(parent) != len(runs):
            for table in (self.settled, self.values):
                table.update({key: bits[parent] for key, bits in table.items()})
        found = half == 1
        if skipped.any():
            self._revive(slot, found & keeps)
            self.state[skipped] = halves[parent[skipped]].reshape(-1, 2, *shape)
        else:
            self.settled[slot] = found & keeps
        return ~skipped, found

    def _share(self, chances: NDArray, drawn_once: bool) -> NDArray:
        """[branches, 2]: how each branch's weight falls to the two outcomes."""
        chances = np.where(chances < _IMPOSSIBLE, 0, chances)
        if drawn_once:
            ones = self.weights * (self.generator.random(len(chances)) < chances[:, 1])
        elif self.sampling:
            ones = self.generator.binomial(self.weights, chances[:, 1])
        else:
            return self.weights[:, None] * chances
        return np.stack([self.weights - ones, ones], axis=1)
