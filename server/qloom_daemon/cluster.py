"""The Dask backend.

Dask chooses the machine, and sends a job again if that machine is lost. There the job runs in a
`Pool`, just as it would here, so the memory cap, the time limit and cancellation all still hold.
"""

import asyncio
import contextlib
import logging
import time
import uuid
import warnings
from typing import Any, NamedTuple

import distributed

from qloom_daemon.cache import version
from qloom_daemon.config import WorkerConfig
from qloom_daemon.pool import Pool
from qloom_daemon.work import Failure, Job, Outcome, Report, StartError

log = logging.getLogger("qloom")

_CONNECT_SECONDS = 3
_RENEW_SECONDS = 2
# A pool ends when its daemon has been silent for this long.
_LEASE_SECONDS = 60
# How long a job waits on a cluster that has no worker at all.
_EMPTY_SECONDS = 30


class Tenant(NamedTuple):
    """A daemon, as the cluster's machines know it."""

    name: str
    version: str
    config: WorkerConfig
    job_seconds: float | None


class Cluster:
    def __init__(self, address: str, config: WorkerConfig, job_seconds: float | None) -> None:
        self.restarts = 0
        self._address = address
        self._tenant = Tenant(f"qloom-{uuid.uuid4().hex}", version(), config, job_seconds)
        self._client: Any = None
        self._threads: dict[str, int] = {}  # By Dask worker.
        self._reports: dict[str, Report] = {}  # By task.
        self._chores: set[asyncio.Task[None]] = set()
        warnings.filterwarnings("ignore", "Sending large graph")

    @property
    def capacity(self) -> int:
        return max(1, self.ready_workers)

    @property
    def ready_workers(self) -> int:
        return sum(self._threads.values())

    async def start(self) -> None:
        try:
            await self._connect()
        except (OSError, ValueError, RuntimeError) as error:
            raise StartError(
                f"cannot reach a Dask scheduler at {self._address}: {error}. Start one with `dask scheduler`."
            ) from None
        await self._renew()
        self._in_background(self._keep_renewing())

    async def stop(self) -> None:
        for chore in self._chores:
            chore.cancel()
        if self._client:
            await self._on_every_worker(end_lease, self._tenant)
            await self._client.close()

    async def run(self, job: Job, report: Report, client: str) -> Outcome:
        if self._client is None or self._client.status != "running":
            return self._unavailable("the scheduler cannot be reached")
        key = f"qloom-{uuid.uuid4().hex}"
        future = self._client.submit(run_job, self._tenant, key, job.method, job.request, key=key)
        self._reports[key] = report
        result = asyncio.create_task(self._outcome_of(future))
        try:
            staffed = time.monotonic()
            while not (await asyncio.wait([result], timeout=1))[0]:
                if self._threads:
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > _EMPTY_SECONDS:
                    return self._unavailable("it has no worker")
            return result.result()
        finally:
            del self._reports[key]
            future.release()
            if result.cancel():
                self._in_background(self._on_every_worker(abandon_job, key))

    async def _outcome_of(self, future: Any) -> Outcome:
        try:
            return await future
        except distributed.KilledWorker:
            return Failure("WORKER_LOST", "every Dask worker that took this request was lost. Try again.")
        except (
            asyncio.CancelledError,
            Exception,
        ) as error:  # Dask cancels futures when it loses its scheduler.
            return self._unavailable(f"{type(error).__name__}: {error}")

    def _unavailable(self, cause: str) -> Failure:
        return Failure(
            "NO_WORKER",
            f"the Dask cluster cannot run this request ({cause}). Check its scheduler, "
            f"and that its workers have qloom {self._tenant.version} installed.",
        )

    async def _connect(self) -> None:
        self._client = await distributed.Client(
            self._address, asynchronous=True, timeout=_CONNECT_SECONDS, set_as_default=False
        )
        self._client.subscribe_topic(self._tenant.name, self._pass_on_progress)

    def _pass_on_progress(self, event: tuple[float, Any]) -> None:
        key, fraction, pairs = event[1]
        if key in self._reports:
            self._reports[key](fraction, pairs)

    async def _keep_renewing(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            if self._client.status == "closed":
                with contextlib.suppress(OSError):
                    await self._connect()
            await self._renew()

    async def _renew(self) -> None:
        """Keep every machine's pool warm, new machines' too, and learn how many there are."""
        answers = await self._on_every_worker(renew_lease, self._tenant)
        threads = {worker: answer for worker, answer in answers.items() if isinstance(answer, int)}
        self.restarts += len(self._threads.keys() - threads.keys())
        if threads != self._threads:
            log.info("cluster changed", extra={"fields": {"dask_workers": len(threads)}})
        self._threads = threads

    async def _on_every_worker(self, function: Any, argument: Any) -> dict[str, Any]:
        try:
            return await asyncio.wait_for(self._client.run(function, argument, on_error="return"), 15)
        except Exception:  # The scheduler is away, and the next renewal will look for it.
            return {}

    def _in_background(self, work: Any) -> None:
        task = asyncio.create_task(work)
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)


# What follows runs on the event loop of a Dask worker.

_leases: dict[tuple[str, str], tuple[Pool, asyncio.TimerHandle]] = {}  # By Dask worker and tenant.
_running: dict[str, asyncio.Task[Outcome]] = {}  # By Dask task.


async def renew_lease(tenant: Tenant, dask_worker: Any) -> int:
    return _pool_for(tenant, dask_worker).capacity


async def end_lease(tenant: Tenant, dask_worker: Any) -> None:
    if lease := _leases.pop((dask_worker.id, tenant.name), None):
        lease[1].cancel()
        await lease[0].stop()


async def run_job(tenant: Tenant, key: str, method: str, request: bytes) -> Outcome:
    worker = distributed.get_worker()

    def report(fraction: float, pairs: int) -> None:
        worker.log_event(tenant.name, (key, fraction, pairs))

    task = _running[key] = asyncio.create_task(
        _pool_for(tenant, worker).run(Job(method, request), report, "")
    )
    try:
        await asyncio.wait([task])
    finally:
        _running.pop(key, None)
        task.cancel()
    return Failure("WORKER_LOST", "the job was abandoned.") if task.cancelled() else task.result()


async def abandon_job(key: str) -> None:
    if key in _running:
        _running[key].cancel()


def _pool_for(tenant: Tenant, worker: Any) -> Pool:
    if tenant.version != version():
        raise StartError(f"a Dask worker has qloom {version()}")
    key = (worker.id, tenant.name)
    if key in _leases:
        pool, expiry = _leases[key]
        expiry.cancel()
    else:
        pool = Pool(worker.state.nthreads, tenant.config, tenant.job_seconds)
        pool.launch()
    expiry = asyncio.get_running_loop().call_later(
        _LEASE_SECONDS, worker.loop.add_callback, end_lease, tenant, worker
    )
    _leases[key] = pool, expiry
    return pool
