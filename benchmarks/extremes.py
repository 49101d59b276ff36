"""Inputs at the extremes: deep formulas, angles next to a Clifford's, and very many controls or terms."""

import os
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

import qloom
from benchmarks.common import cpu_seconds, markdown_table, parser_of_parts
from benchmarks.formulas import random_formula
from benchmarks.near_clifford import near_clifford_case
from qloom_compiler.compile import compile_circuit, warm_up
from qloom_compiler.read import read_qasm
from qloom_model.options import Options
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import certify

CASES = 2000
CONTROLS = (100, 400, 1000)
MOST_GROWTH = 1.5  # Of time and memory, against that of the rows.
STRINGS, MOST_SLOWDOWN = 3000, 5
ROTATIONS = 6000


def formulas() -> bool:
    """Each is compiled unbound and then bound. The exact estimator shows the angle that runs."""
    rng, estimator, found = random.Random(0), qloom.Estimator(data_qubits=1), Counter[str]()
    for case in range(CASES):
        formula, values = random_formula(rng, 1 + case % 5)
        circuit = QuantumCircuit(2)
        circuit.ry(formula, 0)
        circuit.cx(0, 1)
        angle = complex(formula.bind_all(values)).real
        try:
            means = estimator.run([(circuit, ["ZI", "XX"], values)]).result()[0].data.evs
        except qloom.InputError as error:
            print(f"{formula}: {error}")
            found["refused"] += 1
            continue
        found["right" if np.allclose(means, [np.cos(angle), np.sin(angle)], 0, 1e-8) else "wrong"] += 1
    print(f"{CASES:,} formulas: {dict(found)}")
    return not found["wrong"]


def near_clifford() -> bool:
    failed = []
    for seed in range(CASES):
        text, settings = near_clifford_case(seed)
        try:
            qloom.compile(text, **settings)
        except qloom.QloomError as error:
            failed.append(f"seed {seed}: {error}")
    print(f"{CASES:,} circuits with angles next to a Clifford's: {len(failed)} failed", *failed, sep="\n")
    return not failed


def _compile_wide(gate: str, controls: int, qpus: int) -> tuple[int, int, int, float, float]:
    """In a process of its own: the rows, pairs and two-qubit gates, and the seconds and megabytes."""
    qubits = ", ".join(f"q[{qubit}]" for qubit in range(controls + 1))
    text = f'OPENQASM 3; include "stdgates.inc"; qubit[{controls + 1}] q; ctrl({controls}) @ {gate} {qubits};'

    def work() -> tuple[int, int, int]:
        circuit = read_qasm(text)
        schedule = compile_circuit(circuit, build_network(NetworkShape(qpus=qpus), controls + 1), Options())
        assert certify(circuit, schedule)[1].equivalent
        return circuit.operations.size, schedule.epr_pairs, schedule.price.two_qubit_gates

    warm_up("best")
    found, seconds = cpu_seconds(work)
    return *found, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def controls() -> bool:
    """Time is for reading, compiling and proving. Memory is the whole process's."""
    table, is_met = [], True
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        for gate, qpus in ((gate, qpus) for gate in ("x", "z", "ry(0.3)") for qpus in (2, 4)):
            runs = [pool.submit(_compile_wide, gate, count, qpus).result() for count in CONTROLS]
            growth = np.array(runs[-1]) / np.array(runs[0])
            is_met &= all(run[1] == qpus - 1 for run in runs) and max(growth[3:]) <= MOST_GROWTH * growth[0]
            for count, (rows, pairs, gates, seconds, memory) in zip(CONTROLS, runs, strict=True):
                table.append(
                    [gate, qpus, count, f"{rows:,}", pairs, f"{gates:,}", f"{seconds:.2f}", round(memory)]
                )
    print(markdown_table(["Gate", "QPUs", "Controls", "Rows", "Pairs", "Gates", "Seconds", "MB"], table))
    return is_met


def _least_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(3))


def estimator() -> bool:
    generator, ansatz = np.random.default_rng(0), efficient_su2(10, reps=2)
    labels = ["".join(letters) for letters in generator.choice(list("IXYZ"), (STRINGS, 10))]
    pub = ansatz, SparsePauliOp(labels, generator.random(STRINGS)), generator.random(ansatz.num_parameters)
    both = qloom.Estimator(), StatevectorEstimator()
    found, wanted = (each.run([pub]).result()[0].data.evs for each in both)
    ours, theirs = (_least_seconds(lambda each=each: each.run([pub]).result()) for each in both)
    print(f"{STRINGS:,} Pauli strings: {ours:.2f} s, {ours / theirs:.2f}x StatevectorEstimator's time")
    return abs(found - wanted) < 1e-9 and ours <= MOST_SLOWDOWN * theirs


def show() -> bool:
    rng, lines = random.Random(1), ['OPENQASM 2.0; include "qelib1.inc"; qreg q[12];']
    for _ in range(ROTATIONS):
        qubits = sorted(rng.sample(range(12), rng.randint(3, 8)))
        steps = [f"h q[{qubit}];" for qubit in qubits if rng.random() < 0.5]
        steps += [f"cx q[{qubits[at]}], q[{qubit}];" for at, qubit in enumerate(qubits[1:])]
        lines += [*steps, f"rz({rng.random()}) q[{qubits[-1]}];", *reversed(steps)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rotations.qasm").write_text("\n".join(lines))

        def seconds(*words: str) -> float:
            command = [sys.executable, "-m", "qloom", *words]
            return _least_seconds(
                lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True)
            )

        compiling, showing = seconds("compile", "rotations.qasm", "-o", "s.json"), seconds("show", "s.json")
    print(f"{ROTATIONS:,} Pauli rotations: `show` takes {showing / compiling:.2f}x the time of `compile`")
    return showing < compiling


PARTS = {part.__name__: part for part in (formulas, near_clifford, controls, estimator, show)}

if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if missed := [name for name in parser_of_parts(__doc__, PARTS).parse_args().only if not PARTS[name]()]:
        raise SystemExit(f"Targets missed: {', '.join(missed)}")
