"""Matches the parts of a cut to QPUs, on a network where distance matters."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qloom_compiler.cost.routes import Routes

# Seeded arrangements from which parts are matched to QPUs, divided by the number of QPUs.
ARRANGEMENT_STARTS = 256


def arrange_parts(
    parts: NDArray[np.int32],
    legs: ArrayLike,
    weights: ArrayLike | None,
    fixed: NDArray,
    routes: Routes,
    seed: int,
) -> NDArray[np.int32]:
    """A QPU for each part, such that busy parts lie close. Part i is known to fit QPU i.

    `parts` and `fixed` have an entry per wire; a part with a fixed wire stays where it is. Each leg,
    numbered `from * k + to`, carries its weight, or 1, between two parts.
    """
    count = len(routes.data)
    sent = np.bincount(np.array(legs, np.int64), weights, count**2).reshape(count, count)
    traffic = sent * (1.0 - np.eye(count))
    loads, pinned = np.bincount(parts, minlength=count), np.isin(np.arange(count), fixed)
    allowed = (loads[:, None] <= routes.data) & np.where(pinned[:, None], np.eye(count, dtype=bool), ~pinned)
    return trade_places(traffic + traffic.T, routes.distance, allowed, np.random.default_rng(seed))


def trade_places(
    traffic: NDArray[np.float64],
    distance: NDArray[np.float64],
    allowed: NDArray[np.bool_],
    rng: np.random.Generator,
) -> NDArray[np.int32]:
    """A place for each item, at no more traffic times distance than with item i in place i."""
    qpus = np.arange(len(traffic), dtype=np.int32)
    found = []
    for _ in range(max(ARRANGEMENT_STARTS // len(qpus), 1)):
        found.append(_descend(qpus.copy(), traffic, distance, allowed))
        for left, right in rng.integers(len(qpus), size=(2 * len(qpus), 2)):
            if allowed[left, qpus[right]] and allowed[right, qpus[left]]:
                qpus[left], qpus[right] = qpus[right], qpus[left]
    return min(found, key=lambda qpus: (traffic * distance[np.ix_(qpus, qpus)]).sum())


def _descend(
    qpus: NDArray[np.int32],
    traffic: NDArray[np.float64],
    distance: NDArray[np.float64],
    allowed: NDArray[np.bool_],
) -> NDArray[np.int32]:
    """Let two parts trade QPUs for as long as that shortens the traffic."""
    while True:
        apart = distance[np.ix_(qpus, qpus)]
        there = traffic @ apart  # [i, j] what part i would cost in the place of part j
        change = there - there.diagonal()[:, None] + traffic * apart
        change = np.where(allowed[:, qpus] & allowed[:, qpus].T, change + change.T, 0)
        left, right = np.unravel_index(np.argmin(change), change.shape)
        if change[left, right] > -1e-9 * (1 + there.trace()):
            return qpus
        qpus[left], qpus[right] = qpus[right], qpus[left]
