"""Reorders a plan's events for low depth and short-lived copies. The pairs stay as they are."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.plan import Event
from qloom_compiler.planners.beam.passes.state import HOME_LEFT
from qloom_model.circuit import NONE
from qloom_model.jit.kernels import kernel


def tidy_events(
    events: NDArray[np.int32], wires: NDArray[np.int32], shape: tuple[int, int]
) -> NDArray[np.int32]:
    """`wires` has each block's, and `shape` counts the wires and the QPUs."""
    return _drop_copies_early(_in_source_order(events), wires, shape)


def _in_source_order(events: NDArray[np.int32]) -> NDArray[np.int32]:
    """Sort the blocks between one change of place and the next, leaving disentanglers to the end.

    The search follows one wire after another, which would chain gates that can run side by side.
    """
    runs, drops = events[:, 0] == Event.RUN, events[:, 0] == Event.DISENTANGLE
    stretch = np.cumsum(~runs & ~drops)
    return events[np.lexsort((np.where(runs, events[:, 1], NONE), drops, stretch))]


def _drop_copies_early(
    events: NDArray[np.int32], wires: NDArray[np.int32], shape: tuple[int, int]
) -> NDArray[np.int32]:
    """Disentangle each copy right after its last use: it then decays less, and frees its qubit sooner."""
    position = 2 * np.arange(len(events))
    _find_last_uses(events, wires, np.zeros(shape, np.int64), position)
    order = np.argsort(position, kind="stable")
    return events[order[events[order, 0] != HOME_LEFT]]


@kernel
def _find_last_uses(
    events: NDArray[np.int32],
    wires: NDArray[np.int32],
    last_use: NDArray[np.int64],
    position: NDArray[np.int64],
) -> None:
    for index in range(len(events)):
        kind, subject, qpu = events[index, 0], events[index, 1], events[index, 2]
        if kind == Event.DISENTANGLE:
            position[index] = 2 * last_use[subject, qpu] + 1
        elif kind == Event.RUN or kind == Event.RELEASE:
            for wire in wires[subject]:
                if wire != NONE:
                    last_use[wire, qpu] = index
        elif kind != Event.ADOPT:
            last_use[subject, qpu] = last_use[subject, events[index, 3]] = index
