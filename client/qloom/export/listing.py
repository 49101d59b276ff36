"""A QPU's program as text to read."""

from collections.abc import Iterator, Sequence

from qloom.export.instructions import Instruction, instructions_of
from qloom.text import printable
from qloom_model.circuit import Clause
from qloom_model.formats.qasm.spelling import MemberNames, whole
from qloom_model.schedule import Schedule

_MOST_RANGES = 12
_COMMENT_COLUMN = 44
_PROTOCOLS = {"telegate": "TeleGate", "teledata": "TeleData"}
_REASONS = {
    "entangle": "copy wire {}",
    "disentangle": "remove a copy of wire {}",
    "adopt": "new home of wire {}",
    "move": "make room",
    "store": "make room",
    "clear": "back to |0>",
}


def listing(schedule: Schedule, qpu: int) -> Iterator[str]:
    """A heading, then one line for each instruction."""
    instructions, names = instructions_of(schedule, qpu), _Names(schedule, qpu)
    spec = schedule.network.qpus[qpu]
    pairs = sum(instruction.pair is not None for instruction in instructions)
    yield printable(
        f"QPU {qpu}{f' ({spec.name})' if spec.name else ''}: {spec.data_qubits} data and "
        f"{spec.comm_qubits} communication qubits; instructions: {len(instructions):,}; pairs: {pairs:,}"
    )
    for label, layout in zip(("starts", "ends"), schedule.source_layouts, strict=True):
        held = [
            f"{qubit} in {names.qubit(place[1])}"
            for qubit, place in enumerate(layout)
            if place is not None and place[0] == qpu
        ]
        yield f"{label} with source qubits: {', '.join(held) or 'none'}"
    width = len(str(instructions[-1].step)) if instructions else 0
    # The pairs of one region share their ranges, which may be thousands.
    shared = {id(instruction.serves): instruction.serves for instruction in instructions}
    spans = {key: _spans(ranges) for key, ranges in shared.items()}
    for instruction in instructions:
        line, comment = (
            f"{instruction.step:>{width + 2}}  {_statement(instruction, names)}",
            _why(instruction, spans),
        )
        yield printable(f"{line:<{_COMMENT_COLUMN}}  # {comment}" if comment else line)


class _Names:
    def __init__(self, schedule: Schedule, qpu: int) -> None:
        self._data_qubits = schedule.network.qpus[qpu].data_qubits
        self._source = MemberNames(schedule.registers)
        self._first_scratch = sum(register.size for register in schedule.registers)
        self._first_correction = self._first_scratch + schedule.scratch_bits

    def qubit(self, qubit: int) -> str:
        return f"data[{qubit}]" if qubit < self._data_qubits else f"comm[{qubit - self._data_qubits}]"

    def bit(self, bit: int) -> str:
        if bit < self._first_scratch:
            return self._source[bit]
        if bit < self._first_correction:
            return f"s{bit - self._first_scratch}"
        return f"m{bit - self._first_correction}"


def _statement(instruction: Instruction, names: _Names) -> str:
    qubits = ", ".join(map(names.qubit, instruction.qubits))
    bit = "" if instruction.bit is None else names.bit(instruction.bit)
    match instruction.name:
        case "epr":
            text = f"epr {qubits} with QPU {instruction.peer}"
        case "send":
            text = f"send {bit} to QPU {instruction.peer}"
        case "receive":
            text = f"await {bit} from QPU {instruction.peer}"
        case "measure":
            text = f"measure {qubits} -> {bit}"
        case "xor":
            terms = [*map(names.bit, instruction.inputs), *["1"] * instruction.constant]
            text = f"{bit} = {' ^ '.join(terms) or 0}"
        case name:
            angles = ", ".join(a if isinstance(a, str) else f"{a:.6g}" for a in instruction.angles)
            text = f"{name}({angles}) {qubits}" if angles else f"{name} {qubits}"
    tests = " and ".join(_test(clause, names) for clause in instruction.condition)
    return f"{text} if {tests}" if tests else text


def _test(clause: Clause, names: _Names) -> str:
    if len(clause.bits) == 1 and clause.value in (0, 1):
        return ("" if clause.value != clause.negated else "not ") + names.bit(clause.bits[0])
    bits = " ".join(map(names.bit, reversed(clause.bits)))
    return f"({bits}) {'!=' if clause.negated else '=='} {whole(clause.value)}"


def _why(instruction: Instruction, spans: dict[int, str]) -> str:
    if instruction.protocol is None:
        reason = _REASONS.get(instruction.role, "")
        return "" if instruction.wire is None and "{}" in reason else reason.format(instruction.wire)
    purpose = _PROTOCOLS[instruction.protocol]
    if instruction.wire is not None:
        purpose += f" of wire {instruction.wire}"
    served = f"source gates {spans[id(instruction.serves)]}" if instruction.serves else "no gate"
    return f"pair {instruction.pair}, {purpose}; serves {served}"


def _spans(ranges: Sequence[range]) -> str:
    texts = [f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in ranges]
    if len(texts) <= _MOST_RANGES:
        return ", ".join(texts)
    return f"{', '.join(texts[: _MOST_RANGES - 1])}, ..., {texts[-1]} ({sum(map(len, ranges)):,} in all)"
