"""What the primitives and the backend share: compile a circuit once, then bind and run its schedule."""

from __future__ import annotations

import hashlib
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qloom import calls
from qloom import settings as known
from qloom.locks import ProcessLock
from qloom.primitives.job import Job
from qloom.results import Compilation, named_values
from qloom.shortcuts import Server, client_for
from qloom_model.binding import bind_schedule
from qloom_model.errors import InputError
from qloom_model.formats import codec
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.results import (
    MAX_SHOTS,
    SimulationResult,
    simulation_options_to_proto,
    simulation_result_from_proto,
)
from qloom_model.schedule import Schedule
from qloom_model.topology import build_network
from qloom_model.validate.values import check_whole
from qloom_proto.v1 import service_pb2 as pb

KEPT_COMPILATIONS = 64


class Settings(known.RunSettings, total=False):
    server: Server


class Source(NamedTuple):
    """A Qiskit circuit as it was when `run` was called. Its owner may change it while the job waits."""

    message: pb.Source
    parameters: tuple[str, ...]
    num_bits: int
    metadata: dict[str, Any]


def snapshot(
    given: QuantumCircuit, prepare: Callable[[QuantumCircuit], QuantumCircuit] | None = None
) -> Source:
    circuit = prepare(given) if prepare else given
    names = tuple(parameter.name for parameter in circuit.parameters)
    return Source(calls.source_of(circuit), names, circuit.num_clbits, dict(given.metadata))


def snapshots(circuits: Sequence[QuantumCircuit]) -> list[Source]:
    """A circuit that stands in the list many times, as in a gradient's pubs, is read once."""
    distinct = {id(circuit): circuit for circuit in circuits}
    read = {key: snapshot(circuit) for key, circuit in distinct.items()}
    return [read[id(circuit)] for circuit in circuits]


class Runner:
    """Holds the settings, the daemon and the compilations. Its jobs run one at a time."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        known.check_names(settings, Settings)
        self.settings = {name: value for name, value in settings.items() if value is not None}
        self.seed = self.settings.get("seed")
        own = {"server", "values", "shots", *["seed"] * isinstance(self.seed, np.random.Generator)}
        self._compiling, simulating = known.split_run_settings(
            {name: value for name, value in self.settings.items() if name not in own}
        )
        target = known.target_of(self._compiling)
        if isinstance(target, Network):
            self._compiling["network"] = target  # A file is read once, and now.
        self.network = target if isinstance(target, Network) else build_network(target, 0)
        noise = simulating.get("noise", True) and _has_errors(self.network)
        self.options = known.simulation_options_of({**simulating, "noise": noise, "timeline": False})
        self.values = named_values(self.settings.get("values", {}))
        self._compilations: OrderedDict[bytes, Compilation] = OrderedDict()
        self._turn = ProcessLock()
        client_for(self.settings.get("server"))  # A bad address is refused here, and the daemon starts.

    def __reduce__(self) -> tuple:
        return Runner, (self.settings,)

    def __deepcopy__(self, memo: dict) -> Runner:
        return self  # Copies of an algorithm should share its compilations.

    def submit(
        self, work: Callable[[Session], Any], seed: int | None = None, backend: BackendV2 | None = None
    ) -> Job:
        """With a whole number as the seed, equal calls give equal results. A Generator moves on."""
        if seed is not None:
            check_whole(seed, "the seed", 0, 2**64 - 1, InputError)
        entropy = np.random.default_rng(self.seed if seed is None else seed).integers(2**63)
        return Job(lambda job: work(Session(self, job, np.random.default_rng(entropy))), self._turn, backend)

    def compile(self, source: Source, job: Job) -> Compilation:
        key = hashlib.sha256(source.message.SerializeToString(deterministic=True)).digest()
        if key not in self._compilations:
            # With a progress function the call is streamed, and so can be cancelled.
            settings = {"progress": lambda progress: None, **self._compiling}
            self._compilations[key] = self.send(calls.compile_call(source.message, settings), job)
            for warning in self._compilations[key].verdict.warnings:
                warnings.warn(warning, stacklevel=1)  # The caller is on another thread.
            if len(self._compilations) > KEPT_COMPILATIONS:
                self._compilations.popitem(last=False)
        self._compilations.move_to_end(key)
        return self._compilations[key]

    def send(self, call: calls.Call[calls.Result], job: Job) -> calls.Result:
        if job.cancelled():
            raise CancelledError
        return client_for(self.settings.get("server"))._send(call, job.watch)


class Session:
    """One job's use of a Runner."""

    def __init__(self, runner: Runner, job: Job, generator: np.random.Generator) -> None:
        self.runner, self.job, self.generator = runner, job, generator

    def load(self, source: Source) -> Loaded:
        return Loaded(self, source, self.runner.compile(source, self.job))


class Loaded:
    """A compiled circuit, to be run for any values of its parameters."""

    def __init__(self, session: Session, source: Source, compilation: Compilation) -> None:
        self._session, self._source, self._compilation = session, source, compilation
        self._makespans: list[float] = []

    def exact_means(self, values: Mapping[str, float], terms: tuple[str, ...]) -> tuple[float, ...]:
        """Each term's expectation value in the final state. Empty where only shots can tell."""
        return self._simulate(self._bound(values), observables=terms).expectation_values

    def counts(self, values: Mapping[str, float], shots: int) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """The outcomes as [outcomes, bits], and how often each came."""
        if not _writes_a_result(self._compilation.schedule):
            return np.zeros((1, self._source.num_bits), np.uint8), np.array([shots])
        counts = self._simulate(self._bound(values), shots=shots).counts
        digits = np.frombuffer("".join(counts).replace(" ", "").encode(), np.uint8) & np.uint8(1)
        outcomes = digits.reshape(len(counts), -1)[:, ::-1]
        return outcomes[:, : self._source.num_bits], np.array(list(counts.values()))

    def sample(self, values: Mapping[str, float], shots: int) -> Iterator[tuple[NDArray[np.uint8], NDArray]]:
        """The shots in parts: some outcomes, and the number of each shot's among them.

        Shots are independent, so counts in a random order are as good as a record.
        """
        for done in range(0, shots, MAX_SHOTS):
            outcomes, counts = self.counts(values, min(shots - done, MAX_SHOTS))
            yield outcomes, self._session.generator.permutation(np.arange(len(counts)).repeat(counts))

    def metadata(self) -> dict[str, Any]:
        """What one shot costs the network. The makespan is the mean over the runs so far."""
        if not self._makespans:
            self._simulate(self._compilation.schedule, noise=False)
        return {"epr_pairs": self._compilation.epr_pairs, "makespan_seconds": float(np.mean(self._makespans))}

    def _bound(self, values: Mapping[str, float]) -> Schedule:
        schedule, given = self._compilation.schedule, self._session.runner.values | dict(values)
        return bind_schedule(schedule, {name: given[name] for name in schedule.parameters if name in given})

    def _simulate(self, schedule: Schedule, **changes: Any) -> SimulationResult:
        session = self._session
        options = replace(
            session.runner.options,
            seed=int(session.generator.integers(2**63)),
            proved=self._compilation.verdict.equivalent is True,
            skip_fidelity=True,
            **changes,
        )
        request = pb.SimulateRequest(
            schedule=codec.schedule_to_proto(schedule), options=simulation_options_to_proto(options)
        )
        call = calls.Call(
            "SimulateStream",
            pb.SimulateStreamRequest(request=request).SerializeToString(),
            lambda data: simulation_result_from_proto(pb.SimulateResponse.FromString(data).result),
        )
        result = session.runner.send(call, session.job)
        self._makespans.append(result.makespan_seconds)
        return result


def _has_errors(network: Network) -> bool:
    return any(link.hardware.fidelity < 1 for link in network.links) or any(
        each.one_qubit_error
        or each.two_qubit_error
        or each.readout_error
        or each.t1_seconds
        or each.t2_seconds
        for each in (qpu.hardware for qpu in network.qpus)
    )


def _writes_a_result(schedule: Schedule) -> bool:
    bits = sum(register.size for register in schedule.registers)
    tables = (program.operations for program in schedule.programs)
    return any((np.isin(table.kind, (Op.MEASURE, Op.XOR)) & (table.operand < bits)).any() for table in tables)
