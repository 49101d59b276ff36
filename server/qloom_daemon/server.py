"""Puts the daemon together, and runs it until it is told to stop."""

import asyncio
import logging
import signal
from collections.abc import Callable

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from qloom_daemon import listener
from qloom_daemon.cache import version
from qloom_daemon.config import MIB, Config
from qloom_daemon.dispatch import Dispatcher
from qloom_daemon.pool import Pool
from qloom_daemon.service import SERVICE, Observer, Service
from qloom_daemon.work import Backend
from qloom_model.errors import InputError

log = logging.getLogger("qloom")

_FLUSH_SECONDS = 0.5
_Health = health_pb2.HealthCheckResponse


def make_server(service: Service, config: Config) -> grpc.aio.Server:
    # gRPC's own refusal cannot name our limit, so it lets somewhat larger requests through to ours.
    largest = min(config.worker.limits.max_request_bytes + 64 * MIB, 2**31 - 1)
    options = [
        ("grpc.so_reuseport", 0),  # Or a second daemon would silently share the port.
        ("grpc.max_receive_message_length", largest),
        # Find clients that vanished without closing, so that their jobs are stopped.
        ("grpc.keepalive_time_ms", 60_000),
        ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    ]
    return grpc.aio.server(handlers=[service.handler()], options=options)


def make_backend(config: Config) -> Backend:
    if not config.dask:
        return Pool(config.workers, config.worker, config.job_seconds)
    try:
        from qloom_daemon.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(f"--dask needs the package {error.name}. Install qloom[dask].") from None
    return Cluster(config.dask, config.worker, config.job_seconds)


async def serve(config: Config, announce: Callable[[str], None]) -> None:
    """Serve until SIGTERM or SIGINT, then drain. `announce` gets the address once calls are answered."""
    listener.check_exposure(config)
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    dispatcher = Dispatcher(make_backend(config), config)
    service = Service(dispatcher, _start_metrics(dispatcher, config))
    server = make_server(service, config)
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection(
        [SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    address = listener.bind(server, config)
    await _set_health(checks, _Health.NOT_SERVING)
    try:
        await server.start()  # Calls that come while the workers warm up wait in the queue.
        if await _start_unless_stopped(dispatcher.backend, stopping):
            await _set_health(checks, _Health.SERVING)
            log.info("listening", extra={"fields": {"address": address, "version": version()}})
            announce(address)
            await stopping.wait()
            log.info("draining", extra={"fields": {"jobs": dispatcher.jobs_in_flight}})
            await checks.enter_graceful_shutdown()
            await _drain(server, service, config.drain_seconds, stopping)
    finally:
        await server.stop(None)
        await dispatcher.backend.stop()
    log.info("stopped")


def _start_metrics(dispatcher: Dispatcher, config: Config) -> Observer | None:
    if not config.metrics:
        return None
    from qloom_daemon.metrics import Metrics

    metrics = Metrics(dispatcher, config.metrics)
    log.info("serving metrics", extra={"fields": {"address": metrics.address}})
    return metrics.observe


async def _set_health(checks: health.aio.HealthServicer, status: int) -> None:
    for name in (health.OVERALL_HEALTH, SERVICE.full_name):
        await checks.set(name, status)


async def _start_unless_stopped(backend: Backend, stopping: asyncio.Event) -> bool:
    starting = asyncio.create_task(backend.start())
    await _until_done_or_set(starting, stopping)
    if not starting.done():
        starting.cancel()
        return False
    starting.result()
    return True


async def _drain(server: grpc.aio.Server, service: Service, seconds: float, stopping: asyncio.Event) -> None:
    """Refuse new calls and finish the rest. A second signal cuts this short."""
    stopping.clear()
    stopped = asyncio.create_task(server.stop(seconds))
    # gRPC would also wait for health watches, which never end.
    await _until_done_or_set(asyncio.create_task(service.until_idle()), stopping)
    await asyncio.wait([stopped], timeout=_FLUSH_SECONDS)


async def _until_done_or_set(task: asyncio.Task[None], event: asyncio.Event) -> None:
    waiting = asyncio.create_task(event.wait())
    await asyncio.wait([task, waiting], return_when=asyncio.FIRST_COMPLETED)
    waiting.cancel()
