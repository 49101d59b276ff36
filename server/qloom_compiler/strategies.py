"""Each strategy takes one circuit through group -> place -> plan."""

from itertools import chain

from qloom_compiler.best.search import Control, Search
from qloom_compiler.group import Groupings
from qloom_compiler.order.replan import replan
from qloom_compiler.paper import place_packets, plan_telegates
from qloom_compiler.place.feasible import feasible_starts
from qloom_compiler.rewrite.candidate import Candidate
from qloom_compiler.rewrite.context import Context
from qloom_compiler.rewrite.controls import plan_around_huge_gates
from qloom_compiler.rewrite.race import Found, race_rewrites
from qloom_compiler.routes import find_routes
from qloom_model.circuit import Circuit
from qloom_model.network import Network
from qloom_model.options import Options


def find_plan(circuit: Circuit, network: Network, options: Options, control: Control) -> Found:
    """From the strategy's own placement, or else from one that needs no relay that cannot work."""
    pinned_qpus = [qpu for _, qpu in options.initial_layout]
    routes = find_routes(network, circuit.num_qubits, options.objective, pinned_qpus)
    groupings, strategy = Groupings(circuit), STRATEGIES[options.strategy]
    others = feasible_starts(groupings, network, routes, options, control.deadline)
    starts = chain([(routes, options)], others)
    return next(filter(None, (strategy(groupings, Context(network, *start, control)) for start in starts)))


def _as_the_paper(groupings: Groupings, context: Context) -> Found | None:
    placement = place_packets(groupings.unfused, context.routes, context.options, context.control.deadline)
    plan = plan_telegates(placement, context.routes)
    return Found(Candidate(plan), plan.cost(context.routes), plan.pairs) if plan else None


def _best(groupings: Groupings, context: Context) -> Found | None:
    if context.options.may_rewrite and (huge := plan_around_huge_gates(groupings.circuit, context)):
        return Found(huge, context.cost(huge.plan), 0)
    search = Search(groupings, context.routes, context.options, context.control)
    if context.options.may_rewrite:
        found = race_rewrites(search, context)
    else:
        plan = search.plan()
        found = Found(Candidate(plan), context.cost(plan), plan.pairs) if plan else None
    if found is None or context.options.objective == "pairs":
        return found
    better = replan(search, context.network, context.cost, found.cost)
    return Found(Candidate(better[0]), better[1], found.plain_pairs) if better else found


# Each returns None if QPUs that must be joined have no route.
STRATEGIES = {"baseline": _as_the_paper, "greedy": _as_the_paper, "best": _best}
