"""The network as the emitter sees it: which qubit holds which wire, and the tape of instructions.

Qubits are numbered across the whole network. The free ones wait in two rings per QPU, one for each
kind, in the order in which they became free.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.emit.faults import Fault
from qloom_compiler.ir.records import Record, Records, record_type
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.jit.kernels import lean_helper
from qloom_model.network import Network
from qloom_model.schedule import Role

# `index` is the QPU's own number for the qubit, and `pair` made the copy in it. `ring` is the
# entry that heads its ring of free qubits; `before` and `after` are its neighbours there.
QUBIT = record_type("qpu", "index", "wire", "pair", "ring", "before", "after")
# `residents` counts the wires that have no holder elsewhere.
QPU = record_type("first_qubit", "data_qubits", "comm_qubits", "data_ring", "comm_ring", "residents")
# (a, b) takes the physical state to the frame of `segment`. `home` is the QPU of the last sole
# holder. `latest` and `fence` are the highest block and barrier row run so far. `goal` is the qubit
# in which the wire must end, if any. `debt` is the latest of the Z corrections that it is owed.
_WIRE_FIELDS = "holders", "home", "segment", "upcoming", "latest", "fence", "goal", "debt"
WIRE = record_type(*_WIRE_FIELDS, a=np.complex128, b=np.complex128)
# `parent` made the copy from which this one was made, unless that had become the sole holder.
# `near` and `far` are the qubits in which it was made, or NONE.
PAIR = record_type("wire", "parent", "teledata", "near", "far")
# A Z correction that waits: its bit, the QPU that measured it, and the wire's debt before it.
DEBT = record_type("bit", "sender", "earlier")
# `reader` and `writer` are the highest blocks that read and wrote the bit; `owner` is where it was written.
BIT = record_type("reader", "writer", "owner")
COUNTS = record_type("instructions", "pairs", "bits", "debts")
# A one-qubit unitary has kind UNNAMED and is (a, b). A source gate has its `row`, for the angles.
INSTRUCTION = record_type(
    **dict.fromkeys(("a", "b"), np.complex128),
    **dict.fromkeys(("qubit0", "qubit1", "qubit2", "operand", "subject", "row"), np.int32),
    **dict.fromkeys(("qpu", "peer"), np.int16),
    **dict.fromkeys(("kind", "role"), np.uint8),
)
UNNAMED = 0
_PAIRS_AHEAD = 1024  # Spare communication qubits that a QPU cycles through: memory against early pairs.


class Emitter(NamedTuple):
    qubits: Records
    qpus: Records
    wires: Records
    place: NDArray[np.int32]  # [n, K] the qubit in which a QPU holds a wire, or NONE
    pairs: Records
    debts: Records  # Empty if no correction may wait.
    tape: Records
    counts: Records  # [1]


def start_emitter(
    network: Network,
    homes: NDArray[np.int32],
    num_wires: int,
    copied: NDArray[np.int32],
    debts: int,
    instructions: int,
) -> Emitter:
    """Wires take their home's data qubits in rising order. Those past `homes` start nowhere.

    `copied` has the wire of each pair.
    """
    qpus = np.zeros(len(network.qpus), QPU)
    qpus["data_qubits"] = [qpu.data_qubits for qpu in network.qpus]
    qpus["comm_qubits"] = [qpu.comm_qubits for qpu in network.qpus]
    qpus["residents"] = np.bincount(homes, minlength=len(qpus))
    # A QPU holds each wire at most once, so most qubits of a huge one need no record.
    most_comm = num_wires + _PAIRS_AHEAD
    sizes = np.minimum(qpus["data_qubits"], num_wires), np.minimum(qpus["comm_qubits"], most_comm)
    total = int(np.sum(sizes))
    qpus["first_qubit"] = np.cumsum(sizes[0] + sizes[1]) - sizes[0] - sizes[1]
    qpus["data_ring"] = total + np.arange(len(qpus))
    qpus["comm_ring"] = qpus["data_ring"] + len(qpus)

    qubits = np.full(total + 2 * len(qpus), NONE, QUBIT)
    place = np.full((num_wires, len(qpus)), NONE, np.int32)
    for number, (first, data_qubits, _, data_ring, comm_ring, used) in enumerate(qpus.tolist()):
        data = first + np.arange(sizes[0][number])
        comm = first + len(data) + np.arange(sizes[1][number])
        qubits["qpu"][first : first + len(data) + len(comm)] = number
        qubits["index"][data], qubits["ring"][data] = data - first, data_ring
        qubits["index"][comm], qubits["ring"][comm] = data_qubits + np.arange(len(comm)), comm_ring
        residents = np.flatnonzero(homes == number)
        qubits["wire"][data[:used]] = residents
        place[residents, number] = data[:used]
        for ring in (np.append(data[used:], data_ring), np.append(comm, comm_ring)):
            qubits["after"][ring[:-1]], qubits["after"][ring[-1]] = ring[1:], ring[0]
            qubits["before"][qubits["after"][ring]] = ring
    qpus["comm_qubits"] = sizes[1]

    wires = np.full(num_wires, NONE, WIRE)
    wires["a"], wires["b"], wires["holders"] = 1, 0, np.arange(num_wires) < len(homes)
    wires["home"][: len(homes)] = homes
    tape = np.empty(instructions, INSTRUCTION)
    pairs = np.full(len(copied), NONE, PAIR)
    pairs["wire"], pairs["teledata"] = copied, 0
    return Emitter(qubits, qpus, wires, place, pairs, np.empty(debts, DEBT), tape, np.zeros(1, COUNTS))


@lean_helper
def write(emitter: Emitter, qpu: int, kind: Op, role: Role) -> Record:
    """Append an instruction, for the caller to fill in."""
    counts = emitter.counts[0]
    instruction = emitter.tape[counts.instructions]
    counts.instructions += 1
    instruction.qpu, instruction.kind, instruction.role = qpu, kind.value, role.value
    instruction.qubit0 = instruction.qubit1 = instruction.qubit2 = NONE
    instruction.operand = instruction.subject = instruction.row = instruction.peer = NONE
    return instruction


@lean_helper
def operate(emitter: Emitter, qubit: int, kind: Op, role: Role, subject: int) -> Record:
    """Append an instruction whose first qubit is `qubit`."""
    instruction = write(emitter, emitter.qubits[qubit].qpu, kind, role)
    instruction.qubit0, instruction.subject = emitter.qubits[qubit].index, subject
    return instruction


@lean_helper
def send(emitter: Emitter, bit: int, sender: int, receiver: int, role: Role, subject: int) -> None:
    sent = write(emitter, sender, Op.SEND, role)
    sent.peer, sent.operand, sent.subject = receiver, bit, subject
    received = write(emitter, receiver, Op.RECEIVE, role)
    received.peer, received.operand, received.subject = sender, bit, subject


@lean_helper
def first_free(qubits: Records, ring: int) -> int:
    """The qubit that has been free longest, or NONE."""
    return NONE if qubits[ring].after == ring else qubits[ring].after


@lean_helper
def take(qubits: Records, number: int) -> None:
    qubit = qubits[number]
    qubits[qubit.before].after, qubits[qubit.after].before = qubit.after, qubit.before


@lean_helper
def give_back(qubits: Records, number: int) -> None:
    qubit = qubits[number]
    head = qubits[qubit.ring]
    qubit.wire, qubit.before, qubit.after = NONE, head.before, qubit.ring
    qubits[head.before].after = head.before = number


@lean_helper
def swap_qubits(emitter: Emitter, origin: int, target: int) -> None:
    """Swap the wire in `origin` with whatever `target` holds."""
    left, right = emitter.qubits[origin], emitter.qubits[target]
    swap = write(emitter, left.qpu, Op.SWAP, Role.MOVE)
    swap.qubit0, swap.qubit1 = left.index, right.index
    left.wire, left.pair, right.wire, right.pair = right.wire, right.pair, left.wire, left.pair
    emitter.place[right.wire, right.qpu] = target
    if left.wire == NONE:
        take(emitter.qubits, target)
        give_back(emitter.qubits, origin)
    else:
        emitter.place[left.wire, left.qpu] = origin


@lean_helper
def take_comm_qubit(emitter: Emitter, number: int) -> int:
    """A communication qubit of this QPU for a pair, cleared if need be; NONE if the QPU is full."""
    qubits, qpu = emitter.qubits, emitter.qpus[number]
    if first_free(qubits, qpu.comm_ring) == NONE:
        room = first_free(qubits, qpu.data_ring)
        if room == NONE or qpu.comm_qubits == 0:
            return NONE
        first = qpu.first_qubit + min(qpu.data_qubits, len(emitter.wires))
        leaver = NONE
        for qubit in range(first, first + qpu.comm_qubits):
            wire = qubits[qubit].wire  # Half of a pair has none. A sole holder needs a data qubit in the end.
            if wire != NONE and (leaver == NONE or emitter.wires[wire].holders == 1):
                leaver = qubit
        if leaver == NONE:
            return NONE
        swap_qubits(emitter, leaver, room)
    qubit = qubits[qpu.comm_ring].after
    take(qubits, qubit)
    return qubit


@lean_helper
def settle(qpu: Record) -> Fault:
    """Count one more wire that lives only here. One beyond the data qubits may be in transit."""
    qpu.residents += 1
    return Fault.THE_QPU_IS_HOME_TO_TOO_MANY_WIRES if qpu.residents > qpu.data_qubits + 1 else Fault.OK
