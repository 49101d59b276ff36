"""The blocking client."""

import os
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Self, Unpack

import grpc

from qloom import calls
from qloom.calls import Call, CircuitLike, Result, ScheduleLike
from qloom.connection import Attempts, Endpoint
from qloom.embedded import EmbeddedDaemon
from qloom.locks import ProcessLock
from qloom.results import Compilation, Run, Simulation
from qloom.settings import CompileSettings, RunSettings, SimulateSettings, split_run_settings
from qloom.transport import CHANNEL_OPTIONS, Tls, translate
from qloom_model.verdict import Verdict

# Takes each attempt at a streamed call, so that another thread may cancel it.
Started = Callable[[grpc.Call], None]
# By process and address, since a forked child cannot use its parent's channel.
_Channels = dict[tuple[int, str], grpc.Channel]


class Client:
    """Calls the daemon at `server` ("HOST:PORT"), or a private one with `workers` workers.

    `timeout` bounds each call in seconds, retries included. A call is sent again, up to `retries`
    times, while the daemon is unreachable or its queue is full. Threads may share a client.
    """

    def __init__(
        self,
        server: str | EmbeddedDaemon | None = None,
        *,
        tls: Tls | None = None,
        timeout: float | None = None,
        retries: int = 3,
        workers: int = 1,
    ) -> None:
        self._endpoint = Endpoint(server, tls, workers)
        self._recipe = partial(Client, server, tls=tls, timeout=timeout, retries=retries, workers=workers)
        self._timeout = timeout
        self._retries = retries
        self._channels: _Channels = {}
        self._lock = ProcessLock()
        # At exit this runs before the private daemon is stopped, or gRPC would log the lost connection.
        self._hang_up = weakref.finalize(self, _close_channels, self._channels)

    def compile(self, circuit: CircuitLike, **settings: Unpack[CompileSettings]) -> Compilation:
        """Split a circuit over a network. The daemon proves the schedule before it returns it."""
        return self._send(calls.compile_call(circuit, settings))

    def simulate(self, schedule: ScheduleLike, **settings: Unpack[SimulateSettings]) -> Simulation:
        """Run a schedule on a model of its network."""
        return self._send(calls.simulate_call(schedule, settings))

    def verify(
        self, circuit: CircuitLike, schedule: ScheduleLike, *, seed: int = 0, u_phase: str | None = None
    ) -> Verdict:
        """Decide whether a schedule does what a circuit does."""
        return self._send(calls.verify_call(circuit, schedule, seed, u_phase))

    def run(self, circuit: CircuitLike, **settings: Unpack[RunSettings]) -> Run:
        """Compile, simulate and verify."""
        compiling, simulating = split_run_settings(settings)
        source = calls.source_of(circuit)
        compilation = self.compile(source, **compiling)
        simulation = self.simulate(compilation, **simulating)
        verdict = self.verify(
            source, compilation, seed=settings.get("seed", 0), u_phase=settings.get("u_phase")
        )
        return Run(compilation=compilation, simulation=simulation, verdict=verdict)

    def close(self) -> None:
        """Hang up, and stop the private daemon if there is one."""
        with self._lock:
            self._hang_up()
        self._endpoint.close()

    def __reduce__(self) -> tuple:
        """A copy connects anew, or starts a private daemon of its own."""
        return self._recipe, ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _send(self, call: Call[Result], started: Started | None = None) -> Result:
        attempts = Attempts(self._timeout, self._retries)
        while True:
            try:
                return call.decode(_exchange(self._channel(), call, attempts.seconds_left, started))
            except grpc.RpcError as failure:
                error = translate(failure, self._endpoint.name)
            time.sleep(attempts.pause_after(error))

    def _channel(self) -> grpc.Channel:
        address, credentials = self._endpoint.address(), self._endpoint.credentials
        with self._lock:
            if (key := (os.getpid(), address)) not in self._channels:
                self._channels[key] = (
                    grpc.secure_channel(address, credentials, CHANNEL_OPTIONS)
                    if credentials
                    else grpc.insecure_channel(address, CHANNEL_OPTIONS)
                )
            return self._channels[key]


def _close_channels(channels: _Channels) -> None:
    for key in [key for key in channels if key[0] == os.getpid()]:
        channels.pop(key).close()


def _exchange(channel: grpc.Channel, call: Call, timeout: float | None, started: Started | None) -> bytes:
    if not call.is_streamed:
        return channel.unary_unary(call.path)(call.request, timeout)
    rpc = channel.unary_stream(call.path)(call.request, timeout)
    try:
        if started:
            started(rpc)
        return b"".join([call.chunk_of(message) for message in rpc])
    finally:
        rpc.cancel()  # Frees the worker after Ctrl-C, or an error in the progress callback.
