"""The summary warns of a schedule that is of no use on its hardware, and names the largest cause."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from qloom_model.hardware import LinkHardware, QpuHardware
from qloom_model.network import Link, Network, Qpu
from tests.support import qasm

# Ten gates that each need a pair of their own, and a measurement.
TEXT = qasm(2, "cp(1) q[0],q[1]; rx(1) q[0]; rx(2) q[1];" * 10 + "measure q -> c;", bits=2)
AS_WRITTEN = ("--no-rewrite", "--protocols", "telegate")
ERRORS, TIME = "Under 1% of runs are free of errors", "outlasts QPU 0's T2"


def network_with(qpu, link):
    each = Qpu(data_qubits=1, comm_qubits=1, hardware=QpuHardware(**qpu))
    return Network(qpus=(each, each), links=(Link(qpus=(0, 1), hardware=LinkHardware(**link)),))


@pytest.mark.parametrize(
    ("qpu", "link", "kind", "cause", "is_seen_unsimulated"),
    [
        ({}, {"fidelity": 0.6}, ERRORS, "the pairs, with 5.1", True),
        ({"two_qubit_error": 0.3}, {"fidelity": 0.9}, ERRORS, "the local gates, with 7.1", True),
        ({"readout_error": 0.25}, {}, ERRORS, "readout, with 6.3", True),
        ({"t2_seconds": 1e-4}, {}, ERRORS, "decay while qubits wait", False),
        ({"t2_seconds": 9e-3}, {}, TIME, "making pairs", True),
        ({"t1_seconds": 1.0, "one_qubit_seconds": 0.3}, {}, TIME, "gates and measurements", True),
        ({"t2_seconds": 1.0}, {"latency_seconds": 0.1}, TIME, "messages", False),
    ],
)
def test_each_cause_is_named(client, qpu, link, kind, cause, is_seen_unsimulated):
    run = client.run(
        TEXT, network=network_with(qpu, link), effort="fast", rewrite=False, protocols="telegate"
    )
    assert run.epr_pairs == 10
    for result, is_expected in ((run, True), (run.simulation, True), (run.compilation, is_seen_unsimulated)):
        found = [warning for warning in result.to_dict()["warnings"] if kind in warning]
        assert [f"The largest cause is {cause}" in warning for warning in found] == [True] * is_expected
        assert str(result).count(kind) == is_expected


@pytest.mark.parametrize(("qpu", "link"), [({}, {}), ({}, {"fidelity": 0.64}), ({"t2_seconds": 0.02}, {})])
def test_a_schedule_that_is_of_some_use_gets_no_warning(client, qpu, link):
    run = client.run(
        TEXT, network=network_with(qpu, link), effort="fast", rewrite=False, protocols="telegate"
    )
    assert run.to_dict()["warnings"] == run.compilation.to_dict()["warnings"] == []


def test_a_qpu_that_holds_no_qubit_has_no_t2_to_outlast(client):
    network = network_with({}, {})
    idle = Qpu(data_qubits=0, hardware=QpuHardware(t2_seconds=1e-9))
    assert client.run(TEXT, network=replace(network, qpus=(*network.qpus, idle))).to_dict()["warnings"] == []


def test_the_command_and_the_report_warn_for_the_preset_that_is_simulated(command):
    Path("c.qasm").write_text(TEXT)
    assert "Warning" not in command("compile", "c.qasm", "--data-qubits", 1, *AS_WRITTEN, "-o", "s.json")[1]
    code, out, _ = command("simulate", "s.json", "--preset", "nv-center", "--report", "r.html")
    assert code == 0 and ERRORS in out and ERRORS in Path("r.html").read_text(encoding="utf-8")
    assert (
        ERRORS
        in json.loads(command("simulate", "s.json", "--preset", "nv-center", "--json")[1])["warnings"][-1]
    )
