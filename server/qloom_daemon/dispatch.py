"""Decides what a request costs: nothing (cached), a share in a running job, or a job of its own."""

import asyncio
from dataclasses import dataclass, field
from typing import NamedTuple

from qloom_daemon.cache import Cache, key_of, version
from qloom_daemon.config import MIB, Config
from qloom_daemon.work import Answer, Backend, Failure, Job, Outcome, Report
from qloom_model.limits import past_limit

# Jobs in flight may together hold this many times the largest request.
_REQUESTS_IN_MEMORY = 4


class Reply(NamedTuple):
    outcome: Outcome
    origin: str = "worker"  # Or "cache", "shared", or "refused" if no worker saw it.


@dataclass(eq=False)
class Flight:
    """A job under way, and the requests that wait for it."""

    size: int
    task: asyncio.Task[Outcome] = field(init=False)
    listeners: list[Report] = field(default_factory=list)

    def report(self, fraction: float, pairs: int) -> None:
        for listener in self.listeners:
            listener(fraction, pairs)


class Dispatcher:
    def __init__(self, backend: Backend, config: Config) -> None:
        self.backend = backend
        self.cache = Cache(config.cache_bytes)
        self._config = config
        self._version = version()
        self._flights: dict[bytes, Flight] = {}
        self._bytes_in_flight = 0

    @property
    def jobs_in_flight(self) -> int:
        return len(self._flights)

    async def submit(self, job: Job, report: Report, client: str) -> Reply:
        limits = self._config.worker.limits
        if len(job.request) > limits.max_request_bytes:
            error = past_limit(limits, "max_request_bytes", "the request has {} bytes", len(job.request))
            return Reply(Failure("PAST_LIMIT", str(error)), "refused")
        if len(job.request) > MIB:
            key = await asyncio.to_thread(key_of, job, self._version)
        else:
            key = key_of(job, self._version)
        if (response := self.cache.get(key)) is not None:
            return Reply(Answer(response), "cache")
        if key in self._flights:
            return Reply(await self._wait_for(key, report), "shared")
        if self._is_full(job):
            message = (
                f"the daemon's queue is full, with {len(self._flights)} jobs running or waiting. "
                "Try again later, or start the daemon with more --workers or a longer --queue."
            )
            return Reply(Failure("QUEUE_FULL", message), "refused")
        flight = self._flights[key] = Flight(len(job.request))
        self._bytes_in_flight += flight.size
        flight.task = asyncio.create_task(self._fly(job, key, flight, client))
        return Reply(await self._wait_for(key, report))

    def _is_full(self, job: Job) -> bool:
        room = _REQUESTS_IN_MEMORY * max(self._config.worker.limits.max_request_bytes, 64 * MIB)
        return (
            len(self._flights) >= self.backend.capacity + self._config.queue
            or self._bytes_in_flight + len(job.request) > room
        )

    async def _fly(self, job: Job, key: bytes, flight: Flight, client: str) -> Outcome:
        outcome = await self.backend.run(job, flight.report, client)
        if isinstance(outcome, Answer) and outcome.cacheable:
            self.cache.put(key, outcome.response)
        return outcome

    async def _wait_for(self, key: bytes, report: Report) -> Outcome:
        flight = self._flights[key]
        flight.listeners.append(report)
        try:
            return await asyncio.shield(flight.task)
        finally:
            flight.listeners.remove(report)
            if not flight.listeners:
                flight.task.cancel()
                del self._flights[key]
                self._bytes_in_flight -= flight.size
