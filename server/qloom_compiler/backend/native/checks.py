"""Refuses QPUs on which some programs could not run, before any search starts."""

import numpy as np

from qloom_compiler.place.components import component_leaders
from qloom_model.errors import NetworkError
from qloom_model.gates import Op
from qloom_model.network import Network, Qpu
from qloom_model.validate.values import quoted, suggestion

GATES = {op.name.lower(): op for op in Op if op.is_gate}
ALWAYS_ALLOWED = ("measure", "reset", "barrier")


def native_gates(qpu: Qpu) -> frozenset[Op]:
    return frozenset(GATES[name] for name in qpu.gate_set if name not in ALWAYS_ALLOWED)


def check_gate_sets(network: Network) -> None:
    """Raise NetworkError for a gate set that is unknown or not universal, or a coupling map in pieces."""
    for index, qpu in enumerate(network.qpus):
        if qpu.coupling_map:
            _check_connected(qpu, index)
        if qpu.gate_set:
            _check_universal(qpu, index)


def _check_connected(qpu: Qpu, index: int) -> None:
    for cut_off in np.flatnonzero(component_leaders(qpu.num_qubits, qpu.coupling_map))[:1]:
        kind = "data" if cut_off < qpu.data_qubits else "communication"
        raise NetworkError(
            f"QPU {index}: the coupling map is disconnected, as nothing leads from qubit 0 to the {kind} "
            f"qubit {cut_off}. Couple all {qpu.num_qubits} qubits, communication qubits included."
        )


def _check_universal(qpu: Qpu, index: int) -> None:
    for name in qpu.gate_set:
        if name not in GATES and name not in ALWAYS_ALLOWED:
            raise NetworkError(
                f"QPU {index}: the gate set has the unknown gate {quoted(name)}. {suggestion(name, GATES)}"
            )

    from qloom_compiler.backend.native.templates import template_for

    gates = native_gates(qpu)
    opening = f"QPU {index}: the gate set ({', '.join(qpu.gate_set)}) is not universal"
    if template_for(Op.U, gates) is None:
        raise NetworkError(
            f"{opening}, as it cannot make every one-qubit rotation exactly. "
            "Add u, or rz and sx, or rx and ry."
        )
    if qpu.num_qubits > 1 and template_for(Op.CX, gates) is None:
        raise NetworkError(
            f"{opening}, as it has no two-qubit gate that entangles. Add one such as cx, cz, ecr or rxx."
        )
