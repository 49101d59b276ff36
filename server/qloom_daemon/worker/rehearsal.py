"""Small jobs that between them take every path of the real pipeline, and so call every kernel."""

from itertools import permutations

from google.protobuf.message import Message

from qloom_daemon.config import WorkerConfig
from qloom_daemon.work import Failure, Job
from qloom_daemon.worker.handlers import Runner
from qloom_model.formats import codec
from qloom_model.options import Options
from qloom_proto.v1 import service_pb2 as pb

_HEADER = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[4]; creg c[4];'
_ALL_PAIRS = "".join(f"cx q[{a}], q[{b}];" for a, b in permutations(range(4), 2))
# Each has its options. A stage whose kernel none of them reaches adds one here.
_SAMPLES: tuple[tuple[str, Options], ...] = (
    # Dense Clifford gates, so that a rewrite wins and the proof checks it.
    (f"{_ALL_PAIRS} rz(0.3) q[1]; h q[0]; {_ALL_PAIRS} rx(0.2) q[2];", Options(effort="fast")),
    # A Toffoli, and phases that a measured qubit controls.
    (
        "h q; ccx q[0], q[3], q[1]; cu1(0.4) q[0], q[2]; cu1(0.5) q[3], q[1]; cx q[2], q[3]; measure q -> c;",
        Options(effort="fast"),
    ),
)


def rehearse() -> None:
    """The stages' own `warm_up` functions reach the kernels that such small jobs do without."""
    from qloom_compiler import compile as compiler
    from qloom_compiler.planners.beam.passes import run as beam
    from qloom_sim import simulate, verify

    beam.warm_up()  # The longest to compile goes first, so that no core is left with it at the end.
    for text, options in _SAMPLES:
        source = pb.Source(qasm=_HEADER + text)
        request = pb.CompileRequest(source=source, options=codec.options_to_proto(options))
        schedule = pb.CompileResponse.FromString(_run("Compile", request)).schedule
        _run("Simulate", pb.SimulateRequest(schedule=schedule))
    for stage in (compiler, verify, simulate):
        stage.warm_up()
    _run("Verify", pb.VerifyRequest(source=source, schedule=schedule))


def _run(method: str, request: Message) -> bytes:
    # Not with the daemon's own limits, which may be too tight even for this.
    outcome = Runner(WorkerConfig()).run(Job(method, request.SerializeToString()), lambda *progress: None)
    if isinstance(outcome, Failure):
        raise RuntimeError(outcome.traceback or outcome.message)
    return outcome.response
