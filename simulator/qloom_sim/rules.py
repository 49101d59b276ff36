"""What the hardware allows: pairs on links and communication qubits, native gates on coupled qubits."""

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE
from qloom_model.errors import ScheduleError
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.schedule import Schedule
from qloom_sim.stream import Stream
from qloom_sim.wording import instruction_name


def link_table(network: Network) -> NDArray[np.int64]:
    """[K, K]: the index of the link between two QPUs, or NONE."""
    table = np.full((len(network.qpus),) * 2, NONE, np.int64)
    for index, link in enumerate(network.links):
        table[link.qpus] = table[link.qpus[::-1]] = index
    return table


def check_hardware(schedule: Schedule, stream: Stream) -> None:
    links = link_table(schedule.network)
    for qpu, program in enumerate(schedule.programs):
        node, (kind, qubits, _, _, condition, _) = schedule.network.qpus[qpu], program.operations
        pairs, gates = kind == Op.EPR, kind < Op.MEASURE
        _refuse(schedule, qpu, pairs & (qubits[:, 0] < node.data_qubits), "needs a communication qubit")
        _refuse(
            schedule,
            qpu,
            (kind >= Op.EPR) & (condition != NONE),
            "has a condition that its peer cannot follow",
        )
        unlinked = pairs & (links[qpu, np.where(pairs, program.peer, 0)] == NONE)
        if unlinked.any():
            peer = program.peer[unlinked.argmax()]
            _refuse(schedule, qpu, unlinked, f"asks for a pair with QPU {peer}, but no link joins them")
        if node.gate_set:
            native = [op for op in Op if op.name.lower() in node.gate_set]
            fault = f"is not in the QPU's gate set ({', '.join(node.gate_set)})"
            _refuse(schedule, qpu, gates & ~np.isin(kind, native), fault)
        if node.coupling_map:
            uncoupled = _uncoupled(qubits.astype(np.int64), np.array(node.coupling_map, np.int64))
            _refuse(schedule, qpu, gates & uncoupled, "joins qubits that the QPU's coupling map does not")
    _check_pair_numbers(schedule, stream)


def _uncoupled(qubits: NDArray[np.int64], edges: NDArray[np.int64]) -> NDArray[np.bool_]:
    coupled = np.concatenate([edges[:, 0] << 32 | edges[:, 1], edges[:, 1] << 32 | edges[:, 0]])
    uncoupled = np.zeros(len(qubits), np.bool_)
    for first, second in ((0, 1), (0, 2), (1, 2)):
        uncoupled |= (qubits[:, second] != NONE) & ~np.isin(
            qubits[:, first] << 32 | qubits[:, second], coupled
        )
    return uncoupled


def _check_pair_numbers(schedule: Schedule, stream: Stream) -> None:
    made = stream.operations.operand[stream.operations.kind == Op.EPR][::2]
    times = np.bincount(made, minlength=len(schedule.pairs.wire))
    if np.any(times == 0):
        raise ScheduleError(f"the schedule uses pair {times.argmin()}, which is never made.")
    if np.any(times > 1):
        raise ScheduleError(f"the programs make pair {times.argmax()} more than once.")


def _refuse(schedule: Schedule, qpu: int, rows: NDArray[np.bool_], fault: str) -> None:
    if rows.any():
        raise ScheduleError(f"{instruction_name(schedule, qpu, int(rows.argmax()))} {fault}.")
