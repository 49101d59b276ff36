"""A lock that a fork does not copy. A copy that some thread held would be held for ever."""

import os
import threading


class ProcessLock:
    """In each process, a lock of that process's own."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def acquire(self, timeout: float = -1) -> bool:
        return self._locks.setdefault(os.getpid(), threading.Lock()).acquire(timeout=timeout)

    def release(self) -> None:
        if lock := self._locks.get(os.getpid()):  # A child may leave a block that its parent entered.
            lock.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()
