"""How many shots the sampler and the backend take."""

from qloom_model.errors import InputError, LimitError
from qloom_model.validate.values import check_whole, is_whole

DEFAULT_SHOTS = 1024
MOST_SHOTS = 10**8  # For one circuit and one set of values.
MOST_RESULT_BYTES = 2**31  # In the records of all the shots of one job.


def shots_of(*choices: int | None) -> int:
    """The first that is given, or else the default."""
    shots = next((choice for choice in choices if choice is not None), DEFAULT_SHOTS)
    if is_whole(shots) and shots > MOST_SHOTS:
        raise LimitError(f"{shots:,} shots are too many: the limit is {MOST_SHOTS:,}. Ask for fewer.")
    check_whole(shots, "the number of shots", 1, MOST_SHOTS, InputError)
    return int(shots)


def check_result_size(size: int) -> None:
    if size > MOST_RESULT_BYTES:
        raise LimitError(
            f"the shots of this job would take {size / 2**30:,.1f} GiB, and the limit is "
            f"{MOST_RESULT_BYTES // 2**30} GiB. Ask for fewer shots, or run fewer circuits at a time."
        )
