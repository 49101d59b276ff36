"""The instructions that make and remove copies, as `qloom_model.schedule` lists them."""

from qloom_compiler.backend.emit.emitter import (
    Emitter,
    first_free,
    give_back,
    operate,
    send,
    settle,
    swap_qubits,
    take,
    take_comm_qubit,
)
from qloom_compiler.backend.emit.faults import Fault
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.jit.kernels import lean_helper
from qloom_model.schedule import Role


@lean_helper
def _measure_away(emitter: Emitter, qubit: int, role: Role, wire: int) -> int:
    """Measure and free `qubit`. Returns the outcome's bit."""
    bit = emitter.counts[0].bits
    emitter.counts[0].bits += 1
    operate(emitter, qubit, Op.MEASURE, role, wire).operand = bit
    operate(emitter, qubit, Op.RESET, role, wire)
    give_back(emitter.qubits, qubit)
    return int(bit)


@lean_helper
def _correct(emitter: Emitter, qubit: int, correction: Op, role: Role, bit: int, sender: int) -> None:
    wire, qpu = emitter.qubits[qubit].wire, emitter.qubits[qubit].qpu
    if sender != qpu:
        send(emitter, bit, sender, qpu, role, wire)
    operate(emitter, qubit, correction, role, wire).operand = bit


@lean_helper
def pay_debts(emitter: Emitter, wire: int) -> None:
    """Apply the Z corrections that have waited. The wire has one holder."""
    state = emitter.wires[wire]
    while state.debt != NONE:
        debt = emitter.debts[state.debt]
        _correct(emitter, emitter.place[wire, state.home], Op.Z, Role.DISENTANGLE, debt.bit, debt.sender)
        state.debt = debt.earlier


@lean_helper
def make_pair(emitter: Emitter, number: int, target: int, origin: int) -> Fault:
    pair = emitter.pairs[number]
    pair.near, pair.far = take_comm_qubit(emitter, origin), take_comm_qubit(emitter, target)
    if pair.near == NONE or pair.far == NONE:
        return Fault.THE_QPU_HAS_NO_QUBIT_TO_SPARE
    for qubit, peer in ((pair.near, target), (pair.far, origin)):
        end = operate(emitter, qubit, Op.EPR, Role.ENTANGLE, pair.wire)
        end.operand, end.peer = number, peer
    return Fault.OK


@lean_helper
def store(emitter: Emitter, wire: int, qpu: int) -> None:
    """Move the wire's holder out of a communication qubit, if it is in one and a data qubit is free."""
    qubit, ring = emitter.place[wire, qpu], emitter.qpus[qpu].data_ring
    if qubit != NONE and emitter.qubits[qubit].ring != ring and first_free(emitter.qubits, ring) != NONE:
        swap_qubits(emitter, qubit, first_free(emitter.qubits, ring))


@lean_helper
def entangle(emitter: Emitter, wire: int, target: int, origin: int) -> Fault:
    if emitter.place[wire, target] != NONE:
        return Fault.THE_QPU_ALREADY_HOLDS_THE_WIRE
    pair = emitter.counts[0].pairs
    emitter.counts[0].pairs += 1
    if emitter.pairs[pair].near == NONE and make_pair(emitter, pair, target, origin) != Fault.OK:
        return Fault.THE_QPU_HAS_NO_QUBIT_TO_SPARE
    near, far, holder = emitter.pairs[pair].near, emitter.pairs[pair].far, emitter.place[wire, origin]
    operate(emitter, holder, Op.CX, Role.ENTANGLE, wire).qubit1 = emitter.qubits[near].index
    emitter.qubits[far].wire, emitter.qubits[far].pair = wire, pair
    _correct(emitter, far, Op.X, Role.ENTANGLE, _measure_away(emitter, near, Role.ENTANGLE, wire), origin)

    state = emitter.wires[wire]
    emitter.pairs[pair].parent = NONE if origin == state.home else emitter.qubits[holder].pair
    emitter.place[wire, target] = far
    if state.holders == 1:
        emitter.qpus[origin].residents -= 1
    state.holders += 1
    return Fault.OK


@lean_helper
def disentangle(emitter: Emitter, wire: int, qpu: int) -> Fault:
    state, copy = emitter.wires[wire], emitter.place[wire, qpu]
    if copy == NONE:
        return Fault.THE_QPU_DOES_NOT_HOLD_THE_WIRE
    if state.holders == 1:
        return Fault.THE_LAST_HOLDER_CANNOT_BE_REMOVED
    emitter.place[wire, qpu] = NONE
    state.holders -= 1
    if qpu == state.home:
        state.home = NONE
    keeper = state.home
    while keeper == NONE or emitter.place[wire, keeper] == NONE:
        keeper += 1
    holder = emitter.place[wire, keeper]
    operate(emitter, copy, Op.H, Role.DISENTANGLE, wire)
    bit = _measure_away(emitter, copy, Role.DISENTANGLE, wire)
    if len(emitter.debts):
        debt = emitter.debts[emitter.counts[0].debts]
        debt.bit, debt.sender, debt.earlier = bit, qpu, state.debt
        state.debt = emitter.counts[0].debts
        emitter.counts[0].debts += 1
    else:
        _correct(emitter, holder, Op.Z, Role.DISENTANGLE, bit, qpu)
    if state.holders > 1:
        return Fault.OK
    if state.home == NONE:  # A copy outlived the original, so the pairs on its way moved the wire.
        state.home = keeper
        pair = emitter.qubits[holder].pair
        while pair != NONE:
            emitter.pairs[pair].teledata = 1
            pair = emitter.pairs[pair].parent
    return settle(emitter.qpus[keeper])


@lean_helper
def release(emitter: Emitter, wire: int, qpu: int) -> None:
    """Free the qubit of a wire that was just reset."""
    give_back(emitter.qubits, emitter.place[wire, qpu])
    emitter.place[wire, qpu] = NONE
    emitter.wires[wire].holders = 0
    emitter.qpus[qpu].residents -= 1


@lean_helper
def adopt(emitter: Emitter, wire: int, qpu: int) -> Fault:
    state, qubits = emitter.wires[wire], emitter.qubits
    if state.holders:
        return Fault.THE_WIRE_WAS_NOT_RELEASED
    qubit = state.goal
    if qubit == NONE or qubits[qubit].qpu != qpu or qubits[qubit].wire != NONE:
        qubit = first_free(qubits, emitter.qpus[qpu].data_ring)
    if qubit == NONE:
        qubit = first_free(qubits, emitter.qpus[qpu].comm_ring)
    if qubit == NONE:
        return Fault.THE_QPU_HAS_NO_QUBIT_TO_SPARE
    take(qubits, qubit)
    operate(emitter, qubit, Op.RESET, Role.ADOPT, wire)
    qubits[qubit].wire, qubits[qubit].pair = wire, NONE
    emitter.place[wire, qpu] = qubit
    state.holders, state.home = 1, qpu
    return settle(emitter.qpus[qpu])
