"""Circuits that invite the rewrite in a Clifford frame, from the compiler to the referees."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import qasm2
from qiskit.quantum_info import random_clifford
from qiskit.synthesis import synth_clifford_depth_lnn

from benchmarks import workloads
from benchmarks.applications import rank_bound
from benchmarks.common import check_wide, paper_random_qasm
from qloom_compiler.read import read_qasm
from qloom_model.binding import bind_circuit, bind_schedule
from qloom_model.formats.codec import schedule_from_proto, schedule_to_proto
from qloom_model.rewrites.origins import ranges_served
from qloom_model.rewrites.rewrite import Rule
from qloom_model.schedule import Protocol
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.simulate import simulate
from qloom_sim.verify import prove, verify
from tests.compiler.beam.compiling import compiled, pairs, pinned
from tests.support import SHARED, check_with_referee, needs_shared, qasm, random_qasm

CHEMISTRY = workloads.fermions(8, 10, seed=1, encoding="parity")


def in_frame(schedule):
    return any(rewrite.rule == Rule.CLIFFORD_FRAME for rewrite in schedule.rewrites)


def body(text):
    return text.split("];\n", 1)[1]


def inviting(seed):
    """Dense stretches of Cliffords and ladders, with any gates and dynamic operations between them."""
    rng = random.Random(seed)
    head, others = random_qasm(seed, 6, 9, dynamic=seed % 3 > 0).split("qreg q[6];\n")
    lines = others.splitlines()
    registers = [line for line in lines if line.startswith("creg")]
    others = [line for line in lines if line not in registers and "c4x" not in line]
    for _ in range(2):
        dense = workloads.clifford(6, 40, rng.random()) + "\n".join(
            workloads.ladders(workloads.random_terms(6, rng.randrange(4), 6, rng.random()))
        )
        others.insert(rng.randrange(len(others) + 1), body(dense))
    return "\n".join([head, "qreg q[6];", *registers, *others, ""])


def network_of(*sizes, **fields):
    network = build_network(NetworkShape(qpus=len(sizes)), 6)
    qpus = (replace(qpu, data_qubits=size, **fields) for qpu, size in zip(network.qpus, sizes, strict=True))
    return replace(network, qpus=tuple(qpus))


CHOICES = {
    "default": {},
    "wide beam": {"effort": "normal"},
    "line": {"qpus": 3, "data_qubits": 2, "topology": "line"},
    "one communication qubit": {"qpus": 3, "data_qubits": 2, "comm_qubits": 1},
    "unequal": {"network": network_of(1, 3, 2)},
    "telegate": {"protocols": "telegate"},
    "pinned": {"initial_layout": pinned(1, 0, 1, 0, 1, 0)},
    "fixed": {"fixed_layout": True, "qpus": 3, "data_qubits": 3},
    "native": {
        "network": network_of(
            3, 3, gate_set=("rz", "sx", "cz"), coupling_map=((0, 1), (1, 2), (2, 3), (3, 4))
        )
    },
}


@needs_shared
@pytest.mark.parametrize("name", CHOICES)
def test_the_referee_accepts_it_under_each_option(name):
    choices, first, rewritten = CHOICES[name], 2 * list(CHOICES).index(name), []
    for text in map(inviting, (first, first + 1)):
        schedule = compiled(text, **choices)
        check_with_referee(text, schedule)
        assert simulate(schedule).epr_consumed == schedule.epr_pairs
        rewritten.append(in_frame(schedule))
        for qubit, qpu in choices.get("initial_layout", ()):
            assert schedule.initial_layout[qubit][0] == qpu
        if "fixed_layout" in choices:
            assert schedule.final_layout == schedule.initial_layout
        if "protocols" in choices:
            assert (schedule.pairs.protocol == Protocol.TELEGATE).all()
    assert any(rewritten)


@needs_shared
@settings(max_examples=8, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([name for name in CHOICES if "network" not in CHOICES[name]]))
def test_the_wide_referee_accepts_it(seed, name):
    choices = {key: value for key, value in CHOICES[name].items() if key != "data_qubits"}
    text = workloads.clifford(16, 200, seed)
    schedule = compiled(text, **choices)
    assert in_frame(schedule)
    check_wide(SHARED, text, schedule, "stim")


@pytest.mark.parametrize(("qubits", "gates"), [(8, 200), (13, 30), (40, 400)])
def test_a_clifford_on_two_qpus_costs_its_rank_bound(qubits, gates):
    text = workloads.clifford(qubits, gates, seed=qubits)
    for spelled in text, workloads.transpiled(text, ("u", "cx"), 1):
        schedule = compiled(spelled)
        assert 0 <= schedule.epr_pairs - rank_bound(text, schedule) <= 2


@pytest.mark.parametrize("basis", [("rz", "sx", "x", "ecr"), ("u", "cx")])
def test_so_does_one_whose_two_qubit_gates_were_synthesised_anew(basis):
    text = qasm2.dumps(synth_clifford_depth_lnn(random_clifford(10, seed=1)).decompose())
    schedule = compiled(workloads.transpiled(text, basis, 2))
    assert [rewrite.rule for rewrite in schedule.rewrites] == [Rule.ONE_QUBIT_GATES, Rule.CLIFFORD_FRAME]
    assert 0 <= schedule.epr_pairs - rank_bound(text, schedule) <= 2


def test_a_fully_entangling_layer_costs_one_pair():
    layer = [f"ry(0.{wire + 1}) q[{wire}];" for wire in range(10)]
    layer += [f"cx q[{first}],q[{second}];" for first in range(10) for second in range(first + 1, 10)]
    assert pairs(workloads.program(10, layer * 3)) == 3


@pytest.mark.parametrize("basis", [("rz", "sx", "x", "cz"), ("u", "cx")])
def test_a_transpiled_circuit_gains_as_much(basis):
    text = workloads.fermions(10, 25, seed=2)
    assert pairs(workloads.transpiled(text, basis, 1)) <= 1.3 * pairs(text) < pairs(text, rewrite=False)


@pytest.mark.parametrize("choices", [{"rewrite": False}, {"strategy": "greedy"}, {"readable_version": 1}])
def test_these_never_rewrite(choices):
    schedule = compiled(CHEMISTRY, **choices)
    assert not schedule.rewrites and schedule_to_proto(schedule).format_version == 1


def test_a_tiny_angle_between_two_cx_gates_is_kept():
    text = workloads.clifford(6, 80, seed=1) + "cx q[0],q[5]; rz(1e-12) q[5]; cx q[0],q[5];"
    (rewrite,) = compiled(text).rewrites
    assert (np.abs(rewrite.replacement.operations.angles) == 1e-12).sum() == 1


def test_a_small_rotation_anywhere_is_refused_and_named():
    schedule, lines = compiled(CHEMISTRY), CHEMISTRY.splitlines()
    assert in_frame(schedule) and verify(read_qasm(CHEMISTRY), schedule).checks == ("proof", "aer")
    for at in range(3, len(lines), 83):
        added = [*lines[:at], f"ry(1e-5) q[{at % 6}];", *lines[at:]]
        assert prove(read_qasm("\n".join(added)), schedule).equivalent is False
    for at in [at for at, line in enumerate(lines) if line.startswith("rz")][::9]:
        changed = [*lines[:at], lines[at].replace(")", " + 1e-5)"), *lines[at + 1 :]]
        verdict = prove(read_qasm("\n".join(changed)), schedule)
        assert verdict.equivalent is False and "rz" in verdict.message


def test_a_pair_serves_the_region_that_it_helps_to_replace():
    text = qasm(6, f"{body(workloads.clifford(6, 60, 1))}measure q[0] -> c[0];", bits=1)
    schedule = schedule_from_proto(schedule_to_proto(compiled(text)))
    assert in_frame(schedule) and schedule.epr_pairs < schedule.plain_pairs
    served = np.concatenate(
        [rows for pair in range(schedule.epr_pairs) for rows in ranges_served(schedule, pair)]
    )
    assert np.unique(served).tolist() == list(range(120))


def test_parameters_are_bound_after_the_rewrite():
    lines = [
        f"rz({at % 3 + 1} * {'ab'[at % 2]}) {line.split()[1]}" if line.startswith("rz") else line
        for at, line in enumerate(body(CHEMISTRY).splitlines())
    ]
    text = 'OPENQASM 3; include "stdgates.inc"; input float a; input float b; qubit[8] q;' + "".join(lines)
    schedule, source, values = compiled(text), read_qasm(text), {"a": 0.3, "b": np.pi / 2}
    assert in_frame(schedule) and schedule.parameters == ("a", "b")
    bound = bind_schedule(schedule, values)
    for circuit in source, bind_circuit(source, values):
        verdict = verify(circuit, bound)
        assert verdict.equivalent and verdict.checks == ("proof", "aer")
    assert verify(bind_circuit(source, values | {"a": 0.31}), bound).equivalent is False


def test_the_summary_says_what_was_saved(client):
    result = client.compile(CHEMISTRY, effort="fast")
    saved = result.schedule.plain_pairs - result.epr_pairs
    assert "as Pauli rotations in a Clifford frame" in repr(result) and f"saves {saved} pairs" in repr(result)


def test_a_frame_that_takes_far_too_many_gates_is_not_used():
    assert not in_frame(compiled(paper_random_qasm(48, 0, 600), effort="fast"))
