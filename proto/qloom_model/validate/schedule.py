"""Checks that what came from a file or a request is well formed.

Once `validate_circuit` or `validate_schedule` has passed, every array has its shape and every index
is in range, so kernels need no bounds checks. Whether a schedule keeps to the machine model, and
does what its source does, is for the simulator and the proof to say.
"""

from weakref import WeakSet

import numpy as np

from qloom_model.circuit import NONE, Circuit, Operations
from qloom_model.errors import CircuitError, NetworkError, ScheduleError
from qloom_model.gates import MAX_WIDTH, Op
from qloom_model.schedule import Claims, Program, Protocol, Role, Schedule
from qloom_model.validate.network import validate_network
from qloom_model.validate.operations import (
    MAX_INDEX,
    Inspector,
    check_distinct,
    check_operands,
    check_operations,
    check_shared_lists,
)
from qloom_model.validate.options import validate_options, validate_pins
from qloom_model.validate.rewrites import check_rewrite
from qloom_model.validate.values import first_repeat, is_finite, is_whole, quoted

__all__ = ["validate_circuit", "validate_network", "validate_options", "validate_pins", "validate_schedule"]

CIRCUIT = Inspector(CircuitError, "the circuit is malformed: ", "circuit.proto describes the format.")
SCHEDULE = Inspector(ScheduleError, "the schedule is damaged: ", "Compile the circuit again.")

_ONLY_IN_PROGRAMS = np.isin(np.arange(256), [Op.R, Op.ECR, Op.ISWAP, Op.EPR, Op.SEND, Op.RECEIVE])
_VOUCHED_FOR: WeakSet[Circuit | Schedule] = WeakSet()


def vouch_for(validated: Circuit | Schedule) -> None:
    """Spare it any further validation. The caller owns its arrays, and will not change them."""
    _VOUCHED_FOR.add(validated)


def validate_circuit(circuit: Circuit, *, is_part: bool = False) -> None:
    """Raise CircuitError unless the circuit is well formed. A part numbers barriers as the whole does."""
    if circuit in _VOUCHED_FOR:
        return
    if circuit.num_qubits == 0:
        raise CircuitError("the circuit has no qubits, so there is nothing to compile.")
    if not (is_whole(circuit.num_qubits) and 0 < circuit.num_qubits <= MAX_INDEX):
        CIRCUIT.fail(f"it has {quoted(circuit.num_qubits)} qubits")
    table = circuit.operations
    num_bits = check_shared_lists(circuit, CIRCUIT)
    check_operations(table, circuit.num_qubits, circuit, CIRCUIT)
    CIRCUIT.rows(_ONLY_IN_PROGRAMS[table.kind], "is of kind {}, which only programs may hold", table.kind)
    CIRCUIT.rows((table.kind == Op.CU) & (table.formula != NONE), "is a CU with a formula")
    ranges = dict.fromkeys((Op.MEASURE, Op.XOR), ("bit", num_bits))
    ranges[Op.BARRIER] = "barrier", MAX_INDEX if is_part else table.size
    check_operands(table, ranges, 0, CIRCUIT)
    _check_barriers(table)


def _check_barriers(table: Operations) -> None:
    rows = np.flatnonzero(table.kind == Op.BARRIER)
    if not len(rows):
        return
    CIRCUIT.rows((table.kind == Op.BARRIER) & (table.condition != NONE), "is a barrier with a condition")
    numbers = table.operand[rows].astype(np.int64)
    runs = 1 + np.count_nonzero((np.diff(numbers) != 0) | (np.diff(rows) != 1))
    if runs != len(np.unique(numbers)):
        CIRCUIT.fail("two barriers have one number")
    if len(np.unique(numbers << 32 | table.qubits[rows, 0])) != len(rows):
        CIRCUIT.fail("a barrier names one qubit twice")


def validate_schedule(schedule: Schedule) -> None:
    """Raise ScheduleError unless the schedule is well formed."""
    if schedule in _VOUCHED_FOR:
        return
    try:
        validate_network(schedule.network)
    except NetworkError as error:
        raise ScheduleError(f"the schedule's network is damaged: {error}") from None
    if len(schedule.programs) != len(schedule.network.qpus):
        SCHEDULE.fail(f"it has {len(schedule.programs)} programs for {len(schedule.network.qpus)} QPUs")
    source_bits = check_shared_lists(schedule, SCHEDULE)
    _check_layouts(schedule)
    _check_figures(schedule)
    _check_claims(schedule.claims, schedule.num_qubits, SCHEDULE.within("the claims"))
    _check_pairs(schedule, SCHEDULE.within("the pairs"))
    _check_rewrites(schedule)

    # Readers size arrays by these counts, so they may not be far beyond what the programs can use.
    instructions = sum(program.operations.size for program in schedule.programs)
    most = 2 * max(instructions, len(schedule.claims.block_of_row)) + 1024
    if not (is_whole(schedule.num_bits) and source_bits <= schedule.num_bits <= source_bits + most):
        SCHEDULE.fail(
            f"it claims {quoted(schedule.num_bits)} bits, with {source_bits} in registers "
            f"and {instructions} instructions"
        )
    for qpu, program in enumerate(schedule.programs):
        _check_program(program, qpu, schedule, most, SCHEDULE.within(f"the program of QPU {qpu}"))


def _check_rewrites(schedule: Schedule) -> None:
    inspector = SCHEDULE.within("a rewrite")
    rows, qubits = schedule.claims.rows_before_split, schedule.num_qubits
    for rewrite in reversed(schedule.rewrites):
        try:
            validate_circuit(rewrite.replacement, is_part=True)
        except CircuitError as error:
            raise ScheduleError(f"the schedule is damaged: in a rewrite, {error}") from None
        check_rewrite(rewrite, rows, qubits, inspector)
        rows, qubits = len(rewrite.region_of_row), len(rewrite.qubit_map) or qubits
    if (schedule.source_qubits >= len(schedule.initial_layout)).any():
        inspector.fail("a qubit of the source has no place in the layouts")
    unbound = np.array([*schedule.unbound_rows, *schedule.unbound_cus], np.int64)
    SCHEDULE.within("the unbound gates").indices("source row", unbound, rows)


def _check_layouts(schedule: Schedule) -> None:
    qpus = schedule.network.qpus
    placed = len(schedule.initial_layout)
    if len(schedule.final_layout) != placed:
        SCHEDULE.fail(f"{placed} qubits start, but {len(schedule.final_layout)} end")
    # Readers size arrays by this count, and a qubit with no place needs an instruction to adopt it.
    if not 0 <= schedule.num_qubits - placed <= sum(program.operations.size for program in schedule.programs):
        SCHEDULE.fail(f"its rewrites leave {schedule.num_qubits} qubits, and its layouts have {placed}")
    for name, layout in ("initial", schedule.initial_layout), ("final", schedule.final_layout):
        for qubit, (qpu, slot) in enumerate(layout):
            if not (0 <= qpu < len(qpus) and 0 <= slot < qpus[qpu].data_qubits):
                SCHEDULE.fail(
                    f"the {name} layout puts qubit {qubit} on data qubit {slot} of QPU {qpu}, "
                    "which the network lacks"
                )
        shared = first_repeat(f"data qubit {slot} of QPU {qpu}" for qpu, slot in layout)
        if shared is not None:
            SCHEDULE.fail(f"the {name} layout puts two qubits on {shared}")


def _check_figures(schedule: Schedule) -> None:
    for name, value in ("tolerance", schedule.tolerance), ("error bound", schedule.error_bound):
        if not (is_finite(value) and value >= 0):
            SCHEDULE.fail(f"its {name} is {quoted(value)}")
    if min(*schedule.price, *schedule.source_price, schedule.plain_pairs) < 0:
        SCHEDULE.fail("its price is negative")
    for name, value in schedule.bound_values:
        if not is_finite(value):
            SCHEDULE.fail(f"parameter {quoted(name)} is bound to {quoted(value)}")
    repeated = first_repeat([*schedule.parameters, *(name for name, _ in schedule.bound_values)])
    if repeated is not None:
        SCHEDULE.fail(f"two parameters are named {quoted(repeated)}")


def _check_claims(claims: Claims, num_qubits: int, inspector: Inspector) -> None:
    splits, blocks, rows = len(claims.split_gates), len(claims.crossed), len(claims.block_of_row)
    inspector.array("split_gates", claims.split_gates, np.int32, splits)
    inspector.array("split_lengths", claims.split_lengths, np.int32, splits)
    inspector.array("block_of_row", claims.block_of_row, np.int32, rows)
    inspector.array("qubits", claims.qubits, np.int32, blocks, MAX_WIDTH)
    inspector.array("crossed", claims.crossed, np.bool_, blocks)
    inspector.array("framed", claims.framed, np.bool_, blocks, MAX_WIDTH)
    inspector.array("frames", claims.frames, np.complex128, len(claims.frames), 2)

    if splits:
        inspector.rows(claims.split_lengths < 1, "splits a gate into {} rows", claims.split_lengths)
        inspector.indices("source row", claims.split_gates, max(claims.rows_before_split, 0))
        if len(np.unique(claims.split_gates)) != splits:
            inspector.fail("a gate is split twice")
    inspector.indices("block", claims.block_of_row, blocks, optional=True)
    inspector.indices("qubit", claims.qubits, num_qubits, optional=True)
    present = claims.qubits != NONE
    inspector.rows((present[:, 1:] & ~present[:, :-1]).any(axis=1), "lacks a qubit")  # An XOR has none.
    inspector.rows(claims.crossed & ~present[:, 1], "ends with a SWAP, but has one qubit")
    check_distinct(claims.qubits, inspector)
    inspector.rows(~np.isfinite(claims.frames), "has {} in its frame", claims.frames)
    for name, frame in ("frame_in", claims.frame_in), ("frame_out", claims.frame_out):
        inspector.array(name, frame, np.int32, blocks, MAX_WIDTH)
        inspector.indices("frame", frame, len(claims.frames), optional=True)
        inspector.rows(present & (frame == NONE), "lacks a frame")


def _check_pairs(schedule: Schedule, inspector: Inspector) -> None:
    pairs, count = schedule.pairs, len(schedule.pairs.wire)
    inspector.array("wires", pairs.wire, np.int32, count)
    inspector.array("QPUs", pairs.qpus, np.int32, count, 2)
    inspector.array("protocols", pairs.protocol, np.uint8, count)
    inspector.array("served_start", pairs.served_start, np.int32, count + 1)
    if pairs.served_start[0] != 0 or (pairs.served_start[1:] < pairs.served_start[:-1]).any():
        inspector.fail("a pair serves a negative number of blocks")
    inspector.array("served_blocks", pairs.served_blocks, np.int32, int(pairs.served_start[-1]))
    inspector.indices("wire", pairs.wire, schedule.num_qubits)
    inspector.indices("QPU", pairs.qpus, len(schedule.programs))
    inspector.indices("block", pairs.served_blocks, len(schedule.claims.crossed))
    unknown = (pairs.protocol < min(Protocol)) | (pairs.protocol > max(Protocol))
    inspector.rows(unknown, "has the unknown protocol {}", pairs.protocol)


def _check_program(
    program: Program, qpu: int, schedule: Schedule, barriers: int, inspector: Inspector
) -> None:
    table = program.operations
    check_operations(table, schedule.network.qpus[qpu].num_qubits, schedule, inspector)
    ranges = dict.fromkeys((Op.MEASURE, Op.XOR, Op.SEND, Op.RECEIVE), ("bit", schedule.num_bits))
    ranges |= {Op.EPR: ("pair", len(schedule.pairs.wire)), Op.BARRIER: ("barrier", barriers)}
    check_operands(table, ranges, schedule.num_bits, inspector)

    inspector.array("peers", program.peer, np.int32, table.size)
    inspector.array("steps", program.step, np.int32, table.size)
    inspector.array("roles", program.role, np.uint8, table.size)
    inspector.array("subjects", program.subject, np.int32, table.size)
    inspector.indices("QPU", program.peer, len(schedule.programs), optional=True)
    inspector.rows(program.peer == qpu, "names its own QPU as its peer")
    misplaced = (program.peer != NONE) != (table.kind >= Op.EPR)
    inspector.rows(
        misplaced, "has the peer {}; every EPR, SEND and RECEIVE has one, and nothing else", program.peer
    )
    earlier = np.concatenate(([0], program.step[:-1]))[: table.size]
    inspector.rows(program.step < earlier, "goes back to step {}", program.step)

    unknown = (program.role < min(Role)) | (program.role > max(Role))
    inspector.rows(unknown, "has the unknown role {}", program.role)
    low, high = np.zeros(max(Role) + 1, np.int64), np.full(max(Role) + 1, schedule.num_qubits)
    high[Role.BLOCK] = len(schedule.claims.crossed)
    without_subject = [Role.MOVE, Role.MESSAGE, Role.STORE]
    low[without_subject], high[without_subject] = NONE, 0
    stray = (program.subject < low[program.role]) | (program.subject >= high[program.role])
    inspector.rows(stray, "has the subject {}, which is not one for its role", program.subject)
