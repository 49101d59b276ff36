"""What `qloom.Backend` tells Qiskit's transpiler that it runs."""

from typing import Any

from qiskit.circuit import (
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ControlledGate,
    ForLoopOp,
    IfElseOp,
    SwitchCaseOp,
    WhileLoopOp,
)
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
    "while_loop": WhileLoopOp,
    "break_loop": BreakLoopOp,
    "continue_loop": ContinueLoopOp,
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


_STANDARD = get_standard_gate_name_mapping()


class _Target(Target):
    """Shows each standard gate as an instance, which is what other packages look for.

    The transpiler's own passes see the two-qubit ones as classes. So they accept them, but resynthesise no
    block in terms of them, which would drop small angles.
    """

    @property
    def operations(self) -> list[Any]:
        return [self.operation_from_name(name) for name in self.operation_names]

    def operation_from_name(self, instruction: str) -> Any:
        held = super().operation_from_name(instruction)
        return _STANDARD.get(instruction, held) if isinstance(held, type) else held


def backend_target(num_qubits: int) -> Target:
    target = _Target(num_qubits=num_qubits)
    for name, gate in _STANDARD.items():
        target.add_instruction(gate.base_class if gate.num_qubits == 2 else gate, name=name)
    prefixes = ["cc", *(f"c{controls}" for controls in range(3, min(num_qubits, _MOST_CONTROLS + 1)))]
    controlled = {prefix + name: ControlledGate for prefix in prefixes for name in _CONTROLLED}
    for name, kind in (_WIDE | controlled).items():
        if name not in target:
            target.add_instruction(kind, name=name)
    return target
