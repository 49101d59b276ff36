"""Checks a rewrite of gates with many controls. No name, mark or pattern is trusted: only the rows.

Each region must multiply every state of a product basis by a phase, and its replacement by the same
phase. `tracking` follows all those states at once. The basis is Z, but for the qubit of a one-qubit gate
that opens the replacement. Any basis would be sound; that gate only says which to try.

A replacement may leave functions of its controls in scratch, and in those controls, for the next one
to use. Until all are undone, nothing else may touch the qubits that they involve.
"""

from collections.abc import Hashable, Iterator
from functools import reduce
from hashlib import sha256
from itertools import chain, pairwise
from math import remainder, tau
from operator import or_

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit, Condition
from qloom_model.gates import MATRIX_TOLERANCE, Op
from qloom_model.rewrites.rewrite import Rewrite
from qloom_sim.proof.faults import Mismatch
from qloom_sim.rewrites.many_controls.effects import Effect, Start, basis_before, find_effect
from qloom_sim.rewrites.many_controls.polynomials import Function, Untracked
from qloom_sim.rewrites.many_controls.tracking import NO_TURN
from qloom_sim.rewrites.regions import check_order

Rows = NDArray[np.int64]
_NOTHING = Effect({}, {}, 0.0)


def check_many_controls(circuit: Circuit, rewrite: Rewrite) -> float:
    table, new = circuit.operations, rewrite.replacement
    if (len(rewrite.qubit_map) or new.num_qubits) != circuit.num_qubits:
        raise Mismatch("a rewrite is for another number of qubits")
    if len(wrong := np.flatnonzero((rewrite.region_of_row != NONE) & (table.kind >= Op.MEASURE))):
        raise Mismatch("a rewrite replaces it, but it is no gate", rows=(int(wrong[0]),))
    check_order(table, rewrite)

    checker, rounded = _Checker(circuit, new), 0.0
    for rows, replacement, following in _in_order(rewrite):
        try:
            rounded += checker.check(rows, replacement)
            if checker.held and np.isin(table.qubits[following], list(checker.involved)).any():
                raise Mismatch("the gates that replace it leave a qubit changed that the next ones use")
        except Untracked:
            reason = "it and what replaces it cannot be followed as a gate with many controls"
            raise Mismatch(reason, rows=tuple(rows[:1].tolist())) from None
        except Mismatch as mismatch:
            raise Mismatch(mismatch.reason, rows=tuple(rows[:1].tolist())) from None
    if checker.held:
        raise Mismatch("a rewrite leaves scratch out of |0>, or does not restore a control")
    return rounded


def _in_order(rewrite: Rewrite) -> Iterator[tuple[Rows, Rows, NDArray[np.int32]]]:
    """Each region's rows, those of its replacement, and the rows that stay between it and the next."""
    members = np.argsort(rewrite.region_of_row, kind="stable")
    bounds = np.searchsorted(rewrite.region_of_row[members], np.arange(rewrite.num_regions + 1))
    places = [*np.flatnonzero(rewrite.sequence < 0).tolist(), len(rewrite.sequence)]
    for place, following in pairwise(places):
        region = ~int(rewrite.sequence[place])
        replacement = np.arange(*rewrite.replacement_start[region : region + 2].tolist())
        yield (
            members[bounds[region] : bounds[region + 1]],
            replacement,
            rewrite.sequence[place + 1 : following],
        )


class _Checker:
    def __init__(self, circuit: Circuit, new: Circuit) -> None:
        self.circuit, self.new = circuit, new
        self.held: dict[int, Function] = {}  # What the replacements so far have left in qubits.
        self._known: dict[Hashable, Effect] = {}

    @property
    def involved(self) -> set[int]:
        """The qubits that hold something, and those that it depends on."""
        variables = _variables(self.held)
        return {*self.held, *(bit for bit in range(variables.bit_length()) if variables >> bit & 1)}

    def check(self, rows: Rows, replacement: Rows) -> float:
        """Returns a bound on the difference. A region under a condition is checked with it and without."""
        numbers = np.unique(self.circuit.operations.condition[rows])
        conditions = {_condition(self.circuit, number) for number in numbers}
        if len(conditions) != 1:
            raise Mismatch("a rewrite replaces gates that do not have one condition")
        (condition,) = conditions
        guards, always = self._guards(replacement, condition)
        start = self._start(replacement)
        before = self.involved
        source = self._effect(self.circuit, rows, np.full(len(rows), NONE), start._replace(values=()))
        effect = self._effect(self.new, replacement, guards, start)
        if source.values:
            raise Untracked
        rounded = _distance(source, effect)
        if condition:
            otherwise = self._effect(self.new, replacement[always], guards[always], start)
            if otherwise.values != effect.values:
                raise Mismatch(
                    "what the gates that replace it leave in their qubits depends on its condition"
                )
            rounded = max(rounded, _distance(_NOTHING, otherwise))
        self.held = effect.values
        if start.target in before | self.involved or _variables(self.held) >> start.width:
            raise Mismatch("the gates that replace it leave a value that depends on more than its controls")
        return rounded

    def _start(self, replacement: Rows) -> Start:
        start = Start(self.circuit.num_qubits, tuple(sorted(self.held.items())), NONE, NO_TURN)
        table = self.new.operations
        for row in replacement[:1].tolist():
            if table.kind[row] in (Op.H, Op.SX) and table.qubits[row, 0] < start.width:
                return start._replace(target=int(table.qubits[row, 0]), basis=basis_before(self.new, row))
        return start

    def _guards(self, replacement: Rows, condition: Condition) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """For each row the outcome that it waits for, and whether it runs even if `condition` fails."""
        table, first_bit = self.new.operations.take(replacement), self.circuit.num_bits
        if (table.operand[table.kind == Op.MEASURE] < first_bit).any():
            raise Mismatch("the operations that replace it write a bit of the source")
        guards, always = np.full(table.size, NONE), np.ones(table.size, np.bool_)
        for number in np.unique(table.condition[table.condition != NONE]):
            own = self.new.conditions[number]
            if own == condition and (table.kind[table.condition == number] < Op.MEASURE).all():
                always[table.condition == number] = False
            elif len(own) == 1 and len(own[0].bits) == 1 and own[0][1:] == (1, False):
                guards[table.condition == number] = own[0].bits[0]
            else:
                raise Mismatch("the operations that replace it have another condition")
        return guards, always

    def _effect(self, circuit: Circuit, rows: Rows, guards: NDArray[np.int64], start: Start) -> Effect:
        table = circuit.operations.take(rows)
        key = (circuit is self.new, start, *(sha256(column.data).digest() for column in (guards, *table)))
        if key not in self._known:
            self._known[key] = find_effect(circuit, table, guards, start)
        return self._known[key]


def _variables(values: dict[int, Function]) -> int:
    return reduce(or_, chain.from_iterable(values.values()), 0)


def _condition(circuit: Circuit, number: int) -> Condition:
    return () if number == NONE else circuit.conditions[number]


def _distance(one: Effect, other: Effect) -> float:
    """A bound on how far two phases differ. Unbound angles must be equal as formulas."""
    gap = 0.0
    for factors in one.phases.keys() | other.phases.keys():
        first, second = one.phases.get(factors, {}), other.phases.get(factors, {})
        if factors and first != second:
            raise Mismatch("the gates that replace it turn by another formula")
        for product in () if factors else first.keys() | second.keys():
            gap += abs(remainder(first.get(product, 0) - second.get(product, 0), tau))
    if not gap <= MATRIX_TOLERANCE:
        raise Mismatch("the gates that replace it have other controls, or turn by another angle")
    return gap + one.rounded + other.rounded
