"""Where the daemon listens, and who may connect."""

import errno
import ipaddress
import socket
import ssl
from pathlib import Path

import grpc

from qloom_daemon.config import Config
from qloom_daemon.work import StartError
from qloom_model.errors import InputError


def split_address(address: str, flag: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or len(port) > 5 or int(port) > 65535:
        raise InputError(f"{flag} {address!r} is not an address. Write HOST:PORT, such as 127.0.0.1:50051.")
    return host.removeprefix("[").removesuffix("]"), int(port)


def is_loopback(host: str) -> bool:
    """No name but localhost counts, since a name may point elsewhere tomorrow."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_exposure(config: Config) -> None:
    """Refuse to serve other machines in the clear, unless told to."""
    if bool(config.tls_cert) != bool(config.tls_key):
        raise InputError("TLS needs both --tls-cert and --tls-key.")
    if config.tls_client_ca and not config.tls_cert:
        raise InputError("--tls-client-ca needs --tls-cert and --tls-key as well.")
    host, _ = split_address(config.listen, "--listen")
    if not (is_loopback(host) or config.tls_cert or config.insecure):
        raise InputError(
            f"--listen {config.listen} is open to other machines. "
            "Give --tls-cert and --tls-key, or --insecure to serve in the clear."
        )
    if config.metrics and not (is_loopback(split_address(config.metrics, "--metrics")[0]) or config.insecure):
        raise InputError(
            f"--metrics {config.metrics} is plain HTTP and open to other machines. "
            "Use a loopback address, or give --insecure."
        )


def credentials(config: Config) -> grpc.ServerCredentials | None:
    if not (config.tls_cert and config.tls_key):
        return None
    key, chain = _read(config.tls_key), _read(config.tls_cert)
    authority = _read(config.tls_client_ca) if config.tls_client_ca else None
    # gRPC would report a bad file only as a port that it cannot bind.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(config.tls_cert, config.tls_key, password=lambda: b"")
    except OSError:
        raise InputError(
            f"{config.tls_cert} and {config.tls_key} are not a PEM certificate and its unencrypted key."
        ) from None
    if config.tls_client_ca:
        try:
            context.load_verify_locations(config.tls_client_ca)
        except OSError:
            raise InputError(f"--tls-client-ca {config.tls_client_ca} holds no PEM certificate.") from None
    return grpc.ssl_server_credentials([(key, chain)], authority, require_client_auth=authority is not None)


def bind(server: grpc.aio.Server, config: Config) -> str:
    """Claim the port, and return the address with the port that was really given."""
    host, port = split_address(config.listen, "--listen")
    secure = credentials(config)
    try:
        _probe(host, port)
        if secure:
            port = server.add_secure_port(config.listen, secure)
        else:
            port = server.add_insecure_port(config.listen)
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "the address cannot be used"
        raise StartError(
            f"cannot listen on {config.listen}: {cause}. "
            "If another daemon is running there, stop it or choose another --listen."
        ) from None
    return f"{config.listen.rpartition(':')[0]}:{port}"


def _probe(host: str, port: int) -> None:
    """Learn why a port cannot be had. gRPC does not say, and makes do with any one of a name's addresses."""
    failures = []
    addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    for family, kind, _, _, address in addresses:
        try:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(address)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise
            failures.append(error)
    if len(failures) == len(addresses):
        raise failures[0]


def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
