"""Takes the Clifford that is left after the rotations across the cut, one dimension at a time.

Each QPU must end with a space of Paulis: the X and Z of the qubits that end there. Those of them that
lie on it already are *settled*, and no step disturbs them. One more is settled by folding its part on
each other QPU into a part that is not settled, for one copy each. On two QPUs that meets the lower
bound, the rank of the tableau's off-diagonal block (compare Laakkonen, arXiv:2608.13543).

A Pauli here is a Python integer of coordinates. The work grows with the qubits, not with the gates.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.columns import product
from qloom_compiler.planners.pauli.rotations import PauliForm, Words, pack_bits, unpack_bits
from qloom_compiler.planners.pauli.search import Ending
from qloom_compiler.planners.pauli.state import Action, Script


def estimate_cost(ending: Ending, goals: NDArray, distance: NDArray[np.float64]) -> float:
    """Of `finish_script`, from the ranks of the tableau's blocks."""
    rows, masks = _as_integers(ending.outputs), _masks(ending.homes, len(distance))
    total = 0.0
    for goal in np.unique(goals):
        own = [rows[row] for row in np.flatnonzero(np.repeat(goals, 2) == goal)]
        for qpu, mask in enumerate(masks):
            if qpu != goal:
                total += distance[goal, qpu] * len(_eliminate(own, mask)[0]) / 2
    return total


def finish_script(
    form: PauliForm,
    ending: Ending,
    goals: NDArray,
    distance: NDArray[np.float64],
    room: NDArray,
    gives_up: Callable[[float], bool],
) -> Script | None:
    """The ending's script, and then the steps after which each qubit is on its QPU in `goals`.

    `gives_up` is told the whole cost so far.
    """
    tableau = _Tableau(ending, goals, distance, room)
    while any(tableau.unsettled):
        if gives_up(tableau.cost):
            return None
        tableau.settle_one()
    parts = [ending.script]
    if tableau.entries:
        action, qpu, peer, factors = map(np.array, zip(*tableau.entries, strict=True))
        paulis = product(factors, unpack_bits(form.outputs, len(form.outputs)))
        parts.append(Script(action, qpu, peer, pack_bits(paulis)))
    qubits = np.repeat(np.argsort(goals, kind="stable"), 2)
    is_z = np.arange(len(qubits)) % 2 == 0
    action = np.where(is_z, Action.OUTPUT_Z, Action.OUTPUT_X)
    parts.append(Script(action, goals[qubits], qubits, form.outputs[2 * qubits + is_z]))
    return Script._make(np.concatenate(columns, dtype=np.int64) for columns in zip(*parts, strict=True))


def _as_integers(bits: NDArray[np.uint8]) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in pack_bits(bits)]


def _masks(homes: NDArray, qpus: int) -> list[int]:
    """The coordinates on each QPU."""
    return _as_integers((np.repeat(homes, 2) == np.arange(qpus)[:, None]).astype(np.uint8))


def _reduced(pauli: int, basis: dict[int, int], mask: int = -1) -> int:
    """`basis` has each of its Paulis under its highest coordinate within `mask`."""
    while (lead := (pauli & mask).bit_length()) in basis:
        pauli ^= basis[lead]
    return pauli


def _eliminate(paulis: Iterable[int], mask: int) -> tuple[dict[int, int], list[int]]:
    """Products of the Paulis: a basis of their parts within `mask`, and those that have no such part."""
    basis: dict[int, int] = {}
    clear = []
    for pauli in paulis:
        pauli = _reduced(pauli, basis, mask)
        if pauli & mask:
            basis[(pauli & mask).bit_length()] = pauli
        else:
            clear.append(pauli)
    return basis, clear


class _Tableau:
    def __init__(self, ending: Ending, goals: NDArray, distance: NDArray[np.float64], room: NDArray) -> None:
        self.distance, self.room, qpus = distance, room, range(len(room))
        self._distances: list[list[float]] = distance.tolist()
        self.cost, self.size = ending.cost, len(ending.outputs)
        self.outputs, rows = pack_bits(ending.outputs), _as_integers(ending.outputs)
        self.x_bits = 4 ** len(goals) // 3
        self.masks = _masks(ending.homes, len(room))
        wanted = np.repeat(goals, 2)
        self.unsettled = [[rows[row] for row in np.flatnonzero(wanted == qpu)] for qpu in qpus]
        self.settled: list[dict[int, int]] = [{} for _ in qpus]
        self.entries: list[tuple[Action, int, int, NDArray]] = []  # Last, the outputs that make its Pauli.
        self._find_settled()

    def settle_one(self) -> None:
        choices = sorted(
            (self._cost(goal, pauli), goal, index)
            for goal, paulis in enumerate(self.unsettled)
            for index, pauli in enumerate(paulis)
        )
        at_hand = (each for each in choices if self._can_take(each[1], self.unsettled[each[1]][each[2]]))
        _, goal, index = next(at_hand, None) or min(choices, key=lambda each: not self._has_room(each[1]))
        own = self.unsettled[goal]
        if not self._can_take(goal, own[index]):
            own[index] = _reduced(own[index], self.settled[goal], self.masks[goal])
        takers = [qpu for qpu in range(len(self.masks)) if self._can_take(qpu, own[index])]
        root = min(takers, key=lambda qpu: self.distance[goal, qpu])
        for qpu in np.argsort(-self.distance[root], kind="stable").tolist():
            if qpu != root and own[index] & self.masks[qpu]:
                takers = [taker for taker in takers if taker != qpu]
                taker = min(takers, key=lambda taker: (self.distance[qpu, taker], taker != root))
                self._fold(own[index], qpu, taker)
        if root != goal:
            self._bring_over(own[index], root, goal)
        self._find_settled()

    def _cost(self, goal: int, pauli: int) -> float:
        return sum([far for far, mask in zip(self._distances[goal], self.masks, strict=True) if pauli & mask])

    def _can_take(self, qpu: int, pauli: int) -> bool:
        return bool(_reduced(pauli & self.masks[qpu], self.settled[qpu]))

    def _has_room(self, qpu: int) -> bool:
        return self.masks[qpu].bit_count() // 2 < self.room[qpu]

    def _find_settled(self) -> None:
        for goal, local in enumerate(self.unsettled):
            away: list[int] = []
            for qpu in np.argsort(-self.distance[goal], kind="stable").tolist():
                if qpu != goal:
                    basis, local = _eliminate(local, self.masks[qpu])
                    away += basis.values()
            self.unsettled[goal] = away
            for pauli in local:
                pauli = _reduced(pauli, self.settled[goal])
                self.settled[goal][pauli.bit_length()] = pauli

    def _fold(self, pauli: int, origin: int, target: int) -> None:
        """Take a Pauli off `origin`, and with it as many others as have the same part there."""
        part, mask = pauli & self.masks[origin], self.masks[origin]
        wishes = [(pauli, 1)]
        if len(self.masks) > 2:
            marked = 1 << 2 * self.size  # Counts the uses of `part` in a product.
            for goal, paulis in enumerate(self.unsettled):
                if goal != origin:
                    wishes += [
                        (clear, clear >= marked) for clear in _eliminate([part | marked, *paulis], mask)[1]
                    ]
        self._copy(part, origin, target, self._solve(target, wishes))

    def _bring_over(self, pauli: int, origin: int, goal: int) -> None:
        """The Pauli lies wholly on the wrong QPU: move it, or else give it a part on the right one."""
        swapped, mask = self._swapped(pauli), self.masks[origin]
        partner = mask & next(other for other in self.unsettled[goal] if (other & swapped).bit_count() & 1)
        if self._has_room(goal):
            self._move(pauli, partner, origin, goal)
            return
        coordinates = (1 << place for place in range(self.size))
        free = next(one for one in coordinates if self._can_take(goal, one))
        self._copy(partner, origin, goal, self._solve(goal, [(free, 1)]))

    def _solve(self, qpu: int, wishes: list[tuple[int, int]]) -> int:
        """A Pauli on `qpu` that commutes with what is settled there, and then meets the wishes in order.

        A wish is a Pauli, and 1 if the answer should anticommute with it.
        """
        mask = self.masks[qpu]
        equations = [pauli << 1 for pauli in self.settled[qpu].values()]
        equations += [(pauli & mask) << 1 | odd for pauli, odd in wishes]
        answer = 1
        for lead, equation in sorted(_eliminate(equations, mask << 1)[0].items()):
            answer |= ((equation & answer).bit_count() & 1) << (lead - 1)
        return self._swapped(answer >> 1)

    def _copy(self, pauli: int, origin: int, target: int, acting: int) -> None:
        """The gate that `pauli` controls on `origin`, and that acts as `acting` on `target`."""
        self._record(Action.COPY, origin, target, pauli)
        self._record(Action.DROP, target, origin, self._swapped(pauli & -pauli) ^ acting)
        self._control(pauli, acting)

    def _move(self, pauli: int, partner: int, origin: int, target: int) -> None:
        """Move the qubit that has these two as its Z and X."""
        self._record(Action.COPY, origin, target, pauli)
        self._record(Action.DROP, origin, target, partner)
        # Change the coordinates on `origin` until the two lie on one wire.
        x = 1 << (((pauli & -pauli).bit_length() - 1) & ~1)
        wire = 3 * x
        carried = [pauli, partner]
        self._control(x if pauli & 2 * x else 2 * x, pauli & ~wire, carried)
        self._control(carried[0], carried[1] & ~wire, carried)
        self.settled[origin] = _eliminate(self.settled[origin].values(), -1)[0]
        self.masks[origin] ^= wire
        self.masks[target] ^= wire

    def _control(self, first: int, second: int, carried: list[int] | None = None) -> None:
        """Add each of two commuting Paulis to all that anticommute with the other."""
        test_first, test_second = self._swapped(first), self._swapped(second)

        def changed(pauli: int) -> int:
            added = second if (pauli & test_first).bit_count() & 1 else 0
            return pauli ^ added ^ (first if (pauli & test_second).bit_count() & 1 else 0)

        gain_second, gain_first = self._clashing_outputs(first), self._clashing_outputs(second)
        self.outputs[gain_second] ^= self._as_words(second)
        self.outputs[gain_first] ^= self._as_words(first)
        for paulis in (*self.unsettled, carried or []):
            paulis[:] = map(changed, paulis)
        # A gate between QPUs leaves what is settled as it is, and a change of coordinates does not.
        if carried:
            self.settled = [{lead: changed(pauli) for lead, pauli in each.items()} for each in self.settled]

    def _record(self, action: Action, qpu: int, peer: int, pauli: int) -> None:
        self.entries.append(
            (action, qpu, peer, self._clashing_outputs(pauli).reshape(-1, 2)[:, ::-1].ravel())
        )
        self.cost += self.distance[qpu, peer] if action == Action.COPY else 0

    def _clashing_outputs(self, pauli: int) -> NDArray[np.bool_]:
        shared = np.bitwise_xor.reduce(self.outputs & self._as_words(self._swapped(pauli)), axis=1)
        return np.bitwise_count(shared.view(np.uint64)) % 2 == 1

    def _as_words(self, pauli: int) -> Words:
        return np.frombuffer(pauli.to_bytes(8 * self.outputs.shape[1], "little"), np.int64)

    def _swapped(self, pauli: int) -> int:
        """With X and Z exchanged. Two Paulis anticommute if one shares an odd number of bits with this."""
        return (pauli >> 1) & self.x_bits | (pauli & self.x_bits) << 1
