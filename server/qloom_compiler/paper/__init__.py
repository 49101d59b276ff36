"""The strategies `baseline` and `greedy`, after Mengoni et al.

Gates are gathered into packets, the packets' hypergraph is cut, and each packet then costs one
TeleGate for every other QPU that it touches. No wire ever leaves its home.
"""

import numpy as np

from qloom_compiler.fabric import Fabric
from qloom_compiler.grouping import group_circuit
from qloom_compiler.paper.packets import form_packets
from qloom_compiler.paper.placement import place_packets
from qloom_compiler.paper.telegates import list_events
from qloom_compiler.plan import Plan
from qloom_model.circuit import Circuit
from qloom_model.gates import Op
from qloom_model.options import Options


def plan_packets(circuit: Circuit, fabric: Fabric, options: Options) -> Plan | None:
    """Any strategy but `baseline` packs greedily. None means that a packet spans QPUs with no route."""
    uncontrolled = np.flatnonzero(np.isin(circuit.operations.kind, (Op.CCX, Op.SWAP))).astype(np.int32)
    grouping = group_circuit(circuit, split=uncontrolled, fuse=False)
    packets = form_packets(grouping, reorder=options.strategy != "baseline")
    homes = place_packets(packets, circuit.num_qubits, fabric, options)
    events = list_events(packets, homes, fabric)
    return None if events is None else Plan(grouping=grouping, homes=homes, events=events)
