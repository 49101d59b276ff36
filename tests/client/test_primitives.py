"""Sampler, Estimator and Backend, against Qiskit's reference primitives and through a real daemon."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.library import PauliEvolutionGate, RYGate, RZZGate, efficient_su2
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from scipy.stats import chisquare

import qloom
from qloom.primitives import runner
from qloom_model.gates import Op
from tests.support.daemons import paused, wait_until

ANSATZ = efficient_su2(4, reps=1)
VALUES = np.random.default_rng(1).uniform(-3, 3, (3, 2, ANSATZ.num_parameters))
HAMILTONIAN = SparsePauliOp(["ZZII", "IIZZ", "XIXI", "IYIY", "XYZI", "IIII"], [1, -0.5, 0.3, 0.7, -0.2, 2])


def ghz(qubits, measure=True):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(qubits - 1):
        circuit.cx(qubit, qubit + 1)
    if measure:
        circuit.measure_all()
    return circuit


def result_of(primitive, pub, **options):
    return primitive.run([pub], **options).result()[0]


@pytest.fixture
def sent(client, monkeypatch):
    """The methods that are called on the daemon from now on."""
    methods, send = [], client._send

    def record(call, *rest):
        methods.append(call.method.removesuffix("Stream"))
        return send(call, *rest)

    monkeypatch.setattr(client, "_send", record)
    return methods


def flips():
    """Its angles, 0 or pi, decide every bit. Registers overlap, one is empty, and one bit is in none."""
    wide, empty = ClassicalRegister(9, "wide"), ClassicalRegister(0, "empty")
    circuit = QuantumCircuit(QuantumRegister(4), [Clbit()], wide, empty, metadata={"tag": 1})
    circuit.add_register(ClassicalRegister(bits=[wide[8], circuit.clbits[0]], name="again"))
    circuit.rx(Parameter("b"), 0)
    circuit.ry(Parameter("a"), 1)
    circuit.cx(0, 2)
    circuit.cx(1, 3)
    circuit.cx(1, 2)
    circuit.measure(range(4), [wide[8], wide[0], wide[5], circuit.clbits[0]])
    return circuit


def test_sampler_pubs_of_every_shape_give_what_the_reference_gives(client):
    circuit, angles = flips(), np.pi * np.random.default_rng(0).integers(2, size=(2, 3, 2))
    b = circuit.parameters[1]
    pubs = [
        circuit.assign_parameters([0, np.pi]),
        (circuit.assign_parameters([np.pi, 0]), None, 3),
        (circuit, angles[0, 0]),
        (circuit, angles[0], 7),
        (circuit, angles),
        (circuit, {b: angles[..., 1], "a": angles[..., 0]}),
        (circuit, np.zeros((0, 2))),
        QuantumCircuit(2, 2),
    ]
    found = qloom.Sampler(server=client, data_qubits=2, default_shots=5).run(pubs).result()
    wanted = StatevectorSampler(default_shots=5).run(pubs).result()
    assert found.metadata == wanted.metadata
    for ours, theirs in zip(found, wanted, strict=True):
        assert (ours.data.shape, dict(ours.data.items())) == (theirs.data.shape, dict(theirs.data.items()))
        assert ours.metadata.items() > theirs.metadata.items()
    assert found[4].metadata["epr_pairs"] == client.compile(circuit, data_qubits=2).epr_pairs
    with pytest.warns(UserWarning, match="no classical register"):
        assert len(result_of(qloom.Sampler(server=client), ghz(2, measure=False)).data) == 0


def test_estimator_pubs_of_every_shape_give_what_the_reference_gives(client):
    bound = ANSATZ.assign_parameters(VALUES[0, 0])
    pubs = [
        (bound, "XYZI"),
        (bound, "IIII"),
        (bound, [["ZZII", {"XXII": 0.5, "IIYI": -2}]]),
        (ANSATZ, HAMILTONIAN, VALUES[0, 0]),
        (ANSATZ, "ZIIZ", VALUES),
        (ANSATZ, [[HAMILTONIAN], ["YIII"], ["IXII"]], VALUES[0]),
        (ANSATZ, ["ZZZZ", "XXXX"], {tuple(ANSATZ.parameters)[::-1]: VALUES[1]}),
        (ANSATZ, "ZZZZ", VALUES[0, :0]),
    ]
    found = qloom.Estimator(server=client).run(pubs).result()
    for ours, theirs in zip(found, StatevectorEstimator().run(pubs).result(), strict=True):
        assert (ours.data.shape, list(ours.data)) == (theirs.data.shape, list(theirs.data))
        for field in ours.data:
            np.testing.assert_allclose(ours.data[field], theirs.data[field], atol=1e-9, strict=True)
        assert ours.metadata.items() > theirs.metadata.items()
        assert ours.metadata["epr_pairs"] > 0


def test_an_observable_may_hold_projectors(client):
    observable = SparseObservable.from_list([("II1+", 2.0), ("ZIII", 1.0)])
    bound = ANSATZ.assign_parameters(VALUES[0, 0])
    wanted = Statevector(bound).expectation_value(SparsePauliOp.from_sparse_observable(observable)).real
    assert result_of(qloom.Estimator(server=client), (bound, observable)).data.evs == pytest.approx(wanted)


def test_observables_follow_qubits_that_end_on_another_qpu(client):
    circuit = QuantumCircuit(3)
    circuit.ry(0.4, 0)
    for layer in range(4):
        circuit.cx(0, 2)
        circuit.u(0.3, 0.2, layer, [0, 2])
    circuit.swap(0, 1)
    settings = {"data_qubits": 2, "initial_layout": [0, 0, 1], "rewrite": False}
    assert client.compile(circuit, **settings).to_dict()["pairs_by_protocol"]["teledata"] > 0
    pub = (circuit, ["IIZ", "IXI", "YII", "ZZI"])
    found = result_of(qloom.Estimator(server=client, **settings), pub).data.evs
    np.testing.assert_allclose(found, result_of(StatevectorEstimator(), pub).data.evs, atol=1e-9)


def test_a_precision_sets_the_shots_and_stds_is_the_real_spread(client):
    pub = (ANSATZ, SparsePauliOp(["ZZII", "IZZI", "XIII"], [1, 2, 1]), np.tile(VALUES[0, 0], (20, 1)))
    found = result_of(qloom.Estimator(server=client, seed=3), pub, precision=0.05)
    errors = found.data.evs - result_of(StatevectorEstimator(), pub).data.evs
    assert (found.metadata["shots"], found.metadata["target_precision"]) == (400, 0.05)
    assert 0.6 < np.sqrt(np.mean((errors / found.data.stds) ** 2)) < 1.4


def test_shots_follow_the_source_in_a_random_order(client):
    measured = ANSATZ.measure_all(inplace=False)
    bits = result_of(qloom.Sampler(server=client, seed=1), (measured, VALUES[0, 0], 20_000)).data.meas
    chances = Statevector(ANSATZ.assign_parameters(VALUES[0, 0])).probabilities()
    for half in np.split(bits.array[:, 0], 2):
        assert chisquare(np.bincount(half, minlength=16), chances * len(half)).pvalue > 1e-4


def test_a_circuit_is_compiled_once_and_commuting_strings_share_a_run(client, sent):
    estimator = qloom.Estimator(server=client, default_precision=0.5)
    result_of(estimator, (ANSATZ, ["ZZII", "IZIX", SparsePauliOp(["IIYX", "ZIII"])], VALUES[0, 0]))
    assert sent == ["Compile", "Simulate"]
    result_of(copy.deepcopy(estimator), (ANSATZ.copy(), SparsePauliOp(["XXXX", "YYYY"]), VALUES[1]))
    assert sent[2:] == ["Simulate"] * 4


def test_a_circuit_that_is_changed_is_compiled_again(client):
    sampler, circuit = qloom.Sampler(server=client, shots=2), QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    first = sampler.run([circuit])
    circuit.x(0)
    circuit.measure(0, 0)
    jobs = (first, sampler.run([circuit]))
    assert [job.result()[0].data.c.get_counts() for job in jobs] == [{"0": 2}, {"1": 2}]


def test_it_is_the_schedule_that_runs(client, monkeypatch):
    """Without its corrections a schedule gives other counts, which the source could not."""

    def without_corrections(schedule, values):
        programs = []
        for program in schedule.programs:
            table = program.operations
            kind = np.where((table.kind == Op.X) & (table.operand >= 0), Op.Z, table.kind).astype(np.uint8)
            programs.append(program._replace(operations=table._replace(kind=kind)))
        return replace(schedule, programs=tuple(programs))

    monkeypatch.setattr(runner, "bind_schedule", without_corrections)
    results = qloom.Sampler(server=client, seed=0, rewrite=False).run([ghz(4)] * 12).result()
    assert {bits for result in results for bits in result.data.meas.get_counts()} > {"0000", "1111"}


def test_seeds(client):
    def shots(sampler):
        return result_of(sampler, ghz(4), shots=64).data.meas.get_bitstrings()

    seeded, unseeded = qloom.Sampler(server=client, seed=5), qloom.Sampler(server=client)
    assert shots(seeded) == shots(seeded) != shots(qloom.Sampler(server=client, seed=6))
    assert shots(unseeded) != shots(unseeded)
    moving, twin = (qloom.Sampler(server=client, seed=np.random.default_rng(1)) for _ in range(2))
    assert shots(moving) == shots(twin) != shots(moving)


def test_a_noisy_preset_shows_its_noise_unless_that_is_turned_off(client):
    settings = {"server": client, "preset": "trapped-ion", "seed": 1}
    noisy, clean = (result_of(qloom.Sampler(**settings, **off), ghz(4)) for off in ({}, {"noise": False}))
    counts = noisy.data.meas.get_counts()
    assert 0.7 < (counts["0000"] + counts["1111"]) / 1024 < 0.97
    assert clean.data.meas.get_counts().keys() == {"0000", "1111"}
    assert (noisy.metadata["epr_pairs"], noisy.metadata["makespan_seconds"] > 2e-3) == (1, True)
    energy = result_of(qloom.Estimator(**settings, shots=1000), (ghz(4, measure=False), "XXXX"))
    assert (0.5 < energy.data.evs < 0.95, energy.metadata["shots"]) == (True, 1000)


def test_a_dynamic_circuit(client):
    circuit = QuantumCircuit(4, 2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(2)
        circuit.h(3)
    circuit.reset(0)
    settings = {"server": client, "data_qubits": 2, "initial_layout": [0, 0, 1, 1]}
    evs = result_of(qloom.Estimator(**settings), (circuit, ["IIIZ", "IZII", "XIII"])).data.evs
    np.testing.assert_allclose(evs, [1, 1, np.sin(0.5) ** 2], atol=1e-9)
    circuit.measure(2, 1)
    assert result_of(qloom.Sampler(**settings), circuit).data.c.get_counts().keys() == {"00", "01"}


def test_forty_qubits_through_transpile_and_the_backend(client):
    backend = qloom.Backend(qpus=4, data_qubits=11, server=client)
    result = backend.run(transpile(ghz(40), backend), shots=100, seed_simulator=1).result()
    assert (backend.num_qubits, result.get_counts().keys()) == (44, {"0" * 40, "1" * 40})
    assert result.results[0].metadata["epr_pairs"] == 3


def test_a_wide_circuit_that_is_not_clifford(client):
    circuit = ghz(30, measure=False)
    circuit.data[0] = circuit.data[0].replace(operation=RYGate(1.0))
    settings = {"server": client, "qpus": 3, "seed": 1, "effort": "fast"}
    evs = result_of(qloom.Estimator(**settings), (circuit, ["X" * 30, "Z" + "I" * 29])).data.evs
    np.testing.assert_allclose(evs, [np.sin(1), np.cos(1)], atol=1e-7)
    circuit.measure_all()
    counts = result_of(qloom.Sampler(**settings), circuit, shots=500).data.meas.get_counts()
    assert counts.keys() == {"0" * 30, "1" * 30} and 70 < counts["1" * 30] < 160
    noisy = result_of(qloom.Sampler(preset="trapped-ion", **settings), circuit, shots=40).data.meas
    assert 5 < noisy.get_counts()["0" * 30] < 35


def test_the_backend_keeps_qiskits_contract(client):
    backend = qloom.Backend(data_qubits=2, server=client, shots=6)
    circuit = QuantumCircuit(QuantumRegister(4), ClassicalRegister(1), ClassicalRegister(3), name="mine")
    circuit.ry(angle := Parameter("angle"), 0)
    circuit.cx(0, [1, 3])
    circuit.measure(range(4), range(4))
    job = backend.run(circuit, memory=True, parameter_binds=[{angle: [np.pi, 0]}])
    assert job.result().get_counts() == [{"101 1": 6}, {"000 0": 6}]
    assert (job.result().get_memory(0), job.backend(), job.status()) == (
        ["101 1"] * 6,
        backend,
        JobStatus.DONE,
    )
    with_values = qloom.Backend(data_qubits=2, server=client, values={angle: np.pi})
    assert with_values.run([circuit], shots=2).result().get_counts("mine") == {"101 1": 2}
    with pytest.raises(qloom.InputError, match="no value was given for 'angle'"):
        backend.run(circuit).result()
    with pytest.raises(qloom.InputError, match="needs 5 qubits"):
        backend.run(ghz(5)).result()
    assert result_of(BackendSamplerV2(backend=backend), ghz(4)).data.meas.get_counts().keys() == {
        "0000",
        "1111",
    }
    assert result_of(BackendEstimatorV2(backend=backend), (ghz(4, measure=False), "YYXX")).data.evs == -1


def test_transpile_leaves_wide_gates_and_small_angles_whole(client):
    circuit = QuantumCircuit(6)
    circuit.mcx([0, 1, 2, 3], 5)
    circuit.append(RYGate(0.3).control(4, annotated=False), range(5))
    circuit.append(RZZGate(0.3).control(4, annotated=False), range(6))
    circuit.append(PauliEvolutionGate(SparsePauliOp("XYZX"), 0.2), range(4))
    circuit.cp(1e-4, 0, 5)
    circuit.ccx(3, 4, 5)
    circuit.cx(1, 2)
    circuit.rz(0.1, 2)
    circuit.cx(1, 2)
    assert transpile(circuit, qloom.Backend(data_qubits=4, server=client)) == circuit


def test_a_job_has_a_status_and_cancelling_it_frees_the_daemon(client, daemon):
    sampler, circuit = qloom.Sampler(server=client, preset="trapped-ion", repeats=100_000), ghz(4)
    with paused(*daemon.workers()):
        first, second = sampler.run([circuit]), sampler.run([circuit])
        running, queued = wait_until(
            lambda: [jobs for jobs in ((first, second), (second, first)) if jobs[0].running()]
        )[0]
        assert (queued.status(), queued.cancel(), queued.cancelled()) == (JobStatus.QUEUED, True, True)
        with pytest.raises(JobTimeoutError):
            running.result(timeout=0)
        assert running.cancel()
        assert sampler._runner._turn.acquire(timeout=60)  # The call has ended, though no worker answered.
        sampler._runner._turn.release()
    with pytest.raises(CancelledError):
        running.result()
    done = qloom.Sampler(server=client).run([circuit])
    done.result()
    assert (done.cancel(), done.done(), done.in_final_state()) == (False, True, True)
    failed = qloom.Sampler(server=client, data_qubits=1).run([circuit])
    failed.wait_for_final_state()
    assert failed.status() == JobStatus.ERROR


def test_an_address_chooses_the_daemon_and_survives_pickling(daemon):
    sampler = pickle.loads(pickle.dumps(qloom.Sampler(server=daemon.address, qpus=3, data_qubits=2)))
    assert result_of(sampler, ghz(6)).metadata["epr_pairs"] == 2
    assert qloom.run(ghz(6), server=daemon.address, qpus=3, data_qubits=2).compilation.cached


@pytest.mark.parametrize(
    ("kind", "settings", "error", "cause"),
    [
        ("Sampler", {"qpu": 2}, TypeError, "Did you mean 'qpus'"),
        ("Sampler", {"shots": 0}, qloom.InputError, "number of shots"),
        ("Sampler", {"preset": "ion"}, qloom.NetworkError, "preset"),
        ("Sampler", {"seed": -1}, qloom.InputError, "seed"),
        ("Sampler", {"server": 50051}, TypeError, "HOST:PORT"),
        ("Estimator", {"default_precision": -1}, qloom.InputError, "precision"),
        (
            "Estimator",
            {"default_precision": 1e-5, "preset": "trapped-ion"},
            qloom.LimitError,
            "0.001 or more",
        ),
        ("Backend", {"qpus": 2}, qloom.NetworkError, "data_qubits or a network"),
    ],
)
def test_bad_settings_are_refused_at_once(client, kind, settings, error, cause):
    with pytest.raises(error, match=cause):
        getattr(qloom, kind)(**{"server": client, **settings})


def test_importing_qloom_does_not_import_the_primitives():
    script = "import qloom, sys; assert not {'qiskit', 'numpy', 'grpc'} & sys.modules.keys()"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
