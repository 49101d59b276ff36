"""Searches on from the plans with fewest pairs, for one that takes less time or causes fewer errors.

Each trial runs the beam with prices on time and on moves (`passes.clock`), from the homes of an earlier
one or from new ones. Its plan is judged by the objective itself, so it may spend more pairs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from qloom_compiler.cost.machine import Machine
from qloom_compiler.ir.plan import Candidate, Plan
from qloom_compiler.planners.beam import trials
from qloom_compiler.planners.beam.passes.state import PAIR, Scoring, Timing
from qloom_compiler.planners.beam.proposals import pick_parent
from qloom_compiler.planners.beam.search import BeamSearch, plan_of
from qloom_compiler.planners.beam.tasks import BLOCK, WIDTH
from qloom_compiler.planners.beam.trials import Finding, Report, Setting
from qloom_compiler.planners.beam.tuning import TUNINGS, Tuning, vary
from qloom_compiler.planners.problem import Problem
from qloom_model.circuit import NONE
from qloom_model.gates import Op

TRIALS = {"fast": 6, "normal": 40, "high": 400}  # By effort: a better plan against compile time.
FULL_TRIALS_UP_TO = 3000  # Tasks. A longer circuit gets fewer trials, in proportion.
FEWEST_TRIALS = 4
KEPT = 4  # Results that later trials start from: variety against time on poor ones.
MOST_PAIRS = 2.5  # Times the fewest. A pass that spends more is given up.
TICKS = 256  # In the time for which a pair holds its qubits.
MOST_LANES, MOST_TIMED_QPUS = 4, 64  # Beyond these, clocks take more room in a state than they are worth.
HOPELESS = 2.0  # Times the cost to beat. Trials seldom gain this much: time against a rare win.
# What a trial draws from. Each mixes what mostly wins with what wins on a few circuits.
PRICES = {
    "holding_price": (0, 0.03, 0.1, 0.2),
    "finish_price": (0, 0.3, 0.8, 0.8),
    "move_price": (0, 0.15, 0.4),
}
NARROW = ("same", "same", "same", "perturbed", "reverse", "reverse", "cut"), (1, 4, 6)  # Starts, and widths.
# Once narrow beams have found good prices, this share of further trials is wide: better plans against time.
WIDE_SHARE, WIDE = 0.2, (("same", "reverse", "cut"), (24,))
# The chances that a trial takes new prices, takes a stock tuning with them, may move wires, and keeps
# every communication qubit clear of homes.
NEW_PRICES, STOCK_TUNING, MOVES_WIRES, KEEPS_CLEAR = 0.5, 0.4, 0.85, 0.5
SPREAD = 0.25  # How far a tuning strays from its parent's: discovery against polish.
REACH, REACH_SPREAD = 2.0, 2.0  # Tasks per wire that a new cut favours: the median, and its spread as a log.
QUBITS_HELD, PAIRS_AT_ONCE = 2, 3  # By one pair, and in a typical plan. They say how much dearer a pair gets.


@dataclass(frozen=True, kw_only=True)
class _PricedTuning(Tuning):
    """Prices are in pairs. Each trades more pairs against what it is charged for."""

    holding_price: float  # For keeping a communication qubit as long as one pair does.
    finish_price: float  # For putting off the last pair by that long.
    move_price: float  # For a move, which takes a SWAP out of its communication qubit.
    timing: Timing

    def scoring(self, wires: int, rate: float, room: float) -> Scoring:
        # A pair now costs more, so the pairs that an action saves later must count for more too.
        dearer = 1 + QUBITS_HELD * self.holding_price + self.finish_price / PAIRS_AT_ONCE
        timing = self.timing._replace(
            lanes=self.timing.lanes if self.holding_price or self.finish_price else 0,
            holding_price=round(self.holding_price * PAIR / TICKS),
            finish_price=round(self.finish_price * PAIR / TICKS),
            move_price=round(self.move_price * PAIR),
        )
        scaled = replace(
            self, lookahead_weight=self.lookahead_weight * dearer, gate_worth=self.gate_worth * dearer
        )
        return Tuning.scoring(scaled, wires, rate, room)._replace(timing=timing)


def replan(search: BeamSearch, bound: float) -> Iterator[Candidate]:
    """The best plan found by the objective. The search gives up if `bound`, by the same, is out of reach."""
    if not search.findings or not search.findings[0].outcome.pairs or search.control.is_late():
        return
    problem, first = search.problem, search.findings[0]
    rng, timing = np.random.default_rng(problem.options.seed), _timing(first, problem.objective.machine)
    setting = replace(search.proposals.setting, bound=MOST_PAIRS * search.cost + trials.GRACE, leader=None)
    results, seen = list[tuple[Plan, Finding]](), set[bytes]()

    def judge(findings: list[Finding]) -> None:
        for finding in findings:
            key = finding.homes.tobytes() + finding.outcome.script.tobytes()
            if key not in seen and not (results and setting.is_late()):
                seen.add(key)
                results.append((plan_of(finding), finding))
                results[:] = sorted(results, key=lambda result: problem.cost(result[0]))[:KEPT]

    judge(search.findings[:KEPT])
    share = min(FULL_TRIALS_UP_TO / len(first.grouped.forward.tasks), 1)
    narrow = max(round(share * TRIALS[problem.options.effort]), FEWEST_TRIALS)
    for kind in [NARROW] * narrow + [WIDE] * int(WIDE_SHARE * narrow):
        if setting.is_late() or problem.cost(results[0][0]) > HOPELESS * bound:
            break
        parent = pick_parent([finding for _, finding in results], rng)
        judge(_try(setting, parent, _next_tuning(parent.tuning, timing, rng), kind, rng).findings)
    yield Candidate(results[0][0])


def replan_rewritten(problem: Problem, candidate: Candidate, bound: float) -> Iterator[Candidate]:
    """The same as `replan` for the circuit of another planner's candidate, starting from its homes.

    Nothing if it has scratch qubits: the beam would give each a data qubit, and lose by that.
    """
    circuit, homes = candidate.plan.grouping.source, candidate.plan.homes
    search, spent = BeamSearch(problem.about(circuit), homes), problem.routes.cost(candidate.plan.events)
    if circuit.num_qubits == len(homes) and search.plan(problem.work, MOST_PAIRS * spent):
        yield from (Candidate(plan, candidate.rewrites) for plan, _ in replan(search, bound))


def _next_tuning(tuning: Tuning, timing: Timing, rng: np.random.Generator) -> Tuning:
    if not isinstance(tuning, _PricedTuning) or rng.random() < NEW_PRICES:
        base = TUNINGS[rng.integers(len(TUNINGS))] if rng.random() < STOCK_TUNING else tuning
        drawn: dict = {name: float(rng.choice(choices)) for name, choices in PRICES.items()}
        kept = {field.name: getattr(base, field.name) for field in fields(Tuning)}
        tuning = _PricedTuning(**kept, **drawn, timing=timing)
    return replace(vary(tuning, rng, SPREAD), may_move=bool(rng.random() < MOVES_WIRES))


def _try(setting: Setting, parent: Finding, tuning: Tuning, kind: tuple, rng: np.random.Generator) -> Report:
    """One trial, of the `kind` NARROW or WIDE."""
    if rng.random() < KEEPS_CLEAR:
        setting = replace(setting, routes=setting.routes._replace(home_limit=setting.routes.data))
    start, width = (rng.choice(choices).item() for choices in kind)
    seed = int(rng.integers(2**31))
    if start == "cut":
        reach = REACH * math.exp(REACH_SPREAD * rng.normal())
        return trials.try_gate_cut(setting, parent.grouped, tuning, reach, seed, width)
    if start == "reverse" and setting.may_move and not setting.fixed_layout:
        return trials.try_reverse_pass(setting, parent, tuning, width, seed)
    if start == "perturbed":
        return trials.try_perturbed_homes(setting, parent, tuning, width, seed)
    return trials.try_homes(setting, parent.grouped, parent.homes, tuning, width)


def _timing(finding: Finding, machine: Machine) -> Timing:
    """The mean durations, on the first QPU and the quickest link."""
    qpus, tasks = machine.network.qpus, finding.grouped.forward.tasks
    blocks, widths = tasks[tasks[:, BLOCK] != NONE][:, [BLOCK, WIDTH]].T
    seconds = machine.block_seconds(finding.grouped.grouping, blocks, np.zeros_like(blocks))
    by_width = np.bincount(widths, seconds, 4) / np.maximum(np.bincount(widths, minlength=4), 1)
    link = np.argmin(machine.pair_seconds + machine.latency)
    pair, message = machine.pair_seconds[link], machine.latency[link]
    step = machine.seconds[0, Op.CX] + machine.seconds[0, Op.MEASURE]
    held = pair + step + (message + step) / 2  # The far end holds its qubit for a message and a step more.
    ticks = np.minimum(np.array([pair, step, message, *by_width[1:]]) * TICKS / (held or 1), TICKS**2)
    lanes = min(max(qpu.comm_qubits for qpu in qpus), MOST_LANES) if len(qpus) <= MOST_TIMED_QPUS else 0
    return Timing(lanes, *ticks.round().astype(int).tolist())
