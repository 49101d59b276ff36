"""Finds the cheapest way through one region: quick passes choose the homes and the tuning for a wide beam."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import UNREACHABLE
from qloom_compiler.place import pinned_homes
from qloom_compiler.planners.pauli.clifford import estimate_cost, finish_script
from qloom_compiler.planners.pauli.homes import closest_goals, starting_homes
from qloom_compiler.planners.pauli.regions import Region
from qloom_compiler.planners.pauli.replacement import Replacement, count_gates, write_replacement
from qloom_compiler.planners.pauli.rotations import PauliForm, find_rotations
from qloom_compiler.planners.pauli.search import Ending, search_frame
from qloom_compiler.planners.pauli.state import Action, FrameTuning
from qloom_compiler.planners.problem import Problem
from qloom_model.circuit import Circuit

MOST_WIRES = 1024  # The tableau's memory grows with their square, and its elimination with their cube.
TUNINGS = (
    FrameTuning(),
    FrameTuning(rows=1024, decay=0.999, sharing=0.0, breadth=64, copies=3, rescues=2),  # Many that commute.
    FrameTuning(
        rows=512, far=0.1, sharing=0.8
    ),  # Hamiltonians, whose terms keep returning to the same qubits.
    FrameTuning(rows=320, decay=0.99, sharing=0.7, rescues=0),  # Terms with little in common.
)
PROMISING = 1.4  # A quick pass within this factor of the cost to beat may still win with a wide beam.
OVERESTIMATE = 1.1  # The most by which elimination has been seen to beat its estimate.
# A pass ends once it is this share of the way, and these pairs, behind its bound: time against late starters.
HEAD_START, GRACE = 0.15, 6
# Passes differ little in their local gates. So a first pass that costs over this share of its bound, and has
# this many times the gates allowed, ends the search: time against a rare win.
NEAR_BOUND, TOO_MANY_GATES = 0.75, 1.3


class FrameEffort(NamedTuple):
    """More of each finds fewer pairs, and takes longer."""

    tunings: int  # Those that get a quick pass.
    beams: int  # The best of the quick passes, which are run again with a wide beam.
    work_per_pair: int  # of one beam
    widest: int


EFFORTS = {
    "fast": FrameEffort(2, 0, 0, 1),
    "normal": FrameEffort(4, 1, 2400, 32),
    "high": FrameEffort(4, 4, 24_000, 256),
}


class Solution(NamedTuple):
    region: Region
    replacement: Replacement
    homes: NDArray[np.int32]  # of all the circuit's qubits before the region
    goals: NDArray[np.int32]  # and after it
    cost: float
    is_optimal: bool  # It meets the rank bound.


class _Pass(NamedTuple):
    cost: float  # With an estimate for the last Clifford.
    homes: NDArray[np.int32]
    tuning: FrameTuning
    ending: Ending
    goals: NDArray[np.int32]  # of the region's qubits


class _RegionSearch(NamedTuple):
    form: PauliForm
    region: Region
    problem: Problem
    known_end: NDArray[np.int32] | None  # If the qubits may end anywhere: where the plan so far leaves them.

    def space(self, homes: NDArray[np.int32], limits: NDArray[np.int32]) -> NDArray[np.int64]:
        """What the qubits outside the region leave of each QPU's limit."""
        return limits - np.bincount(np.delete(homes, self.region.qubits), minlength=len(limits))

    def room(self, homes: NDArray[np.int32]) -> NDArray[np.int64]:
        return self.space(homes, self.problem.routes.home_limit) * (self.problem.options.protocols == "both")

    def attempt(self, homes: NDArray[np.int32], tuning: FrameTuning, bound: float) -> list[_Pass]:
        """One pass of the search, or none if it falls behind the bound."""
        routes, start = self.problem.routes, homes[self.region.qubits]

        def gives_up(cost: float, progress: float) -> bool:
            is_behind = cost > min(bound, bound * (progress + HEAD_START) + GRACE)
            return is_behind or self.problem.control.is_late()

        ending = search_frame(self.form, start, routes.distance, self.room(homes), tuning, gives_up)
        if ending is None:
            return []
        choices, space = [start], self.space(homes, routes.data)
        if self.known_end is not None:
            choices.append(closest_goals(ending, start, space))
            known = self.known_end[self.region.qubits]
            if (np.bincount(known, minlength=len(space)) <= space).all():
                choices.append(known)
        costs = [ending.cost + estimate_cost(ending, goals, routes.distance) for goals in choices]
        return [_Pass(min(costs), homes, tuning, ending, choices[int(np.argmin(costs))])]


def synthesise(
    circuit: Circuit,
    region: Region,
    homes: NDArray[np.int32],
    bound: float,
    problem: Problem,
    *,
    free_start: bool,
    known_end: NDArray[np.int32] | None,
    most_gates: float,
) -> Solution | None:
    """A way that costs less than `bound`. It starts on `homes` unless that is left free.

    It ends where it starts, unless `known_end` offers other places. Then it may end anywhere.
    The search ends early if its rotations need far more than `most_gates` two-qubit gates.
    """
    options, routes = problem.options, problem.routes
    form = find_rotations(region.gates(circuit), len(region.qubits), circuit.formulas)
    may_move = options.protocols == "both" and not options.fixed_layout
    search = _RegionSearch(form, region, problem, known_end if may_move else None)
    pinned = pinned_homes(options, circuit.num_qubits)
    starts = starting_homes(form, region, homes, pinned, routes, options.seed) if free_start else [homes]
    best = _search(search, starts, bound, most_gates)
    if best is None or best.cost >= OVERESTIMATE * bound:
        return None

    def gives_up(cost: float) -> bool:
        return cost >= bound or problem.control.is_late()

    script = finish_script(form, best.ending, best.goals, routes.distance, search.room(best.homes), gives_up)
    if script is None:
        return None
    copies = script.action == Action.COPY
    costs = routes.distance[script.qpu[copies], script.detail[copies]]
    if costs.sum() >= bound or costs.max(initial=0) >= UNREACHABLE:
        return None
    replacement = write_replacement(form, script, best.homes[region.qubits], routes.next_hop)
    is_optimal = not len(form.axes) and len(np.unique(best.homes)) <= 2
    goals = best.homes.copy()
    goals[region.qubits] = best.goals
    return Solution(region, replacement, best.homes, goals, float(costs.sum()), is_optimal)


def _search(
    search: _RegionSearch, starts: list[NDArray[np.int32]], bound: float, most_gates: float
) -> _Pass | None:
    effort, passes = EFFORTS[search.problem.options.effort], list[_Pass]()

    def attempt(homes: NDArray[np.int32], tuning: FrameTuning) -> None:
        limit = PROMISING * min([bound, *(each.cost for each in passes)])
        passes.extend(search.attempt(homes, tuning, limit))
        passes.sort(key=lambda each: each.cost)

    def is_hopeless(first: _Pass) -> bool:
        if not first.ending.work or first.cost <= NEAR_BOUND * bound:
            return False
        gates = count_gates(first.ending.script, first.homes[search.region.qubits])
        return gates > TOO_MANY_GATES * most_gates

    for homes in starts:
        is_first = not passes
        attempt(homes, TUNINGS[0])
        if is_first and passes and is_hopeless(passes[0]):
            return None
    if passes and not passes[0].ending.work:
        return passes[0]
    for index, tuning in enumerate(TUNINGS[1 : effort.tunings]):
        if passes or not index:  # Only the tuning for commuting rotations can do far better than the first.
            attempt(passes[0].homes if passes else starts[0], tuning)
    for quick in passes[: effort.beams]:
        width = min(int(effort.work_per_pair * quick.ending.cost / max(quick.ending.work, 1)), effort.widest)
        if width > 1 and quick.cost <= PROMISING * bound:
            attempt(quick.homes, quick.tuning._replace(width=width))
    return passes[0] if passes else None
