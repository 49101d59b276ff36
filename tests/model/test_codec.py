from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qloom_model.circuit import NONE, Circuit, Clause, Register, Row, blank_operations
from qloom_model.errors import CircuitError, InputError, NetworkError, ScheduleError
from qloom_model.formats import codec
from qloom_model.formats.codec.wire import fill_columns
from qloom_model.gates import ANGLE_COUNT, WIDTH, Op
from qloom_model.hardware import LinkHardware, QpuHardware
from qloom_model.network import Link, Network, Qpu
from qloom_model.options import EFFORTS, OBJECTIVES, PROTOCOLS, STRATEGIES, Options
from qloom_model.presets import PRESETS
from qloom_model.schedule import Claims, Schedule
from qloom_model.topology import TOPOLOGIES, NetworkShape, build_network
from qloom_proto.v1 import circuit_pb2, network_pb2, options_pb2, schedule_pb2
from tests.model.handmade import circuit_of, full_schedule, plain

quick = settings(derandomize=True, deadline=None, max_examples=40, database=None)
CIRCUIT_GATES = [op for op in Op if op.is_gate and op not in (Op.R, Op.ECR, Op.ISWAP)]


def over_the_wire(message):
    return type(message).FromString(message.SerializeToString())


@st.composite
def circuits(draw):
    angles = st.floats(allow_nan=False, allow_infinity=False)
    clause = st.builds(Clause, st.lists(st.integers(0, 99)).map(tuple), st.integers(0, 2**120), st.booleans())
    conditions = draw(st.lists(st.lists(clause, max_size=2).map(tuple), max_size=2))
    rows = []
    for op in draw(st.lists(st.sampled_from([*CIRCUIT_GATES, Op.MEASURE, Op.RESET]), max_size=8)):
        qubits = draw(st.permutations([0, 1, 200, 19_999]))[: WIDTH[op]]
        values = [draw(angles) for _ in range(ANGLE_COUNT[op])]
        operand = draw(st.integers(0, 99)) if op == Op.MEASURE else NONE
        rows.append(Row(op, qubits, values, operand, draw(st.integers(NONE, len(conditions) - 1))))
    registers = (Register(draw(st.text(min_size=1, max_size=4)), 100),)
    return circuit_of(rows, 20_000, registers=registers, conditions=tuple(conditions))


@quick
@given(circuits())
def test_a_circuit_comes_back_exactly(circuit):
    assert plain(codec.circuit_from_proto(over_the_wire(codec.circuit_to_proto(circuit)))) == plain(circuit)


def test_a_long_circuit_comes_back_exactly():
    rng = np.random.default_rng(0)
    table = blank_operations(5000)
    table.kind[:] = rng.choice([Op.RZ, Op.MEASURE], 5000)
    table.qubits[:, 0] = rng.integers(20_000, size=5000)
    table.angles[table.kind == Op.RZ, 0] = rng.normal()
    table.operand[table.kind == Op.MEASURE] = 999_999
    circuit = Circuit(num_qubits=20_000, operations=table, registers=(Register("c", 10**6),))
    assert plain(codec.circuit_from_proto(over_the_wire(codec.circuit_to_proto(circuit)))) == plain(circuit)


@pytest.mark.parametrize("field", ["qubits", "operands"])
@pytest.mark.parametrize("edge", [0, 1, 127, 128, 2**14, 2**21 - 1, 2**28, 2**31 - 1, -1, -65, -(2**31)])
def test_long_columns_are_packed_as_protobuf_packs_them(field, edge):
    values = [0, edge, edge // 2, 1] * 200
    message = circuit_pb2.Operations()
    fill_columns(message, **{field: np.array(values, np.int32)})
    assert message == circuit_pb2.Operations(**{field: values})


def test_a_schedule_comes_back_exactly():
    schedule = full_schedule()
    assert plain(codec.schedule_from_proto(over_the_wire(codec.schedule_to_proto(schedule)))) == plain(
        schedule
    )


ABOUT_THE_TEXT = {"u_phase", "warnings"}  # A circuit that travels as a table was not read from text.
ONLY_FOR_VERIFY = {"earlier"}  # A second circuit, which the daemon decodes by itself.


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({field.name for field in fields(Circuit)} - ABOUT_THE_TEXT | ONLY_FOR_VERIFY, circuit_pb2.Circuit),
        ([field.name for field in fields(Schedule)], schedule_pb2.Schedule),
        (Claims._fields, schedule_pb2.Claims),
        ([field.name for field in fields(Network)], network_pb2.Network),
        ([field.name for field in fields(Qpu)], network_pb2.Qpu),
        ([field.name for field in fields(QpuHardware)], network_pb2.QpuHardware),
        ([field.name for field in fields(LinkHardware)], network_pb2.LinkHardware),
        ([field.name for field in fields(NetworkShape)], network_pb2.NetworkShape),
        ([field.name.replace("rewrite", "no_rewrite") for field in fields(Options)], options_pb2.Options),
    ],
)
def test_messages_have_every_field_of_the_model(names, message):
    assert set(message.DESCRIPTOR.fields_by_name) - {"format_version"} == set(names)


def test_operations_have_the_same_numbers_on_the_wire():
    assert dict(circuit_pb2.Op.items()) == {"OP_UNSPECIFIED": 0, **{f"OP_{op.name}": op for op in Op}}


def test_a_network_comes_back_exactly():
    chip = Qpu(
        data_qubits=2,
        comm_qubits=1,
        name="chip",
        gate_set=("rz", "sx", "cz"),
        coupling_map=((0, 1), (2, 1)),
        hardware=QpuHardware(t1_seconds=1.0, readout_error=0.5),
    )
    links = (Link(qpus=(1, 0), hardware=LinkHardware(fidelity=0.9)), Link(qpus=(1, 2)))
    qpus = (chip, Qpu(data_qubits=0), Qpu(data_qubits=1, comm_qubits=0))
    network = Network(qpus=qpus, links=links, preset="superconducting")
    assert codec.network_from_proto(over_the_wire(codec.network_to_proto(network))) == network


def test_unset_figures_come_from_the_preset():
    message = network_pb2.Network(
        preset="nv-center",
        qpus=[{"data_qubits": 3, "hardware": {"t2_seconds": float("inf")}}, {"data_qubits": 3}],
        links=[{"second": 1, "hardware": {"fidelity": 0.75}}],
    )
    preset = PRESETS["nv-center"]
    assert codec.network_from_proto(message) == Network(
        qpus=(
            Qpu(data_qubits=3, hardware=replace(preset.qpu, t2_seconds=None)),
            Qpu(data_qubits=3, hardware=preset.qpu),
        ),
        links=(Link(qpus=(0, 1), hardware=replace(preset.link, fidelity=0.75)),),
        preset="nv-center",
    )


def test_a_stored_network_outlives_its_preset():
    network = replace(build_network(NetworkShape(), 4), preset="retired")
    assert codec.network_from_proto(codec.network_to_proto(network)) == network
    with pytest.raises(NetworkError, match="no preset 'retired'"):
        codec.network_from_proto(network_pb2.Network(preset="retired", qpus=[{"data_qubits": 1}]))


def test_empty_messages_mean_the_defaults():
    assert codec.options_from_proto(options_pb2.Options()) == Options(readable_version=1)
    assert codec.shape_from_proto(network_pb2.NetworkShape()) == NetworkShape()


@quick
@given(
    st.builds(
        Options,
        strategy=st.sampled_from(STRATEGIES),
        protocols=st.sampled_from(PROTOCOLS),
        effort=st.sampled_from(EFFORTS),
        objective=st.sampled_from(OBJECTIVES),
        seed=st.integers(0, 2**63 - 1),
        time_limit=st.none() | st.floats(0.1, 10),
        initial_layout=st.dictionaries(st.integers(0, 9), st.integers(0, 3)).map(lambda d: tuple(d.items())),
        fixed_layout=st.booleans(),
        tolerance=st.floats(0, 1),
    )
)
def test_options_come_back_exactly(options):
    assert codec.options_from_proto(over_the_wire(codec.options_to_proto(options))) == options


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_shape_comes_back_exactly(topology):
    shape = NetworkShape(qpus=5, data_qubits=7, comm_qubits=0, topology=topology, preset="trapped-ion")
    assert codec.shape_from_proto(over_the_wire(codec.shape_to_proto(shape))) == shape


@pytest.mark.parametrize(
    ("read", "message", "error", "words"),
    [
        (
            codec.options_from_proto,
            options_pb2.Options(strategy=9),
            InputError,
            "9 is not a qloom.v1.Strategy",
        ),
        (codec.shape_from_proto, network_pb2.NetworkShape(qpus=0), NetworkError, "number of QPUs"),
        (codec.circuit_from_proto, circuit_pb2.Circuit(format_version=3), CircuitError, "Upgrade qloom"),
        (codec.network_from_proto, network_pb2.Network(format_version=2), NetworkError, "Upgrade qloom"),
        (codec.schedule_from_proto, schedule_pb2.Schedule(format_version=4), ScheduleError, "Upgrade qloom"),
        (codec.schedule_from_proto, schedule_pb2.Schedule(), ScheduleError, "not a schedule"),
        (codec.circuit_from_proto, circuit_pb2.Circuit(), CircuitError, "no qubits"),
    ],
)
def test_a_bad_message_is_refused(read, message, error, words):
    with pytest.raises(error, match=words):
        read(message)


@pytest.mark.parametrize(
    ("operations", "words"),
    [
        ({"kinds": [256 + Op.H]}, "row 0 is of the unknown kind 261"),
        ({"kinds": [Op.H], "qubits": [0], "angle_counts": [0]}, "qubit_counts has 0 entries where 1"),
        ({"kinds": [Op.H], "qubit_counts": [2], "qubits": [0, 1], "angle_counts": [0]}, "has 2 qubits"),
        ({"kinds": [Op.RZ], "qubit_counts": [1], "qubits": [0], "angle_counts": [1]}, "angles has 0 entries"),
        ({"operands": [0]}, "operands has 1 entries where 0"),
    ],
)
def test_columns_that_do_not_line_up_are_refused(operations, words):
    with pytest.raises(CircuitError, match=words):
        codec.circuit_from_proto(circuit_pb2.Circuit(num_qubits=2, operations=operations))
