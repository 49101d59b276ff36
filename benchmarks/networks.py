"""What it gains to know the network: its topology, the quality of its links, and its relays.

    python -m benchmarks.networks [shared] [--only topologies objectives tight]

Prints the rows behind docs/networks.md. Exits 1 if a target is missed.
"""

import statistics
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import shortest_path
from tqdm import tqdm

import qloom
from benchmarks.common import geometric_mean, load_table, markdown_table, run_parts
from benchmarks.families import family_text
from benchmarks.serving import warm_client
from benchmarks.tight import run_tight
from qloom_model.topology import NetworkShape, build_network, linked_qpus

QPUS = 8
TOPOLOGIES = ("line", "ring", "grid")
ASSIGNMENTS = 100
OBJECTIVE_FAMILIES = ("qaoa", "heisenberg", "ripple_adders", "phase_estimation")
OBJECTIVE_QUBITS = 16


def routed_afterwards(schedule: qloom.Schedule, topology: str) -> float:
    """Mean pairs over random assignments of parts to QPUs, each pair taking a shortest path.

    That favours it: no relay ever has to give up a copy to pass another along.
    """
    linked = np.zeros((QPUS, QPUS))
    linked[tuple(zip(*linked_qpus(topology, QPUS), strict=True))] = 1
    hops, rng = shortest_path(linked, directed=False), np.random.default_rng(0)
    placed = (rng.permutation(QPUS)[schedule.pairs.qpus] for _ in range(ASSIGNMENTS))
    return float(np.mean([hops[ends[:, 0], ends[:, 1]].sum() for ends in placed]))


def run_topologies(shared: Path) -> bool:
    results: dict[str, list[qloom.Compilation]] = {name: [] for name in ("all-to-all", *TOPOLOGIES)}
    with warm_client() as client:
        for row in tqdm(load_table(shared), "topologies", disable=None):
            for topology, column in results.items():
                column.append(client.compile(row.text, qpus=QPUS, topology=topology))
    blind = results.pop("all-to-all")
    blind_seconds, lines, met = sum(result.compile_seconds for result in blind), [], True
    for topology, aware in results.items():
        both = list(zip(aware, blind, strict=True))
        ratios = [ours.epr_pairs / routed_afterwards(other.schedule, topology) for ours, other in both]
        saving = 1 - geometric_mean(ratios)
        growth = geometric_mean(ours.epr_pairs / other.epr_pairs for ours, other in both)
        slowdown = sum(result.compile_seconds for result in aware) / blind_seconds
        losses = sum(ratio > 1 for ratio in ratios)
        lines.append([topology, f"{saving:.0%}", losses, f"{growth:.2f}x", f"{slowdown:.2f}x"])
        met &= saving >= 0.2 and slowdown <= 2
    header = [
        "8 QPUs",
        "Pairs saved",
        "Rows that lose",
        "Pairs / all-to-all",
        "Time / all-to-all",
    ]
    print(markdown_table(header, lines), end="\n\n")
    return met


def with_a_poor_link(**figures: float) -> Iterator[qloom.Network]:
    """Four full QPUs of neutral atoms, all linked. Each link in turn is the poor one."""
    shape = NetworkShape(qpus=4, data_qubits=OBJECTIVE_QUBITS // 4, preset="neutral-atom")
    network = build_network(shape, OBJECTIVE_QUBITS)
    for poor in network.links:
        worse = replace(poor, hardware=replace(poor.hardware, **figures))
        yield replace(network, links=tuple(worse if link is poor else link for link in network.links))


def run_objectives(_: Path) -> bool:
    lines, met = [], True
    with warm_client() as client:

        def mean(figure: str, text: str, objective: str, **poor: float) -> float:
            networks = with_a_poor_link(**poor)
            schedules = (client.compile(text, network=network, objective=objective) for network in networks)
            return statistics.mean(getattr(client.simulate(one, repeats=100), figure) for one in schedules)

        for name in tqdm(OBJECTIVE_FAMILIES, "objectives", disable=None):
            text = family_text(name, OBJECTIVE_QUBITS, seed=1)
            fidelity = [mean("fidelity", text, goal, fidelity=0.85) for goal in ("pairs", "fidelity")]
            makespan = [
                mean("makespan_seconds", text, goal, success_probability=1e-4) for goal in ("pairs", "time")
            ]
            cells = [f"{one:.3f}" for one in fidelity] + [f"{1e3 * one:.1f}" for one in makespan]
            lines.append([name, *cells])
            met &= fidelity[1] > fidelity[0] and makespan[1] < makespan[0]
    header = ["Circuit", "Fidelity, `pairs`", "Fidelity, `fidelity`", "ms, `pairs`", "ms, `time`"]
    print(markdown_table(header, lines), end="\n\n")
    return met


if __name__ == "__main__":
    run_parts(__doc__, {"topologies": run_topologies, "objectives": run_objectives, "tight": run_tight})
