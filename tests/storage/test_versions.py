"""A part gives the rows that its key names, or none."""

import os
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from lvlingam.storage.inputs import open_table, web
from lvlingam.storage.inputs.failures import Changed
from tests.web_server import serving

VALUES = np.random.default_rng(0).uniform(1, 9, size=(3000, 3)).round(3)


def frame(values):
    return pd.DataFrame(values, columns=list("abc"))


def dataset(values):
    return xr.Dataset({name: ("row", column) for name, column in zip("abc", values.T, strict=True)})


def array(path, values, **options):
    return zarr.create_array(path, data=values, chunks=(400, 2), overwrite=True, **options)


WRITERS = {
    "d.csv": lambda path, v: frame(v).to_csv(path, index=False, float_format="%.3f"),
    "d.csv.gz": lambda path, v: frame(v).to_csv(path, index=False),
    "d.parquet": lambda path, v: frame(v).to_parquet(path),
    "d.npy": np.save,
    "d.nc": lambda path, v: dataset(v).to_netcdf(path, engine="scipy"),
    "d.xlsx": lambda path, v: frame(v[::30]).to_excel(path, index=False),
    "d.zarr": array,
    "shards.zarr": lambda path, v: array(path, v, shards=(800, 4)),
    "group.zarr": lambda path, v: dataset(v).to_zarr(path, mode="w", zarr_format=2),
}


def rows(table):
    return np.vstack([part.read(table.columns) for part in pickle.loads(pickle.dumps(table.parts))])


def opened(path, values=VALUES[:2100]):
    """Written long ago, so that a clock with coarse ticks tells the next version from it."""
    WRITERS[path.name](path, values)
    for file in [path, *path.rglob("*")]:
        os.utime(file, (1e9, 1e9))
    return open_table(path)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("length", [1500, 2100, 3000])
def test_another_version_is_refused_whether_shorter_as_long_or_longer(tmp_path, name, length):
    table = opened(tmp_path / name)
    WRITERS[name](tmp_path / name, VALUES[::-1][:length])
    for part in table.parts:
        with pytest.raises(Changed, match=f"{name} changed while"):
            part.excerpt(0, 10).read(table.columns)


@pytest.mark.parametrize("name", ["d.csv", "group.zarr"])
def test_a_copy_that_keeps_the_times_is_the_same_version(tmp_path, name):
    (tmp_path / "here").mkdir()
    table = opened(tmp_path / "here" / name)
    (tmp_path / "here").rename(tmp_path / "there")
    shutil.copytree(tmp_path / "there", tmp_path / "here")
    np.testing.assert_array_equal(rows(table), VALUES[:2100])


def test_a_change_in_the_middle_of_a_read_is_seen(tmp_path, monkeypatch):
    table = opened(tmp_path / "d.npy")
    kind = type(table.parts[0].part)
    read = kind.read_with
    monkeypatch.setattr(
        kind, "read_with", lambda *a: np.save(tmp_path / "d.npy", VALUES[900:]) or read(*a)
    )
    with pytest.raises(Changed):
        rows(table)


@pytest.mark.parametrize("chunk", ["c/0/1", "c/5/0"])
def test_a_chunk_that_has_gone_is_not_read_as_zeros(tmp_path, chunk):
    table = opened(tmp_path / "d.zarr")
    (tmp_path / "d.zarr" / chunk).unlink()
    with pytest.raises(Changed):
        rows(table)


def test_rows_appended_during_a_run_are_left_for_the_next(tmp_path):
    tables = [opened(tmp_path / name) for name in ("d.csv", "d.zarr")]
    frame(VALUES[2100:]).to_csv(tmp_path / "d.csv", mode="a", header=False, index=False)
    zarr.open_array(tmp_path / "d.zarr").append(VALUES[2100:])
    for table in tables:
        np.testing.assert_array_equal(rows(table), VALUES[:2100])


def test_on_a_web_server_too(tmp_path, monkeypatch):
    monkeypatch.setattr(web, "SMALL_BYTES", 8192)
    write = WRITERS["d.csv"]
    write(tmp_path / "d.csv", VALUES[:2100])
    with serving(tmp_path) as site:
        table = open_table(f"{site.url}/d.csv")
        write(tmp_path / "d.csv", VALUES)
        np.testing.assert_array_equal(rows(table), VALUES[:2100])
        write(tmp_path / "d.csv", VALUES[::-1][:2100])
        with pytest.raises(Changed):
            rows(table)


def test_linked_chunks_and_those_left_by_a_wider_array_are_no_change(tmp_path):
    array(tmp_path / "d.zarr", VALUES)
    (tmp_path / "d.zarr/c/1/0").rename(tmp_path / "annexed")
    (tmp_path / "d.zarr/c/1/0").symlink_to(tmp_path / "annexed")
    shutil.copy(tmp_path / "annexed", tmp_path / "d.zarr/c/1/2")
    np.testing.assert_array_equal(rows(open_table(tmp_path / "d.zarr")), VALUES)


@pytest.mark.parametrize("name", ["d.csv", "d.npy"])
def test_another_version_of_the_same_size_and_time_is_told_by_its_ends(tmp_path, name):
    first, second = opened(tmp_path / name), opened(tmp_path / name, VALUES[900:])
    assert first.parts[0].key != second.parts[0].key
    with pytest.raises(Changed):
        rows(first)


@pytest.mark.parametrize("inside", ["d.zarr", "*.csv"])
@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_a_local_archive_is_read_from_another_folder_too(tmp_path, monkeypatch, kind, inside):
    monkeypatch.chdir(tmp_path)
    array("in/d.zarr", VALUES), frame(VALUES).to_csv("in/d.csv", index=False)
    shutil.make_archive("all", kind, base_dir="in")
    table = open_table(f"{kind}://in/{inside}::all.{kind}")
    monkeypatch.chdir("in")
    np.testing.assert_array_equal(rows(table), VALUES)
