"""What the blocking and the asyncio client share: channels, retries and the meaning of a status."""

import os
import random
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import grpc
from google.rpc import error_details_pb2, status_pb2

from qloom_model.errors import CircuitError, InputError, LimitError, QloomError
from qloom_model.statuses import DOMAIN, REASONS, BusyError, DaemonError, DeadlineError, UnavailableError

CHANNEL_OPTIONS = (
    ("grpc.enable_http_proxy", 0),  # Or http_proxy would capture even loopback connections.
    ("grpc.max_receive_message_length", -1),  # A short text with loops can have a large schedule.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Despite its name, this is how long one attempt to connect may take.
    ("grpc.min_reconnect_backoff_ms", 3000),
    # Notice a daemon that vanished without closing, during a call that may be silent for minutes.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Each client has a connection of its own, since the daemon's queue is fair between connections.
    ("grpc.use_local_subchannel_pool", 1),
)

# The daemon had not begun the work, or is gone. A lost worker may be the request's fault, so it is not here.
RETRIED = (UnavailableError, BusyError)


@dataclass(frozen=True, kw_only=True)
class Tls:
    """PEM files for a daemon that uses TLS.

    `ca` vouches for the daemon; without it the public authorities do. `cert` and `key` identify
    this client, for mutual TLS.
    """

    ca: str | os.PathLike[str] | None = None
    cert: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None


def credentials(tls: Tls) -> grpc.ChannelCredentials:
    if (tls.cert is None) != (tls.key is None):
        raise InputError("mutual TLS needs both a certificate and its key.")
    return grpc.ssl_channel_credentials(_read_pem(tls.ca), _read_pem(tls.key), _read_pem(tls.cert))


def _read_pem(path: str | os.PathLike[str] | None) -> bytes | None:
    if path is None:
        return None
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if b"-----BEGIN " not in content:
        raise InputError(f"{path} is not a PEM file. TLS needs certificates and keys in that form.")
    return content


def check_address(server: str) -> None:
    port = re.fullmatch(r"\S+:([0-9]{1,5})", server)
    if not server.startswith("unix:") and not (port and 0 < int(port[1]) < 2**16):
        raise InputError(
            f"the server {server!r} is not an address. Write HOST:PORT, such as 127.0.0.1:50051."
        )


def pauses(retries: int) -> Iterator[float]:
    """Seconds to wait before each retry, jittered so that refused clients do not all return at once."""
    for attempt in range(retries):
        yield min(0.15 * 2 ** min(attempt, 8), 5.0) * random.SystemRandom().uniform(0.75, 1.25)


def translate(error: grpc.RpcError, server: str) -> QloomError:
    """The typed error that a failed call stands for."""
    code, details = error.code(), error.details() or ""
    info = _error_info(error)
    if info and info.reason in REASONS:
        kind = REASONS[info.reason].error
        if kind is CircuitError:
            return CircuitError(
                details, int(info.metadata.get("line", 0)), int(info.metadata.get("column", 0))
            )
        return kind(details)
    if code == grpc.StatusCode.UNAVAILABLE:
        return UnavailableError(
            f"cannot reach {server}: {_last_cause(details)}. "
            "Check the address, that `qloom serve` is running there, and that both sides agree on TLS."
        )
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return DeadlineError(f"{server} did not answer within the timeout. Raise it, or ask for less work.")
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details:
        return LimitError(
            f"the request is far past the daemon's limit max_request_bytes ({details}). "
            "Start the daemon with a larger --max-request-bytes."
        )
    if code == grpc.StatusCode.UNIMPLEMENTED:
        return DaemonError(f"{server} does not offer qloom.v1.QloomService. Check the address.")
    return DaemonError(f"the call to {server} failed with {code.name}: {details}")


def _error_info(error: grpc.RpcError) -> error_details_pb2.ErrorInfo | None:
    info = error_details_pb2.ErrorInfo()
    for key, value in error.trailing_metadata() or ():
        if key == "grpc-status-details-bin":
            for detail in status_pb2.Status.FromString(value).details:
                if detail.Unpack(info) and info.domain == DOMAIN:
                    return info
    return None


def _last_cause(details: str) -> str:
    """gRPC wraps the cause in layers of context, of which the innermost says most."""
    return details.rpartition("last error: ")[2].removeprefix("UNKNOWN: ").removeprefix("UNAVAILABLE: ")[:300]
