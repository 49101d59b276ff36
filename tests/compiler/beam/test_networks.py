import math
from dataclasses import replace

import pytest

from benchmarks.common import paper_random_qasm
from qloom_model.errors import NetworkError
from qloom_model.hardware import LinkHardware
from qloom_model.network import Link, Network, Qpu
from qloom_model.results import SimulationOptions
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.simulate import simulate
from tests.compiler.beam.compiling import compiled, pairs, pinned
from tests.support import judge, needs_shared, qasm, random_qasm

TRIANGLE = qasm(3, "cz q[0],q[1]; ry(1) q; cz q[1],q[2]; ry(1) q; cz q[0],q[2];")


def network(sizes, links):
    qpus = tuple(Qpu(data_qubits=data, comm_qubits=comm) for data, comm in sizes)
    return Network(qpus=qpus, links=tuple(Link(qpus=ends) for ends in links))


def ghz(qubits):
    return qasm(qubits, "h q[0];" + "".join(f"cx q[{i}],q[{i + 1}];" for i in range(qubits - 1)))


@needs_shared
@pytest.mark.parametrize("topology", ["line", "ring", "star", "grid"])
@pytest.mark.parametrize(("qubits", "fixed_layout"), [(4, False), (6, True), (7, False)])
def test_the_referee_passes_every_topology(topology, qubits, fixed_layout):
    choices = {
        "qpus": 4,
        "data_qubits": math.ceil(qubits / 4),
        "topology": topology,
        "fixed_layout": fixed_layout,
    }
    seed = qubits + ord(topology[0])
    schedule = judge(random_qasm(seed, qubits, 20), lambda version: compiled(version, **choices))
    links = {frozenset(link.qpus) for link in schedule.network.links}
    assert {frozenset(ends) for ends in schedule.pairs.qpus.tolist()} <= links


@pytest.mark.parametrize("strategy", ["best", "greedy"])
def test_a_chain_on_a_line_costs_one_pair_per_link(strategy):
    assert pairs(ghz(40), qpus=8, data_qubits=5, topology="line", strategy=strategy) == 7


def test_a_wire_shared_with_several_qpus_uses_a_tree():
    text = qasm(4, "cx q[0],q[3]; cx q[0],q[1]; cx q[0],q[2];")
    assert pairs(text, qpus=4, data_qubits=1, topology="line", initial_layout=pinned(0, 1, 2, 3)) == 3


def test_wires_trade_places_between_full_relays():
    rounds = "cz q[2],q[3]; cz q[4],q[5]; ry(1) q;" * 5 + "cz q[2],q[4]; cz q[3],q[5]; ry(1) q;" * 5
    full = {"qpus": 4, "data_qubits": 2, "topology": "line", "initial_layout": pinned(0, 0, 1, 1, 2, 2, 3, 3)}
    assert pairs(qasm(8, rounds), **full) == 2


def test_a_switch_relays_without_holding_wires():
    schedule = compiled(ghz(5), network([(3, 1), (0, 2), (2, 1)], [(0, 1), (1, 2)]))
    assert schedule.epr_pairs == 2
    assert sorted(qpu for qpu, _ in schedule.final_layout) == [0, 0, 0, 2, 2]


def test_a_relay_lends_a_data_qubit_that_the_circuit_can_spare():
    lender = network([(1, 1), (2, 1), (1, 1)], [(0, 1), (1, 2)])
    assert pairs(TRIANGLE, lender, protocols="telegate", initial_layout=pinned(0, 1, 2)) == 4


@pytest.mark.parametrize("strategy", ["best", "greedy"])
def test_a_relay_with_too_few_communication_qubits_is_named(strategy):
    with pytest.raises(NetworkError, match=r"QPU 1 must relay .* but it has 1"):
        compiled(TRIANGLE, qpus=3, data_qubits=1, comm_qubits=1, topology="line", strategy=strategy)


def test_a_disconnected_network_serves_a_circuit_that_fits_its_parts():
    islands = network([(2, 2), (2, 2), (2, 2)], [(1, 2)])
    assert {qpu for qpu, _ in compiled(ghz(4), islands).initial_layout} == {1, 2}
    assert pairs(ghz(2), islands, initial_layout=pinned(0)) == 0
    assert pairs(qasm(6, "cx q[0],q[3]; cx q[1],q[4]; cx q[2],q[5];"), islands) == 0


def test_a_disconnected_network_that_is_too_small_says_so():
    with pytest.raises(NetworkError, match="disconnected"):
        compiled(ghz(5), network([(2, 2), (2, 2), (2, 2)], [(1, 2)]))


def test_a_qpu_without_communication_qubits_is_named():
    with pytest.raises(NetworkError, match=r"QPU 0 has no communication qubit.*--comm-qubits to 1"):
        compiled(ghz(4), comm_qubits=0)


def test_a_circuit_that_does_not_fit_is_told_the_cure():
    with pytest.raises(NetworkError, match=r"needs 28 qubits.* hold 24.*--data-qubits to 14, or --qpus to 3"):
        compiled(ghz(28), data_qubits=12)


def with_one_link(good, bad):
    plain = build_network(NetworkShape(qpus=3), 6)
    links = [replace(link, hardware=bad if link.qpus == (0, 1) else good) for link in plain.links]
    return replace(plain, qpus=(Qpu(data_qubits=2),) * 3, links=tuple(links))


def simulated(hardware, objective, **options):
    schedule = compiled(paper_random_qasm(6, seed=1, two_qubit_gates=20), hardware, objective=objective)
    return simulate(schedule, SimulationOptions(**options))


def test_the_time_objective_avoids_a_slow_link():
    hardware = with_one_link(LinkHardware(), LinkHardware(attempt_seconds=0.05))
    assert simulated(hardware, "time").makespan_seconds < simulated(hardware, "pairs").makespan_seconds / 2


def test_the_fidelity_objective_avoids_a_bad_link(monkeypatch):
    monkeypatch.setattr("qloom_sim.aer.fidelity.MOST_INPUTS", 2)  # Enough for so wide a gap.
    hardware = with_one_link(LinkHardware(fidelity=0.995), LinkHardware(fidelity=0.75))
    best, plain = (simulated(hardware, objective, noise=True) for objective in ("fidelity", "pairs"))
    assert best.fidelity > plain.fidelity + 0.2
