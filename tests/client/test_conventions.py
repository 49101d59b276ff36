"""What programs and packages that are written for Qiskit take for granted."""

import copy
import pickle
import subprocess
import sys

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping

import qloom


def coins(qubits=2):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    circuit.measure_all()
    return circuit


def test_the_samplers_options_steer_each_run(client):
    sampler = qloom.Sampler(server=client, options={"default_shots": 50})

    def shots():
        return sampler.run([coins()]).result()[0].data.meas.get_bitstrings()

    assert len(shots()) == sampler.options.default_shots == 50
    sampler.options.default_shots, sampler.options.seed_simulator = 70, 3
    assert (len(shots()), sampler.default_shots, shots()) == (70, 70, shots())
    sampler.options.run_options = {"meas_level": 1}
    with pytest.warns(UserWarning, match="meas_level"):
        shots()
    with pytest.raises(TypeError, match="default_shot"):
        qloom.Sampler(server=client, options={"default_shot": 1})


def test_the_estimators_options_steer_each_run(client):
    estimator = qloom.Estimator(server=client, options={"seed_simulator": 1})

    def result():
        return estimator.run(
            [(coins().remove_final_measurements(False), ["ZI", "IZ", {"ZI": 1, "IZ": 1}])]
        ).result()[0]

    assert (estimator.options.default_precision, result().metadata["shots"]) == (0, 0)
    estimator.options.default_precision = 0.01
    grouped = result()
    assert (grouped.metadata["shots"], list(grouped.data.evs)) == (10_000, list(result().data.evs))
    estimator.options.abelian_grouping = False
    assert list(result().data.evs) != list(grouped.data.evs)


@pytest.mark.parametrize("clone", [lambda job: pickle.loads(pickle.dumps(job)), copy.deepcopy])
def test_a_job_can_be_pickled_however_it_ended(client, clone):
    sampled, run = (
        qloom.Sampler(server=client).run([coins()]),
        qloom.Backend(server=client, data_qubits=1).run,
    )
    assert clone(sampled).result()[0].data.meas == sampled.result()[0].data.meas
    copied = clone(job := run(coins()))
    assert (copied.job_id(), copied.done(), copied.backend().num_qubits) == (job.job_id(), True, 2)
    assert copied.result().get_counts() == job.result().get_counts()
    with pytest.raises(qloom.NetworkError, match="needs 3 qubits"):
        clone(run(coins(3))).result()


def test_the_target_shows_standard_gates_as_instances(client):
    backend, standard = qloom.Backend(server=client, data_qubits=2), get_standard_gate_name_mapping()
    for target in (backend.target, pickle.loads(pickle.dumps(backend.target))):
        assert {each.name for each in target.operations if not isinstance(each, type)} == standard.keys()
        assert target.operation_from_name("cx").num_qubits == 2


def test_transpile_takes_the_loops_that_run_takes(client):
    circuit, backend = QuantumCircuit(2), qloom.Backend(server=client, data_qubits=1)
    again = circuit.add_var("again", True)
    with circuit.while_loop(again):
        circuit.store(again, False)
        for qubit, jump in enumerate((circuit.break_loop, circuit.continue_loop)):
            with circuit.for_loop(range(2)):
                circuit.x(qubit)
                jump()
    circuit.measure_all()
    assert backend.run(transpile(circuit, backend), shots=3).result().get_counts() == {"01": 3}


def test_too_many_shots_are_refused_at_once(client):
    sampler, backend = qloom.Sampler(server=client), qloom.Backend(server=client, data_qubits=1)
    for run in (sampler.run, backend.run):
        with pytest.raises(qloom.LimitError, match="limit is 100,000,000"):
            run([coins()], shots=10**9)
    with pytest.raises(qloom.LimitError, match="limit is 2 GiB"):
        sampler.run([coins(200)], shots=10**8)
    with pytest.raises(qloom.LimitError, match="limit is 2 GiB"):
        backend.run([coins()] * 2, shots=10**8, memory=True)
    bits = sampler.run([coins()], shots=2_500_000).result()[0].data.meas.array[:, 0]
    assert (len(bits), bits[-10_000:].mean()) == (2_500_000, pytest.approx(1.5, abs=0.06))


FORK = """
import os, signal, sys, time
import qloom
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers import JobError

circuit = QuantumCircuit(1)
circuit.ry(Parameter("a"), 0)
estimator = qloom.Estimator(server=qloom.Client(sys.argv[1]))
estimator.run([(circuit, "Z", [0])]).result()
job = estimator.run([(circuit, "Z", [[0]] * 100_000)])
while not job.running():
    time.sleep(0.01)
if not os.fork():
    signal.alarm(60)
    try:
        job.result()
    except JobError:
        print(estimator.run([(circuit, "Z", [0])]).result()[0].data.evs, flush=True)
    os._exit(0)
os.wait()
job.cancel()
"""


def test_a_child_that_is_forked_while_a_job_runs_gets_its_own_answers(daemon):
    done = subprocess.run([sys.executable, "-c", FORK, daemon.address], capture_output=True, text=True)
    assert done.stdout == "1.0\n", done.stderr
