"""From a plan to a schedule: `order` its events, `emit` the programs, and fit them to `native` gates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from qloom_compiler.backend.emit import emit_schedule
from qloom_compiler.backend.estimate import estimate_schedule
from qloom_compiler.backend.native import lower_schedule
from qloom_compiler.backend.order.issue import sort_rows
from qloom_compiler.backend.order.scheduler import Scheduler
from qloom_compiler.backend.order.search import best_pass
from qloom_compiler.backend.order.shortcuts import choose_shortcuts, take_shortcuts
from qloom_compiler.cost.objective import Estimate, Objective
from qloom_compiler.ir.plan import Plan
from qloom_model.options import Options
from qloom_model.schedule import Schedule

# Passes of the scheduler, by effort: a shorter schedule against compile time. Past six they gain little.
PASSES = {"fast": 2, "normal": 8, "high": 64}
PASSES_FOR_AN_ESTIMATE = 4
FEWEST_PASSES, PAIRS_PER_PASS = 2, 2  # Where only pairs count, a plan with few has few orders worth trying.
# About what one pass and the sort of the rows take, and how far they may overrun a time limit.
SECONDS_PER_EVENT, OVERRUN_SECONDS = 8e-6, 0.7


class Backend:
    """Turns a plan into a schedule for the objective's machine, or estimates that schedule."""

    def __init__(self, objective: Objective, options: Options, is_late: Callable[[float], bool]) -> None:
        """`is_late` says whether the time limit will have passed after so many more seconds."""
        self.objective, self.options, self._is_late = objective, options, is_late
        self.machine, self._shortcuts = objective.machine, choose_shortcuts(objective, options)

    def estimate(self, plan: Plan) -> Estimate:
        """About what `finish` would give, but for the gates that lowering adds."""
        passes = min(PASSES[self.options.effort], PASSES_FOR_AN_ESTIMATE)
        return estimate_schedule(self._emit(self._order(plan, passes, lambda: False)), self.machine)

    def finish(self, plan: Plan, choose: Callable[[list[Schedule]], Schedule]) -> Schedule:
        """The plan's schedule. If there are several ways to route it, `choose` is asked for one."""
        network, options, is_late = self.machine.network, self.options, partial(self._is_late, 0.0)
        overrun = SECONDS_PER_EVENT * len(plan.events) - OVERRUN_SECONDS  # A pass cannot be stopped.
        if options.strategy != "best" or (overrun > 0 and self._is_late(overrun)):
            return self._lower(emit_schedule(plan, network, fixed_layout=options.fixed_layout))
        passes = PASSES[options.effort]
        if not self.objective.weighs_local_work:
            passes = min(passes, FEWEST_PASSES + plan.pairs // PAIRS_PER_PASS)
        ordered = self._order(plan, passes, is_late)
        schedule = self._lower(self._emit(ordered))
        if ordered is not plan and any(qpu.coupling_map for qpu in network.qpus) and not is_late():
            # Ordering interleaves unrelated gates, for which routing may need many more SWAPs.
            schedule = choose([schedule, self._lower(self._emit(plan))])
        # Easing hold-ups gains a few percent of time on in-order nodes, for much of a default compile's time.
        eases = self.objective.weighs_local_work or options.effort == "high"
        return sort_rows(schedule, self.machine, plan.grouping.segments.wires, lambda: not eases or is_late())

    def _order(self, plan: Plan, passes: int, is_late: Callable[[], bool]) -> Plan:
        """The plan in the order of the best pass, or as it is if it is empty or every pass got stuck."""
        if not len(plan.events):
            return plan
        scheduler = Scheduler(plan, self.machine, self._shortcuts)
        cost = partial(self.objective.order_cost, plan)
        found = best_pass(scheduler, passes, cost, self.options.seed, is_late)
        return plan if found is None else replace(plan, events=scheduler.events_of(found))

    def _emit(self, plan: Plan) -> Schedule:
        is_fixed = self.options.fixed_layout
        schedule = emit_schedule(plan, self.machine.network, fixed_layout=is_fixed, corrections_wait=True)
        return take_shortcuts(schedule, self._shortcuts, fixed_layout=is_fixed)

    def _lower(self, schedule: Schedule) -> Schedule:
        return lower_schedule(schedule, self.options.seed, fixed_layout=self.options.fixed_layout)
