"""The Dask backend, on a real cluster of processes."""

import inspect
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

import qloom
from tests.support.daemons import (
    PATIENCE,
    QLOOM,
    TYPO,
    Daemon,
    dead_address,
    endless_request,
    is_gone,
    paused,
    tangle,
    wait_until,
)

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **settings
    ) as local:
        yield local


@pytest.fixture(scope="module")
def front(cluster, tmp_path_factory):
    running = Daemon(tmp_path_factory.mktemp("dask"), "--dask", cluster.scheduler_address)
    yield running
    running.stop()


def machines(cluster):
    return [psutil.Process(nanny.pid) for nanny in cluster.workers.values() if nanny.pid]


def machine_at_work(cluster):
    busy = [worker.name for worker in cluster.scheduler.workers.values() if worker.processing]
    return psutil.Process(cluster.workers[busy[0]].pid) if busy else None


def test_dask_gives_the_same_schedule_progress_and_errors(front, client):
    text, reports = tangle(12, 12), []
    with front.client() as remote:
        there = remote.compile(text, qpus=4, seed=5, progress=reports.append)
        with pytest.raises(qloom.CircuitError) as caught:
            remote.compile(TYPO)
    assert there.to_qasm2() == client.compile(text, qpus=4, seed=5).to_qasm2()
    assert reports and caught.value.line == 5
    assert psutil.Process(front.process.pid).children() == []


def test_the_private_parts_of_dask_that_we_use_are_still_there(front, cluster):
    """If this fails, mend the backend before the bound in pyproject.toml is raised."""
    assert "span_metadata" in inspect.signature(distributed.Client._graph_to_futures).parameters
    assert inspect.iscoroutinefunction(distributed.client.FutureState.wait)
    with front.client() as remote, pytest.raises(qloom.CircuitError):
        remote.compile(TYPO, seed=1)
    spans = cluster.scheduler.extensions["spans"].spans.values()
    assert spans and not any(span.metadata for span in spans)


def test_cancelling_stops_the_job_on_the_cluster(front, cluster, long_schedule):
    call = front.stub.Simulate.future(endless_request(long_schedule))
    (worker,) = wait_until(lambda: machine_at_work(cluster)).children()
    wait_until(lambda: worker.cpu_percent(0.2) > 5)
    call.cancel()
    wait_until(lambda: is_gone(worker), 20)


def test_a_job_survives_a_worker_lost_midway(front, cluster, client, long_schedule):
    wait_until(
        lambda: all(machine.children() for machine in machines(cluster)) and not machine_at_work(cluster)
    )
    workers = [child for machine in machines(cluster) for child in machine.children()]
    with front.client() as remote, ThreadPoolExecutor() as threads:
        with paused(*workers):
            call = threads.submit(remote.simulate, long_schedule, seed=3)
            lost = wait_until(lambda: machine_at_work(cluster))
            (orphan,) = lost.children()
            lost.kill()
            with suppress(psutil.NoSuchProcess):  # It may have been paused before it could watch its parent.
                orphan.resume()
            wait_until(lambda: is_gone(orphan), 10)
        assert call.result(PATIENCE).to_dict() == client.simulate(long_schedule, seed=3).to_dict()


def test_stopping_the_daemon_leaves_nothing_on_the_cluster(front, cluster):
    wait_until(lambda: len(cluster.scheduler.workers) == 2)
    front.process.terminate()
    assert front.process.wait(60) == 0
    assert [machine.children() for machine in machines(cluster)] == [[], []]


def test_an_unreachable_scheduler_gets_a_message():
    with dead_address() as address:
        words = ["serve", "--listen", "127.0.0.1:0", "--dask", f"tcp://{address}"]
        done = subprocess.run([*QLOOM, *words], capture_output=True, text=True, timeout=60)
    assert done.returncode == 3
    assert f"error: cannot reach a Dask scheduler at tcp://{address}" in done.stderr
    assert "Traceback" not in done.stderr
