"""Turns a script into the gates that replace a region, and the events of a plan that runs them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.edits import swaps_for
from qloom_compiler.ir.plan import Event
from qloom_compiler.planners.pauli.local_gates import ENTRY, GATE, OTHER, PLACE, WIRE, write_gates
from qloom_compiler.planners.pauli.rotations import PauliForm, find_rotations
from qloom_compiler.planners.pauli.state import Action, Script
from qloom_compiler.planners.pieces import copy_events
from qloom_model.circuit import (
    NONE,
    Formula,
    Operations,
    blank_operations,
    join_operations,
    operations_from_rows,
)
from qloom_model.gates import Op


class Replacement(NamedTuple):
    """On the region's own qubits. A wire is named after the qubit on which it enters the region."""

    gates: Operations
    formulas: list[Formula]
    events: NDArray[np.int64]  # As in a plan, but a RUN names a row of `gates`.


def write_replacement(form: PauliForm, script: Script, homes: NDArray, next_hop: NDArray) -> Replacement:
    tape = write_gates(script, homes)
    action = np.where(tape[:, ENTRY] == NONE, NONE, script.action[tape[:, ENTRY]])
    detail = script.detail[tape[:, ENTRY]]
    final_wires = np.zeros(len(homes), np.int64)
    final_wires[detail[action == Action.OUTPUT_X]] = tape[action == Action.OUTPUT_X, WIRE]

    is_gate = tape[:, GATE] != NONE
    swaps = operations_from_rows(swaps_for(final_wires.tolist()))  # They only rename wires, and cost nothing.
    gates = join_operations([_table(tape[is_gate, :ENTRY]), swaps])
    rows, rotations = np.flatnonzero(action[is_gate] == Action.ROTATE), detail[action == Action.ROTATE]
    # The gates were chosen without signs. Reading them back shows which came out negative.
    gates.angles[rows, 0] = 1.0
    written = find_rotations(gates, len(homes), merge=False)
    gates.angles[rows, 0] = written.angles * form.angles[rotations]
    formulas: dict[Formula, int] = {}
    for row, symbol in zip(rows, form.symbols[rotations], strict=True) if form.expressions else ():
        if symbol != NONE:
            formula = (_scaled(form.expressions[symbol], float(gates.angles[row, 0])),)
            gates.formula[row], gates.angles[row, 0] = formulas.setdefault(formula, len(formulas)), 0
    wrong = np.flatnonzero(written.powers != form.powers)
    flips = _table(np.stack([np.where(wrong % 2, Op.X, Op.Z), wrong // 2, np.full_like(wrong, NONE)], axis=1))
    gates = join_operations([gates, flips])
    return Replacement(gates, list(formulas), _events(tape, action, detail, next_hop))


def count_gates(script: Script, homes: NDArray) -> int:
    """The two-qubit gates that the script takes, even if it is unfinished."""
    tape = write_gates(script, homes)
    return int(np.count_nonzero((tape[:, GATE] != NONE) & (tape[:, OTHER] != NONE)))


def _table(rows: NDArray[np.int64]) -> Operations:
    table = blank_operations(len(rows))
    table.kind[:], table.qubits[:, :2] = rows[:, GATE], rows[:, [WIRE, OTHER]]
    return table


def _scaled(expression: str, factor: float) -> str:
    return expression if factor == 1 else f"{expression} neg" if factor == -1 else f"{expression} {factor} *"


def _events(tape: NDArray, action: NDArray, detail: NDArray, next_hop: NDArray) -> NDArray[np.int64]:
    is_gate = tape[:, GATE] != NONE
    gates = np.flatnonzero(is_gate)
    runs = np.full((len(gates), 5), NONE)  # Each event is followed by its place on the tape.
    runs[:, 0], runs[:, 1] = Event.RUN, np.arange(len(gates))
    runs[:, 2], runs[:, 4] = tape[gates, PLACE], gates
    others: list[tuple[int, ...]] = []
    for at in np.flatnonzero((action == Action.COPY) | (action == Action.DROP)).tolist():
        wire, qpu, goal = tape.item(at, WIRE), tape.item(at, PLACE), detail.item(at)
        if action.item(at) == Action.DROP:
            others.append((Event.DISENTANGLE, wire, qpu, NONE, at))
        else:
            others += [(*event, at) for event in copy_events(wire, qpu, goal, next_hop)]
    events = np.concatenate([runs, np.array(others, np.int64).reshape(-1, 5)])
    return events[np.argsort(events[:, 4], kind="stable"), :4]
