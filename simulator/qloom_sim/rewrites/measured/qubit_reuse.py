"""Checks that the qubits that share a place take turns in it, and that each finds it reset."""

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, apply_rewrite
from qloom_sim.proof.faults import Mismatch
from qloom_sim.rewrites.measured.gates import diagonal_on, list_operations
from qloom_sim.rewrites.measured.order import (
    PASSES,
    barrier_rows,
    check_barriers_whole,
    check_bit_order,
    check_same_size,
    places_of_rows,
    refuse,
)


def check_qubit_reuse(circuit: Circuit, rewrite: Rewrite) -> float:
    check_same_size(circuit, rewrite)
    table, new = circuit.operations, rewrite.replacement.operations
    if len(rewrite.qubit_map) != circuit.num_qubits:
        raise Mismatch("a rewrite reuses qubits, but does not say where each of them lives")
    if ((new.kind != Op.RESET) | (new.condition != NONE)).any():
        raise Mismatch("a rewrite that reuses qubits adds an operation that is no reset")
    stays = rewrite.region_of_row == NONE
    refuse(np.flatnonzero(~stays & (table.kind != Op.BARRIER)), "a rewrite that reuses qubits drops it")
    rows, pins = np.nonzero(table.qubits != NONE)
    qubits = table.qubits[rows, pins]
    is_placed = rewrite.qubit_map[qubits] != NONE
    refuse(rows[stays[rows] & ~is_placed], "a rewrite removes its qubit")

    times = places_of_rows(rewrite)
    _time_barriers(circuit, rewrite, times)
    check_bit_order(circuit, times)
    by_qubit = np.argsort(qubits[is_placed], kind="stable")
    rows, qubits = rows[is_placed][by_qubit], qubits[is_placed][by_qubit]
    if ((np.diff(qubits) == 0) & (np.diff(times[rows]) < 0)).any():
        _check_commuting(circuit, rewrite, times.tolist())
    _check_turns(circuit, rewrite)
    return 0.0


def _time_barriers(circuit: Circuit, rewrite: Rewrite, times: NDArray[np.int64]) -> None:
    """A barrier must keep one row for each of its places. All its rows then count as being there."""
    check_barriers_whole(circuit, rewrite)
    for rows in barrier_rows(circuit):
        places = rewrite.qubit_map[circuit.operations.qubits[rows, 0]]
        stays = rewrite.region_of_row[rows] == NONE
        if not np.array_equal(np.sort(places[stays]), np.unique(places[places != NONE])):
            refuse(rows, "a rewrite does not keep this barrier once on each of its qubits")
        times[rows] = times[rows[stays.argmax()]]


def _check_commuting(circuit: Circuit, rewrite: Rewrite, times: list[int]) -> None:
    """Two rows on one qubit may change order only if both are gates that are diagonal on it."""
    operations, is_placed = list_operations(circuit), (rewrite.qubit_map != NONE).tolist()
    changed, touched = [NONE] * circuit.num_qubits, [NONE] * circuit.num_qubits
    for row, (operation, time) in enumerate(zip(operations, times, strict=True)):
        for pin, qubit in enumerate(operation.qubits):
            is_diagonal = operation.is_gate and diagonal_on(operation.kind, operation.angles)[pin]
            if is_placed[qubit] and time < (changed if is_diagonal else touched)[qubit]:
                raise Mismatch(PASSES, rows=(row,))
            touched[qubit] = max(touched[qubit], time)
            if not is_diagonal:
                changed[qubit] = time


def _check_turns(circuit: Circuit, rewrite: Rewrite) -> None:
    """In each place, a qubit's operations must be one run, which comes first or after an added reset."""
    table, origins = apply_rewrite(circuit, rewrite).operations, rewrite.new_rows()
    added = np.full_like(rewrite.replacement.operations.qubits, NONE)
    at, pins = np.nonzero((table.qubits != NONE) & (table.kind != Op.BARRIER)[:, None])
    by_place = np.argsort(table.qubits[at, pins], kind="stable")
    at, pins = at[by_place], pins[by_place]
    owners = np.concatenate([circuit.operations.qubits, added])[origins[at], pins]  # NONE for an added reset.
    before = np.where(np.diff(table.qubits[at, pins], prepend=NONE) == 0, np.roll(owners, 1), NONE)
    begins = np.flatnonzero((owners != before) & (owners != NONE))
    rows = origins[at[begins]]
    refuse(rows[before[begins] != NONE], "a rewrite puts its qubit in a place that another still holds")
    again = np.delete(rows, np.unique(owners[begins], return_index=True)[1])
    refuse(again, "a rewrite resets the place of its qubit while that is alive")
