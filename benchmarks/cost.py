"""The time and peak memory of one compilation, in a process of its own."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tqdm import tqdm

from benchmarks.common import cpu_seconds
from qloom_compiler.compile import compile_circuit, warm_up
from qloom_compiler.read import read_qasm
from qloom_model.options import Options
from qloom_model.topology import NetworkShape, build_network


def repeated(text: str, times: int) -> str:
    declarations = ("OPENQASM", "include", "qreg", "creg")
    lines = text.splitlines()
    gates = [line for line in lines if not line.startswith(declarations)]
    return "\n".join([line for line in lines if line.startswith(declarations)] + gates * times)


def costs_alone(texts: list[str], options: Options, shape: NetworkShape) -> list[tuple[float, float]]:
    """For each text, CPU seconds to its schedule with the kernels loaded, and the peak megabytes."""
    # The fork server starts small, so each case's peak memory is its own.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        costs = pool.map(partial(_cost, options=options, shape=shape), texts)
        return list(tqdm(costs, "cost", len(texts), disable=None))


def _cost(text: str, options: Options, shape: NetworkShape) -> tuple[float, float]:
    def compile_text() -> None:
        circuit = read_qasm(text)
        compile_circuit(circuit, build_network(shape, circuit.num_qubits), options)

    warm_up(options.strategy)
    seconds = cpu_seconds(compile_text)[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)
