import pickle

import dask.array as da
import fsspec
import numpy as np
import pytest
import xarray
import zarr

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import arrays, tall_chunks
from lvlingam.storage.inputs.array_files import store_parts
from lvlingam.storage.inputs.arrays import array_parts

pytestmark = pytest.mark.filterwarnings(  # of the writing, not of the reading
    "ignore:Consolidated metadata", "ignore:variable None has data", "ignore:The data type"
)

ROWS = np.random.default_rng(0).normal(size=(2500, 3))
NAMES, UNNAMED = ["a", "b", "c"], ["x0", "x1", "x2"]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(arrays, "part_rows", lambda width: 1000)


def columns(rows=ROWS):
    return xarray.Dataset({name: ("row", rows[:, j]) for j, name in enumerate(NAMES)})


def matrix():
    return xarray.DataArray(ROWS, dims=("row", "column"), coords={"column": NAMES}, name="m")


def assert_holds(opened, names, rows=ROWS, others=()):
    assert (opened[0], opened[1]) == (names, list(others))
    parts = pickle.loads(pickle.dumps(opened[2]))
    assert len(parts) > 1 and sum(part.rows for part in parts) == len(rows)
    for picks in ([0, 1, 2], [2, 0], [1]):
        values = np.vstack([part.read([names[j] for j in picks]) for part in parts])
        np.testing.assert_array_equal(values, rows[:, picks])


IN_MEMORY = {
    "numpy": lambda: (ROWS, UNNAMED),
    "dask": lambda: (da.from_array(ROWS, chunks=(300, 2)), UNNAMED),
    "dask of unknown length": lambda: ((x := da.from_array(ROWS, 700))[x[:, 0] < 99], UNNAMED),
    "dataset": lambda: (columns(), NAMES),
    "chunked dataset": lambda: (columns().chunk(400), NAMES),
    "data array": lambda: (matrix(), NAMES),
    "transposed": lambda: (matrix().T, NAMES),
    "unlabelled": lambda: (xarray.DataArray(ROWS), UNNAMED),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_objects(kind):
    data, names = IN_MEMORY[kind]()
    assert_holds(array_parts(data, "data"), names)


def test_masked_values_are_missing():
    opened = array_parts(np.ma.masked_greater(ROWS, 2), "data")
    assert_holds(opened, UNNAMED, np.where(ROWS > 2, np.nan, ROWS))


def test_the_key_of_rows_in_memory_follows_their_values():
    changed = ROWS.copy()
    changed[1500, 1] = 0
    before, after = ([part.key for part in array_parts(x, "data")[2]] for x in (ROWS, changed))
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False, True]


def plain_group(path):
    for j, name in enumerate(NAMES):
        zarr.open_group(path).create_array(name, data=ROWS[:, j], chunks=(500,))


def plain(**options):
    return lambda path: zarr.create_array(path, data=ROWS, **options)


def npy(values):
    return lambda path: np.save(path, values)


FILES = {
    "v3.zarr": (plain(chunks=(700, 3)), UNNAMED),
    "v2.zarr": (plain(chunks=(700, 1), zarr_format=2), UNNAMED),
    "tiny.zarr": (plain(chunks=(90, 2), attributes={"columns": NAMES}), NAMES),
    "sharded.zarr": (plain(chunks=(250, 3), shards=(1500, 3)), UNNAMED),
    "group.zarr": (plain_group, NAMES),
    "columns.zarr": (lambda path: columns().chunk(500).to_zarr(path), NAMES),
    "columns2.zarr": (lambda path: columns().chunk(500).to_zarr(path, zarr_format=2), NAMES),
    "matrix.zarr": (lambda path: matrix().T.chunk(500).to_zarr(path), NAMES),
    "c.npy": (npy(ROWS), UNNAMED),
    "fortran.npy": (npy(np.asfortranarray(ROWS.astype(">f8"))), UNNAMED),
    "records.npy": (npy(np.rec.fromarrays(ROWS.T, names=NAMES)), NAMES),
    "hdf.nc": (lambda path: columns().to_netcdf(path, engine="h5netcdf"), NAMES),
    "classic.nc": (lambda path: matrix().T.to_netcdf(path, engine="scipy"), NAMES),
}


@pytest.mark.parametrize("name", FILES)
def test_files_here_and_at_a_url(tmp_path, name):
    write, names = FILES[name]
    write(tmp_path / name)
    assert_holds(store_parts(str(tmp_path / name)), names)
    memory, remote = fsspec.filesystem("memory"), f"/{tmp_path.name}/{name}"
    memory.put(str(tmp_path / name), remote, recursive=True)
    assert_holds(store_parts(f"memory://{remote}"), names)
    memory.rm(remote, recursive=True)


TALL = {
    "whole columns": (plain(chunks=(2500, 1)), UNNAMED),
    "ragged": (plain(chunks=(1300, 2), compressors=zarr.codecs.GzipCodec()), UNNAMED),
    "raw": (plain(chunks=(1300, 2), compressors=None, zarr_format=2), UNNAMED),
    "blosc": (plain(chunks=(1300, 2), compressors=zarr.codecs.BloscCodec()), UNNAMED),
    "fortran": (plain(chunks=(1300, 2), zarr_format=2, order="F"), UNNAMED),
    "dataset": (lambda path: columns().chunk(-1).to_zarr(path), NAMES),
    "transposed": (lambda path: matrix().T.chunk(row=1300, column=2).to_zarr(path), NAMES),
}


@pytest.mark.parametrize("kind", TALL)
def test_chunks_taller_than_a_part(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(tall_chunks, "TALL_VALUES", 3600)
    decode, decoded = tall_chunks._decode, []
    monkeypatch.setattr(
        tall_chunks,
        "_decode",
        lambda a, i, file: (decoded.append((a.folder, i)), decode(a, i, file)),
    )
    write, names = TALL[kind]
    write(tmp_path / "tall.zarr")
    assert_holds(store_parts(str(tmp_path / "tall.zarr")), names)
    assert 2 < len(decoded) == len(set(decoded))


@pytest.mark.parametrize("name", ["packed.zarr", "packed2.zarr", "packed.nc"])
def test_packed_values_text_and_dates_read_as_in_xarray(tmp_path, name):
    dataset, path = columns(np.where(ROWS > 2, np.nan, ROWS)), tmp_path / name
    dataset["label"] = ("row", np.full(2500, "text", dtype=object))
    dataset["when"] = ("row", np.arange(2500).astype("datetime64[s]"))
    dataset["b"].encoding = {
        "dtype": "i2",
        "scale_factor": 2**-8,
        "add_offset": 1.0,
        "_FillValue": -9999,
    }
    if name.endswith(".nc"):
        dataset.to_netcdf(path, engine="h5netcdf")
    else:
        dataset.chunk(500).to_zarr(path, zarr_format=2 if "2" in name else 3)
    expected = xarray.load_dataset(path)[NAMES].to_array().values.T
    assert_holds(store_parts(str(path)), NAMES, expected, others=["label", "when"])


def unread(path, known):
    return sum(part.rows for part in store_parts(str(path))[2] if part.key not in known)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_append_or_a_changed_chunk_renews_only_its_own_parts(tmp_path, zarr_format):
    rows, path = np.tile(ROWS, (21, 1)), tmp_path / "data.zarr"
    array = zarr.create_array(path, data=rows, chunks=(5000, 2), zarr_format=zarr_format)
    known = {part.key for part in store_parts(str(path))[2]}
    assert unread(path, known) == 0
    array.append(rows[:9000])
    assert unread(path, known) == 9000 + 2500
    array[12_345, 2] = 7.0
    assert unread(path, known) == 9000 + 2500 + 5000


def test_an_append_through_xarray(tmp_path):
    columns().chunk(1250).to_zarr(path := tmp_path / "data.zarr")
    known = {part.key for part in store_parts(str(path))[2]}
    columns(ROWS[:100]).to_zarr(path, append_dim="row")
    assert unread(path, known) == 100


def test_a_store_that_is_gone_does_not_read_as_zeros(tmp_path):
    plain(chunks=(700, 3))(tmp_path / "data.zarr")
    names, _, parts = store_parts(str(tmp_path / "data.zarr"))
    (tmp_path / "data.zarr").rename(tmp_path / "moved.zarr")
    with pytest.raises(FileNotFoundError, match="data.zarr"):
        parts[0].read(names)


def cut(write):
    def write_and_cut(path):
        write(path)
        file = path / "c/0/0" if path.is_dir() else path
        file.write_bytes(file.read_bytes()[:5000])

    return write_and_cut


@pytest.mark.parametrize(
    "name, write, message",
    [
        ("a.npy", lambda path: path.touch(), "empty"),
        ("a.npy", cut(npy(ROWS)), "truncated"),
        ("a.npy", npy(ROWS[:, 0]), r"shape \(2500,\)"),
        ("a.npy", npy(ROWS.astype(object)), "type object"),
        ("a.npy", npy(ROWS * 1j), "type complex"),
        ("a.nc", lambda path: path.write_text("a,b\n1,2\n"), "not a NetCDF file"),
        ("a.nc", cut(FILES["hdf.nc"][0]), "truncated"),
        ("a.nc", cut(FILES["classic.nc"][0]), "truncated"),
        ("a.zarr", lambda path: path.mkdir(), "not a Zarr store"),
        ("a.zarr", zarr.open_group, "holds nothing"),
        ("a.zarr", lambda path: matrix().expand_dims(z=2).to_zarr(path), "stack or select"),
        ("a.zarr", cut(FILES["v3.zarr"][0]), "damaged chunk in rows 0 to"),
    ],
)
def test_bad_files_are_refused(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        names, _, parts = store_parts(str(tmp_path / name))
        parts[0].read(names)
