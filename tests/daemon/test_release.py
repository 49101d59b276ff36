"""Each release's client against this daemon, and its schedules against this reader."""

import subprocess
import sys
from pathlib import Path

import pytest

# Each part is lowered differently since format version 2.
TEXT = """OPENQASM 3.0; include "stdgates.inc"; qubit[4] q; bit[3] c; h q; delay[1ns] q[0];
c = measure q[0:2]; if (c[0] ^ c[1] ^ c[2]) cx q[3], q[0];
switch (c) { case 1 { x q[1]; } case 2 { y q[2]; } }"""
OBJECT = """
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
circuit = QuantumCircuit(4, 3)
circuit.h(range(4))
circuit.measure(range(3), range(3))
with circuit.if_test(expr.less(circuit.cregs[0], 3)):
    circuit.cx(3, 0)
"""
FIRST_SESSION = f"""
import sys
sys.path[:0] = ["client", "proto"]
import os, qloom, qloom_model.circuit
assert qloom.__file__.startswith(os.getcwd()) and not hasattr(qloom_model.circuit.Circuit, "scratch_bits")
{OBJECT}
with qloom.Client(sys.argv[1]) as client:
    for name, source in ("text", {TEXT!r}), ("object", circuit):
        compiled = client.compile(source, qpus=2, strategy="greedy")
        compiled.save(name + ".json")
        assert client.verify(source, compiled).equivalent
    assert sum(client.simulate(compiled, shots=5).counts.values()) == 5
"""
# A later client would get this schedule in format version 3.
WITH_CUS = """OPENQASM 3.0; include "stdgates.inc"; input float a; qubit[2] q; h q;
cu(1, 2, 3, 4) q[0], q[1]; cu(a, 2, 3, 4) q[1], q[0];"""
SECOND_SESSION = f"""
import sys
sys.path[:0] = ["client", "proto"]
import os, qloom, qloom_model.versions
from qiskit import QuantumCircuit
assert qloom.__file__.startswith(os.getcwd()) and qloom_model.versions.SCHEDULE_VERSION == 2
bell = QuantumCircuit(2)
bell.h(0)
bell.cx(0, 1)
with qloom.Client(sys.argv[1]) as client:
    client.compile({WITH_CUS!r}, data_qubits=1).save("cus.json")
    estimator = qloom.Estimator(data_qubits=1, server=client)
    assert estimator.run([(bell, ["XX", "YY", "ZI"])]).result()[0].data.evs.round(9).tolist() == [1, -1, 0]
    bell.measure_all()
    shots = qloom.Sampler(data_qubits=1, server=client).run([bell]).result()[0].data.meas
    assert sorted(shots.get_counts()) == ["00", "11"]
"""


def run_with_client_of(release, session, daemon, folder):
    command = ["git", "archive", release, "client", "proto"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip("the release is not in this checkout's history")
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
    subprocess.run([sys.executable, "-c", session, daemon.address], cwd=folder, check=True)


def test_the_first_releases_client_works_and_its_schedules_verify(daemon, client, tmp_path):
    run_with_client_of("0aedf50", FIRST_SESSION, daemon, tmp_path)
    names = {}
    exec(OBJECT, names)
    assert client.verify(TEXT, tmp_path / "text.json").equivalent
    assert client.verify(names["circuit"], tmp_path / "object.json").equivalent
    assert client.verify(TEXT.replace("y q", "z q"), tmp_path / "text.json").equivalent is False


def test_the_second_releases_client_gets_only_what_it_reads(daemon, client, tmp_path):
    assert client.compile(WITH_CUS, data_qubits=1).schedule.unbound_cus
    run_with_client_of("3a6922d", SECOND_SESSION, daemon, tmp_path)
    assert client.verify(WITH_CUS, tmp_path / "cus.json").equivalent


def test_a_schedule_that_the_release_stored_verifies(client):
    assert client.verify(TEXT, Path(__file__).with_name("release_branches.pb")).equivalent
