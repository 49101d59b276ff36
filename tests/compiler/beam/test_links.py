"""Among schedules with equal pairs, the one on the better links wins."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.common import paper_random_qasm
from qloom_model.topology import NetworkShape, build_network
from tests.compiler.beam.compiling import compiled
from tests.support import qasm, random_qasm

POOR = ({"fidelity": 0.9}, {"attempt_seconds": 0.01}, {"latency_seconds": 0.01})


def with_poor_link(number, figures=POOR[0], **shape):
    network = build_network(NetworkShape(**shape), 1)
    links = list(network.links)
    links[number] = replace(links[number], hardware=replace(links[number].hardware, **figures))
    return replace(network, links=tuple(links))


def loads(schedule):
    """The pairs on each link."""
    made = Counter(frozenset(ends) for ends in schedule.pairs.qpus.tolist())
    return [made[frozenset(link.qpus)] for link in schedule.network.links]


@pytest.mark.parametrize(("topology", "qpus"), [("ring", 4), ("ring", 7), ("all-to-all", 4), ("star", 4)])
@pytest.mark.parametrize("number", range(3))
def test_the_poor_link_gets_the_fewest_pairs_and_the_total_stays(topology, qpus, number):
    text, shape = paper_random_qasm(3 * qpus, 1, 40), {"qpus": qpus, "topology": topology, "data_qubits": 3}
    uneven, even = (
        loads(compiled(text, with_poor_link(number, POOR[number], **shape))),
        loads(compiled(text, **shape)),
    )
    assert sorted(uneven) == sorted(even)
    assert uneven[number] == min(even) < max(even)


def test_pinned_qubits_keep_their_qpu_while_the_others_trade():
    network, text = with_poor_link(0, qpus=3, data_qubits=1), qasm(2, "cx q[0],q[1];")
    assert loads(compiled(text, network, initial_layout=((0, 0), (1, 1)))) == [1, 0, 0]
    schedule = compiled(text, network, initial_layout=((0, 0),))
    assert [qpu for qpu, _ in schedule.initial_layout] == [0, 2]


@pytest.mark.parametrize("seed", range(8))
def test_any_plan_stays_right_among_qpus_of_several_sizes(seed):
    network = with_poor_link(seed % 4, qpus=5, data_qubits=2, topology=("ring", "all-to-all")[seed % 2])
    network = replace(
        network, qpus=(replace(network.qpus[0], data_qubits=1, comm_qubits=3), *network.qpus[1:])
    )
    even = replace(
        network, links=tuple(replace(link, hardware=network.links[4].hardware) for link in network.links)
    )
    text, choices = random_qasm(seed, 8, 40), {"fixed_layout": seed % 3 == 0}
    assert compiled(text, network, **choices).epr_pairs == compiled(text, even, **choices).epr_pairs
