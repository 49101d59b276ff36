"""How much work the search does, and how it shares that out. Work is in units of about ten nanoseconds."""

from typing import NamedTuple


class Effort(NamedTuple):
    """More work finds cheaper plans."""

    base: float  # For a circuit of any size.
    per_gate: float  # A large circuit gets this and `per_pair`, if they come to more.
    per_pair: float
    most_per_pair: float  # A cap, since a plan with few pairs has little to gain.
    patience: int  # Trials that tie with the best plan, after which there is likely no better one.
    widest: int  # States in a beam.
    round_size: int  # Trials that run at once. More suit threads, but learn less from each other.

    def scaled(self, factor: float) -> "Effort":
        return self._replace(**{name: factor * getattr(self, name) for name in self._fields[:4]})

    def budget(self, wires: int, gates: int, cost: float) -> float:
        """The work for a circuit whose best plan so far has this cost."""
        for_size = max(self.base * min(wires / FEW_WIRES, 1), self.per_gate * gates + self.per_pair * cost)
        return min(for_size, self.most_per_pair * cost)


EFFORTS = {
    "fast": Effort(10e6, 600, 6000, 5e5, patience=8, widest=8, round_size=4),
    "normal": Effort(76e6, 3000, 70_000, 4e6, patience=20, widest=64, round_size=4),
    "high": Effort(1500e6, 60_000, 1e6, 60e6, patience=1000, widest=512, round_size=8),
}
FEW_PAIRS = 16  # Below this there are few plans to keep apart, and the widest beam shrinks.
LONG_PLAN = 10  # Pairs for each wire, above which better homes gain less than a wider beam.
FEW_WIRES = 20  # Below this there are few placements to try, and the base and the patience shrink.
MOST_POOL_CELLS = 1 << 25  # Bounds the memory of one beam, and so its width.
FULL = 0.9  # The share of the budget after which no round starts: unspent work against overshooting.
FIRST_TRIALS = 3  # These run whatever the budget: a good quick plan against its time.
SEGMENT_CUT_SHARE = 0.1  # The most of the budget that a cut for many copies may take where few fit.
LEAST_WIDE = 8  # Where the start matters most, a beam narrower than this gains less than other starts.
LEAST_EXPLORING, MOST_EXPLORING = 0.15, 0.6  # Of the budget: better homes against wider beams.
ANNEALS, NARROW_TRIALS = 20, 300  # How many of each the budget would pay for: number against depth.
LAST_ROUND_BELOW = 0.65  # The share of the budget left, under which one wide round takes it all.
GUIDE_SAVING = 8  # Following a guide is about this many times cheaper than searching.
