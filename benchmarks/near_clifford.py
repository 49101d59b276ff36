"""Random circuits whose angles lie from 1e-6 to 1e-15 away from a Clifford gate's."""

import math
import random
from itertools import pairwise
from typing import Any

_ONE = ("rz", "rx", "ry", "p")
_TWO = ("cp", "crz", "cry", "crx", "rzz", "rxx")
_FIXED = ("h", "s", "sdg", "sx", "x", "t")
_HEADER = """OPENQASM 3.0;
include "stdgates.inc";
gate rzz(t) a, b { cx a, b; rz(t) b; cx a, b; }
gate rxx(t) a, b { h a; h b; cx a, b; rz(t) b; cx a, b; h a; h b; }
gate ecr a, b { s a; sx b; cx a, b; x a; }
"""


def near_clifford_case(seed: int) -> tuple[str, dict[str, Any]]:
    """OpenQASM text, and the settings to compile it with."""
    rng = random.Random(seed)
    writer = _Writer(rng, rng.randint(4, 9))
    pieces = [writer.turn, writer.entangler, writer.ladder, writer.run, writer.controlled, writer.pair]
    weights = [rng.random() ** 2 for _ in pieces]
    for piece in rng.choices(pieces, weights, k=rng.randint(6, 40)):
        piece()
    is_measured, qpus = rng.random() < 0.3, rng.choice([2, 2, 3])
    settings = {
        "qpus": qpus,
        "data_qubits": -(-writer.qubits // qpus) + rng.randrange(2),
        "effort": rng.choice(["fast", "normal"]),
        "preserve": "counts" if is_measured and rng.random() < 0.5 else "operator",
    }
    declared = f"input float theta;\nqubit[{writer.qubits}] q;\nbit[{writer.qubits}] c;\n"
    return _HEADER + declared + "\n".join(writer.lines) + "\nc = measure q;\n" * is_measured, settings


class _Writer:
    def __init__(self, rng: random.Random, qubits: int) -> None:
        self.rng, self.qubits, self.lines = rng, qubits, list[str]()
        # Sums of equal offsets, and powers of ten, are what land on a threshold.
        exponents = [rng.choice([rng.uniform(6, 15), rng.uniform(6, 9), rng.randint(6, 9)]) for _ in range(3)]
        self.offsets = [rng.choice([1, 1, 0.5, 2]) * 10.0**-exponent for exponent in exponents]
        self.generic, self.unbound = rng.choice([0, 0.2]), rng.choice([0, 0, 0, 0.1])

    def offset(self) -> float:
        return self.rng.choice([-1, 1]) * self.rng.choice(self.offsets)

    def angle(self) -> str:
        draw = self.rng.random()
        if draw < self.unbound:
            return "theta"
        if draw > 1 - self.generic:
            return repr(self.rng.uniform(-4, 4))
        return repr(self.rng.choice([0, 0, *range(-8, 9)]) * math.pi / 2 + self.offset())

    def add(self, gate: str, *qubits: int) -> None:
        self.lines.append(f"{gate} {', '.join(f'q[{qubit}]' for qubit in qubits)};")

    def some(self, count: int) -> list[int]:
        return self.rng.sample(range(self.qubits), count)

    def turn(self, *qubit: int) -> None:
        rng = self.rng
        turns = [f"{rng.choice(_ONE)}({self.angle()})", f"U({self.angle()}, {self.angle()}, {self.angle()})"]
        self.add(rng.choice([*turns, turns[0], rng.choice(_FIXED)]), *(qubit or self.some(1)))

    def run(self) -> None:
        qubit = self.some(1)
        for _ in range(self.rng.randint(2, 5)):
            self.turn(*qubit)

    def pair(self) -> None:
        """Two generic rotations whose sum is nearly a Clifford gate."""
        name, (qubit, other), first = self.rng.choice(_ONE), self.some(2), self.rng.uniform(-4, 4)
        self.add(f"{name}({first!r})", qubit)
        self.add(self.rng.choice(["cx", "cz"]), qubit, other)
        self.add(f"{name}({self.angle()} - {first!r})", qubit)

    def entangler(self) -> None:
        for _ in range(self.rng.randint(1, 4)):
            self.add(self.rng.choice(["cx", "cx", "cz", "ecr", "ecr", "swap"]), *self.some(2))

    def controlled(self) -> None:
        rng = self.rng
        if rng.random() < 0.15:
            controls = rng.randint(2, 3)
            self.add(f"ctrl({controls}) @ {rng.choice(_ONE)}({self.angle()})", *self.some(controls + 1))
        elif rng.random() < 0.2:
            self.add(f"cu({', '.join(self.angle() for _ in range(4))})", *self.some(2))
        else:
            self.add(f"{rng.choice(_TWO)}({self.angle()})", *self.some(2))

    def ladder(self) -> None:
        """A rotation about a Pauli string."""
        qubits = self.some(self.rng.randint(2, self.qubits))
        turned = [("h", qubit) for qubit in qubits if self.rng.random() < 0.3]
        steps = [*turned, *(("cx", *both) for both in pairwise(qubits))]
        for step in [*steps, (f"rz({self.angle()})", qubits[-1]), *reversed(steps)]:
            self.add(*step)
