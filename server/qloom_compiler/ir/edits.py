"""Turns changes to a circuit into a Rewrite. Every one is built by `build_rewrite`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import (
    NONE,
    Circuit,
    Condition,
    Formula,
    Operations,
    Row,
    join_operations,
    operations_from_rows,
)
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule, shift_references, shifted


def build_rewrite(
    rule: Rule,
    region_of_row: NDArray,
    keys: tuple[NDArray, Sequence[float] | NDArray],
    replacement: Circuit,
    lengths: Sequence[int] | NDArray,
) -> Rewrite:
    """`keys` has a number for each row and one for each region. The new circuit is in their order."""
    staying = np.flatnonzero(region_of_row == NONE)
    items = np.concatenate([staying, ~np.arange(len(lengths))])
    order = np.argsort(np.concatenate([keys[0][staying], keys[1]]), kind="stable")
    return Rewrite(
        rule=rule,
        region_of_row=region_of_row.astype(np.int32),
        sequence=items[order].astype(np.int32),
        replacement=replacement,
        replacement_start=np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32),
    )


def with_rows(circuit: Circuit, table: Operations) -> Circuit:
    """A replacement for `circuit` that has no condition or formula."""
    return replace(circuit, operations=table, conditions=(), formulas=(), u_phase="", warnings=())


def join_replacements(circuit: Circuit, parts: Sequence[Circuit]) -> Circuit:
    """The replacements of several regions of `circuit` as one. Each has its own conditions and formulas."""
    tables, conditions, formulas = [], list[Condition](), list[Formula]()
    for part in parts:
        tables.append(shift_references(part.operations, len(conditions), len(formulas)))
        conditions += part.conditions
        formulas += part.formulas
    joined = join_operations(tables)
    return replace(circuit, operations=joined, conditions=tuple(conditions), formulas=tuple(formulas))


def swaps_for(wanted: list[int]) -> list[Row]:
    """SWAPs that bring to each qubit the wire that `wanted` names."""
    held, place, rows = list(range(len(wanted))), list(range(len(wanted))), []
    for qubit, wire in enumerate(wanted):
        if (other := place[wire]) != qubit:
            rows.append(Row(Op.SWAP, (qubit, other)))
            held[other], place[held[qubit]] = held[qubit], other
    return rows


def rename_rows(
    rule: Rule, circuit: Circuit, qubits: NDArray[np.int32], dropped: NDArray[np.bool_], last: Sequence[Row]
) -> Rewrite:
    """Give the rows these qubits, drop some, and end with the rows `last`."""
    table = circuit.operations
    renamed = (qubits != table.qubits).any(axis=1) & ~dropped
    rows = np.flatnonzero(renamed)
    region_of_row = np.where(dropped, len(rows), np.where(renamed, np.cumsum(renamed) - 1, NONE))
    new = join_operations([table._replace(qubits=qubits).take(rows), operations_from_rows(last)])
    replacement = replace(with_rows(circuit, new), conditions=circuit.conditions, formulas=circuit.formulas)
    keys = np.arange(table.size), np.append(rows, table.size)
    return build_rewrite(rule, region_of_row, keys, replacement, [1] * len(rows) + [len(last)])


def edit_in_place(
    rule: Rule,
    circuit: Circuit,
    dropped: NDArray[np.bool_],
    before: Mapping[int, Sequence[Row]],
    instead: Mapping[int, Sequence[Row]],
) -> Rewrite:
    """Drop rows, put new ones `instead` of some of those, and put new ones `before` any. Nothing moves."""
    follows = np.append(False, dropped)  # Whether the row before is dropped and in the same region.
    follows[[*before, *(row + 1 for row in instead)]] = False
    starts = dropped & ~follows[:-1]
    region_of_row = np.where(dropped, np.cumsum(starts) - 1, NONE)
    firsts = np.flatnonzero(starts)
    lengths = np.zeros(len(firsts) + len(before), np.int64)
    lengths[region_of_row[list(instead)]] = [len(rows) for rows in instead.values()]
    lengths[len(firsts) :] = [len(rows) for rows in before.values()]
    new = [row for rows in (*(instead[at] for at in sorted(instead)), *before.values()) for row in rows]
    keys = np.arange(len(dropped)), np.concatenate([firsts, np.array(list(before)) - 0.5])
    replacement = with_rows(circuit, operations_from_rows(new))
    if any(row.formula != NONE for row in new):
        replacement = replace(replacement, formulas=circuit.formulas)
    return build_rewrite(rule, region_of_row, keys, replacement, lengths)


def merge_rewrites(
    circuit: Circuit, sizes: Sequence[int], rewrites: Sequence[Sequence[Rewrite]]
) -> Iterator[Rewrite]:
    """Rewrites of a circuit from those of its consecutive pieces, which must keep its qubits.

    `sizes` has the rows of each piece, and `rewrites` its own in order.
    """
    sizes, waiting = list(sizes), [list(own) for own in rewrites]
    while any(waiting):
        rule = next(own[0].rule for own in waiting if own)
        taken = [own.pop(0) if own and own[0].rule == rule else None for own in waiting]
        region_of_row, row_keys, region_keys, lengths, first_key = [], [], [], list[int](), 0
        for size, rewrite in zip(sizes, taken, strict=True):
            keys = first_key + np.arange(size + (rewrite.num_regions if rewrite else 0))
            regions = rewrite.region_of_row if rewrite else np.full(size, NONE)
            region_of_row.append(shifted(regions, len(lengths)))
            if rewrite:  # A region's entry is negative, and so counts from the end.
                keys[rewrite.sequence] = first_key + np.arange(len(rewrite.sequence))
                lengths += np.diff(rewrite.replacement_start).tolist()
            row_keys.append(keys[:size])
            region_keys.append(keys[size:][::-1])
            first_key += len(keys)
        order = np.concatenate(row_keys), np.concatenate(region_keys)
        replacement = join_replacements(circuit, [rewrite.replacement for rewrite in taken if rewrite])
        yield build_rewrite(rule, np.concatenate(region_of_row), order, replacement, lengths)
        sizes = [len(each.new_rows()) if each else size for size, each in zip(sizes, taken, strict=True)]
