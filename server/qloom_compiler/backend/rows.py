"""A schedule's rows as one table, with the time that each takes and the rows that it waits for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.machine import Machine
from qloom_compiler.ir.accesses import WRITES_BIT, ConditionBits, condition_bits, may_not_happen
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.jit.kernels import kernel
from qloom_model.schedule import Schedule

Edges = NDArray[np.int64]  # [2, E] rows or units, and those that must follow them


class Rows(NamedTuple):
    """All programs in step order. Qubits are numbered across the network."""

    place: NDArray[np.int64]  # [N] in the programs, one after another
    qpu: NDArray[np.int64]
    kind: NDArray[np.uint8]
    qubits: NDArray[np.int64]  # [N, 3]
    operand: NDArray[np.int32]
    condition: NDArray[np.int32]
    keeps_bit: NDArray[np.bool_]  # Whether it writes a bit but may not happen, and so needs the old value.
    step: NDArray[np.int32]
    role: NDArray[np.uint8]
    subject: NDArray[np.int32]
    seconds: NDArray[np.float64]  # [N] for a SEND its latency; 0 for an EPR and a RECEIVE
    pairs: NDArray[np.int64]  # [P] the first row of each pair
    pair_link: NDArray[np.int64]  # [P]
    reads: ConditionBits
    qubit_qpu: NDArray[np.int64]  # [Q]
    inputs: NDArray[np.int64]  # The qubits that start with a wire.


def merge_rows(schedule: Schedule, machine: Machine) -> Rows:
    programs = schedule.programs
    tables = [program.operations for program in programs]
    kind, step = np.concatenate([t.kind for t in tables]), np.concatenate([p.step for p in programs])
    place = np.argsort(2 * step.astype(np.int64) + (kind == Op.RECEIVE), kind="stable")
    kind, qpu = kind[place], np.repeat(np.arange(len(programs)), [table.size for table in tables])[place]
    local = np.concatenate([table.qubits for table in tables])[place]
    qubits, qubit_qpu, inputs = _number_qubits(schedule, qpu, local)
    pairs, sends = np.flatnonzero(kind == Op.EPR)[::2].copy(), np.flatnonzero(kind == Op.SEND)
    condition = np.concatenate([table.condition for table in tables])[place]
    seconds = machine.seconds[qpu, kind]
    seconds[sends] = machine.message_seconds[qpu[sends], qpu[sends + 1]]
    return Rows(
        place=place,
        qpu=qpu,
        kind=kind,
        qubits=qubits,
        operand=np.concatenate([table.operand for table in tables])[place],
        condition=condition,
        keeps_bit=WRITES_BIT[kind] & may_not_happen(kind, condition, schedule.conditions),
        step=step[place],
        role=np.concatenate([program.role for program in programs])[place],
        subject=np.concatenate([program.subject for program in programs])[place],
        seconds=seconds,
        pairs=pairs,
        pair_link=machine.link_between[qpu[pairs], qpu[pairs + 1]],
        reads=condition_bits(schedule.conditions),
        qubit_qpu=qubit_qpu,
        inputs=inputs,
    )


def _number_qubits(
    schedule: Schedule, qpu: NDArray[np.int64], local: NDArray[np.int32]
) -> tuple[NDArray, ...]:
    """Only those in use, since a QPU may be huge. Returns each row's, their QPUs, and the inputs."""
    homes, slots = np.array(schedule.initial_layout, np.int64).reshape(-1, 2).T
    used = local != NONE
    names = np.append(homes << 32 | slots, (qpu[:, None] << 32 | local)[used])
    distinct = np.unique(names)
    numbers, qubits = np.searchsorted(distinct, names), np.full(local.shape, NONE)
    qubits[used] = numbers[len(homes) :]
    return qubits, distinct >> 32, numbers[: len(homes)]


def in_lanes(row: NDArray[np.int64], lane: NDArray, writes: NDArray[np.bool_] | None = None) -> Edges:
    """Rows that use one lane keep their order, but for those that only read it. By default all write."""
    order = np.argsort(lane.astype(np.int64) << 32 | row)
    row, lane, at = row[order], lane[order], np.arange(len(row))
    if writes is None:
        early = np.flatnonzero(lane[1:] == lane[:-1])
        return row[np.array([early, early + 1])]
    before = np.append(NONE, np.maximum.accumulate(np.where(writes[order], at, NONE)))[:-1]
    after = np.minimum.accumulate(np.where(writes[order], at, len(row))[::-1])[::-1]
    early, late = np.concatenate([(before, at), (at, after)], axis=1)
    early, late = early[(early != NONE) & (late < len(row))], late[(early != NONE) & (late < len(row))]
    return row[np.array([early, late])[:, lane[early] == lane[late]]]


def qubit_edges(rows: Rows) -> Edges:
    """Each row waits for the one before on each of its qubits."""
    user, pin = np.nonzero(rows.qubits != NONE)
    return in_lanes(user, rows.qubits[user, pin])


def bit_uses(rows: Rows) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Each use of a bit: its row, the bit, and whether it writes. A SEND reads, and a RECEIVE writes."""
    direct = np.flatnonzero((rows.operand != NONE) & (rows.kind != Op.EPR) & (rows.kind != Op.BARRIER))
    guarded, kept = np.flatnonzero(rows.condition != NONE), np.flatnonzero(rows.keeps_bit)
    conditions = rows.condition[guarded]
    first, counts = rows.reads.start[conditions], np.diff(rows.reads.start)[conditions]
    read = rows.reads.bits[np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)]
    row = np.concatenate([direct, kept, np.repeat(guarded, counts)])
    writes = np.zeros(len(row), np.bool_)
    writes[: len(direct)] = WRITES_BIT[rows.kind[direct]] | (rows.kind[direct] == Op.RECEIVE)
    return row, np.concatenate([rows.operand[direct], rows.operand[kept], read], dtype=np.int64), writes


def bit_edges(rows: Rows) -> Edges:
    """A row that reads a bit waits for the measurement, XOR or message that last set it on its own QPU."""
    row, bit, writes = bit_uses(rows)
    order = np.lexsort((writes, row, lane := bit * (rows.qpu.max(initial=0) + 1) + rows.qpu[row]))
    row, lane, writes = row[order], lane[order], writes[order]
    writer = np.maximum.accumulate(np.where(writes, np.arange(len(row)), 0))
    waits = ~writes & writes[writer] & (lane[writer] == lane)
    early = row[writer[waits]]
    return np.array([early - (rows.kind[early] == Op.RECEIVE), row[waits]])  # The SEND takes the time.


@kernel
def find_longest_paths(
    source: NDArray[np.int64],
    target: NDArray[np.int64],
    lags: NDArray[np.float64],
    earliest: NDArray[np.float64],
    tails: NDArray[np.float64],
) -> None:
    """Raise `earliest` along the edges, and `tails` against them. They lead upwards, sorted by source."""
    for edge in range(len(source)):
        earliest[target[edge]] = max(earliest[target[edge]], earliest[source[edge]] + lags[edge])
    for edge in range(len(source) - 1, -1, -1):
        tails[source[edge]] = max(tails[source[edge]], tails[target[edge]] + lags[edge])
