"""Hardware figures for five kinds of machine. docs/simulator.md gives the source of each."""

from dataclasses import replace
from typing import NamedTuple

from qloom_model.errors import NetworkError
from qloom_model.hardware import LinkHardware, QpuHardware
from qloom_model.network import Network


class Preset(NamedTuple):
    qpu: QpuHardware
    link: LinkHardware


# Sources give a link's pair rate. Its split into attempt time and success probability is assumed,
# as is every latency and cutoff.
PRESETS: dict[str, Preset] = {
    "ideal": Preset(QpuHardware(), LinkHardware()),
    "trapped-ion": Preset(
        QpuHardware(
            one_qubit_seconds=63e-6,
            two_qubit_seconds=650e-6,
            measure_seconds=250e-6,
            one_qubit_error=2e-4,
            two_qubit_error=8.2e-3,
            readout_error=5.9e-3,
            t2_seconds=0.95,
        ),
        LinkHardware(
            attempt_seconds=1e-6,
            success_probability=1.82e-4,  # 182 pairs a second.
            fidelity=0.94,
            latency_seconds=1e-6,
            cutoff_seconds=0.1,
        ),
    ),
    "neutral-atom": Preset(
        QpuHardware(
            one_qubit_seconds=1e-6,
            two_qubit_seconds=0.8e-6,
            measure_seconds=500e-6,  # Assumed.
            one_qubit_error=5e-4,  # Assumed.
            two_qubit_error=5e-3,
            readout_error=5e-3,  # Assumed.
            t2_seconds=12.6,
        ),
        LinkHardware(
            attempt_seconds=1e-6,
            success_probability=0.1,  # 100,000 pairs a second, a projection.
            fidelity=0.99,  # Assumed.
            latency_seconds=1e-6,
            cutoff_seconds=1.0,
        ),
    ),
    "superconducting": Preset(
        QpuHardware(
            one_qubit_seconds=25e-9,
            two_qubit_seconds=42e-9,
            measure_seconds=600e-9,
            one_qubit_error=4e-4,
            two_qubit_error=3.4e-3,
            readout_error=7.5e-3,
            t1_seconds=70e-6,
            t2_seconds=70e-6,  # Assumed.
        ),
        LinkHardware(  # A cable between chips in one cryostat.
            attempt_seconds=100e-9,
            success_probability=1.0,
            fidelity=0.99,
            latency_seconds=200e-9,
            cutoff_seconds=7e-6,
        ),
    ),
    "nv-center": Preset(
        QpuHardware(
            one_qubit_seconds=20e-6,
            two_qubit_seconds=500e-6,
            measure_seconds=3.7e-6,
            one_qubit_error=0.01,
            two_qubit_error=0.06,
            readout_error=0.0375,
            t2_seconds=1.0,
        ),
        LinkHardware(
            attempt_seconds=10e-6,
            success_probability=3.9e-4,  # 39 pairs a second.
            fidelity=0.6,  # Assumed; the source says above 0.5.
            latency_seconds=1e-6,
            cutoff_seconds=0.05,
        ),
    ),
}


def find_preset(name: str) -> Preset:
    if name not in PRESETS:
        raise NetworkError(f"there is no preset {name!r}. Choose one of {', '.join(PRESETS)}.")
    return PRESETS[name]


def with_preset(network: Network, name: str) -> Network:
    """The same QPUs and links, with all their hardware figures taken from a preset."""
    preset = find_preset(name)
    return Network(
        qpus=tuple(replace(qpu, hardware=preset.qpu) for qpu in network.qpus),
        links=tuple(replace(link, hardware=preset.link) for link in network.links),
        preset=name,
    )
