"""What tests of several areas share."""

from tests.support.circuits import HEADER, qasm, random_qasm
from tests.support.shared import SHARED, check_with_referee, judge, load_referee, needs_shared, small_files

__all__ = [
    "HEADER",
    "SHARED",
    "check_with_referee",
    "judge",
    "load_referee",
    "needs_shared",
    "qasm",
    "random_qasm",
    "small_files",
]
