"""What the client's calls return. Each prints as a summary, and shows as one in a notebook."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from qloom import summary
from qloom_model import files, qasm
from qloom_model.binding import bind_schedule
from qloom_model.errors import InputError
from qloom_model.results import SimulationResult
from qloom_model.schedule import Schedule
from qloom_model.verdict import Verdict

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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Compilation(_Summarised):
    schedule: Schedule
    compile_seconds: float
    verdict: Verdict  # Of the proof that the daemon ran.
    cached: bool = False

    @property
    def epr_pairs(self) -> int:
        return self.schedule.epr_pairs

    def bind(self, values: Mapping[Any, float]) -> Compilation:
        """The same compilation with numbers for parameters. Nothing is searched, and no call is made."""
        return replace(self, schedule=bind_schedule(self.schedule, named_values(values)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the schedule as JSON (.json) or protobuf (.pb)."""
        files.save_schedule(self.schedule, path)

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
        return {
            "epr_pairs": self.epr_pairs,
            "pairs_by_protocol": summary.pairs_by_protocol(schedule),
            "compile_seconds": self.compile_seconds,
            "cached": self.cached,
            "strategy": schedule.strategy,
            "qubits": schedule.num_qubits,
            "qpus": len(schedule.network.qpus),
            "two_qubit_gates": schedule.price.two_qubit_gates,
            "source_two_qubit_gates": schedule.source_price.two_qubit_gates,
            "depth": schedule.price.depth,
            "source_depth": schedule.source_price.depth,
            "tolerance": schedule.tolerance,
            "error_bound": schedule.error_bound,
            "parameters": list(schedule.parameters),
            "renamed_registers": dict(qasm.renamed_registers(schedule)),
            "initial_layout": [list(place) for place in schedule.initial_layout],
            "final_layout": [list(place) for place in schedule.final_layout],
            **verdict_to_dict(self.verdict),
        }

    def _rows(self) -> list[summary.Row]:
        return [*self._facts(), summary.verdict_row(self.verdict)]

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
        from qloom_model.report import render_report

        files.write_atomically(path, render_report(self.schedule, self._with_timeline(), title))

    def save_trace(self, path: str | os.PathLike[str]) -> None:
        """Write the Chrome trace format, which Perfetto opens."""
        from qloom_model.trace import render_trace

        files.write_atomically(path, render_trace(self.schedule, self._with_timeline()))

    def to_dict(self) -> dict[str, Any]:
        """What `qloom simulate --json` prints."""
        return {"epr_pairs": self.schedule.epr_pairs, **self.result.to_dict()}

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
        from qloom_model.report import notebook_html

        return "" if self.result.timeline is None else notebook_html(self.schedule, self.result)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Run(_Summarised):
    compilation: Compilation
    simulation: Simulation
    verdict: Verdict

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
        return self.compilation.to_dict() | self.simulation.to_dict() | verdict_to_dict(self.verdict)

    def _rows(self) -> list[summary.Row]:
        return [
            *self.compilation._facts(self.simulation.epr_consumed),
            *summary.simulation_rows(self.simulation.result),
            summary.verdict_row(self.verdict),
        ]

    def _picture(self) -> str:
        return self.simulation._picture()


def verdict_to_dict(verdict: Verdict) -> dict[str, Any]:
    return {"equivalent": verdict.equivalent, "checks": list(verdict.checks), "message": verdict.message}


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
