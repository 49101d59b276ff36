"""A QPU's program as one record for each instruction."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from qloom_model.circuit import NONE, Clause, Condition
from qloom_model.errors import InputError
from qloom_model.expressions import to_infix
from qloom_model.gates import ANGLE_COUNT, WIDTH, Op
from qloom_model.rewrites.origins import ranges_served
from qloom_model.schedule import Protocol, Role, Schedule
from qloom_model.validate.values import is_whole, quoted

_ROLES_OF_A_WIRE = (Role.LOCAL, Role.ENTANGLE, Role.DISENTANGLE, Role.ADOPT, Role.CLEAR)


@dataclass(frozen=True, kw_only=True, slots=True)
class Instruction:
    """One operation of one QPU. A field that does not apply is None or empty."""

    step: int  # Sorting all QPUs' instructions by it gives one valid order.
    name: str  # A gate's OpenQASM name; or measure, reset, barrier, xor, epr, send or receive.
    role: str  # Why it is there: a `Role`, in lower case.
    qubits: tuple[int, ...] = ()  # The QPU's own: data qubits first, then communication qubits.
    angles: tuple[float | str, ...] = ()  # An unbound one is a formula, as text.
    bit: int | None = None  # Written by measure, xor and receive; carried by send.
    inputs: tuple[int, ...] = ()  # An xor sets `bit` to the XOR of these bits and `constant`.
    constant: int = 0
    condition: Condition = ()  # It runs only if every clause holds. A correction has one on its bit.
    wire: int | None = None  # The wire that it works on, where there is just one.
    peer: int | None = None  # The other QPU of an epr, send or receive.
    pair: int | None = None  # An epr's number, the same at both ends.
    protocol: str | None = None  # What that pair is for: telegate or teledata.
    serves: tuple[range, ...] = ()  # The source's operations that the pair is spent on.


def instructions_of(schedule: Schedule, qpu: int) -> list[Instruction]:
    return [
        instruction if instruction.pair is None else _with_purpose(schedule, instruction, instruction.pair)
        for instruction in bare_instructions(schedule, qpu)
    ]


def bare_instructions(schedule: Schedule, qpu: int) -> Iterator[Instruction]:
    """All that a node needs, without what each pair is for."""
    check_qpu(schedule, qpu)
    program = schedule.programs[qpu]
    columns = (*program.operations, program.peer, program.step, program.role, program.subject)
    for kind, qubits, angles, operand, condition, formula, peer, step, role, subject in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        op = Op(kind)
        clauses = () if condition == NONE else schedule.conditions[condition]
        inputs: tuple[int, ...] = ()
        constant = 0
        if op == Op.XOR:
            inputs, constant, clauses = clauses[0].bits, clauses[0].value, clauses[1:]
        if op.is_gate and operand != NONE:
            clauses += (Clause((operand,), 1),)
        if formula != NONE:
            angles = [to_infix(angle, schedule.parameters) for angle in schedule.formulas[formula]]
        yield Instruction(
            step=step,
            name=op.name.lower(),
            role=Role(role).name.lower(),
            qubits=tuple(qubits[: WIDTH[op]]),
            angles=tuple(angles[: ANGLE_COUNT[op]]),
            bit=operand if op in (Op.MEASURE, Op.XOR, Op.SEND, Op.RECEIVE) else None,
            inputs=inputs,
            constant=constant,
            condition=clauses,
            wire=subject if role in _ROLES_OF_A_WIRE and subject != NONE else None,
            peer=None if peer == NONE else peer,
            pair=operand if op == Op.EPR else None,
        )


def check_qpu(schedule: Schedule, qpu: int) -> None:
    count = len(schedule.programs)
    if not (is_whole(qpu) and 0 <= qpu < count):
        raise InputError(f"there is no QPU {quoted(qpu)}. The schedule has {count}, counted from 0.")


def _with_purpose(schedule: Schedule, instruction: Instruction, pair: int) -> Instruction:
    wire = int(schedule.pairs.wire[pair])
    return replace(
        instruction,
        wire=None if wire == NONE else wire,
        protocol=Protocol(schedule.pairs.protocol[pair]).name.lower(),
        serves=ranges_served(schedule, pair),
    )
