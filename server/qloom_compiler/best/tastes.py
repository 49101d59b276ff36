"""Tunings in units that carry over between circuits, and random changes to them."""

from dataclasses import dataclass, replace

import numpy as np

from qloom_compiler.best.passes import Tuning


@dataclass(frozen=True, kw_only=True)
class Taste:
    """The fields of `Tuning`, with three of them scaled to the circuit."""

    may_move: bool = True
    horizon: float = 3.5  # Tasks per wire.
    caution: float = 0.5
    gate_worth: float = 0.6  # Times the pairs per task of the best plan so far.
    lifetime: float = 4.0  # Pairs.
    sharing: float = 1.0
    repeats: float = 0.3
    trust: int = 6
    crowding: float = 0.4
    breadth: int = 8
    alike: int = 1

    def tuning(self, wires: int, rate: float, room: float) -> Tuning:
        """`rate` is the expected cost of a task, and `room` the copies that fit on a QPU."""
        return Tuning(
            may_move=self.may_move,
            horizon=max(self.horizon * wires, 4.0),
            caution=self.caution,
            gate_worth=self.gate_worth * rate,
            lifetime=self.lifetime * max(room - 1, 0.5) / rate,
            sharing=self.sharing,
            repeats=self.repeats if self.may_move else 1.0,
            trust=self.trust,
            crowding=self.crowding,
            breadth=self.breadth,
            alike=self.alike,
        )


# For circuits whose best homes drift slowly, as in arithmetic.
FARSIGHTED = Taste(horizon=6.0, caution=1.0, gate_worth=0.3, lifetime=1.5, breadth=4)
# For circuits in which long segments hide that moving a wire is cheaper than sharing its partners.
RESTLESS = Taste(caution=0.3, gate_worth=0.8, sharing=0.3, trust=7, crowding=0.17, breadth=16)
TASTES = (Taste(), FARSIGHTED, RESTLESS)

_RANGES = {
    "horizon": (0.25, 24.0),
    "caution": (0.1, 2.0),
    "gate_worth": (0.1, 3.0),
    "lifetime": (0.5, 64.0),
    "sharing": (0.3, 1.0),
    "repeats": (0.05, 1.0),
    "crowding": (0.05, 1.0),
}


def vary(taste: Taste, rng: np.random.Generator, spread: float) -> Taste:
    """Scale each figure by about e to the `spread`, up or down."""
    changes: dict = {
        name: float(np.clip(getattr(taste, name) * np.exp(rng.normal(0, spread)), *limits))
        for name, limits in _RANGES.items()
    }
    for name, choices in (("trust", (3, 6, 7, 8)), ("breadth", (4, 8, 16, 32)), ("alike", (1, 1, 3))):
        if rng.random() < spread / 2:
            changes[name] = int(rng.choice(choices))
    return replace(taste, **changes)
