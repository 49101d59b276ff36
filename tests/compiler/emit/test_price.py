import pytest
from qiskit import qasm2

from qloom_compiler.backend.emit import emit_schedule
from qloom_compiler.cost.size import price_of
from qloom_compiler.ir.plan import Event
from qloom_compiler.read import read_qasm
from qloom_model.schedule import Price
from qloom_model.topology import NetworkShape, build_network
from tests.compiler.emit.plans import plan_of
from tests.support import qasm, random_qasm


@pytest.mark.parametrize(
    ("body", "price"),
    [
        ("", Price(0, 0)),
        ("h q[0]; h q[1];", Price(0, 1)),
        ("h q[0]; barrier q; h q[1];", Price(0, 2)),
        ("h q[0]; barrier q[0]; barrier q[1]; h q[1];", Price(0, 1)),
        ("measure q[0] -> c[0]; if(c==1) x q[1];", Price(0, 2)),
        ("ccx q[0],q[1],q[2];", Price(6, 11)),
    ],
)
def test_small_prices(body, price):
    assert price_of(read_qasm(qasm(3, body, bits=1))) == price


@pytest.mark.parametrize("seed", range(5))
def test_the_price_agrees_with_qiskit(seed):
    text = random_qasm(seed, 8, 100, dynamic=False, names=["h", "rz", "cx", "cz"])
    circuit = qasm2.loads(text)
    assert price_of(read_qasm(text)) == (circuit.num_nonlocal_gates(), circuit.depth())


def test_a_schedules_depth_follows_pairs_and_messages_across_qpus():
    events = [(Event.ENTANGLE, 0, 1, 0), (Event.RUN, 0, 1), (Event.DISENTANGLE, 0, 1)]
    plan = plan_of(qasm(2, "cx q[0],q[1];"), [0, 1], events)
    # epr, cx, measure, x, cx, h, measure, z
    assert emit_schedule(plan, build_network(NetworkShape(), 2)).price == Price(2, 8)
