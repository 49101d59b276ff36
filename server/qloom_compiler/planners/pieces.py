"""Plans a circuit piece by piece, each from where the one before left the qubits.

A rewrite brings the events for its own rows. So do a few plain gates, and the search plans the others.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.group import group_circuit
from qloom_compiler.group.join import join_groupings
from qloom_compiler.ir.blocks import Form, Grouping
from qloom_compiler.ir.edits import merge_rewrites
from qloom_compiler.ir.plan import Candidate, Event, Plan, runs_block
from qloom_compiler.planners.beam.search import BeamSearch
from qloom_compiler.planners.problem import Problem
from qloom_model.circuit import NONE, Circuit, Operations, join_operations
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import apply_rewrite

FEW_REMOTE = 1  # So many remote gates take a TeleGate each, since a search would cost time and gain nothing.
LEAST_WORK = 0.02  # The least share of the effort that a piece gets: time on many small pieces against pairs.
REWRITTEN_SHARE = 0.02  # Improving a piece takes its time, so smaller ones stay as they are.


class _Given(NamedTuple):
    """Rows with their events, which name rows for blocks."""

    tables: list[Operations]
    events: list[NDArray[np.int32]]


class Pieces:
    def __init__(self, homes: NDArray[np.int32], problem: Problem, *, improves: bool = False) -> None:
        """With `improves`, the driver may have the pieces that the search plans rewritten."""
        self.homes, self.routes = homes, problem.routes
        self.places: list[int] = homes.tolist()  # The QPU of each of the circuit's qubits, by now.
        self.cost = 0.0
        self._problem, self._improves = problem, improves
        self._is_open = False  # Whether more rows can join the last piece.
        self._pieces: list[_Given | Candidate] = []
        self._sizes: list[int] = []  # The rows of each, before its own rewrites.
        self._searched: dict[tuple, Candidate | None] = {}

    def remote_rows(self, table: Operations) -> NDArray[np.int64]:
        """Those that cannot simply run where their first qubit is. A SWAP may send wires elsewhere."""
        qpus = np.append(self.places, NONE)[table.qubits]
        apart = ((qpus != qpus[:, :1]) & (qpus != NONE)).any(axis=1)
        return np.flatnonzero(apart | (table.kind == Op.SWAP))

    def add(self, table: Operations, events: NDArray[np.int32], places: list[int] | None = None) -> None:
        """Add rows with their events. If these move or swap qubits, `places` says where each ends."""
        if not (self._is_open and isinstance(last := self._pieces[-1], _Given)):
            self._pieces.append(last := _Given([], []))
            self._sizes.append(0)
        self._is_open, self.places = places is None, places or self.places
        events = events.copy()
        events[runs_block(events), 1] += self._sizes[-1]
        last.tables.append(table)
        last.events.append(events)
        self._sizes[-1] += table.size
        self.cost += self.routes.cost(events)

    def plan(self, piece: Circuit, share: float, bound: float, *, returns: bool = False) -> bool:
        """Add rows that have no events yet. False if they would take the whole cost to `bound`.

        They get `share` of the search's effort. With `returns`, each qubit ends on the QPU where it began.
        """
        table = piece.operations
        if (events := self._by_telegates(table)) is not None:
            self.add(table, events)
            return self.cost < bound
        key = (returns, *self.places, *(column.tobytes() for column in table))
        if key not in self._searched:
            self._searched[key] = self._search(piece, share, bound, returns)
        if (found := self._searched[key]) is None:
            return False
        self._pieces.append(found)
        self._sizes.append(table.size)
        self.cost += self.routes.cost(found.plan.events)
        self.places = final_places(found.plan)
        return self.cost < bound

    def join(self, circuit: Circuit) -> Candidate:
        """`circuit` has the rows of all the pieces, as they were added."""
        own = [() if isinstance(piece, _Given) else piece.rewrites for piece in self._pieces]
        rewrites = tuple(merge_rewrites(circuit, self._sizes, own))
        circuit = reduce(apply_rewrite, rewrites, circuit)
        parts = [
            _grouped(piece, circuit)
            if isinstance(piece, _Given)
            else (piece.plan.grouping, piece.plan.events.copy())
            for piece in self._pieces
        ]
        grouping, wires = join_groupings(circuit, [grouping for grouping, _ in parts])
        blocks = 0
        for (part, events), wire_at in zip(parts, wires, strict=True):
            runs = runs_block(events)
            events[runs, 1] += blocks
            events[~runs, 1] = wire_at[events[~runs, 1]]
            blocks += len(part.blocks.form)
        events = np.concatenate([events for _, events in parts])
        return Candidate(Plan(grouping=grouping, homes=self.homes, events=events), rewrites)

    def _search(self, piece: Circuit, share: float, bound: float, returns: bool) -> Candidate | None:
        options, is_fixed = self._problem.options, returns or self._problem.options.fixed_layout
        options = replace(options, initial_layout=tuple(enumerate(self.places)), fixed_layout=is_fixed)
        problem = self._problem.about(piece)._replace(options=options, work=max(share, LEAST_WORK))
        if (plan := BeamSearch(problem, np.array(self.places, np.int32)).plan(problem.work, bound)) is None:
            return None
        improves = self._improves and share >= REWRITTEN_SHARE
        return problem.improve(problem, plan) if improves else Candidate(plan)

    def _by_telegates(self, table: Operations) -> NDArray[np.int32] | None:
        remote, routes = self.remote_rows(table), self.routes
        if len(remote) > FEW_REMOTE or np.isin(table.kind[remote], (Op.SWAP, Op.CCX)).any():
            return None
        events = np.full((table.size, 4), NONE, np.int32)
        events[:, 0], events[:, 1] = Event.RUN, np.arange(table.size)
        events[:, 2] = np.append(self.places, 0)[table.qubits[:, 0]]
        for row in remote[::-1].tolist():
            qpu, qubit = int(events[row, 2]), int(table.qubits[row, 1])
            if routes.next_hop[self.places[qubit], qpu] == NONE:
                return None
            copying = copy_events(qubit, self.places[qubit], qpu, routes.next_hop)
            places = [row] * len(copying) + [row + 1]
            events = np.insert(events, places, [*copying, (Event.DISENTANGLE, qubit, qpu, NONE)], axis=0)
        return events


def copy_events(wire: int, origin: int, target: int, next_hop: NDArray) -> list[tuple[int, int, int, int]]:
    """Those that copy a wire along its route. A relay drops its copy once it has passed it on."""
    events, holder = list[tuple[int, int, int, int]](), origin
    while holder != target:
        hop = next_hop.item(holder, target)
        events.append((Event.ENTANGLE, wire, hop, holder))
        if holder != origin:
            events.append((Event.DISENTANGLE, wire, holder, NONE))
        holder = hop
    return events


def _grouped(piece: _Given, circuit: Circuit) -> tuple[Grouping, NDArray[np.int32]]:
    # The events take a copy's gates to be one segment. A faint one could slip into the segment before.
    table = join_operations(piece.tables)
    grouping = group_circuit(replace(circuit, operations=table), fuse=False, keep_axes=True)
    events = np.concatenate(piece.events)
    runs = runs_block(events)
    events[runs, 1] = grouping.blocks.block_of_row[events[runs, 1]]
    # The last entry is for rows in no block.
    is_idle = np.append(np.isin(grouping.blocks.form, (Form.NOTHING, Form.XOR)), True)
    runs[runs] = is_idle[events[runs, 1]]
    return grouping, events[~runs]


def final_places(plan: Plan) -> list[int]:
    """The QPU on which each qubit ends."""
    # A wire ends with one holder, so the XOR of all QPUs that gained or lost it names that one.
    event, subject, qpu, _ = plan.events.T
    segments, holder = plan.grouping.segments, plan.homes.copy()
    moves, releases = ~runs_block(plan.events), event == Event.RELEASE
    np.bitwise_xor.at(holder, subject[moves], qpu[moves])
    np.bitwise_xor.at(holder, segments.wires[subject[releases], 0], qpu[releases])
    return holder[np.argsort(segments.final_qubit)].tolist()
