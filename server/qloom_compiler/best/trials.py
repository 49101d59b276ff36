"""The experiments that the search is made of. Each depends only on its arguments, so any may run at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.best.anneal import anneal_cut
from qloom_compiler.best.beam import MOVE_QPU, MOVE_TASK
from qloom_compiler.best.cover import exact_guide
from qloom_compiler.best.fares import find_fares
from qloom_compiler.best.passes import NO_GUIDE, Attempt, Outcome, run_pass
from qloom_compiler.best.placement import cut_gates, cut_segments, impose_pins
from qloom_compiler.best.tasks import WIDTH
from qloom_compiler.best.tastes import Taste
from qloom_compiler.best.views import View, make_view
from qloom_compiler.fabric import Fabric
from qloom_model.circuit import NONE, Circuit

# Work outside the kernels, in the kernels' units of about ten nanoseconds.
PASS_WORK, PASS_WORK_PER_TASK = 30_000, 12
CUT_WORK_PER_QPU, CUT_WORK_PER_TASK = 400_000, 150
SEGMENT_CUT_WORK_PER_TASK = 1200
COVER_WORK, COVER_WORK_PER_TASK = 100_000, 100
HEATS = (0.5, 1.0, 2.0, 4.0)  # In pairs.


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """What all trials of one search share."""

    fabric: Fabric
    pinned: NDArray[np.int32]  # [n] a QPU, or NONE
    may_move: bool
    fixed_layout: bool
    is_late: Callable[[], bool]
    expected_cost: float  # Of a good plan.
    bound: float = math.inf  # A plan that costs this much is of no interest.

    @property
    def room(self) -> float:
        """Copies that fit on an average QPU."""
        used = self.fabric.data > 0
        return float(self.fabric.slots[used].sum() - len(self.pinned)) / max(int(used.sum()), 1)

    @property
    def is_roomy(self) -> bool:
        """Whether so many copies fit that their limit may not bind."""
        return self.room > 3

    @property
    def has_exact_cover(self) -> bool:
        return len(self.fabric.data) == 2 and self.is_roomy

    def rate(self, view: View) -> float:
        return max(self.expected_cost, 1) / max(view.gates, 1)


class Finding(NamedTuple):
    view: View
    taste: Taste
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


def try_homes(
    setting: Setting,
    view: View,
    homes: NDArray[np.int32],
    taste: Taste,
    width: int = 1,
    guide: NDArray[np.int32] = NO_GUIDE,
) -> Report:
    taste = replace(taste, may_move=taste.may_move and setting.may_move)
    goal = homes[view.grouping.segments.final_qubit] if setting.fixed_layout else np.full_like(homes, NONE)
    tuning = taste.tuning(len(homes), setting.rate(view), setting.room)
    attempt = Attempt(
        graph=view.forward,
        fabric=setting.fabric,
        homes=homes,
        goal=goal,
        tuning=tuning,
        width=width,
        guide=guide,
        bound=setting.bound,
    )
    outcome = run_pass(attempt, setting.is_late)
    findings = [Finding(view, taste, outcome)] if outcome.cost < math.inf else []
    return Report(findings, _work_of(outcome))


def _work_of(outcome: Outcome) -> int:
    return outcome.work + PASS_WORK + PASS_WORK_PER_TASK * len(outcome.attempt.graph.tasks)


def _cut_work(setting: Setting, view: View, per_task: int) -> int:
    qpus = int(np.count_nonzero(setting.fabric.data))
    return CUT_WORK_PER_QPU * qpus + int(per_task * view.gates * math.sqrt(qpus / 2))


def _together(reports: list[Report], work: int) -> Report:
    return Report(
        [found for report in reports for found in report.findings], work + sum(r.work for r in reports)
    )


def try_gate_cut(
    setting: Setting, view: View, taste: Taste, reach: float, seed: int, width: int = 1
) -> Report:
    """Start from homes that suit the first `reach` tasks per wire."""
    tuning = taste.tuning(len(setting.pinned), setting.rate(view), setting.room)
    fares = find_fares(view.forward, tuning.lifetime, tuning.sharing, tuning.repeats)
    # A floor under the weights keeps wires that are idle at first near their later partners.
    fares *= np.exp(-np.arange(len(fares)) / (reach * len(setting.pinned)))[:, None] + 1e-4
    homes = cut_gates(view.forward, setting.fabric, setting.pinned, fares, seed)
    return _together(
        [try_homes(setting, view, homes, taste, width)], _cut_work(setting, view, CUT_WORK_PER_TASK)
    )


def try_segment_cut(setting: Setting, view: View, taste: Taste, seed: int, width: int = 1) -> Report:
    """Start from the best homes for unlimited copies: follow the cut's own choices, and also search."""
    homes, guide = cut_segments(view.forward, setting.fabric, setting.pinned, seed)
    reports = [_try_guide(setting, view, homes, taste, guide), try_homes(setting, view, homes, taste, width)]
    return _together(reports, _cut_work(setting, view, SEGMENT_CUT_WORK_PER_TASK))


def _try_guide(
    setting: Setting, view: View, homes: NDArray[np.int32], taste: Taste, guide: NDArray
) -> Report:
    work = 0
    if setting.has_exact_cover:
        guide, work = exact_guide(view.forward, homes), COVER_WORK + COVER_WORK_PER_TASK * view.gates
    taste = replace(taste, may_move=False, horizon=1.0)
    return _together([try_homes(setting, view, homes, taste, guide=guide)], work)


def try_anneal(setting: Setting, parent: Finding, work: int, seed: int) -> Report:
    """Refine the cut that guided the parent."""
    view, heat = parent.view, float(np.random.default_rng(seed).choice(HEATS))
    start = parent.homes, parent.outcome.attempt.guide
    homes, guide = anneal_cut(view.forward, setting.fabric, setting.pinned, start, heat, work, seed)
    return _together([_try_guide(setting, view, homes, parent.taste, guide)], work)


def warm_up_annealing(circuit: Circuit, fabric: Fabric) -> None:
    """Load its kernel, which a small search may never reach."""
    graph = make_view(circuit, release=False).forward
    start = np.zeros(circuit.num_qubits, np.int32), np.zeros(len(graph.tasks), np.int32)
    anneal_cut(graph, fabric, start[0], start, HEATS[0], work=0, seed=0)


def try_bounce(setting: Setting, parent: Finding, taste: Taste, width: int, seed: int) -> Report:
    """Run the circuit backwards from where the parent ends, and start from where that ends."""
    view, homes = parent.view, parent.outcome.final_homes
    attempt = Attempt(
        graph=view.backward,
        fabric=setting.fabric,
        homes=homes,
        goal=np.full_like(homes, NONE),
        tuning=replace(taste, may_move=True).tuning(len(homes), setting.rate(view), setting.room),
        width=max(width // 3, 1),
        bound=2 * setting.bound,
    )
    back = run_pass(attempt, setting.is_late)
    if back.cost == math.inf:
        return Report([], _work_of(back))
    start = impose_pins(back.final_homes, setting.pinned, setting.fabric, np.random.default_rng(seed))
    return _together([try_homes(setting, view, start, taste, width)], _work_of(back))


def try_nudge(setting: Setting, parent: Finding, taste: Taste, width: int, seed: int) -> Report:
    """Start some wire on a QPU that the parent had to send it to."""
    rng, script, tasks = np.random.default_rng(seed), parent.outcome.script[1:], parent.view.forward.tasks
    homes = parent.homes.copy()
    if parent.taste.may_move and not setting.fixed_layout:
        script = script[: len(homes) // 2 + 1]  # Later moves hardly depend on the start.
    wires = np.where(
        np.arange(3) < tasks[script[:, MOVE_TASK], WIDTH, None], tasks[script[:, MOVE_TASK], :3], NONE
    )
    step, pin = np.nonzero((wires != NONE) & (homes[wires] != script[:, MOVE_QPU, None]))
    movable = setting.pinned[wires[step, pin]] == NONE
    travellers, wanted = wires[step, pin][movable], script[step, MOVE_QPU][movable]
    for choice in rng.permutation(len(travellers))[: rng.integers(1, 3)]:
        wire, qpu = travellers[choice], wanted[choice]
        if np.count_nonzero(homes == qpu) >= setting.fabric.data[qpu]:
            # Trade places, best of all with a wire that had to travel too.
            odds = (0.05 + np.bincount(travellers, minlength=len(homes))) * (homes == qpu)
            odds *= setting.pinned == NONE
            if not odds.any():
                continue
            homes[rng.choice(len(homes), p=odds / odds.sum())] = homes[wire]
        homes[wire] = qpu
    if len(parent.outcome.attempt.guide) and setting.has_exact_cover:
        return _try_guide(setting, parent.view, homes, taste, NO_GUIDE)
    return try_homes(setting, parent.view, homes, taste, width)
