"""Work in the background that can be cancelled while it runs, which Qiskit's `PrimitiveJob` cannot."""

import os
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import grpc
from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import BackendV2, JobError, JobStatus, JobTimeoutError, JobV1

from qloom.locks import ProcessLock


class Job(JobV1, BasePrimitiveJob):
    """Serves the primitives and the backend alike. It is QUEUED until it holds `turn`."""

    def __init__(
        self, work: Callable[["Job"], Any], turn: ProcessLock, backend: BackendV2 | None = None
    ) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        self._status = JobStatus.QUEUED
        self._outcome: Any = None  # The result, or the exception.
        self._rpc: grpc.Call | None = None
        self._changed, self._process = threading.Condition(), os.getpid()
        threading.Thread(target=self._run, args=(work, turn), name="qloom job", daemon=True).start()

    def __getstate__(self) -> dict[str, Any]:
        """A job that is pickled or copied ends first, as Qiskit's own does."""
        self.wait_for_final_state()
        return {**vars(self), "_changed": None, "_rpc": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = {**state, "_changed": threading.Condition()}

    def submit(self) -> None:
        raise JobError("the job was submitted when it was made.")

    def status(self) -> JobStatus:
        return self._status

    def result(self, timeout: float | None = None) -> Any:
        """Wait for the result. Raises what the job raised, or CancelledError."""
        self.wait_for_final_state(timeout)
        if self._status == JobStatus.CANCELLED:
            raise CancelledError(f"job {self.job_id()} was cancelled.")
        if self._status == JobStatus.ERROR:
            raise self._outcome
        return self._outcome

    def wait_for_final_state(
        self, timeout: float | None = None, wait: float = 5, callback: Callable | None = None
    ) -> None:
        if self.in_final_state():
            return
        if os.getpid() != self._process:
            raise JobError(f"job {self.job_id()} runs in the parent of this process. Run it again here.")
        if callback:
            super().wait_for_final_state(timeout, wait, callback)
        try:
            with self._changed:
                if not self._changed.wait_for(self.in_final_state, timeout):
                    raise JobTimeoutError(f"job {self.job_id()} did not end within {timeout} s.")
        except KeyboardInterrupt:
            self.cancel()  # Or the next job would wait for this one.
            raise

    def cancel(self) -> bool:
        """Stop the job, and its work in the daemon. False if it had ended already."""
        if os.getpid() != self._process:  # Its lock and its call are another process's.
            return self.cancelled()
        self._change(JobStatus.CANCELLED)
        if self._rpc:
            self._rpc.cancel()
        return self.cancelled()

    def watch(self, rpc: grpc.Call) -> None:
        """Make `rpc` the call that cancelling stops."""
        self._rpc = rpc
        if self.cancelled():
            rpc.cancel()

    def _run(self, work: Callable[["Job"], Any], turn: ProcessLock) -> None:
        with turn:
            try:
                if self._change(JobStatus.RUNNING):
                    self._change(JobStatus.DONE, work(self))
            except BaseException as error:  # A Rust panic in Qiskit is not an Exception.
                self._change(JobStatus.ERROR, error)
            self._rpc = None

    def _change(self, status: JobStatus, outcome: Any = None) -> bool:
        with self._changed:
            if self.in_final_state():
                return False
            self._outcome, self._status = outcome, status
            self._changed.notify_all()
            return True
