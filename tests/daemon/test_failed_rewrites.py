"""A rewrite that fails costs pairs, never the answer. Here the worker runs in this process, to be broken."""

from dataclasses import replace

import pytest
from qiskit import QuantumCircuit

import qloom
from qloom import calls
from qloom_compiler import driver
from qloom_daemon.config import WorkerConfig
from qloom_daemon.work import Failure, Job
from qloom_daemon.worker.handlers import Runner
from qloom_model.rewrites.rewrite import Rule
from qloom_sim import rewrites, verify
from qloom_sim.proof.faults import Mismatch
from tests.support import qasm

WIDE_GATE = qasm(5, "c4x q[0], q[1], q[2], q[3], q[4];")


def compile_here(text=WIDE_GATE, **settings):
    call = calls.compile_call(text, {"effort": "fast", **settings})
    outcome = Runner(WorkerConfig()).run(Job(call.method, call.request), lambda *_: None)
    return outcome if isinstance(outcome, Failure) else call.decode(outcome.response)


def raising(error):
    def fail(*_):
        raise error

    return fail


BREAKAGES = {
    "ZeroDivisionError": lambda patch: patch.setattr(
        driver, "REWRITING_PLANNERS", [raising(ZeroDivisionError())]
    ),
    "MemoryError": lambda patch: patch.setattr(driver, "REWRITING_PLANNERS", [raising(MemoryError())]),
    "refused": lambda patch: patch.setitem(rewrites.CHECKS, Rule.MANY_CONTROLS, raising(Mismatch("refused"))),
    "OverflowError": lambda patch: patch.setitem(
        rewrites.CHECKS, Rule.MANY_CONTROLS, raising(OverflowError())
    ),
}


@pytest.fixture
def as_for_users(monkeypatch):
    monkeypatch.delenv("QLOOM_STRICT")


@pytest.mark.parametrize("cause", BREAKAGES)
def test_the_plain_circuit_is_compiled_and_proved_with_a_warning(as_for_users, monkeypatch, client, cause):
    assert (compile_here().epr_pairs, compile_here().verdict.warnings) == (1, ())
    BREAKAGES[cause](monkeypatch)
    compilation = compile_here()
    assert compilation.to_qasm2() == compile_here(rewrite=False).to_qasm2()
    (warning,) = compilation.verdict.warnings
    assert compilation.verdict.equivalent and warning.startswith("A rewrite failed") and cause in warning
    checked = {"simulation": client.simulate(compilation), "verdict": client.verify(WIDE_GATE, compilation)}
    run = qloom.Run(compilation=compilation, **checked)
    assert run.to_dict()["warnings"] == [warning] and "A rewrite failed" in repr(run)


@pytest.mark.parametrize("cause", BREAKAGES)
def test_in_tests_and_benchmarks_it_is_an_error(monkeypatch, cause):
    BREAKAGES[cause](monkeypatch)
    assert isinstance(compile_here(), Failure)


def test_a_plain_schedule_that_fails_its_proof_is_still_withheld(as_for_users, monkeypatch):
    monkeypatch.setattr(verify, "compare", raising(Mismatch("broken")))
    for text in (WIDE_GATE, qasm(2, "cx q[0], q[1];")):
        assert "failed its proof" in compile_here(text).message


def test_a_circuit_that_fits_only_when_rewritten_gets_the_first_error(as_for_users, monkeypatch):
    text = qasm(4, "h q; measure q -> c;", 4)
    assert compile_here(text, data_qubits=1, preserve="counts").epr_pairs == 0
    assert "--preserve counts" in compile_here(text, data_qubits=1).message
    monkeypatch.setitem(rewrites.CHECKS, Rule.QUBIT_REUSE, raising(Mismatch("broken")))
    assert "broken" in compile_here(text, data_qubits=1, preserve="counts").message


def test_a_primitive_passes_a_warning_on(client, monkeypatch):
    def warning(call, *rest, send=client._send):
        answer = send(call, *rest)
        is_compilation = isinstance(answer, qloom.Compilation)
        return (
            replace(answer, verdict=replace(answer.verdict, warnings=("costly",)))
            if is_compilation
            else answer
        )

    monkeypatch.setattr(client, "_send", warning)
    with pytest.warns(UserWarning, match="costly"):
        qloom.Estimator(server=client).run([(QuantumCircuit(1), "Z")]).result()
