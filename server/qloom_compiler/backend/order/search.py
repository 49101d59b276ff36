"""Runs the list scheduler with several policies and priorities, and keeps the best pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qloom_compiler.backend.order.scheduler import Pass, Scheduler
from qloom_compiler.backend.order.state import Policy

JITTER = 0.3  # Cycles by which a later pass strays from the best priorities: discovery against polish.


class _Recipe(NamedTuple):
    """A `Policy` in cycles, the time for which a pair holds its qubits, and how priorities are found."""

    lead: float
    margin: float
    patience: float
    stores_homes: bool
    pair_share: float  # As in `Scheduler.tails`.
    is_serial: bool  # Whether the blocks of a holder count as a chain, though they commute.


# No one suits all circuits. The first ones do best in the mean, and the last swaps as little as it can.
_RECIPES = (
    _Recipe(1.0, 1.0, 1.5, True, 0.0, True),
    _Recipe(0.5, 1.0, 0.5, True, 1.0, False),
    _Recipe(3.0, 0.5, 0.5, True, 1.0, True),
    _Recipe(0.0, 2.0, 0.5, True, 1.0, True),
    _Recipe(1.0, 0.5, 3.0, True, 0.0, False),
    _Recipe(1.0, 2.0, np.inf, False, 0.5, True),
)
# The values that later passes try for the first three fields.
_CHOICES = ((0.0, 0.5, 1.0, 3.0), (0.0, 0.5, 1.0, 2.0, np.inf), (0.5, 1.5, 3.0, 100.0))


def best_pass(
    scheduler: Scheduler,
    passes: int,
    cost: Callable[[float, int], float],
    seed: int,
    is_late: Callable[[], bool],
) -> Pass | None:
    """The cheapest by its makespan and SWAPs, or None if all got stuck. The first runs even if it is late."""
    rng, cycle, best = np.random.default_rng(seed), scheduler.cycle, None
    for number in range(passes):
        if best is None or number < len(_RECIPES):
            recipe = _RECIPES[number % len(_RECIPES)]
            lead, margin, patience = (cycle * cycles for cycles in recipe[:3])
            policy = Policy(lead, margin, patience, recipe.stores_homes)
            priority = scheduler.tails(recipe.pair_share, recipe.is_serial)
        else:
            lead, margin, patience = (cycle * choices[rng.integers(len(choices))] for choices in _CHOICES)
            policy = Policy(lead, margin, patience, best.policy.stores_homes) if number % 2 else best.policy
            priority = best.priority + rng.normal(0, JITTER * cycle, len(best.priority))
        found = scheduler.run(policy, priority)
        if found is not None and (
            best is None or cost(found.makespan, found.stores) <= cost(best.makespan, best.stores)
        ):
            best = found
        if is_late():
            break
    return best
