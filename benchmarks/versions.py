"""Compares the schedules of this version with those of another: their bytes, costs and compile time.

    python -m benchmarks.versions OTHER [shared] [--only random] [--every 10] [--identical]

OTHER is a checkout of that version. It needs no `.venv`, since both run in this Python, side by side.
Run `tools/kernels.py --compile` in each first. The parts `table`, `applications` and `random` take each
circuit under each strategy and objective, on three topologies and on coupling maps: hours in all, unless
`--every` thins them out. The part `timing` takes the rows of `applications/timing.csv`, and simulates them.
"""

import csv
import json
import os
import random
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from benchmarks import workloads
from benchmarks.applications import application_text
from benchmarks.common import (
    REPOSITORY,
    add_shared_argument,
    geometric_mean,
    load_table,
    markdown_table,
    parser_of_parts,
    table_text,
)
from benchmarks.near_clifford import near_clifford_case
from qloom_model.options import OBJECTIVES, STRATEGIES
from tests.support.circuits import random_qasm
from tests.support.measured import measured_qasm

RANDOM_CIRCUITS, REPEATS = 300, 200
COSTS = ("pairs", "makespan", "errors")
NETWORKS = {
    "all-to-all": {"qpus": 2, "preset": "trapped-ion"},
    "line": {"qpus": 3, "preset": "neutral-atom", "topology": "line"},
    "ring": {"qpus": 4, "preset": "trapped-ion", "topology": "ring"},
    "grids": {"qpus": 2, "preset": "superconducting", "on_grids": True},
}


class Case(NamedTuple):
    name: str
    text: str
    shape: dict  # Fields of NetworkShape, and `on_grids`.
    options: dict  # Fields of Options.
    repeats: int = 0  # Runs of the simulator.


def in_every_way(name: str, text: str, **options: object) -> Iterator[Case]:
    for (label, shape), strategy, objective in product(NETWORKS.items(), STRATEGIES, OBJECTIVES):
        chosen = {"strategy": strategy, "objective": objective, **options}
        yield Case(f"{name}, {label}, {strategy}, {objective}", text, shape, chosen)


def table(shared: Path) -> Iterator[Case]:
    for row in load_table(shared):
        yield from in_every_way(row.name, row.text)


def applications(shared: Path) -> Iterator[Case]:
    for path in sorted(shared.glob("applications/*.qasm.gz")):
        name = path.name.removesuffix(".qasm.gz")
        yield from in_every_way(name, application_text(shared, name))


def random_circuits(_: Path) -> Iterator[Case]:
    """Each kind invites other rewrites."""
    for seed in range(RANDOM_CIRCUITS):
        rng = random.Random(seed)
        qubits = rng.randint(5, 10)
        options = {"effort": rng.choice(["fast", "fast", "normal"]), "fixed_layout": rng.random() < 0.15}
        if seed % 5 == 0:
            text = random_qasm(seed, qubits, 50)
        elif seed % 5 == 1:
            text, options["preserve"] = measured_qasm(seed, qubits, 30), rng.choice(["operator", "counts"])
        elif seed % 5 == 2:
            text = near_clifford_case(seed)[0]
        elif seed % 5 == 3:
            text = workloads.random_rotations(qubits, 15, 4, seed)
        else:
            text = random_qasm(seed, qubits, 15, dynamic=seed % 2, names=["c3x", "c4x", "cx", "h", "ry"])
        yield from in_every_way(f"random {seed}", text, **options)


def timing(shared: Path) -> Iterator[Case]:
    with (shared / "applications" / "timing.csv").open(newline="") as file:
        _, *lines = csv.reader(file)
    for (name, qpus, preset, *_), objective in product(lines, OBJECTIVES):
        is_application = (shared / "applications" / f"{name}.qasm.gz").exists()
        text = application_text(shared, name) if is_application else table_text(shared, name)
        shape, label = {"qpus": int(qpus), "preset": preset}, f"{name}, {qpus} QPUs, {preset}, {objective}"
        yield Case(label, text, shape, {"objective": objective}, REPEATS)


PARTS = {"table": table, "applications": applications, "random": random_circuits, "timing": timing}


def answers(checkouts: Iterable[Path], cases: Iterable[Case]) -> Iterator[list[dict]]:
    """For each case, what each version made of it."""
    command = [sys.executable, "-P", Path(__file__).with_name("versions_driver.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        drivers = []
        for checkout in checkouts:
            folders = (str(checkout / folder) for folder in ("proto", "server", "simulator"))
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "OMP_NUM_THREADS": "1"}
            drivers.append(stack.enter_context(subprocess.Popen(command, env=environment, **pipes)))
        for case in cases:
            for driver in drivers:
                print(json.dumps(case[1:]), file=driver.stdin, flush=True)
            if not all(lines := [driver.stdout.readline() for driver in drivers]):
                raise SystemExit(f"A version failed on {case.name}; its error is above.")
            yield [json.loads(line) for line in lines]


def compare(other: Path, cases: list[Case]) -> int:
    """Print our figures over the other version's. Returns how many schedules differ."""
    groups = defaultdict(list)
    for case, (theirs, ours) in zip(
        tqdm(cases, disable=None), answers([other, REPOSITORY], cases), strict=True
    ):
        groups[case.options["objective"]].append((theirs, ours))
        if ours["digest"] != theirs["digest"]:
            changes = (f"{key} {theirs.get(key, 0):.4g} to {ours[key]:.4g}" for key in COSTS if key in ours)
            tqdm.write(f"{case.name} differs: {', '.join(changes) or ours['digest']}")
    rows = []
    for objective, group in sorted(groups.items()):
        differing = sum(theirs["digest"] != ours["digest"] for theirs, ours in group)
        before, after = (sum(each["seconds"] for each in side) for side in zip(*group, strict=True))
        costs = (_ratios(group, key) for key in COSTS)
        rows.append((objective, len(group), differing, f"{after / before:.3f}", *costs))
    costs = (f"{key.capitalize()} (worst)" for key in COSTS)
    print(markdown_table(("Objective", "Cases", "Differ", "CPU time", *costs), rows), end="\n\n")
    return sum(row[2] for row in rows)


def _ratios(group: list[tuple[dict, dict]], key: str) -> str:
    """The geometric mean and the worst. Cases in which either version has no such cost are left out."""
    ratios = [ours[key] / theirs[key] for theirs, ours in group if ours.get(key) and theirs.get(key)]
    return f"{geometric_mean(ratios):.3f} ({max(ratios):.3f})" if ratios else ""


def main() -> None:
    parser = parser_of_parts(__doc__, PARTS)
    parser.add_argument("other", type=Path, help="a checkout of the other version")
    add_shared_argument(parser)
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="take one case in N, by a seeded draw"
    )
    parser.add_argument("--identical", action="store_true", help="exit 1 if any schedule differs")
    arguments = parser.parse_args()
    if not (arguments.other / "server" / "qloom_compiler").is_dir():  # Both sides would then run this one.
        parser.error(f"{arguments.other} is no checkout of qloom")
    differing = 0
    for part in arguments.only:
        cases = list(PARTS[part](arguments.shared))
        print(f"{part}\n")
        chosen = random.Random(0).sample(cases, max(len(cases) // arguments.every, 1))
        differing += compare(arguments.other.resolve(), chosen)
    if arguments.identical and differing:
        raise SystemExit(f"{differing} schedules differ")


if __name__ == "__main__":
    main()
