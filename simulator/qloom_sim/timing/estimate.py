"""The chance of an error in each instruction and each wait, and the fidelity that follows.

The estimate supposes that any error spoils the result, and that no two cancel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.gates import Op
from qloom_model.hardware import LinkHardware
from qloom_model.results import ErrorBudget
from qloom_sim.checks.occupancy import Exposure
from qloom_sim.checks.rules import link_table
from qloom_sim.timing.engine import Model, Run

_LEAST_CHANCE = 1e-300  # Keeps the budget finite, as JSON requires, when an error is certain.


class Waits(NamedTuple):
    """For how long each qubit decays."""

    before: NDArray[np.float64]  # [N, 3] before each instruction
    at_end: NDArray[np.float64]  # [Q] after its last


def error_chances(model: Model) -> NDArray[np.float64]:
    """[N]. A pair's error is charged to its first instruction."""
    stream, network = model.stream, model.network
    chances = np.array([qpu.hardware.error_chances() for qpu in network.qpus])
    errors = chances[stream.qpu, stream.operations.kind]
    rows = np.flatnonzero(stream.operations.kind == Op.EPR)[::2]
    fidelities = np.array([link.hardware.fidelity for link in network.links])
    errors[rows] = 1 - fidelities[link_table(network)[stream.qpu[rows], stream.peer[rows]]]
    return errors


def chance_links(model: Model, run: Run) -> list[LinkHardware]:
    """The links in use whose attempts can fail. Without any, all runs are alike."""
    used = (model.network.links[link].hardware for link in np.unique(run.pairs["link"]))
    return [hardware for hardware in used if hardware.success_probability < 1]


def find_waits(model: Model, exposure: Exposure, run: Run) -> Waits:
    size = model.stream.size
    free_since = np.append(run.end[:size], 0.0)  # The extra entry serves NONE.
    used = run.pairs[~run.pairs["discarded"]]
    free_since[used["row"]] = free_since[used["row"] + 1] = used["made"]
    before = np.where(exposure.before, run.start[:size, None] - free_since[model.graph.previous], 0.0)
    return Waits(before, np.where(exposure.at_end, run.makespan - free_since[model.graph.last], 0.0))


def decay_cost(model: Model, exposure: Exposure, run: Run) -> float:
    """The `decay` of one run's error budget."""
    rates = np.array([qpu.hardware.decay_rates() for qpu in model.network.qpus])
    if not rates.any():
        return 0.0
    waits, stream = find_waits(model, exposure, run), model.stream
    waited = waits.before > 0
    seconds = np.concatenate([waits.before[waited], waits.at_end])
    qpus = np.concatenate([stream.qubit_qpu[stream.operations.qubits[waited]], stream.qubit_qpu])
    return _cost(-(np.expm1(-seconds * rates[qpus, 0]) + 2 * np.expm1(-seconds * rates[qpus, 1])) / 4)


def error_budget(model: Model, decay: float) -> ErrorBudget:
    errors, kind = error_chances(model), model.stream.operations.kind
    return ErrorBudget(
        pairs=_cost(errors[kind == Op.EPR]),
        gates=_cost(errors[kind < Op.MEASURE]),
        readout=_cost(errors[kind == Op.MEASURE]),
        decay=decay,
    )


def _cost(chances: NDArray[np.float64]) -> float:
    return abs(float(np.log(np.maximum(1 - chances, _LEAST_CHANCE)).sum()))


def estimate_fidelity(costs: list[float], qubits: int) -> float:
    """The average over input states, from each run's total budget. A spoilt state keeps 1 / (d + 1)."""
    flawless = math.fsum(math.exp(-cost) for cost in costs) / len(costs)
    share = math.ldexp(1.0, -qubits)
    return flawless + (1 - flawless) * share / (1 + share)
