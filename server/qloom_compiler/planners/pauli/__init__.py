"""Rewrites regions of plain gates in a Clifford frame that is chosen for the cut.

With its Clifford gates pushed to the end, a region is a list of Pauli rotations, ordered only where
they anticommute, and one Clifford (`rotations`). Local gates change the frame at no cost in pairs, so a
rotation is free once it lies within one QPU.

One pair copies any Pauli P of one QPU to another. Every ready rotation whose part on the first is P
then runs on the second. Either QPU may give P up, so that a copy can end as a move, and before that
it may apply any gate that P controls (`step`). A beam chooses these steps (`beam`, `search`) by

    score = detour * pairs + sum over the waiting rotations r of (far + decay**(place of r)) * cost(r)
    cost(r) = progress + (1 - sharing) * (span(r) - 1) + sharing * max(new(r) - 1, 0)

where span(r) counts the QPUs that r acts on, and new(r) those on which its part is no product of
the parts of earlier rotations. The Clifford that is left is taken across by elimination (`clifford`).
Only then are the local gates chosen (`local_gates`), since they change no count of pairs.
All this is tried only where a cheap test sees `promise`, and after a transpiler's `euler` angles are undone.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import qpus_for
from qloom_compiler.ir.plan import Candidate, Event, Plan
from qloom_compiler.planners.beam.search import BeamSearch
from qloom_compiler.planners.pauli.euler import respell_runs
from qloom_compiler.planners.pauli.factors import count_rotations
from qloom_compiler.planners.pauli.promise import outside_dips, promise_of_rows
from qloom_compiler.planners.pauli.regions import (
    cost_by_row,
    find_levels,
    gates_by_row,
    regions_at,
    replace_regions,
)
from qloom_compiler.planners.pauli.synthesis import MOST_WIRES, Solution, synthesise
from qloom_compiler.planners.pieces import Pieces, final_places
from qloom_compiler.planners.problem import Problem
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import WIDTH, Op
from qloom_model.rewrites.origins import first_source_rows
from qloom_model.rewrites.rewrite import Rewrite, Rule, apply_rewrite

LEAST_COST = 2  # Of a region in the plan so far. One that costs less has nothing to give.
DOMINANT = 2 / 3  # A region with this share of the cost chooses the homes for all.
LEAST_GAIN = 0.04  # Of the whole cost. For less, planning the circuit again is not worth its time.
WORTH_A_SEARCH = 0.2  # The share of the cost outside the regions above which the whole is searched again.
# Two-qubit gates may grow by this times the share of the pairs that is saved, up to this factor in all.
GATES_PER_GAIN, MOST_GATES = 3, 1.9
NEAR_OPTIMAL = 2  # A Clifford that takes more pairs than this over its rank bound is rewritten at any price.
PATIENCE = 8  # Regions in a row that may gain nothing before the cheaper ones are left alone.


class _Survey(NamedTuple):
    """A circuit, and what the plan so far spends on it."""

    circuit: Circuit
    levels: NDArray[np.int64]  # by row
    costs: NDArray[np.float64]  # by level
    gates: NDArray[np.float64]  # by row


def propose(problem: Problem, plain: Plan) -> Iterator[Candidate]:
    """What may beat `plain`, a plan for the gates as written."""
    circuit, table, routes = plain.grouping.source, plain.grouping.source.operations, problem.routes
    spent = routes.cost(plain.events)
    # It takes so many pairs to join the QPUs that hold the circuit, unless gates cancel out.
    if spent <= qpus_for(circuit.num_qubits, routes.data) - 1 or problem.control.is_late():
        return
    costs = problem.objective.frame_slack * cost_by_row(plain, routes)
    promise = promise_of_rows(table, costs, int(np.count_nonzero(routes.data)))
    inside = (table.kind < Op.MEASURE) & (table.condition == NONE) & outside_dips(promise, circuit.num_qubits)
    if costs[inside].sum() < max(LEAST_COST, LEAST_GAIN * costs.sum()):
        return
    levels = find_levels(circuit, inside)
    costs = np.bincount(levels, costs).astype(np.float64)
    is_promising = (costs >= LEAST_COST) & (np.bincount(levels, promise) > 0)
    chosen = 2 * np.flatnonzero(is_promising[::2])
    if costs[chosen].sum() <= LEAST_GAIN * costs.sum():
        return
    gates, earlier = gates_by_row(plain), respell_runs(circuit, regions_at(table, levels, chosen))
    for rewrite in earlier:
        circuit, rows = apply_rewrite(circuit, rewrite), rewrite.new_rows()
        levels = levels[first_source_rows(earlier, np.arange(len(rows)))]
        gates = np.append(gates, np.zeros(rewrite.replacement.operations.size))[rows]
    solved = _solve(plain, _Survey(circuit, levels, costs, gates), chosen, problem)
    gain = sum(costs[each.region.level] - each.cost for each in solved)
    if gain > LEAST_GAIN * costs.sum() or (gain > NEAR_OPTIMAL and is_clifford(circuit)):
        for plan, rewrites in _plan(circuit, solved, levels, max(costs.sum(), spent), problem):
            yield Candidate(plan, earlier + rewrites)


def is_clifford(circuit: Circuit) -> bool:
    return not count_rotations(circuit.operations).any()


def _solve(plain: Plan, survey: _Survey, chosen: NDArray[np.int64], problem: Problem) -> list[Solution]:
    """The regions at the `chosen` levels, the dearest first."""
    circuit, levels, costs, gates = survey
    regions = regions_at(circuit.operations, levels, chosen)
    last_level = levels[WIDTH[circuit.operations.kind] > 1].max()
    homes, solved, misses = plain.homes, list[Solution](), 0
    for region in sorted(regions, key=lambda region: -costs[region.level]):
        if problem.control.is_late() or misses == PATIENCE:
            break
        if not 1 < len(region.qubits) <= MOST_WIRES:
            continue
        cost, old_gates = costs[region.level], gates[region.rows].sum()
        free_start = cost >= DOMINANT * costs.sum()
        end = np.array(final_places(plain), np.int32) if region.level == last_level else None
        solution = synthesise(
            circuit,
            region,
            homes,
            cost,
            problem,
            free_start=free_start,
            known_end=end,
            most_gates=MOST_GATES * (old_gates + cost),
        )
        misses += 1
        if solution and _is_worth_its_gates(solution, cost, old_gates):
            homes, misses = solution.homes, 0
            solved.append(solution)
    return solved


def _is_worth_its_gates(solution: Solution, old_cost: float, old_gates: float) -> bool:
    """Local gates cause more errors than pairs do, so they may grow only as far as the pairs shrink."""
    if solution.is_optimal and old_cost - solution.cost > NEAR_OPTIMAL:
        return True
    kind = solution.replacement.gates.kind
    gates = int(np.count_nonzero((WIDTH[kind] > 1) & (kind != Op.SWAP)))
    growth = min(1 + GATES_PER_GAIN * (1 - solution.cost / old_cost), MOST_GATES)
    return gates + solution.cost <= growth * (old_gates + old_cost)


def _plan(
    circuit: Circuit, solved: list[Solution], levels: NDArray[np.int64], bound: float, problem: Problem
) -> Iterator[Candidate]:
    """The regions bring their own copies and moves. Other gates may gain from a search across them too."""
    homes = solved[0].homes
    solved.sort(key=lambda solution: solution.region.level)
    replacements = [(solution.replacement.gates, solution.replacement.formulas) for solution in solved]
    regions = [solution.region for solution in solved]
    rewrite = replace_regions(Rule.CLIFFORD_FRAME, circuit, levels, regions, replacements)
    rewritten = apply_rewrite(circuit, rewrite)
    if plan := _plan_in_pieces(rewritten, rewrite, solved, Pieces(homes, problem), bound):
        yield Candidate(plan, (rewrite,))
        bound = problem.routes.cost(plan.events)
    rest = bound - sum(solution.cost for solution in solved)
    search = BeamSearch(problem.about(rewritten), homes)
    if rest > WORTH_A_SEARCH * bound and (plan := search.plan(problem.work, bound)):
        yield Candidate(plan, (rewrite,))


def _plan_in_pieces(
    circuit: Circuit, rewrite: Rewrite, solved: list[Solution], pieces: Pieces, bound: float
) -> Plan | None:
    table, row = circuit.operations, 0
    between = np.diff(np.flatnonzero(np.append(rewrite.sequence < 0, True)), prepend=NONE) - 1
    for solution, staying in zip([*solved, None], between.tolist(), strict=True):
        piece = replace(circuit, operations=table.take(slice(row, row + staying)))
        if not pieces.plan(piece, staying / table.size, bound, returns=solution is not None):
            return None
        if solution is not None:
            if pieces.places != solution.homes.tolist():
                return None
            events = solution.replacement.events.astype(np.int32)
            on_wires = events[:, 0] != Event.RUN
            events[on_wires, 1] = solution.region.qubits[events[on_wires, 1]]
            start, row = row + staying, row + staying + solution.replacement.gates.size
            pieces.add(table.take(slice(start, row)), events, solution.goals.tolist())
    return pieces.join(circuit).plan
