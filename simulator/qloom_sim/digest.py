"""Random numbers that a schedule cannot foresee.

The proof compares formulas at random points. A file that knew a point could hold a constant that equals
a formula just there. So the points are drawn from a hash of all that is compared: any change to the file
moves them, and the same input still gives the same verdict.
"""

import hashlib
import random

import numpy as np


def generator_for(*parts: object) -> random.Random:
    """Seeded by arrays, by tuples of them, and by any other value as it prints."""
    digest, waiting = hashlib.sha256(), list(parts)
    while waiting:
        part = waiting.pop()
        if isinstance(part, tuple):
            waiting += part
            digest.update(f"({len(part)})".encode())
        elif isinstance(part, np.ndarray):
            digest.update(f"[{part.nbytes}]".encode())
            digest.update(part.tobytes())
        else:
            digest.update(f"{part!a};".encode())
    return random.Random(digest.digest())
