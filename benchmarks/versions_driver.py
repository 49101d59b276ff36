"""One version's side of `benchmarks.versions`. It answers each line of JSON with another.

Its PYTHONPATH leads to that version's packages, so it may use only what every version has.
"""

import functools
import hashlib
import json
import sys
import time
from dataclasses import replace

from qloom_compiler.compile import compile_circuit, warm_up
from qloom_compiler.read import read_qasm
from qloom_model.errors import InputError
from qloom_model.formats.codec import schedule_to_proto
from qloom_model.network import Network
from qloom_model.options import Options
from qloom_model.results import SimulationOptions
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.simulate import simulate

GRID_COLUMNS = 4
read = functools.lru_cache(maxsize=64)(read_qasm)


def network_for(qubits: int, on_grids: bool = False, **shape: object) -> Network:
    network = build_network(NetworkShape(**shape), qubits)
    if not on_grids:
        return network
    size = network.qpus[0].num_qubits
    along = [(qubit - 1, qubit) for qubit in range(size) if qubit % GRID_COLUMNS]
    across = [(qubit - GRID_COLUMNS, qubit) for qubit in range(GRID_COLUMNS, size)]
    chip = replace(network.qpus[0], coupling_map=(*along, *across), gate_set=("rz", "sx", "x", "cz"))
    return replace(network, qpus=(chip,) * len(network.qpus))


def answer(text: str, shape: dict, options: dict, repeats: int) -> dict:
    circuit = read(text)
    network, start = network_for(circuit.num_qubits, **shape), time.process_time()
    try:
        schedule = compile_circuit(circuit, network, Options(**options))
    except InputError as error:
        return {"digest": str(error), "seconds": time.process_time() - start}
    found = {"seconds": time.process_time() - start, "pairs": schedule.epr_pairs}
    if repeats:
        result = simulate(schedule, SimulationOptions(repeats=repeats))
        found |= {"makespan": result.makespan_seconds, "errors": sum(result.error_budget)}
    encoded = schedule_to_proto(schedule).SerializeToString(deterministic=True)
    return found | {"digest": hashlib.sha256(encoded).hexdigest()}


if __name__ == "__main__":
    warm_up()
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), flush=True)
