"""Asks the planners for candidates, and makes every choice among them.

Each variant of the circuit gets its cheapest candidate, and the cheapest of those is finished. Planning takes
time, so what is known already decides who is asked next, and for how long. The first of equals wins.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

from qloom_compiler.backend import Backend
from qloom_compiler.backend.estimate import estimate_schedule
from qloom_compiler.cost.objective import Objective
from qloom_compiler.cost.routes import find_routes
from qloom_compiler.group import Groupings
from qloom_compiler.ir.plan import Candidate, Plan
from qloom_compiler.place.feasible import feasible_starts
from qloom_compiler.planners import controls, links, paper, pauli
from qloom_compiler.planners.beam.replan import replan, replan_rewritten
from qloom_compiler.planners.beam.search import BeamSearch
from qloom_compiler.planners.problem import Control, Problem
from qloom_compiler.rewrite.measured import too_wide_error
from qloom_compiler.rewrite.measured.variants import Variant
from qloom_model.errors import NetworkError
from qloom_model.options import Options
from qloom_model.schedule import Schedule

# Each is given a quick plan for the gates as written, and proposes what may beat it.
REWRITING_PLANNERS = (controls.propose, pauli.propose)
CLEAR_WIN = 3  # Once a planner saves this factor of the pairs, the later ones could not catch up.
LEAST_SAVING = 0.5  # In pairs, for a variant to get a search of its own: pairs against time.
TIE = 1e-6  # In pairs.


class Choice(NamedTuple):
    candidate: Candidate
    plain_pairs: int = 0  # Of the best plan for the gates as written, or 0 if none was made.


class Driver:
    """One compilation's choices: `choose` a candidate, then `finish` its plan as a schedule."""

    def __init__(self, objective: Objective, options: Options, control: Control) -> None:
        self.objective, self.options, self.control = objective, options, control
        self.backend = Backend(objective, options, control.is_late)
        self._costs: WeakKeyDictionary[Plan, float] = WeakKeyDictionary()

    def cost(self, plan: Plan) -> float:
        """The plan's cost under the objective, worked out once."""
        if plan not in self._costs:
            self._costs[plan] = self.objective.plan_cost(plan, self.backend.estimate)
        return self._costs[plan]

    def cheapest(self, candidates: Sequence[Candidate]) -> Candidate:
        return min(candidates, key=lambda each: self.cost(each.plan)) if candidates[1:] else candidates[0]

    def choose(self, source: Variant, variants: Sequence[Variant]) -> Choice:
        """The cheapest candidate for any of the variants, among which is the source."""
        chosen, errors = dict[Variant, Choice](), dict[Variant, NetworkError]()
        is_slow = {
            each: each.homes is None and controls.breaks_up(source.circuit, each.circuit) for each in variants
        }
        for variant in sorted(variants, key=lambda each: (each.homes is None, is_slow[each])):
            if chosen and self.control.is_late():
                break
            if source in chosen:
                saving = variant.saving * max(chosen[source].candidate.plan.pairs, 1)
                if is_slow[variant] or saving < LEAST_SAVING:
                    continue
            control = self.control._replace(progress=None) if variant.rewrites else self.control
            try:
                chosen[variant] = self._choose_for(variant, control)
            except NetworkError as error:
                errors[variant] = error
                continue
            if not (self.objective.weighs_local_work or chosen[variant].candidate.plan.pairs):
                break
        if not chosen:
            fitting = (errors[each] for each in variants if each.circuit.num_qubits <= sum(source.room))
            raise next(fitting, None) or too_wide_error(source, self.options, errors[source])
        best = self.cheapest([chosen[each].candidate for each in variants if each in chosen])
        return Choice(best, chosen[source].plain_pairs if source in chosen else 0)

    def finish(self, plan: Plan) -> Schedule:
        """The cheapest of the schedules that the backend makes of the plan."""

        def cost(schedule: Schedule) -> float:
            return self.objective.schedule_cost(schedule, estimate_schedule(schedule, self.objective.machine))

        return self.backend.finish(plan, lambda schedules: min(schedules, key=cost))

    def _choose_for(self, variant: Variant, control: Control) -> Choice:
        """The cheapest candidate: from the planners' own placement, or else one that the relays allow."""
        network, link_costs = self.objective.machine.network, self.objective.link_costs()
        options, groupings = variant.adapt(self.options), Groupings(variant.circuit)
        pinned_qpus = [qpu for _, qpu in options.initial_layout]
        routes = find_routes(network, variant.circuit.num_qubits, link_costs, pinned_qpus)
        others = feasible_starts(groupings, network, link_costs, routes, options, control.deadline)
        problems = (
            Problem(groupings, *start, self.objective, control, self.cost, _improve_piece)
            for start in chain([(routes, options)], others)
        )
        (plan, rewrites), plain_pairs = next(filter(None, map(self._solve, problems)))
        return Choice(Candidate(plan, variant.rewrites + rewrites), plain_pairs)

    def _solve(self, problem: Problem) -> Choice | None:
        """The strategy's cheapest candidate, or None if QPUs that must be joined have no route."""
        if problem.options.strategy != "best":
            return next(map(Choice, paper.propose(problem)), None)
        if problem.options.may_rewrite and (alone := next(controls.propose_for_huge_gates(problem), None)):
            return Choice(self._on_better_links(problem, alone))
        search = BeamSearch(problem)
        if not (candidates := self._gather(search, problem)):
            return None
        best, plain = self.cheapest(candidates), candidates[0].plan
        if best.rewrites and problem.control.progress:
            problem.control.progress(1.0, best.plan.pairs)
        if self.objective.weighs_local_work:
            if best.rewrites:
                best = self.cheapest([best, *replan_rewritten(problem, best, self.cost(best.plan))])
            best = self.cheapest([best, *replan(search, self.cost(best.plan))])
        plain_pairs = min(plain.pairs, search.fewest_found or plain.pairs)
        return Choice(self._on_better_links(problem, best), plain_pairs)

    def _on_better_links(self, problem: Problem, candidate: Candidate) -> Candidate:
        return self.cheapest([candidate, *links.propose(problem, candidate)])

    def _gather(self, search: BeamSearch, problem: Problem) -> list[Candidate]:
        """The gates as written, whose search goes on only while it could still win, and their rewrites."""
        quick = (search.plan(work=0) if problem.options.may_rewrite else None) or search.plan()
        if quick is None or not problem.options.may_rewrite:
            return [Candidate(quick)] if quick else []
        pair_cost, offers, bound = problem.routes.cost, list[Candidate](), math.inf
        for propose in REWRITING_PLANNERS:
            if CLEAR_WIN * bound > pair_cost(quick.events):
                offers += propose(problem, quick)
                bound = min((pair_cost(offer.plan.events) for offer in offers), default=math.inf)
        plain = search.plan(bound=self.objective.pair_slack * bound + TIE) or quick
        leads = pair_cost(plain.events) < min(bound + TIE, pair_cost(quick.events))
        if leads and pauli.is_clifford(problem.groupings.circuit):
            offers += pauli.propose(problem, plain)  # Its homes are new, and their rank bound may be lower.
        return [Candidate(plain), *offers]


def _improve_piece(problem: Problem, plan: Plan) -> Candidate:
    """The plan, or what a Clifford frame makes of it. Only pairs count: a piece cannot be timed alone."""
    candidates = [Candidate(plan), *pauli.propose(problem, plan)]
    return min(candidates, key=lambda candidate: problem.routes.cost(candidate.plan.events))
