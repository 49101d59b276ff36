"""A grouping with its task graphs. The search chooses among several for one circuit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes, qpus_for
from qloom_compiler.ir.blocks import Grouping
from qloom_compiler.place.components import component_leaders
from qloom_compiler.planners.beam.homes.cuts import Meetings, find_meetings
from qloom_compiler.planners.beam.tasks import RELEASES, WEIGHS, WIDTH, TaskGraph, build_task_graphs


@dataclass(frozen=True, kw_only=True, eq=False)
class GroupedCircuit:
    grouping: Grouping
    forward: TaskGraph
    backward: TaskGraph
    gates: int  # Tasks on several wires, without the riders.
    start: NDArray[np.int32] | None = None  # Homes that the grouping was made for, if any.

    @cached_property
    def meetings(self) -> Meetings:
        return find_meetings(self.forward, self.grouping.circuit.num_qubits)

    @property
    def has_wide_blocks(self) -> bool:
        return bool((self.forward.tasks[:, WIDTH] == 3).any())

    def fewest_pairs(self, routes: Routes) -> int:
        """A lower bound: wires that gates connect need a pair for each QPU that they spill over to."""
        tasks = self.forward.tasks
        if tasks[:, RELEASES].any():
            return 0  # A reset wire can change QPUs for free.
        edges = np.concatenate([tasks[tasks[:, WIDTH] > pin, pin - 1 : pin + 1] for pin in (1, 2)])
        leaders = component_leaders(self.grouping.circuit.num_qubits, edges)
        return qpus_for(np.bincount(leaders).max(initial=0), routes.data) - 1


def with_tasks(
    grouping: Grouping, *, release: bool, start: NDArray[np.int32] | None = None
) -> GroupedCircuit:
    forward, backward = build_task_graphs(grouping, release=release)
    gates = int(np.count_nonzero(forward.tasks[:, WEIGHS]))
    return GroupedCircuit(grouping=grouping, forward=forward, backward=backward, gates=gates, start=start)
