"""Fits the XORs in among a plan's events. They need no qubit, so plans leave them out."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from qloom_compiler.ir.accesses import bit_accesses
from qloom_compiler.ir.blocks import Form
from qloom_compiler.ir.plan import Event, Plan, runs_block
from qloom_model.circuit import NONE


def insert_xors(plan: Plan) -> NDArray[np.int32]:
    """The events, with each XOR run as early as its bits allow.

    Its QPU is only a wish: that of the first block on qubits to read its result, or NONE.
    """
    events, form = plan.events, plan.grouping.blocks.form
    xors = np.flatnonzero(form == Form.XOR)
    if not len(xors):
        return events
    runs = np.flatnonzero(runs_block(events))
    ends = np.zeros(len(form), np.int64)  # How many events there are up to each block.
    qpus = np.full(len(form), NONE)
    ends[events[runs, 1]], qpus[events[runs, 1]] = runs + 1, events[runs, 2]
    writer: dict[int, int] = {}
    last_access: dict[int, int] = defaultdict(int)
    for block, (reads, written) in bit_accesses(plan.grouping.circuit, plan.grouping.blocks.leader).items():
        inputs = [writer[bit] for bit in reads if bit in writer]
        if form[block] == Form.XOR:
            ends[block] = ends[inputs].max(initial=last_access[written])
        else:
            qpus[[source for source in inputs if qpus[source] == NONE]] = qpus[block]
        end = int(ends[block])
        for bit in (*reads, written):
            last_access[bit] = max(last_access[bit], end)
        writer[written] = block
    added = np.stack([np.full(len(xors), Event.RUN), xors, qpus[xors], np.full(len(xors), NONE)], axis=1)
    return np.insert(events, ends[xors], added, axis=0)
