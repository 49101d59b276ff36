"""Routes one QPU's program on its coupling map, with Qiskit's SABRE between one pair and the next.

A *content* is what one qubit holds at the start: a wire, or |0>. The program is first rewritten on
contents, which makes the emitter's own SWAPs unnecessary; routing then says where each content is.
Instructions keep their order, so the steps of all programs still interleave as they did.
"""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import SabreLayout, SabreSwap, VF2Layout
from qiskit.transpiler.passes.routing.algorithms import ApproximateTokenSwapper

from qloom_model.circuit import NONE, Operations, Row, operations_from_rows
from qloom_model.gates import Op
from qloom_model.network import Qpu
from qloom_model.schedule import Program, Role

# Fixed, because Qiskit's defaults follow the number of cores and would change the result.
SABRE_RUNS = 4  # More find fewer SWAPs, and take longer in proportion.
EMBEDDING_STEPS = 100_000
LAYOUT_GATES = 2000  # The start of a program decides its initial layout.

Slots = dict[int, int]  # source qubit -> data qubit
Edge = tuple[int, int]


class Chip:
    """A coupling map without its directions, and Qiskit's passes on it."""

    def __init__(self, qpu: Qpu, seed: int) -> None:
        self.size, self.data_qubits, self.seed = qpu.num_qubits, qpu.data_qubits, seed
        self.edges = {(a, b) for ends in qpu.coupling_map for a, b in (ends, ends[::-1])}
        self.map = CouplingMap(sorted(self.edges))
        self.distance = self.map.distance_matrix
        self._sabre = SabreSwap(self.map, heuristic="decay", seed=seed, trials=SABRE_RUNS)
        self._empty = QuantumCircuit(self.size, 1)
        self._numbers = {qubit: number for number, qubit in enumerate(self._empty.qubits)}

    def _in_order(self, gates: list[Edge]) -> object:
        """Gates that all touch one bit, so that SABRE cannot reorder them."""
        dag, gate = circuit_to_dag(self._empty), Instruction("gate", 2, 1, [])
        qubits, bits = self._empty.qubits, tuple(self._empty.clbits)
        for first, second in gates:
            dag.apply_operation_back(gate, (qubits[first], qubits[second]), bits, check=False)
        return dag

    def layout_for(self, gates: list[Edge]) -> list[int]:
        search = SabreLayout(
            self.map, seed=self.seed, swap_trials=1, layout_trials=SABRE_RUNS, skip_routing=True
        )
        search.run(self._in_order(gates[:LAYOUT_GATES]))
        return [search.property_set["layout"][qubit] for qubit in self._empty.qubits]

    def perfect_layout_for(self, gates: set[Edge]) -> list[int] | None:
        """A layout in which these gates, on contents that start in data qubits, need no swap at all."""
        couplings = CouplingMap(sorted(edge for edge in self.edges if max(edge) < self.data_qubits))
        if not gates or couplings.size() < self.data_qubits:
            return None
        circuit = QuantumCircuit(self.data_qubits)
        for first, second in sorted(gates):
            circuit.cz(first, second)
        search = VF2Layout(couplings, seed=-1, call_limit=EMBEDDING_STEPS, max_trials=1)
        search.run(circuit_to_dag(circuit))
        layout = search.property_set["layout"]
        if not layout:
            return None
        # Qiskit places idle qubits differently on each run, whatever the seed.
        used = {content: layout[circuit.qubits[content]] for gate in gates for content in gate}
        spare = iter(sorted(set(range(self.size)) - set(used.values())))
        return [used[content] if content in used else next(spare) for content in range(self.size)]

    def swaps_before(self, gates: list[Edge]) -> list[list[Edge]]:
        """For each gate in turn, the swaps that bring its qubits together."""
        if self.edges.issuperset(gates):
            return [[]] * len(gates)
        swaps: list[list[Edge]] = [[]]
        self._sabre.property_set.clear()
        for node in self._sabre.run(self._in_order(gates)).op_nodes():
            if node.name == "swap":
                swaps[-1].append((self._numbers[node.qargs[0]], self._numbers[node.qargs[1]]))
            else:
                swaps.append([])
        return swaps[:-1]

    def swaps_for(self, destinations: dict[int, int]) -> list[Edge]:
        swapper = ApproximateTokenSwapper(self.map.graph.to_undirected(multigraph=False), self.seed)
        return list(swapper.map(destinations, SABRE_RUNS))

    def into_data_qubits(self, qubits: list[int]) -> dict[int, int]:
        """Those that are data qubits stay; each other one gets the nearest that is left."""
        spare = sorted(set(range(self.data_qubits)) - set(qubits))
        return {
            qubit: qubit if qubit < self.data_qubits else spare.pop(int(self.distance[qubit, spare].argmin()))
            for qubit in qubits
        }


class Work(NamedTuple):
    """A program on contents."""

    program: Program
    contents: list[list[int]]  # [N] of each instruction
    first: Slots  # Here a source qubit's content, rather than its data qubit.
    last: Slots


class Route:
    """One way to run a program on a chip, from the layout `place` (the qubit of each content)."""

    def __init__(self, work: Work, chip: Chip, place: list[int], returns_home: bool) -> None:
        self.chip, self.place = chip, place
        self.content = np.argsort(place).tolist()
        for old, new in chip.into_data_qubits([place[content] for content in work.first.values()]).items():
            self._exchange(old, new)
        self.first = {qubit: place[content] for qubit, content in work.first.items()}
        self.free = set(range(chip.size)) - set(work.first.values())
        self.qubits: list[list[int]] = []  # of each instruction so far
        self.swaps: list[tuple[int, int, int]] = []  # the instruction that it precedes, and its qubits

        kinds, roles = work.program.operations.kind.tolist(), work.program.role.tolist()
        pairs = np.flatnonzero(work.program.operations.kind == Op.EPR).tolist()
        for begin, end in zip([0, *pairs], [*pairs, len(kinds)], strict=True):
            rows = work.contents[begin:end]
            if rows and kinds[begin] == Op.EPR:
                self._clear_comm_qubit(rows[0][0], rows)
            self._run(rows, kinds[begin:end], roles[begin:end])

        if returns_home:
            for swap in chip.swaps_for({place[work.last[qubit]]: self.first[qubit] for qubit in work.last}):
                self._swap(*swap)
        else:
            self._leave_comm_qubits(set(work.last.values()))
        self.last = {qubit: place[content] for qubit, content in work.last.items()}

    def _exchange(self, left: int, right: int) -> None:
        self.content[left], self.content[right] = self.content[right], self.content[left]
        self.place[self.content[left]], self.place[self.content[right]] = left, right

    def _swap(self, left: int, right: int) -> None:
        if self.content[left] not in self.free or self.content[right] not in self.free:
            self.swaps.append((len(self.qubits), left, right))
        self._exchange(left, right)

    def _run(self, rows: list[list[int]], kinds: list[int], roles: list[int]) -> None:
        place, reset = self.place, int(Op.RESET)
        swaps = iter(
            self.chip.swaps_before([(place[row[0]], place[row[1]]) for row in rows if len(row) == 2])
        )
        for row, kind, role in zip(rows, kinds, roles, strict=True):
            if len(row) == 2:
                for swap in next(swaps):
                    self._swap(*swap)
            elif kind == reset and role == Role.ADOPT:
                self.free.discard(row[0])
            elif (kind == reset and role != Role.BLOCK) or role == Role.CLEAR:
                self.free.add(row[0])
            self.qubits.append([place[content] for content in row])

    def _clear_comm_qubit(self, half: int, rows: list[list[int]]) -> None:
        """Put `half`, which is in |0>, on a communication qubit. Any other |0> can stand in for it."""
        chip = self.chip
        self.free.add(half)
        zeros = sorted(self.place[content] for content in self.free)
        cost = chip.distance[zeros, chip.data_qubits :]
        partner = next((sum(row) - half for row in rows if len(row) == 2 and half in row), None)
        if partner is not None:
            cost = cost + chip.distance[self.place[partner], chip.data_qubits :]
        zero, comm = divmod(int(cost.argmin()), cost.shape[1])
        self._exchange(self.place[half], zeros[zero])
        self._walk(half, chip.data_qubits + comm)
        self.free.remove(half)

    def _leave_comm_qubits(self, wires: set[int]) -> None:
        """Bring the nearest empty data qubit to each, which shifts the wires on the way by one."""
        chip = self.chip
        while stranded := [at for at in range(chip.data_qubits, chip.size) if self.content[at] in wires]:
            empty = [at for at in range(chip.data_qubits) if self.content[at] not in wires]
            row, column = divmod(int(chip.distance[np.ix_(empty, stranded)].argmin()), len(stranded))
            self._walk(self.content[empty[row]], stranded[column])

    def _walk(self, content: int, goal: int) -> None:
        chip = self.chip
        while (at := self.place[content]) != goal:
            self._swap(at, min(chip.map.neighbors(at), key=lambda qubit: (chip.distance[qubit, goal], qubit)))


def route_program(
    program: Program, qpu: Qpu, first: Slots, last: Slots, *, returns_home: bool, last_step: int, seed: int
) -> tuple[Program, Slots, Slots]:
    """The routed program and its two layouts. A new MOVE has the step of the instruction after it."""
    chip, work = Chip(qpu, seed), _on_contents(program, qpu.num_qubits, first, last)
    gates = [(row[0], row[1]) for row in work.contents if len(row) == 2]
    route = Route(work, chip, list(range(chip.size)), returns_home)
    if route.swaps and gates:
        wires = set(first.values())
        layouts = chip.layout_for(gates), chip.perfect_layout_for(set(filter(wires.issuperset, gates)))
        others = (Route(work, chip, layout, returns_home) for layout in layouts if layout)
        route = min(route, *others, key=lambda candidate: len(candidate.swaps))
    return _with_moves(work.program, route, last_step), route.first, route.last


def _on_contents(program: Program, size: int, first: Slots, last: Slots) -> Work:
    content, rows = list(range(size)), []
    is_swap = program.role == Role.MOVE
    for qubits, swapped in zip(program.operations.qubits.tolist(), is_swap.tolist(), strict=True):
        if swapped:
            content[qubits[0]], content[qubits[1]] = content[qubits[1]], content[qubits[0]]
        else:
            rows.append([content[qubit] for qubit in qubits if qubit != NONE])
    kept = program.take(np.flatnonzero(~is_swap))
    return Work(kept, rows, first, {qubit: content[slot] for qubit, slot in last.items()})


def _with_moves(program: Program, route: Route, last_step: int) -> Program:
    qubits = program.operations.qubits.copy()
    qubits[qubits != NONE] = [qubit for row in route.qubits for qubit in row]
    swaps = np.array(route.swaps, np.int64).reshape(-1, 3)
    before = swaps[:, 0]
    added = operations_from_rows([Row(Op.SWAP)]).take(np.zeros(len(swaps), np.int64))
    added.qubits[:, :2] = swaps[:, 1:]
    columns: zip[tuple[Any, Any]] = zip(program.operations._replace(qubits=qubits), added, strict=True)
    return Program(
        Operations(*(np.insert(old, before, new, axis=0) for old, new in columns)),
        peer=np.insert(program.peer, before, NONE),
        step=np.insert(program.step, before, np.append(program.step, last_step)[before]),
        role=np.insert(program.role, before, Role.MOVE),
        subject=np.insert(program.subject, before, NONE),
    )
