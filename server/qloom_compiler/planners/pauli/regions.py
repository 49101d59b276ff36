"""Cuts a circuit into regions of plain gates, and puts a rewrite together from their replacements."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.cost.size import TOFFOLI
from qloom_compiler.ir.accesses import continues_barrier
from qloom_compiler.ir.edits import build_rewrite, join_replacements
from qloom_compiler.ir.plan import Event, Plan
from qloom_model.circuit import NONE, Circuit, Formula, Operations
from qloom_model.gates import MAX_WIDTH, WIDTH
from qloom_model.jit.kernels import kernel
from qloom_model.rewrites.rewrite import Rewrite, Rule
from qloom_model.rewrites.split import split_origins


class Region(NamedTuple):
    level: int
    rows: NDArray[np.int64]
    qubits: NDArray[np.int32]  # Those that its gates join to others. Its rows act on no further one.

    def gates(self, circuit: Circuit) -> Operations:
        """Its rows, with each qubit numbered by its place in `qubits`."""
        table = circuit.operations.take(self.rows)
        own = np.where(table.qubits == NONE, NONE, np.searchsorted(self.qubits, table.qubits))
        return table._replace(qubits=own.astype(np.int32))


def find_levels(circuit: Circuit, inside: NDArray[np.bool_]) -> NDArray[np.int64]:
    """An even level for each row marked `inside`, and an odd one for the others, which keep their order.

    Sorting the rows by level keeps every dependency, and each gate has the lowest level that allows.
    """
    table, levels = circuit.operations, np.zeros(circuit.operations.size, np.int64)
    continues = np.roll(continues_barrier(table.kind, table.operand), -1)  # Its rows share a level.
    _assign_levels(table.qubits, inside, continues, np.zeros(circuit.num_qubits, np.int64), levels)
    return levels


@kernel
def _assign_levels(
    qubits: NDArray[np.int32],
    inside: NDArray[np.bool_],
    continues: NDArray[np.bool_],
    reached: NDArray[np.int64],
    levels: NDArray[np.int64],
) -> None:
    first, level, last_odd = 0, 0, 1
    for row in range(len(levels)):
        for pin in range(MAX_WIDTH):
            if qubits[row, pin] != NONE:
                level = max(level, reached[qubits[row, pin]])
        if continues[row]:
            continue
        if inside[row]:
            level += level & 1
        else:
            level = last_odd = max(level | 1, last_odd)
        for member in range(first, row + 1):
            levels[member] = level
            for pin in range(MAX_WIDTH):
                if qubits[member, pin] != NONE:
                    reached[qubits[member, pin]] = level
        first, level = row + 1, 0


def regions_at(table: Operations, levels: NDArray[np.int64], chosen: NDArray) -> list[Region]:
    order = np.argsort(levels, kind="stable")
    bounds = np.searchsorted(levels[order], np.stack([chosen, chosen + 1], axis=1))
    regions = []
    for level, (begin, end) in zip(chosen.tolist(), bounds, strict=True):
        rows = order[begin:end]
        joined = table.qubits[rows[WIDTH[table.kind[rows]] > 1]]
        qubits = np.unique(joined[joined != NONE])
        regions.append(Region(level, rows[np.isin(table.qubits[rows, 0], qubits)], qubits))
    return regions


def cost_by_row(plan: Plan, routes: Routes) -> NDArray[np.float64]:
    """What a plan spends on each row, counting a pair for the next block on several wires that runs."""
    grouping, events = plan.grouping, plan.events
    runs = np.flatnonzero(events[:, 0] == Event.RUN)
    runs = runs[grouping.blocks.qubits[events[runs, 1], 1] != NONE]
    pairs = np.flatnonzero(events[:, 0] == Event.ENTANGLE)[: None if len(runs) else 0]
    blocks = events[runs[np.minimum(np.searchsorted(runs, pairs), len(runs) - 1)], 1]
    rows = split_origins(grouping.source, grouping.split_gates)[grouping.blocks.leader[blocks]]
    costs = routes.distance[events[pairs, 2], events[pairs, 3]]
    return np.bincount(rows, costs, grouping.source.operations.size).astype(np.float64)


def gates_by_row(plan: Plan) -> NDArray[np.float64]:
    """At least how many two-qubit gates a plan runs for each row. Rows that fuse count once."""
    grouping, runs = plan.grouping, plan.events[plan.events[:, 0] == Event.RUN, 1]
    rows = split_origins(grouping.source, grouping.split_gates)[grouping.blocks.leader[runs]]
    gates = np.array([0, 0, 1, TOFFOLI.two_qubit_gates])[(grouping.blocks.qubits[runs] != NONE).sum(axis=1)]
    return np.bincount(rows, gates, grouping.source.operations.size).astype(np.float64)


def replace_regions(
    rule: Rule,
    circuit: Circuit,
    levels: NDArray[np.int64],
    regions: Sequence[Region],
    replacements: Sequence[tuple[Operations, Sequence[Formula]]],
) -> Rewrite:
    """Each replacement is on its region's own qubits, and has its own formulas."""
    region_of_row, parts = np.full(len(levels), NONE), []
    for number, (region, (table, formulas)) in enumerate(zip(regions, replacements, strict=True)):
        region_of_row[region.rows] = number
        table = table._replace(qubits=np.append(region.qubits, np.int32(NONE))[table.qubits])
        parts.append(replace(circuit, operations=table, conditions=(), formulas=tuple(formulas)))
    keys = levels, [region.level - 0.5 for region in regions]  # Before the rows that stay on its level.
    lengths = [part.operations.size for part in parts]
    return build_rewrite(rule, region_of_row, keys, join_replacements(circuit, parts), lengths)
