"""The checks of the rules that rest on measurements and on a known input.

- Late SWAPs, fresh qubits: both circuits are the same once qubits are renamed at each SWAP, or at each reset.
- Early measurement: a region is diagonal on the measured qubit and, for each outcome, equals its replacement.
  A measurement passes nothing else but diagonal gates.
- Known values, phase gates: both circuits run side by side, and their difference stays within a few qubits.
  Each gate that stays finds its qubits the same in both.
- Light cone: going back from the end, each dropped gate acts on qubits that nothing sees, or is diagonal on
  those of which only the value is seen.
- Qubit reuse: the qubits of a place follow one another, a reset between. Only diagonal gates change order.
"""

from functools import partial

from qloom_model.rewrites.rewrite import Rule
from qloom_sim.rewrites.measured.early_measurement import check_early_measurement
from qloom_sim.rewrites.measured.known_values import check_known_values
from qloom_sim.rewrites.measured.light_cone import check_light_cone
from qloom_sim.rewrites.measured.points import check_at_points
from qloom_sim.rewrites.measured.qubit_reuse import check_qubit_reuse
from qloom_sim.rewrites.measured.renaming import check_fresh_qubits, check_late_swaps

_CHECKS = {
    Rule.LATE_SWAPS: check_late_swaps,
    Rule.EARLY_MEASUREMENT: check_early_measurement,
    Rule.KNOWN_VALUES: check_known_values,
    Rule.LIGHT_CONE: check_light_cone,
    Rule.FRESH_QUBITS: check_fresh_qubits,
    Rule.QUBIT_REUSE: check_qubit_reuse,
    Rule.PHASE_GATES: check_known_values,  # Which holds for any gates that differ on a few qubits at a time.
}
MEASURED_CHECKS = {rule: partial(check_at_points, check) for rule, check in _CHECKS.items()}
