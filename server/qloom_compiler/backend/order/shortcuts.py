"""Cheaper forms of two steps of the protocol. Both need format version 2.

- A qubit that was just measured holds its outcome, so an X conditioned on that resets it (`Role.CLEAR`).
- A SWAP into an empty qubit takes two CXs, not three (`Role.STORE`).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.native.rewrite import FormulaList, Piece, rewrite
from qloom_compiler.cost.objective import Objective
from qloom_model.gates import Op
from qloom_model.options import Options
from qloom_model.schedule import Program, Role, Schedule

# The least share of a pair's time in its qubit that an X must save: time against a format that more can read.
WORTH_CLEARING = 0.02
GATES_FOR_AN_X = 5  # At most, in a gate set without one.
_STORE = (Piece(Op.CX, (0, 1)), Piece(Op.CX, (1, 0)))


class Shortcuts(NamedTuple):
    """The QPUs that take each."""

    clears: NDArray[np.bool_]
    stores: NDArray[np.bool_]


def choose_shortcuts(objective: Objective, options: Options) -> Shortcuts:
    """The QPUs on which each shortcut pays, under the objective.

    Where only pairs count the SWAPs stay: they cost no pair, and count as one gate each.
    """
    machine, qpus = objective.machine, objective.machine.network.qpus
    pair_seconds = machine.between(machine.pair_seconds, np.inf).min(axis=1)
    one_qubit, two_qubit, reset = machine.seconds.T[[Op.X, Op.CX, Op.RESET]]
    gates = np.array([1 if not qpu.gate_set or "x" in qpu.gate_set else GATES_FOR_AN_X for qpu in qpus])
    saved, held = reset - gates * one_qubit, pair_seconds + two_qubit + 2 * reset
    clears = (saved > WORTH_CLEARING * held) & objective.is_worth_gates(saved, gates)
    # Routing replaces the SWAPs of a QPU with a coupling map by its own.
    stores = np.array([objective.weighs_local_work and not qpu.coupling_map for qpu in qpus])
    return Shortcuts(clears & (options.readable_version >= 2), stores & (options.readable_version >= 2))


def take_shortcuts(schedule: Schedule, shortcuts: Shortcuts, *, fixed_layout: bool) -> Schedule:
    """The schedule is as it was emitted. Its price is left as it was."""
    programs = list(schedule.programs)
    for qpu in np.flatnonzero(shortcuts.clears):
        programs[qpu] = _with_clears(programs[qpu])
    for qpu in np.flatnonzero(shortcuts.stores):
        programs[qpu] = _with_stores(programs[qpu], fixed_layout)
    return replace(schedule, programs=tuple(programs))


def _with_clears(program: Program) -> Program:
    """The emitter writes each of the protocol's resets right after its measurement."""
    table = program.operations
    kind, operand, role = table.kind.copy(), table.operand.copy(), program.role.copy()
    resets = np.flatnonzero((kind == Op.RESET) & np.isin(role, (Role.ENTANGLE, Role.DISENTANGLE)))
    kind[resets], operand[resets], role[resets] = Op.X, operand[resets - 1], Role.CLEAR
    return program._replace(operations=table._replace(kind=kind, operand=operand), role=role)


def _with_stores(program: Program, fixed_layout: bool) -> Program:
    """The emitter swaps only into empty qubits, but for the SWAPs at the end that restore a fixed layout."""
    role, swaps = program.role.copy(), np.flatnonzero(program.role == Role.MOVE)
    if fixed_layout:
        swaps = swaps[swaps < np.flatnonzero(program.operations.kind == Op.EPR).max(initial=0)]
    role[swaps] = Role.STORE
    return rewrite(program._replace(role=role), [(swaps, _STORE)], FormulaList())
