import json
import os
import resource
import signal
import threading
from dataclasses import replace
from pathlib import Path

import pytest
from google.protobuf import json_format

from qloom_model.errors import InputError, NetworkError, ScheduleError
from qloom_model.formats import codec
from qloom_model.formats.files import (
    load_network,
    load_schedule,
    save_network,
    save_schedule,
    write_atomically,
)
from qloom_model.network import Link, Network, Qpu
from qloom_model.presets import PRESETS
from qloom_model.topology import NetworkShape, build_network
from tests.model.handmade import full_schedule, plain

EXAMPLES = Path(__file__).parents[2] / "examples"
CHIPS = EXAMPLES / "superconducting-chips.json"


@pytest.fixture
def network_from(tmp_path):
    def load(content):
        path = tmp_path / "my network.json"
        text = json.dumps(content) if isinstance(content, dict) else content
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_network(path)

    return load


@pytest.mark.parametrize("name", ["saved.json", "saved.pb", "saved"])
def test_files_come_back_exactly(tmp_path, name):
    save_schedule(full_schedule(), tmp_path / name)
    assert plain(load_schedule(tmp_path / name)) == plain(full_schedule())
    for network in load_network(CHIPS), build_network(NetworkShape(qpus=1), 3):
        save_network(network, tmp_path / name)
        assert load_network(tmp_path / name) == network


def test_a_file_is_known_by_its_content(tmp_path):
    save_schedule(full_schedule(), tmp_path / "saved.pb")
    assert plain(load_schedule((tmp_path / "saved.pb").rename(tmp_path / "saved.json"))) == plain(
        full_schedule()
    )


def test_schedule_json_is_protobufs_own_mapping(tmp_path):
    path, message = tmp_path / "saved.json", codec.schedule_to_proto(full_schedule())
    save_schedule(full_schedule(), path)
    assert json_format.Parse(path.read_text(), type(message)()) == message
    path.write_text(json_format.MessageToJson(message))
    assert plain(load_schedule(path)) == plain(full_schedule())


def test_a_protobuf_file_that_is_cut_anywhere_is_refused(tmp_path):
    path = tmp_path / "cut.pb"
    schedule = codec.schedule_to_proto(full_schedule())
    network = codec.network_to_proto(build_network(NetworkShape(qpus=3), 3))
    for message, load, error in (
        (schedule, load_schedule, ScheduleError),
        (network, load_network, NetworkError),
    ):
        data = message.SerializeToString()
        for length in range(len(data)):
            path.write_bytes(data[:length])
            with pytest.raises(error, match=r"cut\.pb"):
                load(path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            '"format_version": 1,\n  "network"',
            '"format_version": 4, "novelty": 1, "network"',
            "Upgrade qloom",
        ),
        ('"num_bits": 4', '"num_bit": 4', "unknown key 'num_bit' in schedule. Did you mean 'num_bits'"),
        ('"num_bits": 4', '"num_bits": 4, "numBits": 4', "two spellings"),
        ('"num_bits": 4', '"num_bits": 4.5', "schedule.num_bits cannot hold 4.5"),
        ('"num_bits": 4', '"num_bits": true', "cannot hold True"),
        ('"num_bits": 4', '"num_bits": [4]', r"cannot hold \[4\]"),
        ('"num_bits": 4', '"num_bits": 99999999999', "out of range"),
        ('"OP_RY"', '"OP_WOBBLE"', r"programs\[0\].operations.kinds cannot hold 'OP_WOBBLE'"),
        ('"greedy"', '"\\ud800"', "out of range"),
        ('"success_probability": 1.0', '"success_probability": 1.5', "success_probability must be"),
        ('"programs"', '"programmes"', "not a schedule"),
    ],
)
def test_a_damaged_schedule_is_refused(tmp_path, old, new, words):
    path = tmp_path / "saved.json"
    save_schedule(full_schedule(), path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ScheduleError, match=words):
        load_schedule(path)


def test_the_wrong_file_is_named(tmp_path):
    save_schedule(full_schedule(), tmp_path / "schedule.json")
    with pytest.raises(NetworkError, match="a schedule, not a network"):
        load_network(tmp_path / "schedule.json")
    with pytest.raises(ScheduleError, match=r"adder\.qasm: .*OpenQASM"):
        load_schedule(EXAMPLES / "adder.qasm")
    with pytest.raises(ScheduleError, match=r"cannot read .*absent\.json: no such file"):
        load_schedule(tmp_path / "absent.json")
    with pytest.raises(NetworkError, match="is a directory"):
        load_network(tmp_path)


def test_the_shortest_network_file(network_from):
    assert network_from({"qpus": 3, "every_qpu": {"data_qubits": 4.0}}) == build_network(
        NetworkShape(qpus=3), 9
    )


def test_overrides_go_from_the_preset_to_the_network_to_one_qpu_or_link(network_from):
    network = network_from(
        {
            "preset": "trapped-ion",
            "topology": "star",
            "every_qpu": {"data_qubits": 4, "readout_error": 0.25},
            "every_link": {"fidelity": 0.9, "cutoff_seconds": None},
            "qpus": [
                {"name": "switch", "data_qubits": 0, "comm_qubits": 4},
                {"readout_error": 0.5},
                {"name": "far"},
            ],
            "links": [{"qpus": ["far", "switch"], "fidelity": 0.8}, [1, "far"]],
        }
    )
    qpu = replace(PRESETS["trapped-ion"].qpu, readout_error=0.25)
    link = replace(PRESETS["trapped-ion"].link, fidelity=0.9, cutoff_seconds=None)
    assert network == Network(
        preset="trapped-ion",
        qpus=(
            Qpu(name="switch", data_qubits=0, comm_qubits=4, hardware=qpu),
            Qpu(data_qubits=4, hardware=replace(qpu, readout_error=0.5)),
            Qpu(name="far", data_qubits=4, hardware=qpu),
        ),
        links=(
            Link(qpus=(0, 1), hardware=link),
            Link(qpus=(2, 0), hardware=replace(link, fidelity=0.8)),
            Link(qpus=(1, 2), hardware=link),
        ),
    )


def test_links_without_a_topology_are_all_the_links(network_from):
    network = network_from({"qpus": 3, "every_qpu": {"data_qubits": 1}, "links": [[0, 2]]})
    assert network.links == (Link(qpus=(0, 2)),)


PAIR = {"qpus": [{"name": "left"}, {"name": "right"}], "every_qpu": {"data_qubits": 2}}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({**PAIR, "topolgy": "ring"}, "unknown key 'topolgy' in the network. Did you mean 'topology'"),
        ({"qpus": [{"dataQubits": 2}]}, r"unknown key 'dataQubits' in qpus\[0\]. Did you mean 'data_qubits'"),
        ({**PAIR, "every_link": {"fidelty": 1}}, "unknown key 'fidelty' in every_link"),
        ({**PAIR, "links": [{"qpus": [0, 1], "rate": 5}]}, r"unknown key 'rate' in links\[0\]"),
        ({"qpus": 2, "data_qubits": 3}, 'Write "every_qpu": {"data_qubits"'),
        ({**PAIR, "links": [["left", "rihgt"]]}, "unknown QPU 'rihgt'. Did you mean 'right'"),
        ({**PAIR, "links": [[0, 2]]}, "unknown QPU 2. QPUs are numbered 0 to 1"),
        ({**PAIR, "links": [[0, 1], ["right", "left"]]}, r"links\[0\] and links\[1\] join the same QPUs"),
        ({**PAIR, "links": [[0, 1, 2]]}, "must join two QPUs"),
        ({**PAIR, "links": {"left": "right"}}, "links must be a list"),
        (
            {**PAIR, "every_link": {"fidelity": "0,9"}},
            "fidelity must be a number from 0 to 1, not the text '0,9'",
        ),
        ({**PAIR, "every_link": {"fidelity": None}}, "not None"),
        ({**PAIR, "preset": "trapped_ion"}, "Did you mean 'trapped-ion'"),
        ({**PAIR, "format_version": 2}, "Upgrade qloom"),
        ({"qpus": 2}, 'QPU 0 needs "data_qubits"'),
        ({"qpus": 10**12}, "qpus must be a whole number"),
        ({}, 'needs "qpus"'),
        ('{"qpus": 2, "qpus": 3}', "the key 'qpus' appears twice"),
        ('{\n  // two\n  "qpus": 2}', "line 2, column 3: JSON has no comments"),
        ('{"qpus": 2,}', "no comma before a closing bracket"),
        ("{“qpus”: 2}", "plain double quotes"),
        ('{"qpus": [', "ends too soon"),
        ("[" * 100_000, "nest too deeply"),
        ('{"qpus": ' + "9" * 5000 + "}", "thousands of digits"),
        ('{"description": "表"}'.encode("cp932"), "legacy code page"),
        ("[]", "one JSON object"),
        (" \n", "empty"),
        ('{"qpus": [{"name": "Zürich", "data_qubits": 1}]}'.encode("cp1252"), "Save the file as UTF-8"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_network_file_is_refused(network_from, content, words):
    with pytest.raises(NetworkError, match=f"my network.json: .*{words}"):
        network_from(content)


def test_no_value_in_a_network_file_causes_another_error(network_from):
    def variants(value):
        yield from (None, True, -1, 0.5, 1e300, "", "x", [], [[]], [{}], {}, {"qpus": {}})
        if isinstance(value, dict):
            yield from ({**value, key: other} for key in value for other in variants(value[key]))
        elif isinstance(value, list):
            yield from ([*value[:-1], other] for other in variants(value[-1]))

    outcomes = set()
    for document in variants(json.loads(CHIPS.read_text())):
        try:
            outcomes.add(type(network_from(json.dumps(document))))
        except NetworkError:
            outcomes.add(NetworkError)
    assert outcomes == {Network, NetworkError}


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_network_files_as_people_save_them(network_from, encoding, line_end):
    text = CHIPS.read_text().replace("3 x 3", "café").replace("\n", line_end).rstrip()
    assert network_from(text.encode(encoding)) == load_network(CHIPS)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "kept.json"
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, limits[1]))
    try:
        with pytest.raises(InputError, match=r"cannot write .*kept\.json: file too large"):
            write_atomically(path, bytes(2**23))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("kept.json", "old")]


def test_writing_where_no_file_can_be(tmp_path):
    with pytest.raises(InputError, match="its folder does not exist"):
        write_atomically(tmp_path / "absent" / "out.json", "")
    with pytest.raises(InputError, match="is a directory"):
        write_atomically(tmp_path, "")


def test_writing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_atomically(link, "θ")
    assert (link.is_symlink(), target.read_bytes(), target.stat().st_mode & 0o777) == (
        True,
        "θ".encode(),
        0o600,
    )


def test_writing_to_a_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    writer = threading.Thread(target=write_atomically, args=(pipe, "through"), daemon=True)
    writer.start()
    assert pipe.read_text() == "through"
    writer.join()
    assert pipe.is_fifo()


def test_the_network_in_the_manual_loads(network_from):
    page = (EXAMPLES.parent / "docs/formats.md").read_text()
    network = network_from(page.partition("```json")[2].partition("```")[0])
    assert [qpu.data_qubits for qpu in network.qpus] == [0, 8, 12]
    assert [link.hardware.success_probability == 5e-5 for link in network.links] == [False, True]
