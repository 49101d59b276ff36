"""Plays a plan's events, and keeps each wire's frame.

Every wire has a *pending* one-qubit unitary that takes its physical state to the frame of its
segment. It is applied as late as possible, so an uncut circuit keeps the source's gates. While a
wire is shared, nothing is pending: its holders agree in the Z basis. A wire that is owed a Z correction
counts as shared, since it too admits only diagonal gates.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.emit.emitter import (
    UNNAMED,
    Emitter,
    first_free,
    operate,
    send,
    swap_qubits,
    write,
)
from qloom_compiler.backend.emit.faults import Fault
from qloom_compiler.backend.emit.programs import ROUNDING
from qloom_compiler.backend.emit.protocol import (
    adopt,
    disentangle,
    entangle,
    make_pair,
    pay_debts,
    release,
    store,
)
from qloom_compiler.ir.accesses import ConditionBits
from qloom_compiler.ir.blocks import Form
from qloom_compiler.ir.matrices import Rotation, inverse, multiply
from qloom_compiler.ir.plan import Cue, Event
from qloom_compiler.ir.records import Record, Records
from qloom_model.circuit import NONE
from qloom_model.gates import MAX_WIDTH, Op
from qloom_model.jit.kernels import kernel, lean_helper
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
    condition: NDArray[np.int32]  # [B]
    written: NDArray[np.int32]  # [B] a bit, or NONE
    guarded: NDArray[np.bool_]  # [B] whether it may not happen


class Memory(NamedTuple):
    """Which QPUs know the source's bits."""

    reads: ConditionBits
    bits: Records
    stale: NDArray[np.uint8]  # [bits, K / 8] one flag per QPU that lacks the bit's latest value


@lean_helper
def _then(wire: Record, rotation: Rotation) -> None:
    wire.a, wire.b = multiply(rotation, (wire.a, wire.b))


@lean_helper
def _rotation(rotations: NDArray[np.complex128], index: int) -> Rotation:
    return rotations[index, 0], rotations[index, 1]


@lean_helper
def _stays_in_frame(form: int, shared: bool) -> bool:
    """Whether a block's instructions are its canonical form on a pin, so that no frame need be undone."""
    return form == Form.PHASE or (shared and form != Form.GATES)


@lean_helper
def _rotates_a_copy(emitter: Emitter, frames: Frames, block: int) -> bool:
    """Whether a two-qubit block, as the source has it, would need frames around it on a shared wire."""
    for pin in range(2):
        state = emitter.wires[frames.wires[block, pin]]
        is_owed = state.debt != NONE and state.segment == frames.of_pin[block, pin]
        if (state.holders > 1 or is_owed) and frames.frame_in[block, pin]:
            return True
    return False


@lean_helper
def _flush(emitter: Emitter, wire: int, qpu: int, role: Role, subject: int) -> None:
    state = emitter.wires[wire]
    if max(abs(state.a.imag), abs(state.b.real), abs(state.b.imag)) > ROUNDING:
        gate = operate(emitter, emitter.place[wire, qpu], Op.U, role, subject)
        gate.kind, gate.a, gate.b = UNNAMED, state.a, state.b
    state.a, state.b = 1, 0


@lean_helper
def _advance(emitter: Emitter, frames: Frames, number: int) -> None:
    """Enter the wire's next segment if its last is done and it has one holder."""
    wire = emitter.wires[number]
    done = wire.segment == NONE or frames.remaining[wire.segment] == 0
    if done and wire.holders == 1 and wire.upcoming != NONE:
        pay_debts(emitter, number)
        wire.segment = wire.upcoming
        wire.upcoming = frames.following[wire.segment]
        _then(wire, _rotation(frames.entry, wire.segment))


@lean_helper
def _prepare(emitter: Emitter, frames: Frames, form: int, block: int, qpu: int) -> Fault:
    """Check that the block may run here, and bring each of its wires into the frame that it expects."""
    for pin in range(MAX_WIDTH):
        wire = frames.wires[block, pin]
        if wire == NONE:
            break
        state, segment = emitter.wires[wire], frames.of_pin[block, pin]
        if emitter.place[wire, qpu] == NONE:
            return Fault.THE_QPU_DOES_NOT_HOLD_THE_WIRE
        _advance(emitter, frames, wire)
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
        is_bare = form == Form.GATES and not (frames.frame_in[block, pin] or frames.frame_out[block, pin])
        if state.holders == 1 and not (is_bare or form == Form.PHASE):
            pay_debts(emitter, wire)  # Waiting would take gates for the frames.
        shared = state.holders > 1 or state.debt != NONE
        frames.framed[block, pin] = shared or form == Form.PHASE
        frames.served_by[block, pin] = emitter.qubits[emitter.place[wire, qpu]].pair
        if not _stays_in_frame(form, shared):
            _then(state, inverse(_rotation(frames.frames, frames.frame_in[block, pin])))
        _flush(emitter, wire, qpu, Role.BLOCK if shared else Role.LOCAL, block if shared else wire)
    return Fault.OK


@lean_helper
def _restore(emitter: Emitter, frames: Frames, form: int, block: int, qpu: int) -> None:
    """Return the wires of a block that has run to their segments' frames."""
    for pin in range(MAX_WIDTH):
        wire = frames.wires[block, pin]
        if wire != NONE and not _stays_in_frame(form, frames.framed[block, pin]):
            _then(emitter.wires[wire], _rotation(frames.frames, frames.frame_out[block, pin]))
            if frames.framed[block, pin]:
                _flush(emitter, wire, qpu, Role.BLOCK, block)


@lean_helper
def _lacks(memory: Memory, bit: int, qpu: int) -> int:
    return int(np.int64(memory.stale[bit, qpu >> 3]) >> (qpu & 7) & 1)


@lean_helper
def _best_informed(memory: Memory, script: Script, block: int, wanted: int, qpus: int) -> int:
    """The QPU on which an XOR needs the fewest messages, counting one to where its result is `wanted`."""
    condition, best, fewest = script.condition[block], NONE, 0
    for qpu in range(qpus):
        messages = int(qpu != wanted) + script.guarded[block] * _lacks(memory, script.written[block], qpu)
        for read in range(memory.reads.start[condition], memory.reads.start[condition + 1]):
            messages += _lacks(memory, memory.reads.bits[read], qpu)
        if best == NONE or messages < fewest:
            best, fewest = qpu, messages
    return best


@lean_helper
def _fetch(emitter: Emitter, memory: Memory, bit: int, qpu: int) -> None:
    if _lacks(memory, bit, qpu):
        memory.stale[bit, qpu >> 3] ^= 1 << (qpu & 7)
        send(emitter, bit, memory.bits[bit].owner, qpu, Role.MESSAGE, NONE)


@lean_helper
def _use_bits(emitter: Emitter, memory: Memory, script: Script, block: int, qpu: int) -> Fault:
    """Bring the bits that a block needs to its QPU, and note the one that it writes."""
    condition, written = script.condition[block], script.written[block]
    if condition != NONE:
        for read in range(memory.reads.start[condition], memory.reads.start[condition + 1]):
            bit = memory.reads.bits[read]
            if block < memory.bits[bit].writer:
                return Fault.OPERATIONS_ON_A_BIT_CHANGE_ORDER
            memory.bits[bit].reader = max(memory.bits[bit].reader, block)
            _fetch(emitter, memory, bit, qpu)
    if written != NONE:
        state = memory.bits[written]
        if block < max(state.reader, state.writer):
            return Fault.OPERATIONS_ON_A_BIT_CHANGE_ORDER
        if script.guarded[block]:  # The old value stays if the condition fails.
            _fetch(emitter, memory, written, qpu)
        state.writer, state.owner = block, qpu
        for column in range(memory.stale.shape[1]):
            memory.stale[written, column] = 255
        memory.stale[written, qpu >> 3] ^= 1 << (qpu & 7)
    return Fault.OK


@lean_helper
def _perform(emitter: Emitter, script: Script, wires: NDArray[np.int32], block: int, qpu: int) -> None:
    first = emitter.place[wires[block, 0], qpu]
    if script.form[block] == Form.PHASE:
        gate = operate(emitter, first, Op.CP, Role.BLOCK, block)
        gate.qubit1, gate.a = emitter.qubits[emitter.place[wires[block, 1], qpu]].index, script.angle[block]
        return
    for position in range(script.row_start[block], script.row_start[block + 1]):
        row = script.rows[position]
        gate = operate(emitter, first, Op.ID, Role.BLOCK, block)
        gate.row = row
        for pin in range(MAX_WIDTH):
            if wires[block, pin] != NONE:
                index = emitter.qubits[emitter.place[wires[block, pin], qpu]].index
                if script.qubits[row, 0] == script.pins[block, pin]:
                    gate.qubit0 = index
                elif script.qubits[row, 1] == script.pins[block, pin]:
                    gate.qubit1 = index
                elif script.qubits[row, 2] == script.pins[block, pin]:
                    gate.qubit2 = index


@kernel
def play_events(
    emitter: Emitter,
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
            if emitter.place[subject, origin] != NONE:
                _advance(emitter, frames, subject)
                _flush(emitter, subject, origin, Role.LOCAL, subject)
                fault = entangle(emitter, subject, qpu, origin)
        elif event == Event.DISENTANGLE:
            fault = disentangle(emitter, subject, qpu)
        elif event == Event.ADOPT:
            fault = adopt(emitter, subject, qpu)
        elif event == Cue.PAIR:
            fault = make_pair(emitter, subject, qpu, events[index, 3])
        elif event == Cue.STORE:
            fault = Fault.OK
            store(emitter, subject, qpu)
        elif script.form[subject] == Form.XOR:
            qpu = _best_informed(memory, script, subject, qpu, len(emitter.qpus))
            fault = _use_bits(emitter, memory, script, subject, qpu)
            xor = write(emitter, qpu, Op.XOR, Role.BLOCK)
            xor.subject, xor.row = subject, script.rows[script.row_start[subject]]
        else:
            if script.angle[subject] != 0 and _rotates_a_copy(emitter, frames, subject):
                script.form[subject] = Form.PHASE
            form, fault = script.form[subject], _use_bits(emitter, memory, script, subject, qpu)
            if fault == Fault.OK:
                fault = _prepare(emitter, frames, form, subject, qpu)
            if fault == Fault.OK and not joins_next[index]:
                for ready in range(index - waiting, index + 1):
                    _perform(emitter, script, frames.wires, events[ready, 1], events[ready, 2])
                for ready in range(index - waiting, index + 1):
                    _restore(emitter, frames, form, events[ready, 1], events[ready, 2])
                if event == Event.RELEASE:
                    release(emitter, frames.wires[subject, 0], qpu)
            waiting = waiting + 1 if joins_next[index] else 0
        if fault != Fault.OK:
            return fault.value, index
    return 0, 0


@kernel
def finish_wires(emitter: Emitter, exits: NDArray[np.complex128], placed: int) -> tuple[int, int]:
    """Leave the first `placed` wires in their final state, in data qubits. Returns a fault and its wire."""
    for wire in range(len(emitter.wires)):
        state = emitter.wires[wire]
        if state.holders != int(wire < placed):
            return Fault.A_WIRE_ENDS_WITHOUT_EXACTLY_ONE_HOLDER.value, wire
        if wire >= placed:
            continue
        pay_debts(emitter, wire)
        _then(state, _rotation(exits, wire))
        _flush(emitter, wire, state.home, Role.LOCAL, wire)
        qpu, qubit, goal = emitter.qpus[state.home], emitter.place[wire, state.home], state.goal
        if goal == NONE:
            in_data = emitter.qubits[qubit].ring == qpu.data_ring
            goal = qubit if in_data else first_free(emitter.qubits, qpu.data_ring)
        if goal == NONE:
            return Fault.A_QPU_ENDS_WITH_MORE_WIRES_THAN_DATA_QUBITS.value, wire
        if emitter.qubits[goal].qpu != state.home:
            return Fault.A_WIRE_ENDS_AWAY_FROM_ITS_FIXED_QPU.value, wire
        if goal != qubit:
            swap_qubits(emitter, qubit, goal)
    return 0, 0
