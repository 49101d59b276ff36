"""Which trials to run next, given the best findings so far."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.group import Groupings
from qloom_compiler.planners.beam import effort, trials
from qloom_compiler.planners.beam.groupings import GroupedCircuit, with_tasks
from qloom_compiler.planners.beam.trials import Finding, Setting, Trial
from qloom_compiler.planners.beam.tuning import (
    FARSIGHTED,
    MOST_TASKS_FIRST,
    RESTLESS,
    SHORTSIGHTED,
    TUNINGS,
    Tuning,
    vary,
)

# Tasks per wire that an opening cut favours: lasting fit against a free start.
FAR_REACH, NEAR_REACH = 2.0, 0.5
BOLD, MILD, FINE = 0.6, 0.25, 0.15  # How far a tuning strays from its parent's: discovery against polish.
# The chances that a trial takes its parent's grouping, may move wires, takes a stock tuning if it is bold,
# and favours the early gates in a cut. Each sets what mostly wins against what wins on a few circuits.
SAME_GROUPING, MOVES_WIRES, STOCK_TUNING, EARLY_CUT = 0.7, 0.85, 0.5, 0.6
# The odds of each kind of trial. Fresh cuts find new basins; the others improve a known one for less work.
ODDS = {"gates": 1.0, "reverse": 3, "retune": 2, "perturb": 2, "segments": 1, "anneal": 3}
PERTURB_ODDS_IF_FIXED = 6  # Where no wire can move to a better home later, it takes the reverse pass's place.
SEGMENT_ODDS_IF_TIGHT = 0.3  # Where few copies fit.


def pick_parent(ranked: Sequence[Finding], rng: np.random.Generator) -> Finding:
    """A finding to start from. Each is half as likely as the one before."""
    return ranked[min(int(rng.geometric(0.5)), len(ranked)) - 1]


@dataclass(kw_only=True, eq=False)
class Proposals:
    """The search updates `setting`, `effort`, `budget` and `findings` between rounds."""

    setting: Setting
    choices: list[GroupedCircuit]  # The main grouping comes first.
    rng: np.random.Generator
    effort: effort.Effort
    budget: float = 0.0
    findings: list[Finding] = field(default_factory=list)  # Best first.

    def opening(self, start: NDArray[np.int32] | None) -> Iterator[Trial]:
        """The likeliest first, since there may be work for only a few. Each builds on those before."""
        main = self.choices[0]
        if start is not None:
            yield partial(trials.try_homes, self.setting, main, start, Tuning())
        if self.setting.is_roomy:
            yield partial(trials.try_segment_cut, self.setting, main, Tuning(), self._seed())
        yield self._gate_cut(Tuning(may_move=False, horizon=1.0), math.inf)
        if self._start_is_free:
            yield self._gate_cut(FARSIGHTED, FAR_REACH)
        if self.findings:
            yield partial(trials.try_homes, self.setting, main, self.findings[0].homes, MOST_TASKS_FIRST)
        if self._start_is_free:
            yield self._gate_cut(Tuning(), NEAR_REACH)
        if self.is_long:
            yield partial(trials.try_homes, self.setting, main, self.findings[0].homes, RESTLESS)
        elif self._start_is_free and self.findings:
            best = self.findings[0]
            yield partial(trials.try_reverse_pass, self.setting, best, SHORTSIGHTED, 1, self._seed())
        if not self.setting.is_roomy and (not self.findings or self._affords_segment_cut):
            yield partial(trials.try_segment_cut, self.setting, main, Tuning(), self._seed())

    def regroup(self, groupings: Groupings, rival_homes: NDArray[np.int32] | None) -> list[Trial]:
        """Relabelling and three-wire blocks nearly always help, but a network may have no room for them."""
        setting, main, routes = self.setting, self.choices[0], self.setting.routes
        fused = partial(groupings.fused, relabel=setting.may_move or not setting.fixed_layout)
        rivals = [] if rival_homes is None else [rival_homes]
        if main.grouping.blocks.crossed.any():
            self.choices.append(with_tasks(fused(relabel=False), release=setting.may_move))
        cramped = np.count_nonzero(routes.data) > 2 and bool((routes.slots - routes.data < 2).any())
        if main.has_wide_blocks and cramped:  # With no block on three QPUs, one spare qubit is enough.
            for homes in [found.homes for found in self.findings[:1]] + rivals:
                self.choices.append(with_tasks(fused(parts=homes), release=False, start=homes))
        if not self.findings or (main.has_wide_blocks and cramped):
            apart = np.arange(len(setting.pinned), dtype=np.int32)  # No block is then on three wires.
            self.choices.append(with_tasks(fused(parts=apart), release=False))
        batch: list[Trial] = [
            partial(trials.try_segment_cut, setting, grouped, Tuning(), self._seed())
            if grouped.start is None
            else partial(trials.try_homes, setting, grouped, grouped.start, Tuning(may_move=False))
            for grouped in self.choices[1:]
        ]
        return batch + [
            partial(trials.try_homes, setting, main, homes, Tuning()) for homes in rivals if not self.is_long
        ]

    def explore(self) -> Trial:
        """A narrow beam, from other homes or with another tuning."""
        setting, rng, free_start = self.setting, self.rng, self._start_is_free
        parent = pick_parent(self.findings, rng)
        odds = ODDS | ({} if free_start else {"reverse": 0, "perturb": PERTURB_ODDS_IF_FIXED})
        if not setting.is_roomy:
            odds["segments"] = SEGMENT_ODDS_IF_TIGHT * self._affords_segment_cut
        odds["anneal"] *= len(parent.outcome.attempt.guide) > 0
        kind = rng.choice(list(odds), p=np.array(list(odds.values())) / sum(odds.values()))
        if kind == "anneal":
            work = int(self.budget / effort.ANNEALS)
            return partial(trials.try_anneal, setting, parent, work, self._seed())
        width = self.width(parent, self.budget / effort.NARROW_TRIALS)
        bold = kind in ("retune", "gates")
        stock = bold and rng.random() < STOCK_TUNING
        tuning = TUNINGS[rng.integers(len(TUNINGS))] if stock else parent.tuning
        tuning = vary(tuning, rng, BOLD if bold else MILD)
        if kind != "perturb":
            tuning = replace(tuning, may_move=bool(rng.random() < MOVES_WIRES))
        same = rng.random() < SAME_GROUPING
        grouped = parent.grouped if same else self.choices[rng.integers(len(self.choices))]
        if kind == "segments":
            return partial(trials.try_segment_cut, setting, grouped, tuning, self._seed(), width)
        if kind == "gates":
            early = free_start and rng.random() < EARLY_CUT
            reach = FAR_REACH * math.exp(rng.normal()) if early else math.inf
            return partial(trials.try_gate_cut, setting, grouped, tuning, reach, self._seed(), width)
        if kind == "retune":
            return partial(trials.try_homes, setting, parent.grouped, parent.homes, tuning, width)
        trial = trials.try_reverse_pass if kind == "reverse" else trials.try_perturbed_homes
        return partial(trial, setting, parent, tuning, width, self._seed())

    def widen(self, work: float, *, is_last: bool) -> list[Trial]:
        """A round of wide beams that takes about this much work. A long plan ends with fewer and wider."""
        setting, count = self.setting, self.effort.round_size // (4 if is_last and self.is_long else 2)
        batch: list[Trial] = []
        for index in range(count):
            parent = pick_parent(self.findings, self.rng) if index > 1 else self.findings[0]
            tuning, width = vary(parent.tuning, self.rng, FINE), self.width(parent, work / count)
            if index % 2 and parent.tuning.may_move and not setting.fixed_layout and not self.is_long:
                width = max(width * trials.REVERSE_NARROWING // (trials.REVERSE_NARROWING + 1), 1)
                batch.append(partial(trials.try_reverse_pass, setting, parent, tuning, width, self._seed()))
            else:
                batch.append(partial(trials.try_homes, setting, parent.grouped, parent.homes, tuning, width))
        return batch

    def width(self, parent: Finding, work: float) -> int:
        """The beam that would take about this much work."""
        outcome, routes = parent.outcome, self.setting.routes
        guided = effort.GUIDE_SAVING if len(outcome.attempt.guide) else 1
        cells = len(parent.homes) * (len(routes.data) + 5) + len(parent.grouped.forward.tasks) // 16
        useful = self.effort.widest * min(outcome.cost / effort.FEW_PAIRS, 1)
        widest = max(min(useful, effort.MOST_POOL_CELLS // cells), 1)
        return int(np.clip(work * outcome.attempt.width / max(outcome.work * guided, 1), 1, widest))

    @property
    def is_long(self) -> bool:
        """Whether the best plan moves its wires so often that their first homes hardly matter."""
        if not self.findings or not self.findings[0].tuning.may_move:
            return False
        return self.findings[0].outcome.cost > effort.LONG_PLAN * len(self.setting.pinned)

    @property
    def _start_is_free(self) -> bool:
        return self.setting.may_move and not self.setting.fixed_layout

    @property
    def _affords_segment_cut(self) -> bool:
        """With few copies it seldom wins, and it is the slowest trial."""
        work = trials.segment_cut_work(self.setting, self.choices[0])
        return not self.is_long and work < effort.SEGMENT_CUT_SHARE * self.budget

    def _gate_cut(self, tuning: Tuning, reach: float) -> Trial:
        return partial(trials.try_gate_cut, self.setting, self.choices[0], tuning, reach, self._seed())

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))
