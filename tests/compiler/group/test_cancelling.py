import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qloom_compiler.ir.blocks import Form
from qloom_compiler.read import read_qasm
from qloom_sim.verify import verify
from tests.compiler.beam.compiling import compiled, grouped, pairs, pinned, transpiled
from tests.support import qasm

APART = {"qpus": 3, "data_qubits": 1, "initial_layout": pinned(0, 1, 2)}
TOFFOLI = "ccx q[0],q[1],q[2];"
PARITY = "cx q[0],q[2]; cx q[1],q[2];"


@pytest.mark.parametrize(
    "text",
    [
        qasm(3, TOFFOLI * 2),
        qasm(3, TOFFOLI + "t q[0]; rx(0.3) q[2];" + TOFFOLI),
        transpiled(qasm(3, TOFFOLI * 2), level=0),
        qasm(3, PARITY + "z q[2];" + PARITY),
        qasm(3, "cx q[0],q[1]; cx q[1],q[2]; t q[0]; cx q[1],q[2]; cx q[0],q[1];"),
        qasm(3, "cp(0.3) q[0],q[1]; cz q[1],q[2]; cp(-0.3) q[0],q[1]; cz q[1],q[2];"),
    ],
)
def test_gates_that_undo_each_other_on_three_qubits_cost_nothing(text):
    schedule = compiled(text, **APART)
    assert (schedule.epr_pairs, schedule.price.two_qubit_gates) == (0, 0)
    assert verify(read_qasm(text), schedule).equivalent


@pytest.mark.parametrize(
    "between",
    [
        "z q[2];",
        "rz(0.0000000001) q[2];",
        "rz(0.00001) q[2];",
        "h q[0];",
        "barrier q;",
        "reset q[1];",
        "measure q[2] -> c[0];",
        "if (c==1) x q[2];",
    ],
)
def test_toffolis_stay_when_something_stands_between_them(between):
    text = qasm(3, "creg c[1];" + TOFFOLI + between + TOFFOLI)
    assert pairs(text, **APART) > 0


def test_a_symbolic_turn_is_not_trusted_to_cancel():
    head = 'OPENQASM 3; include "stdgates.inc"; input float t; qubit[3] q;'
    assert pairs(head + PARITY + "rz(t) q[2];" + PARITY, **APART) > 0


def test_a_segment_lasts_through_gates_that_cancel():
    grouping = grouped(5, "cz q[3],q[2];" + PARITY * 2 + "cz q[4],q[2];")
    assert grouping.segments.wire.tolist().count(2) == 1


# At pi/2 the last CX of the controlled phase would fuse with the next three.
@pytest.mark.parametrize(
    ("angle", "forms"), [("0.1", [Form.PHASE, Form.GATES]), ("pi/2", [Form.PHASE, Form.GATES, Form.GATES])]
)
def test_a_toffoli_leaves_the_controlled_phase_before_it_whole(angle, forms):
    half = f"cx q[0],q[2]; rz(-{angle}) q[2]; cx q[1],q[2];"
    core = f"{half} rz({angle}) q[2]; {half}"
    blocks = grouped(3, "cx q[0],q[1]; rz(0.2) q[1]; cx q[0],q[1];" + core).blocks
    assert blocks.form.tolist() == forms


@st.composite
def mirrored_gates(draw):
    """Self-inverse gates, then the same backwards, with a few others thrown in."""
    widths = {"x": 1, "z": 1, "h": 1, "cx": 2, "cz": 2, "swap": 2, "ccx": 3}

    def gate():
        name, qubits = draw(st.sampled_from(list(widths))), draw(st.permutations(range(4)))
        return f"{name} " + ",".join(f"q[{qubit}]" for qubit in qubits[: widths[name]]) + ";"

    gates = [gate() for _ in range(draw(st.integers(1, 5)))]
    gates += gates[::-1]
    for _ in range(draw(st.integers(0, 3))):
        gates.insert(draw(st.integers(0, len(gates))), gate())
    return qasm(4, "".join(gates))


@settings(max_examples=40)
@given(mirrored_gates(), st.booleans())
def test_mirrored_circuits_still_compute_the_same(text, expand):
    text = transpiled(text, level=0) if expand else text
    assert verify(read_qasm(text), compiled(text, data_qubits=2, comm_qubits=1)).equivalent
