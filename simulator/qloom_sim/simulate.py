"""Runs a schedule on its network: how long it takes, where the time goes, and how good the result is."""

import math
from dataclasses import replace
from itertools import chain
from random import Random

import numpy as np

from qloom_model.circuit import Row, operations_from_rows
from qloom_model.errors import InputError, NetworkError
from qloom_model.gates import Op
from qloom_model.hardware_warnings import warn_of_run
from qloom_model.network import Network, Qpu
from qloom_model.observables import LETTERS
from qloom_model.presets import with_preset
from qloom_model.results import CriticalPath, LinkUse, QpuUse, SimulationOptions, SimulationResult
from qloom_model.schedule import Claims, Pairs, Program, Role, Schedule
from qloom_model.validate.values import quoted
from qloom_sim.aer.limits import check_run_request, check_shots_request
from qloom_sim.checks.occupancy import Exposure, check_occupancy
from qloom_sim.checks.rules import check_hardware
from qloom_sim.checks.stream import merge_programs
from qloom_sim.timing.bounds import find_bottleneck, makespan_bound
from qloom_sim.timing.engine import Model, Run, build_model, run_network
from qloom_sim.timing.estimate import chance_links, decay_cost, error_budget, estimate_fidelity
from qloom_sim.timing.figures import Figures, makespan_statistics, measure_run, timeline_of


def simulate(schedule: Schedule, options: SimulationOptions | None = None) -> SimulationResult:
    """Raises ScheduleError if the schedule breaks the machine model or could never finish."""
    options = options or SimulationOptions()
    network = with_preset(schedule.network, options.preset) if options.preset else schedule.network
    if options.shots:
        check_shots_request(schedule)
        _check_parities(schedule, options)
    if options.observables:
        check_run_request(schedule)
        _check_observables(schedule, options)
    stream = merge_programs(schedule)
    check_hardware(schedule, stream)
    exposure = check_occupancy(schedule, stream)
    model = build_model(stream, network)

    random = Random(int(options.seed))
    first = _run(model, random)
    found = {}
    if options.shots or options.noise or options.observables:  # First, so that a refusal comes at once.
        from qloom_sim.aer.execute import execute  # Qiskit is slow to import.

        found = execute(schedule, model, exposure, first, options)._asdict()
    result = _repeat(model, exposure, first, random, options.repeats)
    found["warnings"] = warn_of_run(schedule, network, result.critical_path, result.error_budget)
    return replace(result, timeline=timeline_of(model, first) if options.timeline else None, **found)


def _check_parities(schedule: Schedule, options: SimulationOptions) -> None:
    size = sum(register.size for register in schedule.registers)
    for bit in chain.from_iterable(options.parities):
        if not 0 <= bit < size:
            raise InputError(f"a parity names bit {bit}, but the registers have {size}, counted from 0.")


def _check_observables(schedule: Schedule, options: SimulationOptions) -> None:
    if options.shots or options.noise or not options.proved or schedule.preserve != "operator":
        raise InputError(
            "exact means of observables need a proved schedule that preserves the operator, "
            "and neither shots nor noise."
        )
    width = len(schedule.source_qubits)
    for label in options.observables:
        if len(label) != width or not LETTERS.issuperset(label):
            letters = "".join(sorted(LETTERS))
            raise InputError(f"the observable {quoted(label)} must be {width} of the letters {letters}.")


def _run(model: Model, random: Random) -> Run:
    run = run_network(model, random)
    if not run.makespan < 1e100:
        raise NetworkError(
            "the run would take for ever. Check the network's times and success probabilities."
        )
    return run


def _repeat(model: Model, exposure: Exposure, first: Run, random: Random, repeats: int) -> SimulationResult:
    links = model.network.links
    consumed = np.bincount(first.pairs["link"][~first.pairs["discarded"]], minlength=len(links))
    retry_seconds = max((link.attempt_seconds for link in chance_links(model, first)), default=0.0)
    runs = repeats if retry_seconds else 1
    totals, makespans, decays = (
        measure_run(model, first),
        [first.makespan],
        [decay_cost(model, exposure, first)],
    )
    for _ in range(runs - 1):
        run = _run(model, random)
        totals = Figures(*map(np.add, totals, measure_run(model, run)))
        makespans.append(run.makespan)
        decays.append(decay_cost(model, exposure, run))

    mean = Figures(*(total / runs for total in totals))
    makespans *= repeats // runs
    makespan = makespan_statistics(makespans, retry_seconds)
    qpu_share, link_share = (
        np.minimum(busy / (makespan.mean or 1), 1) for busy in (mean.qpu_busy, mean.link_busy)
    )
    link_columns = (consumed, mean.link_discarded, mean.link_attempts, link_share)
    budget = error_budget(model, math.fsum(decays) / runs)
    fixed_cost = budget.pairs + budget.gates + budget.readout
    path, measuring = CriticalPath(*mean.critical_path.tolist()), float(mean.measuring[0])
    return SimulationResult(
        preset=model.network.preset,
        epr_consumed=int(consumed.sum()),
        epr_discarded=float(totals.link_discarded.sum() / runs),
        makespans=tuple(makespans),
        makespan=makespan,
        pair_wait_seconds=float(mean.pair_wait[0]),
        critical_path=path,
        critical_measure_seconds=measuring,
        makespan_bound_seconds=makespan_bound(model, first),
        bottleneck=find_bottleneck(model, first, path, measuring),
        qpus=tuple(map(QpuUse, qpu_share.tolist(), mean.qpu_pair_wait.tolist())),
        links=tuple(
            map(LinkUse, (link.qpus for link in links), *(column.tolist() for column in link_columns))
        ),
        fidelity_estimate=estimate_fidelity(
            [fixed_cost + decay for decay in decays], len(model.stream.inputs)
        ),
        error_budget=budget,
    )


def warm_up() -> None:
    """Load the simulator's kernels, or compile them the first time, by running one gate."""
    zero, none, no_pins = np.zeros(1, np.int32), np.zeros(0, np.int32), np.zeros((0, 3), np.int32)
    role = np.full(1, Role.LOCAL, np.uint8)
    schedule = Schedule(
        network=Network(qpus=(Qpu(data_qubits=1),), links=()),
        programs=(Program(operations_from_rows([Row(Op.H, (0,))]), zero - 1, zero, role, zero),),
        initial_layout=((0, 0),),
        final_layout=((0, 0),),
        pairs=Pairs(none, no_pins[:, :2], role[:0], zero, none),
        claims=Claims(
            none, none, none, no_pins, none > 0, no_pins > 0, no_pins, no_pins, np.zeros((0, 2), complex)
        ),
        num_bits=0,
    )
    simulate(schedule)
