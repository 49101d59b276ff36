"""Decides whether a schedule does what its source does: by the proof, and in Aer where that fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qloom_model.binding import bind_circuit, bind_schedule
from qloom_model.checks import listed
from qloom_model.circuit import NONE, Circuit
from qloom_model.errors import InputError
from qloom_model.schedule import Schedule
from qloom_model.split import split_gates, split_origins
from qloom_model.tolerance import drop_small_rotations
from qloom_model.validate import validate_circuit, validate_schedule
from qloom_model.verdict import AER, PROOF, Verdict
from qloom_sim.proof import find_mismatch
from qloom_sim.proof.blame import Wording
from qloom_sim.proof.warm_up import warm_up

__all__ = ["prove", "verify", "warm_up"]

MISMATCH = "The schedule does not match this source"

# Unbound parameters take values from the first of these in which every angle is defined.
VALUE_RANGES = ((0.1, 0.9), (1.1, 3.0), (10.0, 100.0))


def prove(circuit: Circuit, schedule: Schedule, seed: int = 0) -> Verdict:
    """The verdict of the proof alone, which does not import Qiskit."""
    return _prove(circuit, schedule, seed)[0]


def verify(circuit: Circuit, schedule: Schedule, seed: int = 0) -> Verdict:
    """Run the proof, and Aer too if the schedule is small enough. Damaged input raises InputError."""
    from qloom_sim.aer_check import check_with_aer

    verdict, compared = _prove(circuit, schedule, seed)
    agrees = check_with_aer(*compared, seed) if compared else None
    if agrees is None:
        return verdict
    if agrees:
        note = "Aer agrees." if verdict.equivalent else "Aer found no difference on the inputs that it tried."
        return Verdict(verdict.equivalent, (PROOF, AER), f"{verdict.message} {note}")
    if verdict.equivalent:
        return Verdict(
            False, (PROOF, AER), f"{MISMATCH}: Aer finds different states, though the proof passed."
        )
    return Verdict(False, (PROOF, AER), f"{verdict.message} Aer finds different states too.")


def _prove(
    circuit: Circuit, schedule: Schedule, seed: int
) -> tuple[Verdict, tuple[Circuit, Schedule] | None]:
    """The verdict, and the two sides as the proof last compared them."""
    validate_circuit(circuit)
    validate_schedule(schedule)
    reason = _different_shape(circuit, schedule)
    if reason:
        return Verdict(False, (PROOF,), f"{MISMATCH}: {reason}."), None

    split = schedule.claims.split_gates[schedule.claims.split_gates < circuit.operations.size]
    wording = Wording(circuit, split_origins(circuit, split))
    source, error_bound = _drop_rotations(split_gates(circuit, split), schedule)
    compared = None
    for compared in _bindings(source, schedule, seed):
        reason = find_mismatch(*compared, wording)
        if reason:
            return Verdict(False, (PROOF,), f"{MISMATCH}: {reason}."), compared
    if compared is None:
        return Verdict(
            None, (), "Not checked: no values tried give every angle a value. Bind the parameters."
        ), None

    message = "The proof shows that the schedule equals the source"
    if schedule.parameters:
        message += ", at random values of its parameters"
    if error_bound:
        message += (
            f", apart from rotations below the tolerance of {schedule.tolerance:g}"
            f" (an error of at most {error_bound:.3g})"
        )
    return Verdict(True, (PROOF,), f"{message}."), compared


def _different_shape(circuit: Circuit, schedule: Schedule) -> str | None:
    if circuit.num_qubits != schedule.num_qubits:
        return f"it is for {schedule.num_qubits} qubits, and the source has {circuit.num_qubits}"
    if circuit.registers != schedule.registers:
        return "their classical registers differ"
    unknown = sorted(set(schedule.parameters) - set(circuit.parameters))
    return f"the source has no parameter {listed(unknown)}" if unknown else None


def _drop_rotations(circuit: Circuit, schedule: Schedule) -> tuple[Circuit, float]:
    """Drop what the tolerance allows, but for gates that are a block alone.

    The compiler kept those: they were symbolic then, and the user has bound them since.
    """
    table, block_of_row = circuit.operations, schedule.claims.block_of_row
    if not schedule.tolerance or len(block_of_row) != table.size:
        return drop_small_rotations(circuit, schedule.tolerance)
    alone = (np.bincount(block_of_row + 1)[block_of_row + 1] == 1) & (block_of_row != NONE)
    shielded = table._replace(formula=np.where(alone, 0, table.formula))
    dropped, error_bound = drop_small_rotations(replace(circuit, operations=shielded), schedule.tolerance)
    return replace(circuit, operations=dropped.operations._replace(formula=table.formula)), error_bound


def _bindings(circuit: Circuit, schedule: Schedule, seed: int) -> Iterator[tuple[Circuit, Schedule]]:
    """Both sides with the same values. Random ones come with both signs, which `abs` tells apart."""
    bound = dict(schedule.bound_values)
    free = [name for name in circuit.parameters if name not in bound]

    def bind(values: dict[str, float]) -> tuple[Circuit, Schedule]:
        return (
            bind_circuit(circuit, {name: values[name] for name in circuit.parameters}),
            bind_schedule(schedule, {name: values[name] for name in schedule.parameters}),
        )

    if not free:
        yield bind(bound)
        return
    generator = np.random.default_rng(seed % 2**64)
    for low, high in VALUE_RANGES:
        drawn, defined = generator.uniform(low, high, len(free)), False
        for values in (drawn, -drawn):
            try:
                sides = bind(bound | dict(zip(free, values.tolist(), strict=True)))
            except InputError:
                continue
            defined = True
            yield sides
        if defined:
            return
