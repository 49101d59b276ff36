"""Which rows must run before a qubit can finish.

A gate that is diagonal on a qubit only *reads* it, as a condition reads a bit. Reads may change order.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.accesses import barrier_starts, bit_accesses
from qloom_compiler.ir.gates import diagonal_pins
from qloom_model.circuit import NONE, Circuit
from qloom_model.gates import WIDTH, Op


class _Step(NamedTuple):
    """One operation; a barrier is one too. Qubit q is q here, and bit b is `~b`."""

    row: int
    reads: list[int]
    writes: list[int]
    is_barrier: bool = False


class Dependencies:
    def __init__(self, circuit: Circuit, last_rows: Mapping[int, int]) -> None:
        """`last_rows` has the last row of each qubit that is used, not counting barriers."""
        self._circuit, self._used = circuit, list(last_rows)
        self._starts = barrier_starts(circuit.operations)
        self._ending: dict[int, list[int]] = {}
        for qubit, row in last_rows.items():
            self._ending.setdefault(row, []).append(qubit)

    def _steps(self) -> Iterator[_Step]:
        table, accesses = self._circuit.operations, bit_accesses(self._circuit)
        columns = table.kind.tolist(), diagonal_pins(table), *table.qubits.T.tolist()
        starts, widths, barrier = [*self._starts.tolist(), NONE], WIDTH.tolist(), int(Op.BARRIER)
        for row, (kind, diagonal, *qubits) in enumerate(zip(*columns, strict=True)):
            if kind == barrier:
                if starts[row + 1] != starts[row]:
                    yield _Step(starts[row], [], columns[2][starts[row] : row + 1], is_barrier=True)
                continue
            step = _Step(row, qubits[: min(diagonal, widths[kind])], qubits[diagonal : widths[kind]])
            if row in accesses:
                step.reads.extend(~bit for bit in accesses[row].reads)
                step.writes.extend([~accesses[row].writes] * (accesses[row].writes != NONE))
            yield step

    def needs(self) -> NDArray[np.bool_]:
        """[i, j] whether used qubit i must start before used qubit j can finish."""
        own = defaultdict(int, {qubit: 1 << index for index, qubit in enumerate(self._used)})
        written: dict[int, int] = defaultdict(int)
        touched: dict[int, int] = defaultdict(int)
        at_end, everything = {}, (1 << len(self._used)) - 1
        for count, (row, reads, writes, is_barrier) in enumerate(self._steps()):
            # In a deep circuit, all soon need all.
            if not count % len(self._used) and all(
                touched[q] == everything or q in at_end for q in self._used
            ):
                break
            cone = 0
            for item in reads:
                cone |= written[item] | own[item]
            for item in writes:
                cone |= touched[item] if is_barrier else touched[item] | own[item]
            for item in reads:
                touched[item] |= cone
            for item in writes:
                written[item] = touched[item] = cone
            for qubit in self._ending.get(row, ()):
                at_end[qubit] = touched[qubit]
        size = (len(self._used) + 7) // 8
        cones = (at_end.get(qubit, everything).to_bytes(size, "little") for qubit in self._used)
        packed = np.frombuffer(b"".join(cones), np.uint8)
        bits = np.unpackbits(packed.reshape(-1, size), axis=1, count=len(self._used), bitorder="little")
        return np.ascontiguousarray(bits.T).view(np.bool_)

    def times(self, order: Sequence[int] | NDArray) -> NDArray[np.int64]:
        """Each row's place if the qubits finish in this order, and every row runs as late as it can."""
        never, turn_of = len(order), {int(qubit): turn for turn, qubit in enumerate(order)}
        turns = np.full(len(self._starts), never)
        written: dict[int, int] = defaultdict(lambda: never)
        touched: dict[int, int] = defaultdict(lambda: never)
        for row, reads, writes, _ in reversed(list(self._steps())):
            for qubit in self._ending.get(row, ()):
                written[qubit] = touched[qubit] = min(touched[qubit], turn_of[qubit])
            turns[row] = turn = min([*map(written.__getitem__, reads), *map(touched.__getitem__, writes)])
            for item in reads:
                touched[item] = min(touched[item], turn)
            for item in writes:
                written[item] = touched[item] = turn
        return np.argsort(np.argsort(turns[self._starts], kind="stable"))
