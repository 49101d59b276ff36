"""Plan -> schedule: the one emitter that every strategy shares.

`walk` plays the plan's events on a model of the network (`emitter`), which chooses physical qubits
and records each instruction on one tape. `programs` then deals the tape out to the QPUs.
"""

from qloom_compiler.backend.emit.assemble import emit_schedule
from qloom_compiler.backend.emit.faults import PlanError

__all__ = ["PlanError", "emit_schedule"]
