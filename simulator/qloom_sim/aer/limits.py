"""What is too large for Aer. It counts work, not time, so the answer is the same on any machine."""

import numpy as np

from qloom_model.errors import InputError, LimitError
from qloom_model.gates import Op
from qloom_model.schedule import Schedule

MAX_WIDTH_FOR_STATES = 20  # Qubits in use at once, when each shot returns its state.
MAX_WIDTH_FOR_SHOTS = 24
MAX_WIDTH_FOR_CLIFFORD_SHOTS = 5_000
MAX_INSTRUCTIONS = 50_000

# Work is counted in updates of one amplitude. A billion take a few seconds.
CHECK_WORK = 1.5e9
FIDELITY_WORK = 5e9
SHOTS_WORK = 5e10


def instruction_count(schedule: Schedule) -> int:
    return sum(program.operations.size for program in schedule.programs)


def check_run_request(schedule: Schedule) -> None:
    """The refusals that need no simulation."""
    if schedule.parameters:
        names = ", ".join(schedule.parameters[:5]) + (", ..." if len(schedule.parameters) > 5 else "")
        raise InputError(f"shots need a value for every parameter. Bind {names} first.")
    if instruction_count(schedule) > MAX_INSTRUCTIONS:
        raise LimitError(
            f"the schedule is too large for Aer: it has {instruction_count(schedule):,} instructions, and "
            f"shots are limited to {MAX_INSTRUCTIONS:,}. Leave out --shots to get times and an estimate."
        )


def check_shots_request(schedule: Schedule) -> None:
    check_run_request(schedule)
    source_bits = sum(register.size for register in schedule.registers)
    tables = (program.operations for program in schedule.programs)
    if not any(
        (np.isin(table.kind, (Op.MEASURE, Op.XOR)) & (table.operand < source_bits)).any() for table in tables
    ):
        raise InputError("the circuit measures nothing, so shots have no counts. Add measurements to it.")


def check_width(width: int, clifford: bool) -> None:
    if width > (MAX_WIDTH_FOR_CLIFFORD_SHOTS if clifford else MAX_WIDTH_FOR_SHOTS):
        raise LimitError(
            f"the schedule is too large for Aer: it uses at least {width} qubits at once, and shots are "
            f"limited to {MAX_WIDTH_FOR_SHOTS}, or to {MAX_WIDTH_FOR_CLIFFORD_SHOTS:,} if all gates are "
            "Clifford gates and no noise has a T1. Leave out --shots to get times and an estimate."
        )
