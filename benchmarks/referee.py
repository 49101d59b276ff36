"""Runs the referee's checks over the QASMBench files, in this process or through the command.

    python -m benchmarks.referee --strategy baseline greedy --qpus 2 3 --comm-qubits 1
    python -m benchmarks.referee --files table --strategy best

Every combination of the listed values is judged. Exits 1 if the referee finds a fault.
"""

import argparse
import sys
from itertools import product
from pathlib import Path
from types import ModuleType

from tqdm import tqdm

from benchmarks.common import add_shared_argument, judge, load_referee, load_table, small_files
from qloom_compiler.compile import compile_circuit
from qloom_compiler.read import read_qasm
from qloom_model.errors import QloomError
from qloom_model.options import EFFORTS, PROTOCOLS, STRATEGIES, Options
from qloom_model.schedule import Schedule
from qloom_model.topology import TOPOLOGIES, NetworkShape, build_network

NETWORK_FLAGS = ("qpus", "comm_qubits", "topology")
OPTION_FLAGS = ("strategy", "protocols", "effort", "seed")


def judge_here(referee: ModuleType, path: Path, case: dict) -> None:
    shape = NetworkShape(**{flag: case[flag] for flag in NETWORK_FLAGS})
    options = Options(**{flag: case[flag] for flag in OPTION_FLAGS})

    def compile_text(text: str) -> Schedule:
        circuit = read_qasm(text)
        return compile_circuit(circuit, build_network(shape, circuit.num_qubits), options)

    judge(referee, path.read_text(), compile_text)


def as_flags(case: dict) -> list[str]:
    return [word for flag, value in case.items() for word in (f"--{flag.replace('_', '-')}", str(value))]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_shared_argument(parser)
    parser.add_argument("--files", nargs="+", choices=("small", "table"), default=["small"])
    parser.add_argument("--strategy", nargs="+", choices=STRATEGIES, default=STRATEGIES)
    parser.add_argument("--qpus", nargs="+", type=int, default=[2])
    parser.add_argument("--comm-qubits", nargs="+", type=int, default=[2])
    parser.add_argument("--topology", nargs="+", choices=TOPOLOGIES, default=["all-to-all"])
    parser.add_argument("--protocols", nargs="+", choices=PROTOCOLS, default=["both"])
    parser.add_argument("--effort", nargs="+", choices=EFFORTS, default=["normal"])
    parser.add_argument("--seed", nargs="+", type=int, default=[0])
    parser.add_argument("--command", action="store_true", help="let the referee run `qloom compile` (slower)")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    referee = load_referee(arguments.shared)
    folders = {
        "small": small_files(arguments.shared),
        "table": [row.path for row in load_table(arguments.shared)],
    }
    paths = [path for name in arguments.files for path in folders[name]]
    flags = NETWORK_FLAGS + OPTION_FLAGS
    choices = product(*(getattr(arguments, flag) for flag in flags))
    runs = list(product(paths, [dict(zip(flags, values, strict=True)) for values in choices]))
    faults = 0
    for path, case in tqdm(runs, disable=None):
        try:
            if arguments.command:
                referee.judge(path.read_text(), as_flags(case))
            else:
                judge_here(referee, path, case)
        except (referee.Fault, QloomError) as fault:
            faults += 1
            tqdm.write(f"FAULT: {path.name} {' '.join(as_flags(case))}: {fault}")
    print(f"{len(runs) - faults} of {len(runs)} passed")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
