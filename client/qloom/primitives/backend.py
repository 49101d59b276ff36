"""Qiskit's `BackendV2`."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from qloom.primitives.job import Job
from qloom.primitives.runner import Runner, Session, Settings, Source, snapshots
from qloom.primitives.shots import DEFAULT_SHOTS, check_result_size, shots_of
from qloom.primitives.target import backend_target
from qloom.results import named_values
from qloom_model.errors import InputError, NetworkError

_BYTES_PER_RECORD = 16  # A shot's entry in our list, and in the copy that Qiskit makes.


class Backend(BackendV2):
    """A network as one machine, as wide as its data qubits, with every qubit coupled to every other.

    It takes the keywords of `qloom.run`. It needs `data_qubits` or `network`.
    """

    def __init__(self, **settings: Unpack[Settings]) -> None:
        if settings.get("data_qubits") is None and settings.get("network") is None:
            raise NetworkError("a backend has a fixed width. Give it data_qubits or a network.")
        self._runner = Runner(settings)
        qpus = self._runner.network.qpus
        self._target = backend_target(sum(qpu.data_qubits for qpu in qpus))
        super().__init__(name="qloom", description=f"{len(qpus)} networked QPUs", backend_version="1")
        self.set_options(shots=shots_of(settings.get("shots")))

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=DEFAULT_SHOTS, memory=False, seed_simulator=None, parameter_binds=None)

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    def run(self, run_input: QuantumCircuit | Iterable[QuantumCircuit], **options: Any) -> Job:
        """`parameter_binds` is as in Aer: for each circuit, a list of values for each parameter."""
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        if not all(isinstance(circuit, QuantumCircuit) for circuit in circuits):
            raise TypeError("a backend runs a QuantumCircuit, or a list of them.")
        for name in sorted(options.keys() - self.options.keys()):
            warnings.warn(f"this backend has no option {name!r}, and ignores it.", stacklevel=2)
        chosen = {**self.options, **{name: value for name, value in options.items() if value is not None}}
        shots, binds = shots_of(chosen["shots"]), chosen["parameter_binds"] or [{}] * len(circuits)
        if len(binds) != len(circuits):
            raise InputError(f"parameter_binds has {len(binds)} entries for {len(circuits)} circuits.")
        tasks = [
            (source, _header(circuit), values)
            for circuit, source, bind in zip(circuits, snapshots(circuits), binds, strict=True)
            for values in _bindings(bind)
        ]
        if chosen["memory"]:
            check_result_size(_BYTES_PER_RECORD * shots * len(tasks))

        def work(session: Session) -> Result:
            return Result.from_dict(
                {
                    "backend_name": self.name,
                    "backend_version": self.backend_version,
                    "job_id": session.job.job_id(),
                    "success": True,
                    "status": "COMPLETED",
                    "results": [_experiment(session, *task, shots, chosen["memory"]) for task in tasks],
                }
            )

        return self._runner.submit(work, chosen["seed_simulator"], self)


def _header(circuit: QuantumCircuit) -> dict[str, Any]:
    return {
        "name": circuit.name,
        "n_qubits": circuit.num_qubits,
        "memory_slots": circuit.num_clbits,
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        "metadata": dict(circuit.metadata),
    }


def _bindings(bind: Mapping[Any, Sequence[float]]) -> Iterator[dict[str, float]]:
    if len({len(values) for values in bind.values()}) > 1:
        raise InputError("parameter_binds must give each parameter of a circuit as many values.")
    for row in zip(*bind.values(), strict=True) if bind else [()]:
        yield named_values(dict(zip(bind, row, strict=True)))


def _experiment(
    session: Session,
    source: Source,
    header: dict[str, Any],
    values: dict[str, float],
    shots: int,
    with_memory: bool,
) -> dict[str, Any]:
    loaded, counts, memory = session.load(source), Counter[str](), list[str]()
    for outcomes, order in loaded.sample(values, shots):
        packed = np.packbits(outcomes, axis=1, bitorder="little")
        keys = [hex(int.from_bytes(outcome.tobytes(), "little")) for outcome in packed]
        for key, count in zip(keys, np.bincount(order).tolist(), strict=True):
            counts[key] += count
        if with_memory:
            memory += map(keys.__getitem__, order.tolist())
    return {
        "shots": shots,
        "success": True,
        "status": "DONE",
        "header": header,
        "data": {"counts": dict(counts), **({"memory": memory} if with_memory else {})},
        "metadata": loaded.metadata(),
    }
