"""Where a client's calls go, and when a failed one is sent again."""

import time

from qloom import transport
from qloom.embedded import EmbeddedDaemon
from qloom.locks import ProcessLock
from qloom.transport import Tls
from qloom_model.errors import InputError, QloomError


class Endpoint:
    """A server's address, or an embedded daemon that is started again if it has died."""

    def __init__(self, server: str | EmbeddedDaemon | None, tls: Tls | None, workers: int) -> None:
        if tls and not isinstance(server, str):
            raise InputError("TLS is for a server, but none was given. Add its address.")
        if isinstance(server, str):
            transport.check_address(server)
        if workers < 1:
            raise InputError(f"workers must be at least 1, not {workers}.")
        self.credentials = transport.credentials(tls) if tls else None
        self.name = server if isinstance(server, str) else "the embedded daemon"
        self._server = EmbeddedDaemon(workers) if server is None else server
        self._workers = workers
        self._lock = ProcessLock()
        self._closed = False

    def address(self) -> str:
        with self._lock:
            if self._closed:
                raise QloomError("this client is closed. Make a new one.")
            if isinstance(self._server, str):
                return self._server
            if not self._server.is_running:
                self._server.close()
                self._server = EmbeddedDaemon(self._workers)
            return self._server.address()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if isinstance(self._server, EmbeddedDaemon):
                self._server.close()


class Attempts:
    """One call's retries, which share one deadline."""

    def __init__(self, timeout: float | None, retries: int) -> None:
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._pauses = transport.pauses(retries)

    @property
    def seconds_left(self) -> float | None:
        # gRPC's deadline overflows, into the past, some centuries from now.
        return None if self._deadline is None else min(max(0.0, self._deadline - time.monotonic()), 1e9)

    def pause_after(self, error: QloomError) -> float:
        """How long to wait before the next attempt. Raises `error` if there is to be none."""
        pause, left = next(self._pauses, None), self.seconds_left
        if not isinstance(error, transport.RETRIED) or pause is None or (left is not None and pause >= left):
            raise error
        return pause
