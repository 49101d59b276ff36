"""`qloom.compile` and its kin: a client for the private daemon, made on first use and then kept."""

import os
import threading
from collections.abc import Mapping
from typing import Any, Unpack

from qloom.calls import CircuitLike, ScheduleLike, schedule_of
from qloom.client import Client
from qloom.results import Compilation, Run, Simulation, bind_values
from qloom.settings import CompileSettings, RunSettings, SimulateSettings
from qloom_model.schedule import Schedule
from qloom_model.verdict import Verdict

_lock = threading.Lock()
_clients: dict[int, Client] = {}  # By process, since a forked child cannot use its parent's channel.


def compile(circuit: CircuitLike, **settings: Unpack[CompileSettings]) -> Compilation:
    """Split a circuit (a QuantumCircuit, OpenQASM text or a Path) over a network."""
    return _client().compile(circuit, **settings)


def simulate(schedule: ScheduleLike, **settings: Unpack[SimulateSettings]) -> Simulation:
    """Run a schedule (a Compilation, a Schedule or a path) on a model of its network."""
    return _client().simulate(schedule, **settings)


def verify(circuit: CircuitLike, schedule: ScheduleLike, *, seed: int = 0) -> Verdict:
    """Decide whether a schedule does what a circuit does."""
    return _client().verify(circuit, schedule, seed=seed)


def run(circuit: CircuitLike, **settings: Unpack[RunSettings]) -> Run:
    """Compile, simulate and verify."""
    return _client().run(circuit, **settings)


def bind(schedule: ScheduleLike, values: Mapping[Any, float]) -> Schedule:
    """Give values to a schedule's parameters. This needs no daemon."""
    return bind_values(schedule_of(schedule), values)


def _client() -> Client:
    with _lock:
        if os.getpid() not in _clients:
            _clients[os.getpid()] = Client()
        return _clients[os.getpid()]
