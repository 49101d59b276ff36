"""What can be wrong with a schedule. Kernels return these numbers; `REASONS` puts them in words."""

from qloom_model.circuit import NONE

REASONS: dict[int, str] = {}


def _fault(reason: str) -> int:
    REASONS[len(REASONS) + 1] = reason
    return len(REASONS)


OK = 0

UNCLAIMED = _fault("no block of the schedule performs it")
WRONG_QUBITS = _fault("the schedule has a block on other qubits there")
NOT_CONTIGUOUS = _fault("another gate comes between it and the rest of its block")
NOT_ALONE = _fault("the schedule merges it with other gates")
CYCLE = _fault("its block depends on itself")
NOT_IN_SOURCE = _fault("the schedule has gates there that the source lacks")

BAD_STEP = _fault("it is no step of the protocol")
UNMATCHED = _fault("its peer has no matching instruction in the same step")
NO_LINK = _fault("a pair needs a link, and a communication qubit at each end")
NOT_FREE = _fault("its qubit is still in use")
NO_WIRE = _fault("its qubit holds no source qubit")
WRONG_WIRE = _fault("its qubit holds another source qubit")
INSIDE_BLOCK = _fault("it interrupts a block on the same qubit")
CORRECTION_OWED = _fault("a correction is still owed on its qubit")
WRONG_CORRECTION = _fault("no such correction is owed on its qubit")
SHARED = _fault("it is not diagonal on a qubit that has copies or owes a Z correction")
LAST_HOLDER = _fault("it removes the only holder of a source qubit")
NOT_RESET = _fault("it adopts a source qubit that was not just reset")
OVERFULL = _fault("its QPU becomes home to more source qubits than it has room for")
BARRIER_APART = _fault("the rows of its barrier do not run together")
BARRIER_FRAMED = _fault("gates cross the barrier")

UNKNOWN_BIT = _fault("its QPU does not have the current value of a bit that it needs")
WRONG_BIT = _fault("it writes a bit other than the source's, or out of the source's order")
WRONG_CONDITION = _fault("its condition is not the source's, or reads other measurements")
BIT_NOT_FRESH = _fault("a measurement of the protocol needs a bit of its own")

BLOCK_DIFFERS = _fault("the schedule performs another operation there")
BLOCK_MISSING = _fault("the schedule does not perform it")
GAP_DIFFERS = _fault("the schedule has other one-qubit gates there")
EXTRA_GATES = _fault("the schedule has one-qubit gates before it that the source lacks")
REORDERED = _fault("the schedule moves it past gates with which it does not commute")


class Mismatch(Exception):
    """The proof has failed, at rows of the source or at an instruction of the timeline."""

    def __init__(self, reason: int | str, *, rows: tuple[int, ...] = (), instruction: int = NONE) -> None:
        self.reason = reason if isinstance(reason, str) else REASONS[reason]
        super().__init__(self.reason)
        self.rows = rows
        self.instruction = instruction
