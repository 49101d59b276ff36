"""Says which of the source's gates an EPR pair was spent on."""

import numpy as np
from numpy.typing import NDArray

from qloom_model.checks import is_whole, quoted
from qloom_model.errors import InputError
from qloom_model.schedule import Claims, Schedule


def gates_served(schedule: Schedule, pair: int) -> NDArray[np.int64]:
    """The source's rows, in rising order, that ran on the copy that `pair` made or passed along."""
    pairs = schedule.pairs
    if not (is_whole(pair) and 0 <= pair < len(pairs.wire)):
        raise InputError(
            f"there is no pair {quoted(pair)}. The schedule has {len(pairs.wire)}, counted from 0."
        )
    blocks = pairs.served_blocks[pairs.served_start[pair] : pairs.served_start[pair + 1]]
    return np.unique(_source_rows(schedule.claims)[np.isin(schedule.claims.block_of_row, blocks)])


def _source_rows(claims: Claims) -> NDArray[np.int64]:
    """For each row after the split, the source's row that it came from."""
    count = len(claims.block_of_row) - int((claims.split_lengths - 1).sum())
    lengths = np.ones(count, np.int64)
    lengths[claims.split_gates] = claims.split_lengths
    return np.repeat(np.arange(count), lengths)
