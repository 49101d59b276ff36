"""A list of integers that answers "what is the least in this range?" in logarithmic time.

It is a binary tree in one array: the second half is the list, and node i covers nodes 2i and 2i + 1.
"""

import numpy as np
from numpy.typing import NDArray

from qloom_model.jit.kernels import lean_helper

Minima = NDArray[np.int32]
ABSENT = 2**31 - 1  # Larger than any value.
TOP = 1  # The node that covers the whole list.


def build_minima(values: NDArray[np.integer]) -> Minima:
    tree = np.concatenate([np.full(len(values), ABSENT), values]).astype(np.int32)
    end = len(values)
    while end > 1:
        start = (end + 1) // 2
        tree[start:end] = np.minimum(tree[2 * start : 2 * end : 2], tree[2 * start + 1 : 2 * end : 2])
        end = start
    return tree


@lean_helper
def assign(tree: Minima, index: int, value: int) -> None:
    node = len(tree) // 2 + index
    while node > 0 and tree[node] != value:
        tree[node] = value
        value = min(value, tree[node ^ 1])
        node >>= 1


@lean_helper
def least(tree: Minima, start: int, end: int) -> int:
    left, right, result = len(tree) // 2 + start, len(tree) // 2 + end, ABSENT
    while left < right:
        if left & 1:
            result = min(result, tree[left])
        if right & 1:
            result = min(result, tree[right - 1])
        left, right = (left + 1) >> 1, right >> 1
    return result
