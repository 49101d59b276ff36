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

from qloom_compiler.plan import Plan
from qloom_compiler.rewrite.candidate import Candidate
from qloom_compiler.rewrite.context import Context
from qloom_compiler.rewrite.controls.chains import Chain
from qloom_compiler.rewrite.controls.find import WideGate, find_wide_gates, huge_gates
from qloom_compiler.rewrite.controls.homes import chain_for, choose_homes
from qloom_compiler.rewrite.controls.replacement import Writer
from qloom_compiler.rewrite.merge import shifted
from qloom_compiler.rewrite.pauli import rewrite_in_frame
from qloom_compiler.rewrite.pieces import Pieces
from qloom_model.circuit import NONE, Circuit, Operations, join_operations
from qloom_model.gates import Op
from qloom_model.rewrites.rewrite import Rewrite, Rule, apply_rewrite


def rewrite_many_controls(plain: Plan, context: Context) -> Iterator[Candidate]:
    circuit = plain.grouping.source
    if context.control.is_late() or not find_wide_gates(circuit):
        return
    if found := _plan(circuit, plain.homes, plain.cost(context.routes), context):
        yield found


def plan_around_huge_gates(circuit: Circuit, context: Context) -> Candidate | None:
    """Rewrites the wide gates without first planning their rows as written. None unless one is huge."""
    if not huge_gates(circuit):
        return None
    found = _plan(circuit, None, math.inf, context)
    if found is None and context.control.is_late():  # A search of all the rows would be later still.
        quick, patient = replace(context.options, effort="fast"), context.control._replace(deadline=math.inf)
        return _plan(circuit, None, math.inf, context._replace(options=quick, control=patient))
    return found


def _plan(
    circuit: Circuit, known: NDArray[np.int32] | None, bound: float, context: Context
) -> Candidate | None:
    gates = find_wide_gates(circuit)
    homes = choose_homes(circuit, gates, known, context.routes, context.options)
    pieces, writer = Pieces(homes, context, rewrite_in_frame), Writer(circuit, context.routes)
    if not (replacements := _replace(gates, writer, pieces, bound)):
        return None
    rewrite = _as_rewrite(writer, [(gates[number], table) for number, table in replacements.items()])
    plan, further = pieces.join(apply_rewrite(circuit, rewrite))
    return Candidate(plan, (rewrite, *further))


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


def _as_rewrite(writer: Writer, regions: Sequence[tuple[WideGate, Operations]]) -> Rewrite:
    circuit = writer.circuit
    region_of_row = np.full(circuit.operations.size, NONE, np.int32)
    sequence = np.arange(circuit.operations.size, dtype=np.int32)
    for number, (gate, _) in enumerate(regions):
        region_of_row[gate.start : gate.stop], sequence[gate.start] = number, ~number
    added = join_operations([table for _, table in regions])
    return Rewrite(
        rule=Rule.MANY_CONTROLS,
        region_of_row=region_of_row,
        sequence=sequence[(region_of_row == NONE) | (sequence < 0)],
        replacement=replace(
            circuit,
            num_qubits=circuit.num_qubits + writer.scratch_qubits,
            scratch_bits=circuit.scratch_bits + writer.scratch_bits,
            operations=added._replace(
                condition=shifted(added.condition, -len(circuit.conditions)),
                formula=shifted(added.formula, -len(circuit.formulas)),
            ),
            conditions=tuple(writer.conditions),
            formulas=tuple(writer.formulas),
        ),
        replacement_start=np.cumsum([0, *(table.size for _, table in regions)]).astype(np.int32),
        qubit_map=np.arange(circuit.num_qubits if writer.scratch_qubits else 0, dtype=np.int32),
    )
