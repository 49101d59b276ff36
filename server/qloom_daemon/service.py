"""QloomService over raw bytes: requests and responses are decoded only in workers."""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import grpc
from google.protobuf.message import DecodeError
from google.protobuf.wrappers_pb2 import BytesValue
from google.rpc import error_details_pb2, status_pb2
from grpc.aio import ServicerContext as Context

from qloom_daemon.config import MIB
from qloom_daemon.dispatch import Dispatcher, Reply
from qloom_daemon.work import Failure, Job, Report
from qloom_model.statuses import DOMAIN, REASONS
from qloom_proto.v1 import service_pb2

log = logging.getLogger("qloom")

SERVICE = service_pb2.DESCRIPTOR.services_by_name["QloomService"]
CHUNK_BYTES = MIB
# A message travels twice in the trailers, once percent-encoded, and clients allow them 8 KB.
MAX_MESSAGE_BYTES = 1200
# Serialized messages merge when they are joined, so this marks an answer without decoding it.
_CACHED = service_pb2.CompileResponse(cached=True).SerializeToString()

# Takes a finished call's method, status, origin and seconds.
Observer = Callable[[str, str, str, float], None]


class Service:
    def __init__(self, dispatcher: Dispatcher, observer: Observer | None = None) -> None:
        self._dispatcher = dispatcher
        self._observer = observer
        self._calls: set[asyncio.Task] = set()

    async def until_idle(self) -> None:
        """Return once every call has been answered in full."""
        while self._calls:
            await asyncio.wait(self._calls)

    def handler(self) -> grpc.GenericRpcHandler:
        handlers = {
            method.name: grpc.unary_stream_rpc_method_handler(partial(self._stream, method.name))
            if method.server_streaming
            else grpc.unary_unary_rpc_method_handler(partial(self._unary, method.name))
            for method in SERVICE.methods
        }
        return grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)

    def _track_call(self) -> None:
        if task := asyncio.current_task():
            self._calls.add(task)
            task.add_done_callback(self._calls.discard)

    async def _unary(self, method: str, request: bytes, context: Context) -> bytes:
        self._track_call()
        response, suffix = await self._answer(Job(method, request), context, lambda *progress: None)
        return response + suffix

    async def _stream(self, rpc: str, envelope: bytes, context: Context) -> None:
        self._track_call()
        # Each streaming request has the plain request as field 1, and each chunk is a field 1 too.
        try:
            job = Job(rpc.removesuffix("Stream"), BytesValue.FromString(envelope).value)
        except DecodeError:
            await _abort(context, Failure("BAD_REQUEST", f"the request is not a qloom.v1.{rpc}Request."))
        del envelope
        if job.method == "Compile":
            response, suffix = await self._answer_with_progress(job, context)
        else:
            response, suffix = await self._answer(job, context, lambda *progress: None)
        for start in range(0, max(len(response), 1), CHUNK_BYTES):
            end = start + CHUNK_BYTES
            chunk = response[start:end] + (suffix if end >= len(response) else b"")
            await context.write(BytesValue(value=chunk).SerializeToString())

    async def _answer_with_progress(self, job: Job, context: Context) -> tuple[bytes, bytes]:
        """A slow reader misses reports; it never holds up the worker."""
        latest: list[service_pb2.Progress] = []
        news = asyncio.Event()

        def report(fraction: float, pairs: int) -> None:
            latest[:] = [service_pb2.Progress(fraction=fraction, best_pairs=pairs if pairs >= 0 else None)]
            news.set()

        submitted = asyncio.create_task(self._submit(job, context, report))
        submitted.add_done_callback(lambda _: news.set())
        try:
            while latest or not submitted.done():
                await news.wait()
                news.clear()
                if latest:
                    event = service_pb2.CompileStreamResponse(progress=latest.pop())
                    await context.write(event.SerializeToString())
        finally:
            submitted.cancel()
        return await _unpack(job, submitted.result(), context)

    async def _answer(self, job: Job, context: Context, report: Report) -> tuple[bytes, bytes]:
        return await _unpack(job, await self._submit(job, context, report), context)

    async def _submit(self, job: Job, context: Context, report: Report) -> Reply:
        start, peer = time.perf_counter(), context.peer()
        reply = None
        try:
            reply = await self._dispatcher.submit(job, report, peer)
            return reply
        finally:
            self._record(job, peer, reply, time.perf_counter() - start)

    def _record(self, job: Job, peer: str, reply: Reply | None, seconds: float) -> None:
        """Log a call; one without a reply was cancelled or ran past its deadline."""
        status, origin = ("OK", reply.origin) if reply else ("CANCELLED", "none")
        level, details = logging.INFO, {}
        if reply and isinstance(failure := reply.outcome, Failure):
            status, details = REASONS[failure.reason].status, {"reason": failure.reason}
            if failure.reason == "INTERNAL":
                level = logging.ERROR
                details |= {"error": failure.message, "traceback": failure.traceback}
        if self._observer:
            self._observer(job.method, status, origin, seconds)
        fields = {"method": job.method, "status": status, "origin": origin, "peer": peer}
        sizes = {"seconds": round(seconds, 6), "request_bytes": len(job.request)}
        log.log(level, "call", extra={"fields": fields | sizes | details})


async def _unpack(job: Job, reply: Reply, context: Context) -> tuple[bytes, bytes]:
    """The response and what must follow it; or abort the call with the failure's status."""
    if isinstance(reply.outcome, Failure):
        await _abort(context, reply.outcome)
    return reply.outcome.response, _CACHED if reply.origin == "cache" and job.method == "Compile" else b""


async def _abort(context: Context, failure: Failure) -> NoReturn:
    code = grpc.StatusCode[REASONS[failure.reason].status]
    status = status_pb2.Status(code=code.value[0], message=_shorten(failure.message))
    place = {"line": str(failure.line), "column": str(failure.column)} if failure.line else {}
    status.details.add().Pack(
        error_details_pb2.ErrorInfo(reason=failure.reason, domain=DOMAIN, metadata=place)
    )
    if failure.reason == "QUEUE_FULL":
        status.details.add().Pack(error_details_pb2.RetryInfo(retry_delay={"nanos": 200_000_000}))
    await context.abort(code, status.message, (("grpc-status-details-bin", status.SerializeToString()),))
    raise AssertionError("abort always raises")


def _shorten(message: str) -> str:
    """Keep the start, which names the cause, and the end, which names the cure."""
    text = message.encode(errors="replace")
    if len(text) > MAX_MESSAGE_BYTES:
        text = text[: MAX_MESSAGE_BYTES // 2] + b" ... " + text[-MAX_MESSAGE_BYTES // 2 :]
    return text.decode(errors="ignore")
