"""Qiskit's expressions, stores and control flow, lowered just as their OpenQASM 3 text is."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any

from qiskit.circuit import (
    CASE_DEFAULT,
    BreakLoopOp,
    Clbit,
    IfElseOp,
    QuantumCircuit,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr, types

from qloom.qiskit_io.gates import not_static
from qloom_model.errors import CircuitError
from qloom_model.lowering.branching import BranchingBuilder, Cell, Jump
from qloom_model.lowering.casts import Type
from qloom_model.lowering.conditions import Bits
from qloom_model.lowering.operators import PREFIXES, WHOLE_OPERATORS, digit_of, equal, with_digits
from qloom_model.lowering.sized import Value, as_integer
from qloom_model.lowering.words import truth
from qloom_model.validate.values import quoted

BitNumbers = Mapping[Clbit, int]
AddBlock = Callable[[QuantumCircuit], None]

_UNARY = {"BIT_NOT": "~", "LOGIC_NOT": "!", "NEGATE": "-"}
_BINARY = {
    **{"BIT_AND": "&", "BIT_OR": "|", "BIT_XOR": "^", "LOGIC_AND": "&&", "LOGIC_OR": "||"},
    **{"EQUAL": "==", "NOT_EQUAL": "!=", "LESS": "<", "LESS_EQUAL": "<=", "GREATER": ">"},
    **{"GREATER_EQUAL": ">=", "SHIFT_LEFT": "<<", "SHIFT_RIGHT": ">>"},
    **{"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/"},
}


class Flow:
    """Holds the variables of one circuit while it is read."""

    def __init__(self, builder: BranchingBuilder) -> None:
        self._builder = builder
        self._cells: dict[expr.Var, Cell] = {}
        self._ranks = count()
        self._turns = 0  # Of all `while` loops.

    def declare(self, circuit: QuantumCircuit) -> None:
        for variable in circuit.iter_declared_vars():
            if variable.type.kind is not types.Duration:
                self._cells[variable] = Cell(type=_type_of(variable), rank=next(self._ranks))

    def set_counter(self, counter: expr.Var, value: int) -> None:
        """Give a `for` loop's variable its value for one turn."""
        declared = _type_of(counter)
        self._cells[counter] = Cell(declared.stored(int(value)), type=declared, rank=next(self._ranks))

    def add(self, operation: Any, numbers: BitNumbers, add_block: AddBlock) -> None:
        """An `if`, a `switch` or a `while`."""
        if isinstance(operation, IfElseOp):
            then, otherwise, *_ = *(partial(add_block, block) for block in operation.blocks), None
            flag = truth(self._value(operation.condition, numbers))
            self._builder.branch(flag, then, otherwise, self._assigned(operation))
        elif isinstance(operation, SwitchCaseOp):
            cases = [(labels, partial(add_block, body)) for labels, body in operation.cases_specifier()]
            default = cases.pop()[1] if cases and CASE_DEFAULT in cases[-1][0] else None
            value = self._value(operation.target, numbers)
            self._builder.switch(value, cases, default, self._assigned(operation))
        elif isinstance(operation, WhileLoopOp):
            self._add_while(operation, numbers, add_block)
        else:
            raise not_static(operation)

    def store(self, operation: Store, numbers: BitNumbers) -> None:
        target = operation.lvalue
        if target.type.kind is types.Duration:  # Only a delay can use it.
            return
        value = self._value(operation.rvalue, numbers)
        whole = target.target if isinstance(target, expr.Index) else target
        if not whole.standalone:
            self._builder.assign_bits(self._value(target, numbers).indices, value)
            return
        cell, declared = self._cell(whole), _type_of(whole)
        if isinstance(target, expr.Index):
            old, index = declared.convert(cell.value or 0), self._value(target.index, numbers)
            digit_of(old, index)  # Checks the index.
            value = with_digits(old, [as_integer(index)], value)
        self._builder.assign(cell, declared.stored(value))

    def _add_while(self, loop: WhileLoopOp, numbers: BitNumbers, add_block: AddBlock) -> None:
        can_end = any(isinstance(inner, Store | BreakLoopOp) for inner in _operations_in(loop))
        while (holds := truth(self._value(loop.condition, numbers))) is True and can_end:
            self._turns += 1
            self._builder.check_room(self._turns)
            if not run_turn(add_block, loop.blocks[0]):
                return
        if holds is not False:
            raise not_static(loop)

    def _assigned(self, operation: Any) -> list[Cell]:
        """The variables from outside a branch that it stores to."""
        if not self._cells:
            return []
        stores = [inner.lvalue for inner in _operations_in(operation) if isinstance(inner, Store)]
        stored = {target.target if isinstance(target, expr.Index) else target for target in stores}
        captured = {variable for block in operation.blocks for variable in block.iter_captured_vars()}
        return [self._cells[variable] for variable in stored & captured if variable in self._cells]

    def _cell(self, variable: expr.Var) -> Cell:
        if variable not in self._cells:
            raise CircuitError(
                f"the variable {quoted(variable.name)} is an input, which a static schedule cannot take. "
                "Give it a value with add_var, or use a Parameter for an angle."
            )
        return self._cells[variable]

    def _value(self, node: Any, numbers: BitNumbers) -> Value:
        if isinstance(node, tuple):
            return equal(self._value(node[0], numbers), int(node[1]))
        if not isinstance(node, expr.Expr):
            return Bits(tuple(numbers[bit] for bit in ([node] if isinstance(node, Clbit) else node)))
        chain = []
        while isinstance(node, expr.Binary):  # A long parity is too deep for recursion.
            chain.append((WHOLE_OPERATORS[_BINARY[node.op.name]], node.right))
            node = node.left
        value = self._operand(node, numbers)
        for action, right in reversed(chain):
            value = action(value, self._value(right, numbers))
        return value

    def _operand(self, node: expr.Expr, numbers: BitNumbers) -> Value:
        if isinstance(node, expr.Var) and not node.standalone:
            return self._value(node.var, numbers)
        declared = _type_of(node)
        if isinstance(node, expr.Var):
            if (value := self._cell(node).value) is None:
                raise CircuitError(f"the variable {quoted(node.name)} is used before it has a value.")
            return value
        if isinstance(node, expr.Value):
            return declared.convert(node.value)
        if isinstance(node, expr.Index):
            return digit_of(self._value(node.target, numbers), self._value(node.index, numbers))
        operand = self._value(node.operand, numbers)
        return (
            declared.convert(operand)
            if isinstance(node, expr.Cast)
            else PREFIXES[_UNARY[node.op.name]](operand)
        )


def run_turn(add_block: AddBlock, body: QuantumCircuit) -> bool:
    """Add a loop's body, and say whether the loop goes on."""
    try:
        add_block(body)
    except Jump as jump:
        return jump.word == "continue"
    return True


def _operations_in(operation: Any) -> Iterator[Any]:
    for block in operation.blocks:
        for item in block.data:
            if item.is_control_flow():
                yield from _operations_in(item.operation)
            if not item.is_standard_gate():
                yield item.operation


def _type_of(node: expr.Expr) -> Type:
    if node.type.kind is types.Uint:
        return Type("uint", node.type.width)
    if node.type.kind not in (types.Bool, types.Float):
        raise CircuitError(f"a condition or a store uses {quoted(node)}, but a schedule has its own timing.")
    return Type("bool" if node.type.kind is types.Bool else "float")
