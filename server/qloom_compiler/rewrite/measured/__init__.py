"""Sends bits in place of pairs: the rewrites that rest on measurements, and on a known input.

On every input state, SWAPs can go last (`swaps`), and a measurement can move ahead of the gates that its
qubit only controls (`early`). Where only the counts from |0...0> matter, known values fold away
(`known_values`), so do gates that no measurement can notice (`light_cone`), and qubits can take turns in one
place (`reuse`). None of these depends on the cut, so they come before the search. Each of a few `variants`
gets a whole search of its own, as the source does, unless one is seen to need no pair at all (`packing`).
"""

from qloom_compiler.rewrite.measured.variants import (
    Variant,
    folded,
    least_width,
    with_early_measurements,
    with_less_room,
)
from qloom_model.errors import CircuitError, InputError, NetworkError
from qloom_model.options import Options


def variants_of(source: Variant, options: Options, *, wants_depth: bool) -> list[Variant]:
    """The source and what its measurements let it become, in the order in which they win ties.

    Those that keep the operator are always among them, or beaten. With `wants_depth`, a variant that needs no
    pair does not stand in for the others.
    """
    _check_counts(options, source.is_measured)
    if not (source.is_measured and options.may_rewrite):
        return [source]
    if options.preserve != "counts":
        return [source, *with_early_measurements(source)]
    base = folded(source)
    if base.homes is not None and not wants_depth:
        return [base, source]
    first = [base] if base.gains_on(source) else []
    others = with_less_room(base, wants_depth)
    if not wants_depth and any(variant.homes is not None for variant in others):
        return [*first, source, *others]
    return [*first, source, *with_early_measurements(source), *others]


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


def too_wide_error(source: Variant, options: Options, error: NetworkError) -> NetworkError:
    """The error for a source that does not fit, with what keeping only the counts can do about it."""
    if not source.is_measured:
        return error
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
