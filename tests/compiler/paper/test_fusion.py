import pytest

from qloom_compiler.backend.emit.assemble import emit_schedule
from qloom_compiler.cost.routes import find_routes
from qloom_compiler.group import Groupings
from qloom_compiler.planners.paper.fusion import fuse_packets
from qloom_compiler.planners.paper.placement import place_packets
from qloom_compiler.planners.paper.telegates import plan_telegates
from qloom_compiler.read import read_qasm
from qloom_model.options import Options
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.verify import prove
from tests.compiler.beam.compiling import compiled, transpiled
from tests.support import qasm, random_qasm


def fused(text, qpus):
    """The plan of `greedy` as `best` offers it, with the gates of each packet fused."""
    circuit = read_qasm(text)
    network = build_network(NetworkShape(qpus=qpus), circuit.num_qubits)
    routes = find_routes(network, circuit.num_qubits)
    placement = place_packets(Groupings(circuit).unfused, routes, Options())
    schedule = emit_schedule(plan_telegates(fuse_packets(placement), routes), network)
    assert prove(circuit, schedule).equivalent
    return schedule


def test_fusing_restores_the_controlled_phases_of_a_transpiled_file():
    phases = "".join(f"h q[{a}];" + "".join(f"cp(0.3) q[{b}],q[{a}];" for b in range(a)) for a in range(8))
    text = transpiled(qasm(8, phases))
    greedy, best = compiled(text, qpus=4, strategy="greedy"), fused(text, 4)
    assert best.epr_pairs == greedy.epr_pairs
    assert greedy.price.two_qubit_gates == 2 * 28 + greedy.epr_pairs
    assert best.price.two_qubit_gates == 28 + best.epr_pairs


@pytest.mark.parametrize("seed", range(20))
def test_fusing_keeps_the_plan_right_and_adds_no_pair(seed):
    text = random_qasm(seed, 3 + seed % 4, 60, dynamic=seed % 2 == 0)
    text = text if seed % 2 == 0 else transpiled(text, level=0)
    greedy, best = compiled(text, qpus=3, strategy="greedy"), fused(text, 3)
    assert best.epr_pairs <= greedy.epr_pairs
    assert best.price.two_qubit_gates <= greedy.price.two_qubit_gates
