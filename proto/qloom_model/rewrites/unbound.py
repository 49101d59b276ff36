"""Lets a schedule that was compiled with parameters be checked against a source that has their values.

Such a source is read into other rows: a controlled U is one row if its angles are numbers, and eight if any
is unbound. And a tolerance would drop those of its values that are small, which the compiler never saw.
"""

import re
from dataclasses import replace
from typing import cast

import numpy as np

from qloom_model.circuit import NONE, Circuit, Operations, Row, join_operations, operations_from_rows
from qloom_model.gates import Op
from qloom_model.lowering.controls import cu_as_rotations
from qloom_model.rewrites.origins import count_source_rows
from qloom_model.schedule import Schedule

_SPELLING = bytes(step.op for step in cu_as_rotations((0.0, 0.0, 0.0, 0.0), 0, 1))


def note_unbound_gates(schedule: Schedule, source: Circuit) -> Schedule:
    """The schedule with the source's unbound gates listed, if a bound source would leave them in doubt."""
    table = source.operations
    if not source.formulas:
        return schedule
    has_formula = table.formula != NONE
    spelled = re.finditer(re.escape(_SPELLING), table.kind.tobytes())
    cus = tuple(found.start() for found in spelled if has_formula[slice(*found.span())].any())
    if (cus and (table.kind == Op.CU).any()) or (schedule.tolerance and schedule.rewrites):
        return replace(schedule, unbound_rows=tuple(np.flatnonzero(has_formula).tolist()), unbound_cus=cus)
    return schedule


def spell_out_bound_cus(source: Circuit, schedule: Schedule) -> Circuit:
    """The same operation, with each controlled U that the schedule had unbound in its eight rows."""
    table, added = source.operations, len(_SPELLING) - 1
    if not schedule.bound_values or table.size >= count_source_rows(schedule):
        return source
    listed, parts, done = set(schedule.unbound_cus), list[Operations](), 0
    for row in np.flatnonzero(table.kind == Op.CU).tolist():
        if schedule.unbound_rows and row + added * len(parts) // 2 not in listed:
            continue
        steps = cu_as_rotations(tuple(table.angles[row].tolist()), *table.qubits[row, :2].tolist())
        rows = (Row(op, on, cast(tuple, angles), condition=table.condition[row]) for op, on, angles in steps)
        parts += [table.take(slice(done, row)), operations_from_rows(rows)]
        done = row + 1
    return replace(source, operations=join_operations([*parts, table.take(slice(done, None))]))
