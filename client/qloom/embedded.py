"""Starts a private daemon for a client that was given no server."""

import os
import subprocess
import sys
import weakref

from qloom.locks import ProcessLock
from qloom_model.statuses import UnavailableError


class EmbeddedDaemon:
    """A child process that starts at once, and ends with `close()` or with this process."""

    def __init__(self, workers: int = 1) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "qloom_daemon.embedded", str(workers)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"GRPC_VERBOSITY": "NONE", **os.environ},
            start_new_session=True,  # Ctrl-C cancels the call, and leaves the daemon for the next one.
        )
        self._address = ""
        self._lock = ProcessLock()
        self.close = weakref.finalize(self, _stop, self._process, os.getpid())

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def address(self) -> str:
        """Wait until the daemon listens."""
        with self._lock:
            if not self._address and self._process.stdout:
                self._address = self._process.stdout.readline().decode().strip()
        if not self._address:
            raise UnavailableError(
                f"the embedded daemon did not start (exit code {self._process.wait()}). "
                "Run `qloom serve` to see why."
            )
        return self._address


def _stop(process: subprocess.Popen[bytes], owner: int) -> None:
    if os.getpid() != owner:  # A forked copy of the client is ending.
        return
    with process:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
