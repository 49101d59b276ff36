import numpy as np
import pytest

from qloom_compiler.backend.emit import PlanError, emit_schedule
from qloom_compiler.group import group_circuit
from qloom_compiler.ir.plan import Event
from qloom_compiler.read import read_qasm
from qloom_model.circuit import NONE
from qloom_model.errors import QloomError
from qloom_model.gates import ANGLE_COUNT, Op
from qloom_model.schedule import Protocol, Role
from qloom_model.topology import NetworkShape, build_network
from qloom_model.validate.schedule import validate_schedule
from qloom_sim.verify import prove
from tests.compiler.emit.plans import Wanderer, plan_of
from tests.support import check_with_referee, qasm, random_qasm

RUN, ENTANGLE, DISENTANGLE, RELEASE, ADOPT = Event


def network(qpus=2, data=2, comm=1, topology="all-to-all"):
    return build_network(NetworkShape(qpus=qpus, data_qubits=data, comm_qubits=comm, topology=topology), 0)


def listing(program, role=None):
    table, lines = program.operations, []
    for row in range(table.size):
        words = [Op(table.kind[row]).name.lower(), *(f"q{q}" for q in table.qubits[row] if q != NONE)]
        words += [f"{angle:.4g}" for angle in table.angles[row, : ANGLE_COUNT[table.kind[row]]]]
        words += [f"#{table.operand[row]}"] * int(table.operand[row] != NONE)
        words += [f"@{program.peer[row]}"] * int(program.peer[row] != NONE)
        if role in (None, program.role[row]):
            lines.append(" ".join(words))
    return lines


def test_a_telegate_is_exactly_the_protocol():
    plan = plan_of(qasm(2, "cx q[0],q[1];"), [0, 1], [(ENTANGLE, 0, 1, 0), (RUN, 0, 1), (DISENTANGLE, 0, 1)])
    schedule = emit_schedule(plan, network())
    near, far = schedule.programs
    assert "; ".join(listing(near)) == (
        "epr q2 #0 @1; cx q0 q2; measure q2 #0; reset q2; send #0 @1; receive #1 @1; z q0 #1"
    )
    assert "; ".join(listing(far)) == (
        "epr q2 #0 @0; receive #0 @0; x q2 #0; cx q2 q0; h q2; measure q2 #1; reset q2; send #1 @0"
    )
    assert (near.step.tolist(), far.step.tolist()) == ([0, 1, 2, 3, 4, 10, 11], [0, 4, 5, 6, 7, 8, 9, 10])
    assert [column.tolist() for column in schedule.pairs] == [[0], [[0, 1]], [Protocol.TELEGATE], [0, 1], [0]]
    assert schedule.claims.framed.tolist() == [[True, False, False]]


def test_a_copy_that_outlives_the_original_is_teledata_and_ends_in_a_data_qubit():
    plan = plan_of(qasm(2, "cx q[0],q[1];"), [0, 1], [(ENTANGLE, 0, 1, 0), (DISENTANGLE, 0, 0), (RUN, 0, 1)])
    schedule = emit_schedule(plan, network())
    assert schedule.pairs.protocol.tolist() == [Protocol.TELEDATA]
    assert listing(schedule.programs[1], Role.MOVE) == ["swap q2 q1"]
    assert (schedule.initial_layout, schedule.final_layout) == (((0, 0), (1, 0)), ((1, 1), (1, 0)))


@pytest.mark.parametrize(("dropped", "protocol"), [(2, Protocol.TELEGATE), (0, Protocol.TELEDATA)])
def test_pairs_that_pass_a_copy_along_share_its_protocol_and_blocks(dropped, protocol):
    events = [(ENTANGLE, 0, 1, 0), (ENTANGLE, 0, 2, 1), (DISENTANGLE, 0, 1), (RUN, 0, 2)]
    plan = plan_of(qasm(2, "cx q[0],q[1];"), [0, 2], [*events, (DISENTANGLE, 0, dropped)])
    pairs = emit_schedule(plan, network(3, topology="line")).pairs
    assert pairs.protocol.tolist() == [protocol, protocol]
    assert (pairs.served_start.tolist(), pairs.served_blocks.tolist()) == ([0, 1, 2], [0, 0])


def test_pairs_take_turns_on_the_communication_qubits():
    events = [(ENTANGLE, 0, 1, 0), (DISENTANGLE, 0, 1)] * 4
    program = emit_schedule(plan_of(qasm(1, ""), [0], events), network(comm=3)).programs[1]
    assert program.operations.qubits[program.operations.kind == Op.EPR, 0].tolist() == [2, 3, 4, 2]


def test_an_uncut_circuit_keeps_its_gates():
    text = qasm(3, "h q[0]; cx q[0],q[1]; t q[1]; ccx q[0],q[1],q[2]; ry(0.5) q[2]; crx(0.25) q[2],q[0];")
    schedule = emit_schedule(plan_of(text, [0, 0, 0], [(RUN, b, 0) for b in range(3)]), network(1, 3))
    assert "; ".join(listing(schedule.programs[0])) == (
        "h q0; cx q0 q1; t q1; ccx q0 q1 q2; ry q2 0.5; crx q2 q0 0.25"
    )
    assert schedule.price == schedule.source_price


@pytest.mark.parametrize(
    ("gates", "expected"),
    [
        *(
            (f"{name} q;", [f"{name} q0"])
            for name in ("x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg")
        ),
        ("h q; h q;", []),
        ("h q; rz(0.3) q; h q;", ["rx q0 0.3"]),
        ("rz(1e-13) q;", ["rz q0 1e-13"]),
        ("rz(1.5707963) q;", ["rz q0 1.571"]),
        ("u3(0.1,0.2,0.3) q;", ["u q0 0.1 0.2 0.3"]),
    ],
)
def test_one_qubit_gates_get_their_plainest_name_and_are_never_rounded(gates, expected):
    assert listing(emit_schedule(plan_of(qasm(1, gates), [0], []), network(1)).programs[0]) == expected


def test_a_bit_is_sent_once_for_each_value_that_another_qpu_needs():
    body = "measure q[0] -> c[0]; if(c==1) x q[1]; if(c==1) h q[1]; measure q[0] -> c[0]; if(c==1) h q[1];"
    plan = plan_of(qasm(2, body, bits=1), [0, 9], [(RUN, b, qpu) for b, qpu in enumerate([0, 9, 9, 0, 9])])
    assert listing(emit_schedule(plan, network(10)).programs[9], Role.MESSAGE) == ["receive #0 @0"] * 2


def test_a_conditioned_measurement_first_learns_the_value_that_it_may_keep():
    text = qasm(2, "creg d[1]; measure q[0] -> c[0]; if(d==1) measure q[1] -> c[0];", bits=1)
    schedule = emit_schedule(plan_of(text, [0, 1], [(RUN, 0, 0), (RUN, 1, 1)]), network())
    assert listing(schedule.programs[1]) == ["receive #0 @0", "measure q0 #0"]


def test_the_rows_of_a_barrier_stand_together():
    text = qasm(2, "h q; barrier q; t q;")
    schedule = emit_schedule(plan_of(text, [0, 0], [(RUN, 0, 0), (RUN, 1, 0)]), network())
    assert "; ".join(listing(schedule.programs[0])) == "h q0; h q1; barrier q0 #0; barrier q1 #0; t q0; t q1"


def test_a_swap_is_free_unless_the_layout_is_fixed():
    plan = plan_of(qasm(2, "swap q[0],q[1];"), [0, 0], [])
    free, fixed = emit_schedule(plan, network()), emit_schedule(plan, network(), fixed_layout=True)
    assert (listing(free.programs[0]), free.final_layout) == ([], ((0, 1), (0, 0)))
    assert (listing(fixed.programs[0]), fixed.final_layout) == (["swap q0 q1"], fixed.initial_layout)


def test_a_huge_qpu_costs_no_memory_and_keeps_its_numbering():
    plan = plan_of(qasm(1, ""), [0], [(ENTANGLE, 0, 1, 0), (DISENTANGLE, 0, 0)])
    schedule = emit_schedule(plan, network(256, data=10**6, comm=10**6, topology="line"))
    assert listing(schedule.programs[1], Role.MOVE) == ["swap q1000000 q0"]


@pytest.mark.parametrize("seed", range(60))
def test_random_plans_act_as_their_source(seed):
    text = random_qasm(seed, qubits=5, operations=24, dynamic=seed % 3 > 0)
    circuit, fixed = read_qasm(text), seed % 4 < 2
    machine = network(3, data=2, comm=3 + seed % 2)
    plan = Wanderer(group_circuit(circuit, fuse=seed % 5 > 0), machine, seed).plan()
    schedule = emit_schedule(plan, machine, fixed_layout=fixed)
    validate_schedule(schedule)
    assert schedule.epr_pairs == plan.pairs
    assert not fixed or schedule.final_layout == schedule.initial_layout
    verdict = prove(circuit, schedule)
    assert verdict.equivalent, verdict.message
    if seed < 12:
        check_with_referee(text, schedule)


TWO_SEGMENTS = "cx q[0],q[1]; h q[0]; cx q[0],q[1];"
MEASURED = "measure q[0] -> c[0]; if(c==1) x q[1];"
SHARE = (ENTANGLE, 0, 1, 0)


@pytest.mark.parametrize(
    ("body", "homes", "events", "complaint"),
    [
        ("", [0, 0, 0], [], "starts with more wires"),
        ("", [0, 1, 3], [], "a home on the network"),
        ("", [0, 1, 2], [(RUN, 5, 0)], "does not exist"),
        ("", [0, 1, 2], [(ENTANGLE, 0, 2, 0)], "no link"),
        ("", [0, 1, 2], [(ENTANGLE, 0, 2, 1)], "does not hold"),
        ("", [0, 1, 2], [SHARE, SHARE], "already holds"),
        ("", [0, 1, 2], [SHARE], "without exactly one holder"),
        ("", [0, 1, 2], [(DISENTANGLE, 0, 0)], "last holder"),
        ("", [0, 1, 2], [(DISENTANGLE, 0, 1)], "does not hold"),
        ("", [0, 1, 2], [(ADOPT, 0, 1)], "not released"),
        ("", [0, 1, 1], [SHARE, (ENTANGLE, 1, 2, 1)], "no qubit to spare"),
        ("", [0, 1, 1], [SHARE, (DISENTANGLE, 0, 0)], "ends with more wires"),
        (TWO_SEGMENTS, [0, 0, 1], [(RUN, 0, 0)], "block 1 runs 0 times"),
        (TWO_SEGMENTS, [0, 0, 1], [(RUN, 0, 0), (RUN, 0, 0), (RUN, 1, 0)], "block 0 runs 2 times"),
        (TWO_SEGMENTS, [0, 1, 2], [(RUN, 0, 0), (RUN, 1, 0)], "does not hold"),
        (TWO_SEGMENTS, [0, 0, 1], [(RUN, 1, 0), (RUN, 0, 0)], "earlier segment"),
        (TWO_SEGMENTS, [0, 1, 2], [SHARE, (RUN, 0, 1), (RUN, 1, 1)], "cannot leave its segment"),
        (TWO_SEGMENTS, [0, 0, 1], [(RELEASE, 0, 0), (RUN, 1, 0)], "unconditioned reset"),
        ("reset q[0];", [0, 1, 2], [SHARE, (RUN, 0, 0)], "cannot be reset"),
        ("cz q[0],q[1]; barrier q[0];", [0, 0, 1], [(RUN, 1, 0), (RUN, 0, 0)], "crosses a barrier"),
        ("barrier q[0],q[1];", [0, 0, 1], [(RUN, 0, 0), SHARE, (RUN, 1, 0)], "back to back"),
        (MEASURED, [0, 1, 2], [(RUN, 1, 1), (RUN, 0, 0)], "on a bit change order"),
    ],
)
def test_a_broken_plan_is_an_internal_error(body, homes, events, complaint):
    with pytest.raises(PlanError, match=complaint) as caught:
        emit_schedule(plan_of(qasm(3, body, bits=1), homes, events), network(3, topology="line"))
    assert not isinstance(caught.value, QloomError)


def test_a_qpu_is_home_to_at_most_one_wire_beyond_its_data_qubits():
    events = [SHARE, (DISENTANGLE, 0, 0), (ENTANGLE, 2, 1, 2), (DISENTANGLE, 2, 2)]
    with pytest.raises(PlanError, match=r"event 3.*too many wires"):
        emit_schedule(plan_of(qasm(3, ""), [0, 1, 2], events), network(3, data=1, comm=3))


def test_a_fixed_layout_needs_every_wire_back_on_its_qpu():
    plan = plan_of(qasm(1, ""), np.zeros(1), [SHARE, (DISENTANGLE, 0, 0)])
    with pytest.raises(PlanError, match="away from its fixed QPU"):
        emit_schedule(plan, network(), fixed_layout=True)
