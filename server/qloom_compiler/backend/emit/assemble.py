"""Sets the walk up, runs it, and gathers what it found into a schedule."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.emit.emitter import BIT, Emitter, start_emitter
from qloom_compiler.backend.emit.faults import Fault, PlanError
from qloom_compiler.backend.emit.programs import split_tape
from qloom_compiler.backend.emit.rules import check_plan, event_error, join_barrier_rows
from qloom_compiler.backend.emit.walk import Frames, Memory, Script, finish_wires, play_events
from qloom_compiler.backend.emit.xors import insert_xors
from qloom_compiler.cost.size import price_of, price_of_programs
from qloom_compiler.ir.accesses import WRITES_BIT, ConditionBits, condition_bits, may_not_happen, written_bits
from qloom_compiler.ir.blocks import Grouping, Segments
from qloom_compiler.ir.plan import Event, Plan, pair_events
from qloom_compiler.ir.records import Records
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.rewrites.split import EXPANSIONS
from qloom_model.schedule import Claims, Pairs, Protocol, Schedule

# The most instructions that each event writes, apart from a block's rows, frames and messages.
_INSTRUCTIONS = {Event.RUN: 0, Event.ENTANGLE: 11, Event.DISENTANGLE: 6, Event.RELEASE: 0, Event.ADOPT: 1}
_CUE_INSTRUCTIONS = 1  # A PAIR's are counted with its ENTANGLE.


def emit_schedule(
    plan: Plan, network: Network, *, fixed_layout: bool = False, corrections_wait: bool = False
) -> Schedule:
    """Write the programs that carry out `plan`. Raises PlanError if it breaks a rule.

    With `fixed_layout`, each source qubit ends in the data qubit in which it began, so the plan must
    leave each wire on the home of the source qubit on which it ends. With `corrections_wait`, a Z correction
    lets the diagonal blocks of its segment go first.
    """
    check_plan(plan, network)
    plan, grouping = replace(plan, events=insert_xors(plan)), plan.grouping
    circuit, segments = grouping.circuit, grouping.segments
    reads = condition_bits(circuit.conditions)
    length, placed = _tape_length(plan, reads, len(network.qpus)), len(plan.homes)
    copied, debts = pair_events(plan.events)[:, 1], plan.pairs * corrections_wait
    emitter = start_emitter(network, plan.homes, circuit.num_qubits, copied, debts, length)
    emitter.counts["bits"] = circuit.num_bits
    starts = _holders(emitter)
    if fixed_layout:
        emitter.wires["goal"] = starts[segments.final_qubit]
    frames = _start_frames(grouping, emitter.wires)
    stale = np.zeros((circuit.num_bits, len(network.qpus) // 8 + 1), np.uint8)
    memory = Memory(reads, np.full(circuit.num_bits, NONE, BIT), stale)

    events = np.ascontiguousarray(plan.events, np.int32)
    fault, event = play_events(emitter, frames, _script(grouping), memory, events, join_barrier_rows(plan))
    if fault:
        raise event_error(plan, event, _reason(fault))
    fault, wire = finish_wires(emitter, segments.exit, placed)
    if fault:
        raise PlanError(f"invalid plan for wire {wire}: {_reason(fault)}")

    tape = emitter.tape[: emitter.counts["instructions"][0]]
    programs = split_tape(tape, circuit.operations, len(network.qpus))
    return Schedule(
        network=network,
        programs=programs,
        initial_layout=_layout(emitter, starts[:placed]),
        final_layout=_layout(emitter, _holders(emitter)[np.argsort(segments.final_qubit)[:placed]]),
        pairs=_pairs(events, emitter.pairs, frames.served_by, len(network.qpus)),
        claims=_claims(grouping, frames.framed),
        num_bits=int(emitter.counts["bits"][0]),
        registers=circuit.registers,
        conditions=circuit.conditions,
        parameters=circuit.parameters,
        formulas=circuit.formulas,
        scratch_bits=circuit.scratch_bits,
        u_phase=circuit.u_phase,
        price=price_of_programs(programs, circuit.conditions),
        source_price=price_of(grouping.source),
    )


def _reason(fault: int) -> str:
    return Fault(fault).name.lower().replace("_", " ").replace("qpu", "QPU")


def _tape_length(plan: Plan, reads: ConditionBits, num_qpus: int) -> int:
    """An upper bound on the number of instructions."""
    blocks, operations = plan.grouping.blocks, plan.grouping.circuit.operations
    events = np.bincount(plan.events[:, 0], minlength=len(Event))
    cues = _CUE_INSTRUCTIONS * events[len(Event) :].sum()
    protocol = events[: len(Event)] @ [_INSTRUCTIONS[event] for event in Event] + cues
    frames = 2 * np.count_nonzero(blocks.qubits != NONE)
    bits_needed = (np.diff(reads.start)[operations.condition[operations.condition != NONE]] + 1).sum()
    messages = min(bits_needed, np.count_nonzero(WRITES_BIT[operations.kind]) * (num_qpus - 1))
    return int(protocol + len(blocks.rows) + frames + 2 * messages + 2 * len(plan.homes))


def _script(grouping: Grouping) -> Script:
    blocks, table = grouping.blocks, grouping.circuit.operations
    condition = table.condition[blocks.leader]
    return Script(
        form=blocks.form.copy(),  # The walk changes some.
        angle=blocks.angle,
        pins=blocks.qubits,
        row_start=blocks.row_start,
        rows=blocks.rows,
        qubits=table.qubits,
        condition=condition,
        written=written_bits(grouping.circuit, blocks.leader),
        guarded=may_not_happen(table.kind[blocks.leader], condition, grouping.circuit.conditions),
    )


def _start_frames(grouping: Grouping, wires: Records) -> Frames:
    """Also points each of `wires` at its first segment."""
    segments: Segments = grouping.segments
    order = np.argsort(segments.wire, kind="stable")
    is_first = np.diff(segments.wire[order], prepend=NONE) != 0
    wires["upcoming"][segments.wire[order[is_first]]] = order[is_first]
    following = np.full(len(order), NONE, np.int64)
    following[order[:-1]] = np.where(is_first[1:], NONE, order[1:])
    return Frames(
        wires=segments.wires,
        of_pin=segments.of_pin,
        frame_in=segments.frame_in,
        frame_out=segments.frame_out,
        frames=segments.frames,
        entry=segments.entry,
        following=following,
        remaining=np.bincount(segments.of_pin[segments.of_pin != NONE], minlength=len(order)),
        framed=np.zeros(segments.wires.shape, bool),
        served_by=np.full(segments.wires.shape, NONE, np.int32),
    )


def _holders(emitter: Emitter) -> NDArray[np.int32]:
    return emitter.place[np.arange(len(emitter.wires)), emitter.wires["home"]]


def _layout(emitter: Emitter, qubits: NDArray[np.int32]) -> tuple[tuple[int, int], ...]:
    return tuple(emitter.qubits[["qpu", "index"]][qubits].tolist())


def _pairs(events: NDArray[np.int32], pairs: Records, served_by: NDArray[np.int32], num_qpus: int) -> Pairs:
    made = pair_events(events)
    block, pin = np.nonzero(served_by != NONE)
    pair = served_by[block, pin].astype(np.int64)
    stride = max(len(served_by), 1)
    keys = [pair * stride + block]
    for _ in range(num_qpus - 2):  # A block also counts for the pairs that passed its copy along.
        pair = pairs["parent"][pair]
        block, pair = block[pair != NONE], pair[pair != NONE]
        if not len(pair):
            break
        keys.append(pair * stride + block)
    pair, block = np.divmod(np.sort(np.concatenate(keys)), stride)
    return Pairs(
        wire=made[:, 1].copy(),
        qpus=np.ascontiguousarray(made[:, [3, 2]]),
        protocol=np.where(pairs["teledata"], Protocol.TELEDATA, Protocol.TELEGATE).astype(np.uint8),
        served_start=np.searchsorted(pair, np.arange(len(made) + 1)).astype(np.int32),
        served_blocks=block.astype(np.int32),
    )


def _claims(grouping: Grouping, framed: NDArray[np.bool_]) -> Claims:
    lengths = np.ones(max(Op) + 1, np.int32)
    for op, expansion in EXPANSIONS.items():
        lengths[op] = len(expansion)
    return Claims(
        split_gates=grouping.split_gates,
        split_lengths=lengths[grouping.source.operations.kind[grouping.split_gates]],
        block_of_row=grouping.blocks.block_of_row,
        qubits=grouping.blocks.qubits,
        crossed=grouping.blocks.crossed,
        framed=framed,
        frame_in=grouping.segments.frame_in,
        frame_out=grouping.segments.frame_out,
        frames=grouping.segments.frames,
    )
