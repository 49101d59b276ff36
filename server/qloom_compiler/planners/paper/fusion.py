"""Fuses the gates within each packet, which saves local gates and never adds a pair."""

import numpy as np

from qloom_compiler.group import group_circuit
from qloom_compiler.ir.blocks import Form, Segments
from qloom_compiler.planners.paper.packets import Packets
from qloom_compiler.planners.paper.placement import Placement
from qloom_model.circuit import NONE


def fuse_packets(placement: Placement) -> Placement:
    """The same packets and homes, with a controlled phase that was written in two CX as one block."""
    unfused, packets, homes = placement
    rank = np.full(len(unfused.blocks.form) + 1, NONE)  # The last entry is for rows in no block.
    rank[packets.block] = np.arange(len(packets.block))
    rank_of_row = rank[unfused.blocks.block_of_row]
    grouping = group_circuit(
        unfused.source,
        split=unfused.split_gates,
        parts=np.arange(len(homes), dtype=np.int32),
        relabel=False,
        families=np.append(packets.position, NONE)[rank_of_row],
    )
    blocks = np.flatnonzero(~np.isin(grouping.blocks.form, (Form.NOTHING, Form.XOR)))
    ranks = rank_of_row[grouping.blocks.leader[blocks]]
    blocks, ranks = blocks[np.argsort(ranks)], np.sort(ranks)
    fused = Packets(blocks, packets.position[ranks], packets.root[ranks], packets.target[ranks])
    return Placement(grouping, fused, homes) if _fits(fused, grouping.segments) else placement


def _fits(packets: Packets, segments: Segments) -> bool:
    """Whether each wire's segments come in order, and each packet lies in one segment of its root.

    That can fail only next to a gate so near the identity that it has no axis of its own.
    """
    wires, of_pin = segments.wires[packets.block], segments.of_pin[packets.block]
    wire, segment = wires[wires != NONE], of_pin[wires != NONE]
    order = np.argsort(wire, kind="stable")
    goes_back = (np.diff(wire[order]) == 0) & (np.diff(segment[order]) < 0)
    gate, pin = np.nonzero((wires == packets.root[:, None]) & (wires != NONE))
    splits = (np.diff(packets.position[gate]) == 0) & (np.diff(of_pin[gate, pin]) != 0)
    return not goes_back.any() and not splits.any()
