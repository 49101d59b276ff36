"""The ways of seeing one circuit among which the search chooses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.best.tasks import WIDTH, TaskGraph, build_task_graphs
from qloom_compiler.blocks import Grouping
from qloom_compiler.grouping import group_circuit
from qloom_model.circuit import Circuit


@dataclass(frozen=True, kw_only=True, eq=False)
class View:
    grouping: Grouping
    forward: TaskGraph
    backward: TaskGraph
    gates: int  # Tasks on several wires.
    start: NDArray[np.int32] | None = None  # Homes that the view was made for, if any.

    @property
    def has_wide_blocks(self) -> bool:
        return bool((self.forward.tasks[:, WIDTH] == 3).any())


def make_view(
    circuit: Circuit, *, release: bool, relabel: bool = True, start: NDArray[np.int32] | None = None
) -> View:
    """With `start`, no block spans three QPUs, so that one spare qubit per QPU is enough to run it."""
    return view_of(group_circuit(circuit, relabel=relabel, parts=start), release=release, start=start)


def narrow_view(circuit: Circuit, *, release: bool, relabel: bool) -> View:
    """No block is on three wires."""
    apart = np.arange(circuit.num_qubits, dtype=np.int32)
    return view_of(group_circuit(circuit, relabel=relabel, parts=apart), release=release)


def view_of(grouping: Grouping, *, release: bool, start: NDArray[np.int32] | None = None) -> View:
    forward, backward = build_task_graphs(grouping, release=release)
    gates = int(np.count_nonzero(forward.tasks[:, WIDTH] > 1))
    return View(grouping=grouping, forward=forward, backward=backward, gates=gates, start=start)
