"""Starts daemons on loopback for the benchmarks to call."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import psutil

import qloom

QLOOM = [sys.executable, "-m", "qloom"]


class Daemon(NamedTuple):
    address: str
    process: psutil.Process


@contextmanager
def daemon(*flags: object) -> Iterator[Daemon]:
    """It is warm by the time it gives its address."""
    command = [*QLOOM, "serve", "--listen", "127.0.0.1:0", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield Daemon(process.stdout.readline().split()[-1], psutil.Process(process.pid))
        finally:
            process.terminate()


@contextmanager
def warm_client(timeout: float | None = None) -> Iterator[qloom.Client]:
    """A client of a daemon with one thread and no cache. The daemon proves every schedule."""
    with (
        daemon("--workers", 1, "--threads", 1, "--cache-mib", 0) as served,
        qloom.Client(served.address, timeout=timeout) as client,
    ):
        yield client
