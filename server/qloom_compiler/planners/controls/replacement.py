"""Writes the rows that replace a gate with many controls, and the events that run them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.cost.routes import Routes
from qloom_compiler.ir.plan import Event
from qloom_compiler.planners.controls.angles import CONSTANT, scale, spell_angle
from qloom_compiler.planners.controls.chains import Carrier, Chain, Hop
from qloom_compiler.planners.controls.find import WideGate
from qloom_compiler.planners.controls.ladders import (
    HALF_TURN,
    Gate,
    controlled_phase,
    increment,
    inverse,
    phase_by_flips,
)
from qloom_compiler.planners.controls.toffolis import MOST_FOR_ROTATIONS, controlled_rotation
from qloom_compiler.planners.pieces import copy_events
from qloom_model.circuit import (
    NONE,
    Circuit,
    Clause,
    Condition,
    Formula,
    Operations,
    Row,
    operations_from_rows,
)
from qloom_model.gates import Op

_BACK = {Op.H: Op.H, Op.SX: Op.SXDG}


class Replacement(NamedTuple):
    """Its conditions and formulas are numbered as in the rewritten circuit."""

    operations: Operations
    events: NDArray[np.int32]  # As in a plan, but with rows for blocks and qubits for wires.


class _Link(NamedTuple):
    hop: Hop
    inputs: list[int]  # The qubits of which it passes the AND on. Only the first may be a copy.
    qubit: int  # That then has the AND.


class Writer:
    """Collects the scratch, the conditions and the formulas that all replacements need."""

    def __init__(self, circuit: Circuit, routes: Routes) -> None:
        self.circuit, self.routes = circuit, routes
        self.scratch_qubits = self.scratch_bits = 0
        self.conditions: dict[Condition, int] = {}
        self.formulas: dict[Formula, int] = {}
        self._rows: list[Row] = []
        self._events: list[tuple[int, int, int, int]] = []
        self._written: dict[object, Replacement] = {}

    def around(self, rows: Operations) -> Circuit:
        """A circuit of some rows, of the source or written here, on the source's qubits."""
        circuit = self.circuit
        return replace(
            circuit,
            operations=rows,
            scratch_bits=circuit.scratch_bits + self.scratch_bits,
            conditions=circuit.conditions + tuple(self.conditions),
            formulas=circuit.formulas + tuple(self.formulas),
        )

    def by_chain(
        self, gate: WideGate, places: list[int], chain: Chain, opens: bool, closes: bool
    ) -> Replacement:
        """Unless it `opens`, the gate before has left the ANDs in place. Unless it `closes`, so does this."""
        qubits = sorted((*gate.controls, gate.target))
        angles = tuple(tuple(sorted(angle.items())) for angle in (gate.angle, gate.control_angle))
        condition = self._condition_of(gate)
        located = tuple((qubit, places[qubit]) for qubit in qubits)
        key = located, gate.target, gate.basis, angles, condition, chain, opens, closes
        if key in self._written:
            return self._written[key]
        links, copies = self._links(qubits, places, chain)
        exact = not (opens and closes)  # The proof compares phases gate by gate.
        self._change_basis(gate, gate.basis, places)
        last = links.pop() if chain.borrows else None
        for link in links if opens else ():
            self._pass_on(link, exact)
        own = [qubit for qubit in qubits if places[qubit] == chain.root]
        if last:
            self._borrow(gate, last, own + copies[:-1], condition)
        elif len(own) > MOST_FOR_ROTATIONS and gate.is_rotation:
            controls = [qubit for qubit in own if qubit != gate.target]
            turn = controlled_rotation(Op.RZ, scale(gate.control_angle, -2), controls, copies, gate.target)
            self._run(turn, chain.root, condition)
        elif len(own) > MOST_FOR_ROTATIONS and chain.has_room:
            self._through_scratch(gate, own, copies, chain.root, self.circuit.num_qubits + len(links))
        else:
            self._run(_central(gate, own, copies), chain.root, condition)
        for link in reversed(links) if closes else ():
            self._take_back(link, exact)
        self._change_basis(gate, _BACK.get(gate.basis, Op.ID), places)
        self._written[key] = self._finish()
        return self._written[key]

    def without_scratch(self, gate: WideGate, places: list[int]) -> Operations:
        """One ladder that takes the QPUs in turn, for the search to plan."""
        last = places[gate.target]
        controls = sorted(gate.controls, key=lambda qubit: (places[qubit] == last, places[qubit]))
        self._change_basis(gate, gate.basis, places)
        ladder = controlled_phase([*controls, gate.target], gate.angle, gate.control_angle)
        self._run(ladder, last, self._condition_of(gate))
        self._change_basis(gate, _BACK.get(gate.basis, Op.ID), places)
        return self._finish().operations

    def _through_scratch(
        self, gate: WideGate, own: list[int], copies: list[int], root: int, scratch: int
    ) -> None:
        """The gate on its root, with the AND of all the controls in one more qubit."""
        self.scratch_qubits = max(self.scratch_qubits, scratch + 1 - self.circuit.num_qubits)
        target = gate.target if gate.control_angle else own[-1]  # With no such angle, any qubit can be it.
        computing = controlled_rotation(Op.RY, HALF_TURN, [q for q in own if q != target], copies, scratch)
        self._events.append((Event.ADOPT, scratch, root, NONE))
        self._run(computing, root)
        phase = controlled_phase([scratch, target], gate.angle, gate.control_angle)
        self._run(phase, root, self._condition_of(gate))
        self._run(inverse(computing), root)
        self._add(Row(Op.RESET, (scratch,)), root, Event.RELEASE)

    def _links(self, qubits: list[int], places: list[int], chain: Chain) -> tuple[list[_Link], list[int]]:
        """Also returns the qubits that reach the root."""
        links, arrived, scratch = [], defaultdict[int, list[int]](list), 0
        for hop in chain.hops:
            inputs = arrived[hop.sender] + [qubit for qubit in qubits if places[qubit] == hop.sender]
            if hop.carrier in (Carrier.CONTROL, Carrier.BORROWED):
                links.append(_Link(hop, inputs, inputs[0]))
            else:
                links.append(_Link(hop, inputs, self.circuit.num_qubits + scratch))
                scratch += 1
            arrived[hop.receiver].append(links[-1].qubit)
        self.scratch_qubits = max(self.scratch_qubits, scratch)
        return links, arrived[chain.root]

    def _pass_on(self, link: _Link, exact: bool) -> None:
        (sender, receiver, carrier), _, qubit = link
        if carrier == Carrier.MEASURED:
            self._events.append((Event.ADOPT, qubit, receiver, NONE))
            self._flip(qubit, link)
            return
        if carrier == Carrier.KEPT:
            self._events.append((Event.ADOPT, qubit, sender, NONE))
            self._run(_computing(link, exact), sender)
        self._events += copy_events(qubit, sender, receiver, self.routes.next_hop)

    def _flip(self, qubit: int, link: _Link) -> None:
        """Flip a qubit of the receiver by the sender's AND."""
        sender, receiver, _ = link.hop
        self._add(Row(Op.H, (qubit,)), receiver)
        self._events += copy_events(qubit, receiver, sender, self.routes.next_hop)
        self._run(controlled_phase([*link.inputs, qubit], HALF_TURN, {}), sender)
        self._events.append((Event.DISENTANGLE, qubit, sender, NONE))
        self._add(Row(Op.H, (qubit,)), receiver)

    def _borrow(self, gate: WideGate, link: _Link, own: list[int], condition: Condition) -> None:
        register = sorted(own, key=lambda qubit: qubit != gate.target)
        (first, *others), mean = phase_by_flips(register, gate.angle, gate.control_angle)
        self._run(first, link.hop.receiver, condition)
        for gates in others:
            self._flip(register[0], link)
            self._run(gates, link.hop.receiver, condition)
        if mean:
            self._run(controlled_phase(link.inputs, mean, {}), link.hop.sender, condition)

    def _take_back(self, link: _Link, exact: bool) -> None:
        (sender, receiver, carrier), inputs, qubit = link
        if carrier == Carrier.MEASURED:
            bit = self.circuit.num_bits + qubit - self.circuit.num_qubits
            self.scratch_bits = max(self.scratch_bits, bit + 1 - self.circuit.num_bits)
            self._add(Row(Op.H, (qubit,)), receiver)
            self._add(Row(Op.MEASURE, (qubit,), operand=bit), receiver)
            self._add(Row(Op.RESET, (qubit,)), receiver, Event.RELEASE)
            self._run(controlled_phase(inputs, HALF_TURN, {}), sender, (Clause((bit,), 1),))
            return
        self._events.append((Event.DISENTANGLE, qubit, receiver, NONE))
        if carrier == Carrier.KEPT:
            self._run(inverse(_computing(link, exact)), sender)
            self._add(Row(Op.RESET, (qubit,)), sender, Event.RELEASE)

    def _condition_of(self, gate: WideGate) -> Condition:
        number = self.circuit.operations.condition[gate.start]
        return () if number == NONE else self.circuit.conditions[number]

    def _change_basis(self, gate: WideGate, op: Op, places: list[int]) -> None:
        if op != Op.ID:
            self._add(Row(op, (gate.target,)), places[gate.target])

    def _run(self, gates: Sequence[Gate], qpu: int, condition: Condition = ()) -> None:
        number = NONE
        if condition:
            number = self.conditions.setdefault(condition, len(self.conditions))
            number += len(self.circuit.conditions)
        for op, qubits, angle in gates:
            if angle.keys() <= {CONSTANT}:
                self._add(Row(op, qubits, [float(angle.get(CONSTANT, 0))], condition=number), qpu)
            else:
                formula = self.formulas.setdefault((spell_angle(angle),), len(self.formulas))
                formula += len(self.circuit.formulas)
                self._add(Row(op, qubits, condition=number, formula=formula), qpu)

    def _add(self, row: Row, qpu: int, event: Event = Event.RUN) -> None:
        self._events.append((event, len(self._rows), qpu, NONE))
        self._rows.append(row)

    def _finish(self) -> Replacement:
        done = Replacement(operations_from_rows(self._rows), np.array(self._events, np.int32))
        self._rows, self._events = [], []
        return done


def _computing(link: _Link, exact: bool) -> list[Gate]:
    """Gates that put the AND of a link's inputs into its scratch. Unless `exact`, up to phases."""
    if len(link.inputs) > MOST_FOR_ROTATIONS:
        return controlled_rotation(Op.RY, HALF_TURN, link.inputs[1:], link.inputs[:1], link.qubit)
    return increment([*link.inputs, link.qubit], exact=exact)


def _central(gate: WideGate, own: list[int], copies: list[int]) -> list[Gate]:
    """The gate on its root's `own` qubits, with one or two `copies` for all the others."""
    first, second = copies[:1], copies[1:]
    if not gate.control_angle:
        return controlled_phase([*first, *own, *second], gate.angle, {})
    controls = [*first, *(qubit for qubit in own if qubit != gate.target)]
    if not second:
        return controlled_phase([*controls, gate.target], gate.angle, gate.control_angle)
    whole = controlled_phase([*controls, gate.target, *second], gate.angle, {})
    return whole + controlled_phase([*controls, *second], gate.control_angle, {})
