"""The NetQASM export, run by the real SDK and its Executor."""

import ast
import math
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from netqasm.runtime.application import network_cfg_from_path
from netqasm.runtime.env import init_folder, load_app_config_file, load_roles_config
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Statevector
from scipy.stats import binomtest

import qloom
from qloom.export.netqasm.cliffords import portable_gates
from qloom_model.circuit import Clause, Register, Row
from qloom_model.gates import ANGLE_COUNT, WIDTH, Op
from tests.model.handmade import bell_schedule, on_one_qpu, remote_cx, schedule_of
from tests.support import qasm, random_qasm
from tests.support.daemons import ANSATZ, GHZ, tangle
from tests.support.netqasm_nodes import run_application

EXAMPLES = Path(__file__).parents[2] / "examples"


def compilation_of(schedule):
    return qloom.Compilation(schedule=schedule, compile_seconds=0, verdict=qloom.Verdict(None))


@pytest.fixture
def run(tmp_path):
    """Exports a compilation, and gives each shot's registers as numbers. Each must take exactly its pairs."""

    def run(compilation, shots, late=None):
        compilation.save_netqasm(tmp_path / "app")
        planned = Counter(tuple(sorted(ends)) for ends in compilation.schedule.pairs.qpus.tolist())
        found = run_application(tmp_path / "app", shots, late)
        assert [world.pairs for _, world in found] == [planned] * shots
        return [
            {name: sum(value << index for index, value in bits.items()) for name, bits in registers.items()}
            for registers, _ in found
        ]

    return run


def undone_tangle(qubits):
    """A circuit with no good cut, which one wrong gate or correction would keep from reading 1."""
    half = qasm2.loads(tangle(qubits, 2))
    circuit = QuantumCircuit(qubits)
    circuit.compose(half, inplace=True)
    circuit.barrier()
    circuit.compose(half.inverse(), inplace=True)
    circuit.x(0)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    "network",
    [
        {"qpus": 2, "strategy": "baseline"},
        {"qpus": 3, "comm_qubits": 1},
        {"qpus": 4, "data_qubits": 2, "topology": "line"},
        {"network": EXAMPLES / "superconducting-chips.json", "initial_layout": {0: 0, 1: 1, 2: 1, 3: 0}},
    ],
    ids=["two", "three", "a line of four", "native gates"],
)
def test_the_nodes_compute_what_the_source_does(client, run, network):
    compilation = client.compile(undone_tangle(6 if "qpus" in network else 4), effort="fast", **network)
    assert compilation.epr_pairs >= 2
    assert run(compilation, 3) == [{"meas": 1}] * 3


def test_a_relay_and_a_teleport(client, run):
    source = qasm(3, "h q[0]; cx q[0], q[2]; barrier q; cx q[2], q[0]; h q[2]; x q[2]; measure q -> c;", 3)
    far = client.compile(source, qpus=3, topology="line", initial_layout=[0, 1, 2], data_qubits=2)
    assert sorted(map(sorted, far.schedule.pairs.qpus.tolist())) == [[0, 1], [1, 2]]
    assert far.to_dict()["pairs_by_protocol"]["teledata"] > 0
    assert run(far, 8) == [{"c": 4}] * 8


def test_the_counts_follow_the_distribution_of_the_source(client, run):
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    circuit.cry(2.0, 0, 1)
    circuit.rxx(0.9, 1, 2)
    chances = Statevector(circuit).probabilities()
    circuit.measure_all()
    counts = Counter(shot["meas"] for shot in run(client.compile(circuit, data_qubits=2), 100))
    assert min(binomtest(counts[value], 100, chance).pvalue for value, chance in enumerate(chances)) > 1e-6
    assert len(counts) > 2


def test_conditions_resets_and_a_bit_that_two_qpus_write(client, run):
    source = """OPENQASM 2.0; include "qelib1.inc"; qreg q[4]; creg a[1]; creg b[2]; creg last[1];
        h q[0]; cx q[0], q[2]; measure q[0] -> a[0];
        if (a == 1) x q[2]; if (a == 1) x q[3]; reset q[0]; x q[0];
        measure q[2] -> b[0]; measure q[3] -> b[1];
        measure q[0] -> last[0]; if (b == 2) measure q[2] -> last[0];"""
    shots = run(client.compile(source, data_qubits=2, initial_layout=[0, 0, 1, 1]), 20)
    assert {(shot["a"], shot["b"], shot["last"]) for shot in shots} == {(0, 0, 1), (1, 2, 0)}


def test_xors_scratch_bits_and_any_gate_as_a_correction(run):
    conditions = (
        (Clause((2, 3), 1),),
        (Clause((4,), 0), Clause((2,), 1)),
        (Clause((0,), 1), Clause((2,), 0)),
    )
    near = [
        (0, Row(Op.X, (0,))),
        (1, Row(Op.MEASURE, (0,), operand=2)),
        (2, Row(Op.MEASURE, (0,), operand=3)),
        (3, Row(Op.XOR, operand=4, condition=0)),  # 1 ^ 1 ^ 1
        (4, Row(Op.XOR, operand=0, condition=1)),
        (5, Row(Op.XOR, operand=0, condition=2)),  # Its guard fails.
        (6, Row(Op.SEND, operand=4), 1),
    ]
    far = [
        (6, Row(Op.RECEIVE, operand=4), 0),
        (7, Row(Op.RY, (1,), (math.pi,), operand=4)),
        (8, Row(Op.SWAP, (0, 1), operand=4)),
        (9, Row(Op.X, (0,), operand=5)),
        (10, Row(Op.MEASURE, (0,), operand=1)),
    ]
    schedule = schedule_of(
        near, far, registers=(Register("c", 2),), scratch_bits=3, num_bits=6, conditions=conditions
    )
    assert run(compilation_of(schedule), 1) == [{"c": 3}]


def test_a_pair_may_arrive_in_a_qubit_that_an_x_cleared(run):
    def cleared(lines):
        return [
            (step, Row(Op.X, (1,), operand=lines[at - 1][1].operand) if row.kind == Op.RESET else row, *peer)
            for at, (step, row, *peer) in enumerate(lines)
        ]

    (near, far), (near_again, far_again) = remote_cx(1), remote_cx(20, pair=1, bit=4)
    schedule = schedule_of(
        [
            (0, Row(Op.H, (0,))),
            *cleared(near + near_again),
            (40, Row(Op.H, (0,))),
            (41, Row(Op.MEASURE, (0,), operand=0)),
        ],
        [*cleared(far + far_again), (42, Row(Op.MEASURE, (0,), operand=1))],
        registers=(Register("c", 2),),
        num_bits=6,
    )
    assert run(compilation_of(schedule), 8) == [{"c": 0}] * 8


@pytest.mark.parametrize("late", ["qpu0", "qpu1", "qpu2", "qpu3"])
def test_bits_and_pairs_reach_the_right_peer_whoever_starts_last(client, run, late):
    source = """OPENQASM 3; include "stdgates.inc"; qubit[4] q; bit[4] c;
        x q[1]; cx q[1], q[3]; cx q[2], q[3]; cx q[0], q[3]; barrier q; c[1:3] = measure q[1:3];
        if (c[1] && !c[2] && c[3]) x q[0]; c[0] = measure q[0];"""
    compilation = client.compile(source, qpus=4, data_qubits=1, initial_layout=range(4), rewrite=False)
    assert compilation.epr_pairs >= 3
    assert run(compilation, 2, late) == [{"c": 0b1011}] * 2


def is_its_namesake(op, angles):
    """Whether the gates that stand for it are right. They may hold no S, which SimulaQron lacks."""
    name, qubits, standard = op.name.lower(), tuple(range(WIDTH[op])), get_standard_gate_name_mapping()
    circuit = QuantumCircuit(len(qubits))
    for gate in portable_gates(name, tuple(angles), qubits):
        assert gate.name != "S"
        if gate.name == "K":
            circuit.unitary(np.array([[1, -1j], [1j, -1]]) / math.sqrt(2), gate.qubits)
            continue
        method = {"cnot": "cx", "cphase": "cz"}.get(gate.name, gate.name.lower().replace("rot_", "r"))
        getattr(circuit, method)(*[gate.angle] * (gate.angle is not None), *gate.qubits)
    return Operator(circuit).equiv(standard[name].base_class(*angles), atol=1e-12)


@pytest.mark.parametrize("op", [op for op in Op if op.is_gate and op != Op.SWAP], ids=lambda op: op.name)
def test_every_gate_is_its_qiskit_namesake(op):
    assert is_its_namesake(op, [0.3, -1.9, 7.1, 2.2][: ANGLE_COUNT[op]])
    for quarters in np.random.default_rng(op).integers(-4, 5, (6, ANGLE_COUNT[op])):
        assert is_its_namesake(op, (quarters * math.pi / 2).tolist())


@pytest.mark.parametrize(
    ("op", "angles"),
    [
        (Op.U, (0, 0.3, math.pi / 2 - 0.3)),
        (Op.R, (math.pi, math.pi / 4)),
        (Op.CU, (math.pi, 0.3, 0.3 + math.pi, -0.3)),
        (Op.CU, (0, 0.3, math.pi - 0.3, math.pi / 2)),
    ],
)
def test_a_clifford_gate_with_odd_angles_takes_no_rotation(op, angles):
    assert is_its_namesake(op, angles)
    assert all(gate.angle is None for gate in portable_gates(op.name.lower(), angles, (0, 1)[: WIDTH[op]]))


@pytest.mark.parametrize("seed", range(8))
def test_a_clifford_circuit_takes_only_gates_of_a_stabilizer_engine(client, tmp_path, seed):
    names = ["h", "s", "sdg", "sx", "y", "cx", "cx", "cz", "cy", "swap"]
    settings = [{}, {"strategy": "greedy"}, {"qpus": 3}, {"network": EXAMPLES / "superconducting-chips.json"}]
    text = random_qasm(seed, 6, 40, dynamic=seed > 3, names=names)
    client.compile(text, effort="fast", **settings[seed % 4]).save_netqasm(tmp_path)
    programs = "".join(path.read_text().partition("def run(")[2] for path in tmp_path.glob("app_*.py"))
    assert "cphase" in programs or "cnot" in programs
    assert set(re.findall(r"\]\.(\w+)", programs)) <= {"X", "Y", "Z", "H", "K", "cnot", "cphase"}


@pytest.mark.parametrize("angle", [math.pi / 2**14, 300 * math.pi / 2**8, -1e-9, 1.0, -2.5, 1e9, math.pi / 4])
def test_an_angle_reaches_the_executor_within_the_stated_bound(tmp_path, angle):
    compilation_of(on_one_qpu([Row(Op.RZ, (0,), (angle,))])).save_netqasm(tmp_path)
    ((_, world),) = run_application(tmp_path, 1)
    assert 1 <= len(world.rotations) <= 5
    assert abs(np.exp(1j * math.fsum(world.rotations)) - np.exp(1j * angle)) < 3e-12


def test_more_measurements_in_one_stretch_than_netqasm_has_registers(run):
    rows = [row for bit in range(40) for row in (Row(Op.X, (0,)), Row(Op.MEASURE, (0,), operand=bit))]
    assert run(compilation_of(on_one_qpu(rows, registers=(Register("c", 40),))), 1) == [{"c": 4**20 // 3}]


def test_netqasm_finds_every_file_that_it_expects(command, tmp_path):
    flags = ("--qpus", 3, "--topology", "line", "--preset", "trapped-ion")
    assert command("compile", "ghz.qasm", *flags, "--netqasm", "app")[0] == 0
    folder = tmp_path / "app"
    written = sorted(folder.iterdir())
    init_folder(str(folder), quiet=True)
    assert sorted(folder.iterdir()) == written
    network = network_cfg_from_path(str(folder))
    assert [(node.name, len(node.qubits)) for node in network.nodes] == [(f"qpu{i}", 5) for i in range(3)]
    assert [(link.node_name1, link.node_name2) for link in network.links] == [
        ("qpu0", "qpu1"),
        ("qpu1", "qpu2"),
    ]
    # What SquidASM does not leave whole it leaves wholly mixed: a pair, or each qubit of a gate.
    assert (1 + 3 * network.links[0].fidelity) / 4 == pytest.approx(0.94)
    assert ((1 + 3 * network.nodes[0].gate_fidelity) / 4) ** 2 == pytest.approx(1 - 8.2e-3)
    assert load_roles_config(folder / "roles.yaml") == {f"qpu{i}": f"qpu{i}" for i in range(3)}
    assert load_app_config_file(folder, "qpu2") == {}


def test_a_name_never_becomes_code(client, run, tmp_path):
    name = "c\"'}\nraise SystemExit  # \\\u2028é"
    circuit = QuantumCircuit(QuantumRegister(1, "q"), ClassicalRegister(1, name))
    circuit.x(0)
    circuit.measure(0, 0)
    network = qloom.Network(qpus=(qloom.Qpu(data_qubits=1, name="x: [\nraise SystemExit"),), links=())
    assert run(client.compile(circuit, network=network), 1) == [{name: 1}]
    tree = ast.parse((tmp_path / "app/app_qpu0.py").read_text())
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(tree))
    assert network_cfg_from_path(str(tmp_path / "app")).nodes[0].name == "qpu0"


def test_an_unbound_parameter_is_refused_and_nothing_is_written(command, tmp_path):
    (tmp_path / "ansatz.qasm").write_text(ANSATZ)
    before = sorted(tmp_path.iterdir())
    code, _, errors = command("compile", "ansatz.qasm", "--netqasm", "app", "-o", "schedule.json")
    assert (code, sorted(tmp_path.iterdir())) == (2, before)
    assert "no value for 'theta'" in errors
    assert command("compile", "ansatz.qasm", "--netqasm", "app", "--param", "theta=1")[0] == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ghz.qasm"], "it is a file"),
        (["no/app"], "the folder no does not exist"),
        ([""], "needs a folder"),
        (["app", "-o", "app"], "named twice"),
    ],
)
def test_a_folder_that_cannot_be_written_is_refused(command, tmp_path, words, cause):
    code, _, errors = command("compile", "ghz.qasm", "--netqasm", *words)
    assert (code, cause in errors, [path.name for path in tmp_path.iterdir()]) == (2, True, ["ghz.qasm"])


def test_a_node_with_too_many_qubits_is_refused(tmp_path):
    schedule = on_one_qpu([Row(Op.H, (qubit,)) for qubit in range(256)], qubits=256)
    with pytest.raises(qloom.LimitError, match="uses 256 qubits"):
        compilation_of(schedule).save_netqasm(tmp_path / "app")
    assert list(tmp_path.iterdir()) == []


def test_an_export_replaces_the_last_one_and_nothing_else(client, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    client.compile(GHZ, qpus=3).save_netqasm(tmp_path)
    compilation_of(bell_schedule()).save_netqasm(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        *("README.md", "app_qpu0.py", "app_qpu1.py", "network.yaml", "notes.txt"),
        *("qpu0.yaml", "qpu1.yaml", "results_config.json", "roles.yaml"),
    ]
    for mine in ("app_alice.py", "README.md"):
        (tmp_path / mine).write_text("mine")
        before = {path: path.read_text() for path in tmp_path.iterdir()}
        with pytest.raises(qloom.InputError, match=f"it holds {mine}"):
            compilation_of(bell_schedule("d")).save_netqasm(tmp_path)
        assert {path: path.read_text() for path in tmp_path.iterdir()} == before
        (tmp_path / mine).unlink()


def test_a_full_disk_leaves_no_half_written_folder(tmp_path):
    qloom.save_schedule(bell_schedule(), tmp_path / "bell.pb")
    script = """
import resource, sys, qloom
sys.modules["netqasm"] = None  # Writing must not need it.
schedule = qloom.load_schedule("bell.pb")
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
qloom.Compilation(schedule=schedule, compile_seconds=0, verdict=None).save_netqasm("app")
"""
    done = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True, text=True)
    assert "InputError: cannot write app: File too large" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bell.pb"]
