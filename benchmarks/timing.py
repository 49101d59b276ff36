"""Time and errors under each objective, against the figures of `applications/timing.csv`.

    python -m benchmarks.timing --only time

Every schedule is proved, and simulated 50 times. The parts `pairs`, `time` and `fidelity` take a few
minutes each; `objectives` compares all three, and reuses their schedules within one run.
"""

import csv
import functools
import random
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from benchmarks.applications import application_text
from benchmarks.common import cpu_seconds, geometric_mean, markdown_table, run_parts, table_text
from benchmarks.in_order import in_order_makespan
from benchmarks.mutants import random_circuit
from qloom_compiler import compile as compiler
from qloom_compiler.backend import Backend
from qloom_compiler.backend.emit import emit_schedule
from qloom_compiler.backend.estimate import estimate_schedule
from qloom_compiler.cost.machine import Machine
from qloom_compiler.read import read_qasm
from qloom_model.circuit import Circuit
from qloom_model.options import OBJECTIVES, STRATEGIES, Options
from qloom_model.presets import PRESETS
from qloom_model.results import SimulationOptions
from qloom_model.schedule import Schedule
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.simulate import simulate
from qloom_sim.verify import prove

REPEATS = 50
IN_ORDER_REPEATS = 400  # They are cheap, and leave the simulator's as the only noise in the ratio.


class Row(NamedTuple):
    """A line of the file: a task, and the release's figures for it."""

    circuit: str
    qpus: int
    preset: str
    pairs: int
    makespan: float
    errors: float


class Figures(NamedTuple):
    pairs: int
    makespan: float
    errors: float
    bound: float
    estimate: float
    in_order: float


def load_rows(shared: Path) -> list[Row]:
    with (shared / "applications" / "timing.csv").open(newline="") as file:
        _, *lines = csv.reader(file)
    return [Row(a, int(b), c, int(d), float(e), float(f)) for a, b, c, d, e, f in lines]


@functools.cache
def load_circuit(shared: Path, name: str) -> Circuit:
    is_application = (shared / "applications" / f"{name}.qasm.gz").exists()
    return read_qasm(application_text(shared, name) if is_application else table_text(shared, name))


def compile_row(circuit: Circuit, qpus: int, preset: str, objective: str) -> Schedule:
    network = build_network(NetworkShape(qpus=qpus, preset=preset), circuit.num_qubits)
    return compiler.compile_circuit(circuit, network, Options(objective=objective))


@functools.cache
def measure(shared: Path, name: str, qpus: int, preset: str, objective: str) -> Figures:
    circuit = load_circuit(shared, name)
    schedule = compile_row(circuit, qpus, preset, objective)
    if not (verdict := prove(circuit, schedule)).equivalent:
        raise SystemExit(f"{name} on {qpus} QPUs: {verdict.message}")
    result = simulate(schedule, SimulationOptions(repeats=REPEATS))
    return Figures(
        schedule.epr_pairs,
        result.makespan_seconds,
        sum(result.error_budget),
        result.makespan_bound_seconds,
        estimate_schedule(schedule, Machine(schedule.network)).makespan,
        in_order_makespan(schedule, IN_ORDER_REPEATS),
    )


def ratios(shared: Path, objective: str) -> np.ndarray:
    """[rows, 3] pairs, makespan and errors against the file's. No pair at all counts as one."""
    found = [(row, measure(shared, *row[:3], objective)) for row in load_rows(shared)]
    return np.array([np.divide((max(ours.pairs, 1), *ours[1:3]), row[3:]) for row, ours in found])


def report(shared: Path, objective: str) -> tuple[list[float], bool]:
    """Print the table. Returns the mean ratios, and whether the estimate and in-order nodes agree enough."""
    rows, lines = load_rows(shared), []
    found = [measure(shared, *row[:3], objective) for row in rows]
    alone = [measure(shared, row.circuit, 1, row.preset, objective) for row in rows]
    for row, ours, one in zip(rows, found, alone, strict=True):
        times = (row.makespan, ours.makespan, ours.estimate, ours.in_order, ours.bound, one.makespan)
        errors = (row.errors, ours.errors, one.errors)
        lines.append(
            (*row[:4], ours.pairs, *(f"{1e3 * t:.4g}" for t in times), *(f"{e:.3g}" for e in errors))
        )
    header = ("Circuit", "QPUs", "Preset", "Pairs before", "Pairs", "ms before", "ms", "Estimate", "In order")
    print(f"--objective {objective}\n")
    print(
        markdown_table((*header, "Bound", "One QPU", "Errors before", "Errors", "One QPU"), lines), end="\n\n"
    )

    against = ratios(shared, objective)
    means = [geometric_mean(column) for column in against.T]
    for label, mean, worst in zip(("pairs", "makespan", "errors"), means, against.max(axis=0), strict=True):
        print(f"{label} / before: geometric mean {mean:.3f}, worst row {worst:.2f}")
    for preset in dict.fromkeys(row.preset for row in rows):
        mine = [(a, b) for row, a, b in zip(rows, found, alone, strict=True) if row.preset == preset]
        columns = [(a.makespan / a.bound, a.makespan / b.makespan, a.errors / b.errors) for a, b in mine]
        print(
            "{}: makespan {:.2f}x the bound and {:.2f}x one QPU's; errors {:.2f}x one QPU's".format(
                preset, *map(geometric_mean, zip(*columns, strict=True))
            )
        )
    misses = np.array([abs(ours.estimate / ours.makespan - 1) for ours in found])
    in_order = np.array([ours.in_order / ours.makespan for ours in found])
    print(f"estimate: within 20% on {(misses <= 0.2).sum()} of {len(rows)} rows, worst {misses.max():.1%}")
    print(
        f"in order / simulator: geometric mean {geometric_mean(in_order):.3f}, "
        f"worst row {in_order.max():.2f}, within 10% on {(in_order <= 1.1).sum()} of {len(rows)} rows\n"
    )
    return means, bool((misses <= 0.2).mean() >= 0.9 and in_order.max() <= 1.1)


def pairs(shared: Path) -> bool:
    means, agrees = report(shared, "pairs")
    return agrees and means[0] <= 1.01 and means[1] <= 0.75


def time(shared: Path) -> bool:
    means, agrees = report(shared, "time")
    return agrees and means[1] <= 0.5 and bool(ratios(shared, "time")[:, 1].max() <= 1.05)


def fidelity(shared: Path) -> bool:
    means, agrees = report(shared, "fidelity")
    return agrees and means[2] <= 0.85


def objectives(shared: Path) -> bool:
    means = np.exp([np.log(ratios(shared, objective)).mean(axis=0) for objective in OBJECTIVES])
    lines = [
        (objective, *(f"{mean:.3f}" for mean in row))
        for objective, row in zip(OBJECTIVES, means / means[0], strict=True)
    ]
    print(markdown_table(("Against `pairs`", "Pairs", "Makespan", "Errors"), lines), end="\n\n")
    return bool((means.diagonal() <= means.min(axis=0)).all())


def estimate(_: Path) -> bool:
    """The planner's makespan against the simulator's, on links that never fail and with slow messages."""
    misses = []
    for seed in range(300):
        rng = random.Random(seed)
        circuit = random_circuit(seed, 10, 80, dynamic=seed % 4 > 0, xors=seed % 4 == 1)
        topology, preset = (
            rng.choice(["line", "line", "ring", "star", "all-to-all"]),
            rng.choice(list(PRESETS)),
        )
        network = build_network(NetworkShape(qpus=rng.randint(2, 5), topology=topology, preset=preset), 10)
        link = PRESETS[preset].link
        latency = rng.choice([link.latency_seconds, 1e-5, 1e-3, 1.0])
        sure = replace(
            link, attempt_seconds=link.mean_pair_seconds, success_probability=1.0, latency_seconds=latency
        )
        network = replace(network, links=tuple(replace(each, hardware=sure) for each in network.links))
        options = Options(effort="fast", strategy=rng.choice(STRATEGIES), objective=rng.choice(OBJECTIVES))
        schedule = compiler.compile_circuit(circuit, network, options)
        misses.append(
            abs(
                estimate_schedule(schedule, Machine(network)).makespan / simulate(schedule).makespan_seconds
                - 1
            )
        )
    print(f"estimate against the simulator on {len(misses)} random schedules: worst {max(misses):.2%}\n")
    return max(misses) <= 0.05


def speed(shared: Path) -> bool:
    """The default compile, against the same with each plan emitted as the search left it."""
    compiler.warm_up("best")
    unordered = mock.patch.object(
        Backend, "finish", lambda backend, plan, _: emit_schedule(plan, backend.machine.network)
    )
    found = []
    for row in load_rows(shared)[::2]:
        work = functools.partial(
            compile_row, load_circuit(shared, row.circuit), row.qpus, row.preset, "pairs"
        )
        with unordered:
            without = cpu_seconds(work)[1]
        found.append(cpu_seconds(work)[1] / without)
    print(f"compile time with ordering / without: geometric mean {geometric_mean(found):.3f}\n")
    return geometric_mean(found) <= 1.15


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (pairs, time, fidelity, objectives, estimate, speed)})
