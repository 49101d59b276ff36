"""Chooses how the AND of a gate's controls passes from QPU to QPU, within the qubits that each can spare."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import RELAY_QUBITS, UNREACHABLE, Routes


class Carrier(Enum):
    """How a QPU passes its AND on. Each way but the last takes one copy."""

    CONTROL = 0  # It has only one control, and copies that.
    KEPT = 1  # It computes the AND into scratch, copies that, and uncomputes it later.
    # The receiver has the scratch, in |+>, and lends a copy that takes the AND as a phase. Later it is
    # measured, and the sender corrects the phase. This needs a qubit less at the sender.
    MEASURED = 2
    # Neither has room for scratch, so the root lends one of its own qubits to be flipped by the AND.
    BORROWED = 3


BORROWED_COPIES = 4


class Hop(NamedTuple):
    sender: int
    receiver: int
    carrier: Carrier


class Chain(NamedTuple):
    """One or two paths that meet in the QPU `root`, on which the gate runs."""

    root: int
    hops: tuple[Hop, ...]  # In the order in which they are made.
    cost: float
    has_room: bool  # For one more scratch qubit on the root.

    @property
    def borrows(self) -> bool:
        return any(hop.carrier == Carrier.BORROWED for hop in self.hops)

    @property
    def rank(self) -> tuple[float, int]:
        return self.cost, sum(hop.carrier == Carrier.MEASURED for hop in self.hops)


def find_chain(
    counts: Mapping[int, int], first: int, is_fixed: bool, loads: NDArray[np.int64], routes: Routes
) -> Chain | None:
    """The cheapest that was found, if any fits. `counts` has the gate's qubits on each QPU, `loads` all.

    The root is `first` if `is_fixed`, or if no other is better.
    """
    free, best = (routes.slots - loads).tolist(), None
    # Those with the least to spare come last in a tie, and so at the far end, where least is needed.
    qpus = sorted(counts, key=lambda qpu: (-free[qpu], -counts[qpu]))
    for root in [first] if is_fixed else [first, *(qpu for qpu in reversed(qpus) if qpu != first)]:
        for arms in (1, 2) if is_fixed else (2, 1):  # Two work at once, but double a rotation.
            chain = _fit(root, _grow(root, arms, qpus, routes.distance), counts, loads, routes)
            if chain and (best is None or chain.rank < best.rank):
                best = chain
            if best and best.rank <= (len(counts) - 1, 0):
                return best
    return best


def _grow(root: int, arms: int, qpus: list[int], distance: NDArray[np.float64]) -> list[tuple[int, int]]:
    """(sender, receiver) for each hop, where the QPU nearest to the end of an arm always joins it next."""
    ends, left, legs = [root] * arms, [qpu for qpu in qpus if qpu != root], []
    while left:
        arm, nearest = divmod(int(distance[np.ix_(ends, left)].argmin()), len(left))
        legs.append((left.pop(nearest), ends[arm]))
        ends.pop(arm)
        ends.append(legs[-1][0])  # In a tie the arms take turns.
    return legs[::-1]


def _fit(
    root: int,
    legs: list[tuple[int, int]],
    counts: Mapping[int, int],
    loads: NDArray[np.int64],
    routes: Routes,
) -> Chain | None:
    free, room = (routes.slots - loads).tolist(), (routes.data + 1 - loads).tolist()
    hops, inputs, cost = list[Hop](), dict(counts), 0.0
    for sender, receiver in legs:
        if routes.distance[sender, receiver] >= UNREACHABLE or min(free[sender], free[receiver]) < 1:
            return None
        if inputs[sender] == 1:
            carrier = Carrier.CONTROL
        elif free[sender] > 1 and room[sender]:
            carrier, free[sender] = Carrier.KEPT, free[sender] - 1
        elif free[receiver] > 1 and room[receiver]:
            carrier, room[receiver] = Carrier.MEASURED, room[receiver] - 1
        elif len(hops) + 1 == len(legs) and all(
            h.carrier == Carrier.MEASURED for h in hops if h.receiver == root
        ):
            carrier = Carrier.BORROWED  # It changes the root's inputs, so none may be a copy.
        else:
            return None
        relay, goal = (sender, receiver) if carrier in (Carrier.CONTROL, Carrier.KEPT) else (receiver, sender)
        while (relay := int(routes.next_hop[relay, goal])) != goal:
            if free[relay] < RELAY_QUBITS:
                return None
        free[receiver] -= 1
        inputs[receiver] += 1
        copies = BORROWED_COPIES if carrier == Carrier.BORROWED else 1
        cost += float(routes.distance[sender, receiver]) * copies
        hops.append(Hop(sender, receiver, carrier))
    return Chain(root, tuple(hops), cost, free[root] > 0 and room[root] > 0)
