"""Writes a schedule's rows in the order of their planned start, so that a node can issue them in order.

With every pair at its mean time, a row has an earliest start, and a latest that does not delay the end.
Its planned start lies between them. A row with time to spare then goes behind the urgent ones, and does
not hold them up when its own pair is late.

A *unit* is what stays together: one step of the protocol, one row of a block, or a barrier.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.order.hold_ups import ease_hold_ups
from qloom_compiler.backend.rows import (
    Edges,
    Rows,
    bit_edges,
    bit_uses,
    find_longest_paths,
    in_lanes,
    merge_rows,
    qubit_edges,
)
from qloom_compiler.cost.machine import Machine
from qloom_compiler.ir.accesses import continues_barrier
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.schedule import Role, Schedule

LATENESS = 0.6  # Of the way from earliest to latest: holding others up against being held up.


def sort_rows(
    schedule: Schedule, machine: Machine, wires: NDArray[np.int32], stop_easing: Callable[[], bool]
) -> Schedule:
    """`wires` has those of each block. Hold-ups are eased for as long as `stop_easing` allows."""
    rows = merge_rows(schedule, machine)
    if not len(rows.kind):
        return schedule
    new_step = np.append(True, (np.diff(rows.step) != 0) | (rows.role[1:] == Role.BLOCK))
    unit = np.cumsum(new_step & ~continues_barrier(rows.kind, rows.operand)) - 1
    order = np.argsort(_planned_starts(machine, rows, unit, wires, stop_easing)[unit], kind="stable")

    by_qpu = np.argsort(rows.qpu[order], kind="stable")
    places, steps = rows.place[order][by_qpu], (np.cumsum(new_step[order]) - 1).astype(np.int32)[by_qpu]
    programs, first = [], 0
    for program in schedule.programs:
        span = slice(first, first + program.operations.size)
        programs.append(program.take(places[span] - first)._replace(step=steps[span]))
        first = span.stop
    return replace(schedule, programs=tuple(programs))


def _planned_starts(
    machine: Machine, rows: Rows, unit: NDArray, wires: NDArray[np.int32], stop_easing: Callable[[], bool]
) -> NDArray[np.float64]:
    """For each unit, up to a constant."""
    seconds = np.bincount(unit, rows.seconds)
    seconds[unit[rows.pairs]] = machine.pair_seconds[rows.pair_link]
    on_qubits, on_bits = qubit_edges(rows), bit_edges(rows)
    waits = [on_qubits, in_lanes(rows.pairs, rows.pair_link), on_bits]
    # These only keep the order in which the proof and the checks can follow the schedule.
    follows = [_block_edges(rows, on_qubits), _wire_edges(rows, wires)]
    follows += _resident_edges(machine.network, rows), in_lanes(*bit_uses(rows))
    source, target = unit[np.concatenate(waits + follows, axis=1)]
    lags = np.where(np.arange(len(source)) < sum(edges.shape[1] for edges in waits), seconds[source], 0.0)
    edges = np.flatnonzero(source < target)
    edges = edges[np.argsort(source[edges], kind="stable")]
    earliest, tails = np.zeros(len(seconds)), seconds.astype(np.float64)
    precedence = np.array([source[edges], target[edges]])
    find_longest_paths(precedence[0], precedence[1], lags[edges], earliest, tails)
    starts = (1 - LATENESS) * earliest - LATENESS * tails
    if stop_easing():
        return starts
    own_waits = np.concatenate([on_qubits, on_bits], axis=1)
    return ease_hold_ups(starts, precedence, rows, unit, own_waits, machine, stop_easing)


def _block_edges(rows: Rows, on_qubits: Edges) -> Edges:
    """A block's last row stays its last, and comes before whatever follows the block on any qubit.

    Corrections that waited, and routing, put other rows between a block's. They count as part of it.
    """
    members, last = np.flatnonzero(rows.role == Role.BLOCK), np.arange(len(rows.kind))
    last_of_block = np.zeros(rows.subject[members].max(initial=0) + 1, np.int64)
    last_of_block[rows.subject[members]] = members
    last[members] = last_of_block[rows.subject[members]]
    last = np.maximum.accumulate(last)
    inside, (early, late) = np.flatnonzero(last > np.arange(len(last))), on_qubits
    leaving = (early < last[early]) & (last[early] < late)
    return np.concatenate([(inside, last[inside]), (last[early[leaving]], late[leaving])], axis=1)


def _wire_edges(rows: Rows, wires: NDArray[np.int32]) -> Edges:
    """No gate on any holder of a wire passes a barrier on it, and an ADOPT follows the wire's reset.

    That reset follows those of the wire's copies, which version 1's checks count as holders until then.
    """
    is_reset = rows.kind == Op.RESET
    is_fence = (rows.kind == Op.BARRIER) | (rows.role == Role.ADOPT) | (is_reset & (rows.role == Role.BLOCK))
    if not is_fence.any():
        return np.zeros((2, 0), np.int64)
    on_a_wire = np.isin(rows.role, (Role.LOCAL, Role.ENTANGLE, Role.DISENTANGLE))
    is_gate = ((rows.kind < Op.MEASURE) | is_reset) & on_a_wire
    own = np.flatnonzero(is_gate | (rows.role == Role.ADOPT))
    in_block = np.flatnonzero(rows.role == Role.BLOCK)
    at, pin = np.nonzero(wires[rows.subject[in_block]] != NONE)
    row = np.append(own, in_block[at])
    return in_lanes(row, np.append(rows.subject[own], wires[rows.subject[in_block[at]], pin]), is_fence[row])


def _resident_edges(network: Network, rows: Rows) -> Edges:
    """Whatever may give a QPU another sole holder follows all that changed their number before it.

    With two communication qubits and no ADOPT that is not needed: a QPU with too many would be full for
    good, and the schedule could not end.
    """
    adopts = rows.role == Role.ADOPT
    if not adopts.any() and all(qpu.comm_qubits <= 2 for qpu in network.qpus):
        return np.zeros((2, 0), np.int64)
    is_plain = (rows.kind < Op.MEASURE) & (rows.operand == NONE)
    raises = adopts | (is_plain & (rows.role == Role.DISENTANGLE))
    lowers = (is_plain & (rows.role == Role.ENTANGLE)) | ((rows.role == Role.BLOCK) & (rows.kind == Op.RESET))
    changes, later = np.flatnonzero(raises | lowers), np.flatnonzero(raises)
    changes = changes[changes < later.max(initial=0)]
    return np.array([changes, later[np.searchsorted(later, changes, side="right")]])
