"""Chooses among placements and tunings."""

from collections.abc import Callable

import numpy as np

from qloom_compiler.best.passes import Attempt, Tuning, drop_copies_early, replay, run_pass, task_importance
from qloom_compiler.best.placement import cut_gates
from qloom_compiler.best.tasks import build_task_graphs
from qloom_compiler.fabric import Fabric
from qloom_compiler.grouping import group_circuit
from qloom_compiler.plan import Plan
from qloom_model.circuit import NONE, Circuit
from qloom_model.options import Options


def plan_best(
    circuit: Circuit, fabric: Fabric, options: Options, threads: int, progress: Callable[[float, int], None]
) -> Plan | None:
    grouping, may_move = group_circuit(circuit), options.protocols == "both"
    graph, _ = build_task_graphs(grouping, release=may_move)
    pinned = np.full(circuit.num_qubits, NONE, np.int32)
    for qubit, qpu in options.initial_layout:
        pinned[qubit] = qpu
    homes = cut_gates(graph, fabric, pinned, task_importance(graph, 0.5), options.seed)
    goal = homes[grouping.segments.final_qubit] if options.fixed_layout else np.full_like(homes, NONE)
    outcome = run_pass(
        Attempt(graph=graph, fabric=fabric, homes=homes, goal=goal, tuning=Tuning(may_move=may_move), width=2)
    )
    if outcome.cost == np.inf:
        return None
    events = drop_copies_early(replay(outcome), grouping.segments.wires, (len(homes), len(fabric.data)))
    return Plan(grouping=grouping, homes=homes, events=events)
