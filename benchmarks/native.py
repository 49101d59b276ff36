"""What routing and lowering cost, on QPUs that are square grids with the gates rz, sx, x and cz.

On one QPU the task is Qiskit's own, so its transpiler is the yardstick.

python -m benchmarks.native [shared]
"""

import argparse
import math
from dataclasses import replace
from functools import partial

from qiskit import transpile
from qiskit.transpiler import CouplingMap
from tqdm import tqdm

from benchmarks.common import (
    add_shared_argument,
    cpu_seconds,
    geometric_mean,
    load_referee,
    load_table,
    markdown_table,
)
from qloom_compiler.compile import compile_circuit, warm_up
from qloom_compiler.cost.size import price_of
from qloom_compiler.read import read_qasm
from qloom_model.circuit import Circuit
from qloom_model.options import Options
from qloom_model.schedule import Schedule
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import prove

GATE_SET = ("rz", "sx", "x", "cz")
MOST_GATES = 10_000  # Of two-qubit gates, so that a run takes under a minute.


def grid(qubits: int) -> tuple[tuple[int, int], ...]:
    columns = math.isqrt(qubits - 1) + 1
    across = [(qubit, qubit + 1) for qubit in range(qubits - 1) if (qubit + 1) % columns]
    return (*across, *((qubit, qubit + columns) for qubit in range(qubits - columns)))


def on_grids(circuit: Circuit, qpus: int) -> tuple[Schedule, float]:
    """The schedule, once proved, and the seconds that compiling it took."""
    network = build_network(NetworkShape(qpus=qpus, preset="superconducting"), circuit.num_qubits)
    chips = tuple(replace(qpu, gate_set=GATE_SET, coupling_map=grid(qpu.num_qubits)) for qpu in network.qpus)
    options = Options(effort="fast")
    schedule, seconds = cpu_seconds(partial(compile_circuit, circuit, replace(network, qpus=chips), options))
    verdict = prove(circuit, schedule)
    if not verdict.equivalent:
        raise SystemExit(verdict.message)
    return schedule, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_shared_argument(parser)
    shared = parser.parse_args().shared
    warm_up("best")
    rows, ratios, seconds, qiskit_seconds = [], [], 0.0, 0.0
    for entry in tqdm(load_table(shared), disable=None):
        circuit = read_qasm(entry.text)
        if price_of(circuit).two_qubit_gates > MOST_GATES:
            continue
        (single, spent), (split, _) = on_grids(circuit, 1), on_grids(circuit, 2)
        couplings = CouplingMap(single.network.qpus[0].coupling_map)
        couplings.make_symmetric()
        settings = {"basis_gates": list(GATE_SET), "coupling_map": couplings, "optimization_level": 1}
        source = load_referee(shared).load(entry.text)
        theirs, their_time = cpu_seconds(partial(transpile, source, seed_transpiler=0, **settings))
        counts = (theirs.count_ops()["cz"], single.price.two_qubit_gates, split.price.two_qubit_gates)
        rows.append(
            (entry.name, single.source_price.two_qubit_gates, *counts, f"{their_time:.2f}", f"{spent:.2f}")
        )
        ratios.append((counts[1] / counts[0], single.price.depth / theirs.depth()))
        seconds, qiskit_seconds = seconds + spent, qiskit_seconds + their_time
    counted = ("CZ, Qiskit", "CZ, 1 QPU", "CZ, 2 QPUs")
    print(markdown_table(("Circuit", "Source's", *counted, "Qiskit (s)", "1 QPU (s)"), rows))
    print(f"\nAll proved. On one QPU, compiling takes {seconds / qiskit_seconds:.2f}x Qiskit's time.")
    for measure, column in zip(("CZ gates", "Depth"), zip(*ratios, strict=True), strict=True):
        print(f"{measure}: {geometric_mean(column):.2f}x (geometric mean), and {max(column):.2f}x at worst.")


if __name__ == "__main__":
    main()
