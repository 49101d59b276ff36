"""The files of a NetQASM application: the nodes' programs, and those that `netqasm init` would add."""

import json
import math
from collections.abc import Iterator

import numpy as np

from qloom.export.netqasm.folder import MARK
from qloom.export.netqasm.program import MAX_QUBITS, Results, node_name, node_program
from qloom_model.errors import InputError
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.schedule import Schedule
from qloom_model.validate.values import listed

_README = f"""\
# A distributed circuit

{MARK} Run it with `netqasm simulate`.

## Inputs

None.

## Outputs

Each node returns the bits of the circuit that it wrote last, as `{{register: {{index: value}}}}`.
A bit that no node returns is 0.
"""


def application_files(schedule: Schedule) -> dict[str, str]:
    """The text of each file, by its name."""
    if schedule.parameters:
        raise InputError(
            f"there is no value for {listed(schedule.parameters)}, and NetQASM needs a number. "
            "Give one with --param, or with `bind`."
        )
    names = [node_name(qpu) for qpu in range(len(schedule.programs))]
    files = {
        "network.yaml": "\n".join(_network_lines(schedule.network)) + "\n",
        "roles.yaml": "".join(f"{name}: {name}\n" for name in names),
    }
    for qpu, results in enumerate(_results_by_qpu(schedule)):
        files[f"app_{names[qpu]}.py"] = node_program(schedule, qpu, results)
        files[f"{names[qpu]}.yaml"] = "{}\n"
    page = {"output_type": "text", "title": "Results", "parameters": {"content": MARK}}
    return {
        **{name: f"# {MARK}\n{text}" for name, text in files.items()},
        "README.md": _README,
        "results_config.json": json.dumps([[page]]) + "\n",
    }


def _results_by_qpu(schedule: Schedule) -> list[Results]:
    """A bit is reported by its last writer. One that may skip the write has been sent the value before."""
    writes: list[tuple[int, int, int]] = []
    for qpu, program in enumerate(schedule.programs):
        rows = np.isin(program.operations.kind, (Op.MEASURE, Op.XOR))
        steps, bits = program.step[rows].tolist(), program.operations.operand[rows].tolist()
        writes += ((step, bit, qpu) for step, bit in zip(steps, bits, strict=True))
    last_writer = {bit: qpu for _, bit, qpu in sorted(writes)}
    starts = np.cumsum([0, *(register.size for register in schedule.registers)])
    results: list[dict[str, dict[int, int]]] = [{} for _ in schedule.programs]
    for bit, qpu in sorted(last_writer.items()):
        if bit < starts[-1]:
            register = int(np.searchsorted(starts, bit, side="right")) - 1
            results[qpu].setdefault(schedule.registers[register].name, {})[bit - int(starts[register])] = bit
    return list(results)


def _network_lines(network: Network) -> Iterator[str]:
    """NetQASM counts time in nanoseconds, where 0 is for ever, and knows one fidelity for all gates.

    SquidASM takes a "fidelity" for the chance that a pair, or each qubit of a gate, is not left wholly mixed.
    """
    yield "nodes:"
    for index, qpu in enumerate(network.qpus):
        t1, t2 = (round((time or 0) * 1e9) for time in (qpu.hardware.t1_seconds, qpu.hardware.t2_seconds))
        yield f"  - name: {node_name(index)}"
        yield f"    gate_fidelity: {_unmixed(math.sqrt(1 - qpu.hardware.two_qubit_error))}"
        yield "    qubits:"
        for qubit in range(min(max(qpu.num_qubits, 2), MAX_QUBITS)):
            yield f"      - {{id: {qubit}, t1: {t1}, t2: {t2}}}"
    yield "links:" if network.links else "links: []"
    for index, link in enumerate(network.links):
        yield f"  - name: link{index}"
        yield f"    node_name1: {node_name(link.qpus[0])}"
        yield f"    node_name2: {node_name(link.qpus[1])}"
        yield f"    noise_type: {'Depolarise' if link.hardware.fidelity < 1 else 'NoNoise'}"
        yield f"    fidelity: {_unmixed(link.hardware.fidelity)}"


def _unmixed(flawless: float) -> str:
    """SquidASM's fidelity, from the chance of no Pauli error. A mixed state is flawless one time in four."""
    # YAML would read 1e-05 as text.
    return np.format_float_positional(max((4 * flawless - 1) / 3, 0.0), 12, trim="0")
