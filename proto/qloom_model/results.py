"""How to simulate a schedule, and what a simulation found. Times are in seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.errors import InputError
from qloom_model.presets import find_preset
from qloom_proto.v1 import simulation_pb2 as pb

MAX_REPEATS = 100_000
MAX_SHOTS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    seed: int = 0
    repeats: int = 1  # Runs of the network.
    shots: int = 0  # Shots in Aer, for `counts`.
    noise: bool = False  # Apply the hardware's errors in Aer: to the shots, and to measure the fidelity.
    timeline: bool = False  # Keep the first run's timeline, which reports and traces draw.
    preset: str | None = None  # Replaces the hardware figures of the schedule's network.
    proved: bool = False  # The schedule is known to be right, which allows quicker ways to its shots.
    skip_fidelity: bool = False  # With noise, run only the shots.
    # Lists of bits, whose exact means may stand for `counts`. Only the estimators of older clients ask.
    parities: tuple[tuple[int, ...], ...] = ()
    observables: tuple[str, ...] = ()  # Terms whose exact means are wanted: see `qloom_model.observables`.

    def __post_init__(self) -> None:
        for name, low, high in (("seed", 0, 2**64 - 1), ("repeats", 1, MAX_REPEATS), ("shots", 0, MAX_SHOTS)):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or not low <= value <= high:
                raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
        if self.preset is not None:
            find_preset(self.preset)


class MakespanStatistics(NamedTuple):
    """The spread over the runs. `ci95` bounds the mean, and is None for one run."""

    mean: float
    deviation: float
    p5: float
    p50: float
    p95: float
    p99: float
    ci95_low: float | None
    ci95_high: float | None


class CriticalPath(NamedTuple):
    """The chain of operations that set the makespan. Its parts add up to the makespan."""

    gate_seconds: float
    pair_seconds: float
    message_seconds: float


class QpuUse(NamedTuple):
    utilization: float  # The share of the makespan in which it ran a gate, measurement or reset.
    pair_wait_seconds: float  # How long one of its operations lacked only its pair.


class LinkUse(NamedTuple):
    qpus: tuple[int, int]
    epr_consumed: int
    epr_discarded: float
    attempts: float
    utilization: float  # The share of the makespan spent on attempts.


class ErrorBudget(NamedTuple):
    """Minus the logarithm of the chance that no error strikes: about the number of errors in a run."""

    pairs: float
    gates: float
    readout: float
    decay: float


class Timeline(NamedTuple):
    """One run: N instructions, one program after another, and the M pairs made, discarded ones too."""

    start: NDArray[np.float64]  # [N] for an EPR, when its qubit came free; for a RECEIVE, when the bit left
    end: NDArray[np.float64]  # [N] for an EPR, when the pair was handed to the programs
    pair: NDArray[np.int32]  # [M] its number in the schedule
    link: NDArray[np.int32]  # [M]
    begun: NDArray[np.float64]  # [M] the first attempt
    made: NDArray[np.float64]  # [M]
    released: NDArray[np.float64]  # [M] handed over or discarded
    discarded: NDArray[np.bool_]  # [M]
    wanted: NDArray[np.float64]  # [M] since when an operation lacked only this pair, or `released`
    wanted_by: NDArray[np.int32]  # [M] that operation's QPU, or NONE for a discarded pair


_TIMELINE_TYPES = {"pair": np.int32, "link": np.int32, "discarded": np.bool_, "wanted_by": np.int32}


@dataclass(frozen=True, kw_only=True)
class SimulationResult:
    """Figures are means over the runs. The timeline is the first run's, and each noisy shot has its own."""

    preset: str
    epr_consumed: int
    epr_discarded: float
    makespans: tuple[float, ...] = field(repr=False)
    makespan: MakespanStatistics
    pair_wait_seconds: float  # How long an operation, anywhere, lacked only its pair.
    critical_path: CriticalPath
    critical_measure_seconds: float = 0.0  # The part of its `gate_seconds` spent measuring and resetting.
    makespan_bound_seconds: float = 0.0  # No order of this schedule's pairs gives a lower mean.
    bottleneck: str = ""  # What would help most: comm_qubits, links, gates, measurements or latency.
    qpus: tuple[QpuUse, ...] = field(repr=False)
    links: tuple[LinkUse, ...] = field(repr=False)
    fidelity_estimate: float
    error_budget: ErrorBudget
    aer_fidelity: float | None = None
    aer_fidelity_error: float = 0.0  # Its standard error.
    counts: dict[str, int] = field(default_factory=dict)  # Keyed as in Qiskit.
    parities: tuple[float, ...] = ()  # For each list of bits, the mean of -1 to the power of their sum.
    expectation_values: tuple[float, ...] = ()  # Of the observables. Empty if only shots could tell.
    warnings: tuple[str, ...] = ()  # Why the schedule is of no use on this hardware. Empty if it is of use.
    timeline: Timeline | None = field(default=None, repr=False, compare=False)

    @property
    def makespan_seconds(self) -> float:
        return self.makespan.mean

    @property
    def epr_made(self) -> float:
        return self.epr_consumed + self.epr_discarded

    @property
    def fidelity(self) -> float:
        """The average fidelity over input states: Aer's if it was measured, otherwise the estimate."""
        return self.fidelity_estimate if self.aer_fidelity is None else self.aer_fidelity

    @property
    def fidelity_method(self) -> str:
        return "estimate" if self.aer_fidelity is None else "aer"

    def to_dict(self) -> dict[str, Any]:
        """Ready for `json.dumps`. It leaves out the timeline and the single runs."""
        summary = {
            "preset": self.preset,
            "repeats": len(self.makespans),
            "epr_consumed": self.epr_consumed,
            "epr_made": _whole_if_possible(self.epr_made),
            "epr_discarded": _whole_if_possible(self.epr_discarded),
            "makespan_seconds": self.makespan_seconds,
            "makespan": self.makespan._asdict(),
            "pair_wait_seconds": self.pair_wait_seconds,
            "critical_path": self.critical_path._asdict(),
            "critical_measure_seconds": self.critical_measure_seconds,
            "makespan_bound_seconds": self.makespan_bound_seconds,
            "bottleneck": self.bottleneck,
            "qpu_use": [use._asdict() for use in self.qpus],
            "link_use": [{**use._asdict(), "qpus": list(use.qpus)} for use in self.links],
            "fidelity": self.fidelity,
            "fidelity_method": self.fidelity_method,
            "fidelity_estimate": self.fidelity_estimate,
            "error_budget": self.error_budget._asdict(),
        }
        if self.aer_fidelity is not None:
            summary["fidelity_error"] = self.aer_fidelity_error
        if self.counts:
            summary["counts"] = dict(self.counts)
        return summary


def _whole_if_possible(mean: float) -> float:
    return int(mean) if mean == math.floor(mean) else mean


def simulation_options_to_proto(options: SimulationOptions) -> pb.SimulationOptions:
    return pb.SimulationOptions(
        seed=options.seed,
        repeats=options.repeats,
        shots=options.shots,
        noise=options.noise,
        timeline=options.timeline,
        preset=options.preset or "",
        proved=options.proved,
        skip_fidelity=options.skip_fidelity,
        parities=[pb.Parity(bits=bits) for bits in options.parities],
        observables=options.observables,
    )


def simulation_options_from_proto(message: pb.SimulationOptions) -> SimulationOptions:
    return SimulationOptions(
        seed=message.seed,
        repeats=message.repeats or 1,
        shots=message.shots,
        noise=message.noise,
        timeline=message.timeline,
        preset=message.preset or None,
        proved=message.proved,
        skip_fidelity=message.skip_fidelity,
        parities=tuple(tuple(parity.bits) for parity in message.parities),
        observables=tuple(message.observables),
    )


def simulation_result_to_proto(result: SimulationResult) -> pb.SimulationResult:
    timeline = None
    if result.timeline is not None:
        timeline = pb.Timeline(
            **{name: column.tolist() for name, column in result.timeline._asdict().items()}
        )
    return pb.SimulationResult(
        preset=result.preset,
        epr_consumed=result.epr_consumed,
        epr_discarded=result.epr_discarded,
        epr_made=result.epr_made,
        makespan_seconds=result.makespan_seconds,
        makespans=result.makespans,
        makespan=pb.MakespanStatistics(**result.makespan._asdict()),
        pair_wait_seconds=result.pair_wait_seconds,
        critical_path=pb.CriticalPath(**result.critical_path._asdict()),
        critical_measure_seconds=result.critical_measure_seconds,
        makespan_bound_seconds=result.makespan_bound_seconds,
        bottleneck=result.bottleneck,
        qpus=[pb.QpuUse(**use._asdict()) for use in result.qpus],
        links=[pb.LinkUse(**use._asdict()) for use in result.links],
        fidelity=result.fidelity,
        fidelity_method=result.fidelity_method,
        fidelity_estimate=result.fidelity_estimate,
        aer_fidelity=result.aer_fidelity,
        aer_fidelity_error=result.aer_fidelity_error,
        error_budget=pb.ErrorBudget(**result.error_budget._asdict()),
        counts=result.counts,
        parities=result.parities,
        expectation_values=result.expectation_values,
        warnings=result.warnings,
        timeline=timeline,
    )


def simulation_result_from_proto(message: pb.SimulationResult) -> SimulationResult:
    makespan = _record(MakespanStatistics, message.makespan)
    if not message.makespan.HasField("ci95_low"):
        makespan = makespan._replace(ci95_low=None, ci95_high=None)
    return SimulationResult(
        preset=message.preset,
        epr_consumed=message.epr_consumed,
        epr_discarded=message.epr_discarded,
        makespans=tuple(message.makespans),
        makespan=makespan,
        pair_wait_seconds=message.pair_wait_seconds,
        critical_path=_record(CriticalPath, message.critical_path),
        critical_measure_seconds=message.critical_measure_seconds,
        makespan_bound_seconds=message.makespan_bound_seconds,
        bottleneck=message.bottleneck,
        qpus=tuple(_record(QpuUse, use) for use in message.qpus),
        links=tuple(_record(LinkUse, use)._replace(qpus=tuple(use.qpus)) for use in message.links),
        fidelity_estimate=message.fidelity_estimate,
        error_budget=_record(ErrorBudget, message.error_budget),
        aer_fidelity=message.aer_fidelity if message.HasField("aer_fidelity") else None,
        aer_fidelity_error=message.aer_fidelity_error,
        counts=dict(sorted(message.counts.items())),
        parities=tuple(message.parities),
        expectation_values=tuple(message.expectation_values),
        warnings=tuple(message.warnings),
        timeline=_timeline_from_proto(message.timeline) if message.HasField("timeline") else None,
    )


def _record(record_type: Any, message: Any) -> Any:
    return record_type(*(getattr(message, name) for name in record_type._fields))


def _timeline_from_proto(message: pb.Timeline) -> Timeline:
    types = ((name, _TIMELINE_TYPES.get(name, float)) for name in Timeline._fields)
    return Timeline._make(np.array(getattr(message, name), dtype) for name, dtype in types)
