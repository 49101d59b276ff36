"""One pass of the beam over a circuit, and the plan that its winner stands for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes, find_routes
from qloom_compiler.planners.beam.passes.lookahead import FAR
from qloom_compiler.planners.beam.passes.state import (
    COST,
    FULL_WEIGHT,
    GATES_DONE,
    HOLDERS,
    HOP,
    PAIRS,
    Scoring,
    State,
    new_state,
)
from qloom_compiler.planners.beam.passes.step import PARENT, Beam, advance_beam, new_beam
from qloom_compiler.planners.beam.tasks import TASK_COLUMNS, TaskGraph
from qloom_model.circuit import NONE
from qloom_model.topology import NetworkShape, build_network

STEPS_PER_CALL = 256  # Bounds the memory that a short pass takes for its history.
WORK_PER_CALL = 200_000  # Between looks at the clock and the pace: a prompt end against time in Python.
HORIZONS_IN_WINDOW = 3.5  # Weights end at 3% of the first. A longer window sees more, and takes longer.
NO_GUIDE = np.zeros(0, np.int32)
NO_SCRIPT = np.zeros((0, 5), np.int32)


@dataclass(frozen=True, kw_only=True, eq=False)
class Attempt:
    graph: TaskGraph
    routes: Routes
    homes: NDArray[np.int32]
    goal: NDArray[np.int32]
    scoring: Scoring
    width: int = 1
    guide: NDArray[np.int32] = field(default_factory=lambda: NO_GUIDE)
    bound: float = math.inf  # Give up on costs this high.
    is_behind: Callable[[float, float], bool] = lambda done, cost: False  # By gates done and cost: give up?


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    attempt: Attempt
    cost: float  # In units of the cheapest link; infinite if the pass found nothing.
    work: int
    pairs: int = 0
    final_homes: NDArray[np.int32] = field(default_factory=lambda: NO_GUIDE)
    script: NDArray[np.int32] = field(default_factory=lambda: NO_SCRIPT)
    # [points, 2] the leading state's gates done and cost, along the way
    pace: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 2)))


def run_pass(attempt: Attempt, is_late: Callable[[], bool] = lambda: False) -> Outcome:
    state, beam = _prepare(attempt, attempt.width)
    history, steps, pace = np.empty((STEPS_PER_CALL, attempt.width, 5), np.int32), [], [(0.0, 0.0)]
    while beam.status.alive and not is_late() and not attempt.is_behind(*pace[-1]):
        beam.status.pause = state.counters.work + WORK_PER_CALL
        steps += list(history[: advance_beam(state, beam, history, NO_SCRIPT)].copy())
        leader = beam.pool[beam.members[0, 0]]
        pace.append((float(leader[GATES_DONE]), leader[COST] / HOP))
    work, last_step = int(state.counters.work), int(beam.status.winner_step)
    if last_step == NONE:
        return Outcome(attempt=attempt, cost=math.inf, work=work)
    script, row = np.zeros((last_step + 1, 5), np.int32), beam.status.winner
    for step in range(last_step, 0, -1):
        script[step] = steps[step][row]
        row = script[step, PARENT]
    cells, layout = beam.pool[-1], state.layout
    homes = cells[layout.at_holders + HOLDERS : layout.at_shared : layout.stride]
    return Outcome(
        attempt=attempt,
        cost=cells[COST] / HOP,
        work=work,
        pairs=int(cells[PAIRS]),
        final_homes=homes.astype(np.int32),
        script=script,
        pace=np.maximum.accumulate(pace),
    )


def replay(outcome: Outcome) -> NDArray[np.int32]:
    """The winner's events, as a plan lists them."""
    attempt = outcome.attempt
    room = 2 * len(attempt.graph.tasks) + 4 * outcome.pairs
    while True:
        state, beam = _prepare(attempt, 1)
        state = state._replace(events=np.empty((room, 4), np.int32))
        state.counters.recorded = 0
        advance_beam(state, beam, np.empty((len(outcome.script), 1, 5), np.int32), outcome.script)
        recorded = int(state.counters.recorded)
        if recorded <= room:
            return state.events[:recorded]
        room = recorded


def warm_up() -> None:
    """Compile the beam, which takes longest of all kernels, without needing any that comes before it."""
    zero, tasks, entries, segments = (
        np.zeros(shape, np.int32) for shape in (1, (0, TASK_COLUMNS), (1, 4), (0, 3))
    )
    graph = TaskGraph(tasks, entries, zero, segments)
    routes = find_routes(build_network(NetworkShape(qpus=1), 1), 1)
    run_pass(Attempt(graph=graph, routes=routes, homes=zero, goal=zero, scoring=Scoring()))


def _prepare(attempt: Attempt, width: int) -> tuple[State, Beam]:
    scoring, graph = attempt.scoring, attempt.graph
    if not scoring.may_move:  # All states then have the same homes.
        scoring = scoring._replace(equal_homes=width)
    state = new_state(graph, attempt.routes, attempt.homes, attempt.goal, scoring)
    window = min(math.ceil(scoring.horizon * HORIZONS_IN_WINDOW), len(graph.tasks)) + 1
    decay = np.exp(-np.arange(window) / scoring.horizon) * scoring.lookahead_weight * FULL_WEIGHT
    bound = round(min(attempt.bound * HOP, FAR))
    return state, new_beam(state, width, decay, attempt.guide, bound)
