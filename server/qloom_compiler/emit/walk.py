"""Plays a plan's events, and keeps each wire's frame.

Every wire has a *pending* one-qubit unitary that takes its physical state to the frame of its
segment. It is applied as late as possible, so an uncut circuit keeps the source's gates. While a
wire is shared, nothing is pending: its holders agree in the Z basis.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.blocks import Form
from qloom_compiler.emit.faults import Fault
from qloom_compiler.emit.machine import UNNAMED, Machine, Record, Records, first_free, move, operate, send
from qloom_compiler.emit.programs import ROUNDING
from qloom_compiler.emit.protocol import adopt, disentangle, entangle, release
from qloom_compiler.matrices import Turn, inverse, multiply
from qloom_compiler.plan import Event
from qloom_model.circuit import NONE
from qloom_model.gates import MAX_WIDTH, Op
from qloom_model.kernels import kernel, lean_helper
from qloom_model.price import ConditionBits
from qloom_model.schedule import Role


class Frames(NamedTuple):
    """The columns of `Segments` that the walk reads, and its progress through them."""

    wires: NDArray[np.int32]
    of_pin: NDArray[np.int32]
    frame_in: NDArray[np.int32]
    frame_out: NDArray[np.int32]
    frames: NDArray[np.complex128]
    entry: NDArray[np.complex128]
    following: NDArray[np.int64]  # [S] the wire's next segment, or NONE
    remaining: NDArray[np.int64]  # [S] blocks still to run
    framed: NDArray[np.bool_]  # [B, 3] filled in as blocks run
    served_by: NDArray[np.int32]  # [B, 3] likewise: the pair that made the copy on each pin


class Script(NamedTuple):
    """The columns of `Blocks` and of the circuit that the walk reads."""

    form: NDArray[np.uint8]
    angle: NDArray[np.float64]
    pins: NDArray[np.int32]
    row_start: NDArray[np.int32]
    rows: NDArray[np.int32]
    qubits: NDArray[np.int32]
    operand: NDArray[np.int32]
    condition: NDArray[np.int32]


class Memory(NamedTuple):
    """Which QPUs know the source's bits."""

    reads: ConditionBits
    bits: Records
    stale: NDArray[np.uint8]  # [bits, K / 8] one flag per QPU that lacks the bit's latest value


@lean_helper
def _then(wire: Record, turn: Turn) -> None:
    wire.a, wire.b = multiply(turn, (wire.a, wire.b))


@lean_helper
def _turn(turns: NDArray[np.complex128], index: int) -> Turn:
    return turns[index, 0], turns[index, 1]


@lean_helper
def _stays_in_frame(form: int, shared: bool) -> bool:
    """Whether a block's instructions are its canonical form on a pin, so that no frame need be undone."""
    return form == Form.PHASE or (shared and form != Form.GATES)


@lean_helper
def _turns_a_copy(machine: Machine, frames: Frames, block: int) -> bool:
    """Whether a two-qubit block, as the source has it, would need frames around it on a shared wire."""
    for pin in range(2):
        if machine.wires[frames.wires[block, pin]].holders > 1 and frames.frame_in[block, pin]:
            return True
    return False


@lean_helper
def _flush(machine: Machine, wire: int, qpu: int, role: Role, subject: int) -> None:
    state = machine.wires[wire]
    if max(abs(state.a.imag), abs(state.b.real), abs(state.b.imag)) > ROUNDING:
        gate = operate(machine, machine.place[wire, qpu], Op.U, role, subject)
        gate.kind, gate.a, gate.b = UNNAMED, state.a, state.b
    state.a, state.b = 1, 0


@lean_helper
def _advance(wire: Record, frames: Frames) -> None:
    """Enter the wire's next segment if its last is done and it has one holder."""
    done = wire.segment == NONE or frames.remaining[wire.segment] == 0
    if done and wire.holders == 1 and wire.upcoming != NONE:
        wire.segment = wire.upcoming
        wire.upcoming = frames.following[wire.segment]
        _then(wire, _turn(frames.entry, wire.segment))


@lean_helper
def _prepare(machine: Machine, frames: Frames, form: int, block: int, qpu: int) -> Fault:
    """Check that the block may run here, and bring each of its wires into the frame that it expects."""
    for pin in range(MAX_WIDTH):
        wire = frames.wires[block, pin]
        if wire == NONE:
            break
        state, segment = machine.wires[wire], frames.of_pin[block, pin]
        if machine.place[wire, qpu] == NONE:
            return Fault.THE_QPU_DOES_NOT_HOLD_THE_WIRE
        _advance(state, frames)
        if state.segment != segment:
            if state.holders > 1 and frames.remaining[state.segment] == 0:
                return Fault.A_SHARED_WIRE_CANNOT_LEAVE_ITS_SEGMENT
            return Fault.AN_EARLIER_SEGMENT_IS_NOT_DONE
        if state.holders > 1 and form == Form.RESET:
            return Fault.A_SHARED_WIRE_CANNOT_BE_RESET
        if block < (state.latest if form == Form.BARRIER else state.fence):
            return Fault.THE_BLOCK_CROSSES_A_BARRIER
        state.latest = max(state.latest, block)
        if form == Form.BARRIER:
            state.fence = block
        frames.remaining[segment] -= 1
        shared = state.holders > 1
        frames.framed[block, pin] = shared or form == Form.PHASE
        frames.served_by[block, pin] = machine.qubits[machine.place[wire, qpu]].pair
        if not _stays_in_frame(form, shared):
            _then(state, inverse(_turn(frames.frames, frames.frame_in[block, pin])))
        _flush(machine, wire, qpu, Role.BLOCK if shared else Role.LOCAL, block if shared else wire)
    return Fault.OK


@lean_helper
def _restore(machine: Machine, frames: Frames, form: int, block: int, qpu: int) -> None:
    """Return the wires of a block that has run to their segments' frames."""
    for pin in range(MAX_WIDTH):
        wire = frames.wires[block, pin]
        if wire != NONE and not _stays_in_frame(form, frames.framed[block, pin]):
            _then(machine.wires[wire], _turn(frames.frames, frames.frame_out[block, pin]))
            if frames.framed[block, pin]:
                _flush(machine, wire, qpu, Role.BLOCK, block)


@lean_helper
def _fetch(machine: Machine, memory: Memory, bit: int, qpu: int) -> None:
    flag = 1 << (qpu & 7)
    if memory.stale[bit, qpu >> 3] & flag:
        memory.stale[bit, qpu >> 3] ^= flag
        send(machine, bit, memory.bits[bit].owner, qpu, Role.MESSAGE, NONE)


@lean_helper
def _use_bits(machine: Machine, memory: Memory, condition: int, written: int, block: int, qpu: int) -> Fault:
    """Bring the bits that a block needs to its QPU, and note the one that it writes."""
    if condition != NONE:
        for read in range(memory.reads.start[condition], memory.reads.start[condition + 1]):
            bit = memory.reads.bits[read]
            if block < memory.bits[bit].writer:
                return Fault.OPERATIONS_ON_A_BIT_CHANGE_ORDER
            memory.bits[bit].reader = max(memory.bits[bit].reader, block)
            _fetch(machine, memory, bit, qpu)
    if written != NONE:
        state = memory.bits[written]
        if block < max(state.reader, state.writer):
            return Fault.OPERATIONS_ON_A_BIT_CHANGE_ORDER
        if condition != NONE:  # The old value stays if the condition fails.
            _fetch(machine, memory, written, qpu)
        state.writer, state.owner = block, qpu
        for column in range(memory.stale.shape[1]):
            memory.stale[written, column] = 255
        memory.stale[written, qpu >> 3] ^= 1 << (qpu & 7)
    return Fault.OK


@lean_helper
def _perform(machine: Machine, script: Script, wires: NDArray[np.int32], block: int, qpu: int) -> None:
    first = machine.place[wires[block, 0], qpu]
    if script.form[block] == Form.PHASE:
        gate = operate(machine, first, Op.CP, Role.BLOCK, block)
        gate.qubit1, gate.a = machine.qubits[machine.place[wires[block, 1], qpu]].index, script.angle[block]
        return
    for position in range(script.row_start[block], script.row_start[block + 1]):
        row = script.rows[position]
        gate = operate(machine, first, Op.ID, Role.BLOCK, block)
        gate.row = row
        for pin in range(MAX_WIDTH):
            if wires[block, pin] != NONE:
                index = machine.qubits[machine.place[wires[block, pin], qpu]].index
                if script.qubits[row, 0] == script.pins[block, pin]:
                    gate.qubit0 = index
                elif script.qubits[row, 1] == script.pins[block, pin]:
                    gate.qubit1 = index
                elif script.qubits[row, 2] == script.pins[block, pin]:
                    gate.qubit2 = index


@kernel
def play_events(
    machine: Machine,
    frames: Frames,
    script: Script,
    memory: Memory,
    events: NDArray[np.int32],
    joins_next: NDArray[np.bool_],
) -> tuple[int, int]:
    """Returns a fault and its event. `joins_next` marks each row of a barrier but the last to run."""
    waiting = 0  # Rows of the current barrier that are prepared but not yet written.
    for index in range(len(events)):
        event, subject, qpu = events[index, 0], events[index, 1], events[index, 2]
        if event == Event.ENTANGLE:
            origin = events[index, 3]
            fault = Fault.THE_QPU_DOES_NOT_HOLD_THE_WIRE
            if machine.place[subject, origin] != NONE:
                _advance(machine.wires[subject], frames)
                _flush(machine, subject, origin, Role.LOCAL, subject)
                fault = entangle(machine, subject, qpu, origin)
        elif event == Event.DISENTANGLE:
            fault = disentangle(machine, subject, qpu)
        elif event == Event.ADOPT:
            fault = adopt(machine, subject, qpu)
        else:
            if script.angle[subject] != 0 and _turns_a_copy(machine, frames, subject):
                script.form[subject] = Form.PHASE
            form, row = script.form[subject], script.rows[script.row_start[subject]]
            written = script.operand[row] if form == Form.MEASURE else NONE
            fault = _use_bits(machine, memory, script.condition[row], written, subject, qpu)
            if fault == Fault.OK:
                fault = _prepare(machine, frames, form, subject, qpu)
            if fault == Fault.OK and not joins_next[index]:
                for ready in range(index - waiting, index + 1):
                    _perform(machine, script, frames.wires, events[ready, 1], events[ready, 2])
                for ready in range(index - waiting, index + 1):
                    _restore(machine, frames, form, events[ready, 1], events[ready, 2])
                if event == Event.RELEASE:
                    release(machine, frames.wires[subject, 0], qpu)
            waiting = waiting + 1 if joins_next[index] else 0
        if fault != Fault.OK:
            return fault.value, index
    return 0, 0


@kernel
def finish_wires(machine: Machine, exits: NDArray[np.complex128]) -> tuple[int, int]:
    """Leave every wire in its final state, in a data qubit. Returns a fault and its wire."""
    for wire in range(len(machine.wires)):
        state = machine.wires[wire]
        if state.holders != 1:
            return Fault.A_WIRE_ENDS_WITHOUT_EXACTLY_ONE_HOLDER.value, wire
        _then(state, _turn(exits, wire))
        _flush(machine, wire, state.home, Role.LOCAL, wire)
        qpu, qubit, goal = machine.qpus[state.home], machine.place[wire, state.home], state.goal
        if goal == NONE:
            in_data = machine.qubits[qubit].ring == qpu.data_ring
            goal = qubit if in_data else first_free(machine.qubits, qpu.data_ring)
        if goal == NONE:
            return Fault.A_QPU_ENDS_WITH_MORE_WIRES_THAN_DATA_QUBITS.value, wire
        if machine.qubits[goal].qpu != state.home:
            return Fault.A_WIRE_ENDS_AWAY_FROM_ITS_FIXED_QPU.value, wire
        if goal != qubit:
            move(machine, qubit, goal)
    return 0, 0
