import numpy as np
import pytest
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qloom_compiler.group import group_circuit
from qloom_compiler.ir.blocks import Form
from qloom_compiler.ir.matrices import apply_gate
from qloom_compiler.read import read_qasm
from qloom_compiler.rewrite.measured.unitaries import gate_matrix
from qloom_model.gates import ANGLE_COUNT, WIDTH, Op
from qloom_model.jit.kernels import kernel
from tests.compiler.beam.compiling import compiled, grouped, pairs, pinned, transpiled
from tests.support import qasm

SOURCE_GATES = [op for op in Op if op.is_gate and op.name not in ("R", "ECR", "ISWAP")]


@kernel
def multiply_into(matrix, size, kind, angles, bits):
    apply_gate(matrix, size, kind, angles, bits)


@pytest.mark.parametrize("op", SOURCE_GATES, ids=lambda op: op.name)
def test_gate_matrices_are_qiskits(op):
    width, angles = int(WIDTH[op]), np.array([0.7, -1.9, 2.3, 0.4]) * (np.arange(4) < ANGLE_COUNT[op])
    matrix = np.eye(8, dtype=complex)
    multiply_into(matrix, 2**width, int(op), angles, tuple(2**pin * (pin < width) for pin in range(3)))
    gate = get_standard_gate_name_mapping()[op.name.lower()].base_class(*angles[: ANGLE_COUNT[op]])
    assert Operator(matrix[: 2**width, : 2**width]).equiv(Operator(gate))
    assert Operator(gate_matrix(int(op), tuple(angles))).reverse_qargs().equiv(Operator(gate))


def test_a_controlled_phase_is_recovered_from_two_cx():
    blocks = grouped(2, "cx q[0],q[1]; rz(-0.2) q[1]; cx q[0],q[1];").blocks
    assert blocks.form.tolist() == [Form.PHASE]
    assert abs(blocks.angle[0]) == pytest.approx(0.4)


def test_a_transpiled_toffoli_has_one_segment_per_wire():
    grouping = group_circuit(read_qasm(transpiled(qasm(3, "ccx q[0],q[1],q[2];"))))
    assert sorted(grouping.segments.wire) == [0, 1, 2]


def test_an_axis_is_carried_through_one_qubit_gates():
    grouping = grouped(4, "cx q[0],q[1]; h q[0]; x q[0]; cx q[2],q[0]; rx(0.3) q[0]; cx q[3],q[0];")
    assert grouping.segments.wire.tolist().count(0) == 1


@pytest.mark.parametrize("rest", ["cz q[1],q[2]; cz q[0],q[2];", "cz q[0],q[2]; h q[1]; cp(1) q[0],q[1];"])
def test_gates_that_line_up_already_stay_apart(rest):
    assert len(grouped(3, "cz q[0],q[1];" + rest).blocks.form) == 3


def test_fusing_leaves_neighbouring_controlled_phases_whole():
    zz = "cx q[{0}],q[{1}]; rz(0.3) q[{1}]; cx q[{0}],q[{1}];"
    blocks = grouped(3, zz.format(0, 1) + zz.format(2, 1) + zz.format(0, 1)).blocks
    assert blocks.form.tolist() == [Form.PHASE] * 3


@pytest.mark.parametrize(
    "body",
    [
        "swap q[0],q[1];",
        "cx q[0],q[1]; cx q[1],q[0]; cx q[0],q[1];",
        "cx q[0],q[1]; h q[0]; h q[1]; cx q[0],q[1]; h q[0]; h q[1]; cx q[0],q[1]; t q[0];",
    ],
)
def test_a_swap_is_a_relabelling(body):
    schedule = compiled(qasm(2, body), data_qubits=1)
    assert (schedule.epr_pairs, schedule.price.two_qubit_gates) == (0, 0)
    assert schedule.final_layout == schedule.initial_layout[::-1]


def test_a_swap_hidden_in_a_block_leaves_one_gate():
    text = qasm(2, "cx q[0],q[1]; rz(0.3) q[1]; cx q[1],q[0]; cx q[0],q[1];")
    assert pairs(text, data_qubits=1, comm_qubits=1) == 1


def test_gates_that_cancel_cost_nothing():
    assert pairs(qasm(2, "cx q[0],q[1]; t q[0]; cx q[0],q[1];"), data_qubits=1) == 0


@pytest.mark.parametrize("angle", [1e-6, 1e-9, 1e-13])
@pytest.mark.parametrize("body", ["cp({}) q[0],q[1];", "cx q[0],q[1]; rz({}) q[1]; cx q[0],q[1];"])
def test_a_tiny_angle_is_never_dropped(body, angle):
    schedule = compiled(qasm(2, body.format(f"{angle:.20f}")), data_qubits=1)
    emitted = np.concatenate([p.operations.angles[p.operations.kind == Op.CP, 0] for p in schedule.programs])
    assert schedule.epr_pairs == 1
    assert np.abs(emitted).tolist() == [pytest.approx(angle * (2 if "cx" in body else 1), rel=0.01)]


def test_a_tiny_turn_off_the_axis_ends_a_segment():
    grouping = grouped(3, "cz q[0],q[1]; rx(0.00000001) q[0]; cz q[0],q[2];")
    assert grouping.segments.wire.tolist().count(0) == 2


def test_angles_rounded_to_eight_digits_still_line_up():
    quarter = "rz(1.5707963) q[0]; sx q[0]; rz(1.5707963) q[0];"
    assert grouped(3, f"cz q[0],q[1]; {quarter} cx q[2],q[0];").segments.wire.tolist().count(0) == 1


@pytest.mark.parametrize("level", [0, 1])
def test_a_transpiled_file_costs_no_more_than_the_plain_one(level):
    body = "".join(f"cswap q[0],q[{i}],q[{i + 3}]; ccx q[{i}],q[{i + 3}],q[7]; " for i in (1, 2, 3))
    body += "".join(f"cp(0.{i}) q[{i}],q[7];" for i in range(1, 7))
    choices = {"effort": "normal", "initial_layout": pinned(0, 0, 0, 0, 1, 1, 1, 1)}
    assert pairs(transpiled(qasm(8, body), level), **choices) <= pairs(qasm(8, body), **choices)


def test_symbolic_rotations_fuse_but_are_not_trusted_to_line_up():
    head = 'OPENQASM 3; include "stdgates.inc"; input float t; qubit[3] q;'
    ladder = "cx q[0],q[{0}]; rz(t) q[{0}]; cx q[0],q[{0}];"
    choices = {"data_qubits": 2, "comm_qubits": 1, "protocols": "telegate", "initial_layout": pinned(0, 1, 1)}
    assert pairs(head + ladder.format(1) + "rz(t) q[0];" + ladder.format(2), **choices) == 1
    assert pairs(head + ladder.format(1) + "rx(t) q[0];" + ladder.format(2), **choices) == 2
