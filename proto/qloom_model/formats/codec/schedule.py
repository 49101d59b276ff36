"""Schedules as protobuf."""

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import Circuit
from qloom_model.errors import NetworkError, ScheduleError
from qloom_model.formats.codec.circuit import (
    circuit_to_proto,
    read_operations,
    read_shared_lists,
    write_operations,
    write_shared_lists,
)
from qloom_model.formats.codec.network import network_to_proto, read_network
from qloom_model.formats.codec.wire import (
    check_version,
    enum_column,
    enum_to_word,
    fill_columns,
    index_column,
    word_to_enum,
)
from qloom_model.gates import MAX_WIDTH, Op
from qloom_model.rewrites.rewrite import COLUMNS, Rewrite, Rule
from qloom_model.schedule import Claims, Pairs, Price, Program, Role, Schedule
from qloom_model.validate.schedule import SCHEDULE, validate_schedule
from qloom_model.versions import SCHEDULE_VERSION
from qloom_proto.v1 import circuit_pb2, options_pb2, schedule_pb2


def schedule_version(schedule: Schedule) -> int:
    """The earliest format version that holds the schedule."""
    if schedule.unbound_rows or schedule.unbound_cus:
        return 3
    sets_bits = any((program.operations.kind == Op.XOR).any() for program in schedule.programs)
    is_rewritten = schedule.rewrites or schedule.preserve != "operator"
    has_shortcuts = any((program.role >= Role.CLEAR).any() for program in schedule.programs)
    return 2 if sets_bits or schedule.scratch_bits or schedule.u_phase or is_rewritten or has_shortcuts else 1


def schedule_to_proto(schedule: Schedule) -> schedule_pb2.Schedule:
    message = schedule_pb2.Schedule(
        format_version=schedule_version(schedule),
        u_phase=word_to_enum(circuit_pb2.UPhase, schedule.u_phase),
        network=network_to_proto(schedule.network),
        num_bits=schedule.num_bits,
        rewrites=map(_write_rewrite, schedule.rewrites),
        plain_pairs=schedule.plain_pairs,
        preserve=options_pb2.PRESERVE_COUNTS
        if schedule.preserve == "counts"
        else options_pb2.PRESERVE_UNSPECIFIED,
        unbound_rows=schedule.unbound_rows,
        unbound_cus=schedule.unbound_cus,
        tolerance=schedule.tolerance,
        error_bound=schedule.error_bound,
        strategy=schedule.strategy,
        price=schedule_pb2.Price(**schedule.price._asdict()),
        source_price=schedule_pb2.Price(**schedule.source_price._asdict()),
    )
    for program in schedule.programs:
        entry = message.programs.add()
        write_operations(program.operations, entry.operations)
        fill_columns(
            entry, peers=program.peer, steps=program.step, roles=program.role, subjects=program.subject
        )
    for qpu, qubit in schedule.initial_layout:
        message.initial_layout.add(qpu=qpu, qubit=qubit)
    for qpu, qubit in schedule.final_layout:
        message.final_layout.add(qpu=qpu, qubit=qubit)
    for name, value in schedule.bound_values:
        message.bound_values.add(name=name, value=value)
    pairs = schedule.pairs
    fill_columns(
        message.pairs,
        wires=pairs.wire,
        from_qpus=pairs.qpus[:, 0],
        to_qpus=pairs.qpus[:, 1],
        protocols=pairs.protocol,
        served_counts=np.diff(pairs.served_start),
        served_blocks=pairs.served_blocks,
    )
    frames = np.ascontiguousarray(schedule.claims.frames).view(np.float64)
    fill_columns(message.claims, **{**schedule.claims._asdict(), "frames": frames})
    write_shared_lists(schedule, message)
    return message


def schedule_from_proto(message: schedule_pb2.Schedule, *, proved: bool = False) -> Schedule:
    """A schedule that a daemon has just `proved` was validated there."""
    if not message.format_version:
        raise ScheduleError("this is not a schedule: it has no format version. `qloom compile` makes one.")
    check_version(message.format_version, SCHEDULE_VERSION, "schedule", ScheduleError)
    try:
        network = read_network(message.network)
    except NetworkError as error:
        raise ScheduleError(f"the schedule's network is damaged: {error}") from None
    schedule = Schedule(
        network=network,
        programs=tuple(_read_program(program, qpu) for qpu, program in enumerate(message.programs)),
        initial_layout=tuple((place.qpu, place.qubit) for place in message.initial_layout),
        final_layout=tuple((place.qpu, place.qubit) for place in message.final_layout),
        pairs=_read_pairs(message.pairs),
        claims=_read_claims(message.claims),
        num_bits=message.num_bits,
        rewrites=tuple(map(_read_rewrite, message.rewrites)),
        plain_pairs=message.plain_pairs,
        preserve=enum_to_word(options_pb2.Preserve, message.preserve, "operator", ScheduleError),
        u_phase=enum_to_word(circuit_pb2.UPhase, message.u_phase, "", ScheduleError),
        bound_values=tuple((bound.name, bound.value) for bound in message.bound_values),
        unbound_rows=tuple(message.unbound_rows),
        unbound_cus=tuple(message.unbound_cus),
        tolerance=message.tolerance,
        error_bound=message.error_bound,
        strategy=message.strategy,
        price=Price(message.price.two_qubit_gates, message.price.depth),
        source_price=Price(message.source_price.two_qubit_gates, message.source_price.depth),
        **read_shared_lists(message, SCHEDULE),
    )
    if not proved:
        validate_schedule(schedule)
    if message.format_version < (needed := schedule_version(schedule)):
        SCHEDULE.fail(f"it calls itself format version {message.format_version}, but holds parts of {needed}")
    return schedule


def _write_rewrite(rewrite: Rewrite) -> schedule_pb2.Rewrite:
    message = schedule_pb2.Rewrite(
        rule=schedule_pb2.Rule.ValueType(rewrite.rule), replacement=circuit_to_proto(rewrite.replacement)
    )
    fill_columns(message, **{name: getattr(rewrite, name) for name in COLUMNS})
    return message


def _read_rewrite(message: schedule_pb2.Rewrite) -> Rewrite:
    inspector, added = SCHEDULE.within("a rewrite"), message.replacement
    if message.rule not in set(Rule):
        inspector.fail(f"the rule {message.rule} is unknown")
    operations = read_operations(added.operations, inspector)
    return Rewrite(
        rule=Rule(message.rule),
        replacement=Circuit(
            num_qubits=added.num_qubits, operations=operations, **read_shared_lists(added, inspector)
        ),
        **{name: index_column(getattr(message, name)) for name in COLUMNS},
    )


def _read_program(message: schedule_pb2.Program, qpu: int) -> Program:
    return Program(
        operations=read_operations(message.operations, SCHEDULE.within(f"the program of QPU {qpu}")),
        peer=index_column(message.peers),
        step=index_column(message.steps),
        role=enum_column(message.roles),
        subject=index_column(message.subjects),
    )


def _read_pairs(message: schedule_pb2.Pairs) -> Pairs:
    inspector = SCHEDULE.within("the pairs")
    origins, targets = index_column(message.from_qpus), index_column(message.to_qpus)
    counts = index_column(message.served_counts)
    for name, column in ("from_qpus", origins), ("to_qpus", targets), ("served_counts", counts):
        inspector.array(name, column, np.int32, len(message.wires))
    served_blocks = index_column(message.served_blocks)
    inspector.array("served_blocks", served_blocks, np.int32, int(counts.sum(dtype=np.int64)))
    return Pairs(
        wire=index_column(message.wires),
        qpus=np.stack([origins, targets], axis=1),
        protocol=enum_column(message.protocols),
        served_start=np.concatenate(([0], np.cumsum(counts))).astype(np.int32),
        served_blocks=served_blocks,
    )


def _read_claims(message: schedule_pb2.Claims) -> Claims:
    def in_rows(name: str, dtype: type, rows: int, width: int) -> NDArray:
        flat: NDArray = np.array(getattr(message, name), dtype)
        SCHEDULE.within("the claims").array(name, flat, dtype, rows * width)
        return flat.reshape(rows, width)

    blocks = len(message.crossed)
    return Claims(
        split_gates=index_column(message.split_gates),
        split_lengths=index_column(message.split_lengths),
        block_of_row=index_column(message.block_of_row),
        qubits=in_rows("qubits", np.int32, blocks, MAX_WIDTH),
        crossed=np.array(message.crossed, np.bool_),
        framed=in_rows("framed", np.bool_, blocks, MAX_WIDTH),
        frame_in=in_rows("frame_in", np.int32, blocks, MAX_WIDTH),
        frame_out=in_rows("frame_out", np.int32, blocks, MAX_WIDTH),
        frames=in_rows("frames", np.float64, len(message.frames) // 4, 4).view(np.complex128),
    )
