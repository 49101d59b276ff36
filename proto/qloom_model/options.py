"""The choices that steer one compilation."""

from dataclasses import dataclass

STRATEGIES = ("baseline", "greedy", "best")
PROTOCOLS = ("telegate", "both")
EFFORTS = ("fast", "normal", "high")
OBJECTIVES = ("pairs", "time", "fidelity")


@dataclass(frozen=True, kw_only=True)
class Options:
    strategy: str = "best"
    protocols: str = "both"
    effort: str = "normal"
    objective: str = "pairs"
    seed: int = 0
    time_limit: float | None = None  # Seconds of search, after which the best so far is returned.
    initial_layout: tuple[tuple[int, int], ...] = ()  # (source qubit, QPU) for each pinned qubit.
    fixed_layout: bool = False  # Every qubit ends where it began.
    tolerance: float = 0.0  # Rotations by less than this angle are dropped.
