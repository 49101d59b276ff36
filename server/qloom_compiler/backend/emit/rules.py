"""The rules of a plan that can be checked without playing it. They also keep the kernels in bounds."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.emit.faults import PlanError
from qloom_compiler.cost.routes import link_table
from qloom_compiler.ir.blocks import Form
from qloom_compiler.ir.plan import Cue, Event, Plan, runs_block
from qloom_model.circuit import NONE
from qloom_model.network import Network


def check_plan(plan: Plan, network: Network) -> None:
    blocks, circuit = plan.grouping.blocks, plan.grouping.circuit
    num_qpus = len(network.qpus)
    if len(plan.homes) > circuit.num_qubits or _outside(plan.homes, num_qpus).any():
        raise PlanError("invalid plan: it does not give each wire a home on the network")
    if (np.bincount(plan.homes, minlength=num_qpus) > [qpu.data_qubits for qpu in network.qpus]).any():
        raise PlanError("invalid plan: a QPU starts with more wires than data qubits")

    event, subject, qpu, origin = plan.events.T
    runs, entangles = runs_block(plan.events), event == Event.ENTANGLE
    unknown = ~np.isin(event, (*Event, *Cue)) | _outside(qpu, num_qpus)
    unknown |= entangles & _outside(origin, num_qpus)
    limits = np.select([runs, event == Cue.PAIR], [len(blocks.form), plan.pairs], circuit.num_qubits)
    unknown |= _outside(subject, limits)
    _refuse(plan, np.flatnonzero(unknown), "it names something that does not exist")

    linked = link_table(network) != NONE
    pairs = np.flatnonzero(entangles)
    _refuse(plan, pairs[~linked[qpu[pairs], origin[pairs]]], "the QPUs have no link")
    cues = np.flatnonzero(event == Cue.PAIR)
    users = pairs[subject[cues]]
    misfit = (users < cues) | (qpu[users] != qpu[cues]) | (origin[users] != origin[cues])
    _refuse(plan, cues[misfit | (np.bincount(users)[users] > 1)], "no later ENTANGLE takes this pair")

    releases = np.flatnonzero(event == Event.RELEASE)
    conditioned = circuit.operations.condition[blocks.rows[blocks.row_start[subject[releases]]]] != NONE
    wrong = conditioned | (blocks.form[subject[releases]] != Form.RESET)
    _refuse(plan, releases[wrong], "only an unconditioned reset frees a qubit")

    times = np.bincount(subject[runs], minlength=len(blocks.form))
    for block in np.flatnonzero(times != ~np.isin(blocks.form, (Form.NOTHING, Form.XOR)))[:1]:
        raise PlanError(f"invalid plan: block {block} runs {times[block]} times")


def join_barrier_rows(plan: Plan) -> NDArray[np.bool_]:
    """Mark the events that run a row of a barrier and are followed by another row of it."""
    blocks, operations = plan.grouping.blocks, plan.grouping.circuit.operations
    runs = np.flatnonzero(runs_block(plan.events))
    events = runs[blocks.form[plan.events[runs, 1]] == Form.BARRIER]
    numbers = operations.operand[blocks.rows[blocks.row_start[plan.events[events, 1]]]]
    joined = (np.diff(events) == 1) & (np.diff(numbers) == 0)
    if len(events) - np.count_nonzero(joined) != len(np.unique(numbers)):
        raise PlanError("invalid plan: the rows of a barrier do not run back to back")
    joins_next = np.zeros(len(plan.events), bool)
    joins_next[events[:-1][joined]] = True
    return joins_next


def event_error(plan: Plan, index: int, reason: str) -> PlanError:
    return PlanError(f"invalid plan at event {index}, {plan.events[index].tolist()}: {reason}")


def _outside(values: NDArray[np.int32], limit: int | NDArray[np.int64]) -> NDArray[np.bool_]:
    return (values < 0) | (values >= limit)


def _refuse(plan: Plan, events: NDArray[np.int64], reason: str) -> None:
    if len(events):
        raise event_error(plan, int(events[0]), reason)
