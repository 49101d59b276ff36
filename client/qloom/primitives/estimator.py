"""Qiskit's `BaseEstimatorV2`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike

from qloom.primitives.job import Job
from qloom.primitives.observables import (
    Observables,
    basis_values,
    commuting_groups,
    gather_terms,
    largest_spread,
    single_groups,
    term_values,
    with_measurements,
)
from qloom.primitives.runner import Loaded, Runner, Session, Settings, Source, snapshot
from qloom.primitives.shots import shots_of
from qloom_model.errors import InputError, LimitError
from qloom_model.results import MAX_SHOTS

FALLBACK_SHOTS = 4096  # Where values are wanted exact, but cannot be.
FINEST_PRECISION = MAX_SHOTS**-0.5  # That shots reach. Any finer one asks for exact values.


@dataclass
class EstimatorOptions:
    """As those of Qiskit's `BackendEstimatorV2`. Each call of `run` reads them."""

    default_precision: float
    abelian_grouping: bool = True  # Whether terms that commute qubit by qubit share their shots.
    seed_simulator: int | None = None


class _Task(NamedTuple):
    source: Source  # With measurements, unless values are to be exact.
    unmeasured: QuantumCircuit | None  # If they are: a copy, in case they cannot be.
    parameters: tuple[str, ...]
    values: NDArray[np.float64]  # [bindings, parameters]
    observables: Observables
    cases: NDArray[np.int64]  # [*shape, 2] the binding and the observable of each result
    precision: float
    is_grouped: bool


class Estimator(BaseEstimatorV2):
    """Estimates observables by running circuits' schedules on a model of a network.

    It takes the keywords of `qloom.run`. A precision p takes 1/p^2 shots for each group of
    terms, and `shots` sets it that way. Without noise the default is 0, which is exact.
    """

    def __init__(
        self,
        *,
        default_precision: float | None = None,
        options: Mapping[str, Any] | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        if settings.get("preserve") == "counts":
            raise InputError(
                'an Estimator needs the state of a circuit, and preserve="counts" keeps only its counts. '
                "Leave it out, or use a Sampler."
            )
        self._runner = Runner(settings)
        if default_precision is None and (settings.get("shots") or self._runner.options.noise):
            default_precision = shots_of(settings.get("shots"), FALLBACK_SHOTS) ** -0.5
        self._options = EstimatorOptions(**{"default_precision": default_precision or 0.0, **(options or {})})
        self._checked(self.default_precision)

    @property
    def options(self) -> EstimatorOptions:
        return self._options

    @property
    def default_precision(self) -> float:
        return self._options.default_precision

    @property
    def seed(self) -> Any:
        return self._runner.seed

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> Job:
        precision = self.default_precision if precision is None else precision
        coerced = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        tasks, read = [], {}  # A gradient's pubs share a circuit, which is read once.
        for pub in coerced:
            is_exact = self._checked(pub.precision) < FINEST_PRECISION and not self._runner.options.noise
            if (key := (id(pub.circuit), is_exact)) not in read:
                read[key] = _read(pub.circuit, is_exact)
            tasks.append(self._task(pub, *read[key]))
        return self._runner.submit(
            lambda session: PrimitiveResult([_estimate(session, task) for task in tasks], {"version": 2}),
            self._options.seed_simulator,
        )

    def _task(self, pub: EstimatorPub, source: Source, unmeasured: QuantumCircuit | None) -> _Task:
        bindings, observables = pub.parameter_values, pub.observables
        names = tuple(parameter.name for parameter in pub.circuit.parameters)
        numbers = (np.arange(each.size).reshape(each.shape) for each in (bindings, observables))
        return _Task(
            source,
            unmeasured,
            names,
            bindings.as_array(names).reshape(bindings.size, len(names)),
            gather_terms([observables[index] for index in np.ndindex(observables.shape)]),
            np.stack(np.broadcast_arrays(*numbers), axis=-1),
            pub.precision,
            self._options.abelian_grouping,
        )

    def _checked(self, precision: float) -> float:
        if not 0 <= precision < math.inf:
            raise InputError(f"the precision must be a number from 0 up, not {precision!r}.")
        if self._runner.options.noise and 0 < precision < FINEST_PRECISION:
            raise LimitError(
                f"with noise, a precision of {precision:g} takes over {MAX_SHOTS:,} shots. "
                f"Ask for {FINEST_PRECISION:g} or more."
            )
        return precision


def _read(circuit: QuantumCircuit, is_exact: bool) -> tuple[Source, QuantumCircuit | None]:
    """A task's `source` and `unmeasured`."""
    return (snapshot(circuit), circuit.copy()) if is_exact else (snapshot(circuit, with_measurements), None)


def _estimate(session: Session, task: _Task) -> PubResult:
    loaded, shape = session.load(task.source), task.cases.shape[:-1]
    bindings, rows = task.cases.reshape(-1, 2).T
    evs, variances, shots = np.zeros(len(rows)), np.zeros(len(rows)), 0
    unmeasured = task.unmeasured
    for binding in np.unique(bindings):
        places = np.flatnonzero(bindings == binding)
        values = dict(zip(task.parameters, task.values[binding].tolist(), strict=True))
        observables = task.observables.take(rows[places])
        evs[places] = observables.constants
        if not observables.terms:
            continue
        if unmeasured is not None:
            if means := loaded.exact_means(values, observables.terms):
                evs[places] += observables.weights @ np.array(means)
                continue
            loaded, unmeasured = session.load(snapshot(unmeasured, with_measurements)), None
        shots = _shots_for(task.precision)
        sampled, variances[places] = _sample(loaded, values, observables, shots, task.is_grouped)
        evs[places] += sampled
    metadata = {"target_precision": task.precision, "shots": shots, "circuit_metadata": task.source.metadata}
    data = DataBin(evs=evs.reshape(shape), stds=np.sqrt(variances).reshape(shape), shape=shape)
    return PubResult(data, metadata | loaded.metadata())


def _shots_for(precision: float) -> int:
    return (
        max(math.ceil(round(max(precision, FINEST_PRECISION) ** -2, 6)), 1) if precision else FALLBACK_SHOTS
    )


def _sample(
    loaded: Loaded, values: dict[str, float], observables: Observables, shots: int, is_grouped: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each observable's mean without its constant, and the variance of that, from a run for each group."""
    terms, by_term = observables.terms, observables.weights.tocsc()
    means, variances = np.zeros((2, len(observables.constants)))
    for group in commuting_groups(terms) if is_grouped else single_groups(terms):
        outcomes, counts = loaded.counts(values | basis_values(group.basis), shots)
        outcomes = outcomes[:, -len(group.basis) :]
        rows = np.unique(by_term[:, group.terms].indices)
        weights = by_term[:, group.terms][rows]
        samples = weights @ np.array([term_values(terms[term], outcomes) for term in group.terms])
        mean, spreads = samples @ counts / shots, np.array([largest_spread(terms[t]) for t in group.terms])
        seen = (samples - mean[:, None]) ** 2 @ counts / shots**2
        # Shots may agree by luck. Then two errors still reach the far end of Wilson's interval.
        unseen = weights.power(2) @ (4 * spreads / (shots + 3)) ** 2
        means[rows] += mean
        variances[rows] += np.minimum(seen + unseen, (abs(weights) @ spreads) ** 2 / shots)
    return means, variances
