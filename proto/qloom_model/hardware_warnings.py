"""Warnings for a schedule that is of no use on its hardware, each with its largest cause and a cure."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.results import CriticalPath, ErrorBudget
from qloom_model.schedule import Schedule

LEAST_FIDELITY = 0.01
_ERROR_CAUSES = {
    "pairs": ("the pairs", "Try links of higher fidelity, or fewer and larger QPUs."),
    "gates": ("the local gates", "Try gates with fewer errors, or a smaller circuit."),
    "readout": ("readout", "Try measurements with fewer errors."),
    "decay": ("decay while qubits wait", "Try --objective fidelity, faster hardware, or a longer T2."),
}
_TIME_CAUSES = {
    "gate_seconds": ("gates and measurements", "Try --objective time, faster gates, or a shallower circuit."),
    "pair_seconds": ("making pairs", "Try --objective time, faster links, or more communication qubits."),
    "message_seconds": ("messages", "Try --objective time, or links of lower latency."),
}


def warn_of_run(
    schedule: Schedule, network: Network, path: CriticalPath, budget: ErrorBudget
) -> tuple[str, ...]:
    """The warnings that a run is too slow or too noisy, from what a simulation on `network` found."""
    return _of_time(schedule, network, path, "") + _of_errors(budget, "about")


def warn_of_schedule(schedule: Schedule) -> tuple[str, ...]:
    """The warnings that a schedule is too slow or noisy, from bounds: the busiest qubit or link, no decay."""
    network, gates, readout, busiest = schedule.network, 0.0, 0.0, 0.0
    for qpu, (kind, qubits, *_) in zip(
        network.qpus, (each.operations for each in schedule.programs), strict=True
    ):
        errors = _expected(qpu.hardware.error_chances()[kind])
        gates, readout = gates + errors[kind < Op.MEASURE].sum(), readout + errors[kind == Op.MEASURE].sum()
        row, pin = np.nonzero(qubits != NONE)
        busiest = np.bincount(qubits[row, pin], qpu.hardware.durations()[kind[row]]).max(initial=busiest)
    links, pairs, slowest = {frozenset(link.qpus): link.hardware for link in network.links}, 0.0, 0.0
    for ends, count in Counter(map(frozenset, schedule.pairs.qpus.tolist())).items():
        pairs += count * _expected(1 - links[ends].fidelity)
        slowest = max(slowest, count * links[ends].mean_pair_seconds)
    path = CriticalPath(busiest, 0, 0) if busiest > slowest else CriticalPath(0, slowest, 0)
    return _of_time(schedule, network, path, "at least ") + _of_errors(
        ErrorBudget(pairs, gates, readout, 0), "at least"
    )


def _of_time(schedule: Schedule, network: Network, path: CriticalPath, hedge: str) -> tuple[str, ...]:
    rates = {
        qpu: network.qpus[qpu].hardware.decay_rates()[1]
        for qpu, _ in sorted({*schedule.initial_layout, *schedule.final_layout})
    }
    qpu = max(rates, key=rates.__getitem__, default=None)
    if qpu is None or not rates[qpu] or sum(path) * rates[qpu] <= 1:
        return ()
    cause, cure = _TIME_CAUSES[_largest(path._asdict())]
    times = (
        f"The run takes {hedge}{sum(path):.3g} s, and so outlasts QPU {qpu}'s T2 of {1 / rates[qpu]:.3g} s."
    )
    return (f"{times} The largest cause is {cause}. {cure}",)


def _of_errors(budget: ErrorBudget, hedge: str) -> tuple[str, ...]:
    if math.exp(-sum(budget)) >= LEAST_FIDELITY:
        return ()
    largest = _largest(budget._asdict())
    cause, cure = _ERROR_CAUSES[largest]
    errors = f"Under {LEAST_FIDELITY:.0%} of runs are free of errors: each has {hedge} {sum(budget):,.1f}."
    return (f"{errors} The largest cause is {cause}, with {getattr(budget, largest):,.1f}. {cure}",)


def _largest(parts: Mapping[str, float]) -> str:
    return max(parts, key=parts.__getitem__)


def _expected(chances: Any) -> Any:
    """Minus the logarithm of the chance of no error, as in an `ErrorBudget`."""
    return -np.log(np.maximum(1 - chances, np.finfo(float).tiny))
