"""Qiskit's circuits and targets to ours, and schedules back. `import qloom` does not import this."""

from qloom.qiskit_io.read import circuit_from_qiskit
from qloom.qiskit_io.target import qpu_from_target
from qloom.qiskit_io.write import schedule_to_qiskit

__all__ = ["circuit_from_qiskit", "qpu_from_target", "schedule_to_qiskit"]
