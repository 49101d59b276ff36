"""Proves, at any size, that a schedule does what its source does.

The schedule's claims say how to cut the source into blocks (`source`). Replaying the protocol turns
the programs back into those blocks on one machine (`timeline`, `bits`, `replay`). Then each block is
compared by matrix (`blocks`), and so is the order of blocks and gates on each wire (`wires`).
Claims, roles and steps only say which checks to try: wrong ones can fail a proof, but never pass one.

1. Every gate but a plain one-qubit gate is in one block. A block's gates are adjacent on each of its qubits,
   and no block depends on itself.
2. The programs merge into one order in which the two ends of each pair and each message meet. Pairs lie on
   links, in free communication qubits.
3. The measurements and XORs that write a bit keep their order. A condition or an XOR is the source's and
   reads the same values, on a QPU that has received them.
4. The replay tracks which qubits hold each wire, and which corrections are owed. Whatever acts on a wire that
   has copies must be diagonal on it. No QPU is overfilled, and both layouts hold.
5. A block's instructions multiply to the product of its source gates, whether its condition holds or not.
6. The one-qubit gates between blocks have the same product on both sides. Where the order differs, all that
   is involved is diagonal on the wire. Nothing changes order with a measurement, a reset or a barrier.
7. A barrier's rows run together, with each wire in the state that it has there in the source. Only a wire
   that has copies at that moment may stay in the frame in which it was copied.
"""

import numpy as np

from qloom_model.circuit import Circuit
from qloom_model.schedule import Schedule
from qloom_sim.proof.bits import check_bits
from qloom_sim.proof.blame import Wording, first_difference
from qloom_sim.proof.blocks import compare_blocks
from qloom_sim.proof.faults import Mismatch
from qloom_sim.proof.replay import replay
from qloom_sim.proof.source import cut_source
from qloom_sim.proof.timeline import check_barriers, check_meetings, check_roles, merge_programs
from qloom_sim.proof.wires import compare_wires


def compare(circuit: Circuit, schedule: Schedule, wording: Wording) -> float:
    """A bound on the operator norm of all that was rounded. Raises Mismatch where the two sides differ.

    Both are valid and have no parameters, and the circuit is split as the claims say.
    """
    source = timeline = None
    try:
        source = cut_source(circuit, schedule.claims)
        timeline = merge_programs(schedule)
        check_roles(timeline)
        check_meetings(timeline, schedule)
        check_bits(timeline, schedule.conditions, source.bits)
        scheduled, shared, protocol_error = replay(schedule, timeline, source)
        blocks = compare_blocks(source, scheduled, shared)
        wires = compare_wires(source.side, scheduled, source.frames, blocks.rigid)
        if np.any(blocks.fault) or np.any(wires.fault):
            raise first_difference(source.side, scheduled, blocks, wires)
        check_barriers(timeline, circuit.operations, source.side.block_rows)
    except Mismatch as mismatch:
        raise Mismatch(wording.explain(mismatch, source, timeline)) from None
    # A block that is passed as diagonal stands for one that truly is, on both sides.
    passed = 2 * blocks.leak[wires.passed].sum()
    return float(protocol_error + blocks.error.sum() + wires.error.sum() + passed)
