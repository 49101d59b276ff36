"""Answers that were computed before, within a bound on bytes."""

import hashlib
from collections import OrderedDict
from functools import cache

from qloom_daemon.work import Job

# Roughly what Python spends on an entry, so that a flood of tiny answers is bounded too.
ENTRY_OVERHEAD_BYTES = 256


@cache
def version() -> str:
    from importlib import metadata

    return metadata.version("qloom")


def key_of(job: Job, version: str) -> bytes:
    """A request holds the circuit, the network and the options, so its bytes stand for them all."""
    digest = hashlib.sha256(f"{version} {job.method} ".encode())
    digest.update(job.request)
    return digest.digest()


class Cache:
    """Forgets the least recently used answers first."""

    def __init__(self, capacity_bytes: int) -> None:
        self.used_bytes = 0
        self._capacity_bytes = capacity_bytes
        self._entries: OrderedDict[bytes, bytes] = OrderedDict()

    def get(self, key: bytes) -> bytes | None:
        if key in self._entries:
            self._entries.move_to_end(key)
        return self._entries.get(key)

    def put(self, key: bytes, response: bytes) -> None:
        if key in self._entries or _cost(response) > self._capacity_bytes:
            return
        self._entries[key] = response
        self.used_bytes += _cost(response)
        while self.used_bytes > self._capacity_bytes:
            self.used_bytes -= _cost(self._entries.popitem(last=False)[1])


def _cost(response: bytes) -> int:
    return len(response) + ENTRY_OVERHEAD_BYTES
