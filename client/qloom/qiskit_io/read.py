"""A Qiskit circuit as one of ours. Gates are lowered by the same rules as in an OpenQASM file."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby
from typing import Any, NamedTuple

from qiskit.circuit import (
    CASE_DEFAULT,
    Barrier,
    BoxOp,
    Delay,
    ForLoopOp,
    IfElseOp,
    Measure,
    Parameter,
    QuantumCircuit,
    Reset,
    SwitchCaseOp,
)
from qiskit.circuit.library import Initialize

from qloom.qiskit_io.angles import AngleReader
from qloom.qiskit_io.conditions import BitNumbers, Cases, both, split_condition
from qloom.qiskit_io.gates import Modified, Standard, Synthesis, not_static, take_apart
from qloom.qiskit_io.size import SizeCheck
from qloom_model.builder import CircuitBuilder
from qloom_model.checks import quoted
from qloom_model.circuit import Circuit, Condition, Register
from qloom_model.controls import Qubits, Step, add_controls, global_phase, invert
from qloom_model.errors import CircuitError, InputError, LimitError
from qloom_model.gates import Op
from qloom_model.library import LIBRARY, lower_gate
from qloom_model.limits import Limits, past_limit
from qloom_model.validate import validate_circuit

_LOOSE_BITS = "bits"


class Modifiers(NamedTuple):
    """What the gates around an operation do to it."""

    controls: Qubits = ()
    inverted: bool = False


_PLAIN = Modifiers()


def circuit_from_qiskit(source: QuantumCircuit, limits: Limits = Limits()) -> Circuit:  # noqa: B008
    """Qubits, bits and parameters keep their order. Bits in no register are gathered in one named `bits`."""
    if source.num_qubits > limits.max_qubits:
        raise past_limit(limits, "max_qubits", "the circuit has {} qubits", source.num_qubits)
    if source.num_clbits > limits.max_bits:
        raise past_limit(limits, "max_bits", "the circuit has {} bits", source.num_clbits)
    reader = _Reader(source, limits)
    try:
        SizeCheck(limits).circuit(source)
        reader.add_circuit(source, range(source.num_qubits), range(source.num_clbits), _PLAIN)
    except (CircuitError, LimitError):
        raise
    except InputError as fault:
        raise CircuitError(str(fault)) from None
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
    def __init__(self, source: QuantumCircuit, limits: Limits) -> None:
        self.builder = CircuitBuilder(limits)
        self._angles = AngleReader(source.parameters)
        self._condition: Condition = ()
        self._measurements: list[tuple[int, int]] = []  # (row, bit)

    def add_circuit(
        self, circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int], modifiers: Modifiers
    ) -> None:
        qubit_numbers = dict(zip(circuit.qubits, qubits, strict=True))
        bit_numbers = dict(zip(circuit.clbits, bits, strict=True))
        if modifiers.controls and circuit.global_phase != 0:
            self._add_steps([global_phase(self._angles.read(circuit.global_phase))], modifiers)
        for item in reversed(circuit.data) if modifiers.inverted else circuit.data:
            targets = tuple([qubit_numbers[qubit] for qubit in item.qubits])
            if item.is_standard_gate() and item.name in LIBRARY:
                self._add_standard(Standard(item.name, item.params), targets, modifiers)
            elif item.is_control_flow():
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
        elif isinstance(operation, Measure):
            _require_plain(operation, modifiers)
            self._measurements.append((len(self.builder.order), bits[0]))
            self.builder.add(Op.MEASURE, qubits, operand=bits[0])
        elif isinstance(operation, Reset):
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
        angles = [self._angles.read(value) for value in gate.params]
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
        if isinstance(operation, IfElseOp):
            cases = split_condition(operation.condition, numbers)
            self._add_branches(list(zip(cases, operation.blocks, strict=False)), qubits, bits)
        elif isinstance(operation, SwitchCaseOp):
            self._add_branches(_switch_branches(operation, numbers), qubits, bits)
        elif isinstance(operation, ForLoopOp):
            values, counter, body = operation.params
            used = isinstance(counter, Parameter) and counter in body.parameters
            for value in values:
                self.add_circuit(
                    body.assign_parameters({counter: value}) if used else body, qubits, bits, _PLAIN
                )
        elif isinstance(operation, BoxOp):
            self.add_circuit(operation.body, qubits, bits, _PLAIN)
        else:
            raise not_static(operation)

    def _add_branches(
        self, branches: list[tuple[Cases, QuantumCircuit]], qubits: Qubits, bits: list[int]
    ) -> None:
        """Qiskit reads a condition once, and we for each operation, so only the last may change it."""
        outer, first_measurement = self._condition, len(self._measurements)
        tested = {bit for cases, _ in branches for case in cases for clause in case for bit in clause.bits}
        for cases, body in branches:
            for case in both([outer], cases):
                self._condition = case
                self.builder.condition = self.builder.number_condition(case)
                self.add_circuit(body, qubits, bits, _PLAIN)
        self._condition = outer
        self.builder.condition = self.builder.number_condition(outer)
        for row, bit in self._measurements[first_measurement:]:
            if bit in tested and row < len(self.builder.order) - 1:
                raise CircuitError(
                    f"a branch measures into bit {bit}, which its own condition reads, before the end of the "
                    "if_test or switch. Measure into another bit."
                )


def _switch_branches(operation: SwitchCaseOp, numbers: BitNumbers) -> list[tuple[Cases, QuantumCircuit]]:
    branches = []
    unmatched: Cases = [()]
    for values, body in operation.cases_specifier():
        if CASE_DEFAULT in values:
            branches.append((unmatched, body))
            break
        splits = [split_condition((operation.target, value), numbers) for value in values]
        branches.append(([case for holds, _ in splits for case in holds], body))
        for _, fails in splits:
            unmatched = both(unmatched, fails)
    return branches


def _require_plain(operation: Any, modifiers: Modifiers) -> None:
    if modifiers != _PLAIN:
        raise CircuitError(
            f"{quoted(operation.name)} is not a gate, so it can be neither controlled nor inverted."
        )
