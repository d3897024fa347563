"""Run folders as each released format wrote them. Add an archive with a new format; change none."""

import json
import tarfile
from pathlib import Path

import pytest
import xarray

from lvlingam import Result
from lvlingam.stages.findings.record import Findings


@pytest.fixture
def folder(tmp_path):
    """Two runs on `simulate --graph bow --rows 2000`: by `paper`, then with `--bootstrap 5`."""
    with tarfile.open(Path(__file__).parent / "released" / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path / "run", filter="data")
    return tmp_path / "run"


def test_results_and_checkpoints_of_format_1_open_whole(folder):
    result = Result.load(folder)
    effect = result.total_effect(cause="x1", effect="x0")
    assert [effect.value, *effect.alternatives] == pytest.approx([0.703024, 1.373161])
    assert result.to_dict() == json.loads((folder / "result.json").read_text(encoding="utf-8"))
    assert "x1 → x0" in result.to_html() and result.bootstrap.resamples == 5
    assert Result.load(folder, 1).to_dict()["settings"]["method"] == "paper"
    stores = [xarray.open_zarr(store).load() for store in folder.glob("checkpoints/*.zarr")]
    assert len(stores) > 10 and all(store.data_vars for store in stores)


def holds(whole, part):
    """Whether `part` is `whole`, less some keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("number", [1, 2])
def test_the_record_loses_nothing_of_format_1(folder, number):
    stored = Result.load(folder, number).to_dict()
    assert holds(Findings.from_dict(stored).to_dict(), stored)


def test_a_new_run_joins_a_folder_of_format_1(folder, cli):
    data, before = folder.with_name("data.csv"), Result.load(folder).to_dict()
    cli("simulate", "--graph", "bow", "--rows", 2000, "--out", data)
    assert cli("run", data, "--out", folder, "--no-server").code == 0
    assert int(Result.load(folder).to_dict()["change"]["previous"]) == 2
    assert Result.load(folder, 2).to_dict() == before
