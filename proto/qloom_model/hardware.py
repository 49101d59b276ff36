"""The physics of QPUs and links. Times are in seconds; None means for ever.

The defaults are the `ideal` preset: everything takes time, and nothing fails.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class QpuHardware:
    one_qubit_seconds: float = 1e-6
    two_qubit_seconds: float = 1e-5
    measure_seconds: float = 1e-5
    one_qubit_error: float = 0.0
    two_qubit_error: float = 0.0
    readout_error: float = 0.0
    t1_seconds: float | None = None
    t2_seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class LinkHardware:
    attempt_seconds: float = 1e-3
    success_probability: float = 1.0
    fidelity: float = 1.0
    latency_seconds: float = 1e-6
    cutoff_seconds: float | None = None

    @property
    def mean_pair_seconds(self) -> float:
        return self.attempt_seconds / self.success_probability
