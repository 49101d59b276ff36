"""`qloom.compile` and its kin: a client for each daemon, made on first use and then kept."""

import os
from collections.abc import Mapping
from typing import Any, Unpack

from qloom.calls import CircuitLike, ScheduleLike, schedule_of
from qloom.client import Client
from qloom.locks import ProcessLock
from qloom.results import Compilation, Run, Simulation, bind_values
from qloom.settings import CompileSettings, RunSettings, SimulateSettings
from qloom_model.schedule import Schedule
from qloom_model.verdict import Verdict

# A daemon's "HOST:PORT", a client for one, or None for the private daemon.
Server = str | Client | None

_lock = ProcessLock()
# By process too, so that a forked child does not share its parent's private daemon.
_clients: dict[tuple[int, str | None], Client] = {}


def compile(
    circuit: CircuitLike, *, server: Server = None, **settings: Unpack[CompileSettings]
) -> Compilation:
    """Split a circuit (a QuantumCircuit, OpenQASM text or a Path) over a network."""
    return client_for(server).compile(circuit, **settings)


def simulate(
    schedule: ScheduleLike, *, server: Server = None, **settings: Unpack[SimulateSettings]
) -> Simulation:
    """Run a schedule (a Compilation, a Schedule or a path) on a model of its network."""
    return client_for(server).simulate(schedule, **settings)


def verify(
    circuit: CircuitLike,
    schedule: ScheduleLike,
    *,
    seed: int = 0,
    u_phase: str | None = None,
    server: Server = None,
) -> Verdict:
    """Decide whether a schedule does what a circuit does."""
    return client_for(server).verify(circuit, schedule, seed=seed, u_phase=u_phase)


def run(circuit: CircuitLike, *, server: Server = None, **settings: Unpack[RunSettings]) -> Run:
    """Compile, simulate and verify."""
    return client_for(server).run(circuit, **settings)


def bind(schedule: ScheduleLike, values: Mapping[Any, float]) -> Schedule:
    """Give values to a schedule's parameters. This needs no daemon."""
    return bind_values(schedule_of(schedule), values)


def client_for(server: Server) -> Client:
    if isinstance(server, Client):
        return server
    if not isinstance(server, str | None):
        raise TypeError(f'a server is "HOST:PORT" or a qloom.Client, not a {type(server).__name__}.')
    with _lock:
        if (os.getpid(), server) not in _clients:
            _clients[os.getpid(), server] = Client(server)
        return _clients[os.getpid(), server]
