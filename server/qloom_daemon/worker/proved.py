"""Compiles a schedule and proves it. A rewrite that fails costs pairs, never the answer."""

import os
import traceback
from collections.abc import Callable
from dataclasses import replace

from qloom_model.circuit import Circuit
from qloom_model.errors import InputError, ScheduleError
from qloom_model.options import Options
from qloom_model.schedule import Schedule
from qloom_model.verdict import Verdict

STRICT = "QLOOM_STRICT"  # In the environment, this makes a failed rewrite an error. Our tests set it.
_MOST_CAUSE = 300  # Characters.


class UnprovedScheduleError(Exception):
    """The compiler made a schedule that the proof rejects."""


def compile_and_prove(
    circuit: Circuit, options: Options, compile_with: Callable[[Options], Schedule]
) -> tuple[Schedule, Verdict]:
    """A proved schedule. If rewrites fail, it is of the gates as written, and the verdict has a warning."""
    schedule = None
    try:
        schedule = compile_with(options)
        return _proved(circuit, schedule)
    except Exception as error:
        is_plain = not options.may_rewrite or (schedule is not None and not schedule.rewrites)
        if is_plain or os.environ.get(STRICT):
            raise
        traceback.clear_frames(error.__traceback__)  # They may hold all the memory that there is.
        fault, schedule = error, None
    try:
        schedule = compile_with(replace(options, rewrite=False))
    except InputError:  # So it was the request, or only a rewrite could have made the circuit fit.
        raise fault from None
    schedule, verdict = _proved(circuit, schedule)
    warning = (
        "A rewrite failed, so the gates were compiled as written, which may take more pairs. "
        f"Please report it: {type(fault).__name__}: {str(fault)[:_MOST_CAUSE]}"
    )
    return schedule, replace(verdict, warnings=(warning,))


def _proved(circuit: Circuit, schedule: Schedule) -> tuple[Schedule, Verdict]:
    from qloom_sim.verify import certify

    try:
        schedule, verdict = certify(circuit, schedule)
    except ScheduleError as error:  # The schedule is ours, so this is no fault of the caller's.
        verdict = Verdict(False, message=str(error))
    if verdict.equivalent is False:
        raise UnprovedScheduleError(f"the schedule failed its proof, so it was withheld. {verdict.message}")
    return schedule, verdict
