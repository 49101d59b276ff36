"""NumPy records, whose fields a kernel can change by name, with or without the JIT."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Record = Any


def record_type(*integers: str, **others: Any) -> np.dtype:
    """A record with the fields `others`, by type, and then `integers`, of 64 bits each."""
    fields = [*others.items(), *((name, np.int64) for name in integers)]
    return np.dtype((np.record, np.dtype(fields, align=True)))
