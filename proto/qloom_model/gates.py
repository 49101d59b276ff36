"""The operations that circuits and programs are made of.

Gates mean what their Qiskit namesakes mean, with controls first. Numbers are stored in files, so
they never change.
"""

import math
from enum import IntEnum

import numpy as np

# Files round angles to eight digits, so matrices whose entries agree this closely (up to a global
# phase) count as equal, for the compiler and the proof alike.
MATRIX_TOLERANCE = 1e-7
# A Clifford frame takes an angle this near a quarter turn for one. So does a sum of two angles, unless both
# are below SMALL_ANGLE: files round pi, but not 0. No round number lies near the limit, so two programs that
# add in different orders still decide alike.
QUARTER_TOLERANCE = MATRIX_TOLERANCE / 1.07
SMALL_ANGLE = 1e-3

MAX_WIDTH = 3
MAX_ANGLES = 4


class Op(IntEnum):
    """One kind of operation. The lower-cased name is its OpenQASM name."""

    ID = 1
    X = 2
    Y = 3
    Z = 4
    H = 5
    S = 6
    SDG = 7
    T = 8
    TDG = 9
    SX = 10
    SXDG = 11
    RX = 12
    RY = 13
    RZ = 14
    P = 15
    U = 16
    R = 17  # Native programs only.

    CX = 32
    CY = 33
    CZ = 34
    CH = 35
    CP = 36
    CRX = 37
    CRY = 38
    CRZ = 39
    CU = 40  # theta, phi, lambda, gamma. In a circuit its angles are never symbolic.
    RXX = 41
    RYY = 42
    RZZ = 43
    SWAP = 44
    ECR = 45  # Native programs only.
    ISWAP = 46  # Native programs only.

    CCX = 56

    MEASURE = 64
    RESET = 65
    BARRIER = 66
    XOR = 67  # Sets a bit; see `qloom_model.circuit.Operations`.

    # Programs only.
    EPR = 80
    SEND = 81
    RECEIVE = 82

    @property
    def is_gate(self) -> bool:
        return self < Op.MEASURE


def phase_of(number: complex | np.complexfloating) -> float:
    """As `cmath.phase`, which raises OverflowError where the result is too small for a float."""
    return math.atan2(number.imag, number.real)


def _width(op: Op) -> int:
    if op in (Op.XOR, Op.SEND, Op.RECEIVE):
        return 0
    if op == Op.CCX:
        return 3
    return 2 if Op.CX <= op < Op.CCX else 1


_ONE_ANGLE = (Op.RX, Op.RY, Op.RZ, Op.P, Op.CP, Op.CRX, Op.CRY, Op.CRZ, Op.RXX, Op.RYY, Op.RZZ)
_ANGLES = {**dict.fromkeys(_ONE_ANGLE, 1), Op.R: 2, Op.U: 3, Op.CU: 4}

# Indexed by Op, so that `WIDTH[operations.kind]` works. -1 marks a number that is no Op.
WIDTH = np.full(256, -1, np.int8)
ANGLE_COUNT = np.zeros(256, np.int8)
for _op in Op:
    WIDTH[_op] = _width(_op)
    ANGLE_COUNT[_op] = _ANGLES.get(_op, 0)
