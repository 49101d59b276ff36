"""A *trial* chooses starting homes, and runs the beam from them.

Each depends only on its arguments, so any may run at once.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.group import group_circuit
from qloom_compiler.planners.beam.groupings import GroupedCircuit, with_tasks
from qloom_compiler.planners.beam.homes.anneal import anneal_cut
from qloom_compiler.planners.beam.homes.cover import exact_guide
from qloom_compiler.planners.beam.homes.cuts import cut_gates, cut_segments, restore_pinned
from qloom_compiler.planners.beam.passes.run import NO_GUIDE, Attempt, Outcome, run_pass
from qloom_compiler.planners.beam.passes.shares import expected_shares
from qloom_compiler.planners.beam.passes.step import ACTION_QPU, ACTION_TASK
from qloom_compiler.planners.beam.tasks import WIDTH
from qloom_compiler.planners.beam.tuning import Tuning
from qloom_model.circuit import NONE, Circuit

# Work outside the kernels, in the kernels' units of about ten nanoseconds.
PASS_WORK, PASS_WORK_PER_TASK = 50_000, 12
GATE_CUT_WORK = 350_000, 20, 450  # For each QPU, task, and two wires that meet.
SEGMENT_CUT_WORK = 700_000, 2000  # For each QPU and task.
COVER_WORK, COVER_WORK_PER_TASK = 100_000, 100
GRACE = 4  # Pairs by which any pass may trail the best, since small counts are noisy.
HEATS = (0.5, 1.0, 2.0, 4.0)  # First temperatures of annealing, in pairs. Hotter forgets more of the start.
ROOMY = 3  # Copies per QPU above which a cut for unlimited copies is a better start than one for few.
# A pass ends once it has spent this times what the best one had by then, plus this share of the bound.
PACE_SLACK, PACE_GRACE = 1.15, 0.08  # Time against a slow starter that wins.
LEAST_PACE = 6  # Points of the best pass's pace, below which it says too little.
REVERSE_NARROWING, REVERSE_SLACK = 3, 1.5  # A reverse pass only finds homes: it may be narrow, and dear.
STAYER_ODDS = 0.05  # Of trading places with a wire that never travelled, against 1 for each journey.


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """What all trials of one search share."""

    routes: Routes
    pinned: NDArray[np.int32]  # [n] a QPU, or NONE
    may_move: bool
    fixed_layout: bool
    deadline: float  # By `time.monotonic`.
    expected_cost: float  # Of a good plan.
    bound: float = math.inf  # A plan that costs this much is of no interest.
    leader: "Finding | None" = None  # The best so far.

    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    @property
    def room(self) -> float:
        """Copies that fit on an average QPU."""
        used = self.routes.data > 0
        return float(self.routes.slots[used].sum() - len(self.pinned)) / max(int(used.sum()), 1)

    @property
    def is_roomy(self) -> bool:
        """Whether so many copies fit that their limit may not bind."""
        return self.room > ROOMY

    @property
    def has_exact_cover(self) -> bool:
        return len(self.routes.data) == 2 and self.is_roomy

    def rate(self, grouped: GroupedCircuit) -> float:
        return max(self.expected_cost, 1) / max(grouped.gates, 1)

    def is_behind(self, grouped: GroupedCircuit, backwards: bool, done: float, cost: float) -> bool:
        """Whether a pass that has spent `cost` on `done` gates is unlikely to catch up with the leader."""
        if (
            self.leader is None
            or self.leader.grouped is not grouped
            or len(self.leader.outcome.pace) < LEAST_PACE
        ):
            return False
        gates, costs = self.leader.outcome.pace.T
        if backwards:
            spent = REVERSE_SLACK * (costs[-1] - np.interp(gates[-1] - done, gates, costs))
        else:
            spent = np.interp(done, gates, costs)
        return bool(cost > PACE_SLACK * spent + PACE_GRACE * self.bound + GRACE)


class Finding(NamedTuple):
    grouped: GroupedCircuit
    tuning: Tuning
    outcome: Outcome

    @property
    def homes(self) -> NDArray[np.int32]:
        return self.outcome.attempt.homes

    @property
    def rank(self) -> tuple[float, int]:
        """Ties go to the plan that moves fewer wires, since a move takes a local SWAP."""
        moved = np.count_nonzero(self.outcome.final_homes != self.homes) if self.outcome.pairs else 0
        return self.outcome.cost, int(moved)


class Report(NamedTuple):
    findings: list[Finding]
    work: int


Trial = Callable[[], Report]


def try_homes(
    setting: Setting,
    grouped: GroupedCircuit,
    homes: NDArray[np.int32],
    tuning: Tuning,
    width: int = 1,
    guide: NDArray[np.int32] = NO_GUIDE,
) -> Report:
    tuning = replace(tuning, may_move=tuning.may_move and setting.may_move)
    goal = homes[grouped.grouping.segments.final_qubit] if setting.fixed_layout else np.full_like(homes, NONE)
    scoring = tuning.scoring(len(homes), setting.rate(grouped), setting.room)
    attempt = Attempt(
        graph=grouped.forward,
        routes=setting.routes,
        homes=homes,
        goal=goal,
        scoring=scoring,
        width=width,
        guide=guide,
        bound=setting.bound,
        is_behind=partial(setting.is_behind, grouped, False),
    )
    outcome = run_pass(attempt, setting.is_late)
    findings = [Finding(grouped, tuning, outcome)] if outcome.cost < math.inf else []
    return Report(findings, _work_of(outcome))


def _work_of(outcome: Outcome) -> int:
    return outcome.work + PASS_WORK + PASS_WORK_PER_TASK * len(outcome.attempt.graph.tasks)


def _gate_cut_work(setting: Setting, grouped: GroupedCircuit) -> int:
    qpus, edges = int(np.count_nonzero(setting.routes.data)), len(grouped.meetings.ends)
    return int(np.dot(GATE_CUT_WORK, (qpus, grouped.gates, edges * math.sqrt(qpus / 2))))


def segment_cut_work(setting: Setting, grouped: GroupedCircuit) -> int:
    qpus = int(np.count_nonzero(setting.routes.data))
    return int(np.dot(SEGMENT_CUT_WORK, (qpus, grouped.gates * math.sqrt(qpus / 2))))


def _together(reports: list[Report], work: int) -> Report:
    findings = [found for report in reports for found in report.findings]
    return Report(findings, work + sum(report.work for report in reports))


def try_gate_cut(
    setting: Setting, grouped: GroupedCircuit, tuning: Tuning, reach: float, seed: int, width: int = 1
) -> Report:
    """Start from homes that suit the early tasks most: one that is `reach` tasks per wire in weighs half.

    Weights fall slowly, so that busy wires lie well for the whole circuit and idle ones for its start.
    """
    scoring = tuning.scoring(len(setting.pinned), setting.rate(grouped), setting.room)
    shares = expected_shares(grouped.forward, scoring.lifetime, scoring.sharing, scoring.repeats)
    shares /= 1 + np.arange(len(shares))[:, None] / (reach * len(setting.pinned))
    homes = cut_gates(grouped.meetings, setting.routes, setting.pinned, shares, seed, setting.deadline)
    report = try_homes(setting, grouped, homes, tuning, width)
    return _together([report], _gate_cut_work(setting, grouped))


def try_segment_cut(
    setting: Setting, grouped: GroupedCircuit, tuning: Tuning, seed: int, width: int = 1
) -> Report:
    """Start from the best homes for unlimited copies: follow the cut's own choices, and also search."""
    homes, guide = cut_segments(grouped.forward, setting.routes, setting.pinned, seed, setting.deadline)
    guided = _try_guide(setting, grouped, homes, tuning, guide)
    searched = try_homes(setting, grouped, homes, tuning, width)
    return _together([guided, searched], segment_cut_work(setting, grouped))


def _try_guide(
    setting: Setting, grouped: GroupedCircuit, homes: NDArray[np.int32], tuning: Tuning, guide: NDArray
) -> Report:
    work = 0
    if setting.has_exact_cover:
        guide, work = exact_guide(grouped.forward, homes), COVER_WORK + COVER_WORK_PER_TASK * grouped.gates
    tuning = replace(tuning, may_move=False, horizon=1.0)
    return _together([try_homes(setting, grouped, homes, tuning, guide=guide)], work)


def try_anneal(setting: Setting, parent: Finding, work: int, seed: int) -> Report:
    """Refine the cut that guided the parent."""
    grouped, heat = parent.grouped, float(np.random.default_rng(seed).choice(HEATS))
    start = parent.homes, parent.outcome.attempt.guide
    homes, guide = anneal_cut(grouped.forward, setting.routes, setting.pinned, start, heat, work, seed)
    return _together([_try_guide(setting, grouped, homes, parent.tuning, guide)], work)


def warm_up_annealing(circuit: Circuit, routes: Routes) -> None:
    """Load its kernel, which a small search may never reach."""
    graph = with_tasks(group_circuit(circuit), release=False).forward
    start = np.zeros(circuit.num_qubits, np.int32), np.zeros(len(graph.tasks), np.int32)
    anneal_cut(graph, routes, start[0], start, HEATS[0], work=0, seed=0)


def try_reverse_pass(setting: Setting, parent: Finding, tuning: Tuning, width: int, seed: int) -> Report:
    """Run the circuit backwards from where the parent ends, and start from where that ends."""
    grouped, homes = parent.grouped, parent.outcome.final_homes
    attempt = Attempt(
        graph=grouped.backward,
        routes=setting.routes,
        homes=homes,
        goal=np.full_like(homes, NONE),
        scoring=replace(tuning, may_move=True).scoring(len(homes), setting.rate(grouped), setting.room),
        width=max(width // REVERSE_NARROWING, 1),
        bound=REVERSE_SLACK * setting.bound,
        is_behind=partial(setting.is_behind, grouped, True),
    )
    back = run_pass(attempt, setting.is_late)
    if back.cost == math.inf:
        return Report([], _work_of(back))
    start = restore_pinned(back.final_homes, setting.pinned, setting.routes, np.random.default_rng(seed))
    return _together([try_homes(setting, grouped, start, tuning, width)], _work_of(back))


def try_perturbed_homes(setting: Setting, parent: Finding, tuning: Tuning, width: int, seed: int) -> Report:
    """Start some wire on a QPU that the parent had to send it to."""
    rng, script, tasks = np.random.default_rng(seed), parent.outcome.script[1:], parent.grouped.forward.tasks
    homes = parent.homes.copy()
    if parent.tuning.may_move and not setting.fixed_layout:
        script = script[: len(homes) // 2 + 1]  # Later actions hardly depend on the start.
    gathered = tasks[script[:, ACTION_TASK]]
    wires = np.where(np.arange(3) < gathered[:, WIDTH, None], gathered[:, :3], NONE)
    step, pin = np.nonzero((wires != NONE) & (homes[wires] != script[:, ACTION_QPU, None]))
    movable = setting.pinned[wires[step, pin]] == NONE
    travellers, wanted = wires[step, pin][movable], script[step, ACTION_QPU][movable]
    for choice in rng.permutation(len(travellers))[: rng.integers(1, 3)]:
        wire, qpu = travellers[choice], wanted[choice]
        if np.count_nonzero(homes == qpu) >= setting.routes.data[qpu]:
            # Trade places, best of all with a wire that had to travel too.
            odds = (STAYER_ODDS + np.bincount(travellers, minlength=len(homes))) * (homes == qpu)
            odds *= setting.pinned == NONE
            if not odds.any():
                continue
            homes[rng.choice(len(homes), p=odds / odds.sum())] = homes[wire]
        homes[wire] = qpu
    if len(parent.outcome.attempt.guide) and setting.has_exact_cover:
        return _try_guide(setting, parent.grouped, homes, tuning, NO_GUIDE)
    return try_homes(setting, parent.grouped, homes, tuning, width)
