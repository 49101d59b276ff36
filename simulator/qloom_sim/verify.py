"""Decides whether a schedule does what its source does.

    the source as read -> drop, rewrite and split it as the schedule says -> the proof
    the source as read -> Aer, if the schedule is small enough

Whatever is dropped or rounded on the way to the proof's verdict is summed into one error bound.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_model.circuit import NONE, Circuit
from qloom_model.rewrites.origins import count_source_rows, first_source_rows
from qloom_model.rewrites.split import split_gates, split_origins
from qloom_model.rewrites.tolerance import LARGEST_ERROR, drop_small_rotations
from qloom_model.rewrites.unbound import spell_out_bound_cus
from qloom_model.schedule import Schedule
from qloom_model.validate.schedule import validate_circuit, validate_schedule
from qloom_model.validate.values import listed
from qloom_model.verdict import AER, MOST_UNDECLARED_ERROR, NEGLIGIBLE_ERROR, PROOF, Verdict
from qloom_sim.proof import compare
from qloom_sim.proof.blame import Wording
from qloom_sim.proof.faults import Mismatch
from qloom_sim.proof.parameters import bindings
from qloom_sim.proof.warm_up import warm_up
from qloom_sim.rewrites import check_and_apply

__all__ = ["certify", "prove", "verify", "warm_up"]

MISMATCH = "The schedule does not match this source"


class Prepared(NamedTuple):
    """The source as the schedule's claims count its rows."""

    circuit: Circuit
    origins: NDArray[np.int64]  # For each row, its row in the source as read.
    dropped: float  # The error that the schedule's tolerance allows.
    rounded: float  # Any other error so far.


def verify(circuit: Circuit, schedule: Schedule, seed: int = 0) -> Verdict:
    """Run the proof, and Aer too if the schedule is small enough.

    Raises InputError if either side is damaged, or if a schedule that is proved could not be run.
    """
    from qloom_sim.aer.check import check_with_aer
    from qloom_sim.simulate import simulate

    verdict = prove(circuit, schedule, seed)
    if verdict.equivalent:
        simulate(schedule)
    if _different_shape(circuit, schedule):
        return verdict
    # The measured bound, not the declared one: a schedule cannot blind Aer by declaring more.
    agrees = check_with_aer(circuit, schedule, seed, verdict.error_bound)
    if agrees is None:
        return verdict
    different = "different counts" if schedule.preserve == "counts" else "different states"
    if agrees:
        note = "Aer agrees." if verdict.equivalent else "Aer found no difference on the inputs that it tried."
        message = f"{verdict.message} {note}"
    elif verdict.equivalent:
        message = f"{MISMATCH}: Aer finds {different}, though the proof passed."
    else:
        message = f"{verdict.message} Aer finds {different} too."
    return replace(verdict, equivalent=verdict.equivalent and agrees, checks=(PROOF, AER), message=message)


def prove(circuit: Circuit, schedule: Schedule, seed: int = 0) -> Verdict:
    """The verdict of the proof alone, which does not import Qiskit."""
    return _prove(circuit, schedule, seed, declared=schedule.error_bound)


def certify(circuit: Circuit, schedule: Schedule) -> tuple[Schedule, Verdict]:
    """Prove a schedule fresh from the compiler, and have it declare the error that the proof measured."""
    verdict = _prove(circuit, schedule, 0, declared=math.inf)
    if verdict.equivalent and verdict.error_bound > max(schedule.error_bound, NEGLIGIBLE_ERROR):
        schedule = replace(schedule, error_bound=verdict.error_bound)
    return schedule, verdict


def _prove(circuit: Circuit, schedule: Schedule, seed: int, declared: float) -> Verdict:
    validate_circuit(circuit)
    validate_schedule(schedule)

    def verdict(equivalent: bool, message: str, error: float) -> Verdict:
        error, tolerance = min(error, LARGEST_ERROR), schedule.tolerance
        return Verdict(equivalent, (PROOF,), f"{message}.", error, tolerance, preserve=schedule.preserve)

    if reason := _different_shape(circuit, schedule):
        return verdict(False, f"{MISMATCH}: {reason}", 0.0)
    circuit, source = spell_out_bound_cus(circuit, schedule), None
    try:
        source = _prepare(circuit, schedule)
        wording = Wording(circuit, source.origins)
        # Any further point magnifies differences between formulas, so its sum is no bound.
        rounded, *_ = [compare(*sides, wording) for sides in bindings(source.circuit, schedule, seed)]
    except Mismatch as mismatch:
        reason = mismatch.reason + _hint_at_unbound_source(circuit, schedule)
        return verdict(False, f"{MISMATCH}: {reason}", source.dropped if source else 0.0)

    error, declared = source.dropped + source.rounded + rounded, max(declared, source.dropped)
    if not min(error, LARGEST_ERROR) <= declared + MOST_UNDECLARED_ERROR:
        reason = f"its small differences add up to an error of {error:.3g}, and it declares {declared:.3g}"
        return verdict(False, f"{MISMATCH}: {reason}", error)
    return verdict(True, _success(schedule, source.dropped, min(error, LARGEST_ERROR)), error)


def _prepare(circuit: Circuit, schedule: Schedule) -> Prepared:
    """Change the source as the compiler did before it made blocks. Raises Mismatch if that is not right."""
    if schedule.preserve != "counts" and any(each.rule.keeps_only_counts for each in schedule.rewrites):
        raise Mismatch("it promises the operator, but one of its rewrites keeps only the counts")
    circuit, dropped = _drop_rotations(circuit, schedule)
    try:
        rewritten, rounded = check_and_apply(circuit, schedule.rewrites, dict(schedule.bound_values))
    except Mismatch as mismatch:
        raise Mismatch(
            Wording(circuit, np.arange(circuit.operations.size)).explain(mismatch, None, None)
        ) from None
    circuit = rewritten
    if circuit.scratch_bits != schedule.scratch_bits:
        raise Mismatch(f"it has {schedule.scratch_bits} scratch bits, and the source {circuit.scratch_bits}")
    split = _split_rows(circuit, schedule)
    return Prepared(
        split_gates(circuit, split),
        first_source_rows(schedule.rewrites, split_origins(circuit, split)),
        dropped,
        rounded,
    )


def _split_rows(circuit: Circuit, schedule: Schedule) -> NDArray[np.int32]:
    return schedule.claims.split_gates[schedule.claims.split_gates < circuit.operations.size]


def _drop_rotations(circuit: Circuit, schedule: Schedule) -> tuple[Circuit, float]:
    """Drop what the tolerance allows, but for the gates that were unbound when the compiler saw them.

    Where the schedule does not list those, they are the ones that are a block alone.
    """
    if not schedule.tolerance:
        return circuit, 0.0
    if schedule.unbound_rows:
        rows = np.array(schedule.unbound_rows)
        return drop_small_rotations(circuit, schedule.tolerance, kept=rows[rows < circuit.operations.size])
    block_of_row = schedule.claims.block_of_row
    origins = split_origins(circuit, _split_rows(circuit, schedule))
    if schedule.rewrites or len(block_of_row) != len(origins):
        return drop_small_rotations(circuit, schedule.tolerance)
    alone = (np.bincount(block_of_row + 1)[block_of_row + 1] == 1) & (block_of_row != NONE)
    return drop_small_rotations(circuit, schedule.tolerance, kept=origins[alone])


def _hint_at_unbound_source(circuit: Circuit, schedule: Schedule) -> str:
    """A value can still change the rows: a controlled gate's phase has none if it is 0."""
    is_bound = schedule.bound_values and not circuit.parameters
    if is_bound and circuit.operations.size != count_source_rows(schedule):
        return ". The schedule was compiled with parameters, so try the source that has them unbound"
    return ""


def _different_shape(circuit: Circuit, schedule: Schedule) -> str | None:
    if circuit.num_qubits != len(schedule.source_qubits):
        return f"it is for {len(schedule.source_qubits)} qubits, and the source has {circuit.num_qubits}"
    if circuit.registers != schedule.registers:
        return "their classical registers differ"
    unknown = sorted(set(schedule.parameters) - set(circuit.parameters))
    return f"the source has no parameter {listed(unknown)}" if unknown else None


def _success(schedule: Schedule, dropped: float, error: float) -> str:
    message = "The proof shows that the schedule equals the source"
    if schedule.preserve == "counts":
        message = "The proof shows that the schedule gives the same counts as the source, from |0...0>"
    if schedule.parameters:
        message += ", for all values of its parameters"
    if dropped:
        message += f", apart from rotations below the tolerance of {schedule.tolerance:g}"
    elif error > NEGLIGIBLE_ERROR:
        message += ", apart from rounding"
    else:
        return message
    return f"{message} (an error of at most {error:.3g})"
