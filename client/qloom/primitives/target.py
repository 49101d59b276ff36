"""What `qloom.Backend` tells Qiskit's transpiler that it runs."""

from qiskit.circuit import BoxOp, ControlledGate, ForLoopOp, IfElseOp, SwitchCaseOp
from qiskit.circuit.library import (
    MCPhaseGate,
    MCXGate,
    PauliEvolutionGate,
    QFTGate,
    get_standard_gate_name_mapping,
)
from qiskit.transpiler import Target

# Operations of any width, which the compiler does better with whole than as Qiskit would decompose them.
_WIDE = {
    "mcx": MCXGate,
    "mcphase": MCPhaseGate,
    "PauliEvolution": PauliEvolutionGate,
    "qft": QFTGate,
    "if_else": IfElseOp,
    "switch_case": SwitchCaseOp,
    "for_loop": ForLoopOp,
    "box": BoxOp,
}
# Qiskit names these by their number of controls, as in `c5ry`.
_CONTROLLED = (
    "y",
    "z",
    "h",
    "s",
    "sdg",
    "t",
    "tdg",
    "sx",
    "rx",
    "ry",
    "rz",
    "u",
    "swap",
    "rxx",
    "ryy",
    "rzz",
)
_MOST_CONTROLS = 32


def backend_target(num_qubits: int) -> Target:
    target = Target(num_qubits=num_qubits)
    for name, gate in get_standard_gate_name_mapping().items():
        # Given as a class, a two-qubit gate is accepted, but no block is resynthesised in terms of it.
        target.add_instruction(gate.base_class if gate.num_qubits == 2 else gate, name=name)
    prefixes = ["cc", *(f"c{controls}" for controls in range(3, min(num_qubits, _MOST_CONTROLS + 1)))]
    controlled = {prefix + name: ControlledGate for prefix in prefixes for name in _CONTROLLED}
    for name, kind in (_WIDE | controlled).items():
        if name not in target:
            target.add_instruction(kind, name=name)
    return target
