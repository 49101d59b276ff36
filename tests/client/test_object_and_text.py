"""A Qiskit circuit and its own OpenQASM 3 text get the same rows."""

import random

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit import Gate, Instruction
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import get_standard_gate_name_mapping

from qloom.qiskit_io import circuit_from_qiskit
from tests.compiler.read.oracle import listing, read, whole

C, D = ClassicalRegister(3, "c"), ClassicalRegister(3, "d")


def word(rng, depth):
    if not depth:
        return expr.lift(rng.choice([C, D]))
    inner = word(rng, depth - 1)
    other = rng.choice([rng.randrange(8), word(rng, 0)])
    joined = rng.choice([expr.bit_and, expr.bit_or, expr.bit_xor])(inner, other)
    return rng.choice(
        [joined, joined, expr.bit_not(inner), expr.shift_left(inner, 1), expr.shift_right(inner, 1)]
    )


def flag(rng, depth, variable):
    if depth:
        join = rng.choice([expr.logic_and, expr.logic_or, expr.bit_xor, expr.bit_xor, expr.equal])
        return join(flag(rng, depth - 1, variable), expr.logic_not(flag(rng, rng.randrange(depth), variable)))
    order = rng.choice([expr.equal, expr.not_equal, expr.less, expr.greater_equal])
    compared = order(word(rng, rng.randrange(2)), rng.choice([rng.randrange(8), D]))
    return rng.choice([compared, expr.lift(rng.choice(C)), expr.index(word(rng, 1), 1), variable])


def fill(circuit, rng, depth, variable):
    for _ in range(2):
        match rng.randrange(9 if depth else 5):
            case 0:
                circuit.measure(0, rng.choice(C))
            case 1:
                circuit.store(rng.choice([*C, variable]), rng.choice([False, flag(rng, 1, variable)]))
            case 2:
                circuit.store(D, word(rng, 1))
            case 3 | 4:
                circuit.delay(5, 0)
                circuit.rzz(0.5, 0, 1)
            case 5 | 6:
                with circuit.if_test(flag(rng, rng.randrange(2), variable)) as otherwise:
                    fill(circuit, rng, depth - 1, variable)
                with otherwise:
                    circuit.y(1)
            case 7:
                with circuit.switch(word(rng, rng.randrange(2))) as case:
                    for labels in ((1, 2), (case.DEFAULT,)):
                        with case(*labels):
                            fill(circuit, rng, depth - 1, variable)
            case 8:
                with circuit.for_loop(range(2)):
                    fill(circuit, rng, depth - 1, variable)


def test_expressions_stores_and_control_flow():
    for seed in range(100):
        rng, circuit = random.Random(seed), QuantumCircuit(QuantumRegister(2, "q"), C, D)
        variable = circuit.add_var("v", expr.lift(True, types.Bool()))
        circuit.measure([0, 1, 1], D)
        fill(circuit, rng, 2, variable)
        text = qasm3.dumps(circuit)
        assert whole(circuit_from_qiskit(circuit)) == whole(read(text)), text


def test_a_loop_that_counts_with_a_variable():
    circuit = QuantumCircuit(QuantumRegister(2, "q"), C)
    circuit.measure(0, C[1])
    with circuit.for_loop([2, 0, 1], expr.Var.new("i", types.Uint(8))) as turn:
        with circuit.if_test(expr.equal(turn, 1)):
            circuit.x(0)
        with circuit.if_test(expr.index(C, turn)):
            circuit.y(1)
        circuit.store(C, expr.cast(expr.bit_not(turn), types.Uint(3)))
    assert whole(circuit_from_qiskit(circuit)) == whole(read(qasm3.dumps(circuit)))


def test_every_standard_gate():
    for name, gate in get_standard_gate_name_mapping().items():
        if isinstance(gate, Gate) and gate.num_qubits:
            circuit = QuantumCircuit(gate.num_qubits)
            circuit.append(gate.base_class(*[0.1, 0.2, 0.3, 0.4][: len(gate.params)]), circuit.qubits)
            assert whole(circuit_from_qiskit(circuit)) == whole(read(qasm3.dumps(circuit))), name


@pytest.mark.parametrize("total", ["0.5*p1 + 0.5*p2", "0.5*p2 + 0.5*p1"])
@pytest.mark.parametrize("negated", ["(-0.5)*p1 - 0.5*p2", "(-0.5)*p2 - 0.5*p1"])
@pytest.mark.parametrize(
    ("difference", "is_cu3"),
    [("0.5*p2 - 0.5*p1", True), ("(-0.5)*p1 + 0.5*p2", True), ("0.5*p1 - 0.5*p2", False)],
)
def test_the_terms_of_a_sum_may_come_in_any_order(total, negated, difference, is_cu3):
    text = f"""OPENQASM 3.0; include "stdgates.inc";
    gate cu3(p0, p1, p2) q0, q1 {{
      p({total}) q0; p({difference}) q1; cx q0, q1;
      U((-0.5)*p0, 0, {negated}) q1; cx q0, q1; U(0.5*p0, p1, 0) q1;
    }}
    qubit[2] q; cu3(0.1, 0.2, 0.3) q[0], q[1];"""
    assert (listing(read(text)) == "cu(0.1,0.2,0.3,0) 0,1") == is_cu3


def test_ibms_further_measurements():
    circuit = QuantumCircuit(1, 2)
    circuit.append(Instruction("measure_2", 1, 1, []), [0], [1])
    assert listing(circuit_from_qiskit(circuit)) == "measure 0 -> 1"
