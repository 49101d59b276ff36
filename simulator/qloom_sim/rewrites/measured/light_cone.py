"""Checks that no measurement could notice the rows that a rewrite drops."""

from enum import IntEnum

import numpy as np

from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite
from qloom_sim.proof.faults import Mismatch
from qloom_sim.rewrites.measured.gates import Operation, diagonal_on, list_operations
from qloom_sim.rewrites.measured.order import PASSES, barrier_rows, check_same_size, refuse

_PERMUTATIONS = (Op.X, Op.Y, Op.CX, Op.CY, Op.SWAP, Op.CCX)  # Of the basis states, up to phases.


class _Sight(IntEnum):
    """How much of a qubit the rows that follow can see."""

    BLIND = 0  # They give the same bits whatever is done to it first.
    DEPHASED = 1  # They give the same bits if it is measured first.
    FULL = 2


def check_light_cone(circuit: Circuit, rewrite: Rewrite) -> float:
    check_same_size(circuit, rewrite)
    if rewrite.replacement.operations.size:
        raise Mismatch("a rewrite adds operations where its rule only drops some")
    staying = rewrite.sequence[rewrite.sequence >= 0]
    refuse(staying[:-1][np.diff(staying) < 0], PASSES)
    is_dropped = rewrite.region_of_row != NONE
    _check_barriers(circuit, is_dropped)

    operations, sight = list_operations(circuit), [_Sight.BLIND] * circuit.num_qubits
    for row, goes in reversed(list(enumerate(is_dropped.tolist()))):
        operation = operations[row]
        if not goes:
            _look_back(operation, sight)
        elif not _is_unseen(operation, [sight[qubit] for qubit in operation.qubits]):
            raise Mismatch("a rewrite drops it, but a measurement can notice it", rows=(row,))
    return 0.0


def _is_unseen(operation: Operation, seen: list[_Sight]) -> bool:
    if not operation.is_gate:
        return operation.kind == Op.BARRIER or (operation.kind == Op.RESET and seen == [_Sight.BLIND])
    pins = zip(seen, diagonal_on(operation.kind, operation.angles), strict=True)
    return all(sight <= (_Sight.DEPHASED if is_diagonal else _Sight.BLIND) for sight, is_diagonal in pins)


def _look_back(operation: Operation, sight: list[_Sight]) -> None:
    """Make `sight` hold before the operation, as it does after it."""
    kind, qubits = operation.kind, operation.qubits
    after = [sight[qubit] for qubit in qubits]
    if kind == Op.MEASURE or kind == Op.RESET:
        before = _Sight.DEPHASED if kind == Op.MEASURE else _Sight.BLIND
        sight[qubits[0]] = before if operation.condition is None else max(before, after[0])
    elif operation.is_gate and min(after) < _Sight.FULL:
        permutes = kind in _PERMUTATIONS and max(after) < _Sight.FULL
        for qubit, is_diagonal in zip(qubits, diagonal_on(kind, operation.angles), strict=True):
            sight[qubit] = max(sight[qubit], _Sight.DEPHASED if is_diagonal or permutes else _Sight.FULL)


def _check_barriers(circuit: Circuit, is_dropped: np.ndarray) -> None:
    """A barrier may go only as a whole, and only if it has nothing but measurements left behind it."""
    table = circuit.operations
    rows = np.flatnonzero(~is_dropped & ((table.kind < Op.MEASURE) | (table.kind == Op.RESET)))
    last_gate = np.full(circuit.num_qubits + 1, NONE)  # The extra entry serves NONE.
    np.maximum.at(last_gate, table.qubits[rows], rows[:, None])
    for barrier in barrier_rows(circuit):
        is_last = last_gate[table.qubits[barrier, 0]].max() < barrier[0]
        if is_dropped[barrier].any() and not (is_last and is_dropped[barrier].all()):
            refuse(barrier, "a rewrite drops this barrier, but gates follow it")
