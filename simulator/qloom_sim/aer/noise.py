"""The hardware's errors in Aer. Each shot decays over the waits of a run of the network of its own.

A wait that is the same in all those runs is one of Aer's channels. Aer cannot vary a channel from shot to
shot, but it can an angle. So any other wait becomes gates: a half turn about Z in the shots that were drawn
to dephase, and for relaxation a partial swap with a spare qubit, which is then reset.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from random import Random

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Instruction
from qiskit_aer.noise import PauliError

from qloom_model.gates import Op
from qloom_sim.aer.experiment import Builder, Noise
from qloom_sim.checks.occupancy import Exposure
from qloom_sim.timing.engine import Model, Run, run_network
from qloom_sim.timing.estimate import chance_links, error_chances, find_waits

MOST_WAITS, MOST_SHOTS = 2**22, 2**14  # In one batch: memory against setting Aer up again.
_ALIKE = 1e-12  # In units of T2. Waits that differ by less are the same but for rounding.
_BATH = -2  # The spare qubit that takes what a qubit loses.


class HardwareNoise:
    """Draws the errors and the waits of a schedule's shots, a batch at a time."""

    def __init__(self, model: Model, exposure: Exposure, run: Run, generator: np.random.Generator) -> None:
        """`run` stands for all where none can differ."""
        self._model, self._exposure, self._run, self._generator = model, exposure, run, generator
        self._kinds, self._chances = model.stream.operations.kind.tolist(), error_chances(model).tolist()
        self._rates = [model.network.qpus[qpu].hardware.decay_rates() for qpu in model.stream.qubit_qpu]
        self._random = Random(int(generator.integers(2**63)))
        self.waits_vary = bool(np.any(self._rates) and chance_links(model, run))
        # Each wait that can do harm has a number: first those before instructions, then those at the end.
        exposed = np.append(exposure.before, exposure.at_end)
        numbers, self._count = np.where(exposed, np.cumsum(exposed) - 1, -1), int(exposed.sum())
        self._before = numbers[: exposure.before.size].reshape(exposure.before.shape).tolist()
        self._at_end = numbers[exposure.before.size :].tolist()

    def batches(self, shots: int) -> Iterator[int]:
        """The shots, in numbers whose waits fit in memory."""
        most = (
            min(max(MOST_WAITS // max(self._count, 1), 1), MOST_SHOTS) if self.waits_vary else max(shots, 1)
        )
        return (min(most, shots - done) for done in range(0, shots, most))

    def for_shots(self, shots: int) -> Noise:
        runs = (run_network(self._model, self._random) for _ in range(shots))
        seconds = np.array([self._waits(run) for run in (runs if self.waits_vary else [self._run])]).T

        def decay(builder: Builder, qubit: int, wait: int) -> None:
            if wait >= 0 and qubit in builder.slot_of:
                self._decay(builder, qubit, seconds[wait])

        def before(builder: Builder, row: int, qubits: list[int]) -> None:
            for qubit, wait in zip(qubits, self._before[row], strict=False):
                decay(builder, qubit, wait)
            self._errors_before(builder, row, qubits)

        def at_end(builder: Builder) -> None:
            for qubit, wait in enumerate(self._at_end):
                decay(builder, qubit, wait)

        return Noise(before, self._errors_after, at_end)

    def _waits(self, run: Run) -> NDArray[np.float64]:
        waits, exposure = find_waits(self._model, self._exposure, run), self._exposure
        return np.maximum(np.append(waits.before[exposure.before], waits.at_end[exposure.at_end]), 0.0)

    def _decay(self, builder: Builder, qubit: int, seconds: NDArray[np.float64]) -> None:
        """`seconds` has the wait of each shot."""
        in_t1, in_t2 = (rate * seconds for rate in self._rates[qubit])
        if np.ptp(in_t2) <= _ALIKE:
            if in_t2[0] > 0:
                builder.add_noise([qubit], _fixed_decay(float(in_t1[0]), float(in_t2[0])))
            return
        if in_t1.any():
            half = np.arccos(np.exp(-in_t1 / 2))  # The spare qubit turns by twice this if the other is 1.
            builder.add_per_shot(Op.RY, [_BATH], half)
            builder.add(Op.CZ, [qubit, _BATH])
            builder.add_per_shot(Op.RY, [_BATH], -half)
            builder.add(Op.CX, [_BATH, qubit])
            builder.add(Op.RESET, [_BATH])
        # Relaxation has taken exp(-in_t1 / 2) of the coherence already.
        flips = self._generator.random(len(seconds)) < -np.expm1(in_t1 / 2 - in_t2) / 2
        if flips.any():
            builder.add_per_shot(Op.RZ, [qubit], math.pi * flips)

    def _errors_before(self, builder: Builder, row: int, qubits: list[int]) -> None:
        if self._kinds[row] == Op.EPR:  # A faulty SWAP may have left something in a free qubit.
            for qubit in qubits:
                builder.add(Op.RESET, [qubit])
        if self._kinds[row] == Op.MEASURE and self._chances[row]:
            builder.add_noise(qubits, _bit_flip(self._chances[row]))

    def _errors_after(self, builder: Builder, row: int, qubits: list[int]) -> None:
        kind, chance = self._kinds[row], self._chances[row]
        if kind == Op.MEASURE or not chance:
            return
        struck = qubits[:1] if kind == Op.EPR else [q for q in qubits if q in builder.slot_of]
        # Of the errors of a SWAP with an empty qubit, a fifth strike only that one.
        share = 0.8 if kind == Op.SWAP and len(struck) == 1 else 1.0
        if struck:
            builder.add_noise(struck, _pauli_error(len(struck), share * chance))


@lru_cache(maxsize=256)
def _pauli_error(qubits: int, chance: float) -> Instruction:
    """Any Pauli but the identity, each as likely. On half of a pair, that makes it a Werner pair."""
    labels = ["".join(letters) for letters in itertools.product("IXYZ", repeat=qubits)]
    return PauliError(
        labels, [1 - chance] + [chance / (len(labels) - 1)] * (len(labels) - 1)
    ).to_instruction()


@lru_cache(maxsize=256)
def _bit_flip(chance: float) -> Instruction:
    return PauliError(["I", "X"], [1 - chance, chance]).to_instruction()


@lru_cache(maxsize=4096)
def _fixed_decay(in_t1: float, in_t2: float) -> Instruction:
    """A wait of so many T1 and T2: |1> keeps exp(-in_t1) of its weight, and coherence exp(-in_t2)."""
    if not in_t1:
        flip = -math.expm1(-in_t2) / 2
        return PauliError(["I", "Z"], [1 - flip, flip]).to_instruction()
    kept, coherent = math.exp(-in_t1), math.exp(-in_t2)
    operators = (
        [[1, 0], [0, coherent]],
        [[0, 0], [0, math.sqrt(max(kept - coherent**2, 0.0))]],
        [[0, math.sqrt(1 - kept)], [0, 0]],
    )
    return Instruction("kraus", 1, 0, [np.array(operator, complex) for operator in operators])
