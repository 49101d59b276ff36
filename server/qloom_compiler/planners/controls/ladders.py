"""Gates with many controls on one QPU, from controlled rotations and with no further qubit.

Adding 1 to the number c0 c1 c2 ... flips each cj by the AND of those before it. So the AND of m bits is
a sum of their values before and after that increment (da Silva and Park, arXiv:2203.11882):

    AND = c0 / 2**(m - 1) + sum over j > 0 of (cj - cj') / 2**(m - j)

A rotation by the AND is then one controlled rotation for each term. The increment is made the same way,
and leaves c0 alone. The first qubit is only ever a control here, so it may be a copy.
"""

from collections.abc import Sequence
from math import ldexp, pi, remainder, tau
from typing import NamedTuple

from qloom_compiler.planners.controls.angles import CONSTANT, Linear, add, scale
from qloom_compiler.planners.controls.evaluate import NEGLIGIBLE
from qloom_model.gates import Op

HALF_TURN: Linear = {CONSTANT: pi}


class Gate(NamedTuple):
    op: Op
    qubits: tuple[int, ...]
    angle: Linear


def increment(qubits: Sequence[int], *, exact: bool = False) -> list[Gate]:
    """Flip each qubit but the first by the AND of those before it. Unless `exact`, up to phases."""
    before, after, shares = list[Gate](), list[Gate](), [0.0] * len(qubits)
    for count in range(1, len(qubits)):
        terms = _terms(qubits[:count])
        gates = [Gate(Op.CRX, (qubit, qubits[count]), {CONSTANT: pi * weight}) for qubit, weight in terms]
        before += gates
        after += inverse(gates[:0:-1])
        for position, (_, weight) in enumerate(terms):
            shares[position] += weight
    # X is i times a half turn about X.
    phases = [
        Gate(Op.P, (q,), {CONSTANT: pi / 2 * s}) for q, s in zip(qubits, shares, strict=True) if s and exact
    ]
    return [*phases, *reversed(before), *after, *inverse(phases[1:])]


def controlled_phase(qubits: Sequence[int], angle: Linear, control_angle: Linear) -> list[Gate]:
    """A phase of `angle` where all are 1, and of `control_angle` where all but the last are.

    The last is never turned out of its basis, so it may be a copy too.
    """
    *controls, target = qubits
    if not controls:
        return [Gate(Op.P, (target,), angle)]
    before = list[Gate]()
    for qubit, weight in reversed(_terms(controls)):
        before.append(Gate(Op.CP, (qubit, target), scale(angle, weight)))
        before += [Gate(Op.P, (qubit,), scale(control_angle, weight))] * bool(control_angle)
    after = inverse([gate for gate in before if gate.qubits[0] != controls[0]])
    adding = increment(controls)
    return [*before, *adding, *after, *inverse(adding)]


def phase_by_flips(
    register: Sequence[int], angle: Linear, control_angle: Linear
) -> tuple[list[list[Gate]], Linear]:
    """A phase as in `controlled_phase`, with the first of `register` as its target, under a further control A
    that can only flip that target. Returns the gates before, between and after the flips, and a phase on A.

    Read the register as the number 2j + d. A phase u(j) * d, a flip, its inverse and a flip give the states
    2j and 2j + 1 the phases -u(j) and u(j). After adding 1, the same pairs 2j + 1 with 2j + 2. If both rise
    with j in even steps, they cancel but for the mean on every state other than the last two.
    """
    target, *upper = register
    total = add(angle, scale(control_angle, 2))
    if abs(rest := remainder(total.pop(CONSTANT, 0), tau)) > NEGLIGIBLE:
        total[CONSTANT] = rest
    mean = scale(total, ldexp(1.0, -len(register)))
    first = controlled_phase([*upper, target], scale(control_angle, -1), {}) if control_angle else []
    if not total:
        return [first, inverse(first), []], mean
    slope = [Gate(Op.CP, (qubit, target), scale(mean, 2 << place)) for place, qubit in enumerate(upper)]
    first += [Gate(Op.P, (target,), mean), *slope]
    adding = [*increment(register), Gate(Op.RX, (target,), HALF_TURN)]
    return [first, inverse(first), adding + slope, inverse(slope), inverse(adding)], mean


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    return [gate._replace(angle=scale(gate.angle, -1)) for gate in reversed(gates)]


def _terms(controls: Sequence[int]) -> list[tuple[int, float]]:
    return [(qubit, ldexp(1.0, max(place, 1) - len(controls))) for place, qubit in enumerate(controls)]
