"""Sets the walk up, runs it, and gathers what it found into a schedule."""

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.blocks import Form, Grouping, Segments
from qloom_compiler.emit.faults import Fault, PlanError
from qloom_compiler.emit.machine import BIT, Machine, Records, start_machine
from qloom_compiler.emit.programs import split_tape
from qloom_compiler.emit.rules import check_plan, event_error, join_barrier_rows
from qloom_compiler.emit.walk import Frames, Memory, Script, finish_wires, play_events
from qloom_compiler.plan import Event, Plan
from qloom_model.circuit import NONE
from qloom_model.gates import Op
from qloom_model.network import Network
from qloom_model.price import ConditionBits, condition_bits, price_of, price_of_programs
from qloom_model.schedule import Claims, Pairs, Protocol, Schedule
from qloom_model.split import EXPANSIONS

# The most instructions that each event writes, apart from a block's rows, frames and messages.
_INSTRUCTIONS = {Event.RUN: 0, Event.ENTANGLE: 11, Event.DISENTANGLE: 6, Event.RELEASE: 0, Event.ADOPT: 1}


def emit_schedule(plan: Plan, network: Network, *, fixed_layout: bool = False) -> Schedule:
    """Write the programs that carry out `plan`. Raises PlanError if it breaks a rule.

    With `fixed_layout`, each source qubit ends in the data qubit in which it began, so the plan must
    leave each wire on the home of the source qubit on which it ends.
    """
    check_plan(plan, network)
    grouping = plan.grouping
    circuit, segments = grouping.circuit, grouping.segments
    reads = condition_bits(circuit.conditions)
    machine = start_machine(network, plan.homes, plan.pairs, _tape_length(plan, reads, len(network.qpus)))
    machine.counts["bits"] = circuit.num_bits
    starts = _holders(machine)
    if fixed_layout:
        machine.wires["goal"] = starts[segments.final_qubit]
    frames = _start_frames(grouping, machine.wires)
    stale = np.zeros((circuit.num_bits, len(network.qpus) // 8 + 1), np.uint8)
    memory = Memory(reads, np.full(circuit.num_bits, NONE, BIT), stale)

    events = np.ascontiguousarray(plan.events, np.int32)
    fault, event = play_events(machine, frames, _script(grouping), memory, events, join_barrier_rows(plan))
    if fault:
        raise event_error(plan, event, _reason(fault))
    fault, wire = finish_wires(machine, segments.exit)
    if fault:
        raise PlanError(f"invalid plan for wire {wire}: {_reason(fault)}")

    tape = machine.tape[: machine.counts["instructions"][0]]
    programs = split_tape(tape, circuit.operations, len(network.qpus))
    return Schedule(
        network=network,
        programs=programs,
        initial_layout=_layout(machine, starts),
        final_layout=_layout(machine, _holders(machine)[np.argsort(segments.final_qubit)]),
        pairs=_pairs(events, machine.pairs, frames.served_by, len(network.qpus)),
        claims=_claims(grouping, frames.framed),
        num_bits=int(machine.counts["bits"][0]),
        registers=circuit.registers,
        conditions=circuit.conditions,
        parameters=circuit.parameters,
        formulas=circuit.formulas,
        price=price_of_programs(programs, circuit.conditions),
        source_price=price_of(grouping.source),
    )


def _reason(fault: int) -> str:
    return Fault(fault).name.lower().replace("_", " ").replace("qpu", "QPU")


def _tape_length(plan: Plan, reads: ConditionBits, num_qpus: int) -> int:
    """An upper bound on the number of instructions."""
    blocks, operations = plan.grouping.blocks, plan.grouping.circuit.operations
    protocol = np.bincount(plan.events[:, 0], minlength=len(Event)) @ [_INSTRUCTIONS[e] for e in Event]
    frames = 2 * np.count_nonzero(blocks.qubits != NONE)
    bits_needed = (np.diff(reads.start)[operations.condition[operations.condition != NONE]] + 1).sum()
    messages = min(bits_needed, np.count_nonzero(blocks.form == Form.MEASURE) * (num_qpus - 1))
    return int(protocol + len(blocks.rows) + frames + 2 * messages + 2 * len(plan.homes))


def _script(grouping: Grouping) -> Script:
    blocks, table = grouping.blocks, grouping.circuit.operations
    return Script(
        form=blocks.form.copy(),  # The walk changes some.
        angle=blocks.angle,
        pins=blocks.qubits,
        row_start=blocks.row_start,
        rows=blocks.rows,
        qubits=table.qubits,
        operand=table.operand,
        condition=table.condition,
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


def _holders(machine: Machine) -> NDArray[np.int32]:
    return machine.place[np.arange(len(machine.wires)), machine.wires["home"]]


def _layout(machine: Machine, qubits: NDArray[np.int32]) -> tuple[tuple[int, int], ...]:
    return tuple(machine.qubits[["qpu", "index"]][qubits].tolist())


def _pairs(events: NDArray[np.int32], pairs: Records, served_by: NDArray[np.int32], num_qpus: int) -> Pairs:
    made = events[events[:, 0] == Event.ENTANGLE]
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
