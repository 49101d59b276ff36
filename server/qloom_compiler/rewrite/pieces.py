"""Plans a circuit piece by piece, each from where the one before left the qubits.

A rewrite brings the events for its own rows. So do a few plain gates, and the search plans the others.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.group import group_circuit
from qloom_compiler.group.blocks import Form, Grouping
from qloom_compiler.group.join import join_groupings
from qloom_compiler.plan import Event, Plan
from qloom_compiler.rewrite.candidate import Candidate
from qloom_compiler.rewrite.context import Context
from qloom_compiler.rewrite.merge import merge_rewrites
from qloom_model.circuit import NONE, Circuit, Operations, join_operations
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import apply_rewrite

FEW_REMOTE = 1  # So many remote gates take a TeleGate each, since a search would cost time and gain nothing.
LEAST_WORK = 0.02  # The least share of the effort that a piece gets: time on many small pieces against pairs.
REWRITTEN_SHARE = 0.02  # The other rewrites take their time, so they skip smaller pieces.

Finder = Callable[[Plan, Context], Iterator[Candidate]]


class _Given(NamedTuple):
    """Rows with their events, which name rows for blocks."""

    tables: list[Operations]
    events: list[NDArray[np.int32]]


class Pieces:
    def __init__(self, homes: NDArray[np.int32], context: Context, finder: Finder | None = None) -> None:
        """`finder` may rewrite the pieces that the search plans."""
        self.homes, self.routes = homes, context.routes
        self.places: list[int] = homes.tolist()  # The QPU of each of the circuit's qubits, by now.
        self.cost = 0.0
        self._context, self._finder = context, finder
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
        events[_runs(events), 1] += self._sizes[-1]
        last.tables.append(table)
        last.events.append(events)
        self._sizes[-1] += table.size
        pairs = events[events[:, 0] == Event.ENTANGLE]
        self.cost += float(self.routes.distance[pairs[:, 2], pairs[:, 3]].sum())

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
        self.cost += found.plan.cost(self.routes)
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
            runs = _runs(events)
            events[runs, 1] += blocks
            events[~runs, 1] = wire_at[events[~runs, 1]]
            blocks += len(part.blocks.form)
        events = np.concatenate([events for _, events in parts])
        return Candidate(Plan(grouping=grouping, homes=self.homes, events=events), rewrites)

    def _search(self, piece: Circuit, share: float, bound: float, returns: bool) -> Candidate | None:
        options = self._context.options
        options = replace(
            options,
            initial_layout=tuple(enumerate(self.places)),
            fixed_layout=returns or options.fixed_layout,
        )
        context = self._context._replace(options=options, work=max(share, LEAST_WORK))
        if (plan := context.plan(piece, np.array(self.places, np.int32), bound)) is None:
            return None
        offers = self._finder(plan, context) if self._finder and share >= REWRITTEN_SHARE else ()
        return min([Candidate(plan), *offers], key=lambda candidate: candidate.plan.cost(self.routes))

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


def _runs(events: NDArray[np.int32]) -> NDArray[np.bool_]:
    return (events[:, 0] == Event.RUN) | (events[:, 0] == Event.RELEASE)


def _grouped(piece: _Given, circuit: Circuit) -> tuple[Grouping, NDArray[np.int32]]:
    # The events take a copy's gates to be one segment. A faint one could slip into the segment before.
    table = join_operations(piece.tables)
    grouping = group_circuit(replace(circuit, operations=table), fuse=False, keep_axes=True)
    events = np.concatenate(piece.events)
    runs = _runs(events)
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
    moves, releases = ~_runs(plan.events), event == Event.RELEASE
    np.bitwise_xor.at(holder, subject[moves], qpu[moves])
    np.bitwise_xor.at(holder, segments.wires[subject[releases], 0], qpu[releases])
    return holder[np.argsort(segments.final_qubit)].tolist()
