"""Split a quantum circuit over networked QPUs with few EPR pairs, simulate it, and prove it right.

    import qloom
    print(qloom.run(circuit, qpus=2))

`compile`, `simulate`, `verify` and `run` use a private daemon that starts on first use. `Client` and
`AsyncClient` call that or any other. `Sampler`, `Estimator` and `Backend` run a Qiskit program on a network.
"""

TYPE_CHECKING = False  # Nothing is imported here, not even `typing`: the command could not yet take a Ctrl-C.

if TYPE_CHECKING:
    from typing import Any

    from qloom.aio import AsyncClient
    from qloom.client import Client
    from qloom.export.instructions import Instruction
    from qloom.primitives.backend import Backend
    from qloom.primitives.estimator import Estimator
    from qloom.primitives.sampler import Sampler
    from qloom.qiskit_io import qpu_from_target
    from qloom.results import Compilation, Progress, Run, Simulation
    from qloom.shortcuts import bind, compile, run, simulate, verify
    from qloom.transport import Tls
    from qloom_model.errors import (
        CircuitError,
        InputError,
        LimitError,
        NetworkError,
        QloomError,
        ScheduleError,
    )
    from qloom_model.formats.files import load_network, load_schedule, save_network, save_schedule
    from qloom_model.hardware import LinkHardware, QpuHardware
    from qloom_model.network import Link, Network, Qpu
    from qloom_model.schedule import Schedule
    from qloom_model.statuses import BusyError, DaemonError, DeadlineError, UnavailableError, WorkerLostError
    from qloom_model.verdict import Verdict

# Each name is imported on first use, so that `qloom --help` loads neither gRPC nor NumPy.
_NAMES = {
    "qloom.aio": "AsyncClient",
    "qloom.client": "Client",
    "qloom.export.instructions": "Instruction",
    "qloom.primitives.backend": "Backend",
    "qloom.primitives.estimator": "Estimator",
    "qloom.primitives.sampler": "Sampler",
    "qloom.qiskit_io": "qpu_from_target",
    "qloom.results": "Compilation Progress Run Simulation",
    "qloom.shortcuts": "bind compile run simulate verify",
    "qloom.transport": "Tls",
    "qloom_model.errors": "CircuitError InputError LimitError NetworkError QloomError ScheduleError",
    "qloom_model.formats.files": "load_network load_schedule save_network save_schedule",
    "qloom_model.hardware": "LinkHardware QpuHardware",
    "qloom_model.network": "Link Network Qpu",
    "qloom_model.schedule": "Schedule",
    "qloom_model.statuses": "BusyError DaemonError DeadlineError UnavailableError WorkerLostError",
    "qloom_model.verdict": "Verdict",
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = [
    "AsyncClient", "Backend", "BusyError", "CircuitError", "Client", "Compilation", "DaemonError",
    "DeadlineError", "Estimator", "InputError", "Instruction", "LimitError", "Link", "LinkHardware",
    "Network", "NetworkError", "Progress", "QloomError", "Qpu", "QpuHardware", "Run", "Sampler", "Schedule",
    "ScheduleError", "Simulation", "Tls", "UnavailableError", "Verdict", "WorkerLostError", "bind", "compile",
    "load_network", "load_schedule", "qpu_from_target", "run", "save_network", "save_schedule", "simulate",
    "verify",
]  # fmt: skip


def __getattr__(name: str) -> "Any":
    from importlib import import_module

    if name == "__version__":
        return import_module("importlib.metadata").version("qloom")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'qloom' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
