"""What a worker does with a request. The heavy packages are imported by the first job that needs them."""

import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from qloom_daemon.config import MIB, WorkerConfig
from qloom_daemon.work import Answer, Failure, Job, Outcome, Report
from qloom_daemon.worker import intake
from qloom_daemon.worker.binder import Binder
from qloom_daemon.worker.proved import compile_and_prove
from qloom_model import results
from qloom_model.circuit import Circuit
from qloom_model.errors import InputError
from qloom_model.formats import codec
from qloom_model.jit import misses
from qloom_model.network import Network
from qloom_model.options import Options
from qloom_model.schedule import Schedule
from qloom_model.statuses import reason_for
from qloom_model.verdict import Verdict
from qloom_proto.v1 import service_pb2 as pb

Request = TypeVar("Request", bound=Message)

_REPORT_SECONDS = 0.1


class Runner:
    def __init__(self, config: WorkerConfig, on_size: Callable[[float], None] = lambda rows: None) -> None:
        """`on_size` hears a job's rows before any kernel runs: infinitely many if it is against the clock."""
        self._config = config
        self._on_size = on_size
        self._binder = Binder(config.limits)

    def run(self, job: Job, report: Report) -> Outcome:
        """Never raises: whatever goes wrong is the outcome."""
        try:
            if job.method == "Compile":
                return self._compile(_parse(pb.CompileRequest, job.request), report)
            if job.method == "Simulate":
                return self._simulate(_parse(pb.SimulateRequest, job.request))
            if job.method == "Verify":
                return self._verify(_parse(pb.VerifyRequest, job.request))
            return self._bind(_parse(pb.BindRequest, job.request))
        except InputError as error:
            return Failure(
                reason_for(error), str(error), getattr(error, "line", 0), getattr(error, "column", 0)
            )
        except MemoryError:
            return Failure(
                "OUT_OF_MEMORY",
                f"the request ran out of memory; a worker's cap is {self._config.memory_bytes // MIB} MiB. "
                "Send it to a `qloom serve` with a larger --worker-memory-mib.",
            )
        except BaseException as error:  # A Rust panic in Qiskit is not an Exception.
            message = f"{type(error).__name__}: {error}\nThis is a fault in qloom; please report it."
            return Failure("INTERNAL", message, traceback=traceback.format_exc())

    def _compile(self, request: pb.CompileRequest, report: Report) -> Answer:
        import_module("qloom_compiler.read")  # Before the clock starts.
        clock = Stopwatch()
        with clock.running():
            options = codec.options_from_proto(request.options)
            circuit = intake.circuit_of(request.source, self._config.limits, version=options.readable_version)
            network = intake.network_of(request, circuit, self._config.limits)

        self._prepare_for(circuit, network, options)
        from qloom_compiler.compile import compile_circuit

        def compile_with(options: Options) -> Schedule:
            if options.time_limit is not None and options.time_limit > 0:  # Reading counts too.
                options = replace(options, time_limit=max(options.time_limit - clock.seconds, math.ulp(0)))
            with clock.running():
                schedule = compile_circuit(
                    circuit, network, options, threads=self._config.threads, progress=_throttled(report)
                )
            report(1.0, schedule.epr_pairs)
            return schedule

        schedule, verdict = compile_and_prove(circuit, options, compile_with)
        response = pb.CompileResponse(
            schedule=codec.schedule_to_proto(schedule),
            epr_pairs=schedule.epr_pairs,
            compile_seconds=clock.seconds,
            verdict=_verdict_on(circuit, verdict),
        )
        # What a time limit leaves depends on the load, and a poor result should not stick.
        return Answer(response.SerializeToString(), cacheable=options.time_limit is None)

    def _simulate(self, request: pb.SimulateRequest) -> Answer:
        options = results.simulation_options_from_proto(request.options)
        schedule = intake.schedule_of(request, self._config.limits)
        self._on_size(_rows_of(schedule))
        from qloom_sim.simulate import simulate

        result = simulate(schedule, options)
        response = pb.SimulateResponse(result=results.simulation_result_to_proto(result))
        return Answer(response.SerializeToString(), cacheable=True)

    def _verify(self, request: pb.VerifyRequest) -> Answer:
        if request.seed < 0:
            raise InputError(f"the seed is {request.seed}, but it must not be negative.")
        schedule = intake.schedule_of(request, self._config.limits)
        circuit = intake.circuit_of(request.source, self._config.limits, schedule.u_phase)
        self._on_size(max(circuit.operations.size, _rows_of(schedule)))
        from qloom_sim.verify import verify

        verdict = verify(circuit, schedule, request.seed)
        if verdict.equivalent is False:
            earlier = intake.earlier_circuit_of(
                request.source, self._config.limits, schedule.u_phase, circuit
            )
            if earlier and (second := verify(earlier, schedule, request.seed)).equivalent is not False:
                verdict = second
        response = pb.VerifyResponse(verdict=_verdict_on(circuit, verdict))
        return Answer(response.SerializeToString(), cacheable=True)

    def _bind(self, request: pb.BindRequest) -> Answer:
        # Not cached: an optimiser's stream of new values would push everything else out.
        return Answer(self._binder.bind(request).SerializeToString())

    def _prepare_for(self, circuit: Circuit, network: Network, options: Options) -> None:
        self._on_size(circuit.operations.size if options.time_limit is None else math.inf)
        if options.preserve != "counts" and circuit.num_qubits > sum(qpu.data_qubits for qpu in network.qpus):
            return  # The compiler refuses this at once.
        if options.time_limit is not None and not self._config.warm:  # Loading must not use up the limit.
            _load_kernels(options.strategy)
        if any(qpu.gate_set or qpu.coupling_map for qpu in network.qpus):
            import_module("qiskit")


class Stopwatch:
    """It leaves out the time that kernels take to load, which only a worker's first jobs spend."""

    seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = time.perf_counter() - misses.loading_seconds
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - misses.loading_seconds - start


@cache
def _load_kernels(strategy: str) -> None:
    import_module("qloom_compiler.compile").warm_up(strategy)


def _rows_of(schedule: Schedule) -> int:
    return sum(program.operations.size for program in schedule.programs)


def _verdict_on(circuit: Circuit, verdict: Verdict) -> pb.Verdict:
    return codec.verdict_to_proto(replace(verdict, warnings=circuit.warnings + verdict.warnings))


def _parse(kind: type[Request], data: bytes) -> Request:
    try:
        return kind.FromString(data)
    except DecodeError:
        raise InputError(f"the request is not a {kind.DESCRIPTOR.full_name}.") from None


def _throttled(report: Report) -> Report:
    """Pass on a few reports a second. Each wakes the daemon, which a short job would notice."""
    last_time = time.monotonic()

    def maybe_report(fraction: float, pairs: int) -> None:
        nonlocal last_time
        if time.monotonic() - last_time >= _REPORT_SECONDS:
            last_time = time.monotonic()
            report(float(fraction), int(pairs))

    return maybe_report
