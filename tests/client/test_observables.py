"""The estimator's terms: exact values from one state, projectors, groups and error bars."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_clifford

import qloom
from qloom.primitives.observables import commuting_groups
from qloom_model.results import SimulationOptions
from qloom_sim.simulate import simulate

ANSATZ = efficient_su2(5, reps=2).assign_parameters(np.random.default_rng(0).uniform(-3, 3, 30))


def labels(count, letters="IIXYZ01+-rl", qubits=5):
    return ["".join(each) for each in np.random.default_rng(1).choice(list(letters), (count, qubits))]


def wanted(circuit, terms):
    operators = (SparsePauliOp.from_sparse_observable(SparseObservable(term)) for term in terms)
    return [Statevector(circuit).expectation_value(operator).real for operator in operators]


def result_of(client, pub, precision=None, **settings):
    return qloom.Estimator(server=client, **settings).run([pub], precision=precision).result()[0]


@pytest.mark.parametrize("method", ["state vector", "matrix product state", "stabilizer"])
def test_each_method_gives_paulis_and_projectors_exactly(client, monkeypatch, method):
    circuit = random_clifford(5, seed=2).to_circuit() if method == "stabilizer" else ANSATZ
    schedule, terms = client.compile(circuit, effort="fast").schedule, labels(40) + labels(40, "IIXYZ")
    terms += ["IIIII", *(label[1:] for label in random_clifford(5, seed=2).to_labels(mode="S"))]
    if method != "state vector":
        monkeypatch.setattr("qloom_sim.aer.observables.NARROW", 0)
        monkeypatch.setattr("qloom_sim.aer.observables.purified_state", None)
    found = simulate(schedule, SimulationOptions(proved=True, observables=tuple(terms))).expectation_values
    np.testing.assert_allclose(found, wanted(circuit, terms), atol=1e-9)


def test_all_exact_terms_take_one_run(client, monkeypatch):
    methods, send = [], client._send
    monkeypatch.setattr(client, "_send", lambda call, *rest: methods.append(call.method) or send(call, *rest))
    terms = labels(200, "IXYZ")
    found = result_of(client, (ANSATZ, terms))
    np.testing.assert_allclose(found.data.evs, wanted(ANSATZ, terms), atol=1e-9)
    assert methods == ["CompileStream", "SimulateStream"]


@pytest.mark.parametrize("precision", [0, 0.02])
def test_a_wide_projector_is_not_written_out_in_paulis(client, precision):
    circuit = QuantumCircuit(24)
    circuit.ry(1.0, 0)
    circuit.cx(range(23), range(1, 24))
    found = result_of(client, (circuit, SparseObservable("0" * 24)), precision, seed=1, effort="fast")
    assert abs(found.data.evs - np.cos(0.5) ** 2) <= 4 * found.data.stds + 1e-9 < 0.05


def test_shots_measure_projectors_in_their_own_basis(client):
    terms = labels(12, "IIIXYZ01+-rl")
    found = result_of(client, (ANSATZ, [SparseObservable(term) for term in terms]), 0.01, seed=1).data
    assert (abs(found.evs - wanted(ANSATZ, terms)) <= 4 * found.stds).all() and found.stds.max() <= 0.0101


def test_where_no_value_is_exact_shots_stand_in(client):
    circuit = QuantumCircuit(30, 1)
    circuit.h(0)
    circuit.cx(0, range(1, 30))
    circuit.measure(0, 0)
    found = result_of(client, (circuit, "Z" + "I" * 28 + "Z"), effort="fast")
    assert (found.data.evs, found.metadata["shots"]) == (1, 4096)


def test_each_term_is_in_one_group_whose_basis_measures_it():
    terms, bases = tuple(labels(500)), {"0": "Z", "1": "Z", "+": "X", "-": "X", "r": "Y", "l": "Y"}
    groups = commuting_groups(terms)
    assert sorted(term for group in groups for term in group.terms) == list(range(500))
    assert len(groups) < 243
    for basis, members in groups:
        pairs = [pair for term in members for pair in zip(terms[term], basis, strict=True)]
        assert all(bases.get(letter, letter) in ("I", measured) for letter, measured in pairs)


@pytest.mark.parametrize(("angle", "precision"), [(np.pi / 2, 1), (np.pi / 2, 0.5), (0.3, 0.2), (0.1, 0.05)])
def test_two_standard_errors_cover_the_truth_even_if_all_shots_agree(client, angle, precision):
    circuit = QuantumCircuit(10)
    circuit.ry(angle, range(10))
    terms = [SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], 10) for qubit in range(10)]
    results = (
        qloom.Estimator(server=client, seed=0).run([(circuit, terms)] * 10, precision=precision).result()
    )
    evs, stds = np.array([(each.data.evs, each.data.stds) for each in results]).swapaxes(0, 1)
    assert stds.min() > 0 and np.mean(abs(evs - np.cos(angle)) <= 2 * stds + 1e-9) >= 0.92


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"observables": ("ZZ",)}, "6 of the letters"),
        ({"observables": ("Z" * 6,), "shots": 1}, "neither shots"),
    ],
)
def test_observables_that_cannot_be_answered_are_refused(ghz, options, cause):
    with pytest.raises(qloom.InputError, match=cause):
        simulate(ghz.schedule, SimulationOptions(proved=True, **options))
