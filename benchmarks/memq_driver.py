"""The half of `benchmarks.memq` that runs in memq-dqc's own environment, and so imports no qloom.

It reads the jobs as JSON from stdin, and prints one JSON line for each circuit.
"""

import gc
import json
import multiprocessing
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from memq_dqc import Compiler
from memq_dqc.assets import circuit_path
from memq_dqc.network import NetworkGraph, generate_network
from memq_dqc.preprocessing.qasm.io import parse_qasm_source

Outcome = dict[str, Any]  # Either "pairs", "seconds" and "parse_seconds", or "failure".


class Parsed(NamedTuple):
    program: Any
    seconds: float


def failure(error: Exception) -> Outcome:
    return {"failure": f"{type(error).__name__}: {error}"}


def two_qpus(data_qubits: int, comm_qubits: int) -> NetworkGraph:
    description = generate_network(2, data_qubits, intra_qpu="all_to_all", links_per_pair=comm_qubits)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.json")
        path.write_text(json.dumps(description))
        return NetworkGraph(str(path))


def count_pairs(distributed_qasm: str) -> int:
    """`catent` and `rswap` name two data qubits, then both ends of each pair that they consume."""
    operands = re.findall(r"^\s*(?:catent|rswap) (.*);", distributed_qasm, re.MULTILINE)
    return sum((len(text.split(",")) - 2) // 2 for text in operands)


def parse(qasm: str, timeout: float) -> Parsed:
    def give_up(*_: object) -> None:
        raise TimeoutError(f"not parsed in {timeout:g} s")

    signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        start = time.process_time()
        return Parsed(parse_qasm_source(qasm), time.process_time() - start)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def compile_once(parsed: Parsed, network: NetworkGraph, setting: dict[str, Any]) -> Outcome:
    start = time.process_time()
    compiler = Compiler(parsed.program, network, **setting)
    compiler.compile()
    _ = compiler.distributed_circuit  # It is built on first use.
    seconds = time.process_time() - start
    pairs = count_pairs(compiler.distributed_qasm)
    if pairs != compiler.cost:
        raise ValueError(f"its circuit consumes {pairs} pairs, but it reports {compiler.cost}")
    return {"pairs": pairs, "seconds": parsed.seconds + seconds, "parse_seconds": parsed.seconds}


def in_child(work: Callable[[], Outcome], timeout: float) -> Outcome:
    """A fork is as warm as this process, can be stopped, and may die in KaHyPar without harm."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def answer() -> None:
        try:
            sender.send(work())
        except Exception as error:
            sender.send(failure(error))

    child = context.Process(target=answer, daemon=True)
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(timeout) else {"failure": f"no result in {timeout:g} s"}
    except EOFError:
        child.join()
        return {"failure": f"the process ended with status {child.exitcode}"}
    finally:
        child.kill()
        child.join()
        receiver.close()


def compile_each_way(circuit: dict[str, Any], settings: dict[str, Any], timeout: float) -> dict[str, Outcome]:
    """Parsing takes most of the time, so the settings share one parse, and each is charged for it."""
    try:
        parsed = parse(circuit["qasm"], timeout)
    except Exception as error:
        return dict.fromkeys(settings, failure(error))
    network = two_qpus(circuit["data_qubits"], circuit["comm_qubits"])
    gc.freeze()  # Or each fork would pay for copying the pages that the collector touches.
    outcomes = {
        name: in_child(partial(compile_once, parsed, network, setting), timeout)
        for name, setting in settings.items()
    }
    gc.unfreeze()
    gc.collect()  # The next circuit should not pay for this one's garbage.
    return outcomes


def main() -> None:
    jobs = json.load(sys.stdin)
    # Fills the parser's caches, and loads the modules that are imported late.
    sample = Parsed(parse_qasm_source(circuit_path("adder_n28").read_text()), 0)
    for setting in jobs["settings"].values():
        compile_once(sample, two_qpus(15, 2), setting)
    print(json.dumps(version("memq-dqc")), flush=True)
    for circuit in jobs["circuits"]:
        print(json.dumps(compile_each_way(circuit, jobs["settings"], jobs["timeout"])), flush=True)


if __name__ == "__main__":
    main()
