"""The strategies `baseline` and `greedy`, after Mengoni et al.

Gates are gathered into packets, the packets' hypergraph is cut, and each packet then costs one
TeleGate for every other QPU that it touches. No wire ever leaves its home.
"""

from collections.abc import Iterator

from qloom_compiler.ir.plan import Candidate
from qloom_compiler.planners.paper.fusion import fuse_packets
from qloom_compiler.planners.paper.placement import Placement, place_packets
from qloom_compiler.planners.paper.telegates import plan_telegates
from qloom_compiler.planners.problem import Problem

__all__ = ["Placement", "fuse_packets", "place_packets", "plan_telegates", "propose"]


def propose(problem: Problem) -> Iterator[Candidate]:
    """The paper's plan, or nothing if QPUs that must be joined have no route."""
    grouping, deadline = problem.groupings.unfused, problem.control.deadline
    placement = place_packets(grouping, problem.routes, problem.options, deadline)
    if plan := plan_telegates(placement, problem.routes):
        yield Candidate(plan)
