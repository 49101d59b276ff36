import contextlib
import random
from dataclasses import replace

import pytest

from qloom_model.circuit import NONE, Clause, Register, Row
from qloom_model.errors import CircuitError, InputError, NetworkError, ScheduleError
from qloom_model.formats import codec
from qloom_model.formats.qasm import to_qasm3
from qloom_model.gates import Op
from qloom_model.hardware import LinkHardware, QpuHardware
from qloom_model.network import Link, Network, Qpu
from qloom_model.options import Options
from qloom_model.presets import PRESETS
from qloom_model.rewrites.origins import ranges_served
from qloom_model.topology import NetworkShape, build_network, linked_qpus
from qloom_model.validate.schedule import validate_circuit, validate_network, validate_options, validate_pins
from tests.model.handmade import circuit_of, full_schedule

TWO = (Qpu(data_qubits=2),) * 2


@pytest.mark.parametrize(
    ("rows", "given", "words"),
    [
        ([Row(Op.H, (3,))], {}, "row 0 names qubit 3, but there are 3"),
        ([Row(Op.H, (0,)), Row(Op.CX, (0,))], {}, "row 1 has the wrong number of qubits"),
        ([Row(Op.CCX, (0, 1, 0))], {}, "acts twice on one qubit"),
        ([Row(Op.RZ, (0,), (float("nan"),))], {}, "has the angle nan"),
        ([Row(Op.ECR, (0, 1))], {}, "only programs may hold"),
        ([Row(Op.MEASURE, (0,), operand=0)], {}, r"\(measure\) names bit 0, but there are 0"),
        ([Row(Op.X, (0,), operand=0)], {"registers": (Register("c", 1),)}, "takes none"),
        ([Row(Op.X, (0,), condition=0)], {}, "names condition 0"),
        ([], {"conditions": ((Clause((0,), 1),),)}, "reads a bit outside"),
        ([], {"registers": (Register("c", 1), Register("c", 2))}, "two registers are named 'c'"),
        ([], {"registers": (Register("c", -1),)}, "has -1 bits"),
        ([], {"parameters": ("a", "a")}, "two parameters"),
        ([], {"parameters": ("a",), "formulas": (("$1",),)}, r"parameter \$1"),
        ([Row(Op.U, (0,), formula=0)], {"formulas": (("1",),)}, "wrong number of angles"),
        ([Row(Op.CU, (0, 1), formula=0)], {"formulas": (("1",) * 4,)}, "CU with a formula"),
        ([Row(Op.BARRIER, (0,), operand=0)] * 2, {}, "names one qubit twice"),
        (
            [Row(Op.BARRIER, (0,), operand=0), Row(Op.X, (0,)), Row(Op.BARRIER, (1,), operand=0)],
            {},
            "one number",
        ),
    ],
)
def test_a_malformed_circuit_is_refused(rows, given, words):
    with pytest.raises(CircuitError, match=words):
        validate_circuit(circuit_of(rows, **given))


def scalar_fields(message, path=""):
    """(path, message, field) for each field that holds numbers, however deep."""
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type:
            for entry in value if field.is_repeated else [value]:
                yield from scalar_fields(entry, f"{path}{field.name}.")
        elif field.type != field.TYPE_STRING:
            yield path + field.name, message, field


def damage(message, field, value, position=0):
    if not field.is_repeated:
        setattr(message, field.name, value)
    elif column := getattr(message, field.name):
        column[position % len(column)] = value
    else:
        column.append(value)


def with_each_field_damaged(change):
    original = codec.schedule_to_proto(full_schedule())
    for number, _ in enumerate(scalar_fields(original)):
        message = type(original).FromString(original.SerializeToString())
        path, owner, field = list(scalar_fields(message))[number]
        if change(owner, field) is not False:
            yield path, message


def accepted(messages):
    paths = set()
    for path, message in messages:
        with contextlib.suppress(ScheduleError):
            codec.schedule_from_proto(message)
            paths.add(path)
    return paths


@pytest.mark.parametrize("value", [-2, 2**31 - 1])
def test_every_index_of_a_schedule_is_checked(value):
    def change(owner, field):
        if field.type in (field.TYPE_BOOL, field.TYPE_DOUBLE, field.TYPE_UINT32, field.TYPE_INT64):
            return False
        return damage(owner, field, value)

    assert accepted(with_each_field_damaged(change)) == set()


def test_every_number_of_a_schedule_must_be_finite():
    def change(owner, field):
        return field.type == field.TYPE_DOUBLE and damage(owner, field, float("nan"))

    assert accepted(with_each_field_damaged(change)) == set()


def test_every_column_of_a_schedule_must_have_its_length():
    def shorten(owner, field):
        if not (field.is_repeated and getattr(owner, field.name)):
            return False
        del getattr(owner, field.name)[-1]

    # A shorter clause is still a clause.
    assert accepted(with_each_field_damaged(shorten)) == {"conditions.clauses.bits"}


def test_a_schedule_that_passes_can_be_walked():
    rng = random.Random(0)
    original = codec.schedule_to_proto(full_schedule())
    walked = 0
    for _ in range(400):
        message = type(original).FromString(original.SerializeToString())
        _, owner, field = rng.choice([entry for entry in scalar_fields(message) if entry[2].is_repeated])
        damage(owner, field, rng.randrange(-1, 5), rng.randrange(99))
        with contextlib.suppress(ScheduleError):
            schedule = codec.schedule_from_proto(message)
            assert to_qasm3(schedule).startswith("OPENQASM 3")
            assert all(rows.start > NONE for rows in ranges_served(schedule, 0))
            walked += 1
    assert 20 < walked < 300


@pytest.mark.parametrize(
    ("qpus", "links", "words"),
    [
        ((), (), "number of QPUs"),
        ((Qpu(data_qubits=0),), (), "no QPU has a data qubit"),
        ((Qpu(data_qubits=-1, name="a"),), (), r"QPU 0 \('a'\): data_qubits must be a whole number"),
        ((Qpu(data_qubits=1.5),), (), "not 1.5"),
        ((Qpu(data_qubits=1, comm_qubits=True),), (), "comm_qubits"),
        ((Qpu(data_qubits=1, name="a"),) * 2, (), "two QPUs are named 'a'"),
        ((Qpu(data_qubits=1, gate_set="cx"),), (), "list of gate names"),
        ((Qpu(data_qubits=1, coupling_map=((0, 3),)),), (), r"coupling \[0, 3\] names a qubit that it lacks"),
        ((Qpu(data_qubits=1, coupling_map=((1, 1),)),), (), "two different qubits"),
        ((Qpu(data_qubits=1, hardware=QpuHardware(readout_error=1.5)),), (), "readout_error .* from 0 to 1"),
        ((Qpu(data_qubits=1, hardware=QpuHardware(t1_seconds=1, t2_seconds=3)),), (), "at most 2"),
        (TWO, (Link(qpus=(0, 2)),), "unknown QPU 2"),
        (TWO, (Link(qpus=(1, 1)),), "to itself"),
        (TWO, (Link(qpus=(0, 1)), Link(qpus=(1, 0))), "linked twice"),
        (TWO, (Link(qpus=(0, 1), hardware=LinkHardware(success_probability=0)),), "above 0 and at most 1"),
        (TWO, (Link(qpus=(0, 1), hardware=LinkHardware(latency_seconds=-1)),), "latency_seconds"),
    ],
)
def test_a_malformed_network_is_refused(qpus, links, words):
    with pytest.raises(NetworkError, match=words):
        validate_network(Network(qpus=qpus, links=links))


@pytest.mark.parametrize("name", PRESETS)
def test_a_shape_takes_its_presets_hardware(name):
    network = build_network(NetworkShape(qpus=2, preset=name), 9)
    validate_network(network)
    qpu = Qpu(data_qubits=5, hardware=PRESETS[name].qpu)
    assert network == Network(
        qpus=(qpu, qpu), links=(Link(qpus=(0, 1), hardware=PRESETS[name].link),), preset=name
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"qpus": 0}, "number of QPUs"),
        ({"qpus": 10**9}, "number of QPUs"),
        ({"data_qubits": 0}, "number of data qubits"),
        ({"comm_qubits": -1}, "number of communication qubits"),
        ({"topology": "rign"}, "Did you mean 'ring'"),
        ({"preset": "photonic"}, "Choose from 'ideal'"),
    ],
)
def test_a_bad_shape_is_refused(change, words):
    with pytest.raises(NetworkError, match=words):
        build_network(replace(NetworkShape(), **change), 4)


@pytest.mark.parametrize(
    ("topology", "count", "links"),
    [
        ("ring", 2, [(0, 1)]),
        ("ring", 3, [(0, 1), (1, 2), (0, 2)]),
        ("star", 3, [(0, 1), (0, 2)]),
        ("grid", 1, []),
        ("grid", 6, [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]),
    ],
)
def test_topologies(topology, count, links):
    assert linked_qpus(topology, count) == links


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"strategy": "gredy"}, "Did you mean 'greedy'"),
        ({"effort": None}, "no effort None"),
        ({"seed": -1}, "the seed"),
        ({"seed": 2**63}, "the seed"),
        ({"time_limit": 0}, "time limit"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"initial_layout": (0, 1)}, r"\(qubit, QPU\) pairs"),
        ({"initial_layout": ((0, 1), (0, 0))}, "qubit 0 twice"),
    ],
)
def test_a_bad_option_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        validate_options(Options(**given))


@pytest.mark.parametrize(
    ("pins", "words"),
    [
        (((4, 0),), "names qubit 4"),
        (((0, 2),), "names QPU 2"),
        (((0, 1), (1, 1), (2, 1)), "3 qubits on QPU 1"),
    ],
)
def test_pins_must_fit(pins, words):
    with pytest.raises(InputError, match=words):
        validate_pins(Options(initial_layout=pins), 4, Network(qpus=TWO, links=()))
