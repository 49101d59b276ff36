"""Plans for the emitter's tests: written out by hand, or drawn at random."""

import random

import numpy as np

from qloom_compiler.group import group_circuit
from qloom_compiler.ir.blocks import Form
from qloom_compiler.ir.plan import Event, Plan
from qloom_compiler.read import read_qasm
from qloom_model.circuit import NONE


def plan_of(grouping, homes, events):
    if isinstance(grouping, str):
        grouping = group_circuit(read_qasm(grouping), fuse=False)
    table = np.array([[*event, NONE][:4] for event in events], np.int32).reshape(-1, 4)
    return Plan(grouping=grouping, homes=np.array(homes, np.int32), events=table)


class Wanderer:
    """Runs blocks in order on random QPUs, and keeps random holders. QPUs must be linked all to all."""

    def __init__(self, grouping, network, seed):
        self.rng, self.network, self.grouping = random.Random(seed), network, grouping
        seats = [number for number, qpu in enumerate(network.qpus) for _ in range(qpu.data_qubits)]
        self.homes = self.rng.sample(seats, grouping.circuit.num_qubits)
        self.holders = [[home] for home in self.homes]  # The first counts as the wire's home.
        self.segment = [NONE] * len(self.homes)
        self.events = []

    def plan(self):
        blocks, segments = self.grouping.blocks, self.grouping.segments
        operands = self.grouping.circuit.operations.operand[blocks.rows[blocks.row_start[:-1]]]
        for block in np.flatnonzero(blocks.form != Form.NOTHING):
            pins = segments.wires[block] != NONE
            rows = np.flatnonzero((blocks.form == Form.BARRIER) & (operands == operands[block]))
            if blocks.form[block] != Form.BARRIER:
                self.run(block, segments.wires[block, pins].tolist(), segments.of_pin[block, pins])
            elif block == rows[0]:
                self.run_barrier(rows)
        for wire in range(len(self.homes)):
            self.gather(wire)
        goals = [self.homes[qubit] for qubit in segments.final_qubit]
        # A QPU that lacks a wire always has room for it, and the crowded one is relieved first.
        while astray := [wire for wire, goal in enumerate(goals) if self.holders[wire] != [goal]]:
            wire = max(astray, key=lambda wire: self.crowding(self.holders[wire][0]))
            self.entangle(wire, goals[wire])
            self.holders[wire].reverse()
            self.gather(wire)
        return plan_of(self.grouping, self.homes, self.events)

    def run(self, block, wires, segments):
        form = self.grouping.blocks.form[block]
        self.enter(wires, segments)
        qpu = self.holders[wires[0]][0] if form == Form.RESET else self.rng.randrange(len(self.network.qpus))
        for wire in wires:
            if qpu not in self.holders[wire]:
                self.entangle(wire, qpu, keep=wires)
        row = self.grouping.blocks.rows[self.grouping.blocks.row_start[block]]
        if form == Form.RESET and self.grouping.circuit.operations.condition[row] == NONE:
            self.holders[wires[0]] = []
            home = self.rng.choice(
                [q for q in range(len(self.network.qpus)) if self.crowding(q) < 0] or [qpu]
            )
            self.events.append((Event.RELEASE, block, qpu))
            self.make_room(home, wires)
            self.events.append((Event.ADOPT, wires[0], home))
            self.holders[wires[0]] = [home]
        else:
            self.events.append((Event.RUN, block, qpu))

    def run_barrier(self, rows):
        """Nothing may come between a barrier's rows, so all its wires get ready first."""
        wires, segments = self.grouping.segments.wires[rows, 0], self.grouping.segments.of_pin[rows, 0]
        self.enter(wires, segments)
        for block, wire in zip(rows, wires, strict=True):
            self.events.append((Event.RUN, block, self.rng.choice(self.holders[wire])))

    def enter(self, wires, segments):
        for wire, segment in zip(wires, segments, strict=True):
            if segment != self.segment[wire]:
                self.gather(wire, wander=True)
            self.segment[wire] = segment

    def crowding(self, qpu):
        return sum(holders[:1] == [qpu] for holders in self.holders) - self.network.qpus[qpu].data_qubits

    def make_room(self, qpu, keep):
        while sum(qpu in holders for holders in self.holders) >= self.network.qpus[qpu].num_qubits:
            guests = [w for w, holders in enumerate(self.holders) if qpu in holders[1:] and w not in keep]
            self.disentangle(self.rng.choice(guests), qpu)

    def entangle(self, wire, qpu, keep=()):
        origin = self.rng.choice(self.holders[wire])
        self.make_room(qpu, [wire, *keep])
        self.make_room(origin, [wire])
        self.events.append((Event.ENTANGLE, wire, qpu, origin))
        self.holders[wire].append(qpu)

    def disentangle(self, wire, qpu):
        self.events.append((Event.DISENTANGLE, wire, qpu))
        self.holders[wire].remove(qpu)

    def gather(self, wire, wander=False):
        home, *others = self.holders[wire]
        keeper = self.rng.choice([home, *(qpu for qpu in others if wander and self.crowding(qpu) < 0)])
        for qpu in self.rng.sample(self.holders[wire], len(self.holders[wire])):
            if qpu != keeper:
                self.disentangle(wire, qpu)
