"""What the compiler minimises. Every price, slack and tie-break that depends on it is here."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.machine import Machine
from qloom_compiler.ir.plan import Plan, pair_events
from qloom_model.gates import Op
from qloom_model.options import Options
from qloom_model.schedule import Schedule

TIE_BREAK = 1e-9  # For each pair. It decides where the hardware makes plans equal, as when nothing fails.
GATES_PER_SWAP = 3
LEAST_FIDELITY = 1e-9  # Keeps a link's cost finite.


class Estimate(NamedTuple):
    makespan: float
    errors: float  # Of pairs, gates, readout and decay together.


class Objective(ABC):
    """The defaults are for an objective to which local gates and waits matter, and not only pairs."""

    weighs_local_work = True  # If so, plans are timed, planned again, and emitted with the fewest gates.
    pair_slack = 3.0  # A plan with so many times the pairs may still win: time against a rare win.
    frame_slack = 1.3  # The same for a Clifford frame, which can win by its fewer gates.
    time_against_gates = 1  # An order may have so many percent more gates for each percent of time saved.

    def __init__(self, machine: Machine) -> None:
        self.machine = machine

    @abstractmethod
    def link_costs(self) -> NDArray[np.float64]:
        """[L] the cost of one pair on each link, in any unit. It steers the planners."""

    @abstractmethod
    def plan_cost(self, plan: Plan, estimate: Callable[[Plan], Estimate]) -> float:
        """What decides between candidates."""

    @cached_property
    def link_penalties(self) -> NDArray[np.float64]:
        """[L] from 0 for the best link to 1/2 for the worst. They choose among plans with the same pairs."""
        return _spread(self.link_costs())

    def order_cost(self, plan: Plan, makespan: float, swaps: int) -> float:
        """What decides between orders of one plan. They differ in time, and in SWAPs that free a qubit."""
        return makespan * (len(plan.events) * self.time_against_gates + GATES_PER_SWAP * swaps)

    def schedule_cost(self, schedule: Schedule, estimate: Estimate) -> float:
        """What decides between routed schedules of one plan."""
        return estimate.makespan * schedule.price.two_qubit_gates

    def is_worth_gates(self, seconds: NDArray[np.float64], gates: NDArray[np.int64]) -> NDArray[np.bool_]:
        """[K] whether each QPU should run so many more one-qubit gates to save so much time."""
        return np.ones(len(gates), np.bool_)


class FewestPairs(Objective):
    weighs_local_work, pair_slack, frame_slack = False, 1.0, 1.0

    def link_costs(self) -> NDArray[np.float64]:
        return np.ones(len(self.machine.network.links))

    def plan_cost(self, plan: Plan, estimate: Callable[[Plan], Estimate]) -> float:
        pairs = pair_events(plan.events)
        links = self.machine.link_between[pairs[:, 2], pairs[:, 3]]
        return len(links) + float(self.link_penalties[links].sum()) / max(len(links), 1)

    @cached_property
    def link_penalties(self) -> NDArray[np.float64]:
        """By a pair's errors, with the decay of a qubit that waits for it; or else by its time."""
        seconds = LeastTime(self.machine).link_costs()
        by_errors = _spread(FewestErrors(self.machine).link_costs() + seconds * self.machine.decay.mean())
        return by_errors if by_errors.any() else _spread(seconds)


class LeastTime(Objective):
    time_against_gates = 1000  # Gates only break ties.

    def link_costs(self) -> NDArray[np.float64]:
        return self.machine.pair_seconds + self.machine.latency

    def plan_cost(self, plan: Plan, estimate: Callable[[Plan], Estimate]) -> float:
        return estimate(plan).makespan * (1 + TIE_BREAK * plan.pairs)

    def schedule_cost(self, schedule: Schedule, estimate: Estimate) -> float:
        return estimate.makespan


class FewestErrors(Objective):
    """Where nothing can fail, orders and schedules are chosen by the defaults."""

    def link_costs(self) -> NDArray[np.float64]:
        return -np.log(np.maximum(self.machine.pair_fidelity, LEAST_FIDELITY))

    def plan_cost(self, plan: Plan, estimate: Callable[[Plan], Estimate]) -> float:
        return estimate(plan).errors + TIE_BREAK * plan.pairs

    def order_cost(self, plan: Plan, makespan: float, swaps: int) -> float:
        decay, swap = self.machine.decay[plan.homes].sum(), self.machine.error_chances[:, Op.SWAP].mean()
        return decay * makespan + swap * swaps if decay or swap else super().order_cost(plan, makespan, swaps)

    def schedule_cost(self, schedule: Schedule, estimate: Estimate) -> float:
        return estimate.errors or super().schedule_cost(schedule, estimate)

    def is_worth_gates(self, seconds: NDArray[np.float64], gates: NDArray[np.int64]) -> NDArray[np.bool_]:
        spared = seconds * self.machine.decay * [qpu.data_qubits for qpu in self.machine.network.qpus]
        return spared >= gates * self.machine.error_chances[:, Op.X]


def _spread(costs: NDArray[np.float64]) -> NDArray[np.float64]:
    above = costs - costs.min(initial=np.inf)
    return above / (2 * above.max(initial=0) or 1)


def objective_for(options: Options, machine: Machine) -> Objective:
    named: dict[str, type[Objective]] = {"pairs": FewestPairs, "time": LeastTime, "fidelity": FewestErrors}
    return named[options.objective](machine)
