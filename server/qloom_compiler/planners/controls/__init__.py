"""Rewrites gates with many controls, so that each costs one pair for each further QPU.

`find` recognises them in the circuit's rows. Each QPU then computes the AND of its own controls, and of
what reached it, and passes that on (`chains`, `replacement`), until one QPU can run the gate (`ladders`,
`toffolis`). Scratch lives only for that long, so a communication qubit can hold it. Gates that follow
each other with the same remote controls share the ANDs. The gates in between are planned apart (`pieces`).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.edits import build_rewrite
from qloom_compiler.ir.plan import Candidate, Plan
from qloom_compiler.planners.controls.chains import Chain
from qloom_compiler.planners.controls.find import WideGate, find_wide_gates, huge_gates
from qloom_compiler.planners.controls.homes import chain_for, choose_homes
from qloom_compiler.planners.controls.replacement import Writer
from qloom_compiler.planners.pieces import Pieces
from qloom_compiler.planners.problem import Problem
from qloom_model.circuit import NONE, Circuit, Operations, join_operations
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule, apply_rewrite, shift_references


def propose(problem: Problem, rival: Plan) -> Iterator[Candidate]:
    """What may beat `rival`, a plan for the gates as written."""
    if not problem.control.is_late() and find_wide_gates(problem.groupings.circuit):
        yield from _plan(problem, rival.homes, problem.routes.cost(rival.events))


def propose_for_huge_gates(problem: Problem) -> Iterator[Candidate]:
    """Candidates for a circuit with a gate of too many rows to plan as written; nothing for others."""
    if huge_gates(problem.groupings.circuit):
        yield from _plan(problem, None, math.inf)
        if problem.control.is_late():  # A search of all the rows would be later still.
            quick = replace(problem.options, effort="fast")
            patient = problem.control._replace(deadline=math.inf)
            yield from _plan(problem._replace(options=quick, control=patient), None, math.inf)


def breaks_up(source: Circuit, variant: Circuit) -> bool:
    """Whether a search of the variant would have to take many rows of the source's huge gates one by one."""
    if variant is source or not (before := [gate.stop - gate.start for gate in huge_gates(source)]):
        return False
    loose = variant.operations.size - sum(gate.stop - gate.start for gate in huge_gates(variant))
    return loose - (source.operations.size - sum(before)) > min(before) / 2


def _plan(problem: Problem, known: NDArray[np.int32] | None, bound: float) -> Iterator[Candidate]:
    circuit, routes = problem.groupings.circuit, problem.routes
    gates = find_wide_gates(circuit)
    homes = choose_homes(circuit, gates, known, routes, problem.options)
    pieces, writer = Pieces(homes, problem, improves=True), Writer(circuit, routes)
    if replacements := _replace(gates, writer, pieces, bound):
        rewrite = _as_rewrite(writer, [gates[number] for number in replacements], list(replacements.values()))
        plan, further = pieces.join(apply_rewrite(circuit, rewrite))
        yield Candidate(plan, (rewrite, *further))


def _replace(
    gates: Sequence[WideGate], writer: Writer, pieces: Pieces, bound: float
) -> dict[int, Operations]:
    """The new rows of each gate that needs them. Nothing if the plan would cost `bound` or more."""
    table = writer.circuit.operations
    others = max(table.size - sum(gate.stop - gate.start for gate in gates), 1)

    def plan(rows: Operations) -> bool:
        return pieces.plan(writer.around(rows), min(rows.size / others, 1), bound)

    replacements, chains = dict[int, Operations](), dict[tuple, Chain | None]()
    done, held = 0, None
    for number, gate in enumerate(gates):
        if not plan(table.take(slice(done, gate.start))):
            return {}
        places, done = pieces.places, gate.stop
        key = (gate.controls, gate.target, bool(gate.control_angle), *places)
        if key not in chains:
            chains[key] = chain_for(gate, places, writer.routes)
        chain = held or chains[key]
        if chain is None:
            replacements[number] = writer.without_scratch(gate, places)
            if not plan(replacements[number]):
                return {}
        elif not chain.hops and not gate.is_huge:
            done = gate.start
        else:
            keeps = number + 1 < len(gates) and _can_share(chain, gate, gates[number + 1], table, pieces)
            replacements[number], events = writer.by_chain(
                gate, places, chain, opens=not held, closes=not keeps
            )
            pieces.add(replacements[number], events)
            held = chain if keeps else None
    return replacements if plan(table.take(slice(done, None))) else {}


def _can_share(chain: Chain, gate: WideGate, following: WideGate, table: Operations, pieces: Pieces) -> bool:
    """Whether both need the same ANDs, and the rows between them need neither those qubits nor a pair."""
    remote, needed = (
        {qubit for qubit in (*each.controls, each.target) if pieces.places[qubit] != chain.root}
        for each in (gate, following)
    )
    between = table.take(slice(gate.stop, following.start))
    return (
        bool(chain.hops)
        and remote == needed
        and not chain.borrows
        and not any(
            each.target in remote and (each.control_angle or each.basis != Op.ID)
            for each in (gate, following)
        )
        and not np.isin(between.qubits, list(remote)).any()
        and not len(pieces.remote_rows(between))
    )


def _as_rewrite(writer: Writer, gates: Sequence[WideGate], tables: Sequence[Operations]) -> Rewrite:
    circuit = writer.circuit
    region_of_row = np.full(circuit.operations.size, NONE)
    for number, gate in enumerate(gates):
        region_of_row[gate.start : gate.stop] = number
    replacement = replace(
        circuit,
        num_qubits=circuit.num_qubits + writer.scratch_qubits,
        scratch_bits=circuit.scratch_bits + writer.scratch_bits,
        operations=shift_references(
            join_operations(tables), -len(circuit.conditions), -len(circuit.formulas)
        ),
        conditions=tuple(writer.conditions),
        formulas=tuple(writer.formulas),
    )
    keys = np.arange(len(region_of_row)), [gate.start for gate in gates]
    lengths = [table.size for table in tables]
    rewrite = build_rewrite(Rule.MANY_CONTROLS, region_of_row, keys, replacement, lengths)
    mapped = circuit.num_qubits if writer.scratch_qubits else 0
    return replace(rewrite, qubit_map=np.arange(mapped, dtype=np.int32))
