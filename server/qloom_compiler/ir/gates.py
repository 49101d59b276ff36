"""What each gate means: up to a global phase, a product of *factors*, which are rotations about Paulis.

All the compiler's matrices follow from this table. The simulator, which judges the compiler, has its own.
"""

from math import pi

import numpy as np

from qloom_model.circuit import NONE, Operations
from qloom_model.gates import MAX_WIDTH, Op


def _under_control(axis: str, angle: int) -> list[tuple[str, float, int]]:
    return [("I" + axis, 0.5, angle), ("Z" + axis, -0.5, angle)]


def _controlled_pauli(axis: str) -> list[tuple[str, float, int]]:
    return [("Z", pi / 2, NONE), ("I" + axis, pi / 2, NONE), ("Z" + axis, -pi / 2, NONE)]


# A Pauli on the gate's qubits, a scale, and which of its angles that multiplies. The first factor acts first.
_FACTORS: dict[Op, list[tuple[str, float, int]]] = {
    **{op: [(op.name, pi, NONE)] for op in (Op.X, Op.Y, Op.Z)},
    **{op: [("Z", pi / part, NONE)] for op, part in ((Op.S, 2), (Op.SDG, -2), (Op.T, 4), (Op.TDG, -4))},
    **{op: [("X", pi / part, NONE)] for op, part in ((Op.SX, 2), (Op.SXDG, -2))},
    **{op: [(op.name[1:], 1.0, 0)] for op in (Op.RX, Op.RY, Op.RZ, Op.RXX, Op.RYY, Op.RZZ)},
    **{op: _controlled_pauli(op.name[1]) for op in (Op.CX, Op.CY, Op.CZ)},
    **{op: _under_control(op.name[2], 0) for op in (Op.CRX, Op.CRY, Op.CRZ)},
    Op.ID: [],
    Op.H: [("Y", pi / 2, NONE), ("X", pi, NONE)],
    Op.P: [("Z", 1.0, 0)],
    Op.U: [("Z", 1.0, 2), ("Y", 1.0, 0), ("Z", 1.0, 1)],
    Op.CH: [("IY", -pi / 4, NONE), *_controlled_pauli("Z"), ("IY", pi / 4, NONE)],
    Op.CP: [("Z", 0.5, 0), *_under_control("Z", 0)],
    Op.CU: [
        *(("Z", 1.0, 3), ("Z", 0.5, 1), ("Z", 0.5, 2)),
        *(factor for axis, angle in (("Z", 2), ("Y", 0), ("Z", 1)) for factor in _under_control(axis, angle)),
    ],
    Op.SWAP: [(axis, pi / 2, NONE) for axis in ("XX", "YY", "ZZ")],
    Op.CCX: [
        *((axis, pi / 4, NONE) for axis in ("Z", "IZ", "IIX", "ZZX")),
        *((axis, -pi / 4, NONE) for axis in ("ZZ", "ZIX", "IZX")),
    ],
}
MOST_FACTORS = max(map(len, _FACTORS.values()))
X_LETTER, Z_LETTER, Y_LETTER = 1, 2, 3
# The table by Op, as arrays. A factor that is absent has the scale 0.
LETTERS = np.zeros((max(Op) + 1, MOST_FACTORS, MAX_WIDTH), np.uint8)
SCALES = np.zeros(LETTERS.shape[:2])
WHICH_ANGLE = np.full(LETTERS.shape[:2], NONE)
for _op, _factors in _FACTORS.items():
    for _index, (_axis, _scale, _angle) in enumerate(_factors):
        LETTERS[_op, _index, : len(_axis)] = ["IXZY".index(letter) for letter in _axis]
        SCALES[_op, _index], WHICH_ANGLE[_op, _index] = _scale, _angle

DIAGONAL = frozenset(op for op in _FACTORS if not (LETTERS[op] & X_LETTER).any())
# For each controlled gate, what it does if its first qubit is 1.
WITHOUT_CONTROL: dict[int, Op] = {op: Op[op.name[1:]] for op in Op if op.name.startswith("C")}


def diagonal_pins(table: Operations) -> list[int]:
    """For each gate, on how many of its first qubits it is diagonal. 0 for any other row."""
    counts = np.zeros(len(LETTERS), np.int64)
    counts[list(WITHOUT_CONTROL)], counts[Op.CCX], counts[list(DIAGONAL)] = 1, 2, 2
    is_phase = np.isin(table.kind, (Op.U, Op.CU)) & (table.angles[:, 0] == 0) & (table.formula == NONE)
    return list(np.where(is_phase, 2, counts[table.kind]).tolist())
