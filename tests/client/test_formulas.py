"""A Qiskit formula keeps Qiskit's value, on the way in and on the way out."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import qloom
from benchmarks.formulas import PARAMETERS, random_formula
from qloom.qiskit_io import angles, circuit_from_qiskit
from qloom_model.binding import bind_circuit

A, B, C = PARAMETERS


def rotation(formula):
    circuit = QuantumCircuit(1)
    circuit.ry(formula, 0)
    return circuit


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_any_tree_has_qiskits_value(seed, depth):
    formula, values = random_formula(random.Random(seed), depth)
    circuit, wanted = circuit_from_qiskit(source := rotation(formula)), complex(formula.bind_all(values))
    bound = bind_circuit(circuit, {parameter.name: value for parameter, value in values.items()})
    assert bound.operations.angles[0, 0] == pytest.approx(wanted, rel=1e-9, abs=1e-9)
    for (expression,) in circuit.formulas:
        back = angles.angle_to_qiskit(expression, source.parameters) + 0 * A
        assert back.bind_all({A: 0, **values}) == pytest.approx(wanted, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "angle"),
    [(A / (-B * C), -3), (2 / (-A * B), -1 / 3), (A / -(B / C), -0.75), ((A**B) ** C, 3), ((-A) ** B, 9)],
)
def test_brackets_that_qiskit_does_not_print(client, formula, angle):
    values = {parameter: {A: 3, B: 2, C: 0.5}[parameter] for parameter in formula.parameters}
    found = qloom.Estimator(server=client).run([(rotation(formula), ["Z", "X"], values)]).result()[0]
    assert found.data.evs == pytest.approx([math.cos(angle), math.sin(angle)])


def test_a_parameter_that_cancels_leaves_a_number():
    circuit = circuit_from_qiskit(rotation(A - A + 2))
    assert (circuit.parameters, circuit.formulas, circuit.operations.angles[0, 0]) == (("a",), (), 2)


def test_a_long_sum_is_read():
    terms = [Parameter(f"p{index}") for index in range(600)]
    circuit = circuit_from_qiskit(rotation(sum(terms[1:], terms[0])))
    assert bind_circuit(circuit, dict.fromkeys(circuit.parameters, 0.5)).operations.angles[0, 0] == 300


def test_a_formula_that_is_misread_is_refused(monkeypatch):
    monkeypatch.setitem(angles._REFLECTED, "__rtruediv__", "*")
    with pytest.raises(qloom.CircuitError, match="other values than Qiskit"):
        circuit_from_qiskit(rotation(A / (-B * C)))
