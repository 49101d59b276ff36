"""Files that released versions wrote must open for ever. Add to stored/, and never rewrite it."""

from dataclasses import replace
from pathlib import Path

import pytest

from qloom_compiler.read import read_qasm
from qloom_model.binding import bind_schedule
from qloom_model.errors import ScheduleError
from qloom_model.formats import codec
from qloom_model.formats.files import load_network, load_schedule
from qloom_model.hardware import LinkHardware, QpuHardware
from qloom_model.network import Link, Network, Qpu
from qloom_model.results import SimulationOptions
from qloom_model.rewrites.rewrite import Rule
from qloom_model.schedule import Role
from qloom_sim.simulate import simulate
from qloom_sim.verify import verify
from tests.model.handmade import plain

V1 = Path(__file__).parent / "stored/v1"
SOURCES = {"static": "static", "dynamic": "dynamic", "parametric": "parametric", "bound": "parametric"}
V2 = Path(__file__).parent / "stored/v2"
V3 = Path(__file__).parent / "stored/v3"
V2_PAIRS = {
    "frame": 2,
    "respelled": 2,
    "phases": 0,
    "resets": 0,
    "controls": 1,
    "fourier": 0,
    "counts": 0,
    "parity": 1,
    "shortcuts": 4,
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_stored_schedule_still_equals_its_source(name):
    schedule = load_schedule(V1 / f"{name}.pb")
    assert plain(load_schedule(V1 / f"{name}.json")) == plain(schedule)
    assert verify(read_qasm((V1 / f"{SOURCES[name]}.qasm").read_text()), schedule).equivalent is True


@pytest.mark.parametrize(("name", "pairs"), [("static", 2), ("dynamic", 2), ("bound", 2)])
def test_a_stored_schedule_still_runs(name, pairs):
    assert simulate(load_schedule(V1 / f"{name}.json"), SimulationOptions()).epr_consumed == pairs


def test_a_stored_schedule_still_binds():
    bound = bind_schedule(load_schedule(V1 / "parametric.pb"), {"beta": 0.3, "gamma": -1.2})
    expected = load_schedule(V1 / "bound.pb")
    assert bound.bound_values == expected.bound_values
    for program, stored in zip(bound.programs, expected.programs, strict=True):
        assert program.operations.angles == pytest.approx(stored.operations.angles, abs=1e-15)


@pytest.mark.parametrize("name", ["handwritten-network.json", "network.json", "network.pb"])
def test_a_stored_network_still_means_the_same(name):
    decaying = QpuHardware(t1_seconds=0.5)
    assert load_network(V1 / name) == Network(
        qpus=(
            Qpu(name="switch", data_qubits=0, hardware=decaying),
            Qpu(
                data_qubits=2,
                comm_qubits=1,
                gate_set=("u", "cx"),
                coupling_map=((0, 1), (2, 1)),
                hardware=decaying,
            ),
            Qpu(name="far", data_qubits=2),
        ),
        links=(
            Link(qpus=(0, 1), hardware=LinkHardware(fidelity=0.95)),
            Link(qpus=(0, 2), hardware=LinkHardware(fidelity=0.95, cutoff_seconds=0.25)),
        ),
    )


@pytest.mark.parametrize(("name", "pairs"), V2_PAIRS.items())
def test_a_schedule_of_version_2_still_runs_and_equals_its_source(name, pairs):
    schedule = load_schedule(V2 / f"{name}.pb")
    assert simulate(schedule, SimulationOptions()).epr_consumed == pairs
    assert verify(read_qasm((V2 / f"{name}.qasm").read_text()), schedule).equivalent is True


@pytest.mark.parametrize("name", ["controls", "counts", "parity"])
def test_version_2_reads_alike_as_json(name):
    assert plain(load_schedule(V2 / f"{name}.json")) == plain(load_schedule(V2 / f"{name}.pb"))


def test_a_schedule_of_version_3_still_equals_its_bound_source():
    schedule = load_schedule(V3 / "bound.pb")
    assert plain(load_schedule(V3 / "bound.json")) == plain(schedule) and schedule.unbound_cus
    assert simulate(schedule, SimulationOptions()).epr_consumed == schedule.epr_pairs > 0
    assert verify(read_qasm((V3 / "bound.qasm").read_text()), schedule).equivalent is True


@pytest.mark.parametrize("path", [*(V2 / f"{name}.pb" for name in V2_PAIRS), V3 / "bound.pb"])
def test_a_schedule_that_claims_an_earlier_version_is_damaged(path):
    message = codec.schedule_to_proto(load_schedule(path))
    message.format_version -= 1
    with pytest.raises(ScheduleError, match=r"damaged.*calls itself"):
        codec.schedule_from_proto(message)


@pytest.mark.parametrize("qubit", [0, -1])
def test_a_rewrite_that_merges_or_loses_qubits_is_damaged(qubit):
    message = codec.schedule_to_proto(load_schedule(V2 / "controls.pb"))
    message.rewrites[0].qubit_map[1] = qubit
    with pytest.raises(ScheduleError, match=r"damaged.*renumbers"):
        codec.schedule_from_proto(message)


@pytest.mark.parametrize("name", ["counts", "resets", "phases"])
def test_a_schedule_of_counts_that_claims_the_operator_gets_a_verdict(name):
    schedule = replace(load_schedule(V2 / f"{name}.pb"), preserve="operator")
    assert verify(read_qasm((V2 / f"{name}.qasm").read_text()), schedule).equivalent is False


def test_every_rule_and_role_has_a_stored_sample():
    schedules = [load_schedule(path) for path in V2.glob("*.pb")] + [load_schedule(V1 / "crowded.pb")]
    assert {rewrite.rule for schedule in schedules for rewrite in schedule.rewrites} == set(Rule)
    roles = {role for schedule in schedules for program in schedule.programs for role in program.role}
    assert roles == set(Role)
