"""Spends a fixed amount of work on trials, and keeps the cheapest plan.

Trials run in rounds. Which ones a round holds depends on the seed and on earlier rounds only, so the
result is the same for any number of threads and any load. Narrow beams first find good homes and a
good tuning; the rest of the work goes to wide beams from there.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.plan import Plan
from qloom_compiler.place import pinned_homes
from qloom_compiler.place.feasible import with_overtime
from qloom_compiler.planners.beam import effort
from qloom_compiler.planners.beam.groupings import with_tasks
from qloom_compiler.planners.beam.passes.run import replay
from qloom_compiler.planners.beam.passes.tidy import tidy_events
from qloom_compiler.planners.beam.proposals import Proposals
from qloom_compiler.planners.beam.trials import GRACE, Finding, Report, Setting, Trial
from qloom_compiler.planners.paper import Placement, fuse_packets, place_packets, plan_telegates
from qloom_compiler.planners.problem import Problem

KEPT = 6  # Findings that later trials start from: variety against time on poor ones.
HOPELESS = 1.25  # A pass ends at this times the best cost: time against variety.
GATES_PER_PAIR = 4  # A first guess at a good plan's cost, which scales the first tuning.
MOST_GAIN = 1.6  # A plan seldom gets this many times cheaper after the first passes: time against a rare win.
WIDE_ROUNDS = 3  # The work that is left goes to a wide round in so many parts: learning against width.
WIDE_BEAMS = 4  # About how many of them the whole budget would pay for.


def plan_of(finding: Finding) -> Plan:
    grouping, attempt = finding.grouped.grouping, finding.outcome.attempt
    shape = len(attempt.homes), len(attempt.routes.data)
    events = tidy_events(replay(finding.outcome), grouping.segments.wires, shape)
    return Plan(grouping=grouping, homes=attempt.homes, events=events)


class BeamSearch:
    """A search that can be asked for a quick plan first, and go on from there if a better one is wanted.

    `start` has homes to try first. Without it, `greedy`'s plan is the one to beat.
    """

    def __init__(self, problem: Problem, start: NDArray[np.int32] | None = None) -> None:
        self.problem, self.groupings, self.routes = problem, problem.groupings, problem.routes
        self.options, self.control = problem.options, problem.control
        self.start, self.effort, self.bound = start, effort.EFFORTS[self.options.effort], math.inf
        self.rival: Plan | None = None
        self.findings: list[Finding] = []  # Best first.
        self.floor = self.spent = self.opened = 0
        self.ties = 0  # Findings as good as the best, since it last improved.
        self.has_regrouped = self.is_stuck = False

    def plan(self, work: float = 1.0, bound: float = math.inf) -> Plan | None:
        """The cheapest plan found, or None if there is none that costs less than `bound`.

        `work` is the share of the effort to have spent by then, earlier calls included; with 0 there are
        only the first passes. The search also ends as soon as `bound` is out of its reach.
        """
        self.effort, self.bound = effort.EFFORTS[self.options.effort].scaled(work), bound
        if self.control.deadline < math.inf:
            self._run_greedy()  # Once the time is up, it is too late to.
            if self.start is None and self.rival is None and not self.opened:
                self.control = self.control._replace(deadline=with_overtime(self.control.deadline))
        if self.groupings.circuit.num_qubits and not self.control.is_late():
            with ThreadPoolExecutor(self.control.threads) as self.pool:
                self._run()
        if self.cost > self.floor:
            self._run_greedy()
        rival_cost = math.inf if self.rival is None else self.routes.cost(self.rival.events)
        if min(self.cost, rival_cost) >= bound:
            return None
        if self.cost > rival_cost:
            self._report()
            if self.control.is_late():
                return self.rival
            return plan_telegates(fuse_packets(self._placement), self.routes)
        return plan_of(self.findings[0])

    @cached_property
    def _placement(self) -> Placement:
        return place_packets(self.groupings.unfused, self.routes, self.options, self.control.deadline)

    def _run_greedy(self) -> None:
        if self.start is None and self.rival is None:
            self.rival = plan_telegates(self._placement, self.routes)

    @cached_property
    def proposals(self) -> Proposals:
        may_move = self.options.protocols == "both"
        main = with_tasks(self.groupings.fused(), release=may_move)
        self.floor = main.fewest_pairs(self.routes)
        setting = Setting(
            routes=self.routes,
            pinned=pinned_homes(self.options, self.groupings.circuit.num_qubits),
            may_move=may_move,
            fixed_layout=self.options.fixed_layout,
            deadline=self.control.deadline,
            expected_cost=min(main.gates / GATES_PER_PAIR, self.bound),
        )
        rng = np.random.default_rng(self.options.seed)
        return Proposals(setting=setting, choices=[main], rng=rng, effort=self.effort)

    @cached_property
    def _opening(self) -> Iterator[Trial]:
        return self.proposals.opening(self.start)

    def _run(self) -> None:
        proposals = self.proposals
        proposals.effort, proposals.budget = self.effort, self.budget
        while self._goes_on(first=self.opened < effort.FIRST_TRIALS) and (trial := next(self._opening, None)):
            self.opened += 1
            self._play([trial])
        if not self.has_regrouped and self._goes_on():
            self.has_regrouped = True
            self._run_greedy()
            self._play(proposals.regroup(self.groupings, None if self.rival is None else self.rival.homes))
        while self.findings and self._goes_on() and self._explores():
            self._play([proposals.explore() for _ in range(self.effort.round_size)])
        while self.findings and self._goes_on():
            self._widen()

    def _widen(self) -> None:
        """Spend a part of the work that is left, or at last all of it. On a plateau, make one modest try."""
        left, is_wide = self.budget - self.spent, self.findings[0].outcome.attempt.width > 1
        is_last = is_wide and left < effort.LAST_ROUND_BELOW * self.budget
        if self.ties >= self.patience:
            left, is_last, self.is_stuck = min(left, self.spent), False, True
        self._play(self.proposals.widen(left if is_last else left / WIDE_ROUNDS, is_last=is_last))

    @property
    def cost(self) -> float:
        return self.findings[0].outcome.cost if self.findings else math.inf

    @property
    def budget(self) -> float:
        gates = self.proposals.choices[0].gates
        cost = self.cost if self.findings else gates
        return self.effort.budget(self.groupings.circuit.num_qubits, gates, cost)

    @property
    def patience(self) -> float:
        return self.effort.patience * min(self.groupings.circuit.num_qubits / effort.FEW_WIRES, 1)

    def _goes_on(self, *, first: bool = False) -> bool:
        """The `first` trials run whatever the budget."""
        if self.cost <= self.floor or self.control.is_late():
            return False
        if first or not self.findings:
            return True
        narrow_pass = self.findings[0].outcome.work / self.findings[0].outcome.attempt.width
        has_work = self.spent + narrow_pass < effort.FULL * self.budget
        return has_work and not self.is_stuck and self.cost < MOST_GAIN * self.bound + GRACE

    def _explores(self) -> bool:
        """Whether other starts and tunings promise more than a wide beam."""
        setting, budget = self.proposals.setting, self.budget
        if self.ties >= self.patience:
            return False
        if setting.has_exact_cover and not setting.may_move and setting.room >= len(setting.pinned) / 2:
            return True  # No beam could do better from the same homes.
        # The longer the plan, the less its start matters, and the more a wide beam does.
        share = len(setting.pinned) / max(self.cost, 1) if setting.may_move else 1.0
        if self.spent < np.clip(share, effort.LEAST_EXPLORING, effort.MOST_EXPLORING) * budget:
            return True
        return share >= 1 and self.proposals.width(self.findings[0], budget / WIDE_BEAMS) < effort.LEAST_WIDE

    def _play(self, batch: list[Trial]) -> None:
        is_late, before, proposals = self.control.is_late, self.cost, self.proposals
        for report in self.pool.map(lambda trial: Report([], 0) if is_late() else trial(), batch):
            self.spent += report.work
            self.ties += any(found.outcome.cost == before for found in report.findings)
            self.findings[:0] = report.findings  # Among equals the newest leads, to cross plateaus.
        distinct: dict[tuple[int, bytes], Finding] = {}
        for found in sorted(self.findings, key=lambda found: found.rank):
            distinct.setdefault((id(found.grouped), found.homes.tobytes()), found)
        proposals.findings = self.findings = list(distinct.values())[:KEPT]
        if self.cost < before:
            self.ties, self.is_stuck, proposals.budget = 0, False, self.budget
            proposals.setting = replace(
                proposals.setting,
                expected_cost=self.cost,
                bound=HOPELESS * self.cost + GRACE,
                leader=self.findings[0],
            )
        self._report()

    @property
    def fewest_found(self) -> int | None:
        """The pairs of the cheapest plan so far, even if `plan` returned none because of its bound."""
        counts = [found.outcome.pairs for found in self.findings[:1]]
        return min(counts + ([self.rival.pairs] if self.rival else []), default=None)

    def _report(self) -> None:
        if self.control.progress and (pairs := self.fewest_found) is not None:
            budget = self.budget if self.findings else 0
            self.control.progress(min(self.spent / budget, 1.0) if budget else 0.0, pairs)
