"""The circuits that are worth planning in place of a measured one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import qpus_for
from qloom_compiler.rewrite.measured.early import measure_early
from qloom_compiler.rewrite.measured.fresh_qubits import renew_qubits
from qloom_compiler.rewrite.measured.known_values import fold_known_values
from qloom_compiler.rewrite.measured.light_cone import keep_light_cone
from qloom_compiler.rewrite.measured.packing import distinct_edges, joined_qubits, pack
from qloom_compiler.rewrite.measured.phase_gates import write_as_phases
from qloom_compiler.rewrite.measured.reuse import Lifetimes
from qloom_compiler.rewrite.measured.swaps import delay_swaps
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.options import Options
from qloom_model.rewrites.rewrite import Rewrite, apply_rewrite

# The share of its gates or qubits that a circuit must lose to get a search of its own: pairs against time.
LEAST_GAIN = 0.02
LEAST_GAIN_IN_PLACE = 0.05  # The same by default, where all qubits that met still do.
LEAST_GAIN_BY_REUSE = 0.2  # The same for a width that saves no QPU, and only leaves more room.
SHALLOW = 16  # Gates for each qubit, up to which more commuting may narrow a circuit: width against time.


@dataclass(frozen=True, eq=False)
class Variant:
    """What some rewrites make of the source."""

    circuit: Circuit
    room: tuple[int, ...]  # The data qubits of each QPU.
    pins: dict[int, int]  # The user's, from qubit to QPU.
    rewrites: tuple[Rewrite, ...] = ()
    homes: NDArray[np.int32] | None = None  # If set, no gate joins two QPUs.
    saving: float = math.inf  # A guess at the share of the source's pairs that it saves.

    @classmethod
    def as_given(cls, circuit: Circuit, network: Network, options: Options) -> Variant:
        return cls(circuit, tuple(qpu.data_qubits for qpu in network.qpus), dict(options.initial_layout))

    def then(self, rewrite: Rewrite | None) -> Variant:
        if rewrite is None:
            return self
        pins = self.pins
        if len(rewrite.qubit_map):
            pins = {int(rewrite.qubit_map[q]): qpu for q, qpu in pins.items() if rewrite.qubit_map[q] != NONE}
        return Variant(apply_rewrite(self.circuit, rewrite), self.room, pins, (*self.rewrites, rewrite))

    def adapt(self, options: Options) -> Options:
        """The options under which to plan it."""
        if self.homes is not None:  # No wire need move, so none should give up its place at a reset.
            pins = tuple(enumerate(self.homes.tolist()))
            return replace(options, initial_layout=pins, protocols="telegate")
        return replace(options, initial_layout=tuple(self.pins.items())) if self.rewrites else options

    @property
    def is_measured(self) -> bool:
        return bool((self.circuit.operations.kind == Op.MEASURE).any())

    def packed(self) -> Variant:
        return replace(self, homes=pack(self.circuit, self.room, self.pins))

    def gains_on(self, other: Variant) -> bool:
        is_narrower = self.circuit.num_qubits < (1 - LEAST_GAIN) * other.circuit.num_qubits
        is_shorter = len(joined_qubits(self.circuit)) < (1 - LEAST_GAIN) * len(joined_qubits(other.circuit))
        return self.homes is not None or is_narrower or is_shorter or self.qpus < other.qpus

    @property
    def qpus(self) -> int:
        return qpus_for(self.circuit.num_qubits, self.room)

    @cached_property
    def lifetimes(self) -> Lifetimes:
        return Lifetimes(self.circuit, self.pins)

    def narrowed(self, width: int) -> Variant:
        return self.then(self.lifetimes.fit(width)).packed()


def with_early_measurements(source: Variant) -> list[Variant]:
    """The one variant that keeps the operator, if it may save a pair."""
    unswapped = source.then(delay_swaps(source.circuit))
    early = _measured_early(unswapped)
    if not (early and early.gains_on(unswapped) and unswapped.packed().homes is None):
        return []
    before, after = (joined_qubits(variant.circuit) for variant in (unswapped, early))
    if early.homes is not None or len(distinct_edges(after)) < len(distinct_edges(before)):
        return [early]
    saving = 1 - len(after) / len(before)
    return [replace(early, saving=saving)] if saving >= LEAST_GAIN_IN_PLACE else []


def folded(source: Variant) -> Variant:
    """Without the gates and the qubits that the counts do not need."""
    base = source.then(delay_swaps(source.circuit))
    base = base.then(keep_light_cone(base.circuit))  # First, since folding puts gates behind a barrier.
    if rewrite := fold_known_values(base.circuit):
        base = base.then(rewrite)
        base = base.then(keep_light_cone(base.circuit))
    return base.narrowed(base.circuit.num_qubits)


def with_less_room(base: Variant, wants_depth: bool) -> list[Variant]:
    """Variants of a folded circuit that trade depth for pairs, the least trade first."""
    early = _measured_early(base)
    variants = [early] if early and early.gains_on(base) else []
    if early and early.homes is not None and not wants_depth:
        return variants
    wide, largest, total = _best_for_reuse(base, early), max(base.room), sum(base.room)
    width, least = wide.circuit.num_qubits, wide.lifetimes.least_width
    if wants_depth and least < total < width:
        variants.append(wide.narrowed(total))
    if qpus_for(least, base.room) < wide.qpus or largest < least <= (1 - LEAST_GAIN_BY_REUSE) * width:
        variants.append(wide.narrowed(max(least, largest)))
    return variants


def least_width(source: Variant) -> int:
    """The fewest qubits that were found to give the same counts, if one QPU cannot hold them."""
    base = folded(source)
    return _best_for_reuse(base, _measured_early(base)).lifetimes.least_width


def _best_for_reuse(base: Variant, early: Variant | None) -> Variant:
    """The first that can live in one QPU, or else the one that needs the fewest places."""
    is_shallow = len(joined_qubits((early or base).circuit)) <= SHALLOW * base.circuit.num_qubits

    def candidates(last: Variant) -> Iterator[Variant]:
        yield base
        if early and (early.gains_on(base) or is_shallow):
            yield early
        if is_shallow:
            last = last.then(write_as_phases(last.circuit))
            yield last
        # The search itself frees a qubit at its reset. So this is only for a circuit that does not fit.
        if min(each.lifetimes.least_width for each in seen) > sum(base.room):
            yield last.then(renew_qubits(last.circuit))

    seen: list[Variant] = []
    for variant in candidates(early or base):
        if variant.lifetimes.least_width <= max(base.room):
            return variant
        seen.append(variant)
    return min(seen, key=lambda variant: variant.lifetimes.least_width)


def _measured_early(base: Variant) -> Variant | None:
    """Waiting for a bit is slow. So where no pair is left, only those measurements move that must."""
    if (rewrite := measure_early(base.circuit)) is None:
        return None
    early = base.then(rewrite).packed()
    if early.homes is None:
        return early
    least = base.then(measure_early(base.circuit, early.homes))
    ends = early.homes[joined_qubits(least.circuit)]
    return early if (ends[:, 0] != ends[:, 1]).any() else replace(least, homes=early.homes)
