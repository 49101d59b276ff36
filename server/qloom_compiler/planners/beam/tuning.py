"""Tunings in units that carry over between circuits, and random changes to them."""

from dataclasses import dataclass, replace

import numpy as np

from qloom_compiler.planners.beam.passes.state import PAIR, Scoring

SHORTEST_HORIZON, LEAST_ROOM = 4.0, 0.5  # Tasks and copies. Below them the score would be blind.


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The numbers in the beam's score, whose formula is in `qloom_compiler.planners.beam`.

    No one tuning suits all circuits, so the search tries several.
    """

    may_move: bool = True
    horizon: float = 3.5  # Tasks per wire over which a weight falls by e: later needs against the next.
    lookahead_weight: float = 0.5  # Pairs that the next cut task counts for: foresight against pairs spent.
    gate_worth: float = 0.6  # Of a finished task, in the best plan's pairs per task: progress against thrift.
    lifetime: float = 4.0  # Pairs that a copy is expected to outlast. Longer favours copies over moves.
    sharing: float = 1.0  # m tasks that share a copy each pay m to the minus this. Less favours moves.
    repeats: float = 0.3  # What a task on the wires of the one before pays again. More favours moves.
    copy_credit: int = 6  # Eighths of its saving that a copy counts for: reuse against likely eviction.
    crowding: float = 0.4  # Pairs for a home beyond the data qubits: a cheap move now against one later.
    breadth: int = 8  # Ready tasks for which actions are tried: choice against time.
    equal_homes: int = 1  # The most states in the beam with the same homes: detail against variety.

    def scoring(self, wires: int, rate: float, room: float) -> Scoring:
        """`rate` is the expected cost of a task, and `room` the copies that fit on a QPU."""
        return Scoring(
            may_move=self.may_move,
            horizon=max(self.horizon * wires, SHORTEST_HORIZON),
            lookahead_weight=self.lookahead_weight,
            gate_worth=round(self.gate_worth * rate * PAIR),
            lifetime=self.lifetime * max(room - 1, LEAST_ROOM) / rate,
            sharing=self.sharing,
            repeats=self.repeats if self.may_move else 1.0,
            copy_credit=self.copy_credit,
            crowding=round(self.crowding * PAIR),
            breadth=self.breadth,
            equal_homes=self.equal_homes,
        )


# For circuits whose best homes drift slowly, as in arithmetic.
FARSIGHTED = Tuning(horizon=6.0, lookahead_weight=1.0, gate_worth=0.3, lifetime=1.5, breadth=4)
# For circuits in which long segments hide that moving a wire is cheaper than sharing its partners.
RESTLESS = Tuning(lookahead_weight=0.3, gate_worth=0.8, sharing=0.3, copy_credit=7, crowding=0.17, breadth=16)
# For circuits with little structure, where the most tasks for the next pair is the best guide.
MOST_TASKS_FIRST = Tuning(lookahead_weight=0.08, gate_worth=1.2, repeats=0.2, copy_credit=7, crowding=0.12)
# For circuits whose first gates want other homes than the rest.
SHORTSIGHTED = Tuning(horizon=1.0, lookahead_weight=1.0, gate_worth=1.2, crowding=0.12)
TUNINGS = (Tuning(), FARSIGHTED, RESTLESS, MOST_TASKS_FIRST, SHORTSIGHTED)

# How far `vary` may take each field. Wider reaches odder circuits, and wastes more trials.
_RANGES = {
    "horizon": (0.25, 24.0),
    "lookahead_weight": (0.03, 2.0),
    "gate_worth": (0.1, 3.0),
    "lifetime": (0.5, 64.0),
    "sharing": (0.3, 1.0),
    "repeats": (0.05, 1.0),
    "crowding": (0.05, 1.0),
}


def vary(tuning: Tuning, rng: np.random.Generator, spread: float) -> Tuning:
    """Scale each figure by about e to the `spread`, up or down."""
    changes: dict = {
        name: float(np.clip(getattr(tuning, name) * np.exp(rng.normal(0, spread)), *limits))
        for name, limits in _RANGES.items()
    }
    for name, choices in (
        ("copy_credit", (3, 6, 7, 8)),
        ("breadth", (4, 8, 16, 32)),
        ("equal_homes", (1, 1, 3)),
    ):
        if rng.random() < spread / 2:
            changes[name] = int(rng.choice(choices))
    return replace(tuning, **changes)
