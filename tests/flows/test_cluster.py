"""Against a real scheduler and real workers, each a process of its own on 127.0.0.1."""

import json
import os
import socket
import subprocess
import sys
import time
import traceback
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

from benchmarks.cases import random_graph, sample
from benchmarks.common import fitted
from lvlingam import LvLiNGAM, Result
from lvlingam.flows.intake import measure
from lvlingam.flows.passes import cluster
from lvlingam.flows.passes.bootstrap import replicate
from lvlingam.stages.errors import InputError
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.topdown.paper.replicates import Equations
from lvlingam.storage.inputs import open_table
from lvlingam.storage.inputs.arrays import ArrayPart
from lvlingam.storage.inputs.stores.zarr_store import open_zarr
from tests.measuring import Keeper, measured, mixed, noisy_graph, opened_table, pair_cumulants

pytestmark = pytest.mark.processes


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """The scheduler's address, and its two workers."""
    home = tmp_path_factory.mktemp("cluster")
    file, env = home / "scheduler.json", os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", file]
            process = subprocess.Popen(command, cwd=home, env=env, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        deadline = time.monotonic() + 120
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with cluster.connect(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def stored(path, rows, chunk):
    zarr.create_array(path, data=rows, chunks=(chunk, rows.shape[1]))
    return opened_table(open_zarr(str(path)))


@pytest.mark.parametrize("width", [3, 11])
def test_a_cluster_gives_the_local_result_and_the_client_reads_no_row(
    running, tmp_path, monkeypatch, width
):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere
    table = stored("data.zarr", mixed(4000, width), 1000)
    local = pair_cumulants(measured(table))
    monkeypatch.setattr(ArrayPart, "read", lambda *_: pytest.fail("the client read rows"))
    remote = measure(table, Keeper()(scheduler=running[0]))
    np.testing.assert_allclose(pair_cumulants(remote), local, 1e-12, 1e-14)


def test_two_workers_find_the_graph_that_one_process_does(running):
    X = sample(random_graph(12, 2, 0), 30_000, 0)[0]  # wide and long enough for regions
    local, remote = (fitted(X, scheduler=where).result_.to_dict() for where in (None, running[0]))
    assert local["iterations"] and local["iterations"] == remote["iterations"]
    assert local["latents"] and np.array_equal(np.sign(local["B"]), np.sign(remote["B"]))
    for key in ("edges", "latent_edges"):
        assert [(e["effect"], e["grade"]) for e in local[key]] == [
            (e["effect"], e["grade"]) for e in remote[key]
        ]


def test_bad_input_on_a_worker_is_still_an_input_error(running, tmp_path):
    table = stored(tmp_path / "data.zarr", mixed(100, 2) * [1, np.inf], 100)
    with pytest.raises(InputError, match="infinite values in 'x1'"):
        measure(table, Keeper()(scheduler=running[0]))


def test_data_that_the_workers_cannot_see_is_named(running, tmp_path):
    table = stored(tmp_path / "data.zarr", mixed(100, 2), 100)
    (tmp_path / "data.zarr").rename(tmp_path / "moved.zarr")
    with pytest.raises(InputError, match="a worker cannot find .*data.zarr"):
        measure(table, Keeper()(scheduler=running[0]))


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs Linux")
@pytest.mark.parametrize("name", ["d.npy", "d.parquet", "d.zarr"])
def test_a_workers_stale_copy_changes_nothing(running, tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    rows, theirs = mixed(3000, 3), Path(f"/proc/{running[1][0].pid}/cwd")
    write = {
        "d.npy": np.save,
        "d.parquet": lambda path, v: pd.DataFrame(v, columns=list("abc")).to_parquet(path),
        "d.zarr": lambda path, v: zarr.create_array(path, data=v, chunks=(1000, 3)),
    }[name]
    write(theirs / name, rows[:1000] if name == "d.zarr" else rows * [1, -1, 1])
    write(tmp_path / name, rows)
    table = open_table(f"/proc/self/cwd/{name}")  # one path, which is each process's own copy
    remote = measure(table, Keeper()(scheduler=running[0]))
    np.testing.assert_allclose(
        pair_cumulants(remote), pair_cumulants(measured(table)), 1e-12, 1e-14
    )
    assert f"A worker sees another version of /proc/self/cwd/{name}" in capsys.readouterr().err


def test_the_bootstrap_runs_on_the_cluster(running):
    address, start = running[0], Graph(np.zeros((2, 2)), np.zeros((2, 0)))
    remote, local = (
        [g.B for g in replicate(Keeper()(bootstrap=25, scheduler=at), "b", noisy_graph, start)]
        for at in (address, None)
    )
    np.testing.assert_array_equal(remote, local)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_papers_bootstrap_test_runs_on_the_cluster(running, tmp_path, monkeypatch, cli):
    data, out = tmp_path / "chain.npy", tmp_path / "out"
    np.save(data, np.random.default_rng(0).exponential(size=(200_000, 3)).cumsum(axis=1))
    model = LvLiNGAM(method="paper", max_latents=1, bootstrap=30)
    local = model.fit(data).adjacency_matrix_
    monkeypatch.setattr(Equations, "_candidates", lambda *_: 1 / 0)  # in this process only
    with pytest.raises(ZeroDivisionError):
        model.fit(data)
    remote = model.set_params(scheduler=running[0]).fit(data).adjacency_matrix_
    np.testing.assert_allclose(remote, local, 1e-9)
    flags = f"--method paper --max-latents 1 --bootstrap 30 --scheduler {running[0]} --no-server"
    assert cli("run", data, "--out", out, *flags.split()).code == 0
    np.testing.assert_allclose(Result.load(out).B, local, 1e-9)


def test_a_worker_killed_in_the_middle_of_a_pass_changes_nothing(running, tmp_path):
    (address, workers), table = running, stored(tmp_path / "data.zarr", mixed(30_000, 4), 1000)
    run = Keeper()(scheduler=address)
    run.progress = lambda task, done, total: done == 2 and workers[0].kill()
    data = measure(table, run)
    assert workers[0].wait(timeout=10) != 0 and run.rows_read == 30_000
    np.testing.assert_allclose(pair_cumulants(data), pair_cumulants(measured(table)), 1e-12, 1e-14)


def test_the_death_of_the_last_worker_ends_the_run(running, tmp_path, monkeypatch):
    """The last test to use the cluster."""
    monkeypatch.setattr(cluster, "REPLACEMENT_SECONDS", 0.3)
    (address, workers), table = running, stored(tmp_path / "data.zarr", mixed(30_000, 4), 1000)
    run = Keeper()(scheduler=address)
    run.progress = lambda task, done, total: done == 1 and [worker.kill() for worker in workers]
    with pytest.raises(InputError, match="the last worker went away.*the same command resumes"):
        measure(table, run)


@pytest.mark.parametrize("form", ["tcp://me:HUSH@{}", "HUSH@{}", "ws://me:HUSH@{}", "{}?t=HUSH"])
def test_a_secret_in_the_address_is_not_repeated(monkeypatch, caplog, form):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        place = f"127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"://{place}") as caught:
            cluster.connect(form.format(place))
    assert "HUSH" not in "".join(traceback.format_exception(caught.value)) + caplog.text


def test_an_unreachable_scheduler_is_an_input_error(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        port = ours.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"nonsense://127.0.0.1:{port}"):
            with pytest.raises(InputError, match="cannot reach a Dask scheduler at .*127.0.0.1"):
                cluster.connect(address)
