"""A rewrite replaces regions of a circuit by other rows. The compiler finds it; the proof checks it.

Applying one is all that the two share. It is bookkeeping, and says nothing of whether the rewrite is right.

A rewrite may change the circuit's qubits. Its `qubit_map` gives each old qubit its new number, and its
replacement has the new width. A new qubit that no old one maps to is *scratch*: it starts and ends in |0>.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit, Operations, join_operations
from qloom_model.gates import Op


class Rule(IntEnum):
    """Why a rewrite's replacements do what its regions do, and so how the proof checks it."""

    CLIFFORD_FRAME = 1  # Both are the same Pauli rotations and the same Clifford.
    MANY_CONTROLS = 2  # Both multiply each state of a product basis by the same phase.
    ONE_QUBIT_GATES = 3  # Both are one-qubit gates with the same product.
    LATE_SWAPS = 8  # SWAPs go last, and the rows that they pass trade qubits.
    EARLY_MEASUREMENT = 9  # Gates that a measured qubit only controls become gates with a condition.
    KNOWN_VALUES = 10  # Gates on qubits whose state is known are worked out.
    LIGHT_CONE = 11  # Gates that no measurement can notice go.
    QUBIT_REUSE = 12  # Qubits take turns in one place, with a reset between them.
    PHASE_GATES = 13  # Two-qubit gates become controlled phases, so that it shows which commute.
    FRESH_QUBITS = 14  # At each reset, a qubit goes on as a new one.

    @property
    def keeps_only_counts(self) -> bool:
        return self in (
            Rule.KNOWN_VALUES,
            Rule.LIGHT_CONE,
            Rule.QUBIT_REUSE,
            Rule.PHASE_GATES,
            Rule.FRESH_QUBITS,
        )


COLUMNS = ("region_of_row", "sequence", "replacement_start", "qubit_map")  # The fields that are arrays.


@dataclass(frozen=True, kw_only=True, eq=False)
class Rewrite:
    """Rows are those of the circuit as the rewrites before this one left it."""

    rule: Rule
    region_of_row: NDArray[np.int32]  # [rows] the region that each is in, or NONE if it stays
    sequence: NDArray[np.int32]  # The new circuit: each row that stays, and `~region` for each replacement.
    replacement: Circuit  # The new rows of all regions, with the new circuit's qubits, bits and parameters.
    replacement_start: NDArray[np.int32]  # [regions + 1] offsets into those rows
    # [old qubits] the new number of each, or NONE if it is gone. Empty if the qubits stay as they are.
    qubit_map: NDArray[np.int32] = field(default_factory=lambda: np.zeros(0, np.int32))

    @property
    def num_regions(self) -> int:
        return len(self.replacement_start) - 1

    def new_rows(self) -> NDArray[np.int64]:
        """For each row of the new circuit, its old row, or its row of the replacement plus their count."""
        stays, region = self.sequence >= 0, ~np.minimum(self.sequence, NONE)
        sizes = np.append(np.diff(self.replacement_start), 0)
        lengths = np.where(stays, 1, sizes[region])
        first = np.where(stays, self.sequence, len(self.region_of_row) + self.replacement_start[region])
        return np.repeat(first - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def apply_rewrite(circuit: Circuit, rewrite: Rewrite) -> Circuit:
    """The rewritten circuit. The replacement's conditions and formulas follow the circuit's own."""
    new = rewrite.replacement
    added = shift_references(new.operations, len(circuit.conditions), len(circuit.formulas))
    both = join_operations([circuit.operations, added])
    if len(rewrite.qubit_map):
        both.qubits[: circuit.operations.size] = _mapped(circuit.operations.qubits, rewrite.qubit_map)
    table = both.take(rewrite.new_rows())
    barriers = np.flatnonzero(table.kind == Op.BARRIER)
    if table.operand[barriers].max(initial=NONE) >= table.size:  # A circuit's size bounds these numbers.
        table.operand[barriers] = np.unique(table.operand[barriers], return_inverse=True)[1]
    return replace(
        circuit,
        num_qubits=new.num_qubits,
        scratch_bits=new.scratch_bits,
        operations=table,
        conditions=circuit.conditions + new.conditions,
        formulas=circuit.formulas + new.formulas,
    )


def qubits_after(rewrites: Sequence[Rewrite], width: int) -> NDArray[np.int32]:
    """For each qubit of the source, its number after all rewrites, or NONE. They leave `width` qubits."""
    maps = [rewrite.qubit_map for rewrite in rewrites if len(rewrite.qubit_map)]
    qubits = np.arange(len(maps[0]) if maps else width, dtype=np.int32)
    for qubit_map in maps:
        qubits = _mapped(qubits, qubit_map)
    return qubits


def _mapped(qubits: NDArray[np.int32], qubit_map: NDArray[np.int32]) -> NDArray[np.int32]:
    return np.where(qubits == NONE, NONE, qubit_map[qubits]).astype(np.int32)


def shift_references(table: Operations, conditions: int, formulas: int) -> Operations:
    """The rows, for a circuit that lists so many other conditions and formulas before theirs."""
    return table._replace(
        condition=shifted(table.condition, conditions), formula=shifted(table.formula, formulas)
    )


def shifted(indices: NDArray[np.int32], offset: int) -> NDArray[np.int32]:
    return np.where(indices == NONE, NONE, indices + offset).astype(np.int32)
