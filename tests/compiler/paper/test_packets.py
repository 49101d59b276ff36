import numpy as np
import pytest

from qloom_compiler.group import group_circuit
from qloom_compiler.planners.paper.packets import form_packets
from qloom_compiler.planners.paper.placement import build_hypergraph
from qloom_compiler.read import read_qasm
from qloom_model.circuit import NONE
from tests.support import qasm, random_qasm


def pack(text, reorder=True):
    return form_packets(group_circuit(read_qasm(text), fuse=False), reorder=reorder)


def listed(packets):
    """Each packet as (root, blocks), in the order in which they run."""
    gates = packets.root != NONE
    positions, roots, blocks = packets.position[gates], packets.root[gates], packets.block[gates]
    return [(roots[positions == p][0], blocks[positions == p].tolist()) for p in np.unique(positions)]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        # Diagonal and anti-diagonal gates on the root, and any gate on a target, stay inside.
        ("cx q[0],q[1]; t q[0]; y q[0]; h q[1]; cx q[0],q[1]; ch q[0],q[2];", [(0, [0, 1, 2])]),
        ("cx q[0],q[1]; h q[0]; cx q[0],q[2];", [(0, [0]), (0, [1])]),
        # Packets are rooted on controls only.
        ("cx q[1],q[0]; cx q[2],q[0];", [(1, [0]), (2, [1])]),
        # Symmetry: a later gate changes its control, or the first does.
        ("cx q[0],q[1]; crz(0.3) q[2],q[0];", [(0, [0, 1])]),
        ("cz q[0],q[1]; cx q[1],q[2];", [(1, [0, 1])]),
        # A gate commutes back to the packet.
        ("cx q[0],q[1]; cx q[3],q[1]; cx q[0],q[1];", [(0, [0, 2]), (3, [1])]),
        # The packet commutes forward to a gate.
        ("cx q[0],q[1]; cx q[2],q[3]; cx q[0],q[2];", [(2, [1]), (0, [0, 2])]),
        # Neither can, but a later gate still joins.
        ("cx q[0],q[1]; cx q[1],q[2]; cx q[0],q[1]; cx q[0],q[3];", [(0, [0, 3]), (1, [1]), (0, [2])]),
        ("cx q[0],q[1]; barrier q[0]; cx q[0],q[2];", [(0, [0]), (0, [2])]),
        ("cx q[0],q[1]; barrier q[1]; cx q[0],q[1];", [(0, [0]), (0, [2])]),
        ("cx q[0],q[1]; measure q[1] -> c[0]; if(c==1) cx q[0],q[2];", [(0, [0]), (0, [2])]),
        ("cx q[0],q[1]; measure q[3] -> c[0]; if(c==1) cx q[0],q[2];", [(0, [0, 2])]),
        ("if(c==0) cx q[0],q[1]; measure q[2] -> c[0]; cx q[0],q[2];", [(0, [0]), (0, [2])]),
        ("measure q[3] -> c[0]; cx q[0],q[1]; if(c==1) h q[1]; cx q[0],q[1];", [(0, [1, 3])]),
    ],
)
def test_greedy_packets(body, expected):
    assert listed(pack(qasm(4, body, bits=1))) == expected


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("cx q[0],q[1]; x q[0]; h q[1]; cx q[2],q[3]; cz q[0],q[1];", [(0, [0, 2]), (2, [1])]),
        ("cx q[0],q[1]; h q[0]; cx q[0],q[1];", [(0, [0]), (0, [1])]),
        ("cx q[0],q[1]; cx q[0],q[2];", [(0, [0]), (0, [1])]),
        ("cz q[0],q[1]; cz q[1],q[0];", [(0, [0]), (1, [1])]),
        ("cx q[0],q[1]; cx q[2],q[1]; cx q[0],q[1];", [(0, [0]), (2, [1]), (0, [2])]),
        ("cx q[0],q[1]; measure q[3] -> c[0]; if(c==1) cx q[0],q[1];", [(0, [0]), (0, [2])]),
    ],
)
def test_baseline_packets(body, expected):
    assert listed(pack(qasm(4, body, bits=1), reorder=False)) == expected


def test_a_packet_spans_a_gate_with_a_parameter():
    text = 'OPENQASM 3; include "stdgates.inc"; input float theta; qubit[2] q;'
    text += "cx q[0],q[1]; rz(theta) q[1]; cx q[0],q[1];"
    for reorder in (False, True):
        packets = pack(text, reorder)
        assert (listed(packets), packets.block.tolist()) == ([(0, [0, 2])], [0, 1, 2])


def algorithm_one(segments):
    """The paper's Algorithm 1 word for word, for gates that have one control."""
    wires, of_pin = segments.wires[:, :2].tolist(), segments.of_pin[:, :2].tolist()

    def commute(gates, others):
        pins = [(gate, pin) for gate in gates for pin in (0, 1)]
        return all(
            of_pin[gate][pin] == of_pin[other][wires[other].index(wires[gate][pin])]
            for gate, pin in pins
            for other in others
            if wires[gate][pin] in wires[other]
        )

    circuit, packed, packets = list(range(len(wires))), set(), []
    while len(packed) < len(circuit):
        packet = [next(gate for gate in circuit if gate not in packed)]
        for gate in circuit[circuit.index(packet[0]) + 1 :]:
            if gate in packed or of_pin[gate][0] != of_pin[packet[0]][0]:
                continue
            start, end = circuit.index(packet[0]), circuit.index(gate)
            between = circuit[start + len(packet) : end]
            if commute([gate], between):
                circuit[start : end + 1] = [*packet, gate, *between]
            elif commute(packet, between):
                circuit[start : end + 1] = [*between, *packet, gate]
            else:
                continue
            packet.append(gate)
        packed.update(packet)
        packets.append((wires[packet[0]][0], packet))
    return sorted(packets, key=lambda item: circuit.index(item[1][0]))


@pytest.mark.parametrize("seed", range(30))
def test_following_wires_gives_the_packets_of_the_literal_algorithm(seed):
    text = random_qasm(seed, 4 + seed % 8, 80, dynamic=False, names=["cx"] * 6 + ["cy", "x", "t", "h"])
    grouping = group_circuit(read_qasm(text), fuse=False)
    assert listed(form_packets(grouping, reorder=True)) == algorithm_one(grouping.segments)


def test_an_edge_is_weighted_by_the_packets_on_its_wires():
    body = "cx q[0],q[1]; cx q[1],q[0]; h q[0]; cx q[3],q[0]; cx q[3],q[2]; cx q[3],q[0];"
    graph = build_hypergraph(pack(qasm(4, body)), 4)
    assert [column.tolist() for column in graph] == [[0, 2, 5], [0, 1, 0, 2, 3], [2, 1]]
