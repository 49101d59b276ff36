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
from qloom_compiler.compile import compile_circuit
from qloom_compiler.native import lower_schedule
from qloom_compiler.read import read_qasm
from qloom_model.circuit import Circuit
from qloom_model.options import Options
from qloom_model.price import price_of
from qloom_model.schedule import Schedule
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import prove

GATE_SET = ("rz", "sx", "x", "cz")
MOST_GATES = 10_000  # Of two-qubit gates, so that a run takes under a minute.


def grid(qubits: int) -> tuple[tuple[int, int], ...]:
    columns = math.isqrt(qubits - 1) + 1
    across = [(qubit, qubit + 1) for qubit in range(qubits - 1) if (qubit + 1) % columns]
    return (*across, *((qubit, qubit + columns) for qubit in range(qubits - columns)))


def lowered(circuit: Circuit, qpus: int) -> tuple[Schedule, float]:
    """The schedule, once proved, and the seconds that lowering it took."""
    network = build_network(NetworkShape(qpus=qpus), circuit.num_qubits)
    schedule = compile_circuit(circuit, network, Options(effort="fast"))
    chips = tuple(replace(qpu, gate_set=GATE_SET, coupling_map=grid(qpu.num_qubits)) for qpu in network.qpus)
    schedule = replace(schedule, network=replace(network, qpus=chips))
    schedule, seconds = cpu_seconds(partial(lower_schedule, schedule, 0, fixed_layout=False))
    verdict = prove(circuit, schedule)
    if not verdict.equivalent:
        raise SystemExit(verdict.message)
    return schedule, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_shared_argument(parser)
    shared = parser.parse_args().shared
    rows, ratios, seconds, qiskit_seconds = [], [], 0.0, 0.0
    for entry in tqdm(load_table(shared), disable=None):
        circuit = read_qasm(entry.text)
        if price_of(circuit).two_qubit_gates > MOST_GATES:
            continue
        (single, spent), (split, _) = lowered(circuit, 1), lowered(circuit, 2)
        couplings = CouplingMap(single.network.qpus[0].coupling_map)
        couplings.make_symmetric()
        settings = {"basis_gates": list(GATE_SET), "coupling_map": couplings, "optimization_level": 1}
        source = load_referee(shared).load(entry.text)
        theirs, their_time = cpu_seconds(partial(transpile, source, seed_transpiler=0, **settings))
        counts = (theirs.count_ops()["cz"], single.price.two_qubit_gates, split.price.two_qubit_gates)
        rows.append(
            (entry.name, single.source_price.two_qubit_gates, *counts, f"{their_time:.2f}", f"{spent:.2f}")
        )
        ratios.append(counts[1] / counts[0])
        seconds, qiskit_seconds = seconds + spent, qiskit_seconds + their_time
    header = ("Circuit", "Source's", "CZ, Qiskit", "CZ, 1 QPU", "CZ, 2 QPUs", "Qiskit (s)", "1 QPU (s)")
    print(markdown_table(header, rows))
    print(
        f"\nAll proved. On one QPU: {geometric_mean(ratios):.2f}x Qiskit's CZ gates (geometric mean), "
        f"in {seconds / qiskit_seconds:.2f}x its time."
    )


if __name__ == "__main__":
    main()
