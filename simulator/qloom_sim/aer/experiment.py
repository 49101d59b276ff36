"""A circuit or a schedule as a short list of actions on as few qubits as it needs.

A qubit takes a *slot* when it is first touched and gives it back when it is reset, and a SWAP only
trades slots. Each measurement and XOR writes a *value* of its own, so that messages need no action:
a condition reads the values that had reached its QPU, and 0 where none had.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit, Clause, Condition, Formula, Operations, Register
from qloom_model.expressions import evaluate_formulas
from qloom_model.gates import ANGLE_COUNT, Op
from qloom_model.schedule import Role, Schedule
from qloom_sim.aer.vacancies import Vacancies, narrow_order
from qloom_sim.checks.stream import Stream

# Names a measurement or reset of the source: its bit (NONE for a reset), and how many came before.
Key = tuple[int, int]


class Action(NamedTuple):
    """A gate, a MEASURE, a RESET or an XOR; or noise, which is an ID with a `channel`."""

    op: Op
    slots: tuple[int, ...]
    angles: tuple[float, ...] = ()
    guard: Condition = ()  # Over values; NONE reads 0.
    value: int = NONE  # Where the outcome goes. The source's resets have one too.
    fallback: int = NONE  # The value that `value` takes if the guard fails.
    key: Key | None = None
    channel: Any = None
    terms: Clause = Clause((), 0)
    per_shot: NDArray[np.float64] | None = None  # A gate's angle in each shot. `angles` has a typical one.

    @property
    def is_fixed_gate(self) -> bool:
        return self.op.is_gate and self.channel is None and self.per_shot is None


class Experiment(NamedTuple):
    """The source's qubits start in the first slots, in order. The slots of any spectators follow."""

    actions: list[Action]
    width: int
    values: int
    outputs: tuple[int, ...]  # Each source qubit's slot at the end, then the spectators'.
    results: list[list[Action]]  # For each bit of the registers, what may write it, in order.


# Wires that an experiment leaves out: the source qubit on which each starts, and that on which it ends.
Idle = frozenset[tuple[int, int]]


def holds(guard: Condition, values: int) -> bool:
    """`values` has value i in bit i."""
    return all(
        (sum((bit != NONE and values >> bit & 1) << at for at, bit in enumerate(bits)) == wanted) != negated
        for bits, wanted, negated in guard
    )


class Builder:
    def __init__(self, inputs: Sequence[int], spectators: int, idle: Idle = frozenset()) -> None:
        starts, self.idle_ends = {start for start, _ in idle}, {end for _, end in idle}
        inputs = [qubit for start, qubit in enumerate(inputs) if start not in starts]
        self.slot_of = {qubit: slot for slot, qubit in enumerate(inputs)}
        self.spectators = range(len(inputs), len(inputs) + spectators)
        self.width, self.values = len(inputs) + spectators, 0
        self.spare: list[int] = []
        self.soiled: set[int] = set()  # Spare slots in which noise may have left something.
        self.actions: list[Action] = []

    def slots(self, qubits: Iterable[int], as_left: bool = False) -> tuple[int, ...]:
        """A slot that a qubit takes is in |0>, unless it is wanted `as_left` by its last user."""
        for qubit in qubits:
            if qubit not in self.slot_of:
                self.slot_of[qubit] = self.spare.pop() if self.spare else self.width
                self.width = max(self.width, self.slot_of[qubit] + 1)
                if self.slot_of[qubit] in self.soiled and not as_left:
                    self.actions.append(Action(Op.RESET, (self.slot_of[qubit],)))
                self.soiled.discard(self.slot_of[qubit])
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

    def add_xor(self, condition: Condition, fallback: int) -> int:
        """Returns the value that it writes."""
        terms = condition[0]._replace(bits=tuple(value for value in condition[0].bits if value != NONE))
        self.actions.append(Action(Op.XOR, (), (), condition[1:], self.values, fallback, terms=terms))
        self.values += 1
        return self.values - 1

    def add_noise(self, qubits: Sequence[int], channel: Any) -> None:
        self.actions.append(Action(Op.ID, self.slots(qubits), channel=channel))

    def add_per_shot(self, op: Op, qubits: Sequence[int], angles: NDArray[np.float64]) -> None:
        self.actions.append(Action(op, self.slots(qubits), (float(angles.max()),), per_shot=angles))

    def finish(
        self, outputs: Sequence[int], registers: Sequence[Register], writes: Iterable[tuple[int, int]]
    ) -> Experiment:
        """`writes` lists each bit that is written with its value, in the order of the source."""
        slots = self.slots([qubit for end, qubit in enumerate(outputs) if end not in self.idle_ends])
        writer = {action.value: action for action in self.actions}
        results: list[list[Action]] = [[] for _ in range(sum(size for _, size in registers))]
        for bit, value in writes:
            if bit < len(results):
                results[bit].append(writer[value])
        return Experiment(self.actions, self.width, self.values, (*slots, *self.spectators), results)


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


def circuit_experiment(
    circuit: Circuit, parameters: Mapping[str, float], spectators: int = 0, idle: Idle = frozenset()
) -> Experiment:
    table, builder = circuit.operations, Builder(range(circuit.num_qubits), spectators, idle)
    angles = bound_angles(table, circuit.formulas, circuit.parameters, parameters)
    value_of: dict[int, int] = {}
    writes = []
    seen: Counter[int] = Counter()
    columns = (table.kind, table.qubits, angles, table.operand, table.condition)
    for kind, qubits, row_angles, bit, condition in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        guard = () if condition == NONE else _over_values(circuit.conditions[condition], value_of)
        if kind == Op.XOR:
            value_of[bit] = builder.add_xor(guard, value_of.get(bit, NONE) if guard[1:] else NONE)
            writes.append((bit, value_of[bit]))
            continue
        key, fallback = None, NONE
        if kind in (Op.MEASURE, Op.RESET):
            bit = bit if kind == Op.MEASURE else NONE
            key, fallback = (bit, seen[bit]), value_of.get(bit, NONE) if guard else NONE
            seen[bit] += 1
        value = builder.add(Op(kind), [q for q in qubits if q != NONE], row_angles, guard, key, fallback)
        if kind == Op.MEASURE:
            value_of[bit] = value
            writes.append((bit, value))
    return builder.finish(range(circuit.num_qubits), circuit.registers, writes)


def schedule_experiment(
    schedule: Schedule,
    stream: Stream,
    parameters: Mapping[str, float],
    spectators: int = 0,
    idle: Idle = frozenset(),
    order: Iterable[int] | None = None,
    noise: Noise | None = None,
) -> Experiment:
    """`order` lists the rows so that each follows all that it depends on. It defaults to step order.

    Pairs are put off, which changes no result but needs fewer qubits at once.
    """
    # Qubits that a rewrite renewed follow the source's. Scratch has no place, and is like any free qubit.
    placed = [*schedule.source_qubits.tolist(), *range(len(schedule.initial_layout))]
    held = [qubit for qubit in dict.fromkeys(placed) if qubit != NONE]
    table, builder = stream.operations, Builder(stream.inputs[held].tolist(), spectators, idle)
    angles = bound_angles(table, schedule.formulas, schedule.parameters, parameters).tolist()
    kinds, all_qubits, operands = table.kind.tolist(), table.qubits.tolist(), table.operand.tolist()
    keys, partners = _source_keys(schedule, stream), stream.partner.tolist()
    writers: dict[int, dict[int, int]] = {}
    for reader, bit, writer in zip(*(column.tolist() for column in stream.reads), strict=True):
        writers.setdefault(reader, {})[bit] = writer
    vacancies = Vacancies(stream)
    carried = {NONE: NONE}  # The value that each MEASURE, XOR, SEND and RECEIVE carries.

    for row in narrow_order(stream, range(stream.size) if order is None else order):
        op, bit, qubits = Op(kinds[row]), operands[row], [q for q in all_qubits[row] if q != NONE]
        known = {read: carried[writer] for read, writer in writers.get(row, {}).items()}
        if op in (Op.SEND, Op.RECEIVE):
            carried[row] = known[bit] if op == Op.SEND else carried[partners[row]]
            continue
        condition = table.condition[row]
        guard = () if condition == NONE else _over_values(schedule.conditions[condition], known)
        if op == Op.XOR:
            carried[row] = builder.add_xor(guard, known[bit] if guard[1:] else NONE)
            continue
        if op == Op.EPR:
            if partners[row] < row:
                continue
            qubits.append(all_qubits[partners[row]][0])
        vacancies.before(row, builder.slot_of)
        if noise:
            noise.before(builder, row, qubits)
        if op == Op.EPR:
            builder.slots(qubits, as_left=True)
            builder.add(Op.H, qubits[:1])
            builder.add(Op.CX, qubits)
        else:
            if op.is_gate and bit != NONE:
                guard += (Clause((known[bit],), 1),)
            fallback = known.get(bit, NONE) if op == Op.MEASURE else NONE
            carried[row] = builder.add(op, qubits, angles[row], guard, keys.get(row), fallback)
        if noise:
            noise.after(builder, row, qubits)
        # There is no reset, so a fault reaches the slot's next user. Noise is to spoil only a pair.
        emptied = [builder.slot_of.pop(qubit) for qubit in vacancies.after(row) if qubit in builder.slot_of]
        builder.spare += emptied
        builder.soiled.update(emptied if noise else ())
    if noise:
        noise.at_end(builder)
    rows = np.flatnonzero(np.isin(table.kind, (Op.MEASURE, Op.XOR))).tolist()
    writes = [(operands[row], carried[row]) for row in rows]
    return builder.finish(stream.outputs[held].tolist(), schedule.registers, writes)


def _over_values(condition: Condition, value_of: Mapping[int, int]) -> Condition:
    return tuple(
        clause._replace(bits=tuple(value_of.get(b, NONE) for b in clause.bits)) for clause in condition
    )


def _source_keys(schedule: Schedule, stream: Stream) -> dict[int, Key]:
    """By row. The claims say which reset is which; a false claim can only make a comparison fail."""
    table, keys = stream.operations, {}
    source_bits = sum(register.size for register in schedule.registers) + schedule.scratch_bits
    seen: Counter[int] = Counter()
    # What a rewrite does to its scratch qubits has no counterpart in the source.
    on_scratch = np.flatnonzero(schedule.claims.qubits[:, 0] >= len(schedule.initial_layout))
    own = ~((stream.role == Role.BLOCK) & np.isin(stream.subject, on_scratch))
    for row in np.flatnonzero((table.kind == Op.MEASURE) & (table.operand < source_bits) & own).tolist():
        bit = int(table.operand[row])
        keys[row] = (bit, seen[bit])
        seen[bit] += 1
    resets = np.flatnonzero((table.kind == Op.RESET) & (stream.role == Role.BLOCK) & own).tolist()
    source_row = {block: row for row, block in enumerate(schedule.claims.block_of_row.tolist())}
    resets.sort(key=lambda row: source_row.get(int(stream.subject[row]), 0))
    return keys | {row: (NONE, rank) for rank, row in enumerate(resets)}


def idle_wires(experiment: Experiment) -> Idle:
    """The wires that no action touches, in an experiment that has all the wires and no spectator."""
    touched = {slot for action in experiment.actions for slot in action.slots}
    ends = enumerate(experiment.outputs)
    return frozenset(
        (slot, end) for end, slot in ends if slot < len(experiment.outputs) and slot not in touched
    )


def values_read(action: Action) -> set[int]:
    return {action.fallback}.union(action.terms.bits, *(clause.bits for clause in action.guard)) - {NONE}


def defer_xors(experiment: Experiment) -> tuple[Experiment, list[Action]]:
    """Take out the XORs on which no qubit depends. They can be worked out after a shot, in order."""
    needed: set[int] = set()
    kept: list[Action] = []
    deferred: list[Action] = []
    for action in reversed(experiment.actions):
        if action.op == Op.XOR and action.value not in needed:
            deferred.append(action)
        else:
            kept.append(action)
            needed |= values_read(action)
    return experiment._replace(actions=kept[::-1]), deferred[::-1]


def after_xor(action: Action, values: int) -> int:
    """`values` with the value that an XOR writes, which is 0 or right already."""
    terms = action.terms if holds(action.guard, values) else Clause((action.fallback,), 0)
    parity = (terms.value + sum(values >> value & 1 for value in terms.bits if value != NONE)) & 1
    return values | parity << action.value


def with_xors(actions: Iterable[Action], values: int) -> int:
    for action in actions:
        if action.op == Op.XOR:
            values = after_xor(action, values)
    return values


def results_of(experiment: Experiment, values: int) -> list[int]:
    """The bits of the registers at the end of one shot."""
    return [
        next((values >> last.value & 1 for last in reversed(writers) if holds(last.guard, values)), 0)
        for writers in experiment.results
    ]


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
        read.update(values_read(action))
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
