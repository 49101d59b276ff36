"""One pass of the beam over a circuit, and the plan that its winner stands for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.best import beam as beams
from qloom_compiler.best import state
from qloom_compiler.best.fares import find_fares
from qloom_compiler.best.outlook import FAR
from qloom_compiler.best.tasks import TaskGraph
from qloom_compiler.fabric import Fabric, build_fabric
from qloom_model.circuit import NONE
from qloom_model.topology import NetworkShape, build_network

STEPS_PER_CALL = 256  # Between looks at the clock.
HORIZONS_IN_WINDOW = 3.5
NO_GUIDE = np.zeros(0, np.int32)
NO_SCRIPT = np.zeros((0, 5), np.int32)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What the score believes. No one setting suits all circuits, so the search tries several."""

    may_move: bool = True
    horizon: float = 100.0  # Tasks over which a weight falls by a factor of e.
    caution: float = 0.5  # Pairs that an imminent cut task is expected to cost.
    gate_worth: float = 0.2  # Pairs that finishing a task is expected to save.
    trust: int = 6  # Eighths of the credit that a copy earns.
    crowding: float = 0.1  # Pairs that a wire in transit is expected to cost.
    lifetime: float = 100.0  # Tasks for which a copy is expected to survive.
    sharing: float = 0.5  # m tasks that share a copy each pay m to the minus this.
    repeats: float = 0.3  # The share of a fare that is paid again by the next task on the same wires.
    alike: int = 1  # States in the beam that may have the same homes.
    breadth: int = 32  # Ready tasks for which moves are tried.


@dataclass(frozen=True, kw_only=True, eq=False)
class Attempt:
    graph: TaskGraph
    fabric: Fabric
    homes: NDArray[np.int32]
    goal: NDArray[np.int32]
    tuning: Tuning
    width: int = 1
    guide: NDArray[np.int32] = field(default_factory=lambda: NO_GUIDE)
    bound: float = math.inf  # Give up on costs this high.


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    attempt: Attempt
    cost: float  # In units of the cheapest link; infinite if the pass found nothing.
    work: int
    pairs: int = 0
    final_homes: NDArray[np.int32] = field(default_factory=lambda: NO_GUIDE)
    script: NDArray[np.int32] = field(default_factory=lambda: NO_SCRIPT)


def run_pass(attempt: Attempt, is_late: Callable[[], bool] = lambda: False) -> Outcome:
    machine, beam = _prepare(attempt, attempt.width)
    chunks = []
    while beam.status[beams.ALIVE] and not is_late():
        history = np.empty((STEPS_PER_CALL, attempt.width, 5), np.int32)
        beams.advance_beam(machine, beam, history, NO_SCRIPT)
        chunks.append(history)
    work, last_step = int(machine.registers[state.WORK]), int(beam.status[beams.WINNER_STEP])
    if last_step == NONE:
        return Outcome(attempt=attempt, cost=math.inf, work=work)
    script, row = np.zeros((last_step + 1, 5), np.int32), beam.status[beams.WINNER]
    for step in range(last_step, 0, -1):
        script[step] = chunks[step // STEPS_PER_CALL][step % STEPS_PER_CALL, row]
        row = script[step, beams.PARENT]
    cells, registers = beam.pool[-1], machine.registers
    homes = cells[registers[state.AT_HOLDERS] + 2 : registers[state.AT_SHARED] : registers[state.STRIDE]]
    return Outcome(
        attempt=attempt,
        cost=cells[state.COST] / state.HOP,
        work=work,
        pairs=int(cells[state.PAIRS]),
        final_homes=homes.astype(np.int32),
        script=script,
    )


def replay(outcome: Outcome) -> NDArray[np.int32]:
    """The winner's events, as a plan lists them."""
    attempt = outcome.attempt
    room = 2 * len(attempt.graph.tasks) + 4 * outcome.pairs
    while True:
        machine, beam = _prepare(attempt, 1)
        machine = machine._replace(events=np.empty((room, 4), np.int32))
        machine.registers[state.RECORDED] = 0
        beams.advance_beam(machine, beam, np.empty((len(outcome.script), 1, 5), np.int32), outcome.script)
        recorded = int(machine.registers[state.RECORDED])
        if recorded <= room:
            return machine.events[:recorded]
        room = recorded


def warm_up() -> None:
    """Compile the beam, which takes longest of all kernels, without needing any that comes before it."""
    zero = np.zeros(1, np.int32)
    graph = TaskGraph(
        np.zeros((0, 7), np.int32), np.zeros((1, 4), np.int32), zero, np.zeros((0, 3), np.int32)
    )
    fabric = build_fabric(build_network(NetworkShape(qpus=1), 1), 1)
    run_pass(Attempt(graph=graph, fabric=fabric, homes=zero, goal=zero, tuning=Tuning()))


def _prepare(attempt: Attempt, width: int) -> tuple[state.Machine, beams.Beam]:
    tuning, graph = attempt.tuning, attempt.graph
    fares = find_fares(graph, tuning.lifetime, tuning.sharing, tuning.repeats)
    machine = state.new_machine(graph, attempt.fabric, attempt.homes, attempt.goal, fares)
    machine.registers[state.MAY_MOVE : state.MOST_ALIKE + 1] = (
        tuning.may_move,
        tuning.trust,
        round(tuning.gate_worth * state.PAIR),
        round(tuning.crowding * state.PAIR),
        tuning.breadth,
        tuning.alike if tuning.may_move else width,
    )
    window = min(math.ceil(tuning.horizon * HORIZONS_IN_WINDOW), len(graph.tasks)) + 1
    decay = np.exp(-np.arange(window) / tuning.horizon) * tuning.caution * state.FULL_WEIGHT
    bound = round(min(attempt.bound * state.HOP, FAR))
    return machine, beams.new_beam(machine, width, decay, attempt.guide, bound)
