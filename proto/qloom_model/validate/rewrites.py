"""Checks that a schedule's rewrites are well formed. Whether they are right is for the proof to say."""

import numpy as np

from qloom_model.circuit import NONE
from qloom_model.rewrites.rewrite import COLUMNS, Rewrite, Rule
from qloom_model.validate.operations import Inspector


def check_rewrite(rewrite: Rewrite, rows_after: int, qubits_after: int, inspector: Inspector) -> None:
    """The two counts are those of the circuit that the next rewrite, or the claims, speak of."""
    for name in COLUMNS:
        inspector.array(name, getattr(rewrite, name), np.int32, len(getattr(rewrite, name)))
    starts, added = rewrite.replacement_start, rewrite.replacement.operations.size
    if not len(starts) or starts[0] or starts[-1] != added or (starts[1:] < starts[:-1]).any():
        inspector.fail("the regions do not share out the rows of the replacement")
    inspector.indices("region", rewrite.region_of_row, rewrite.num_regions, optional=True)
    staying = np.flatnonzero(rewrite.region_of_row == NONE)
    if not np.array_equal(np.sort(rewrite.sequence), np.append(np.arange(-rewrite.num_regions, 0), staying)):
        inspector.fail("the sequence does not name each region, and each row that stays, once")
    if len(staying) + added != rows_after:
        inspector.fail(f"it leaves {len(staying) + added} rows where {rows_after} are needed")
    if rewrite.replacement.num_qubits != qubits_after:
        inspector.fail(f"it leaves {rewrite.replacement.num_qubits} qubits where {qubits_after} are needed")
    inspector.indices("qubit", rewrite.qubit_map, qubits_after, optional=True)
    keeps_qubits = np.array_equal(rewrite.qubit_map, np.arange(len(rewrite.qubit_map)))
    if not keeps_qubits and rewrite.rule != Rule.QUBIT_REUSE:
        inspector.fail("it removes or renumbers qubits, which its rule does not allow")
