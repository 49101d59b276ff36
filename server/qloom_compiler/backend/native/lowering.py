"""Writes one QPU's program in its gate set."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.native.checks import native_gates
from qloom_compiler.backend.native.rewrite import FormulaList, rewrite
from qloom_compiler.backend.native.templates import template_for
from qloom_model.circuit import NONE, Operations
from qloom_model.errors import NetworkError
from qloom_model.gates import Op
from qloom_model.network import Qpu
from qloom_model.schedule import Program, Role

# The ways in which a coupling map lists a gate's qubits: both (or it has no map), as given, or reversed.
_DIRECTIONS = (None, (0, 1), (1, 0))


def lower_program(program: Program, qpu: Qpu, formulas: FormulaList) -> Program:
    gates, kind = native_gates(qpu), program.operations.kind.copy()
    if Op.ID not in gates:  # It would vanish, and a block without instructions means something else.
        kind[(kind == Op.ID) & (program.role == Role.BLOCK)] = Op.RZ
    program = program._replace(operations=program.operations._replace(kind=kind))
    ways = _ways(program.operations, qpu)
    changes = []
    for op in (Op(number) for number in np.unique(kind[kind < Op.MEASURE])):
        for way, direction in enumerate(_DIRECTIONS):
            rows = np.flatnonzero((kind == op) & (ways == way))
            if not len(rows) or (op in gates and direction != (1, 0)):
                continue
            template = () if op == Op.ID else template_for(op, gates, direction)
            if template is None:
                raise NetworkError(f"the gate set ({', '.join(qpu.gate_set)}) cannot make {op.name.lower()}.")
            changes.append((rows, template))
    return rewrite(program, changes, formulas)


def _ways(operations: Operations, qpu: Qpu) -> NDArray[np.int64]:
    """For each row, an index into _DIRECTIONS."""
    listed = np.array(qpu.coupling_map, np.int64).reshape(-1, 2) @ (qpu.num_qubits, 1)
    qubits = operations.qubits[:, :2].astype(np.int64)
    forwards, backwards = (
        np.isin(qubits @ order, listed) for order in ((qpu.num_qubits, 1), (1, qpu.num_qubits))
    )
    return np.select([(forwards == backwards) | (qubits[:, 1] == NONE), forwards], [0, 1], 2)
