import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qmppi_compile import load_problem, sweep, verify
from qmppi_compile.cli.main import app
from qmppi_compile.reporting import executors, sweeps
from qmppi_compile.reporting import jobs as jobs_module
from qmppi_compile.reporting.checkpoints import SavedRows
from qmppi_compile.reporting.executors import WorkerDiedError, dask_cluster, local_processes
from qmppi_compile.reporting.jobs import JobsLostError, Supervised, run_jobs

DIE = partial(os._exit, 1)


def test_only_the_point_that_kills_its_worker_fails(monkeypatch, tmp_path):
    def run_points(problem, points, settings):
        if points[0][0].width == 17:
            os._exit(1)
        return [points[0][0]]

    monkeypatch.setattr(sweeps, "run_points", run_points)
    result = sweep(load_problem("guidance"), widths=range(16, 24), checkpoint=tmp_path)
    (failed,) = result.failures
    assert failed.width == 17 and "worker process died" in failed.error
    assert len(list(tmp_path.iterdir())) == 7


def test_a_job_whose_worker_dies_once_is_run_again(tmp_path):
    def unlucky():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return "done"

    with local_processes(1) as pool:
        assert dict(run_jobs({"job": unlucky}, pool)) == {"job": "done"}


def test_leaving_early_kills_the_workers_and_starts_no_more(tmp_path):
    def wait():
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with pytest.raises(KeyboardInterrupt), local_processes(1) as pool:
        futures = [pool.submit(wait) for _ in range(3)]
        while not any(tmp_path.iterdir()) and not futures[0].done():
            time.sleep(0.01)
        raise KeyboardInterrupt
    (worker,) = tmp_path.iterdir()
    assert all(future.done() for future in futures)
    assert int(worker.name) not in [child.pid for child in multiprocessing.active_children()]


def test_the_jobs_of_a_broken_pool_finish_in_new_processes():
    jobs = {"killer": DIE, "first": partial(abs, -1), "second": partial(abs, -2)}
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(UserWarning, match="new local processes"),
    ):
        outcomes = dict(run_jobs(jobs, pool))
    assert isinstance(outcomes.pop("killer"), WorkerDiedError)
    assert outcomes == {"first": 1, "second": 2}


def test_workers_start_while_another_thread_multiplies_matrices():
    # A fork deadlocks here, in OpenBLAS's handler, and loky forked until version 3.5.
    script = """
import os, threading, numpy
from qmppi_compile.reporting.executors import local_processes

def multiply(matrix=numpy.ones((300, 300))):
    while not done.is_set():
        matrix @ matrix

done = threading.Event()
threading.Thread(target=multiply).start()
try:
    for _ in range(2):
        with local_processes(1) as pool:
            print(pool.submit(abs, -1).result())
finally:
    done.set()
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, timeout=180)
    assert printed.split() == [b"1"] * 2


CLUSTER = """
import os, signal, sys
from distributed import LocalCluster

try:
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker={threads},
        processes={restarts},
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=dict(dashboard=False, dashboard_address="127.0.0.1:0", allowed_failures=0),
    )
    print(cluster.scheduler_address, flush=True)
    for workers in sys.stdin:
        cluster.scale(int(workers))
except Exception:
    sys.excepthook(*sys.exc_info())
finally:
    os.killpg(0, signal.SIGKILL)
"""


@contextmanager
def cluster(*, threads=1, restarts=False):
    """The process and the address of a scheduler with one worker.

    Dask can wait for ever to close a cluster that has lost a part. So this one has a process group
    of its own, which is killed. A line on its standard input sets the number of workers.
    """
    pytest.importorskip("distributed")
    if not hasattr(os, "killpg"):
        pytest.skip("needs process groups")
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER.format(threads=threads, restarts=restarts)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def test_a_dask_cluster_gives_the_same_answers(guidance_oracles):
    short = load_problem("guidance").replace(steps=2)
    with cluster() as (_, address), dask_cluster(address) as remote:
        rows = sweep(short, widths=[2, 16], executor=remote).rows
        assert verify(guidance_oracles, executor=Supervised(remote)).passed
    with ThreadPoolExecutor(1) as local:
        assert rows == sweep(short, widths=[2, 16], executor=local).rows


def test_a_result_that_cannot_be_fetched_from_dask_fails_its_job():
    class Unreadable:
        def __reduce__(self):
            return int, ("not a number",)

    with cluster() as (_, address), dask_cluster(address) as remote:
        assert isinstance(dict(run_jobs({"job": Unreadable}, remote))["job"], ValueError)
        assert dict(run_jobs({"job": partial(abs, -1)}, remote)) == {"job": 1}


def test_jobs_that_share_a_dask_worker_with_a_killer_are_run_again(tmp_path):
    def innocent():
        if not (tmp_path / "started").exists():
            (tmp_path / "started").touch()
            time.sleep(600)
        return "done"

    def killer():
        while not (tmp_path / "started").exists():
            time.sleep(0.01)
        os._exit(1)

    jobs = {"innocent": innocent, "killer": killer, "later": partial(abs, -1)}
    with cluster(threads=2, restarts=True) as (_, address), dask_cluster(address) as remote:
        outcomes = dict(run_jobs(jobs, remote))
    assert isinstance(outcomes.pop("killer"), WorkerDiedError)
    assert outcomes == {"innocent": "done", "later": 1}


def test_the_jobs_go_on_locally_when_dask_has_no_worker_left(monkeypatch):
    monkeypatch.setattr(jobs_module, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(jobs_module, "_NO_WORKER_SECONDS", 0.2)
    monkeypatch.setattr(jobs_module, "local_processes", ThreadPoolExecutor)
    here = os.getpid()

    def job():
        if os.getpid() != here:
            time.sleep(600)
        return "local"

    with cluster(threads=3) as (process, address), dask_cluster(address) as remote:
        outcomes = run_jobs({"first": os.getpid, "a": job, "b": job}, remote)
        assert next(outcomes) == ("first", process.pid)
        print(0, file=process.stdin, flush=True)
        with pytest.warns(UserWarning, match="new local processes"):
            assert dict(outcomes) == {"a": "local", "b": "local"}
        with pytest.raises(JobsLostError, match="no worker"):
            next(run_jobs({"job": job}, remote))


def test_a_scheduler_that_stops_answering_is_given_up(monkeypatch):
    with cluster(threads=2) as (process, address), dask_cluster(address) as remote:
        outcomes = run_jobs({"quick": partial(abs, -1), "slow": partial(time.sleep, 600)}, remote)
        assert next(outcomes) == ("quick", 1)
        monkeypatch.setattr(jobs_module, "_NO_ANSWER_SECONDS", 0.2)
        monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(JobsLostError, match="scheduler is lost"):
            next(outcomes)


def test_a_lost_scheduler_fails_the_sweep_and_keeps_its_points(monkeypatch, tmp_path):
    def run_points(problem, points, settings):
        time.sleep(0 if points[0][0].width == 16 else 600)
        return [points[0][0]]

    def save(self, key, row):
        real(self, key, row)
        process.kill()

    real = SavedRows.save
    monkeypatch.setattr(SavedRows, "save", save)
    monkeypatch.setattr(sweeps, "run_points", run_points)
    with cluster(threads=3) as (process, address):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        line = f"sweep guidance --width 16:18 --scheduler {address}"
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "scheduler is lost" in result.stderr and "points are kept" in result.stderr
    assert len(list(tmp_path.glob("qmppi/**/*.json"))) == 1


def test_a_supervised_map_keeps_order_and_names_a_cancellation():
    with ThreadPoolExecutor(2) as pool:
        assert list(Supervised(pool).map(pow, [2, 3, 4], [3, 2, 1])) == [8, 9, 4]
        with pytest.raises(ZeroDivisionError):
            list(Supervised(pool).map(divmod, [1], [0]))

    class Cancelling(Executor):
        def submit(self, job):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(JobsLostError, match="cancelled"):
        list(Supervised(Cancelling()).map(abs, [1]))


def test_points_are_not_shared_between_compilers(monkeypatch, tmp_path):
    def swept():
        with ThreadPoolExecutor(1) as pool:
            return sweep(load_problem("guidance"), widths=16, checkpoint=tmp_path, executor=pool)

    monkeypatch.setattr(sweeps, "run_points", lambda problem, points, settings: [points[0][0]])
    assert (swept().resumed, swept().resumed) == (0, 1)
    read = Path.read_text
    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_text", lambda path, **how: read(path, **how) + "# edited")
        edited = sweeps.compiler_fingerprint.__wrapped__()
    here_and_on_the_worker = iter([edited, sweeps.compiler_fingerprint()])
    monkeypatch.setattr(sweeps, "compiler_fingerprint", lambda: next(here_and_on_the_worker))
    result = swept()
    assert result.resumed == 0 and "another version" in result.rows[0].error
