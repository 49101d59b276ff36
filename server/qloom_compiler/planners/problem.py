"""What the driver gives a planner."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from qloom_compiler.cost.objective import Objective
from qloom_compiler.cost.routes import Routes
from qloom_compiler.group import Groupings
from qloom_compiler.ir.plan import Candidate, Plan
from qloom_model.circuit import Circuit
from qloom_model.options import Options

Progress = Callable[[float, int], None]  # The fraction of the work that is done, and the fewest pairs so far.


class Control(NamedTuple):
    """How one compilation's searches run. Only the deadline can change their result."""

    threads: int = 1
    progress: Progress | None = None
    deadline: float = math.inf  # By `time.monotonic`.

    @classmethod
    def starting_now(cls, options: Options, threads: int, progress: Progress | None) -> "Control":
        limit = math.inf if options.time_limit is None else options.time_limit
        return cls(max(threads, 1), progress, time.monotonic() + limit)

    def is_late(self, after_seconds: float = 0.0) -> bool:
        return time.monotonic() + after_seconds > self.deadline


class Problem(NamedTuple):
    groupings: Groupings  # Of the circuit to plan.
    routes: Routes
    options: Options
    objective: Objective
    control: Control
    cost: Callable[[Plan], float]  # By the objective. It may order and emit the plan, and so is slow.
    improve: Callable[["Problem", Plan], Candidate]  # The driver's choice for a piece that has this plan.
    work: float = 0.3  # The share of the effort for a rewritten circuit, whose homes are good already.

    def about(self, circuit: Circuit) -> "Problem":
        """The same for another circuit, whose search reports no progress."""
        return self._replace(groupings=Groupings(circuit), control=self.control._replace(progress=None))
