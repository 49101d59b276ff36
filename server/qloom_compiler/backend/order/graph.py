"""What each event of a plan must wait for, whatever the order.

A *holder* is one stay of a wire on one QPU. An *epoch* is a run of a wire's events that may change
order: those of one segment, between barriers. An event follows the epoch before its own and the events
that made its holders, and precedes those that drop them. Blocks that share a bit keep their order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.backend.emit.rules import join_barrier_rows
from qloom_compiler.backend.emit.xors import insert_xors
from qloom_compiler.cost.machine import Machine
from qloom_compiler.ir.accesses import bit_accesses
from qloom_compiler.ir.blocks import Form, Grouping
from qloom_compiler.ir.plan import Event, Plan, runs_block
from qloom_compiler.ir.records import Records, record_type
from qloom_model.circuit import NONE
from qloom_model.gates import MAX_WIDTH, Op
from qloom_model.jit.kernels import kernel, lean_helper

# Blocks of one holder and epoch among which the next is chosen: freedom against the time to choose.
MOST_COMMUTING = 24
JOIN = 7  # The kind of a node that takes no qubit and no time: a barrier, an XOR or the end of an epoch.

# `maker` and `dropper` are events, and `before` the wire's last holder on the same QPU. A holder `stays`
# if it is ever its wire's only one. `heir` is the QPU that gets the correction when it is dropped.
HOLDER = record_type("wire", "qpu", "maker", "dropper", "before", "stays", "heir")
# `qpu_sum` adds up the holders' QPUs, and so names that of a sole one. `home` is that of the last sole one.
_WIRE = record_type("holders", "qpu_sum", "home", "epoch", "segment", "is_open")


class Graph(NamedTuple):
    """The first nodes are the events, and the rest are joins."""

    events: NDArray[np.int32]  # [E, 4] the plan's, with its XORs
    node_of_event: NDArray[np.int64]  # [E] itself, or the first row of its barrier
    kind: NDArray[np.int64]  # [N] an Event, or JOIN
    pins: NDArray[np.int64]  # [N, 3] the holders that it occupies
    holder: NDArray[np.int64]  # [N] the holder that it makes or drops, or NONE
    seconds: NDArray[np.float64]  # [N] for which it occupies its pins
    needs: NDArray[np.int64]  # [N] how many edges lead to it
    follower_start: NDArray[np.int64]  # [N + 1] offsets into followers
    followers: NDArray[np.int64]
    lags: NDArray[np.float64]  # For each of those, the time of a message that it waits for too.
    holders: Records
    order: NDArray[np.int64]  # [N] the nodes as the plan runs them


def build_graph(plan: Plan, machine: Machine) -> Graph:
    grouping, events = plan.grouping, np.ascontiguousarray(insert_xors(plan), np.int32)
    count, form = len(events), grouping.blocks.form
    runs = np.flatnonzero(runs_block(events))
    continues = np.roll(join_barrier_rows(replace(plan, events=events)), 1)
    node = np.maximum.accumulate(np.where(continues, 0, np.arange(count)))
    pins, epochs, holder, holders, epoch_before = _label(plan, events, len(machine.network.qpus))

    user, pin = np.nonzero(pins != NONE)
    used = pins[user, pin]
    of_block = np.zeros(len(form), np.int64)
    of_block[events[runs, 1]] = runs
    again = holders[holders["before"] != NONE]
    edges = np.concatenate(
        [
            (holders["maker"][used], user),
            (user, holders["dropper"][used]),
            (holders["maker"], holders["dropper"]),
            (holders["dropper"][again["before"]], again["maker"]),
            _window_edges(user, used, events[user, 0] == Event.RUN, epochs[user, pin]),
        ],
        axis=1,
    )
    edges = node[edges[:, (edges != NONE).all(axis=0)]]
    member, pin = np.nonzero(epochs != NONE)
    joined, join_after = _epoch_edges(node[member], epochs[member, pin], epoch_before, count)
    on_bits, place = of_block[_bit_edges(grouping)], events[:, 2]
    on_bits = on_bits[:, on_bits[0] != on_bits[1]]
    source, target = np.concatenate([on_bits, edges[:, edges[0] != edges[1]], joined], axis=1)

    kind, seconds = events[:, 0].astype(np.int64), _event_seconds(grouping, events, machine)
    drops, corrected = np.flatnonzero(kind == Event.DISENTANGLE), np.zeros(count + len(join_after))
    corrected[drops] = machine.message_seconds[place[drops], holders["heir"][holder[drops]]]
    # An XOR that no gate waits for has no QPU yet, and must not hurry its inputs.
    sent = machine.message_seconds[*place[on_bits]] * (place[on_bits] != NONE).all(axis=0)
    lags = np.append(sent, corrected[source[on_bits.shape[1] :]])
    idle = runs[np.isin(form[events[runs, 1]], (Form.BARRIER, Form.XOR))]
    kind[idle], pins[idle], seconds[idle] = JOIN, NONE, 0
    joins, by_source = len(join_after), np.argsort(source, kind="stable")
    return Graph(
        events=events,
        node_of_event=node,
        kind=np.append(kind, np.full(joins, JOIN)),
        pins=np.concatenate([pins, np.full((joins, MAX_WIDTH), NONE)]),
        holder=np.append(holder, np.full(joins, NONE)),
        seconds=np.append(seconds, np.zeros(joins)),
        needs=np.bincount(target, minlength=count + joins),
        follower_start=np.append(0, np.cumsum(np.bincount(source, minlength=count + joins))),
        followers=target[by_source],
        lags=lags[by_source],
        holders=holders,
        order=np.argsort(np.append(2 * np.arange(count), 2 * join_after + 1), kind="stable"),
    )


def _event_seconds(grouping: Grouping, events: NDArray[np.int32], machine: Machine) -> NDArray[np.float64]:
    (event, subject, qpu, origin), runs = events.T, runs_block(events)
    seconds = np.select(
        [event == Event.ENTANGLE, event == Event.DISENTANGLE, event == Event.ADOPT, event == Event.RUN],
        # The gate before a block is for a change of frame.
        [
            machine.copy_seconds(origin, qpu),
            machine.drop_seconds(qpu),
            *machine.seconds[qpu, [[Op.RESET], [Op.X]]],
        ],
    )
    seconds[runs] += machine.block_seconds(grouping, subject[runs], qpu[runs])
    return seconds


def _window_edges(user: NDArray, used: NDArray, is_block: NDArray, epoch: NDArray) -> NDArray[np.int64]:
    by_holder = np.flatnonzero(is_block)[np.argsort(used[is_block], kind="stable")]
    early, late = by_holder[:-MOST_COMMUTING], by_holder[MOST_COMMUTING:]
    same = (used[early] == used[late]) & (epoch[early] == epoch[late])
    return np.array([user[early[same]], user[late[same]]])


def _epoch_edges(
    member: NDArray[np.int64], epoch: NDArray[np.int64], before: NDArray[np.int64], events: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The edges, and the last event before each join. An epoch of one event needs no join."""
    last = np.zeros(len(before), np.int64)
    last[epoch] = member
    joins = np.bincount(epoch, minlength=len(before)) > 1
    end = np.where(joins, events + np.cumsum(joins) - 1, last)
    closing, opening = joins[epoch], before[epoch] != NONE
    edges = [(member[closing], end[epoch[closing]]), (end[before[epoch[opening]]], member[opening])]
    return np.concatenate(edges, axis=1), last[joins]


def _bit_edges(grouping: Grouping) -> NDArray[np.int64]:
    """[2, D] blocks, and blocks that must follow them."""
    edges: list[tuple[int, int]] = []
    writer: dict[int, int] = {}
    readers: dict[int, list[int]] = {}
    for block, (reads, written) in bit_accesses(grouping.circuit, grouping.blocks.leader).items():
        for bit in reads:
            edges.append((writer.get(bit, block), block))
            readers.setdefault(bit, []).append(block)
        if written != NONE:
            edges += [(other, block) for other in (writer.get(written, block), *readers.pop(written, ()))]
            writer[written] = block
    return np.array(edges, np.int64).reshape(-1, 2).T


class _Labels(NamedTuple):
    pins: NDArray[np.int64]  # [E, 3]
    epochs: NDArray[np.int64]  # [E, 3] on each of its wires
    holder: NDArray[np.int64]  # [E]
    holders: Records
    epoch_before: NDArray[np.int64]  # the wire's epoch before each, or NONE


class _Progress(NamedTuple):
    wires: Records
    place: NDArray[np.int32]  # [n, K] the wire's latest holder on each QPU, or NONE
    remaining: NDArray[np.int64]  # [S] blocks still to run
    counts: NDArray[np.int64]  # [2] holders and epochs so far


def _label(plan: Plan, events: NDArray[np.int32], num_qpus: int) -> _Labels:
    segments, count = plan.grouping.segments, plan.grouping.circuit.num_qubits
    wires = np.arange(len(plan.homes))
    made = np.count_nonzero(np.isin(events[:, 0], (Event.ENTANGLE, Event.ADOPT)))
    pins, epochs = np.full((2, len(events), MAX_WIDTH), NONE)
    holders = np.full(len(wires) + made, NONE, HOLDER)
    holders["wire"][wires], holders["qpu"][wires], holders["stays"][wires] = wires, plan.homes, 1
    labels = _Labels(pins, epochs, np.full(len(events), NONE), holders, np.empty(epochs.size, np.int64))
    progress = _Progress(
        wires=np.full(count, NONE, _WIRE),
        place=np.full((count, num_qpus), NONE, np.int32),
        remaining=np.bincount(segments.of_pin[segments.of_pin != NONE], minlength=len(segments.wire)),
        counts=np.array([len(wires), 0]),
    )
    progress.wires[["holders", "qpu_sum", "is_open"]] = 0
    progress.wires["holders"][wires], progress.wires["qpu_sum"][wires] = 1, plan.homes
    progress.wires["home"] = progress.wires["qpu_sum"]
    progress.place[wires, plan.homes] = wires
    _follow_events(labels, progress, events, segments.wires, segments.of_pin, plan.grouping.blocks.form)
    return labels._replace(epoch_before=labels.epoch_before[: progress.counts[1]])


@lean_helper
def _enter_epoch(labels: _Labels, progress: _Progress, wire: int, is_alone: bool) -> int:
    """The epoch of the wire's next event. As in the emitter, a sole holder leaves a segment that is done."""
    state = progress.wires[wire]
    if state.segment != NONE and progress.remaining[state.segment] == 0 and state.holders <= 1:
        state.segment, state.is_open = NONE, 0
    if is_alone or not state.is_open:
        labels.epoch_before[progress.counts[1]] = state.epoch
        state.epoch, state.is_open = progress.counts[1], not is_alone
        progress.counts[1] += 1
    return int(state.epoch)


@lean_helper
def _change_holders(
    labels: _Labels, progress: _Progress, event: int, wire: int, qpu: int, change: int
) -> None:
    state = progress.wires[wire]
    if change > 0:
        made = labels.holders[progress.counts[0]]
        made.wire, made.qpu, made.maker, made.stays = wire, qpu, event, 0
        made.before, progress.place[wire, qpu] = progress.place[wire, qpu], progress.counts[0]
        progress.counts[0] += 1
    else:
        labels.holders[progress.place[wire, qpu]].dropper = event
    labels.holder[event] = progress.place[wire, qpu]
    state.holders += change
    state.qpu_sum += change * qpu
    if state.holders == 1:
        labels.holders[progress.place[wire, state.qpu_sum]].stays = 1
        state.home = state.qpu_sum
    labels.holders[labels.holder[event]].heir = state.home


@kernel
def _follow_events(
    labels: _Labels,
    progress: _Progress,
    events: NDArray[np.int32],
    wires: NDArray[np.int32],
    segments: NDArray[np.int32],
    form: NDArray[np.uint8],
) -> None:
    for event in range(len(events)):
        kind, wire, qpu = events[event, 0], events[event, 1], events[event, 2]
        if kind == Event.RUN or kind == Event.RELEASE:
            block = wire
            for pin in range(MAX_WIDTH):
                if wires[block, pin] != NONE:
                    wire = wires[block, pin]
                    labels.pins[event, pin] = progress.place[wire, qpu]
                    is_barrier = form[block] == Form.BARRIER
                    labels.epochs[event, pin] = _enter_epoch(labels, progress, wire, is_barrier)
                    progress.wires[wire].segment = segments[block, pin]
                    progress.remaining[segments[block, pin]] -= 1
        else:
            labels.epochs[event, 0] = _enter_epoch(labels, progress, wire, False)
            if kind != Event.ADOPT:
                source = events[event, 3] if kind == Event.ENTANGLE else qpu
                labels.pins[event, 0] = progress.place[wire, source]
        if kind != Event.RUN:
            change = 1 if kind == Event.ENTANGLE or kind == Event.ADOPT else -1
            _change_holders(labels, progress, event, wire, qpu, change)
