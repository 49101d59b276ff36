"""One node's program as Python: all of `node.py.in`, then a line or a few for each instruction.

Of the source's text only the registers' names get in, and only as string literals.
"""

from collections.abc import Iterator, Mapping
from importlib import resources

from qloom.export.instructions import Instruction, bare_instructions
from qloom.export.netqasm.cliffords import portable_program
from qloom.export.netqasm.gates import Gate
from qloom_model.circuit import Clause
from qloom_model.errors import LimitError
from qloom_model.schedule import Schedule

MAX_QUBITS = 255  # An application asks for its qubits with one byte.
_MIN_QUBITS = 2  # With one, the SDK takes the node for one that has a single communication qubit.

# For each register by name: the schedule's bit for each of its indices that this node reports.
Results = Mapping[str, Mapping[int, int]]


def node_name(qpu: int) -> str:
    return f"qpu{qpu}"


def node_program(schedule: Schedule, qpu: int, results: Results) -> str:
    instructions = list(bare_instructions(schedule, qpu))
    qubits = len({qubit for each in instructions if each.name != "barrier" for qubit in each.qubits})
    if qubits > MAX_QUBITS:
        raise LimitError(
            f"QPU {qpu} uses {qubits:,} qubits, but a NetQASM node has at most {MAX_QUBITS}. "
            "Compile for more QPUs, with fewer qubits each."
        )

    def peers(*names: str) -> list[int]:
        return sorted({each.peer for each in instructions if each.name in names and each.peer is not None})

    with_gates = zip(instructions, portable_program(instructions), strict=True)
    lines = [
        "def run(node):",
        *(f"    {line}" for each, gates in with_gates for line in _guarded(each, gates, qpu)),
        "    node.flush()",
        "",
        "",
        "def main(app_config=None):",
        f"    sockets = open_sockets(app_config, qpu={qpu}, peers={peers('epr', 'send', 'receive')})",
        f"    wait_for_all(sockets, nodes={len(schedule.programs)})",
        f"    node = Node(app_config, sockets, qpu={qpu}, qubits={max(qubits, _MIN_QUBITS)}, "
        f"pairs_with={peers('epr')})",
        "    with node.connection:",
        "        run(node)",
        "    return {",
        *(f"        {name!a}: {{{_reads(bits)}}}," for name, bits in results.items()),
        "    }",
    ]
    runtime = resources.files(__package__).joinpath("node.py.in").read_text(encoding="utf-8")
    return runtime + "\n\n" + "\n".join(lines) + "\n"


def _reads(bits: Mapping[int, int]) -> str:
    return ", ".join(f"{index}: node.read({bit})" for index, bit in bits.items())


def _guarded(instruction: Instruction, gates: list[Gate], qpu: int) -> Iterator[str]:
    lines = _statements(instruction, gates, qpu)
    if lines and instruction.condition:
        yield f"if {' and '.join(map(_test, instruction.condition))}:"
        lines = [f"    {line}" for line in lines]
    yield from lines


def _test(clause: Clause) -> str:
    # Python refuses a decimal number of many thousand digits.
    value = hex(clause.value) if clause.value >> 64 else clause.value
    return f"node.read({_listed(clause.bits)}) {'!=' if clause.negated else '=='} {value}"


def _statements(instruction: Instruction, gates: list[Gate], qpu: int) -> list[str]:
    qubits, bit, peer = _listed(instruction.qubits), instruction.bit, instruction.peer
    match instruction.name:
        case "barrier":
            return []  # Nothing is reordered here.
        case "epr":
            verb = "create" if peer is not None and qpu < peer else "receive"
            return [f"node.{verb}_pair({qubits}, peer={peer})  # pair {instruction.pair}"]
        case "send" | "receive":
            return [f"node.{instruction.name}(bit={bit}, peer={peer})"]
        case "measure":
            return [f"node.measure({qubits}, bit={bit})"]
        case "xor":
            return [f"node.write({bit}, node.parity({_listed(instruction.inputs)}) ^ {instruction.constant})"]
        case "reset" | "swap":
            return [f"node.{instruction.name}({qubits})"]
        case _:
            return [_call(gate) for gate in gates]


def _call(gate: Gate) -> str:
    first, *others = (f"node[{qubit}]" for qubit in gate.qubits)
    if gate.angle is None:
        return f"{first}.{gate.name}({''.join(others)})"
    return f"rotate({first}.{gate.name}, {gate.angle!r})"


def _listed(numbers: tuple[int, ...]) -> str:
    return ", ".join(map(str, numbers))
