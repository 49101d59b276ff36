"""The one map from the rows that a schedule runs back to the rows of its source."""

from collections.abc import Callable, Sequence
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE
from qloom_model.errors import InputError
from qloom_model.rewrites.rewrite import Rewrite
from qloom_model.schedule import Claims, Schedule
from qloom_model.validate.values import is_whole, quoted

Rows = NDArray[np.int64]
Ranges = tuple[range, ...]  # Rising, with a gap between any two.
Spans = NDArray[np.int64]  # The same as [2, ranges]: where each starts, and where it stops.


class _Groups:
    """Which rows have each label."""

    def __init__(self, labels: NDArray[np.int32]) -> None:
        self._rows = np.argsort(labels, kind="stable")
        self._labels = labels[self._rows]

    def rows_of(self, labels: NDArray) -> Rows:
        starts, ends = (np.searchsorted(self._labels, labels, side) for side in ("left", "right"))  # type: ignore[call-overload]
        runs = [self._rows[start:end] for start, end in zip(starts, ends, strict=True)]
        return np.concatenate([self._rows[:0], *runs])


class _Index:
    """Follows blocks back through the split and each rewrite."""

    def __init__(self, schedule: Schedule) -> None:
        self._blocks = _Groups(schedule.claims.block_of_row)
        self._unsplit = _rows_before_split(schedule.claims)
        self._rewrites = [(_origins(each), _Groups(each.region_of_row)) for each in schedule.rewrites]
        # A region may have thousands of rows, and be served by as many pairs. So each is followed once.
        self._region_spans: Callable[[int, int], Spans] = cache(self._follow_region)
        self._ranges: Callable[[tuple[tuple[int, int], ...], bytes], Ranges] = cache(self._join)

    def source_ranges(self, blocks: NDArray[np.int32]) -> Ranges:
        regions, rows = self._follow(len(self._rewrites), self._unsplit[self._blocks.rows_of(blocks)])
        return self._ranges(regions, rows.tobytes())

    def _follow(self, rewrites: int, rows: Rows) -> tuple[tuple[tuple[int, int], ...], Rows]:
        """Some rows after so many rewrites: the regions that wrote them, and those that are the source's."""
        regions = []
        for rewrite in reversed(range(rewrites)):
            found = np.unique(self._rewrites[rewrite][0][rows])
            regions += [(rewrite, ~origin) for origin in found[found < 0].tolist()]
            rows = found[found >= 0]
        return tuple(regions), rows

    def _follow_region(self, rewrite: int, region: int) -> Spans:
        return self._spans(*self._follow(rewrite, self._rewrites[rewrite][1].rows_of(np.array([region]))))

    def _join(self, regions: tuple[tuple[int, int], ...], rows: bytes) -> Ranges:
        return tuple(map(range, *self._spans(regions, np.frombuffer(rows, np.int64)).tolist()))

    def _spans(self, regions: tuple[tuple[int, int], ...], rows: Rows) -> Spans:
        parts = [np.stack([rows, rows + 1]), *(self._region_spans(*region) for region in regions)]
        starts, stops = np.sort(np.concatenate(parts, axis=1), axis=1)
        is_apart = starts[1:] > stops[:-1]
        return np.stack(
            [np.append(starts[:1], starts[1:][is_apart]), np.append(stops[:-1][is_apart], stops[-1:])]
        )


_INDEXES: WeakKeyDictionary[Schedule, _Index] = WeakKeyDictionary()


def ranges_served(schedule: Schedule, pair: int) -> Ranges:
    """The source's rows that ran on the copy that `pair` made or passed along.

    A row that a rewrite wrote stands for all the rows of the region that it replaced.
    """
    pairs = schedule.pairs
    if not (is_whole(pair) and 0 <= pair < len(pairs.wire)):
        raise InputError(
            f"there is no pair {quoted(pair)}. The schedule has {len(pairs.wire)}, counted from 0."
        )
    if schedule not in _INDEXES:
        _INDEXES[schedule] = _Index(schedule)
    blocks = pairs.served_blocks[pairs.served_start[pair] : pairs.served_start[pair + 1]]
    return _INDEXES[schedule].source_ranges(blocks)


def count_source_rows(schedule: Schedule) -> int:
    """The rows of the circuit that was compiled, before any rewrite or split."""
    rewrites = schedule.rewrites
    return len(rewrites[0].region_of_row) if rewrites else schedule.claims.rows_before_split


def first_source_rows(rewrites: Sequence[Rewrite], rows: Rows) -> Rows:
    """For some rows of the rewritten circuit, the source's row, or the first one of the region."""
    for rewrite in reversed(rewrites):
        first = np.zeros(rewrite.num_regions + 1, np.int64)
        members = np.flatnonzero(rewrite.region_of_row != NONE)[::-1]
        first[rewrite.region_of_row[members]] = members
        origins = _origins(rewrite)[rows]
        rows = np.where(origins >= 0, origins, first[~np.minimum(origins, NONE)])
    return rows


def _origins(rewrite: Rewrite) -> Rows:
    """For each row of the new circuit, its old row, or `~region` if it is new."""
    regions = np.repeat(np.arange(rewrite.num_regions), np.diff(rewrite.replacement_start))
    return np.concatenate([np.arange(len(rewrite.region_of_row)), ~regions])[rewrite.new_rows()]


def _rows_before_split(claims: Claims) -> Rows:
    count = claims.rows_before_split
    lengths = np.ones(count, np.int64)
    lengths[claims.split_gates] = claims.split_lengths
    return np.repeat(np.arange(count), lengths)
