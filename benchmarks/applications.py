"""What rewrites save: on the applications, on other circuits of their kinds, and against the rank bound.

    python -m benchmarks.applications --only pairs

Every schedule is proved, and its pairs are counted from its programs.
"""

import csv
import gzip
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.common import cpu_seconds, geometric_mean, markdown_table, run_parts
from qloom_compiler.compile import compile_circuit, warm_up
from qloom_compiler.read import read_qasm
from qloom_model.options import Options
from qloom_model.schedule import Schedule
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import prove


def proved(text: str, qpus: int, **options: object) -> Schedule:
    circuit = read_qasm(text)
    network = build_network(NetworkShape(qpus=qpus), circuit.num_qubits)
    schedule = compile_circuit(circuit, network, Options(**options))
    if not (verdict := prove(circuit, schedule)).equivalent:
        raise SystemExit(verdict.message)
    return schedule


def application_text(shared: Path, name: str) -> str:
    return gzip.decompress((shared / "applications" / f"{name}.qasm.gz").read_bytes()).decode()


def pairs(shared: Path) -> bool:
    with (shared / "applications" / "pairs.csv").open(newline="") as file:
        records = list(csv.DictReader(file))
    rows, ratios, gains = [], [], []
    for record in records:
        name, qpus = record["circuit"], int(record["qpus"])
        released, gates, target = (int(record[key]) for key in ("released", "released_gates", "target"))
        schedule = proved(application_text(shared, name), qpus)
        found = schedule.epr_pairs, schedule.price.two_qubit_gates
        plain = proved(application_text(shared, name), qpus, rewrite=False)
        rows.append((name, qpus, plain.epr_pairs, found[0], plain.price.two_qubit_gates, found[1]))
        gains.append((found[0] / plain.epr_pairs, found[1] / plain.price.two_qubit_gates))
        ratios.append((found[0] / target, found[0] / released, found[1] / gates))
    print(markdown_table(("Circuit", "QPUs", "Pairs as written", "Pairs", "Gates as written", "Gates"), rows))
    for label, column in zip(("pairs", "gates"), zip(*gains, strict=True), strict=True):
        print(
            f"{label} / as written: geometric mean {geometric_mean(column):.3f}, worst row {max(column):.2f}"
        )
    means, worst = [geometric_mean(column) for column in zip(*ratios, strict=True)], np.max(ratios, axis=0)
    for label, mean, most in zip(
        ("pairs / target", "pairs / before", "gates / before"), means, worst, strict=True
    ):
        print(f"{label}: geometric mean {mean:.3f}, worst row {most:.2f}")
    return means[0] <= 1 and worst[1] <= 1.05 and means[2] <= 1 and worst[2] <= 2


def other_circuits(shared: Path) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    lih = application_text(shared, "trotter_lih_n12")
    yield "LiH in rz, sx, cz", workloads.transpiled(lih, ("rz", "sx", "x", "cz"), 1), (2, 4)
    yield "LiH in u, cx, optimised", workloads.transpiled(lih, ("u", "cx"), 3), (2, 4)
    yield "LiH in rx, ry, rxx, optimised", workloads.transpiled(lih, ("rx", "ry", "rxx"), 2), (2, 4)
    ansatz = application_text(shared, "ansatz_n32")
    yield "ansatz in rz, sx, ecr", workloads.transpiled(ansatz, ("rz", "sx", "x", "ecr"), 2), (2, 8)
    for encoding in ("jordan-wigner", "parity", "bravyi-kitaev"):
        yield f"24 fermions, {encoding}", workloads.fermions(24, 60, 1, encoding), (2, 8)
    yield "48 fermions", workloads.fermions(48, 40, 2), (4, 16)
    yield "Heisenberg 6 x 6", workloads.heisenberg(6, 4), (2, 4)
    yield "three-body QAOA", workloads.random_rotations(40, 300, 3, 3, "Z"), (2, 8)
    yield "random rotations", workloads.random_rotations(20, 300, 8, 4), (2, 4)
    yield "Clifford of 64 qubits", workloads.clifford(64, 3000, 5), (8, 16)
    plain, dense = workloads.generic(24, 200, 7), workloads.clifford(24, 600, 8)
    yield "Clifford between other gates", workloads.joined(plain, dense, plain), (2, 4)
    yield "fermions after other gates", workloads.joined(plain, workloads.fermions(24, 40, 9)), (2, 4)
    yield "Clifford and T", workloads.clifford(24, 1500, 6, ("h", "s", "sx", "h", "t")), (2, 4)


def others(shared: Path) -> bool:
    rows, ratios = [], []
    for name, text, sizes in other_circuits(shared):
        for qpus in sizes:
            before, after = (proved(text, qpus, rewrite=rewrite) for rewrite in (False, True))
            gates = before.price.two_qubit_gates, after.price.two_qubit_gates
            rows.append((name, qpus, before.epr_pairs, after.epr_pairs, *gates))
            ratios.append((after.epr_pairs / before.epr_pairs, gates[1] / gates[0]))
    print(markdown_table(("Circuit", "QPUs", "Pairs as written", "Pairs", "Gates as written", "Gates"), rows))
    means, worst = [geometric_mean(column) for column in zip(*ratios, strict=True)], np.max(ratios, axis=0)
    print(
        f"geometric means: pairs {means[0]:.3f}, gates {means[1]:.3f}; worst {worst[0]:.2f}, {worst[1]:.2f}"
    )
    return worst[0] <= 1 and worst[1] <= 2


def rank_bound(text: str, schedule: Schedule) -> int:
    """The rank, modulo 2, of the tableau's block from the qubits that start on QPU 0 to those ending on 1."""
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Clifford

    tableau = Clifford(QuantumCircuit.from_qasm_str(text)).symplectic_matrix
    starts, ends = (
        np.tile([qpu for qpu, _ in layout], 2) for layout in (schedule.initial_layout, schedule.final_layout)
    )
    basis: dict[int, int] = {}
    for row in tableau[starts == 0][:, ends == 1]:
        value = int.from_bytes(np.packbits(row).tobytes())
        while value.bit_length() in basis:
            value ^= basis[value.bit_length()]
        if value:
            basis[value.bit_length()] = value
    return len(basis)


def cliffords(_: Path) -> bool:
    rows = []
    for qubits in (8, 17, 50, 200):
        for gates in (2 * qubits, 25 * qubits):
            text = workloads.clifford(qubits, gates, seed=qubits)
            for spelling, spelled in (
                ("as drawn", text),
                ("u, cx", workloads.transpiled(text, ("u", "cx"), 1)),
            ):
                schedule = proved(spelled, 2)
                rows.append(
                    (
                        qubits,
                        gates,
                        spelling,
                        schedule.price.two_qubit_gates,
                        rank_bound(text, schedule),
                        schedule.epr_pairs,
                    )
                )
    print(markdown_table(("Qubits", "Gates", "Spelling", "Gates run", "Rank bound", "Pairs"), rows))
    return all(found <= bound + 2 for *_, bound, found in rows)


def growth(_: Path) -> bool:
    """Memory is the peak of Python's and NumPy's allocations, in a run of its own."""
    warm_up()
    proved(workloads.fermions(20, 10, 1), 4)
    figures = []
    for excitations in (100, 1000):
        text = workloads.fermions(20, excitations, 1)
        schedule, seconds = cpu_seconds(lambda text=text: proved(text, 4))
        tracemalloc.start()
        proved(text, 4)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        figures.append((seconds, peak))
        print(f"{8 * excitations:,} rotations: {schedule.epr_pairs:,} pairs, {seconds:.2f} s, {peak:.0f} MB")
    time_ratio, memory_ratio = np.divide(*figures[::-1])
    print(f"ten times the rotations: {time_ratio:.1f}x the time, {memory_ratio:.1f}x the memory")
    return max(time_ratio, memory_ratio) <= 15


if __name__ == "__main__":
    run_parts(__doc__, {"pairs": pairs, "others": others, "cliffords": cliffords, "growth": growth})
