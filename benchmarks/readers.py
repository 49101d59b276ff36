"""How fast OpenQASM is read: version 3 against version 2, growth with size, and hostile input.

python -m benchmarks.readers [shared]
"""

import argparse
import multiprocessing
import random
import re
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.common import add_shared_argument, cpu_seconds, load_referee, load_table, markdown_table
from qloom_compiler.read import read_qasm
from qloom_model.circuit import Circuit
from qloom_model.errors import InputError

QASM2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
QASM3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def as_qasm3(text: str) -> str:
    """The same statements, as an exporter of OpenQASM 3 writes them."""
    text = text.replace("OPENQASM 2.0", "OPENQASM 3.0").replace("qelib1.inc", "stdgates.inc")
    text = re.sub(r"qreg (\w+)\[(\d+)\]", r"qubit[\2] \1", text)
    text = re.sub(r"creg (\w+)\[(\d+)\]", r"bit[\2] \1", text)
    text = re.sub(r"measure (\S+) -> (\S+);", r"\2 = measure \1;", text)
    text = re.sub(r"if ?\((.*?)\) (.*;)", r"if (\1) {\n  \2\n}", text)
    return text.replace(",", ", ")


def pairs_of_texts() -> Iterator[tuple[str, str, str]]:
    """A name, and one circuit written out in OpenQASM 2 and with the means of OpenQASM 3."""

    def pair(name: str, lines: list[str], body: str) -> tuple[str, str, str]:
        flat = QASM2 + "qreg q[400];\ncreg c[4];\n" + "\n".join(lines)
        return name, flat, QASM3 + "qubit[400] q;\nbit[4] c;\n" + body

    yield pair(
        "Fourier transform, nested loops",
        [f"cp(pi/{2.0 ** (j - i)!r}) q[{j}],q[{i}];" for i in range(400) for j in range(i + 1, 400)],
        "for int i in [0:399] { for int j in [i + 1:399] { cp(pi / 2 ** (j - i)) q[j], q[i]; } }",
    )
    yield pair(
        "Trotter steps, nested loops",
        [f"rzz(0.1) q[{i}],q[{i + 1}];\nrx(0.2) q[{i}];" for _ in range(100) for i in range(399)],
        "for int step in [1:100] { for int i in [0:398] { rzz(0.1) q[i], q[i + 1]; rx(0.2) q[i]; } }",
    )
    yield pair(
        "Ansatz, an angle per layer",
        [f"ry({0.01 * k!r}) q[{i}];\ncx q[{i}],q[{i + 1}];" for k in range(100) for i in range(399)],
        "for int k in [0:99] { for int i in [0:398] { ry(0.01 * k) q[i]; cx q[i], q[i + 1]; } }",
    )
    yield pair(
        "One long loop round a ring",
        [f"cx q[{i % 400}],q[{(i + 1) % 400}];" for i in range(80_000)],
        "for int i in [0:79999] { cx q[i % 400], q[(i + 1) % 400]; }",
    )
    couples = [(i, j) for i in range(400) for j in range(i)]
    yield pair(
        "Modifiers",
        [f"crz(0.5) q[{i}],q[{j}];" for i, j in couples],
        "\n".join(f"ctrl @ rz(0.5) q[{i}], q[{j}];" for i, j in couples),
    )
    lines = [f"measure q[{i % 400}] -> c[{i % 4}];\nif(c=={i % 16}) x q[{i % 399}];" for i in range(20_000)]
    yield pair("Measurements and conditions", lines, as_qasm3("\n".join(lines)))


def timed_read(text: str) -> tuple[Circuit, float]:
    return min((cpu_seconds(lambda: read_qasm(text)) for _ in range(3)), key=lambda result: result[1])


def compare_versions(name: str, texts: list[tuple[str, str]]) -> list[str]:
    operations, seconds = 0, np.zeros(2)
    for pair in texts:
        (first, first_seconds), (second, second_seconds) = map(timed_read, pair)
        if not all(map(np.array_equal, first.operations, second.operations)):
            sys.exit(f"{name}: the two versions were read differently")
        operations += first.operations.size
        seconds += first_seconds, second_seconds
    return [
        name,
        f"{operations:,}",
        f"{seconds[0]:.3f}",
        f"{seconds[1]:.3f}",
        f"{seconds[1] / seconds[0]:.1f}",
    ]


def random_gates(count: int) -> str:
    """No two rotations are alike, so nothing that the reader remembers helps with them."""
    rng = random.Random(0)

    def lines(_: int) -> str:
        return "".join(
            f"rz({rng.random():.8f}) q[{qubit}];\n"
            f"cx q[{qubit}],q[{(qubit + rng.randrange(1, 1000)) % 1000}];\n"
            for qubit in rng.choices(range(1000), k=500)
        )

    return QASM2 + "qreg q[1000];\n" + "".join(map(lines, range(count // 1000)))


def doubling_gates(levels: int) -> str:
    gates = "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}\n" for k in range(levels))
    return f"{QASM2}qreg q[1];\ngate g0 a {{ x a; }}\n{gates}g{levels} q[0];"


CASES: dict[str, tuple[Callable[[int], str], int]] = {
    "50,000 random gates": (random_gates, 50_000),
    "500,000 random gates": (random_gates, 500_000),
    "5,000,000 random gates": (random_gates, 5_000_000),
    "5,001,000 random gates": (random_gates, 5_001_000),
    "22 levels of doubling gates": (doubling_gates, 22),
    "40 levels of doubling gates": (doubling_gates, 40),
    "A loop of two billion turns": ((QASM3 + "qubit q; for int i in [1:{}] x q;").format, 2 * 10**9),
    "`qreg q[900000000]`": ((QASM2 + "qreg q[{}];").format, 900_000_000),
    "A sum of 300,000 terms": (lambda count: f"{QASM2}qreg q[1]; rz({'+'.join('1' * count)}) q;", 300_000),
}


def measure_case(name: str) -> list[str]:
    """Runs in a process of its own, so that the peak memory is this case's."""
    make, size = CASES[name]
    text = make(size)

    def attempt() -> str:
        try:
            read_qasm(text)
        except InputError:
            return "refused"
        return "read"

    outcome, seconds = cpu_seconds(attempt)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [name, outcome, f"{seconds:.2f}", f"{peak:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_shared_argument(parser)
    shared = parser.parse_args().shared
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        print(
            markdown_table(["Input", "Outcome", "Seconds", "Peak MB"], pool.map(measure_case, CASES)),
            flush=True,
        )

    table = [row.text for row in load_table(shared)]
    rows = [compare_versions("The paper's 32 circuits", [(text, as_qasm3(text)) for text in table])]
    rows += [compare_versions(name, [(flat, looped)]) for name, flat, looped in pairs_of_texts()]
    print("\n" + markdown_table(["Circuit", "Operations", "OpenQASM 2, s", "OpenQASM 3, s", "Ratio"], rows))
    load = load_referee(shared).load
    qiskit_seconds = sum(cpu_seconds(partial(load, text))[1] for text in table)
    print(f"\nQiskit reads the paper's circuits in {qiskit_seconds:.2f} s.")


if __name__ == "__main__":
    main()
