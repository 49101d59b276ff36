"""Drops what no measurement can notice, going back from the end."""

import numpy as np

from qloom_compiler.ir.accesses import barrier_starts
from qloom_compiler.ir.edits import edit_in_place
from qloom_compiler.ir.gates import diagonal_pins
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule

# What the rest of the circuit needs of a qubit: nothing, its value as 0 or 1, or its whole state.
NOTHING, VALUE, STATE = range(3)

_FLIPS = frozenset(map(int, (Op.X, Op.Y, Op.CX, Op.CY, Op.CCX, Op.SWAP)))  # They keep basis states so.


def keep_light_cone(circuit: Circuit) -> Rewrite | None:
    """Also drops each barrier after which only measurements are left. None if all is needed."""
    table = circuit.operations
    kinds, all_qubits, starts = table.kind.tolist(), table.qubits.tolist(), barrier_starts(table).tolist()
    diagonal, is_sure = diagonal_pins(table), (table.condition == NONE).tolist()
    needs, has_gates = [NOTHING] * circuit.num_qubits + [STATE], [False] * (circuit.num_qubits + 1)
    dropped = np.zeros(table.size, np.bool_)
    measure, reset, barrier = map(int, (Op.MEASURE, Op.RESET, Op.BARRIER))
    for row in reversed(range(table.size)):
        kind, (first, second, third) = kinds[row], all_qubits[row]
        if kind < measure and needs[first] == needs[second] == needs[third] == STATE:
            continue
        if kind < measure:
            qubits = [qubit for qubit in all_qubits[row] if qubit != NONE]
            mixed = qubits[diagonal[row] :]
            is_classical = all(needs[qubit] != STATE for qubit in qubits)
            if is_classical and all(needs[qubit] == NOTHING for qubit in mixed):
                dropped[row] = True
                continue
            for qubit in qubits:
                is_mixed = qubit in mixed and not (is_classical and kind in _FLIPS)
                needs[qubit], has_gates[qubit] = STATE if is_mixed else max(needs[qubit], VALUE), True
        elif kind == measure:
            needs[first] = VALUE if is_sure[row] else max(needs[first], VALUE)
        elif kind == reset and needs[first] == NOTHING:
            dropped[row] = True
        elif kind == reset:
            needs[first], has_gates[first] = NOTHING if is_sure[row] else needs[first], True
        elif kind == barrier and (row + 1 == table.size or starts[row + 1] != starts[row]):
            rows = slice(starts[row], row + 1)
            dropped[rows] = not any(has_gates[qubits[0]] for qubits in all_qubits[rows])
    return edit_in_place(Rule.LIGHT_CONE, circuit, dropped, {}, {}) if dropped.any() else None
