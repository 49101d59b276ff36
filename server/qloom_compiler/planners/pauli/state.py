"""The arrays of the search for a Clifford frame, and the record of what it chose."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.pauli.rotations import Words


class Action(IntEnum):
    """What an entry of a script does, on its QPU."""

    ROTATE = 0  # Run a rotation, which needs only what the QPU holds.
    COPY = 1  # Gather a Pauli in one wire, as its Z, and copy that wire to the peer.
    DROP = 2  # Clear the QPU's other wires of the Pauli that will be that wire's X, and leave it to the peer.
    OUTPUT_Z = 3  # Gather in one wire the Pauli that must end as a qubit's Z.
    OUTPUT_X = 4  # Clear the other wires of the Pauli that must end as its X.


class Script(NamedTuple):
    """A way through a region, without its local gates. Each COPY has its DROP before the next."""

    action: NDArray[np.int64]
    qpu: NDArray[np.int64]
    detail: NDArray[np.int64]  # the rotation, the peer or the qubit
    paulis: Words  # as they are at the region's start


# A script under way is a chain of rows in a log. These are its columns; the Pauli's words follow.
PREVIOUS, ACTION, QPU, DETAIL, PAULI = range(5)


class FrameTuning(NamedTuple):
    """How the search weighs the rotations ahead. The package's docstring has the score."""

    rows: int = 192  # Rotations in the look-ahead. More find more to share, and take longer.
    decay: float = 0.98  # For each rotation further ahead. Lower favours the next few over the rest.
    far: float = 0.0  # The weight that never decays. It keeps the frame from drifting, and dulls the choice.
    progress: float = 0.3  # What a rotation costs for still waiting, against one QPU more in its span.
    sharing: float = 0.6  # How far rotations whose parts repeat earlier ones count as free.
    detour: float = 3.0  # What a pair costs, against the look-ahead, where some copies take more pairs.
    breadth: int = 16  # Ready rotations whose parts are considered for a copy.
    copies: int = 2  # Of those copies, how many are played out.
    rescues: int = 1  # Rotations that a copy holds up, for which a drop is tailored.
    width: int = 1  # States in the beam.


class Lookahead(NamedTuple):
    """The next rotations, as rows of masks."""

    logical: Words  # [2n, words] columns at the region's start
    rotation: NDArray[np.int64]  # [rows]
    runnable: Words  # The others are the last Clifford's Paulis, which only steer.
    blockers: Words  # [rows, words]
    weights: NDArray[np.float64]  # [8 words, 256] the weight of each value of each byte of a mask


class States(NamedTuple):
    """Two generations of the beam, and a last state to try things on."""

    columns: Words  # [states, 2n, words] the look-ahead's rows, then the frame's
    waiting: Words  # [states, words] the rows that have not run
    touching: Words  # [states, k, words] the rows that act on each QPU
    wires: NDArray[np.int64]  # [states, k, n] those on each QPU
    load: NDArray[np.int64]  # [states, k] how many
    spent: NDArray[np.float64]  # [states]
    last: NDArray[np.int64]  # [states] the end of its script in the log


class Scratch(NamedTuple):
    pauli: NDArray[np.int64]  # [2n] a list of coordinates
    masks: Words  # [4, words]
    vectors: Words  # [2n + 1, words] being reduced
    pivot_of: NDArray[np.int64]  # for each bit of a vector, the vector that starts there
    pivots: Words
    copies: NDArray[np.float64]  # the best so far: (loss, row, origin, target)
    steps: NDArray[np.float64]  # likewise: (score, state, row, origin, target, whether it moves, aim)
    counts: NDArray[np.int64]  # entries in the log, steps tried


class FrameSearch(NamedTuple):
    tuning: FrameTuning
    distance: NDArray[np.float64]  # [k, k]
    room: NDArray[np.int64]  # [k] wires that may move to each QPU and stay; 0 without TeleData
    ahead: Lookahead
    states: States
    scratch: Scratch
    log: NDArray[np.int64]
