"""QPUs and the links on which they make EPR pairs."""

from dataclasses import dataclass, field

from qloom_model.hardware import LinkHardware, QpuHardware


@dataclass(frozen=True, kw_only=True)
class Qpu:
    """One node. Its qubits are numbered data qubits first, then communication qubits."""

    data_qubits: int
    comm_qubits: int = 2
    name: str = ""
    gate_set: tuple[str, ...] = ()  # Empty allows any gate.
    coupling_map: tuple[tuple[int, int], ...] = ()  # Empty couples all qubits.
    hardware: QpuHardware = field(default_factory=QpuHardware)

    @property
    def num_qubits(self) -> int:
        return self.data_qubits + self.comm_qubits


@dataclass(frozen=True, kw_only=True)
class Link:
    """Joins two QPUs, by index, in both directions."""

    qpus: tuple[int, int]
    hardware: LinkHardware = field(default_factory=LinkHardware)


@dataclass(frozen=True, kw_only=True)
class Network:
    qpus: tuple[Qpu, ...]
    links: tuple[Link, ...]
    preset: str = "ideal"  # Where the hardware figures came from, before any override.
