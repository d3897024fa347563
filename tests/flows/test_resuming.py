"""The real stages on a real run folder: caching, new data, damage, signals and a second run."""

import json
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

from lvlingam.simulate import simulate

ROWS = 2000  # a file
QUICK = ("--method", "paper", "--max-latents", "1", "--no-server")


def add_file(data, number):
    frame, _ = simulate("instrument", rows=5 * ROWS)
    frame.iloc[number * ROWS : (number + 1) * ROWS].to_parquet(data / f"{number}.parquet")


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    for number in range(4):
        add_file(tmp_path / "data", number)
    return tmp_path / "data"


@pytest.fixture
def run(cli, data, tmp_path):
    def run_to(*flags, out="out"):
        outcome = cli("run", data, "--out", tmp_path / out, *QUICK, *flags)
        assert outcome.code == 0, outcome.err
        return result_in(tmp_path / out)

    return run_to


def result_in(folder):
    return json.loads(Path(folder, "result.json").read_text())


def computed(result):
    return [stage["name"] for stage in result["stages"] if stage["status"] == "computed"]


def findings(result):
    return {k: value for k, value in result.items() if k not in ("stages", "rows_read", "change")}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["refined", "paper", "relvlingam", "relvlingam-modified"])
def test_the_same_command_again_computes_nothing_and_all_checkpoints_open(run, tmp_path, method):
    first = run("--method", method, "--bootstrap", "4")
    assert first["rows_read"] == 4 * ROWS and first["change"] is None
    (tmp_path / "out").rename(tmp_path / "moved")
    again = run("--method", method, "--bootstrap", "4", out="moved")
    assert (computed(again), again["rows_read"]) == ([], 0)
    assert findings(again) == findings(first)
    assert again["change"]["summary"] == "The graph is the same as in result 1."
    for stage in first["stages"]:
        for path in tmp_path.glob(f"moved/checkpoints/{stage['name']}-*"):
            assert xarray.open_zarr(path) if path.is_dir() else json.loads(path.read_text())


def test_a_threshold_recomputes_only_what_depends_on_it(run):
    run()
    changed = run("--latent-threshold", "0.2")
    assert changed["rows_read"] == 0
    assert "assemble" in computed(changed)
    assert not {"cumulants", "pair-cumulants", "pairwise-tests-1"} & set(computed(changed))
    assert findings(changed) == findings(run("--latent-threshold", "0.2", out="fresh"))


def test_pruning_keeps_what_the_next_incremental_run_needs(run, cli, data, tmp_path):
    run("--exclude", "x0")
    run()
    assert computed(run()) == []  # so the only result kept has read no piece itself
    assert cli("prune", tmp_path / "out", "--keep", "1").code == 0
    assert len(list(tmp_path.glob("out/pieces/rows-*"))) == 4
    assert computed(run()) == []
    add_file(data, 4)
    grown = run()
    assert (grown["rows"], grown["rows_read"]) == (5 * ROWS, ROWS)
    assert "Rows went from 8,000 to 10,000" in grown["change"]["summary"]
    np.testing.assert_allclose(grown["B"], run(out="fresh")["B"], rtol=1e-9)


def test_pruning_the_rows_leaves_none_in_the_folder(run, cli, data, tmp_path):
    first = run()
    row = pd.read_parquet(data).to_numpy()[ROWS // 2]

    def holders():
        files = (path for path in tmp_path.glob("out/**/*") if path.is_file())
        return [path for path in files if row[0].tobytes() in path.read_bytes()]

    assert holders()
    assert cli("prune", tmp_path / "out", "--rows").code == 0
    assert not holders()
    assert findings(run()) == findings(first)


def test_a_folder_with_every_file_damaged_heals(run, tmp_path):
    first = run()
    for path in tmp_path.glob("out/**/*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[:9])
    healed = run()
    assert healed == first
    shutil.rmtree(tmp_path / "out/checkpoints")
    assert run()["rows_read"] == 0  # the pieces are enough


@pytest.mark.processes
@pytest.mark.parametrize(
    ("name", "stride", "code"), [("SIGKILL", 60, -signal.SIGKILL), ("SIGINT", 300, 130)]
)
def test_a_run_stopped_at_any_write_resumes_to_the_same_result(data, tmp_path, name, stride, code):
    driver = [sys.executable, Path(__file__).with_name("kill_driver.py"), name, str(stride)]
    done = subprocess.run([*driver, tmp_path, "run", data, *QUICK], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    stops, whole = list(map(json.loads, done.stdout.splitlines())), result_in(tmp_path / "whole")
    assert any(0 < stop["pieces"] < 4 for stop in stops)
    for stop in stops:
        resumed = result_in(stop["out"])
        assert stop["codes"] == [code, 0]
        assert findings(resumed) == findings(whole) and resumed["change"] is None
        assert resumed["rows_read"] == (4 - stop["pieces"]) * ROWS
        assert len(computed(resumed)) == len(whole["stages"]) - stop["checkpoints"]
        assert not list(Path(stop["out"]).glob(".lvlingam/scratch/*"))


def test_a_run_that_cannot_write_says_so_and_the_next_resumes(run, cli, data, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))  # real writes fail half-way
    try:
        outcome = cli("run", data, "--out", tmp_path / "out", *QUICK)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.code == 2 and "cannot write to" in outcome.err.splitlines()[-1]
    assert findings(run()) == findings(run(out="fresh"))


def test_two_runs_on_one_new_folder_take_turns(data, tmp_path):
    command = [sys.executable, "-m", "lvlingam", "run", data, "--out", tmp_path / "out", *QUICK]
    processes = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    first, second = map(result_in, sorted(tmp_path.glob("out/results/*")))
    assert findings(first) == findings(second)
    assert (len(computed(first)), computed(second)) == (len(first["stages"]), [])
