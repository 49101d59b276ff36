"""Circuits as OpenQASM 2 text."""

import math
import random

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'

# (qubits, angles): every gate of Qiskit's qelib1.inc.
STANDARD_GATES = {
    (1, 0): ["id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg"],
    (1, 1): ["rx", "ry", "rz", "p", "u1"],
    (1, 2): ["u2"],
    (1, 3): ["u3", "u"],
    (2, 0): ["cx", "cy", "cz", "ch", "csx", "swap"],
    (2, 1): ["crx", "cry", "crz", "cp", "cu1", "rxx", "rzz"],
    (2, 3): ["cu3"],
    (2, 4): ["cu"],
    (3, 0): ["ccx", "cswap", "rccx"],
    (4, 0): ["c3x", "c3sqrtx", "rc3x"],
    (5, 0): ["c4x"],
}
SHAPES = {name: shape for shape, names in STANDARD_GATES.items() for name in names}
# These mostly commute, which gives long segments and much reordering.
COMMUTING_GATES = ["cx", "cx", "cx", "cz", "cp", "crz", "rzz", "ccx", "swap", "x", "t", "rz", "h"]
SPECIAL_ANGLES = [0.0, math.pi, -math.pi, math.pi / 2, math.pi / 4, 2 * math.pi, 1e-4]


def qasm(qubits, body, bits=0):
    """A circuit on the registers `q` and, if it has bits, `c`."""
    return f"{HEADER}qreg q[{qubits}];\n" + (f"creg c[{bits}];\n" if bits else "") + body + "\n"


def random_qasm(seed, qubits=5, operations=30, *, dynamic=True, names=None):
    """A seeded circuit over `names`: by default all standard gates, or for odd seeds commuting ones.

    With `dynamic` it also has measurements, conditions, barriers and up to three resets, each of
    which doubles the referee's work.
    """
    rng = random.Random(seed)
    names = names or (COMMUTING_GATES if seed % 2 else list(SHAPES))
    names = [name for name in names if SHAPES[name][0] <= qubits]
    # The widest gates expand to dozens of others, and would drown the rest.
    weights = [0.2 if SHAPES[name][0] > 3 else 1 for name in names]
    lines, resets = [f"qreg q[{qubits}];", *["creg a[1];", "creg b[2];"] * dynamic], 0

    def wires(count):
        return ",".join(f"q[{qubit}]" for qubit in rng.sample(range(qubits), count))

    def angle():
        return f"{rng.choice(SPECIAL_ANGLES) if rng.random() < 0.3 else rng.uniform(-7, 7):.17f}"

    for _ in range(operations):
        draw = rng.random() if dynamic else 1
        if draw < 0.05:
            lines.append(f"barrier {wires(rng.randint(1, qubits))};")
            continue
        if draw < 0.13:
            line = f"measure {wires(1)} -> {rng.choice(['a[0]', 'b[0]', 'b[1]'])};"
        elif draw < 0.17 and resets < 3:
            line, resets = f"reset {wires(1)};", resets + 1
        else:
            name = rng.choices(names, weights)[0]
            width, count = SHAPES[name]
            angles = f"({','.join(angle() for _ in range(count))})" if count else ""
            line = f"{name}{angles} {wires(width)};"
        if dynamic and rng.random() < 0.12:
            line = f"if({rng.choice(['a==0', 'a==1', 'b==0', 'b==1', 'b==2'])}) {line}"
        lines.append(line)
    return HEADER + "\n".join(lines) + "\n"
