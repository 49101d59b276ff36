"""Networks of equal QPUs, described by a few numbers."""

import itertools
import math
from dataclasses import dataclass

from qloom_model.network import Link, Network, Qpu

TOPOLOGIES = ("all-to-all", "line", "ring", "star", "grid")


@dataclass(frozen=True, kw_only=True)
class NetworkShape:
    """What the command's flags say. Without `data_qubits`, the QPUs are sized to the circuit."""

    qpus: int = 2
    data_qubits: int | None = None
    comm_qubits: int = 2
    topology: str = "all-to-all"
    preset: str = "ideal"


def build_network(shape: NetworkShape, circuit_qubits: int) -> Network:
    data_qubits = circuit_qubits // shape.qpus + 1 if shape.data_qubits is None else shape.data_qubits
    qpu = Qpu(data_qubits=data_qubits, comm_qubits=shape.comm_qubits)
    links = tuple(Link(qpus=ends) for ends in linked_qpus(shape.topology, shape.qpus))
    return Network(qpus=(qpu,) * shape.qpus, links=links, preset=shape.preset)


def linked_qpus(topology: str, count: int) -> list[tuple[int, int]]:
    """The links of a named topology. A star's hub is QPU 0; a grid is as square as `count` allows."""
    line = [(qpu, qpu + 1) for qpu in range(count - 1)]
    if topology == "line":
        return line
    if topology == "ring":
        return [*line, (0, count - 1)] if count > 2 else line
    if topology == "star":
        return [(0, qpu) for qpu in range(1, count)]
    if topology == "grid":
        columns = count // max(rows for rows in range(1, math.isqrt(count) + 1) if count % rows == 0)
        across = [(left, right) for left, right in line if right % columns]
        return across + [(qpu, qpu + columns) for qpu in range(count - columns)]
    return list(itertools.combinations(range(count), 2))
