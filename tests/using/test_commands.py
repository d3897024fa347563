"""The five commands, on a run folder that no longer holds a row."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import GRAPHS
from benchmarks.systems import System
from lvlingam import LvLiNGAM, Result
from lvlingam.cli import main
from tests.known_models import pair, rows_of

NAMES = ["=a", "b=c", "d"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    work, system = tmp_path_factory.mktemp("using"), System.of(GRAPHS["instrument"], 1)
    table = rows_of(system).set_axis(NAMES, axis=1)
    table.loc[7, "d"] = -9
    table.to_csv(work / "data.csv", index=False)
    analysis = ["run", str(work / "data.csv"), "--out", str(work / "run"), "--missing=-9"]
    assert main([*analysis, "--no-server"]) == main(["prune", str(work / "run"), "--rows"]) == 0
    return work / "run"


def test_intervene_and_paths_print_what_python_gives(folder, cli, tmp_path):
    result = Result.load(folder)
    first, _, last = result.causal_order
    outcome = cli("intervene", folder, f"{first}=2", "--out", tmp_path / "do.parquet")
    expected = result.intervene({first: 2})
    assert pd.read_parquet(tmp_path / "do.parquet").set_index("variable").equals(expected)
    assert f"{expected.change[last]:+#.3g}" in outcome.out
    assert " → ".join(result.causal_order) in cli("paths", folder, first, last).out
    assert "There is none" in cli("paths", folder, last, first).out


def test_sample_writes_names_that_no_spreadsheet_runs(folder, cli, tmp_path):
    out = tmp_path / "new.csv"
    assert cli("sample", folder, "--out", out, "--rows", 50, "--do", "b=c=1").code == 0
    written, expected = pd.read_csv(out), Result.load(folder).sample(50, do={"b=c": 1})
    assert list(written) == ["'=a", "b=c", "d"] and np.allclose(written, expected)
    assert "pass --force" in cli("sample", folder, "--out", out).err


def test_latents_and_explain_give_a_row_for_each_row(folder, cli, tmp_path):
    table, model = pd.read_csv(folder.parent / "data.csv"), LvLiNGAM()
    model.result_ = Result.load(folder)
    assert "A row reveals" in cli("latents", folder, "--out", tmp_path / "values.tsv").out
    assert np.allclose(pd.read_csv(tmp_path / "values.tsv"), model.transform(table), atol=1e-4)
    assert model.result_.explain(table).d[7] == 0  # the run's --missing still holds
    table.loc[41, model.result_.causal_order[-1]] -= 90
    table.to_parquet(tmp_path / "night.parquet")
    printed = cli("explain", folder, tmp_path / "night.parquet", "--top", 1).out
    assert printed.splitlines()[2].split()[::2][:2] == ["42", model.result_.causal_order[-1]]


def test_a_result_holds_no_cell_of_the_table(folder):
    cells = {f"{x:.9g}" for x in pd.read_csv(folder.parent / "data.csv").to_numpy().ravel()}
    numbers = set()
    json.loads((folder / "result.json").read_text(), parse_float=lambda x: numbers.add(float(x)))
    assert len(numbers) > 300 and {f"{x:.9g}" for x in numbers} & cells == {"-9"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["intervene", "d"], "expected NAME=NUMBER"),
        (["intervene", "e=1"], "unknown variable 'e'"),
        (["intervene", "d=1", "d=2"], "set twice"),
        (["sample", "--out", "x.xlsx"], "must end in .csv"),
        (["explain", "nowhere.csv"], "nowhere.csv"),
        (["latents", "data.csv"], "with --out"),
    ],
)
def test_bad_commands_get_one_line(folder, cli, words, message):
    outcome = cli(words[0], folder, *words[1:])
    assert outcome.code == 2 and message in outcome.err and outcome.err.count("\n") == 1


def test_commands_say_what_to_try(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows_of(pair(0.7, -0.7), 5000).to_csv("data.csv", index=False)
    assert cli("run", "d*.csv", "--out", "run", "--no-server").code == 0
    assert cli("explain", "run").code == 0
    assert "hiding an edge x0 → x1" in cli("intervene", "run", "x0=2").out
    assert "not identified" in cli("intervene", "run", "x0=2", "--cancelling").out
    for flag in ("--root", "--log"):
        refused = cli("run", "data.csv", "--out", "run", "--no-server", flag, "X1")
        assert "(did you mean 'x1'?); choose from 'x0', 'x1'" in refused.err
    monkeypatch.chdir("run")
    assert "name the table" in cli("explain", ".").err


def test_a_released_folder_has_paths_and_says_what_the_rest_needs(cli, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "storage/released/format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    old = next(tmp_path.rglob("lvlingam.json")).parent
    edge = Result.load(old).edges.iloc[0]
    assert cli("paths", old, edge.cause, edge.effect).code == 0
    for words in (["intervene", old, f"{edge.cause}=1"], ["explain", old], ["latents", old]):
        assert cli(*words).err.endswith("run the analysis again\n")


def test_intervene_names_what_cannot_be_affected(cli, tmp_path):
    rows_of(pair(0.7), 500).to_csv(data := tmp_path / "data.csv", index=False)
    assert cli("run", data, "--out", tmp_path / "run", "--no-server", "--root", "x0").code == 0
    assert "rules out an effect on x0." in cli("intervene", tmp_path / "run", "x1=1").out


def test_explain_gives_the_times_of_the_oddest_rows(cli, tmp_path):
    table = rows_of(pair(0.7), 1000).assign(t=pd.date_range("2024-01-01", periods=1000, freq="h"))
    table.to_csv(data := tmp_path / "data.csv", index=False)
    assert cli("run", data, "--out", tmp_path / "run", "--no-server", "--time", "t").code == 0
    table.loc[30, "x1"] -= 50
    table.to_csv(data, index=False)
    assert "2024-01-02 06:00:00" in cli("explain", tmp_path / "run", "--top", 1).out
    table.drop(columns="t").to_csv(data, index=False)
    assert cli("explain", tmp_path / "run", "--top", 1).out.splitlines()[2].split()[0] == "31"


def test_explain_names_the_groups_of_a_panels_oddest_rows(cli, tmp_path):
    row = np.arange(600)
    table = rows_of(pair(0.7), 600).assign(site=[f"v{k}.0" for k in row // 20], year=row % 20)
    table.to_csv(data := tmp_path / "data.csv", index=False)
    design = "--group", "site", "--time", "year"
    assert cli("run", data, "--out", tmp_path / "run", "--no-server", *design).code == 0
    table.loc[47, "x1"] -= 50
    table.to_csv(data, index=False)
    heading, oddest = cli("explain", tmp_path / "run", "--top", 1).out.splitlines()[1:3]
    assert heading.split()[:3] == ["row", "group", "time"]
    assert oddest.split()[:3] == ["48", "v2.0", "7"]
