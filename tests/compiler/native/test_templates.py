import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qloom_compiler.backend.native import check_gate_sets
from qloom_compiler.backend.native.checks import GATES
from qloom_compiler.backend.native.rewrite import Piece
from qloom_compiler.backend.native.templates import template_for
from qloom_model.errors import NetworkError
from qloom_model.gates import ANGLE_COUNT, WIDTH, Op
from qloom_model.network import Network, Qpu

ANGLES = np.array([0.3, -1.1, 2.5, 0.7])
CLASSES = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()}
ROTATIONS = ["u", "rz sx x", "p sx", "rx ry", "rx rz", "ry rz", "r", "r rz", "h rz", "h rx", "rx s", "ry sx"]
ENTANGLERS = [op.name.lower() for op in Op if WIDTH[op] == 2 and op != Op.SWAP]


def operator_of(template, width):
    circuit = QuantumCircuit(width)
    for piece in template:
        angles = (piece.weights @ ANGLES + piece.offsets)[: ANGLE_COUNT[piece.kind]]
        circuit.append(CLASSES[piece.kind.name.lower()](*angles), piece.positions)
    return Operator(circuit)


def assert_template(op, names, direction=None):
    gates, width = frozenset(GATES[name] for name in names.split()), int(WIDTH[op])
    template = template_for(op, gates, direction)
    assert {piece.kind for piece in template} <= gates
    whole = Piece(op, tuple(range(width)), np.eye(4))
    assert operator_of(template, width).equiv(operator_of([whole], width), atol=1e-12)
    if direction:
        assert {piece.positions for piece in template if len(piece.positions) == 2} == {direction}


@pytest.mark.parametrize("names", ROTATIONS)
def test_one_qubit_gates_are_written_in_any_universal_set(names):
    for op in (Op.U, Op.RX, Op.RY, Op.P, Op.H, Op.Y, Op.TDG, Op.SXDG):
        assert_template(op, names)


@pytest.mark.parametrize("name", ENTANGLERS)
def test_any_entangler_serves_in_either_direction(name):
    for op in (Op.CX, Op.CU, Op.RXX, Op.SWAP):
        for direction in ((0, 1), (1, 0)):
            assert_template(op, f"rz sx {name}", direction)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gate_set": ("rz", "sx", "cnot")}, "QPU 1: the gate set has the unknown gate 'cnot'"),
        ({"gate_set": ("h", "t", "cx")}, r"\(h, t, cx\) is not universal, as it cannot make every one-qubit"),
        ({"gate_set": ("ry", "h", "cx")}, "not universal, as it cannot make every one-qubit"),
        ({"gate_set": ("measure",)}, "not universal"),
        ({"gate_set": ("u", "swap")}, "not universal, as it has no two-qubit gate that entangles"),
        (
            {"coupling_map": ((0, 1), (1, 2))},
            "QPU 1: the coupling map is disconnected.*communication qubit 3",
        ),
        ({"coupling_map": ((0, 2), (1, 3))}, "disconnected.*data qubit 1"),
    ],
)
def test_a_qpu_that_could_not_run_every_program_is_refused(settings, cause):
    good = Qpu(data_qubits=2, gate_set=("rz", "sx", "cz", "measure", "reset"))
    with pytest.raises(NetworkError, match=cause):
        check_gate_sets(Network(qpus=(good, Qpu(data_qubits=2, **settings)), links=()))
