"""Qiskit's `BaseSamplerV2`."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike

from qloom.primitives.job import Job
from qloom.primitives.runner import Runner, Session, Settings, Source, snapshots
from qloom.primitives.shots import check_result_size, shots_of


@dataclass
class SamplerOptions:
    """As those of Qiskit's `BackendSamplerV2`. Each call of `run` reads them."""

    default_shots: int
    seed_simulator: int | None = None
    run_options: dict[str, Any] | None = None  # There is no backend to take any, so each is warned of.


class _Task(NamedTuple):
    source: Source
    values: NDArray[np.float64]  # [*shape, parameters]
    shots: int
    registers: dict[str, list[int]]

    def shape_of(self, register: str) -> tuple[int, ...]:
        """Of the bytes in its `BitArray`."""
        return *self.values.shape[:-1], self.shots, -(-len(self.registers[register]) // 8)


class Sampler(BaseSamplerV2):
    """Samples circuits by running their schedules on a model of a network.

    It takes the keywords of `qloom.run`. `default_shots` and `shots` mean the same.
    """

    def __init__(
        self,
        *,
        default_shots: int | None = None,
        options: Mapping[str, Any] | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        shots = shots_of((options or {}).get("default_shots"), default_shots, settings.get("shots"))
        self._options = SamplerOptions(**{**(options or {}), "default_shots": shots})
        self._runner = Runner(settings)

    @property
    def options(self) -> SamplerOptions:
        return self._options

    @property
    def default_shots(self) -> int:
        return self._options.default_shots

    @property
    def seed(self) -> Any:
        return self._runner.seed

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> Job:
        coerced = [SamplerPub.coerce(pub, self.default_shots if shots is None else shots) for pub in pubs]
        if any(not pub.circuit.cregs for pub in coerced):
            warnings.warn("a circuit has no classical register, so its result is empty.", stacklevel=2)
        for name in self._options.run_options or ():
            warnings.warn(f"this sampler has no run option {name!r}, and ignores it.", stacklevel=2)
        tasks = [
            _Task(
                source, pub.parameter_values.as_array(source.parameters), shots_of(pub.shots), _registers(pub)
            )
            for pub, source in zip(coerced, snapshots([pub.circuit for pub in coerced]), strict=True)
        ]
        check_result_size(sum(math.prod(task.shape_of(name)) for task in tasks for name in task.registers))
        return self._runner.submit(
            lambda session: PrimitiveResult([_sample(session, task) for task in tasks], {"version": 2}),
            self._options.seed_simulator,
        )


def _registers(pub: SamplerPub) -> dict[str, list[int]]:
    circuit = pub.circuit
    return {register.name: [circuit.find_bit(bit).index for bit in register] for register in circuit.cregs}


def _sample(session: Session, task: _Task) -> SamplerPubResult:
    source, values, shots, registers = task
    loaded, shape = session.load(source), values.shape[:-1]
    arrays = {name: np.zeros(task.shape_of(name), np.uint8) for name in registers}
    for index in np.ndindex(shape):
        named, done = dict(zip(source.parameters, values[index].tolist(), strict=True)), 0
        for outcomes, order in loaded.sample(named, shots):
            for name, bits in registers.items():
                packed = np.packbits(outcomes[:, bits], axis=1, bitorder="little")[:, ::-1]
                arrays[name][index][done : done + len(order)] = packed[order]
            done += len(order)
    data = DataBin(
        **{name: BitArray(arrays[name], len(bits)) for name, bits in registers.items()}, shape=shape
    )
    return SamplerPubResult(data, {"shots": shots, "circuit_metadata": source.metadata, **loaded.metadata()})
