"""The `qloom` command. Most tests call it in this process, against the shared daemon."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios
from pathlib import Path

import psutil
import pytest
from qiskit import qasm2

import qloom
from qloom.cli import make_parser, values
from tests.support.daemons import (
    ANSATZ,
    GHZ,
    HEADER,
    PATIENCE,
    QLOOM,
    TYPO,
    dead_address,
    is_gone,
    tangle,
    wait_until,
    wait_until_busy,
)


def as_json(command, *words):
    code, out, err = command(*words, "--json")
    assert (code, err) == (0, "")
    return json.loads(out)


def test_the_summary_of_a_run(command):
    code, out, err = command(
        "run", "ghz.qasm", "--data-qubits", 3, "--initial-layout", "0:0", "--tolerance", 1e-9
    )
    assert (code, err) == (0, "")
    for line in [
        r"Placement +QPU 0: qubits 0-2\n +QPU 1: qubits 3-5",
        r"EPR pairs +1 planned, 1 consumed \(1 TeleGate, 0 TeleData\)",
        r"Local gates +6 two-qubit \(source: 5\)",
        r"Depth +\d+ \(source: 7\)",
        r"Tolerance +1e-09; .* at most 0",
        r"Makespan +[\d.]+ ms on ideal hardware",
        r"Verdict +equivalent, by the proof and Aer",
    ]:
        assert re.search(f"^{line}$", out, re.MULTILINE), out


def test_compile_simulate_and_verify_through_files(command):
    for name in ("schedule.json", "schedule.pb"):
        compiled = as_json(
            command, "compile", "ghz.qasm", "-o", name, "--qasm2", "a.qasm", "--qasm3", "b.qasm"
        )
        assert compiled["epr_pairs"] == 1 and compiled["compile_seconds"] > 0
        assert compiled["strategy"] == "best" and compiled["renamed_registers"] == {}
        assert len(compiled["initial_layout"]) == len(compiled["final_layout"]) == 6
        simulated = as_json(command, "simulate", name, "--report", "r.html", "--trace", "t.json")
        assert simulated["epr_consumed"] == 1 and simulated["makespan_seconds"] > 0
        assert as_json(command, "verify", "ghz.qasm", name)["equivalent"] is True
    assert qasm2.load("a.qasm", custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS).count_ops()["epr"] == 1
    assert Path("b.qasm").read_text().startswith("OPENQASM 3")
    assert "<svg" in Path("r.html").read_text()
    assert json.loads(Path("t.json").read_text())["traceEvents"]
    assert as_json(command, "run", "ghz.qasm").keys() == compiled.keys() | simulated.keys()


def test_a_mismatch_exits_1(command):
    command("compile", "ghz.qasm", "-o", "schedule.pb")
    Path("other.qasm").write_text(GHZ.replace("h q[0];", "h q[0]; t q[0];"))
    code, out, _ = command("verify", "other.qasm", "schedule.pb")
    assert code == 1 and "NOT equivalent" in out and "does not match this source" in out
    code, out, _ = command("verify", "other.qasm", "schedule.pb", "--json")
    assert (code, json.loads(out)["equivalent"]) == (1, False)


def test_network_and_search_flags_reach_the_schedule(command):
    flags = (
        "--qpus 4 --data-qubits 2 --comm-qubits 3 --topology ring --preset trapped-ion --protocols telegate"
    )
    flags += (
        " --effort fast --objective time --time-limit 60 --fixed-layout --initial-layout 0-1:3,5:0 --seed 4"
    )
    summary = as_json(command, "compile", "ghz.qasm", *flags.split(), "-o", "schedule.pb")
    network = qloom.load_schedule("schedule.pb").network
    assert [(qpu.data_qubits, qpu.comm_qubits) for qpu in network.qpus] == [(2, 3)] * 4
    assert (len(network.links), network.preset) == (4, "trapped-ion")
    assert [summary["initial_layout"][qubit][0] for qubit in (0, 1, 5)] == [3, 3, 0]
    assert summary["final_layout"] == summary["initial_layout"]
    qloom.save_network(network, "ring.json")
    assert as_json(command, "compile", "ghz.qasm", "--network", "ring.json", "--qpus", 4)["qpus"] == 4
    code, _, err = command("compile", "ghz.qasm", "--network", "ring.json", "--qpus", 3)
    assert code == 2 and "--qpus 3 conflicts" in err


def test_simulation_flags_reach_the_result(command):
    command("compile", "ghz.qasm", "-o", "schedule.pb")
    flags = ["--preset", "trapped-ion", "--repeats", 20, "--shots", 30, "--noise"]
    result = as_json(command, "simulate", "schedule.pb", *flags)
    assert (result["preset"], result["repeats"], result["fidelity_method"]) == ("trapped-ion", 20, "aer")
    assert sum(result["counts"].values()) == 30
    _, out, _ = command("simulate", "schedule.pb", *flags)
    assert (
        "95% confidence" in out and "(Aer)" in out and re.search(r"^Counts +[01]{6}: \d+$", out, re.MULTILINE)
    )


def test_parameters(command):
    Path("ansatz.qasm").write_text(ANSATZ)
    code, out, err = command("compile", "ansatz.qasm", "-o", "free.pb", "--qasm2", "out.qasm")
    assert (code, out) == (2, "") and "--qasm3" in err
    assert not Path("free.pb").exists() and not Path("out.qasm").exists()
    assert as_json(command, "compile", "ansatz.qasm", "-o", "free.pb")["parameters"] == ["theta"]
    assert (
        as_json(command, "compile", "ansatz.qasm", "--param", "theta=1", "--qasm2", "out.qasm")["parameters"]
        == []
    )
    assert as_json(command, "simulate", "free.pb", "--param", "theta=1")["epr_consumed"] == 1


def test_includes_are_resolved_beside_the_file(command):
    Path("my circuits").mkdir()
    Path("my circuits/lib.inc").write_text("gate bell a, b { h a; cx a, b; }")
    Path("my circuits/main.qasm").write_text(
        HEADER + 'include "lib.inc"; qreg q[2]; bell q[0], q[1];', "utf-16"
    )
    assert as_json(command, "run", "my circuits/main.qasm", "--data-qubits", 1)["epr_consumed"] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compile absent.qasm", "absent.qasm"),
        ("compile typo.qasm", "typo.qasm, line 5, column 12"),
        ("compile ghz.qasm --data-qubits 2", "--data-qubits"),
        ("compile ghz.qasm --qpus 0", "--qpus"),
        ("compile ghz.qasm --qpus 300", "max_qpus"),
        ("compile ghz.qasm --qpu 2", "--qpu"),
        ("compile ghz.qasm --tolerance nan", "finite"),
        ("compile ghz.qasm --initial-layout 9:0", "qubit 9"),
        ("compile ghz.qasm --initial-layout 0-999999999:0", "QUBIT:QPU"),
        ("compile ghz.qasm --param theta=1", "theta"),
        ("compile ghz.qasm --param a=1 --param a=2", "two values"),
        ("compile ghz.qasm --network absent.json", "absent.json"),
        ("compile ghz.qasm -o nowhere/schedule.pb", "nowhere does not exist"),
        ("compile ghz.qasm --qasm2 ./ghz.qasm", "overwrite"),
        ("compile ghz.qasm --qasm2 .", "folder"),
        ("compile ghz.qasm --tls-cert ghz.qasm", "both a certificate and its key"),
        ("compile ghz.qasm --tls-ca ghz.qasm", "not a PEM"),
        ("run ghz.qasm --repeats 1000000000", "repeats"),
        ("simulate ghz.qasm", "ghz.qasm"),
        ("verify ghz.qasm absent.pb", "absent.pb"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, words, message):
    Path("typo.qasm").write_text(TYPO)
    code, out, err = command(*words.split())
    assert (code, out) == (2, "")
    assert err.startswith("error: ") and err.count("error: ") == 1 and message in err
    assert sorted(os.listdir()) == ["ghz.qasm", "typo.qasm"] and Path("ghz.qasm").read_text() == GHZ


def test_an_unreachable_server_exits_3(command):
    with dead_address() as address:
        code, out, err = command("compile", "ghz.qasm", server=address)
    assert (code, out) == (3, "")
    assert err.startswith(f"error: cannot reach {address}") and err.count("\n") == 1


def test_closed_output_streams_are_no_error(daemon, tmp_path):
    (tmp_path / "ghz.qasm").write_text(GHZ)
    words = [*QLOOM, "compile", "ghz.qasm", "-o", "schedule.pb", "--server", daemon.address]
    subprocess.run(["sh", "-c", '"$@" >&- 2>&-', "sh", *words], cwd=tmp_path, check=True, timeout=PATIENCE)
    assert qloom.load_schedule(tmp_path / "schedule.pb").epr_pairs == 1


def test_control_characters_in_a_name_do_not_reach_the_terminal(command):
    _, _, err = command("compile", "\x1b[2Jabsent.qasm")
    assert "\x1b" not in err and "absent.qasm" in err


def test_layouts_are_read_in_both_forms():
    assert values.layout("1,1,0") == values.layout("0-1:1, 2=0") == {0: 1, 1: 1, 2: 0}


def test_help_loads_nothing_heavy_and_explains_every_flag():
    script = "import sys, qloom.cli; qloom.cli.make_parser(); print({'grpc', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
    for parser in make_parser()._subparsers._group_actions[0].choices.values():
        assert all(action.help for action in parser._actions)
        assert parser.format_help().startswith(f"usage: {parser.prog} ")


def test_the_embedded_daemon_matches_a_served_one_and_loads_no_qiskit(client, tmp_path):
    text = tangle(8, 6)
    (tmp_path / "numpy.py").write_text("raise SystemExit('a file in the current folder was imported')")
    done = subprocess.run(
        [
            sys.executable,
            "-P",
            "-m",
            "qloom",
            "compile",
            "-",
            "--qpus",
            "3",
            "--seed",
            "9",
            "--qasm2",
            "out.qasm",
        ],
        input=text,
        cwd=tmp_path,
        env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0 and "compiling the Numba kernels" not in done.stderr
    assert re.search(r"\| +numba$", done.stderr, re.MULTILINE) and not re.search(r"\| +qiskit", done.stderr)
    assert (tmp_path / "out.qasm").read_text() == client.compile(text, qpus=3, seed=9).to_qasm2()


INTERRUPTED_IMPORT = """
import runpy, signal, sys

class Interrupter:
    def find_spec(self, name, *_, wanted=sys.argv.pop(1)):
        if name == wanted:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:  # As NumPy does while it loads.
                raise ImportError from None

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
runpy.run_module("qloom", run_name="__main__")
"""


@pytest.mark.parametrize("module", ["qloom.cli", "argparse", "numpy"])
def test_ctrl_c_during_the_imports_is_quiet(module):
    command = [sys.executable, "-c", INTERRUPTED_IMPORT, module, "show", "schedule.json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "interrupted\n")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_the_command(long_schedule, tmp_path, ending):
    qloom.save_schedule(long_schedule, tmp_path / "schedule.pb")
    words = ["simulate", tmp_path / "schedule.pb", "--repeats", "100000", "--preset", "trapped-ion"]
    # A test run in the background ignores SIGINT. Not preexec_fn: gRPC's threads can abort a forked child.
    hear_sigint = "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    hear_sigint += "os.execv(sys.argv[1], sys.argv[1:])"
    command = [sys.executable, "-c", hear_sigint, *QLOOM, *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: len(psutil.Process(process.pid).children(recursive=True)) == 2)
        embedded, worker = psutil.Process(process.pid).children(recursive=True)
        socket = wait_until(
            lambda: [Path(each.laddr) for each in embedded.net_connections("unix") if each.laddr]
        )[0]
        wait_until_busy(worker)
        process.send_signal(ending)
        assert process.stderr.read() == ("interrupted\n" if ending == signal.SIGINT else "")
        assert process.wait() == -ending
    wait_until(lambda: is_gone(embedded) and is_gone(worker), 10)
    assert not socket.parent.exists()


def test_a_terminal_gets_a_progress_bar(daemon, tmp_path):
    (tmp_path / "tangle.qasm").write_text(tangle(8, 6))
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    words = [
        "compile",
        tmp_path / "tangle.qasm",
        "--qpus",
        "4",
        "--seed",
        "6",
        "--json",
        "--server",
        daemon.address,
    ]
    out = subprocess.check_output([*QLOOM, *words], stderr=terminal, timeout=PATIENCE)
    os.write(terminal, b".")
    shown = os.read(reader, 2**16).decode()
    for end in (reader, terminal):
        os.close(end)
    assert re.search(r"compiling +\d+%.*best so far: \d+ pairs", shown)
    assert json.loads(out)["epr_pairs"] > 0
