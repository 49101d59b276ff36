"""The instructions that make and remove copies, as `qloom_model.schedule` lists them."""

from qloom_compiler.emit.faults import Fault
from qloom_compiler.emit.machine import (
    Machine,
    first_free,
    give_back,
    operate,
    send,
    settle,
    take,
    take_comm_qubit,
)
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.kernels import lean_helper
from qloom_model.schedule import Role


@lean_helper
def _measure_away(machine: Machine, qubit: int, other: int, correction: Op, role: Role, wire: int) -> None:
    """Measure and free `qubit`, and correct `other` by the outcome."""
    bit = machine.counts[0].bits
    machine.counts[0].bits += 1
    operate(machine, qubit, Op.MEASURE, role, wire).operand = bit
    operate(machine, qubit, Op.RESET, role, wire)
    send(machine, bit, machine.qubits[qubit].qpu, machine.qubits[other].qpu, role, wire)
    operate(machine, other, correction, role, wire).operand = bit
    give_back(machine.qubits, qubit)


@lean_helper
def entangle(machine: Machine, wire: int, target: int, origin: int) -> Fault:
    if machine.place[wire, target] != NONE:
        return Fault.THE_QPU_ALREADY_HOLDS_THE_WIRE
    near, far = take_comm_qubit(machine, origin), take_comm_qubit(machine, target)
    if near == NONE or far == NONE:
        return Fault.THE_QPU_HAS_NO_QUBIT_TO_SPARE
    holder = machine.place[wire, origin]
    pair = machine.counts[0].pairs
    machine.counts[0].pairs += 1
    for qubit, peer in ((near, target), (far, origin)):
        end = operate(machine, qubit, Op.EPR, Role.ENTANGLE, wire)
        end.operand, end.peer = pair, peer
    operate(machine, holder, Op.CX, Role.ENTANGLE, wire).qubit1 = machine.qubits[near].index
    _measure_away(machine, near, far, Op.X, Role.ENTANGLE, wire)

    state = machine.wires[wire]
    machine.pairs[pair].parent = NONE if origin == state.home else machine.qubits[holder].pair
    machine.qubits[far].wire, machine.qubits[far].pair = wire, pair
    machine.place[wire, target] = far
    if state.holders == 1:
        machine.qpus[origin].residents -= 1
    state.holders += 1
    return Fault.OK


@lean_helper
def disentangle(machine: Machine, wire: int, qpu: int) -> Fault:
    state, copy = machine.wires[wire], machine.place[wire, qpu]
    if copy == NONE:
        return Fault.THE_QPU_DOES_NOT_HOLD_THE_WIRE
    if state.holders == 1:
        return Fault.THE_LAST_HOLDER_CANNOT_BE_REMOVED
    machine.place[wire, qpu] = NONE
    state.holders -= 1
    if qpu == state.home:
        state.home = NONE
    keeper = state.home
    while keeper == NONE or machine.place[wire, keeper] == NONE:
        keeper += 1
    holder = machine.place[wire, keeper]
    operate(machine, copy, Op.H, Role.DISENTANGLE, wire)
    _measure_away(machine, copy, holder, Op.Z, Role.DISENTANGLE, wire)
    if state.holders > 1:
        return Fault.OK
    if state.home == NONE:  # A copy outlived the original, so the pairs on its way moved the wire.
        state.home = keeper
        pair = machine.qubits[holder].pair
        while pair != NONE:
            machine.pairs[pair].teledata = 1
            pair = machine.pairs[pair].parent
    return settle(machine.qpus[keeper])


@lean_helper
def release(machine: Machine, wire: int, qpu: int) -> None:
    """Free the qubit of a wire that was just reset."""
    give_back(machine.qubits, machine.place[wire, qpu])
    machine.place[wire, qpu] = NONE
    machine.wires[wire].holders = 0
    machine.qpus[qpu].residents -= 1


@lean_helper
def adopt(machine: Machine, wire: int, qpu: int) -> Fault:
    state, qubits = machine.wires[wire], machine.qubits
    if state.holders:
        return Fault.THE_WIRE_WAS_NOT_RELEASED
    qubit = state.goal
    if qubit == NONE or qubits[qubit].qpu != qpu or qubits[qubit].wire != NONE:
        qubit = first_free(qubits, machine.qpus[qpu].data_ring)
    if qubit == NONE:
        qubit = first_free(qubits, machine.qpus[qpu].comm_ring)
    if qubit == NONE:
        return Fault.THE_QPU_HAS_NO_QUBIT_TO_SPARE
    take(qubits, qubit)
    operate(machine, qubit, Op.RESET, Role.ADOPT, wire)
    qubits[qubit].wire, qubits[qubit].pair = wire, NONE
    machine.place[wire, qpu] = qubit
    state.holders, state.home = 1, qpu
    return settle(machine.qpus[qpu])
