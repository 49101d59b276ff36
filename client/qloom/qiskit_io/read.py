"""A Qiskit circuit as one of ours. Gates are lowered by the same rules as in an OpenQASM file."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, groupby
from typing import Any, NamedTuple

from qiskit.circuit import (
    Barrier,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    Delay,
    ForLoopOp,
    Parameter,
    QuantumCircuit,
    Store,
)
from qiskit.circuit.classical.expr import Var
from qiskit.circuit.library import Initialize

from qloom.qiskit_io.angles import AngleReader
from qloom.qiskit_io.earlier_flow import add_earlier_branches
from qloom.qiskit_io.flow import BitNumbers, Flow, run_turn
from qloom.qiskit_io.gates import Modified, Standard, Synthesis, is_measurement, is_reset, take_apart
from qloom.qiskit_io.size import SizeCheck
from qloom_model.circuit import Circuit, Register
from qloom_model.errors import CircuitError, InputError, LimitError
from qloom_model.gates import Op
from qloom_model.limits import Limits, past_limit
from qloom_model.lowering.branching import BranchingBuilder, Jump
from qloom_model.lowering.controls import Qubits, Step, add_controls, global_phase, invert
from qloom_model.lowering.library import LIBRARY, lower_gate
from qloom_model.validate.schedule import validate_circuit
from qloom_model.validate.values import quoted
from qloom_model.versions import CIRCUIT_VERSION

_LOOSE_BITS = "bits"


class Modifiers(NamedTuple):
    """What the gates around an operation do to it."""

    controls: Qubits = ()
    inverted: bool = False


_PLAIN = Modifiers()


def circuit_from_qiskit(
    source: QuantumCircuit,
    limits: Limits = Limits(),  # noqa: B008
    format_version: int = CIRCUIT_VERSION,
) -> Circuit:
    """Qubits, bits and parameters keep their order. Bits in no register are gathered in one named `bits`.

    With `format_version` 1 the circuit gets the rows that schedules of that version name.
    """
    if source.num_qubits > limits.max_qubits:
        raise past_limit(limits, "max_qubits", "the circuit has {} qubits", source.num_qubits)
    if source.num_clbits > limits.max_bits:
        raise past_limit(limits, "max_bits", "the circuit has {} bits", source.num_clbits)
    reader = _Reader(source, limits, format_version)
    try:
        SizeCheck(limits).circuit(source)
        reader.add_circuit(source, range(source.num_qubits), range(source.num_clbits), _PLAIN)
        reader.angles.check()
    except (CircuitError, LimitError):
        raise
    except InputError as fault:
        if format_version > 1:  # Version 1 has no limit on the clauses of a case.
            with suppress(InputError):
                return circuit_from_qiskit(source, limits, 1)
        raise CircuitError(str(fault)) from None
    except Jump as jump:
        raise CircuitError(f"the circuit has a '{jump.word}_loop' outside any loop. Remove it.") from None
    except RecursionError:
        raise LimitError(
            "an expression of the circuit nests too deeply to read. Split it with stores."
        ) from None
    names = [parameter.name for parameter in source.parameters]
    circuit = reader.builder.finish(source.num_qubits, _registers(source), names)
    validate_circuit(circuit)
    return circuit


def _registers(source: QuantumCircuit) -> Iterator[Register]:
    """Ours neither overlap nor leave gaps, so a register that only regroups bits is left out."""
    bits = list(source.clbits)
    owners: list[str | None] = [None] * len(bits)
    for register in source.cregs:
        start = source.find_bit(register[0]).index if register.size else 0
        span = slice(start, start + register.size)
        if bits[span] == list(register) and not any(owners[span]):
            owners[span] = [register.name] * register.size
    taken = {register.name for register in source.cregs}
    candidates = (f"{_LOOSE_BITS}_{number}" if number else _LOOSE_BITS for number in count())
    spare_names = (name for name in candidates if name not in taken)
    for owner, run in groupby(owners):
        yield Register(owner or next(spare_names), len(list(run)))


class _Reader:
    def __init__(self, source: QuantumCircuit, limits: Limits, format_version: int) -> None:
        self.builder = BranchingBuilder(limits, format_version)
        self.angles = AngleReader(source.parameters)
        self._flow = Flow(self.builder)

    def add_circuit(
        self, circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int], modifiers: Modifiers
    ) -> None:
        qubit_numbers = dict(zip(circuit.qubits, qubits, strict=True))
        bit_numbers = dict(zip(circuit.clbits, bits, strict=True))
        self._flow.declare(circuit)
        if modifiers.controls and circuit.global_phase != 0:
            self._add_steps([global_phase(self.angles.read(circuit.global_phase))], modifiers)
        for item in reversed(circuit.data) if modifiers.inverted else circuit.data:
            targets = tuple([qubit_numbers[qubit] for qubit in item.qubits])
            if item.is_standard_gate() and item.name in LIBRARY:
                self._add_standard(Standard(item.name, item.params), targets, modifiers)
            elif item.name == "store" and isinstance(item.operation, Store):
                _require_plain(item.operation, modifiers)
                self._flow.store(item.operation, bit_numbers)
            elif item.is_control_flow() or isinstance(item.operation, BreakLoopOp | ContinueLoopOp):
                inner_bits = [bit_numbers[bit] for bit in item.clbits]
                self._add_control_flow(item.operation, targets, inner_bits, bit_numbers, modifiers)
            else:
                self._add_operation(
                    item.operation, targets, [bit_numbers[bit] for bit in item.clbits], modifiers
                )

    def _add_operation(self, operation: Any, qubits: Qubits, bits: list[int], modifiers: Modifiers) -> None:
        if isinstance(operation, Delay):
            return
        if isinstance(operation, Barrier):
            self.builder.add_barrier(qubits)
        elif is_measurement(operation):
            _require_plain(operation, modifiers)
            self.builder.add(Op.MEASURE, qubits, operand=bits[0])
        elif is_reset(operation):
            _require_plain(operation, modifiers)
            self.builder.add(Op.RESET, qubits)
        else:
            match take_apart(operation):
                case Standard() as gate:
                    self._add_standard(gate, qubits, modifiers)
                case Modified() as gate:
                    self._add_modified(gate, qubits, bits, modifiers)
                case Synthesis(steps):
                    if isinstance(operation, Initialize):
                        _require_plain(operation, modifiers)
                    self._add_steps(steps(qubits), modifiers)
                case definition:
                    if (definition.num_qubits, definition.num_clbits) != (len(qubits), len(bits)):
                        raise CircuitError(
                            f"the definition of {quoted(operation.name)} has other numbers of qubits or bits "
                            "than the operation itself."
                        )
                    self.add_circuit(definition, qubits, bits, modifiers)

    def _add_standard(self, gate: Standard, qubits: Qubits, modifiers: Modifiers) -> None:
        angles = [self.angles.read(value) for value in gate.params]
        if modifiers.inverted:
            own = LIBRARY[gate.name].steps(*angles)
            self._add_steps(
                (step._replace(qubits=tuple(qubits[at] for at in step.qubits)) for step in own), modifiers
            )
        else:
            for step in lower_gate(gate.name, angles, qubits, modifiers.controls):
                self.builder.add(*step)

    def _add_steps(self, steps: Iterable[Step], modifiers: Modifiers) -> None:
        for step in map(invert, reversed(list(steps))) if modifiers.inverted else steps:
            for row in add_controls(step, modifiers.controls):
                self.builder.add(*row)

    def _add_modified(self, gate: Modified, qubits: Qubits, bits: list[int], modifiers: Modifiers) -> None:
        controls, targets = qubits[: gate.num_controls], qubits[gate.num_controls :]
        inner = Modifiers(modifiers.controls + controls, modifiers.inverted != (gate.power < 0))
        open_controls = [qubit for place, qubit in enumerate(controls) if not gate.control_state >> place & 1]
        for qubit in open_controls:
            self.builder.add(Op.X, (qubit,))
        for _ in range(abs(gate.power)):
            self._add_operation(gate.base, targets, bits, inner)
        for qubit in open_controls:
            self.builder.add(Op.X, (qubit,))

    def _add_control_flow(
        self, operation: Any, qubits: Qubits, bits: list[int], numbers: BitNumbers, modifiers: Modifiers
    ) -> None:
        _require_plain(operation, modifiers)
        add_block = partial(self.add_circuit, qubits=qubits, bits=bits, modifiers=_PLAIN)
        if isinstance(operation, ForLoopOp):
            values, counter, body = operation.params
            used = isinstance(counter, Parameter) and counter in body.parameters
            for value in values:
                if isinstance(counter, Var):
                    self._flow.set_counter(counter, value)
                if not run_turn(add_block, body.assign_parameters({counter: value}) if used else body):
                    break
        elif isinstance(operation, BoxOp):
            add_block(operation.body)
        elif isinstance(operation, BreakLoopOp | ContinueLoopOp):
            raise Jump(operation.name.removesuffix("_loop"))
        elif self.builder.format_version == 1:
            add_earlier_branches(self.builder, operation, numbers, add_block)
        else:
            self._flow.add(operation, numbers, add_block)


def _require_plain(operation: Any, modifiers: Modifiers) -> None:
    if modifiers != _PLAIN:
        raise CircuitError(
            f"{quoted(operation.name)} is not a gate, so it can be neither controlled nor inverted."
        )
