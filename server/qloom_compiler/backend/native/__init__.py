"""Fits each QPU's program to its coupling map and its gate set.

Routing adds MOVE steps, and lowering rewrites each gate within its step. Roles, subjects and claims
stay as they are, so the proof decides the result like any other schedule. Qiskit is imported only
for a network that needs it.
"""

from dataclasses import replace

import numpy as np

from qloom_compiler.backend.native.checks import check_gate_sets
from qloom_compiler.backend.native.rewrite import FormulaList, split_toffolis
from qloom_compiler.cost.size import price_of_programs
from qloom_model.gates import Op
from qloom_model.schedule import Program, Role, Schedule

__all__ = ["check_gate_sets", "lower_schedule"]


def lower_schedule(schedule: Schedule, seed: int, *, fixed_layout: bool = True) -> Schedule:
    """The schedule in native gates on coupled qubits. Its network has passed `check_gate_sets`.

    With `fixed_layout`, if every qubit ended where it began then it still does, at the cost of SWAPs.
    """
    qpus = schedule.network.qpus
    if not any(qpu.gate_set or qpu.coupling_map for qpu in qpus):
        return schedule
    if any(qpu.coupling_map for qpu in qpus):
        schedule = _route(schedule, seed, fixed_layout and schedule.initial_layout == schedule.final_layout)
    if any(qpu.gate_set for qpu in qpus):
        schedule = _translate(schedule)
    return replace(schedule, price=price_of_programs(schedule.programs, schedule.conditions))


def _route(schedule: Schedule, seed: int, returns_home: bool) -> Schedule:
    from qloom_compiler.backend.native.routing import route_program

    programs, starts, ends = list(schedule.programs), [*schedule.initial_layout], [*schedule.final_layout]
    last_step = max(int(program.step.max(initial=0)) for program in programs) + 1
    for index, qpu in enumerate(schedule.network.qpus):
        if not qpu.coupling_map:
            continue
        first = {qubit: slot for qubit, (home, slot) in enumerate(schedule.initial_layout) if home == index}
        last = {qubit: slot for qubit, (home, slot) in enumerate(schedule.final_layout) if home == index}
        programs[index], first, last = route_program(
            split_toffolis(programs[index]),
            qpu,
            first,
            last,
            returns_home=returns_home,
            last_step=last_step,
            seed=seed % 2**32,
        )
        for layout, slots in ((starts, first), (ends, last)):
            for qubit, slot in slots.items():
                layout[qubit] = (index, slot)
    return replace(
        schedule, programs=_number_steps(programs), initial_layout=tuple(starts), final_layout=tuple(ends)
    )


def _number_steps(programs: list[Program]) -> tuple[Program, ...]:
    """Give each MOVE a step of its own. Routing gave it the step of the instruction that needed it."""
    keys = []
    for index, program in enumerate(programs):
        swaps = program.role == Role.MOVE
        piece = np.cumsum(swaps | np.concatenate(([False], swaps[:-1]))[: len(swaps)])
        meets = program.operations.kind >= Op.EPR  # Both ends share a step, after the SWAPs of both.
        keys.append(
            np.stack((program.step, np.where(meets, len(programs), index), np.where(meets, 0, piece)))
        )
    merged = np.concatenate(keys, axis=1)
    order = np.lexsort(merged[::-1])
    steps = np.zeros(len(order), np.int32)
    steps[order[1:]] = np.cumsum(np.diff(merged[:, order]).any(axis=0))
    dealt = np.split(steps, np.cumsum([len(program.step) for program in programs])[:-1])
    return tuple(program._replace(step=step) for program, step in zip(programs, dealt, strict=True))


def _translate(schedule: Schedule) -> Schedule:
    from qloom_compiler.backend.native.lowering import lower_program

    formulas = FormulaList(schedule.formulas)
    programs = tuple(
        lower_program(program, qpu, formulas) if qpu.gate_set else program
        for program, qpu in zip(schedule.programs, schedule.network.qpus, strict=True)
    )
    return replace(schedule, programs=programs, formulas=tuple(formulas.listed))
