"""Runs the NetQASM export on SimulaQron, with 2, 3 and 4 nodes, and with one node started late.

    micromamba create -p SIMULAQRON -c conda-forge python=3.11 qutip=4.7 scipy=1.12.0 "numpy<2" pip
    SIMULAQRON/bin/pip install simulaqron==4.1.2 netqasm==2.3.0
    python -m benchmarks.nodes --python SIMULAQRON/bin/python

Each circuit has one right outcome. SimulaQron listens on every interface, and signals its whole process group
on an error. So each run has a session of its own, and Linux namespaces with only a loopback interface.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import qloom
from benchmarks.common import markdown_table

DRIVER = Path(__file__).with_name("nodes_driver.py")
PATIENCE_SECONDS = 90
_CONTAINED = ("unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child")
_WITH_LOOPBACK = ("sh", "-c", 'ip link set lo up && "$@"', "sh")


class Case(NamedTuple):
    name: str
    body: str
    outcome: str  # One qubit for each digit, each on a node of its own.
    engine: str = "qutip"
    late: str = ":0"  # A node, and its seconds.


_BITS = "x q[1]; c[1] = measure q[1]; c[2] = measure q[2]; if (c[1] && !c[2]) x q[0]; c[0] = measure q[0];"
_PAIRS = """for int i in [1:200] { ry(pi/200) q[0]; barrier q[0]; }
cx q[0], q[2]; barrier q; h q[2]; cx q[1], q[2]; h q[2]; barrier q; c = measure q;"""
_S = "s q[0]; barrier q; x q[0]; cx q[0], q[1]; barrier q; c = measure q;"
_BELL = """h q[0]; cx q[0], q[1]; s q; barrier q; cx q[0], q[1]; h q[0]; sx q[1]; barrier q;
sx q[1]; barrier q; c = measure q;"""
_ALL_TO_ALL = """h q[0]; cx q[0], q[1]; cx q[1], q[2]; cx q[2], q[3]; s q[1]; s q[3]; barrier q;
cx q[1], q[3]; cx q[0], q[2]; cx q[0], q[1]; cx q[0], q[3]; barrier q; cx q[0], q[3]; h q[0]; barrier q;
c = measure q;"""
CASES = [
    Case("bits from two peers", _BITS, "011"),
    Case("the same, node 1 late by 2 s", _BITS, "011", late="qpu1:2"),
    Case("the same, node 0 late by 6 s", _BITS, "011", late="qpu0:6"),
    Case("pairs from two peers", _PAIRS, "101"),
    Case("an S gate", _S, "11"),
    Case("Clifford gates on a Bell pair", _BELL, "11", "stabilizer"),
    Case("four nodes, all joined", _ALL_TO_ALL, "0001"),
    Case("the same, node 2 late by 12 s", _ALL_TO_ALL, "0001", "stabilizer", "qpu2:12"),
]


def export(case: Case, folder: Path) -> None:
    nodes = len(case.outcome)
    text = f'OPENQASM 3.0; include "stdgates.inc"; qubit[{nodes}] q; bit[{nodes}] c;\n{case.body}'
    qloom.compile(text, qpus=nodes, data_qubits=1, initial_layout=range(nodes)).save_netqasm(folder)


def run_once(python: str, folder: Path, case: Case) -> str:
    """How the run ended: right, wrong, failed or hung."""
    with tempfile.TemporaryDirectory() as home, Path(home, "log").open("w+") as log:
        command = [*_CONTAINED, *_WITH_LOOPBACK, python, "-P", DRIVER, folder, case.engine, case.late]
        try:
            subprocess.run(
                command,
                cwd=home,
                env={**os.environ, "HOME": home},
                stdout=log,
                stderr=log,
                start_new_session=True,
                timeout=PATIENCE_SECONDS,
            )
        except subprocess.TimeoutExpired:
            return "hung"
        if not (result := Path(home, "result.json")).exists():
            print(Path(log.name).read_text()[-2000:], file=sys.stderr)
            return "failed"
        reported = [node.get("c", {}) for node in json.loads(result.read_text()).values()]
    number = sum(value << int(index) for bits in reported for index, value in bits.items())
    return "right" if number == int(case.outcome, 2) else "wrong"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--python", required=True, help="an interpreter that has SimulaQron")
    parser.add_argument("--runs", type=int, default=20, help="of each circuit")
    parser.add_argument("--at-once", type=int, default=2, help="runs side by side")
    arguments = parser.parse_args()
    python, endings, rows = os.path.abspath(arguments.python), ("right", "wrong", "failed", "hung"), []
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.at_once) as pool:
            export(case, folder := Path(scratch, "app"))
            runs = [pool.submit(run_once, python, folder, case) for _ in range(arguments.runs)]
            found = Counter(run.result() for run in runs)
        rows.append([case.name, len(case.outcome), case.engine, *(found[ending] for ending in endings)])
    print(markdown_table(["Circuit", "Nodes", "Engine", *map(str.capitalize, endings)], rows))
    if any(row[3] < arguments.runs for row in rows):
        raise SystemExit("Some runs were not right.")


if __name__ == "__main__":
    main()
