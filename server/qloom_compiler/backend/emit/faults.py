"""The ways in which a plan can break the rules of `qloom_compiler.ir.plan`."""

from enum import IntEnum


class PlanError(RuntimeError):
    """A strategy made an invalid plan. This is a bug in qloom, never the user's fault."""


class Fault(IntEnum):
    """What a kernel reports, since it cannot format a message. The names read as one."""

    OK = 0
    THE_QPU_DOES_NOT_HOLD_THE_WIRE = 1
    AN_EARLIER_SEGMENT_IS_NOT_DONE = 2
    A_SHARED_WIRE_CANNOT_LEAVE_ITS_SEGMENT = 3
    A_SHARED_WIRE_CANNOT_BE_RESET = 4
    THE_BLOCK_CROSSES_A_BARRIER = 5
    OPERATIONS_ON_A_BIT_CHANGE_ORDER = 6
    THE_QPU_ALREADY_HOLDS_THE_WIRE = 7
    THE_QPU_HAS_NO_QUBIT_TO_SPARE = 8
    THE_LAST_HOLDER_CANNOT_BE_REMOVED = 9
    THE_QPU_IS_HOME_TO_TOO_MANY_WIRES = 10
    THE_WIRE_WAS_NOT_RELEASED = 11
    A_WIRE_ENDS_WITHOUT_EXACTLY_ONE_HOLDER = 12
    A_WIRE_ENDS_AWAY_FROM_ITS_FIXED_QPU = 13
    A_QPU_ENDS_WITH_MORE_WIRES_THAN_DATA_QUBITS = 14
