import functools
import math
import os
import random
import subprocess
import sys

import numpy as np
import pytest

from benchmarks import workloads
from benchmarks.common import paper_random_qasm
from qloom_compiler.compile import compile_circuit
from qloom_compiler.cost.routes import find_routes
from qloom_compiler.group import group_circuit
from qloom_compiler.planners.beam.groupings import with_tasks
from qloom_compiler.planners.beam.homes.anneal import anneal_cut
from qloom_compiler.planners.beam.passes import run as passes
from qloom_compiler.planners.beam.passes import step as beam
from qloom_compiler.planners.beam.tuning import Tuning
from qloom_compiler.read import read_qasm
from qloom_model.errors import InputError
from qloom_model.formats.codec import schedule_to_proto
from qloom_model.gates import Op
from qloom_model.options import Options
from qloom_model.schedule import Protocol
from qloom_model.topology import NetworkShape, build_network
from tests.compiler.beam.compiling import compiled, pairs, pinned
from tests.support import judge, needs_shared, qasm, random_qasm, small_files

DENSE = paper_random_qasm(10, seed=3)


def random_case(seed):
    """A random circuit on full QPUs."""
    rng, qpus = random.Random(seed), 2 + seed % 3
    qubits = rng.randint(qpus, 7)
    return random_qasm(seed, qubits, 30, dynamic=seed % 4 > 1), {
        "qpus": qpus,
        "data_qubits": math.ceil(qubits / qpus),
        "comm_qubits": rng.randint(1, 2),
        "protocols": rng.choice(["both", "both", "telegate"]),
        "fixed_layout": rng.choice([False, False, True]),
    }


compiled_once = functools.cache(compiled)


@needs_shared
@pytest.mark.parametrize("seed", range(24))
def test_the_referee_passes_random_circuits(seed):
    text, choices = random_case(seed)
    judge(text, lambda version: compiled_once(version, **choices))


@pytest.mark.parametrize("seed", range(24))
def test_best_never_loses_to_greedy_and_keeps_its_promises(seed):
    text, choices = random_case(seed)
    schedule = compiled_once(text, **choices)
    assert schedule.epr_pairs <= pairs(text, strategy="greedy", **choices)
    if choices["fixed_layout"]:
        assert schedule.final_layout == schedule.initial_layout
    if choices["protocols"] == "telegate":
        assert (schedule.pairs.protocol == Protocol.TELEGATE).all()


# benchmarks/referee.py judges the longer ones too.
@pytest.mark.parametrize("path", [p for p in small_files() if p.stat().st_size < 4000], ids=lambda p: p.stem)
def test_the_referee_passes_the_small_files(path):
    judge(path.read_text(), compiled)


def test_the_schedule_is_the_same_for_any_thread_count():
    one, three = (compiled(DENSE, qpus=3, seed=5, threads=threads) for threads in (1, 3))
    assert schedule_to_proto(one) == schedule_to_proto(three)


def test_the_beam_can_be_compiled_before_the_other_kernels():
    passes.warm_up()
    compiled(DENSE)
    assert len(beam.advance_beam.signatures) == 1


def test_annealing_mends_a_poor_cut_and_keeps_pins_and_capacities():
    stars = "".join(f"cp(1) q[{hub}],q[{hub + spoke}];" for hub in (0, 4) for spoke in (1, 2, 3))
    circuit, homes = read_qasm(qasm(8, stars)), np.array([1, 0] * 4, np.int32)
    graph = with_tasks(group_circuit(circuit), release=False).forward
    routes = find_routes(build_network(NetworkShape(data_qubits=4), 8), 8)
    pinned_qubits, start = np.array([1] + [-1] * 7, np.int32), (homes, homes[graph.tasks[:, 0]])
    homes, guide = anneal_cut(graph, routes, pinned_qubits, start, heat=2.0, work=100_000, seed=0)
    assert homes.tolist() == [1, 1, 1, 1, 0, 0, 0, 0]
    assert guide.tolist() == homes[graph.tasks[:, 0]].tolist()


def test_gates_that_can_run_side_by_side_stay_so():
    layers = "".join(f"rzz(1) q[{first}],q[{first + 1}];" for odd in (0, 1) for first in range(odd, 19, 2))
    assert compiled(qasm(20, layers), qpus=1).price.depth == 2


def test_a_shared_target_is_turned_once_for_all_its_gates():
    text = qasm(10, "".join(f"cx q[{control}],q[9];" for control in range(8)))
    schedule = compiled(text, data_qubits=8, protocols="telegate", initial_layout=pinned(*[0] * 8, 1, 1))
    assert schedule.epr_pairs == 1
    assert schedule.price.depth <= 8 + 10  # The protocol's own gates, and one turn each way.


def test_teledata_and_more_room_each_save_pairs():
    tight = pairs(DENSE, protocols="telegate", comm_qubits=1)
    assert pairs(DENSE, protocols="telegate", comm_qubits=10) < tight
    assert pairs(DENSE) < tight < pairs(DENSE, strategy="greedy")


def test_a_wire_moves_to_where_its_later_gates_are():
    def tangle(first, second):
        return f"cx q[{first}],q[{second}]; ry(0.3) q[{first}]; ry(0.8) q[{second}];" * 4

    schedule = compiled(qasm(3, tangle(0, 1) + tangle(1, 2)), initial_layout=pinned(0, 0, 1))
    assert schedule.pairs.protocol.tolist() == [Protocol.TELEDATA]


def test_a_reset_wire_changes_qpus_for_free():
    text = qasm(3, "cx q[0],q[1]; reset q[1]; h q[1]; cx q[1],q[2];")
    assert pairs(text, initial_layout=pinned(0, 0, 1)) == 0
    assert pairs(text, initial_layout=pinned(0, 0, 1), protocols="telegate") == 1


def test_a_copy_outlasts_a_barrier_but_no_gate_crosses_it():
    text = qasm(3, "cz q[0],q[1]; barrier q; cz q[0],q[2];")
    schedule = compiled(text, initial_layout=pinned(0, 1, 1), protocols="telegate")
    kinds = schedule.programs[1].operations.kind
    assert schedule.epr_pairs == 1
    assert kinds[np.isin(kinds, (Op.CZ, Op.BARRIER))].tolist() == [Op.CZ, Op.BARRIER, Op.BARRIER, Op.CZ]


def test_a_toffoli_across_three_full_qpus_is_split():
    schedule = compiled(qasm(3, "ccx q[0],q[1],q[2];"), qpus=3, data_qubits=1, comm_qubits=1)
    assert schedule.claims.split_gates.tolist() == [0]
    assert pairs(qasm(3, "ccx q[0],q[1],q[2];"), qpus=3, data_qubits=1, comm_qubits=2) == 2


def test_pinned_qubits_start_where_they_are_told():
    schedule = compiled(DENSE, qpus=3, initial_layout=((0, 2), (7, 2), (4, 0)), effort="normal")
    assert [schedule.initial_layout[qubit][0] for qubit in (0, 7, 4)] == [2, 2, 0]


def test_too_many_pins_on_one_qpu_are_refused():
    with pytest.raises(InputError, match="QPU 0"):
        compiled(qasm(4, "cx q[0],q[1];"), data_qubits=2, initial_layout=pinned(0, 0, 0))


def test_a_time_limit_that_is_up_at_once_still_gives_a_right_schedule():
    assert pairs(DENSE, time_limit=1e-9, effort="high") == pairs(DENSE, time_limit=1e-9, strategy="greedy")


def progress_of(text, **choices):
    """Each report's share of the work that is done, and its pairs."""
    circuit, reports = read_qasm(text), []
    network = build_network(NetworkShape(), circuit.num_qubits)
    schedule = compile_circuit(circuit, network, Options(**choices), progress=lambda *r: reports.append(r))
    assert reports[-1][1] == schedule.epr_pairs
    return reports


def test_looking_for_rewrites_in_vain_leaves_the_schedule_as_it_is():
    text = workloads.generic(10, 60, 1)
    with_rewrites, without = (compiled(text, effort="normal", rewrite=rewrite) for rewrite in (True, False))
    assert schedule_to_proto(with_rewrites) == schedule_to_proto(without)


def test_a_rewrite_that_is_out_of_reach_ends_the_search_early():
    text = workloads.clifford(12, 400, 1)
    assert 2 * len(progress_of(text)) < len(progress_of(text, rewrite=False))


def test_a_plan_at_the_lower_bound_ends_the_search_at_once():
    reports = progress_of(qasm(8, "".join(f"cx q[{wire}],q[{wire + 1}];" for wire in range(7))))
    assert [count for _, count in reports] == [1]


def test_a_search_that_stops_gaining_leaves_its_budget():
    text = qasm(20, "".join(f"cp(0.3) q[{a}],q[{b}];" for a in range(20) for b in range(a)))
    done, count = progress_of(text, rewrite=False)[-1]
    assert count == 9
    assert done < 0.8


def test_a_phase_on_the_controls_of_a_toffoli_costs_no_further_pair():
    text = qasm(3, "cp(1) q[0],q[1]; barrier q[2]; ccx q[0],q[1],q[2];")
    assert pairs(text, initial_layout=pinned(0, 1, 1), protocols="telegate") == 1


@pytest.mark.parametrize("seed", range(3))
def test_masks_give_the_same_pass_as_distances(seed, monkeypatch):
    circuit = read_qasm(random_qasm(seed, 9, 150, dynamic=True))
    attempt = passes.Attempt(
        graph=with_tasks(group_circuit(circuit), release=True).forward,
        routes=find_routes(build_network(NetworkShape(qpus=3), 9), 9),
        homes=np.arange(9, dtype=np.int32) % 3,
        goal=np.full(9, -1, np.int32),
        scoring=Tuning().scoring(9, rate=0.3, room=3),
        width=4,
    )
    by_masks, new_state = passes.run_pass(attempt), passes.new_state
    monkeypatch.setattr(passes, "new_state", lambda *given: new_state(*given)._replace(is_uniform=False))
    assert by_masks.pairs > 5
    assert np.array_equal(by_masks.script, passes.run_pass(attempt).script)


def test_progress_reports_falling_counts_that_end_at_the_result():
    counts = [count for _, count in progress_of(DENSE, effort="fast", rewrite=False)]
    assert counts == sorted(counts, reverse=True)


@pytest.mark.parametrize("body", ["", "h q;", "barrier q;", "measure q -> c; if(c==1) x q[0];"])
def test_a_circuit_with_no_two_qubit_gate_costs_nothing(body):
    assert pairs(qasm(4, body, bits=4), qpus=3) == 0


@pytest.mark.parametrize("choices", [{"data_qubits": 10}, {"qpus": 1}])
def test_a_circuit_that_fits_one_qpu_costs_nothing(choices):
    assert pairs(DENSE, **choices) == 0


def test_plain_python_gives_the_same_schedule_as_the_jit():
    """With NUMBA_DISABLE_JIT=1 a debugger can step through every kernel."""
    script = """
import sys, warnings
from qloom_compiler.planners.beam import effort
from qloom_compiler.compile import compile_circuit
from qloom_compiler.read import read_qasm
from qloom_model.formats.codec import schedule_to_proto
from qloom_model.options import Options
from qloom_model.topology import NetworkShape, build_network
warnings.simplefilter("error", RuntimeWarning)
effort.EFFORTS["fast"] = effort.EFFORTS["fast"].scaled(0.3)
network = build_network(NetworkShape(qpus=3, topology="line"), 5)
schedule = compile_circuit(read_qasm(sys.argv[1]), network, Options(effort="fast"))
print(schedule.epr_pairs, schedule_to_proto(schedule).SerializeToString().hex())
"""
    command = [sys.executable, "-c", script, random_qasm(3, 5, 70, dynamic=True)]
    plain, jitted = (
        subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": flag}, text=True)
        for flag in "10"
    )
    assert plain == jitted
    assert int(plain.split()[0]) > 0
