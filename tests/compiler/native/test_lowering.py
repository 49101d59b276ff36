import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.mutants import mutants, random_circuit
from benchmarks.native import grid
from qloom_compiler.backend.native import lower_schedule
from qloom_compiler.backend.native.routing import Chip
from qloom_compiler.compile import compile_circuit
from qloom_model.binding import bind_schedule
from qloom_model.circuit import NONE, Circuit, Clause, Register, Row, operations_from_rows
from qloom_model.formats.codec import schedule_to_proto
from qloom_model.gates import WIDTH, Op
from qloom_model.options import STRATEGIES, Options
from qloom_model.schedule import Role
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.aer.check import check_with_aer
from qloom_sim.verify import prove, verify
from tests.support import check_with_referee, needs_shared, random_qasm

HERON = ("rz", "sx", "x", "cz")
GATE_SETS = [HERON, ("rz", "sx", "x", "ecr"), ("rx", "ry", "rxx"), ("r", "iswap"), ("u", "cx", "ccx"), ()]


def line(size):
    return tuple((qubit, qubit + 1) for qubit in range(size - 1))


def network_for(qubits, gate_set=HERON, coupling=line, **shape):
    network = build_network(NetworkShape(**shape), qubits)
    qpus = (replace(qpu, gate_set=gate_set, coupling_map=coupling(qpu.num_qubits)) for qpu in network.qpus)
    return replace(network, qpus=tuple(qpus))


def compiled(circuit, network, **options):
    return compile_circuit(circuit, network, Options(effort="fast", **options))


def circuit_of(qubits, *rows, **rest):
    return Circuit(num_qubits=qubits, operations=operations_from_rows(rows), **rest)


def assert_native(schedule):
    for program, qpu in zip(schedule.programs, schedule.network.qpus, strict=True):
        kind, qubits = program.operations.kind, program.operations.qubits
        if qpu.gate_set:
            assert {Op(number).name.lower() for number in kind[kind < Op.MEASURE]} <= set(qpu.gate_set)
        if qpu.coupling_map:
            couplings = {
                *qpu.coupling_map,
                *(() if qpu.gate_set else (ends[::-1] for ends in qpu.coupling_map)),
            }
            assert {tuple(row) for row in qubits[WIDTH[kind] > 1].tolist()} <= {
                (*ends, NONE) for ends in couplings
            }


@pytest.mark.parametrize("seed", range(21))
def test_random_circuits_on_random_chips_stay_provable(seed):
    rng = random.Random(seed)

    def tree(size):
        order = rng.sample(range(size), size)
        return tuple((rng.choice(order[max(at - 2, 0) : at]), order[at]) for at in range(1, size))

    circuit = random_circuit(seed, 4 + seed % 3, dynamic=seed % 4 > 1, symbolic=seed % 5 == 0)
    network = build_network(
        NetworkShape(qpus=2 + seed % 2, comm_qubits=rng.randint(1, 2)), circuit.num_qubits
    )
    qpus = tuple(
        replace(qpu, gate_set=rng.choice(GATE_SETS), coupling_map=tree(qpu.num_qubits) * (rng.random() < 0.8))
        for qpu in network.qpus
    )
    options = {"strategy": STRATEGIES[seed // 7], "fixed_layout": seed % 6 == 0}
    schedule = compiled(circuit, replace(network, qpus=qpus), **options)
    assert_native(schedule)
    verdict = (verify if seed % 9 == 0 else prove)(circuit, schedule)
    assert verdict.equivalent, verdict.message
    assert schedule.epr_pairs == compiled(circuit, network, **options).epr_pairs
    if options["fixed_layout"]:
        assert schedule.initial_layout == schedule.final_layout


@needs_shared
def test_the_referee_accepts_a_lowered_schedule():
    from qloom_compiler.read import read_qasm

    text = random_qasm(3, qubits=4, operations=10)
    for gate_set in GATE_SETS[1:4]:
        check_with_referee(text, compiled(read_qasm(text), network_for(4, gate_set)))


def test_the_proof_still_rejects_mutants():
    circuit = random_circuit(3, size=10)
    found = list(mutants(circuit, compiled(circuit, network_for(4), strategy="baseline"), 0))
    accepted = [(source, mutant) for _, _, source, mutant in found if prove(source, mutant).equivalent]
    assert len(found) - len(accepted) >= 10
    assert all(check_with_aer(*sides) for sides in accepted)


def test_steps_are_shared_only_by_the_ends_of_a_pair_or_a_message():
    circuit = random_circuit(1, 6, 40, dynamic=True)
    left, right = compiled(circuit, network_for(6)).programs
    assert Role.MOVE in left.role and Role.MOVE in right.role
    np.testing.assert_array_equal(np.intersect1d(left.step, right.step), left.step[left.peer != NONE])


@pytest.mark.parametrize("angle", [1e-4, 1e-13])
def test_a_small_angle_survives(angle):
    circuit = circuit_of(2, Row(Op.CP, [0, 1], [angle]))
    operations = compiled(circuit, network_for(2, ("rz", "sx", "cx"), qpus=1)).programs[0].operations
    assert np.count_nonzero(operations.kind == Op.CX) == 2
    assert np.count_nonzero(np.isclose(np.abs(operations.angles[:, 0]), angle / 2, rtol=1e-9, atol=0)) == 3


def test_a_huge_angle_keeps_its_digits():
    circuit = circuit_of(2, Row(Op.CRX, [0, 1], [1e13]))
    assert prove(circuit, compiled(circuit, network_for(2, qpus=1))).equivalent


def test_a_conditioned_identity_keeps_its_block():
    rows = (
        Row(Op.MEASURE, [0], operand=0),
        Row(Op.CX, [0, 1]),
        Row(Op.ID, [1], condition=0),
        Row(Op.CX, [0, 1]),
    )
    circuit = circuit_of(2, *rows, registers=(Register("c", 1),), conditions=((Clause((0,), 1),),))
    assert verify(circuit, compiled(circuit, network_for(2, data_qubits=1))).equivalent


def test_symbolic_angles_are_bound_after_lowering():
    circuit = random_circuit(4, symbolic=True)
    schedule = compiled(circuit, network_for(4))
    for values in ({"alpha": 0.0, "beta": 1e-9}, {"alpha": -40.0, "beta": np.pi}):
        assert verify(circuit, bind_schedule(schedule, values)).equivalent


def test_a_circuit_that_fits_the_chip_needs_no_move():
    order = random.Random(0).sample(range(30), 30)
    circuit = circuit_of(30, *[Row(Op.CZ, order[at : at + 2]) for at in range(29)])
    assert compiled(circuit, network_for(30, qpus=1)).price.two_qubit_gates == 29


def test_qubits_return_home_only_on_request():
    circuit, network = random_circuit(2, 8, 40), build_network(NetworkShape(), 8)
    plain = replace(compiled(circuit, network, fixed_layout=True), network=network_for(8))
    fixed, loose = (lower_schedule(plain, 0, fixed_layout=wanted) for wanted in (True, False))
    assert fixed.initial_layout == fixed.final_layout
    assert loose.price.two_qubit_gates < fixed.price.two_qubit_gates
    assert prove(circuit, fixed).equivalent and prove(circuit, loose).equivalent


def test_a_switch_and_an_idle_qpu_are_routed_too():
    circuit, network = random_circuit(1, 6, 30), network_for(6, qpus=4, topology="star", data_qubits=4)
    switch = replace(network.qpus[0], data_qubits=0, coupling_map=line(2))
    schedule = compiled(circuit, replace(network, qpus=(switch, *network.qpus[1:])))
    assert_native(schedule)
    assert Op.EPR in schedule.programs[0].operations.kind
    assert prove(circuit, schedule).equivalent


def test_the_price_counts_native_gates():
    circuit = random_circuit(1, 6, 40)
    schedule = compiled(circuit, network_for(6))
    gates = sum(np.count_nonzero(program.operations.kind == Op.CZ) for program in schedule.programs)
    assert schedule.price.two_qubit_gates == gates > schedule.source_price.two_qubit_gates


def test_the_same_seed_gives_the_same_schedule():
    circuit, network = random_circuit(1, 12, 80), network_for(12)
    first, second = (schedule_to_proto(compiled(circuit, network, seed=2**62)) for _ in range(2))
    assert first == second


def test_a_plain_network_changes_nothing_and_needs_no_qiskit():
    schedule = compiled(random_circuit(0), build_network(NetworkShape(), 4))
    assert lower_schedule(schedule, 0) is schedule
    script = "import sys, qloom_compiler.backend.native; sys.exit('qiskit' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_ordering_does_not_buy_errors_with_swaps_under_fidelity():
    """On one QPU both objectives have the same plan, so only its order differs."""
    rows = [Row(Op.H, [0])]
    for target in range(1, 14):
        rows += [*(Row(Op.CP, [control, target], [0.3]) for control in range(target)), Row(Op.H, [target])]
    circuit = circuit_of(14, *rows)
    network = network_for(14, coupling=grid, qpus=1, preset="trapped-ion")
    careful, quick = (compiled(circuit, network, objective=goal) for goal in ("fidelity", "time"))
    assert prove(circuit, careful).equivalent
    assert careful.price.two_qubit_gates < 0.9 * quick.price.two_qubit_gates


def test_a_perfect_layout_puts_idle_qubits_in_the_same_places_each_time():
    chip = Chip(network_for(9, coupling=grid, qpus=1).qpus[0], seed=0)
    (layout,) = {tuple(chip.perfect_layout_for({(4, 0)})) for _ in range(20)}
    assert sorted(layout) == list(range(chip.size)) and (layout[4], layout[0]) in chip.edges


@pytest.mark.parametrize("seed", [210, 258])
def test_rows_keep_their_order_where_a_correction_and_a_swap_fall_inside_a_block(seed):
    circuit = random_circuit(seed, 8, 60, dynamic=True)
    schedule = compile_circuit(circuit, network_for(8, qpus=3), Options(effort="fast", rewrite=False))
    verdict = prove(circuit, schedule)
    assert verdict.equivalent, verdict.message
