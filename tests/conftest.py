import gc
import os

import pytest
from hypothesis import settings

from qloom.cli import main
from tests.support.daemons import GHZ, Daemon, tangle

os.environ["QLOOM_STRICT"] = "1"  # In every daemon of the tests, a rewrite that fails is an error.

# The same cases in every run, and no failure because the machine is busy.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Qiskit and Numba are imported by now, and each full collection would walk through them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def daemon(tmp_path_factory):
    """One ordinary `qloom serve`, for every test that leaves it as it was."""
    running = Daemon(tmp_path_factory.mktemp("daemon"), "--metrics", "127.0.0.1:0", lean=False)
    yield running
    running.stop()


@pytest.fixture(scope="session")
def client(daemon):
    with daemon.client() as connected:
        yield connected


@pytest.fixture(scope="session")
def ghz(client):
    return client.compile(GHZ)


@pytest.fixture(scope="session")
def long_schedule(client):
    return client.compile(tangle(8, 20), strategy="greedy").schedule


@pytest.fixture
def start_daemon(tmp_path):
    started = []

    def start(*flags, **settings):
        started.append(Daemon(tmp_path, *flags, **settings))
        return started[-1]

    yield start
    for running in started:
        running.stop()


@pytest.fixture
def command(daemon, capsys, tmp_path, monkeypatch):
    """Runs the command against the shared daemon, in a folder that holds ghz.qasm."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ghz.qasm").write_text(GHZ)

    def run(*words, server=daemon.address):
        try:
            code = main([*map(str, words), *(["--server", server] if server else [])])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
