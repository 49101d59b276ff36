"""What the client's calls return. Each prints as a summary, and shows as one in a notebook."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from qloom import summary
from qloom.export.instructions import Instruction, instructions_of
from qloom_model.binding import bind_schedule
from qloom_model.errors import InputError
from qloom_model.formats import codec, files, qasm
from qloom_model.hardware_warnings import warn_of_schedule
from qloom_model.results import SimulationResult
from qloom_model.schedule import Schedule
from qloom_model.verdict import Verdict
from qloom_proto.v1 import schedule_pb2

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Progress(NamedTuple):
    fraction: float  # Of the search, from 0 to 1.
    best_pairs: int | None  # None until there is a first schedule.


class _Summarised:
    def _rows(self) -> list[summary.Row]:
        raise NotImplementedError

    def _picture(self) -> str:
        return ""

    def __repr__(self) -> str:
        return summary.as_text(self._rows())

    def _repr_html_(self) -> str:
        return summary.as_html(self._rows()) + self._picture()


class ProvedSchedule(NamedTuple):
    """A schedule as a daemon sent it, having validated it, proved it and counted its pairs."""

    message: bytes
    epr_pairs: int


class _DecodedOnUse:
    """A field that may be given a `ProvedSchedule`, and reads as a `Schedule`."""

    def __get__(self, owner: Any, _: type | None = None) -> Schedule:
        if owner is None:
            raise AttributeError("schedule")  # So the field has no default.
        held = vars(owner)["schedule"]
        if isinstance(held, ProvedSchedule):
            message = schedule_pb2.Schedule.FromString(held.message)
            held = vars(owner)["schedule"] = codec.schedule_from_proto(message, proved=True)
        return held

    def __set__(self, owner: Any, schedule: Schedule | ProvedSchedule) -> None:
        vars(owner)["schedule"] = schedule


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Compilation(_Summarised):
    schedule: _DecodedOnUse = _DecodedOnUse()
    compile_seconds: float
    verdict: Verdict  # Of the proof that the daemon ran.
    cached: bool = False

    @property
    def epr_pairs(self) -> int:
        return vars(self)["schedule"].epr_pairs

    def bind(self, values: Mapping[Any, float]) -> Compilation:
        """The same compilation with numbers for parameters. Nothing is searched, and no call is made."""
        return replace(self, schedule=bind_schedule(self.schedule, named_values(values)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the schedule as JSON (.json) or protobuf (.pb)."""
        files.save_schedule(self.schedule, path)

    def instructions(self, qpu: int) -> list[Instruction]:
        """What one QPU does, in order."""
        return instructions_of(self.schedule, qpu)

    def save_netqasm(self, folder: str | os.PathLike[str]) -> None:
        """Write a NetQASM application, with one program for each QPU."""
        from qloom.export.netqasm.application import application_files
        from qloom.export.netqasm.folder import write_folder

        write_folder(folder, application_files(self.schedule))

    def to_qasm2(self) -> str:
        """The whole network as one circuit."""
        return qasm.to_qasm2(self.schedule)

    def to_qasm3(self) -> str:
        return qasm.to_qasm3(self.schedule)

    def to_qiskit(self) -> QuantumCircuit:
        from qloom.qiskit_io import schedule_to_qiskit

        return schedule_to_qiskit(self.schedule)

    def to_dict(self) -> dict[str, Any]:
        """What `qloom compile --json` prints."""
        schedule = self.schedule
        first, last = ([place and list(place) for place in layout] for layout in schedule.source_layouts)
        return {
            "epr_pairs": self.epr_pairs,
            "pairs_by_protocol": summary.pairs_by_protocol(schedule),
            "compile_seconds": self.compile_seconds,
            "cached": self.cached,
            "strategy": schedule.strategy,
            "qubits": len(first),
            "qpus": len(schedule.network.qpus),
            "two_qubit_gates": schedule.price.two_qubit_gates,
            "source_two_qubit_gates": schedule.source_price.two_qubit_gates,
            "depth": schedule.price.depth,
            "source_depth": schedule.source_price.depth,
            "parameters": list(schedule.parameters),
            "renamed_registers": dict(qasm.renamed_registers(schedule)),
            "initial_layout": first,
            "final_layout": last,
            **verdict_to_dict(self.verdict),
            "tolerance": schedule.tolerance,
            "error_bound": max(schedule.error_bound, self.verdict.error_bound),
            "warnings": [*self.verdict.warnings, *warn_of_schedule(schedule)],
        }

    def _rows(self) -> list[summary.Row]:
        warnings = summary.warning_rows(warn_of_schedule(self.schedule))
        return [*self._facts(), *warnings, *summary.verdict_rows(self.verdict)]

    def _facts(self, consumed: int | None = None) -> list[summary.Row]:
        took = summary.duration(self.compile_seconds) + (", from the cache" if self.cached else "")
        return [
            *summary.schedule_rows(self.schedule, consumed),
            ("Compiled", f"by {self.schedule.strategy} in {took}"),
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(_Summarised):
    schedule: Schedule
    result: SimulationResult  # Every figure; the properties below are the ones most asked for.

    @property
    def epr_consumed(self) -> int:
        return self.result.epr_consumed

    @property
    def makespan_seconds(self) -> float:
        return self.result.makespan_seconds

    @property
    def fidelity(self) -> float:
        return self.result.fidelity

    @property
    def counts(self) -> dict[str, int]:
        return self.result.counts

    def save_report(self, path: str | os.PathLike[str], title: str = "Schedule") -> None:
        """Write one self-contained HTML page."""
        from qloom.report import render_report

        files.write_atomically(path, render_report(self.schedule, self._with_timeline(), title))

    def save_trace(self, path: str | os.PathLike[str]) -> None:
        """Write the Chrome trace format, which Perfetto opens."""
        from qloom.report.trace import render_trace

        files.write_atomically(path, render_trace(self.schedule, self._with_timeline()))

    def to_dict(self) -> dict[str, Any]:
        """What `qloom simulate --json` prints."""
        facts = {"epr_pairs": self.schedule.epr_pairs, "preserve": self.schedule.preserve}
        return {**facts, **self.result.to_dict(), "warnings": list(self.result.warnings)}

    def _with_timeline(self) -> SimulationResult:
        if self.result.timeline is None:
            raise InputError(
                "this simulation kept no timeline to draw. Simulate again without timeline=False."
            )
        return self.result

    def _rows(self) -> list[summary.Row]:
        return [
            *summary.schedule_rows(self.schedule, self.epr_consumed),
            *summary.simulation_rows(self.result),
        ]

    def _picture(self) -> str:
        from qloom.report import notebook_html

        return "" if self.result.timeline is None else notebook_html(self.schedule, self.result)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Run(_Summarised):
    compilation: Compilation
    simulation: Simulation
    verdict: Verdict

    def __post_init__(self) -> None:
        """The verdict gets the compilation's warnings too."""
        warnings = tuple(dict.fromkeys((*self.compilation.verdict.warnings, *self.verdict.warnings)))
        object.__setattr__(self, "verdict", replace(self.verdict, warnings=warnings))

    @property
    def epr_pairs(self) -> int:
        return self.compilation.epr_pairs

    @property
    def makespan_seconds(self) -> float:
        return self.simulation.makespan_seconds

    @property
    def equivalent(self) -> bool | None:
        return self.verdict.equivalent

    def to_dict(self) -> dict[str, Any]:
        """What `qloom run --json` prints."""
        facts = self.compilation.to_dict() | self.simulation.to_dict() | verdict_to_dict(self.verdict)
        return facts | {"warnings": [*self.verdict.warnings, *self.simulation.result.warnings]}

    def _rows(self) -> list[summary.Row]:
        return [
            *self.compilation._facts(self.simulation.epr_consumed),
            *summary.simulation_rows(self.simulation.result),
            *summary.verdict_rows(self.verdict),
        ]

    def _picture(self) -> str:
        return self.simulation._picture()


def verdict_to_dict(verdict: Verdict) -> dict[str, Any]:
    return {
        "equivalent": verdict.equivalent,
        "preserve": verdict.preserve,
        "checks": list(verdict.checks),
        "message": verdict.message,
        "error_bound": verdict.error_bound,
        "tolerance": verdict.tolerance,
        "warnings": list(verdict.warnings),
    }


def named_values(values: Mapping[Any, Any]) -> dict[str, float]:
    """Values by name. A key may be a Qiskit Parameter, or a ParameterVector with a value for each element."""
    if not isinstance(values, Mapping):
        raise TypeError(f"values map each parameter's name to a number; this is a {type(values).__name__}.")
    named: dict[str, float] = {}
    for key, value in values.items():
        if hasattr(key, "params"):
            if len(key) != len(value):
                raise InputError(f"{key.name} has {len(key)} parameters, but {len(value)} values were given.")
            named |= named_values(dict(zip(key, value, strict=True)))
            continue
        name = getattr(key, "name", key)
        try:
            named[name] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"the value of {name} must be a real number, not {value!r}.") from None
    return named


def bind_values(schedule: Schedule, values: Mapping[Any, float] | None) -> Schedule:
    return schedule if values is None else bind_schedule(schedule, named_values(values))
