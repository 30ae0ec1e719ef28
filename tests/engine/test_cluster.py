"""A real scheduler and two worker processes, on loopback."""

import json
import logging
import os
import pickle
import re
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from itertools import takewhile

import dask
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin, Worker

import rie_fast as rie
from rie_fast.engine.execute import execute
from tests.storage.support import (
    SLOW,
    assert_same,
    command,
    done_blocks,
    files,
    python,
    small,
    study_file,
    sweep,
    wait_for,
)

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
ONE_THREAD = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp", **LOOPBACK}
IN_PROCESS = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
QUIET = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
WORKER = ("--no-nanny", "--nthreads=1", *QUIET)


class Watch(SchedulerPlugin):
    """What the scheduler sees. It runs in this process."""

    def __init__(self, scheduler):
        self.scheduler = scheduler
        self.reset()

    def reset(self, on_block=None):
        self.most_tasks, self.sizes, self.by_worker, self.on_block = 0, [], Counter(), on_block

    def transition(self, key, start, finish, *_, **facts):
        self.most_tasks = max(self.most_tasks, len(self.scheduler.tasks))
        if finish == "memory" and key.startswith("block"):
            self.sizes.append(facts["nbytes"])
            self.by_worker[facts["worker"]] += 1
            if self.on_block:
                self.on_block(facts["worker"])


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    sweep(small(parameters={"epsilon": [0, 0.01]}))  # so that the workers load the kernels, and do not compile them
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, **LOOPBACK))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        watch = Watch(cluster.scheduler)
        cluster.scheduler.add_plugin(watch)

        def fill_up():
            for _ in range(2 - len(client.nthreads())):
                arguments = ("-m", "distributed.cli.dask_worker", cluster.scheduler_address, *WORKER)
                process = stack.enter_context(python(*arguments, cwd=folder, output=subprocess.DEVNULL))
                processes[process.pid] = process
            client.wait_for_workers(2, timeout=120)

        processes = {}
        yield client, watch, processes, fill_up


@pytest.fixture
def client(running):
    client, watch, _, fill_up = running
    fill_up()
    watch.reset()
    return client


@pytest.fixture
def watch(running):
    return running[1]


def test_few_tasks_fly_and_no_result_reaches_the_client(tmp_path, client, watch, monkeypatch):
    study = small(outputs=["scar"], parameters={"rho": {"start": 0.001, "stop": 0.6, "num": 8000}})
    expected, gathered, gather = sweep(study, points=10**5), [], client._gather

    async def listening(*arguments, **options):
        gathered.append(result := await gather(*arguments, **options))
        return result

    monkeypatch.setattr(client, "_gather", listening)
    monkeypatch.setattr("rie_fast.engine.cluster._MOST_QUEUED", 12)
    assert_same(sweep(study, tmp_path / "scan.zarr", points=1000, client=client), expected)
    assert len(watch.sizes) == len(done_blocks(tmp_path / "scan.zarr")) >= 40
    assert watch.most_tasks <= 20

    assert len(gathered) >= 40
    assert max(len(pickle.dumps(result)) for result in gathered) < 500  # a block's scar is over 4,000 bytes


def test_workers_read_an_old_cube_themselves(tmp_path, client, capsys):
    sweep(small().at(S_max=2), tmp_path / "old.zarr")
    for store in (tmp_path / "scan.zarr", None):
        assert_same(rie.sweep(small(), store, client=client, reuse=tmp_path / "old.zarr"), sweep(small()))
        assert "Reused 7 of 35 points" in capsys.readouterr().err


def test_workers_need_none_of_the_users_files(tmp_path, client):
    (tmp_path / "record.csv").write_text("t,S\n0,0\n1,3\n2,0\n")
    (tmp_path / "cases.csv").write_text("rho,stiff\n0.1,1\n0.2,2\n0.3,1\n")
    text = 'landscape = "double_well"\nprotocol = { file = "record.csv" }\ncases = { file = "cases.csv" }\n'
    study = rie.Study.from_file(study_file(tmp_path, text + 'parameters = { k = "2*stiff" }'))
    for path in list(tmp_path.iterdir()):
        path.unlink()
    assert_same(sweep(study, tmp_path / "scan.zarr", client=client), sweep(study))
    assert_same(sweep(study, points=2, client=client), sweep(study))
    assert_same(client.compute(sweep(study, lazy=True)).result(), sweep(study))
    assert_same(client.compute(rie.open_cube(tmp_path / "scan.zarr")).result(), sweep(study))


def test_a_worker_that_cannot_see_the_store_is_an_error(client, caplog):
    """Each process has a memory:// of its own, as each node has a /tmp of its own."""
    caplog.set_level(logging.DEBUG, "distributed")
    options = {"secret": "dummy-secret"}
    with pytest.raises(rie.RunError, match="cannot reach the client's store") as caught:
        sweep(small(), "memory://unshared.zarr", client=client, storage_options=options)
    logs = f"{client.get_worker_logs()} {client.get_scheduler_logs()} {caplog.text} {caught.value}"
    assert "Compute Failed" in logs
    assert "dummy-secret" not in logs
    assert_same(sweep(small(), "memory://unshared.zarr", storage_options=options), sweep(small()))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs from process to process")
def test_a_worker_that_writes_to_its_own_copy_is_an_error(tmp_path, client, monkeypatch):

    monkeypatch.chdir(tmp_path)
    for folder in {tmp_path, *client.run(os.getcwd).values()}:
        sweep(small(), f"{folder}/copied.zarr")
        os.remove(f"{folder}/copied.zarr/status/c/0/0")
    with pytest.raises(rie.RunError, match="Every worker must see the same store"):
        sweep(small(), "/proc/self/cwd/copied.zarr", client=client)


def test_a_worker_of_another_version_is_an_error(tmp_path, client, monkeypatch):
    monkeypatch.setattr(rie, "__version__", "0.0.1")
    for store in (tmp_path / "scan.zarr", None):
        with pytest.raises(rie.RunError, match=r"A worker has rie-fast .*, not 0\.0\.1"):
            sweep(small(), store, client=client)


def test_the_command_takes_a_scheduler(tmp_path, client, watch):
    store = tmp_path / "scan.zarr"
    outcome = command("run", study_file(tmp_path), "-o", store, "--no-plot", "--scheduler", client.scheduler.address)
    assert outcome.code == 0, outcome.err
    assert len(watch.sizes) == 4
    assert_same(rie.open_cube(store), sweep(small()))


def test_a_killed_worker_changes_nothing(tmp_path, client, watch, running):

    study, pids = rie.Study.from_file(study_file(tmp_path, SLOW)), client.run(os.getpid)

    def kill(worker):
        if len(watch.sizes) == 3:
            running[2][pids[worker]].kill()

    watch.reset(on_block=kill)
    rie.sweep(study, tmp_path / "cluster.zarr", client=client, progress=False)
    assert len(client.nthreads()) == 1
    rie.sweep(study, tmp_path / "threads.zarr", progress=False)
    # The killed worker may leave a draft, which no reader looks at.
    written = {key: data for key, data in files(tmp_path / "cluster.zarr").items() if not key.endswith(".partial")}
    assert written == files(tmp_path / "threads.zarr")


class Reaper(SchedulerPlugin):
    """Drops the worker that is handed a task of this name, so many times, and starts another in its place."""

    def __init__(self, cluster, prefix, times):
        self.scheduler, self.prefix, self.left = cluster.scheduler, prefix, times
        self.doomed, self.workers = set(), []

    def transition(self, key, start, finish, *_, **__):
        if finish == "processing" and key.startswith(self.prefix) and self.left:
            address = self.scheduler.tasks[key].processing_on.address
            if address not in self.doomed:
                self.left -= 1
                self.doomed.add(address)
                self.scheduler.loop.add_callback(self.replace, address)

    async def replace(self, address):
        await self.scheduler.remove_worker(address, stimulus_id="reaped")
        self.workers.append(worker := Worker(self.scheduler.address, nthreads=1, **IN_PROCESS))
        await worker

    async def close(self):
        for worker in self.workers:
            await worker.close()


@contextmanager
def losing_workers(prefix, times):
    """Dask gives a task up at its first lost worker here, and not at its fourth, to keep the tests short."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(**ONE_THREAD) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.scheduler.add_plugin(reaper := Reaper(cluster, prefix, times))
        yield client, reaper


@pytest.mark.parametrize("task", ["block", "_same"], ids=["holding blocks", "holding the study"])
def test_a_run_outlives_the_workers_that_dask_allows_it(tmp_path, task):
    expected = sweep(small())
    with losing_workers(task, 2) as (client, reaper):
        assert_same(sweep(small(), tmp_path / "scan.zarr", client=client), expected)
    assert reaper.left == 0


def test_a_block_that_kills_every_worker_is_given_up():
    with losing_workers("block", 100) as (client, reaper), pytest.raises(rie.RunError, match="killed every worker"):
        execute(abs, [1], lambda *_: None, 1, client)
    assert len(reaper.doomed) == 4


def test_an_adaptive_cluster_grows():
    """Four of these tasks for each thread are far less than the target, as with real blocks and the real target."""
    with (
        dask.config.set({"distributed.adaptive.target-duration": "2s"}),
        LocalCluster(**ONE_THREAD) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        done, workers = [], cluster.scheduler.workers
        items = takewhile(lambda _: len(workers) == 1, [0.2] * 300)

        def note(item, _):
            done.append(item)
            if len(done) == 3:  # until it has timed a task, Dask takes each for half a second
                cluster.adapt(minimum=1, maximum=2, interval="100ms")

        execute(time.sleep, items, note, 1, client)
    assert len(done) < 300


def test_a_coupled_run_that_is_killed_resumes_on_the_cluster(tmp_path, client, watch):
    text = """
        marks = ["m", "h"]
        landscape = "((m^2 - a^2)^2 + (h^2 - a^2)^2)/(8*a^2) + c*m*h"
        response = ["saturating", "0.08*S"]
        solution = ["energetic", "balanced_viscosity"]
        [parameters]
        q0 = "-a"
        c = { start = -0.8, stop = 0.8, num = 100 }
        rho = { start = 0.02, stop = 0.2, num = 40 }
    """
    file, store = study_file(tmp_path, text), tmp_path / "scan.zarr"
    study = rie.Study.from_file(file)
    expected = rie.sweep(study, progress=False)
    with python("-m", "rie_fast", "run", file, "--scheduler", client.scheduler.address, cwd=tmp_path) as run:
        wait_for(lambda: len(watch.sizes) >= 3)
        run.kill()
    wait_for(lambda: not any(client.processing().values()))
    kept = len(done_blocks(store))
    assert_same(rie.sweep(study, store, client=client, progress=False), expected)
    assert 3 <= kept < len(done_blocks(store))


def test_a_lost_scheduler_is_a_plain_error_and_the_cube_resumes(tmp_path):
    file, card, store = study_file(tmp_path), tmp_path / "scheduler.json", tmp_path / "scan.zarr"
    arguments = ("-m", "distributed.cli.dask_scheduler", *QUIET, "--port=0", f"--scheduler-file={card}")
    with python(*arguments, cwd=tmp_path, output=subprocess.DEVNULL) as doomed:
        wait_for(lambda: card.exists() and card.read_text().strip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        with python("-m", "rie_fast", "run", file, "--scheduler", address, cwd=tmp_path) as run:
            assert any("has no workers yet" in line for line in run.stderr)
            doomed.kill()
            err = run.communicate(timeout=120)[1]
    assert run.returncode == 1
    assert re.search("error: .*scheduler", err)
    assert "Traceback" not in err
    assert_same(sweep(small(), store), sweep(small()))


def test_a_closed_client_is_an_error(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(rie.RunError, match="client is closed"):
        sweep(small(), client=closed)


def test_an_absent_scheduler_is_an_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rie_fast.cli.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for scheme, code, words in (("tcp", 1, "No Dask scheduler answers"), ("tpc", 2, "Give an address")):
            address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
            outcome = command("run", study_file(tmp_path), "--scheduler", address)
            assert (outcome.code, words in outcome.err) == (code, True), outcome.err
    assert not (tmp_path / "scan.zarr").exists()
