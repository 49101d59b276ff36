"""Lets qubits take turns in fewer places. A qubit is alive from its first operation to its last.

The qubits are finished one by one, each time the one that needs the fewest more to be started, and every
row waits until a qubit needs it in order to finish (DeCross et al., arXiv:2210.08039).
"""

from collections import deque
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.edits import build_rewrite, with_rows
from qloom_compiler.rewrite.measured.dependencies import Dependencies
from qloom_model.circuit import NONE, Circuit, Row, operations_from_rows
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule

MOST_FOR_GREEDY = 8192  # Its table has a byte for each pair of qubits. More are finished in the given order.


class Lifetimes:
    """When each qubit of a circuit is alive. The `pinned` ones are so from the start."""

    def __init__(self, circuit: Circuit, pinned: Collection[int] = ()) -> None:
        self._circuit, table = circuit, circuit.operations
        self._rows, pins = np.nonzero((table.qubits != NONE) & (table.kind != Op.BARRIER)[:, None])
        self._qubits = table.qubits[self._rows, pins]
        self.used = np.unique(self._qubits)
        self._is_pinned = np.isin(self.used, list(pinned))
        self._given = np.arange(table.size)

    @property
    def least_width(self) -> int:
        """The fewest places that were found to be enough."""
        return self._narrowest[0]

    def fit(self, width: int) -> Rewrite | None:
        """The rewrite to at most `width` places, which must be enough. None if it would change nothing.

        Places are used again only when all are taken, and then the one that has been free for longest.
        """
        circuit, table, width = self._circuit, self._circuit.operations, min(width, len(self.used))
        if width == circuit.num_qubits:
            return None
        order = None if width == len(self.used) else self._narrowest[1]
        times = self._given if order is None else self._graph.times(self.used[order])
        first, last = self._span(times)
        qubit_map = np.full(circuit.num_qubits, NONE, np.int32)
        free: deque[tuple[int, int | None]] = deque((place, None) for place in range(width))
        resets = {}
        for event in self._events(first, last) if width < len(self.used) else range(width):
            qubit = self.used[event % len(self.used)]
            if event >= len(self.used):
                free.append((qubit_map[qubit], last[event - len(self.used)]))
                continue
            qubit_map[qubit], freed = free.popleft()
            if freed is not None:
                resets[int(qubit)] = freed + 0.5

        # A barrier keeps one row for each place, and so still parts the gates of all who live there.
        barriers = np.flatnonzero(table.kind == Op.BARRIER)
        places = qubit_map[table.qubits[barriers, 0]]
        kept = np.unique(table.operand[barriers].astype(np.int64) << 32 | places + 1, return_index=True)[1]
        region_of_row = np.full(table.size, NONE)
        region_of_row[np.delete(barriers, kept[places[kept] != NONE])] = 0
        new = operations_from_rows(Row(Op.RESET, (qubit_map[qubit],)) for qubit in resets)
        replacement = replace(with_rows(circuit, new), num_qubits=width)
        keys, lengths = (times, [-1, *resets.values()]), [0] + [1] * len(resets)
        rewrite = build_rewrite(Rule.QUBIT_REUSE, region_of_row, keys, replacement, lengths)
        return replace(rewrite, qubit_map=qubit_map)

    def _span(self, times: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The first and last time of each used qubit."""
        first, last = (np.full(self._circuit.num_qubits, start) for start in (len(times), 0))
        np.minimum.at(first, self._qubits, times[self._rows])
        np.maximum.at(last, self._qubits, times[self._rows])
        return np.where(self._is_pinned, -1, first[self.used]), last[self.used]

    def _events(self, first: NDArray[np.int64], last: NDArray[np.int64]) -> NDArray[np.int64]:
        """In order: i where used qubit i starts, and that plus their count where it ends."""
        return np.argsort(np.concatenate([first, last]), kind="stable")

    def _width(self, times: NDArray[np.int64]) -> int:
        return int(np.cumsum(np.where(self._events(*self._span(times)) < len(self.used), 1, -1)).max())

    @cached_property
    def _last(self) -> NDArray[np.int64]:
        return self._span(self._given)[1]

    @cached_property
    def _graph(self) -> Dependencies:
        return Dependencies(self._circuit, dict(zip(self.used.tolist(), self._last.tolist(), strict=True)))

    @cached_property
    def _narrowest(self) -> tuple[int, NDArray[np.int64] | None]:
        """The fewest places, and the order in which the used qubits then finish. None moves no row."""
        as_given = np.argsort(self._last, kind="stable")
        if len(self.used) > MOST_FOR_GREEDY:
            orders = [(self._width(self._graph.times(self.used[as_given])), as_given)]
        else:
            needs = self._graph.needs()
            orders = [(self._width_for(needs, each), each) for each in (as_given, self._greedy_order(needs))]
        return min([(self._width(self._given), None), *orders], key=lambda choice: choice[0])

    def _width_for(self, needs: NDArray[np.bool_], order: NDArray[np.int64]) -> int:
        """At most so many qubits are alive at once if they finish in this order."""
        starts = np.where(self._is_pinned, 0, needs[:, order].argmax(axis=1))
        return int((np.cumsum(np.bincount(starts, minlength=len(order))) - np.arange(len(order))).max())

    def _greedy_order(self, needs: NDArray[np.bool_]) -> NDArray[np.int64]:
        waiting, is_started = needs.sum(axis=0), np.zeros(len(needs), np.bool_)
        order, ties = np.zeros(len(needs), np.int64), self._last / (self._last.max() + 1)
        fresh = self._is_pinned
        for turn in range(len(order)):
            waiting -= needs[fresh].sum(axis=0)
            is_started |= fresh
            order[turn] = chosen = (waiting + ties).argmin()
            fresh, ties[chosen] = needs[:, chosen] & ~is_started, np.inf
        return order
