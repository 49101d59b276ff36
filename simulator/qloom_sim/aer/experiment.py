"""A circuit or a schedule as a short list of actions on as few qubits as it needs.

A qubit takes a *slot* when it is first touched and gives it back when it is reset, and a SWAP only
trades slots. Each measurement writes a *value* of its own, so that messages need no action: a
condition reads the values that had reached its QPU, and 0 where none had.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit, Clause, Condition, Formula, Operations
from qloom_model.expressions import evaluate_formulas
from qloom_model.gates import ANGLE_COUNT, Op
from qloom_model.schedule import Role, Schedule
from qloom_sim.stream import Stream

# Names a measurement or reset of the source: its bit (NONE for a reset), and how many came before.
Key = tuple[int, int]


class Action(NamedTuple):
    """A gate, a MEASURE or a RESET; or noise, which is an ID with a `channel`."""

    op: Op
    slots: tuple[int, ...]
    angles: tuple[float, ...] = ()
    guard: Condition = ()  # Over values; NONE reads 0.
    value: int = NONE  # Where the outcome goes. The source's resets have one too.
    fallback: int = NONE  # The value that `value` takes if the guard fails.
    key: Key | None = None
    channel: Any = None


class Experiment(NamedTuple):
    """Source qubit i starts in slot i. The slots of any spectators follow."""

    actions: list[Action]
    width: int
    values: int
    outputs: tuple[int, ...]  # Each source qubit's slot at the end, then the spectators'.


def holds(guard: Condition, values: int) -> bool:
    """`values` has value i in bit i."""
    return all(
        (sum((bit != NONE and values >> bit & 1) << at for at, bit in enumerate(bits)) == wanted) != negated
        for bits, wanted, negated in guard
    )


class Builder:
    def __init__(self, inputs: Sequence[int], spectators: int) -> None:
        self.slot_of = {qubit: slot for slot, qubit in enumerate(inputs)}
        self.spectators = range(len(inputs), len(inputs) + spectators)
        self.width, self.values = len(inputs) + spectators, 0
        self.spare: list[int] = []
        self.actions: list[Action] = []

    def slots(self, qubits: Iterable[int]) -> tuple[int, ...]:
        for qubit in qubits:
            if qubit not in self.slot_of:
                self.slot_of[qubit] = self.spare.pop() if self.spare else self.width
                self.width = max(self.width, self.slot_of[qubit] + 1)
        return tuple(self.slot_of[qubit] for qubit in qubits)

    def add(
        self,
        op: Op,
        qubits: Sequence[int],
        angles: Sequence[float] = (),
        guard: Condition = (),
        key: Key | None = None,
        fallback: int = NONE,
    ) -> int:
        """Returns the value that it writes, or NONE."""
        if op in (Op.ID, Op.BARRIER) or (op == Op.RESET and key is None and qubits[0] not in self.slot_of):
            return NONE
        if op == Op.SWAP and not guard:
            slots = [self.slot_of.pop(qubit, NONE) for qubit in reversed(qubits)]
            self.slot_of.update((q, slot) for q, slot in zip(qubits, slots, strict=True) if slot != NONE)
            return NONE
        value = NONE
        if op == Op.MEASURE or key is not None:
            value, self.values = self.values, self.values + 1
        angles = tuple(angles[: ANGLE_COUNT[op]])
        self.actions.append(Action(op, self.slots(qubits), angles, guard, value, fallback, key))
        if op == Op.RESET and not guard:
            self.spare.append(self.slot_of.pop(qubits[0]))
        return value

    def add_noise(self, qubits: Sequence[int], channel: Any) -> None:
        self.actions.append(Action(Op.ID, self.slots(qubits), channel=channel))

    def finish(self, outputs: Sequence[int]) -> Experiment:
        slots = self.slots(outputs)
        return Experiment(self.actions, self.width, self.values, (*slots, *self.spectators))


class Noise(NamedTuple):
    """Called before and after each instruction, with its row, and at the end, to add channels."""

    before: Callable[[Builder, int, list[int]], None]
    after: Callable[[Builder, int, list[int]], None]
    at_end: Callable[[Builder], None]


def bound_angles(
    table: Operations, formulas: tuple[Formula, ...], names: tuple[str, ...], values: Mapping[str, float]
) -> NDArray[np.float64]:
    angles, symbolic = table.angles.copy(), table.formula != NONE
    if symbolic.any():
        angles[symbolic] = evaluate_formulas(formulas, [values[name] for name in names])[
            table.formula[symbolic]
        ]
    return angles


def circuit_experiment(circuit: Circuit, parameters: Mapping[str, float], spectators: int = 0) -> Experiment:
    table, builder = circuit.operations, Builder(range(circuit.num_qubits), spectators)
    angles = bound_angles(table, circuit.formulas, circuit.parameters, parameters)
    value_of: dict[int, int] = {}
    seen: Counter[int] = Counter()
    columns = (table.kind, table.qubits, angles, table.operand, table.condition)
    for kind, qubits, row_angles, bit, condition in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        guard = () if condition == NONE else _over_values(circuit.conditions[condition], value_of)
        key, fallback = None, NONE
        if kind in (Op.MEASURE, Op.RESET):
            bit = bit if kind == Op.MEASURE else NONE
            key, fallback = (bit, seen[bit]), value_of.get(bit, NONE) if guard else NONE
            seen[bit] += 1
        value = builder.add(Op(kind), [q for q in qubits if q != NONE], row_angles, guard, key, fallback)
        if kind == Op.MEASURE:
            value_of[bit] = value
    return builder.finish(range(circuit.num_qubits))


def schedule_experiment(
    schedule: Schedule,
    stream: Stream,
    parameters: Mapping[str, float],
    spectators: int = 0,
    order: Iterable[int] | None = None,
    noise: Noise | None = None,
) -> Experiment:
    """`order` lists the rows so that each follows all that it depends on. It defaults to step order."""
    table, builder = stream.operations, Builder(stream.inputs.tolist(), spectators)
    angles = bound_angles(table, schedule.formulas, schedule.parameters, parameters).tolist()
    kinds, all_qubits, operands = table.kind.tolist(), table.qubits.tolist(), table.operand.tolist()
    keys, partners = _source_keys(schedule, stream), stream.partner.tolist()
    writers: dict[int, dict[int, int]] = {}
    for reader, bit, writer in zip(*(column.tolist() for column in stream.reads), strict=True):
        writers.setdefault(reader, {})[bit] = writer
    carried = {NONE: NONE}  # The value that each MEASURE, SEND and RECEIVE carries.

    for row in range(stream.size) if order is None else order:
        op, bit, qubits = Op(kinds[row]), operands[row], [q for q in all_qubits[row] if q != NONE]
        known = {read: carried[writer] for read, writer in writers.get(row, {}).items()}
        if op in (Op.SEND, Op.RECEIVE):
            carried[row] = known[bit] if op == Op.SEND else carried[partners[row]]
            continue
        if op == Op.EPR:
            if partners[row] < row:
                continue
            qubits.append(all_qubits[partners[row]][0])
        if noise:
            noise.before(builder, row, qubits)
        if op == Op.EPR:
            builder.add(Op.H, qubits[:1])
            builder.add(Op.CX, qubits)
        else:
            condition = table.condition[row]
            guard = () if condition == NONE else _over_values(schedule.conditions[condition], known)
            if op.is_gate and bit != NONE:
                guard += (Clause((known[bit],), 1),)
            fallback = known.get(bit, NONE) if op == Op.MEASURE else NONE
            carried[row] = builder.add(op, qubits, angles[row], guard, keys.get(row), fallback)
        if noise:
            noise.after(builder, row, qubits)
    if noise:
        noise.at_end(builder)
    return builder.finish(stream.outputs.tolist())


def _over_values(condition: Condition, value_of: Mapping[int, int]) -> Condition:
    return tuple(
        clause._replace(bits=tuple(value_of.get(b, NONE) for b in clause.bits)) for clause in condition
    )


def _source_keys(schedule: Schedule, stream: Stream) -> dict[int, Key]:
    """By row. The claims say which reset is which; a false claim can only make a comparison fail."""
    table, keys = stream.operations, {}
    source_bits = sum(register.size for register in schedule.registers)
    seen: Counter[int] = Counter()
    for row in np.flatnonzero((table.kind == Op.MEASURE) & (table.operand < source_bits)).tolist():
        bit = int(table.operand[row])
        keys[row] = (bit, seen[bit])
        seen[bit] += 1
    resets = np.flatnonzero((table.kind == Op.RESET) & (stream.role == Role.BLOCK)).tolist()
    source_row = {block: row for row, block in enumerate(schedule.claims.block_of_row.tolist())}
    resets.sort(key=lambda row: source_row.get(int(stream.subject[row]), 0))
    return keys | {row: (NONE, rank) for rank, row in enumerate(resets)}


def final_measurements(experiment: Experiment) -> dict[Key, int]:
    """The source's measurements on which nothing depends, each with the source qubit that it leaves."""
    position = {slot: qubit for qubit, slot in enumerate(experiment.outputs)}
    read: set[int] = set()
    final = {}
    for action in reversed(experiment.actions):
        is_free = action.op == Op.MEASURE and not action.guard and action.value not in read
        if is_free and action.key is not None and action.slots[0] in position:
            final[action.key] = position[action.slots[0]]
        for slot in action.slots:
            position.pop(slot, None)
        read.update((action.fallback,), *(clause.bits for clause in action.guard))
    return final


def without(experiment: Experiment, keys: Iterable[Key]) -> Experiment:
    dropped = set(keys)
    return experiment._replace(actions=[action for action in experiment.actions if action.key not in dropped])


def record_of(experiment: Experiment, values: int) -> dict[Key, int]:
    """The outcomes of the source's measurements and resets in one shot, where their guards held."""
    return {
        action.key: values >> action.value & 1
        for action in experiment.actions
        if action.key is not None and holds(action.guard, values)
    }
