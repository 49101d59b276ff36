"""Spends a fixed amount of work on trials, and keeps the cheapest plan.

Trials run in rounds. Which ones a round holds depends on the seed and on earlier rounds only, so the
result is the same for any number of threads and any load. Narrow beams first find good homes and a
good taste; the rest of the work goes to wide beams from there.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qloom_compiler.best.bounds import fewest_pairs
from qloom_compiler.best.passes import replay
from qloom_compiler.best.tastes import FARSIGHTED, TASTES, Taste, vary
from qloom_compiler.best.tidy import tidy_events
from qloom_compiler.best.trials import (
    Finding,
    Report,
    Setting,
    try_anneal,
    try_bounce,
    try_gate_cut,
    try_homes,
    try_nudge,
    try_segment_cut,
)
from qloom_compiler.best.views import View, make_view, narrow_view
from qloom_compiler.fabric import Fabric
from qloom_compiler.paper import plan_packets
from qloom_compiler.plan import Event, Plan
from qloom_model.circuit import NONE, Circuit
from qloom_model.options import Options

Trial = Callable[[], Report]
Progress = Callable[[float, int], None]  # The fraction of the work that is done, and the fewest pairs so far.


class Effort(NamedTuple):
    """The work allowed, in units of about ten nanoseconds: `base` or `per_gate`, whichever gives more."""

    base: float
    per_gate: float
    per_pair: float  # A cap, since a plan with few pairs has little to gain.
    widest: int
    round_size: int


EFFORTS = {
    "fast": Effort(base=10e6, per_gate=1800, per_pair=5e5, widest=8, round_size=4),
    "normal": Effort(base=76e6, per_gate=24_000, per_pair=4e6, widest=64, round_size=4),
    "high": Effort(base=1500e6, per_gate=140_000, per_pair=60e6, widest=512, round_size=8),
}
FEW_WIRES = 20  # Below this there are few placements to try, and the base shrinks.
KEPT = 6  # Findings that later trials start from.
HOPELESS = 1.25  # A pass gives up once it has spent this many times the cost of the best plan.
MOST_POOL_CELLS = 1 << 25  # Bounds the memory of one beam.


def plan_best(
    circuit: Circuit, fabric: Fabric, options: Options, threads: int, progress: Progress
) -> Plan | None:
    """None means that some QPUs which the circuit must join have no route between them."""
    deadline = math.inf if options.time_limit is None else time.monotonic() + options.time_limit
    # The paper's plan is the one to beat, and the answer if time runs out at once.
    greedy = plan_packets(circuit, fabric, replace(options, strategy="greedy"))
    if not circuit.num_qubits:
        return greedy
    pinned = np.full(circuit.num_qubits, NONE, np.int32)
    for qubit, qpu in options.initial_layout:
        pinned[qubit] = qpu
    view = make_view(circuit, release=options.protocols == "both")
    setting = Setting(
        fabric=fabric,
        pinned=pinned,
        may_move=options.protocols == "both",
        fixed_layout=options.fixed_layout,
        is_late=lambda: greedy is not None and time.monotonic() > deadline,
        expected_cost=min(view.gates / 4, _cost(greedy, fabric) / 3),
    )
    with ThreadPoolExecutor(max(threads, 1)) as pool:
        search = _Search(setting, view, options, pool, progress, greedy)
        search.run()
    if not search.findings or search.findings[0].outcome.cost > _cost(greedy, fabric):
        return greedy
    view, _, outcome = search.findings[0]
    events = tidy_events(replay(outcome), view.grouping.segments.wires, (len(pinned), len(fabric.data)))
    return Plan(grouping=view.grouping, homes=outcome.attempt.homes, events=events)


def _cost(plan: Plan | None, fabric: Fabric) -> float:
    if plan is None:
        return math.inf
    pairs = plan.events[plan.events[:, 0] == Event.ENTANGLE]
    return float(fabric.distance[pairs[:, 2], pairs[:, 3]].sum())


class _Search:
    def __init__(
        self,
        setting: Setting,
        view: View,
        options: Options,
        pool: ThreadPoolExecutor,
        progress: Progress,
        greedy: Plan | None,
    ) -> None:
        self.setting, self.views, self.pool, self.progress, self.greedy = (
            setting,
            [view],
            pool,
            progress,
            greedy,
        )
        self.effort = EFFORTS[options.effort]
        self.rng = np.random.default_rng(options.seed)
        self.floor = fewest_pairs(view, setting.fabric)
        self.findings: list[Finding] = []
        self.spent = 0

    def run(self) -> None:
        self._play(self._opening()[:2])
        for index, share in enumerate((2.0, 0.5), start=2):
            affordable = self.spent < max(share * self._work_for_size(), self.effort.base)
            if not self.findings or (affordable and not self._is_optimal()):
                self._play(self._opening()[index : index + 1])
        if not self._is_over() or not self.findings:
            self._play(self._other_views())
        if not self.findings:
            return
        # The longer the plan, the less its start matters, and the more a wide beam does.
        share = float(np.clip(len(self.setting.pinned) / max(self.findings[0].outcome.cost, 1), 0.15, 0.6))
        share = share if self.setting.may_move else max(share, 0.6)
        while not self._is_over() and (self.spent < share * self._budget() or self._is_covered()):
            self._play([self._explore() for _ in range(self.effort.round_size)])
        while not self._is_over():
            self._play(self._widen())

    def _work_for_size(self) -> float:
        base = self.effort.base * min(len(self.setting.pinned) / FEW_WIRES, 1)
        return max(base, self.effort.per_gate * self.views[0].gates)

    def _budget(self) -> float:
        cost = self.findings[0].outcome.cost if self.findings else math.inf
        return min(self._work_for_size(), self.effort.per_pair * cost)

    def _is_optimal(self) -> bool:
        return bool(self.findings) and self.findings[0].outcome.cost <= self.floor

    def _is_covered(self) -> bool:
        """Whether no beam could do better from the same homes."""
        setting = self.setting
        return setting.has_exact_cover and not setting.may_move and setting.room >= len(setting.pinned) / 2

    def _is_over(self) -> bool:
        narrow_pass = sum(found.outcome.work / found.outcome.attempt.width for found in self.findings[:1])
        is_spent = self.spent + narrow_pass >= 0.9 * self._budget()
        return is_spent or self._is_optimal() or self.setting.is_late()

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))

    def _play(self, trials: list[Trial]) -> None:
        is_late = self.setting.is_late
        for report in self.pool.map(lambda trial: Report([], 0) if is_late() else trial(), trials):
            self.spent += report.work
            self.findings = (
                report.findings + self.findings
            )  # Among equals the newest leads, to cross plateaus.
        distinct: dict[tuple[int, bytes], Finding] = {}
        for found in sorted(self.findings, key=lambda found: found.rank):
            distinct.setdefault((id(found.view), found.homes.tobytes()), found)
        self.findings = list(distinct.values())[:KEPT]
        if self.findings:
            best = self.findings[0].outcome
            self.setting = replace(self.setting, expected_cost=best.cost, bound=HOPELESS * best.cost + 4)
            pairs = best.pairs if self.greedy is None else min(best.pairs, self.greedy.pairs)
            self.progress(min(self.spent / max(self._budget(), 1), 1.0), pairs)

    def _opening(self) -> list[Trial]:
        """The likeliest first, since a large circuit may have work for only two."""
        setting, view = self.setting, self.views[0]
        trials: list[Trial] = [
            partial(try_gate_cut, setting, view, Taste(may_move=False, horizon=1.0), math.inf, self._seed())
        ]
        if setting.may_move and not setting.fixed_layout:
            trials.append(partial(try_gate_cut, setting, view, FARSIGHTED, 5.0, self._seed()))
            trials.append(partial(try_gate_cut, setting, view, Taste(), 2.0, self._seed()))
        segment_cut = partial(try_segment_cut, setting, view, Taste(), self._seed())
        trials.insert(0 if setting.is_roomy else len(trials), segment_cut)
        return trials

    def _other_views(self) -> list[Trial]:
        """Relabelling and three-wire blocks nearly always help, but a network may have no room for them."""
        setting, main = self.setting, self.views[0]
        circuit, release, fabric = main.grouping.source, setting.may_move, setting.fabric
        relabels = bool(main.grouping.blocks.crossed.any())
        keep_relabelling = setting.may_move or not setting.fixed_layout
        if relabels:
            self.views.append(make_view(circuit, release=release, relabel=False))
        cramped = np.count_nonzero(fabric.data) > 2 and bool((fabric.slots - fabric.data < 2).any())
        if main.has_wide_blocks and cramped:
            starts = [found.homes for found in self.findings[:1]] + (
                [self.greedy.homes] if self.greedy else []
            )
            for start in starts:
                self.views.append(make_view(circuit, release=False, relabel=keep_relabelling, start=start))
        if not self.findings or (main.has_wide_blocks and cramped):
            self.views.append(narrow_view(circuit, release=False, relabel=keep_relabelling))
        trials: list[Trial] = []
        for view in self.views[1:]:
            if view.start is None:
                trials.append(partial(try_segment_cut, setting, view, Taste(), self._seed()))
            else:
                trials.append(partial(try_homes, setting, view, view.start, Taste(may_move=False)))
        if self.greedy is not None:
            trials.append(partial(try_homes, setting, main, self.greedy.homes, Taste()))
        return trials

    def _parent(self) -> Finding:
        return self.findings[min(int(self.rng.geometric(0.5)), len(self.findings)) - 1]

    def _explore(self) -> Trial:
        setting, parent, rng = self.setting, self._parent(), self.rng
        free_start = setting.may_move and not setting.fixed_layout
        guided = len(parent.outcome.attempt.guide) > 0
        odds = np.array([1.0, 1.0, 3.0 * free_start, 2.0, 2.0 if free_start else 6.0, 3.0 * guided])
        kind = rng.choice(["segments", "gates", "bounce", "retune", "nudge", "anneal"], p=odds / odds.sum())
        if kind == "anneal":
            return partial(try_anneal, setting, parent, int(self._budget() / 20), self._seed())
        width = self._width(parent, self._budget() / 300)
        bold = kind in ("retune", "gates")
        taste = TASTES[rng.integers(len(TASTES))] if bold and rng.random() < 0.5 else parent.taste
        taste = vary(taste, rng, 0.6 if bold else 0.25)
        if kind != "nudge":
            taste = replace(taste, may_move=bool(rng.random() < 0.85))
        view = parent.view if rng.random() < 0.7 else self.views[rng.integers(len(self.views))]
        if kind == "segments":
            return partial(try_segment_cut, setting, view, taste, self._seed(), width)
        if kind == "gates":
            reach = taste.horizon * rng.uniform(0.5, 2) if free_start and rng.random() < 0.6 else math.inf
            return partial(try_gate_cut, setting, view, taste, reach, self._seed(), width)
        if kind == "bounce":
            return partial(try_bounce, setting, parent, taste, width, self._seed())
        if kind == "nudge":
            return partial(try_nudge, setting, parent, taste, width, self._seed())
        return partial(try_homes, setting, parent.view, parent.homes, taste, width)

    def _widen(self) -> list[Trial]:
        """Two wide beams: on a quarter of the work that is left, and then on the rest."""
        left = self._budget() - self.spent
        work = (
            left / 2
            if self.findings[0].outcome.attempt.width > 1 and left < self._budget() * 0.65
            else left / 6
        )
        trials: list[Trial] = []
        for index in range(self.effort.round_size // 2):
            parent = self._parent() if index > 1 else self.findings[0]
            taste = vary(parent.taste, self.rng, 0.15)
            width = self._width(parent, work * 4 / self.effort.round_size)
            if index % 2 and parent.taste.may_move and not self.setting.fixed_layout:
                trials.append(
                    partial(try_bounce, self.setting, parent, taste, max(width * 3 // 4, 1), self._seed())
                )
            else:
                trials.append(partial(try_homes, self.setting, parent.view, parent.homes, taste, width))
        return trials

    def _width(self, parent: Finding, work: float) -> int:
        """The beam that would take about this much work."""
        outcome, fabric = parent.outcome, self.setting.fabric
        guided = 8 if len(outcome.attempt.guide) else 1  # Following a guide is cheaper than searching.
        cells = len(parent.homes) * (len(fabric.data) + 4) + len(parent.view.forward.tasks) // 16
        widest = min(self.effort.widest, max(MOST_POOL_CELLS // cells, 1))
        return int(np.clip(work * outcome.attempt.width / max(outcome.work * guided, 1), 1, widest))
