"""Gates with very many controls on one QPU, from a number of Toffolis that grows only linearly.

A ladder of Toffolis flips a target by the AND of k controls, if it may borrow k - 2 other qubits (Barenco et
al., quant-ph/9503016, lemma 7.2). Two halves of the controls can borrow each other.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.planners.controls.angles import Linear, scale
from qloom_compiler.planners.controls.ladders import Gate
from qloom_model.gates import Op

# With more controls than this, eight Toffolis for each take fewer two-qubit gates than `ladders` do.
MOST_FOR_ROTATIONS = 48


def controlled_rotation(
    op: Op, angle: Linear, own: Sequence[int], copies: Sequence[int], target: int
) -> list[Gate]:
    """RY or RZ where all the controls are 1. At most two are `copies`, which cannot be borrowed."""
    halves = own[: len(own) // 2], own[len(own) // 2 :]
    first, second = (
        _flip([*copies[side::2], *halves[side]], target, halves[1 - side]) for side in range(len(halves))
    )
    back, forth = (Gate(op, (target,), scale(angle, share)) for share in (-0.25, 0.25))
    return [*first, back, *second, forth] * 2


def _flip(controls: Sequence[int], target: int, borrowed: Sequence[int]) -> list[Gate]:
    steps = [controls[0], *borrowed[: len(controls) - 2], target]
    rungs = [Gate(Op.CCX, (control, *steps[at : at + 2]), {}) for at, control in enumerate(controls[1:])]
    return [*reversed(rungs), *rungs[1:-1]] * 2


def as_one_flip(qubits: NDArray[np.int32]) -> list[int] | None:
    """The controls and the target of some Toffolis [rows, 3], if they are such a ladder."""
    rungs = qubits[: len(qubits) // 4 + 1]
    once = np.concatenate([rungs, rungs[-2:0:-1]])
    if not np.array_equal(qubits, np.concatenate([once, once])) or (rungs[:-1, 1] != rungs[1:, 2]).any():
        return None
    controls, flipped = [*rungs[:, 0].tolist(), int(rungs[-1, 1])], rungs[:, 2].tolist()
    return [*controls, flipped[0]] if len({*controls, *flipped}) == len(controls) + len(flipped) else None
