"""Sets the list scheduler up for one plan, and turns a pass into events."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.order.claims import MOST_CLAIMS
from qloom_compiler.backend.order.graph import build_graph
from qloom_compiler.backend.order.play import find_tails, play
from qloom_compiler.backend.order.shortcuts import Shortcuts
from qloom_compiler.backend.order.state import COUNTS, ENTRY, NODE, QPU, STAY, WIRE, Policy, State
from qloom_compiler.cost.machine import Machine
from qloom_compiler.ir.blocks import Form
from qloom_compiler.ir.plan import Cue, Event, Plan
from qloom_compiler.ir.records import Records
from qloom_model.circuit import NONE
from qloom_model.gates import Op

_SPARE_COMM_QUBITS = 64  # Beyond one for each wire. A huge QPU's others could only make pairs that wait.


class Pass(NamedTuple):
    """What one pass of the scheduler did."""

    makespan: float
    stores: int  # SWAPs out of communication qubits.
    policy: Policy
    priority: NDArray[np.float64]
    nodes: Records
    stays: Records


class Scheduler:
    def __init__(self, plan: Plan, machine: Machine, shortcuts: Shortcuts) -> None:
        self.plan, self.graph = plan, build_graph(plan, machine)
        self._qpus = _start_qpus(machine, plan.homes, shortcuts)
        self._pair_seconds = machine.between(machine.pair_seconds, 0.0)
        self._time_protocol()
        self._wires = np.zeros(plan.grouping.circuit.num_qubits, WIRE)
        self._wires["holders"][: len(plan.homes)], self._wires["qpu_sum"][: len(plan.homes)] = 1, plan.homes
        self._write_ledger()

    def _time_protocol(self) -> None:
        graph = self.graph
        self.pairs = np.flatnonzero(graph.kind == Event.ENTANGLE)
        self.waits_for_pair = np.zeros(len(graph.kind))
        self.waits_for_pair[self.pairs] = self._pair_seconds[*graph.events[self.pairs, 2:].T]
        # How long a pair holds its qubits: the unit of the scheduler's policies.
        held = (self.waits_for_pair + graph.seconds)[self.pairs] if len(self.pairs) else graph.seconds
        self.cycle = float(held.mean()) or 1.0

    def _write_ledger(self) -> None:
        graph = self.graph
        changes = np.flatnonzero(graph.holder != NONE)
        nodes = np.append(changes, self.pairs)
        qpus = np.append(graph.events[changes, 2], graph.events[self.pairs, 3])
        self._ledger = nodes[np.lexsort((nodes, qpus))]
        sizes = np.bincount(qpus, minlength=len(self._qpus))
        self._qpus["cursor"] = np.cumsum(sizes) - sizes

    def tails(self, pair_share: float, is_serial: bool) -> NDArray[np.float64]:
        """Each node's distance from the end, if so much of the time for each pair is spent waiting for it.

        If `is_serial`, each holder runs its nodes one after another, in the plan's order.
        """
        graph, tails = self.graph, np.empty(len(self.graph.kind))
        seconds = graph.seconds + pair_share * self.waits_for_pair
        backlog = np.zeros(len(graph.holders) * is_serial)
        find_tails(graph, seconds, backlog, tails)
        return tails

    def run(self, policy: Policy, priority: NDArray[np.float64]) -> Pass | None:
        graph, qpus, size = self.graph, self._qpus, len(self.graph.kind)
        state = State(
            graph=graph,
            policy=policy,
            priority=priority,
            pair_seconds=self._pair_seconds,
            ledger=self._ledger,
            nodes=np.empty(size, NODE),
            stays=np.zeros(len(graph.holders), STAY),
            wires=self._wires.copy(),
            qpus=qpus.copy(),
            link_free=np.zeros_like(self._pair_seconds),
            lodgers=np.empty((len(qpus), int(qpus["free_comm"].max())), np.int64),
            agenda=np.empty(size + 4 * len(graph.holders), ENTRY),
            claims=np.empty(len(graph.holders), np.int64),
            waiting=np.empty(MOST_CLAIMS, np.int64),
            queue=np.empty(size, np.int64),
            postponed=np.empty(2 * len(graph.holders), np.int64),
            counts=np.zeros(1, COUNTS),
        )
        if not play(state):
            return None
        makespan, stores = float(state.counts["makespan"][0]), int(state.counts["stores"][0])
        return Pass(makespan, stores, policy, priority, state.nodes, state.stays)

    def events_of(self, found: Pass) -> NDArray[np.int32]:
        graph, events = self.graph, self.graph.events
        turns = found.nodes["turn"][graph.node_of_event]
        pairs = events[self.pairs]
        pairs[:, 0], pairs[:, 1] = Cue.PAIR, np.argsort(np.argsort(turns[self.pairs]))
        stored = np.flatnonzero(found.stays["stored"])
        stores = np.full((len(stored), 4), NONE, np.int32)
        stores[:, 0] = Cue.STORE
        stores[:, 1], stores[:, 2] = graph.holders["wire"][stored], graph.holders["qpu"][stored]
        kept = events[:, 0] != Event.RUN
        kept[~kept] = self.plan.grouping.blocks.form[events[~kept, 1]] != Form.XOR
        turns = np.concatenate(
            [turns[kept], found.nodes["granted"][self.pairs], found.stays["stored"][stored]]
        )
        events = np.concatenate([events[kept], pairs, stores])
        return events[np.argsort(turns, kind="stable")]


def _start_qpus(machine: Machine, homes: NDArray[np.int32], shortcuts: Shortcuts) -> Records:
    network, seconds = machine.network, machine.seconds.T
    qpus = np.zeros(len(network.qpus), QPU)
    qpus["two_qubit"], qpus["measure"] = seconds[[Op.CX, Op.MEASURE]]
    qpus["clear"] = np.where(shortcuts.clears, seconds[Op.X], seconds[Op.RESET])
    qpus["store"] = np.where(shortcuts.stores, 2 * seconds[Op.CX], seconds[Op.SWAP])
    qpus["data_qubits"] = [qpu.data_qubits for qpu in network.qpus]
    qpus["free_comm"] = [min(qpu.comm_qubits, len(homes) + _SPARE_COMM_QUBITS) for qpu in network.qpus]
    qpus["slots"] = qpus["data_qubits"] + qpus["free_comm"]
    qpus["load"] = qpus["stayers"] = qpus["residents"] = np.bincount(homes, minlength=len(qpus))
    qpus["free_data"] = qpus["data_qubits"] - qpus["load"]
    return qpus
