"""Ordering and timing a plan: what that gains, and that whatever is emitted is right."""

import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import workloads
from benchmarks.in_order import in_order_makespan
from benchmarks.mutants import random_circuit
from qloom_compiler.backend.emit import PlanError, emit_schedule
from qloom_compiler.backend.estimate import estimate_schedule
from qloom_compiler.compile import compile_circuit
from qloom_compiler.cost.machine import Machine
from qloom_compiler.cost.objective import objective_for
from qloom_compiler.driver import Driver
from qloom_compiler.group import group_circuit
from qloom_compiler.ir.plan import Cue, Event, Plan
from qloom_compiler.planners.problem import Control
from qloom_compiler.read import read_qasm
from qloom_compiler.rewrite.measured.variants import Variant
from qloom_model.circuit import NONE
from qloom_model.formats.codec.schedule import schedule_version
from qloom_model.gates import Op
from qloom_model.options import OBJECTIVES, Options
from qloom_model.results import SimulationOptions
from qloom_model.schedule import Role
from qloom_model.topology import NetworkShape, build_network
from qloom_sim.aer.experiment import schedule_experiment
from qloom_sim.checks.stream import merge_programs
from qloom_sim.simulate import simulate
from qloom_sim.verify import prove, verify
from tests.compiler.beam.compiling import compiled, pinned
from tests.support import qasm, random_qasm
from tests.support.shared import judge

FAST = Options(effort="fast", rewrite=False)


def driver_for(network, options):
    return Driver(objective_for(options, Machine(network)), options, Control())


def plan_for(circuit, network):
    given = Variant.as_given(circuit, network, FAST)
    return driver_for(network, FAST).choose(given, [given]).candidate.plan


def schedule_in_order(plan, network, options):
    return driver_for(network, options).finish(plan)


def estimate(schedule):
    return estimate_schedule(schedule, Machine(schedule.network))


def roles(schedule):
    return {Role(role) for program in schedule.programs for role in np.unique(program.role)}


@pytest.fixture(scope="module")
def scrambled():
    """A plan that moves many wires."""
    circuit = read_qasm(workloads.generic(16, 120, 1))
    network = build_network(NetworkShape(qpus=4), 16)
    return plan_for(circuit, network)


@pytest.mark.parametrize("preset", ["trapped-ion", "neutral-atom"])
def test_ordering_saves_time_and_costs_no_pair(scrambled, preset):
    network, repeats = build_network(NetworkShape(qpus=4, preset=preset), 16), SimulationOptions(repeats=20)
    plain, ordered = emit_schedule(scrambled, network), schedule_in_order(scrambled, network, FAST)
    before, after = simulate(plain, repeats), simulate(ordered, repeats)
    assert ordered.epr_pairs == plain.epr_pairs
    assert after.makespan_bound_seconds < after.makespan_seconds < 0.8 * before.makespan_seconds
    expected = estimate(ordered)
    assert expected.makespan == pytest.approx(after.makespan_seconds, rel=0.1)
    assert expected.errors == pytest.approx(sum(after.error_budget), rel=0.03)
    assert in_order_makespan(ordered, 200) < 1.15 * expected.makespan
    assert in_order_makespan(plain, 200) > 1.1 * before.makespan_seconds


@pytest.mark.parametrize("preset", ["ideal", "superconducting"])
def test_in_order_nodes_lose_no_time_where_pairs_never_fail(scrambled, preset):
    schedule = schedule_in_order(scrambled, build_network(NetworkShape(qpus=4, preset=preset), 16), FAST)
    assert in_order_makespan(schedule, 1) == pytest.approx(simulate(schedule).makespan_seconds, rel=0.02)


def test_easing_hold_ups_helps_in_order_nodes_and_costs_the_others_nothing(scrambled, monkeypatch):
    network = build_network(NetworkShape(qpus=4, preset="trapped-ion"), 16)
    options = replace(FAST, objective="time")
    eased = schedule_in_order(scrambled, network, options)
    monkeypatch.setattr("qloom_compiler.backend.order.hold_ups.ROUNDS", 0)
    planned = schedule_in_order(scrambled, network, options)
    assert in_order_makespan(eased, 2000) < 0.985 * in_order_makespan(planned, 2000)
    after, before = (simulate(each, SimulationOptions(repeats=100)) for each in (eased, planned))
    assert after.makespan_seconds == pytest.approx(before.makespan_seconds, rel=0.02)


@pytest.mark.parametrize("chance", [5e-324, 1e-9, 1 - 1e-16])
def test_hold_ups_are_eased_safely_on_a_link_with_extreme_odds(chance):
    circuit, network = random_circuit(1, 6, 40, dynamic=True), build_network(NetworkShape(qpus=3), 6)
    odd = network.links[0]
    odd = replace(odd, hardware=replace(odd.hardware, success_probability=chance))
    network = replace(network, links=(odd, *network.links[1:]))
    plan = plan_for(circuit, build_network(NetworkShape(qpus=3), 6))
    schedule = schedule_in_order(plan, network, replace(FAST, objective="time"))
    assert prove(circuit, schedule).equivalent


def test_the_longest_path_goes_first_among_blocks_that_commute():
    """Qubit 0 meets qubits 1 to 4 in any order, and only the last has much to do afterwards."""
    body = "".join(f"cz q[0],q[{qubit}];" for qubit in range(1, 5))
    body += "".join(f"h q[4]; cz q[4],q[{qubit}];" for qubit in range(5, 9))
    schedule = compiled(qasm(9, body), qpus=1, rewrite=False)
    assert simulate(schedule).makespan_seconds == pytest.approx(5 * 10e-6 + 4 * 1e-6)


def test_a_qpu_makes_pairs_on_two_links_at_once():
    text = qasm(4, "cz q[0],q[2]; cz q[1],q[3];")
    schedule = compiled(text, qpus=3, initial_layout=pinned(0, 0, 1, 2), rewrite=False)
    assert simulate(schedule).makespan_seconds < 1.1e-3
    assert schedule.programs[0].operations.kind[:2].tolist() == [Op.EPR, Op.EPR]


def test_a_z_correction_waits_behind_the_diagonal_gates_of_its_segment():
    circuit, network = read_qasm(qasm(3, "cz q[0],q[2]; cz q[0],q[1];")), build_network(NetworkShape(), 3)
    events = [(Event.ENTANGLE, 0, 1, 0), (Event.RUN, 0, 1, NONE), (Event.DISENTANGLE, 0, 1, NONE)]
    plan = Plan(
        grouping=group_circuit(circuit, fuse=False),
        homes=np.array([0, 0, 1], np.int32),
        events=np.array([*events, (Event.RUN, 1, 0, NONE)], np.int32),
    )
    eager, lazy = (emit_schedule(plan, network, corrections_wait=waits) for waits in (False, True))
    assert eager.programs[0].operations.kind[-3:].tolist() == [Op.RECEIVE, Op.Z, Op.CZ]
    assert lazy.programs[0].operations.kind[-3:].tolist() == [Op.CZ, Op.RECEIVE, Op.Z]
    assert verify(circuit, lazy).equivalent


def test_early_pairs_do_not_widen_aers_state(scrambled):
    network = build_network(NetworkShape(qpus=4, preset="trapped-ion"), 16)
    plain, ordered = (
        schedule_experiment(schedule, merge_programs(schedule), {}).width
        for schedule in (emit_schedule(scrambled, network), schedule_in_order(scrambled, network, FAST))
    )
    assert ordered <= plain + 1


def test_each_objective_wins_on_its_own_measure():
    text, choices = workloads.generic(16, 120, 1), {"qpus": 4, "preset": "trapped-ion", "rewrite": False}
    pairs, time, fidelity = (compiled(text, objective=objective, **choices) for objective in OBJECTIVES)
    assert pairs.epr_pairs <= min(time.epr_pairs, fidelity.epr_pairs)
    assert estimate(time).makespan < estimate(pairs).makespan
    assert estimate(fidelity).errors < estimate(pairs).errors


def test_planning_again_for_time_beats_the_plan_with_fewest_pairs():
    circuit = read_qasm(workloads.heisenberg(4, 2))
    network = build_network(NetworkShape(qpus=4, preset="neutral-atom"), 16)
    options = replace(FAST, effort="normal", objective="time")
    fewest = schedule_in_order(plan_for(circuit, network), network, options)
    quickest = compile_circuit(circuit, network, options)
    assert estimate(quickest).makespan < 0.9 * estimate(fewest).makespan


@pytest.mark.parametrize(
    ("choices", "expected"),
    [
        ({}, set()),  # A reset is brief beside a pair.
        ({"preset": "nv-center"}, set()),  # It is quicker than an X.
        ({"preset": "neutral-atom"}, {Role.CLEAR}),
        ({"preset": "neutral-atom", "objective": "time"}, {Role.CLEAR, Role.STORE}),
        ({"preset": "neutral-atom", "objective": "fidelity"}, {Role.STORE}),  # The X could fail.
        ({"preset": "neutral-atom", "objective": "time", "readable_version": 1}, set()),
    ],
)
def test_cheaper_steps_are_taken_only_where_they_pay_and_can_be_read(scrambled, choices, expected):
    choices = dict(choices)
    network = build_network(NetworkShape(qpus=4, preset=choices.pop("preset", "ideal")), 16)
    schedule = schedule_in_order(scrambled, network, replace(FAST, **choices))
    assert roles(schedule) & {Role.CLEAR, Role.STORE} == expected
    assert schedule_version(schedule) == 1 + bool(expected)


@pytest.mark.parametrize("strategy", ["baseline", "greedy"])
def test_the_papers_strategies_keep_the_papers_protocol(strategy):
    schedule = compiled(random_qasm(2, 6, 30), preset="neutral-atom", strategy=strategy, objective="time")
    assert schedule.epr_pairs > 0
    assert schedule_version(schedule) == 1


@pytest.mark.parametrize("seed", range(18))
def test_any_circuit_on_any_network_is_proved_and_runs(seed):
    rng = random.Random(seed)
    qubits, qpus = rng.randint(4, 10), rng.randint(2, 4)
    circuit = random_circuit(seed, qubits, 60, dynamic=seed % 3 > 0, xors=seed % 6 == 1)
    shape = NetworkShape(
        qpus=qpus,
        data_qubits=-(-qubits // qpus) + rng.randint(0, 1),
        comm_qubits=rng.choice([2, 2, 3, 5]),
        topology=rng.choice(["all-to-all", "line", "star"]),
        preset=rng.choice(["trapped-ion", "neutral-atom", "superconducting"]),
    )
    options = Options(effort="fast", objective=OBJECTIVES[seed % 3], fixed_layout=seed % 5 == 0)
    schedule = compile_circuit(circuit, build_network(shape, qubits), options)
    verdict = prove(circuit, schedule)
    assert verdict.equivalent, verdict.message
    assert simulate(schedule).epr_consumed == schedule.epr_pairs


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_referee_accepts_each_objective(objective):
    choices = {"qpus": 3, "preset": "trapped-ion", "objective": objective}
    schedule = judge(random_qasm(6, 6, 30), lambda text: compiled(text, **choices))
    assert Role.CLEAR in roles(schedule)


@pytest.mark.parametrize("number", [0, 10_000])
def test_a_pair_that_no_later_copy_takes_is_refused(scrambled, number):
    events = np.append(scrambled.events, [(Cue.PAIR, number, 0, 1)], axis=0).astype(np.int32)
    with pytest.raises(PlanError, match=r"no later ENTANGLE takes this pair|does not exist"):
        emit_schedule(replace(scrambled, events=events), build_network(NetworkShape(qpus=4), 16))


def test_a_long_plan_goes_unordered_only_when_a_time_limit_leaves_no_room(monkeypatch):
    text, choices = workloads.generic(16, 120, 1), {"qpus": 4, "preset": "neutral-atom", "effort": "fast"}
    assert Role.CLEAR in roles(compiled(text, time_limit=1e-9, **choices))
    monkeypatch.setattr("qloom_compiler.backend.SECONDS_PER_EVENT", 100.0)
    assert Role.CLEAR in roles(compiled(text, **choices))
    assert Role.CLEAR not in roles(compiled(text, time_limit=600, **choices))


def with_links(network, **figures):
    links = tuple(replace(link, hardware=replace(link.hardware, **figures)) for link in network.links)
    return replace(network, links=links)


def test_a_bit_takes_each_link_on_its_way():
    network = with_links(build_network(NetworkShape(qpus=5, topology="line"), 2), latency_seconds=1e-3)
    text = qasm(2, "measure q[0] -> c[0]; if(c==1) x q[1];", bits=1)
    schedule = compiled(text, network, initial_layout=pinned(0, 4))
    assert estimate(schedule).makespan == pytest.approx(4.011e-3)
    assert simulate(schedule).makespan_seconds == pytest.approx(4.011e-3)


@pytest.mark.parametrize("seed", range(16))
def test_the_estimate_is_the_simulators_makespan_on_links_that_never_fail(seed):
    rng = random.Random(seed)
    circuit = random_circuit(seed, 8, 60, dynamic=seed % 4 > 0, xors=seed % 4 == 1)
    shape = NetworkShape(qpus=rng.randint(2, 5), topology=rng.choice(["line", "ring", "star", "all-to-all"]))
    network = with_links(build_network(shape, 8), latency_seconds=rng.choice([1e-6, 1e-3, 0.1]))
    options = Options(
        effort="fast", strategy=rng.choice(["greedy", "best"]), objective=rng.choice(OBJECTIVES)
    )
    schedule = compile_circuit(circuit, network, options)
    assert estimate(schedule).makespan == pytest.approx(simulate(schedule).makespan_seconds, rel=0.01)


def test_a_measurement_whose_bit_has_far_to_go_runs_first():
    """The two CZs commute. The one that leads to fewer gates leads to a slow message."""
    body = "cz q[0],q[1]; cz q[0],q[2]; measure q[2] -> c[0]; if(c==1) x q[4];" + "h q[1]; cz q[1],q[3];" * 5
    network = with_links(build_network(NetworkShape(data_qubits=4), 5), latency_seconds=1e-3)
    schedule = compiled(qasm(5, body, bits=1), network, initial_layout=pinned(0, 0, 0, 0, 1), rewrite=False)
    assert simulate(schedule).makespan_seconds == pytest.approx(10e-6 + 10e-6 + 1e-3 + 1e-6)


@pytest.mark.parametrize(("objective", "measure"), [("time", "makespan"), ("fidelity", "errors")])
def test_a_rewritten_circuit_that_wins_is_planned_again(monkeypatch, objective, measure):
    text, choices = (
        workloads.clifford(12, 300, 2),
        {"qpus": 3, "preset": "trapped-ion", "objective": objective},
    )
    again = compiled(text, **choices)
    monkeypatch.setattr("qloom_compiler.driver.replan_rewritten", lambda *_: [])
    once = compiled(text, **choices)
    assert again.rewrites and once.rewrites
    assert getattr(estimate(again), measure) < getattr(estimate(once), measure)
