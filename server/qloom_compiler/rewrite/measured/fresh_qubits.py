"""Gives a qubit a new number at each reset, so that it needs no place between two of its lives."""

from dataclasses import replace

import numpy as np

from qloom_compiler.ir.edits import rename_rows
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule


def renew_qubits(circuit: Circuit) -> Rewrite | None:
    """None without resets, or with barriers: those would no longer order a qubit's earlier lives."""
    table, width = circuit.operations, circuit.num_qubits
    is_reset = (table.kind == Op.RESET) & (table.condition == NONE)
    resets = np.flatnonzero(is_reset).tolist()
    if not resets or (table.kind == Op.BARRIER).any():
        return None
    life, qubits = np.append(np.arange(width), NONE), table.qubits.copy()
    for number, (start, end) in enumerate(zip(resets, [*resets[1:], table.size], strict=True)):
        life[table.qubits[start, 0]] = width + number
        qubits[start:end] = life[table.qubits[start:end]]
    rewrite = rename_rows(Rule.FRESH_QUBITS, circuit, qubits, is_reset, [])
    wider = replace(rewrite.replacement, num_qubits=width + len(resets))
    return replace(rewrite, replacement=wider, qubit_map=np.arange(width, dtype=np.int32))
