"""Sends bits in place of pairs: the rewrites that rest on measurements, and on a known input.

On every input state, SWAPs can go last (`swaps`), and a measurement can move ahead of the gates that its
qubit only controls (`early`). Where only the counts from |0...0> matter, known values fold away
(`known_values`), so do gates that no measurement can notice (`light_cone`), and qubits can take turns in one
place (`reuse`). None of these depends on the cut, so they come before the search. Each of a few `variants`
gets a whole search of its own, as the source does, unless one is seen to need no pair at all (`packing`).
"""

from collections.abc import Callable
from dataclasses import replace

from qloom_compiler.rewrite.controls.find import huge_gates
from qloom_compiler.rewrite.measured.variants import (
    Variant,
    folded,
    least_width,
    with_early_measurements,
    with_less_room,
)
from qloom_compiler.rewrite.race import Found
from qloom_model.circuit import Circuit
from qloom_model.errors import CircuitError, InputError, NetworkError
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.options import Options

LEAST_SAVING = 0.5  # In pairs, for a variant to get a search of its own: pairs against time.


Search = Callable[[Circuit, Options], Found]  # Raises NetworkError if the circuit cannot run.


def race_variants(
    circuit: Circuit, network: Network, options: Options, search: Search, is_late: Callable[[], bool]
) -> Found:
    """The best that `search` finds for the circuit, or for what its measurements let it become."""
    is_measured = bool((circuit.operations.kind == Op.MEASURE).any())
    _check_counts(options, is_measured)
    room = tuple(qpu.data_qubits for qpu in network.qpus)
    source = Variant(circuit, room, dict(options.initial_layout))
    variants = _variants(source, options) if is_measured and options.may_rewrite else [source]

    results: dict[Variant, Found] = {}
    errors: dict[Variant, NetworkError] = {}
    for variant in sorted(
        variants, key=lambda each: (each.homes is None, _breaks_up_huge_gates(each, source))
    ):
        if results and is_late():
            break
        if source in results and _breaks_up_huge_gates(variant, source):
            continue
        if source in results and variant.saving * max(results[source].best.plan.pairs, 1) < LEAST_SAVING:
            continue
        try:
            results[variant] = _search(variant, options, search)
        except NetworkError as error:
            errors[variant] = error
            continue
        if options.objective == "pairs" and not results[variant].cost:
            break
    if not results:
        fitting = (errors[each] for each in variants if each.circuit.num_qubits <= sum(room))
        raise next(fitting, None) or (
            _too_wide(source, options, errors[source]) if is_measured else errors[source]
        )
    best = min((results[each] for each in variants if each in results), key=lambda found: found.cost)
    return best._replace(plain_pairs=results[source].plain_pairs if source in results else 0)


def _variants(source: Variant, options: Options) -> list[Variant]:
    """In the order in which they win ties. Those of the default are always among them, or beaten."""
    if options.preserve != "counts":
        return [source, *with_early_measurements(source)]
    base, wants_depth = folded(source), options.objective != "pairs"
    if base.homes is not None and not wants_depth:
        return [base, source]
    first = [base] if base.gains_on(source) else []
    others = with_less_room(base, wants_depth)
    if not wants_depth and any(variant.homes is not None for variant in others):
        return [*first, source, *others]
    return [*first, source, *with_early_measurements(source), *others]


def _breaks_up_huge_gates(variant: Variant, source: Variant) -> bool:
    """Whether a search would have to take many of their rows one by one."""
    if variant.homes is not None or not (gates := huge_gates(source.circuit)):
        return False
    loose, before = (
        each.circuit.operations.size - sum(gate.stop - gate.start for gate in huge_gates(each.circuit))
        for each in (variant, source)
    )
    return loose - before > min(gate.stop - gate.start for gate in gates) / 2


def _search(variant: Variant, options: Options, search: Search) -> Found:
    if variant.homes is not None:  # No wire need move, so none should give up its place at a reset.
        options = replace(
            options, initial_layout=tuple(enumerate(variant.homes.tolist())), protocols="telegate"
        )
    elif variant.rewrites:
        options = replace(options, initial_layout=tuple(variant.pins.items()))
    found = search(variant.circuit, options)
    return found._replace(best=found.best._replace(rewrites=variant.rewrites + found.best.rewrites))


def _check_counts(options: Options, is_measured: bool) -> None:
    if options.preserve != "counts":
        return
    if not is_measured:
        raise CircuitError(
            "The circuit has no measurement, so it has no counts to preserve. "
            "Add measurements, or leave out --preserve counts."
        )
    if options.readable_version < 2:
        raise InputError(
            "A schedule that preserves only the counts needs format version 2, but the request "
            "does not say that its sender reads that. Set readable_version to 2."
        )


def _too_wide(source: Variant, options: Options, error: NetworkError) -> NetworkError:
    """Adds what keeping only the counts can do about it."""
    width, total = least_width(source), sum(source.room)
    at_once = f"{width} qubit{'s' * (width > 1)} at once"
    if options.preserve == "counts" and options.may_rewrite:
        return NetworkError(
            f"The circuit needs {at_once} even for its counts alone, but the network's QPUs hold {total}. "
            f"Add {width - total} data qubits, with --data-qubits or --qpus."
        )
    if width > total or options.readable_version < 2:
        return error
    needs = "" if options.may_rewrite else ", with --strategy best and without --no-rewrite"
    return NetworkError(
        f"{error} If only its counts matter, it fits as it is under --preserve counts{needs}: "
        f"then it needs {at_once}."
    )
