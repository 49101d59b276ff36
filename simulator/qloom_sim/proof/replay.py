"""Replays the protocol, and so turns the programs back into blocks and gates on wires.

The state is that of one machine with a qubit per wire, where |x> on a wire stands for |x> on each of
its holders, apart from the corrections owed: an X on a new copy if one bit is 1, and a Z on a wire
if the XOR of a set of bits is 1. What a physical qubit contains is a *token*; a MOVE swaps two.

A block takes effect at its last instruction, and until then nothing else may touch its tokens. A
measurement of the protocol takes effect at the gate before it, for the same reason.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE
from qloom_model.kernels import kernel, lean_helper
from qloom_model.schedule import Role, Schedule
from qloom_sim.proof import faults
from qloom_sim.proof import steps as shapes
from qloom_sim.proof.faults import OK, Mismatch
from qloom_sim.proof.matrices import BARRIER, EPR, MEASURE, RESET
from qloom_sim.proof.source import Source
from qloom_sim.proof.steps import Steps, recognise_steps
from qloom_sim.proof.tables import Side, group_by
from qloom_sim.proof.timeline import Timeline

# What a token is, and what its `link` then is.
FREE = 0  # In |0>.
ZEROED = 1  # In |0>, left by a reset of the source: free, or still its wire's holder. The wire.
HOLDER = 2  # The wire.
HALF = 3  # Half of a pair. The other half.
PARITY = 4  # Holds the bit that a new copy needs. That copy.
TURNED = 5  # Holds the bit that a wire needs after losing this copy. The wire.
SPENT = 6  # Measured, and not yet reset.

UNMEASURED = -2  # An X is owed, on a bit that is still to be measured.

LOCAL, BLOCK, MOVE, ADOPT = (np.uint8(role) for role in (Role.LOCAL, Role.BLOCK, Role.MOVE, Role.ADOPT))


class Machine(NamedTuple):
    """Integers all. Tokens are numbered after the qubits in which they start."""

    token_in: NDArray[np.int32]  # by physical qubit
    state: NDArray[np.int32]  # by token
    link: NDArray[np.int32]
    qpu: NDArray[np.int32]
    x_owed: NDArray[np.int32]  # The bit, UNMEASURED or NONE.
    open_block: NDArray[np.int32]
    holders: NDArray[np.int32]  # by wire: how many. None means that the wire is in |0>.
    holder_xor: NDArray[np.int32]  # The XOR of their tokens, which names the last one left.
    zeroed_token: NDArray[np.int32]
    z_owed: NDArray[np.int32]  # How many bits.
    z_wire: NDArray[np.int32]  # by bit: the wire that is owed a Z on it
    room: NDArray[np.int32]  # by QPU: for how many more wires it can be the only holder


class Record(NamedTuple):
    """What the replay knows of each block, and what it finds."""

    pin_wires: NDArray[np.int32]  # [B, 3]
    pin_tokens: NDArray[np.int32]  # [B, 3]
    remaining: NDArray[np.int32]  # [B] instructions
    shared: NDArray[np.uint8]  # [B] a bit for each pin on which the block has to be diagonal
    pins: NDArray[np.uint8]  # [N] as in Side
    event_wires: NDArray[np.int32]
    events: NDArray[np.int64]
    cursor: NDArray[np.int64]  # [2] events so far; the instruction in hand


class Instructions(NamedTuple):
    kind: NDArray[np.uint8]
    qubits: NDArray[np.int32]
    operand: NDArray[np.int32]
    condition: NDArray[np.int32]
    role: NDArray[np.uint8]
    subject: NDArray[np.int32]


def replay(schedule: Schedule, timeline: Timeline, source: Source) -> tuple[Side, NDArray[np.uint8]]:
    """The schedule as blocks on wires, and for each block the pins on which it must be diagonal."""
    operations, blocks = timeline.operations, len(source.pin_wires)
    block_rows = group_by(np.where(timeline.role == BLOCK, timeline.subject, NONE), blocks)
    most_events = 3 * blocks + int(np.count_nonzero(timeline.role == LOCAL))
    record = Record(
        pin_wires=source.pin_wires,
        pin_tokens=np.full((blocks, 3), NONE, np.int32),
        remaining=np.diff(block_rows.start).astype(np.int32),
        shared=np.zeros(blocks, np.uint8),
        pins=np.zeros(operations.size, np.uint8),
        event_wires=np.full(most_events, NONE, np.int32),
        events=np.zeros(most_events, np.int64),
        cursor=np.zeros(2, np.int64),
    )
    qpu, qubits, starts, ends = _number_qubits(schedule, timeline)
    machine = _start(schedule, qpu, starts)
    instructions = Instructions(
        operations.kind, qubits, operations.operand, operations.condition, timeline.role, timeline.subject
    )
    fault = run_steps(machine, record, instructions, recognise_steps(timeline, qubits))
    if fault:
        raise Mismatch(fault, instruction=int(record.cursor[1]))
    _check_end(machine, ends, source.final_wires)
    events = group_by(record.event_wires, schedule.num_qubits, record.events)
    conditioned = operations.condition != NONE
    return Side(
        operations.kind, operations.angles, conditioned, record.pins, block_rows, events
    ), record.shared


def _number_qubits(schedule: Schedule, timeline: Timeline) -> tuple[NDArray[np.int32], ...]:
    """Number only the qubits in use. Returns their QPUs, each instruction's qubits, and both layouts."""
    named = [timeline.operations.qubits]
    for layout in (schedule.initial_layout, schedule.final_layout):
        named.append(np.array([timeline.first_qubit[qpu] + slot for qpu, slot in layout], np.int32))
    used = np.unique(np.concatenate([qubits[qubits != NONE] for qubits in named]))
    qpu = np.searchsorted(timeline.first_qubit, used, side="right") - 1
    numbered = (np.searchsorted(used, qubits, side="right") - 1 for qubits in named)  # NONE stays NONE.
    return tuple(array.astype(np.int32) for array in (qpu, *numbered))


def _start(schedule: Schedule, qpu: NDArray[np.int32], places: NDArray[np.int32]) -> Machine:
    qpus, wires = schedule.network.qpus, schedule.num_qubits
    room = np.array([node.data_qubits + 1 for node in qpus]) - np.bincount(qpu[places], minlength=len(qpus))
    machine = Machine(
        token_in=np.arange(len(qpu), dtype=np.int32),
        state=np.full(len(qpu), FREE, np.int32),
        link=np.full(len(qpu), NONE, np.int32),
        qpu=qpu,
        x_owed=np.full(len(qpu), NONE, np.int32),
        open_block=np.full(len(qpu), NONE, np.int32),
        holders=np.ones(wires, np.int32),
        holder_xor=places,
        zeroed_token=np.full(wires, NONE, np.int32),
        z_owed=np.zeros(wires, np.int32),
        z_wire=np.full(schedule.num_bits, NONE, np.int32),
        room=room.astype(np.int32),
    )
    machine.state[places] = HOLDER
    machine.link[places] = np.arange(wires)
    return machine


def _check_end(machine: Machine, places: NDArray[np.int32], wires: NDArray[np.int32]) -> None:
    tokens = machine.token_in[places]
    in_place = np.isin(machine.state[tokens], (HOLDER, ZEROED)) & (machine.link[tokens] == wires)
    for failed, reason in (
        (~in_place, "does not end where the final layout says"),
        (machine.holders[wires] > 1, "still has a copy at the end"),
        (
            (machine.z_owed[wires] > 0) | (machine.x_owed[tokens] != NONE),
            "is still owed a correction at the end",
        ),
    ):
        if failed.any():
            raise Mismatch(f"q[{failed.argmax()}] {reason}")
    in_use = machine.state > HOLDER
    if in_use.any():
        raise Mismatch(f"QPU {machine.qpu[in_use.argmax()]} ends with a spare qubit that is not in |0>")


@lean_helper
def _note_event(record: Record, wire: np.int32, event: int) -> None:
    record.event_wires[record.cursor[0]] = wire
    record.events[record.cursor[0]] = event
    record.cursor[0] += 1


@lean_helper
def _toggle_holder(machine: Machine, wire: np.int32, token: np.int32, joins: bool) -> int:
    """Add a holder to a wire, or remove one."""
    if machine.holders[wire] == 1:
        machine.room[machine.qpu[machine.holder_xor[wire]]] += 1
    machine.holders[wire] += 1 if joins else -1
    machine.holder_xor[wire] ^= token
    machine.link[token] = wire
    if joins:
        machine.state[token] = HOLDER
    if machine.holders[wire] == 1:
        home = machine.qpu[machine.holder_xor[wire]]
        machine.room[home] -= 1
        if machine.room[home] < 0:
            return faults.OVERFULL
    return OK


@lean_helper
def _use_holder(machine: Machine, token: np.int32, block: np.int32) -> int:
    """Check that `token` holds a wire as it stands, and belongs to no block but `block`."""
    if machine.state[token] == ZEROED:
        wire = machine.link[token]
        machine.zeroed_token[wire] = NONE
        return _toggle_holder(machine, wire, token, np.bool_(True))
    if machine.state[token] != HOLDER:
        return faults.NO_WIRE
    if machine.x_owed[token] != NONE:
        return faults.CORRECTION_OWED
    if machine.open_block[token] != NONE and machine.open_block[token] != block:
        return faults.INSIDE_BLOCK
    return OK


@lean_helper
def _take_free(machine: Machine, token: np.int32) -> bool:
    if machine.state[token] == ZEROED:
        machine.zeroed_token[machine.link[token]] = NONE
        machine.state[token] = FREE
    return machine.state[token] == FREE


@lean_helper
def _is_shared(machine: Machine, wire: np.int32) -> bool:
    return machine.holders[wire] > 1 or machine.z_owed[wire] > 0


@lean_helper
def _run_in_block(machine: Machine, record: Record, instructions: Instructions, row: int) -> int:
    block, kind = instructions.subject[row], instructions.kind[row]
    token = np.int32(NONE)
    for position in range(3):
        if instructions.qubits[row, position] == NONE:
            break
        token = machine.token_in[instructions.qubits[row, position]]
        fault = _use_holder(machine, token, block)
        if fault:
            return fault
        pin = 0
        while pin < 3 and record.pin_wires[block, pin] != machine.link[token]:
            pin += 1
        if pin == 3 or (record.pin_tokens[block, pin] != NONE and record.pin_tokens[block, pin] != token):
            return faults.WRONG_WIRE
        record.pin_tokens[block, pin] = token
        record.pins[row] |= pin << 2 * position
        machine.open_block[token] = block
    record.remaining[block] -= 1
    if record.remaining[block]:
        return OK
    for pin in range(3):
        wire = record.pin_wires[block, pin]
        if wire != NONE:
            _note_event(record, wire, 3 * block + pin)
            if _is_shared(machine, wire):
                record.shared[block] |= 1 << pin
        if record.pin_tokens[block, pin] != NONE:
            machine.open_block[record.pin_tokens[block, pin]] = NONE
    if kind == RESET:
        wire = machine.link[token]
        if _is_shared(machine, wire):
            return faults.SHARED
        if instructions.condition[row] == NONE:
            _toggle_holder(machine, wire, token, np.bool_(False))
            machine.state[token] = ZEROED
            machine.zeroed_token[wire] = token
    return OK


@lean_helper
def _run_local(machine: Machine, record: Record, steps: Steps, step: int) -> int:
    shape = steps.shape[step]
    if steps.qubits[step, 1] != NONE:
        return faults.BAD_STEP
    token = machine.token_in[steps.qubits[step, 0]]
    fault = _use_holder(machine, token, np.int32(NONE))
    if fault:
        return fault
    wire = machine.link[token]
    if shape != shapes.Z and shape != shapes.DIAGONAL and _is_shared(machine, wire):
        return faults.SHARED
    for row in range(steps.start[step], steps.start[step + 1]):
        _note_event(record, wire, ~row)
    return OK


@lean_helper
def _correct(machine: Machine, shape: np.uint8, token: np.int32, bit: np.int32) -> int:
    if machine.state[token] != HOLDER:
        return faults.NO_WIRE
    if machine.open_block[token] != NONE:
        return faults.INSIDE_BLOCK
    wire = machine.link[token]
    if shape == shapes.X and machine.x_owed[token] == bit:
        machine.x_owed[token] = NONE
    elif shape == shapes.Z and machine.z_wire[bit] == wire:
        machine.z_wire[bit] = NONE
        machine.z_owed[wire] -= 1
    else:
        return faults.WRONG_CORRECTION
    return OK


@lean_helper
def _entangle(machine: Machine, holder: np.int32, half: np.int32) -> int:
    fault = _use_holder(machine, holder, np.int32(NONE))
    if fault:
        return fault
    if machine.state[half] != HALF:
        return faults.BAD_STEP
    copy = machine.link[half]
    machine.state[half] = PARITY
    machine.x_owed[copy] = UNMEASURED
    return _toggle_holder(machine, machine.link[holder], copy, np.bool_(True))


@lean_helper
def _disentangle(machine: Machine, copy: np.int32) -> int:
    fault = _use_holder(machine, copy, np.int32(NONE))
    if fault:
        return fault
    wire = machine.link[copy]
    if machine.holders[wire] < 2:
        return faults.LAST_HOLDER
    machine.state[copy] = TURNED
    machine.z_owed[wire] += 1
    return _toggle_holder(machine, wire, copy, np.bool_(False))


@lean_helper
def _run_protocol_gates(machine: Machine, steps: Steps, step: int, role: np.uint8, bit: np.int32) -> int:
    shape, first, second = steps.shape[step], steps.qubits[step, 0], steps.qubits[step, 1]
    token = machine.token_in[first]
    if bit != NONE:
        return _correct(machine, shape, token, bit)
    if shape == shapes.H:
        return _disentangle(machine, token)
    if second == NONE:
        return faults.BAD_STEP
    other = machine.token_in[second]
    if shape == shapes.SWAP and role == MOVE:
        machine.token_in[first], machine.token_in[second] = other, token
        return OK
    if shape == shapes.CX_REVERSED:
        token, other = other, token
    elif shape != shapes.CX:
        return faults.BAD_STEP
    return _entangle(machine, token, other)


@lean_helper
def _measure(machine: Machine, token: np.int32, bit: np.int32) -> int:
    if machine.state[token] == PARITY:
        machine.x_owed[machine.link[token]] = bit
    elif machine.state[token] == TURNED:
        machine.z_wire[bit] = machine.link[token]
    else:
        return faults.BAD_STEP
    machine.state[token] = SPENT
    return OK


@lean_helper
def _reset(machine: Machine, token: np.int32, role: np.uint8, wire: np.int32) -> int:
    if machine.state[token] == SPENT:
        machine.state[token] = FREE
    if not _take_free(machine, token):
        return faults.NOT_FREE
    if role != ADOPT:
        return OK
    if machine.holders[wire]:
        return faults.NOT_RESET
    if machine.zeroed_token[wire] != NONE:
        _take_free(machine, machine.zeroed_token[wire])
    return _toggle_holder(machine, wire, token, np.bool_(True))


@lean_helper
def _make_pair(machine: Machine, left: np.int32, right: np.int32) -> int:
    if not (_take_free(machine, left) and _take_free(machine, right)):
        return faults.NOT_FREE
    machine.state[left] = machine.state[right] = HALF
    machine.link[left], machine.link[right] = right, left
    return OK


@kernel
def run_steps(machine: Machine, record: Record, instructions: Instructions, steps: Steps) -> int:
    """Returns the first fault, and leaves its instruction in `record.cursor`."""
    pair_is_open = False
    for step in range(len(steps.shape)):
        row = steps.start[step]
        record.cursor[1] = row
        kind, role, operand = instructions.kind[row], instructions.role[row], instructions.operand[row]
        if kind > EPR:
            continue
        token = machine.token_in[instructions.qubits[row, 0]]
        fault = OK
        if role == BLOCK:
            fault = _run_in_block(machine, record, instructions, row)
        elif kind == EPR:
            if pair_is_open:
                fault = _make_pair(machine, machine.token_in[instructions.qubits[row - 1, 0]], token)
            pair_is_open = not pair_is_open
        elif kind == MEASURE:
            fault = _measure(machine, token, operand)
        elif kind == RESET:
            fault = _reset(machine, token, role, instructions.subject[row])
        elif kind == BARRIER or steps.shape[step] == shapes.OTHER:
            fault = faults.BAD_STEP
        elif role == LOCAL:
            fault = _run_local(machine, record, steps, step)
        else:
            fault = _run_protocol_gates(machine, steps, step, role, operand)
        if fault:
            return fault
    return OK
