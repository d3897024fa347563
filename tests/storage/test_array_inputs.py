import pickle

import dask.array as da
import fsspec
import numpy as np
import pytest
import xarray
import zarr

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import ReadOptions, open_table, sizes
from lvlingam.storage.inputs.arrays import open_array
from lvlingam.storage.inputs.formats import open_raw
from lvlingam.storage.inputs.stores import tall_chunks

pytestmark = pytest.mark.filterwarnings(  # of the writing, not of the reading
    "ignore:Consolidated metadata", "ignore:variable None has data", "ignore:The data type"
)

ROWS = np.random.default_rng(0).normal(size=(2500, 3))
NAMES, UNNAMED = ["a", "b", "c"], ["x0", "x1", "x2"]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(sizes, "part_rows", lambda width: 1000)


def opened(location):
    [table] = open_raw(location, ReadOptions())[1]
    return table


def columns(rows=ROWS):
    return xarray.Dataset({name: ("row", rows[:, j]) for j, name in enumerate(NAMES)})


def matrix():
    return xarray.DataArray(ROWS, dims=("row", "column"), coords={"column": NAMES}, name="m")


def assert_holds(table, names, rows=ROWS, others=()):
    assert table.columns == [*names, *others]
    parts = pickle.loads(pickle.dumps(table.parts))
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
    assert_holds(open_array(data, "data"), names)


def test_masked_values_are_missing():
    table = open_array(np.ma.masked_greater(ROWS, 2), "data")
    assert_holds(table, UNNAMED, np.where(ROWS > 2, np.nan, ROWS))


def test_the_key_of_rows_in_memory_follows_their_values():
    changed = ROWS.copy()
    changed[1500, 1] = 0
    before, after = ([part.key for part in open_array(x, "data").parts] for x in (ROWS, changed))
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
    assert_holds(opened(tmp_path / name), names)
    memory, remote = fsspec.filesystem("memory"), f"/{tmp_path.name}/{name}"
    memory.put(str(tmp_path / name), remote, recursive=True)
    assert_holds(opened(f"memory://{remote}"), names)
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
    assert_holds(opened(tmp_path / "tall.zarr"), names)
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
    assert_holds(opened(path), NAMES, expected, others=["label", "when"])


def unread(path, known):
    return sum(part.rows for part in opened(path).parts if part.key not in known)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_append_or_a_changed_chunk_renews_only_its_own_parts(tmp_path, zarr_format):
    rows, path = np.tile(ROWS, (21, 1)), tmp_path / "data.zarr"
    array = zarr.create_array(path, data=rows, chunks=(5000, 2), zarr_format=zarr_format)
    known = {part.key for part in opened(path).parts}
    assert unread(path, known) == 0
    array.append(rows[:9000])
    assert unread(path, known) == 9000 + 2500
    array[12_345, 2] = 7.0
    assert unread(path, known) == 9000 + 2500 + 5000


def test_an_append_through_xarray(tmp_path):
    columns().chunk(1250).to_zarr(path := tmp_path / "data.zarr")
    known = {part.key for part in opened(path).parts}
    columns(ROWS[:100]).to_zarr(path, append_dim="row")
    assert unread(path, known) == 100


def test_a_store_that_is_gone_does_not_read_as_zeros(tmp_path):
    plain(chunks=(700, 3))(tmp_path / "data.zarr")
    table = opened(tmp_path / "data.zarr")
    (tmp_path / "data.zarr").rename(tmp_path / "moved.zarr")
    with pytest.raises(FileNotFoundError, match="data.zarr"):
        table.parts[0].read(table.columns)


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
        ("a.nc", lambda path: path.write_text("a,b\n1,2\n"), "not a .nc file"),
        ("a.nc", cut(FILES["hdf.nc"][0]), "truncated"),
        ("a.nc", cut(FILES["classic.nc"][0]), "truncated"),
        ("a.zarr", lambda path: path.mkdir(), "holds no data files"),
        ("a.zarr", zarr.open_group, "holds nothing"),
        ("a.zarr", lambda path: matrix().expand_dims(z=2).to_zarr(path), "stack or select"),
        ("a.zarr", cut(FILES["v3.zarr"][0]), "damaged chunk in rows 0 to"),
    ],
)
def test_bad_files_are_refused(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        table = opened(tmp_path / name)
        table.parts[0].read(table.columns)


def read(path, **options):
    table = open_table(path, ReadOptions(**options))
    return table, np.vstack([part.read(table.columns) for part in table.parts])


# Stored type, attributes, and values that are special under them.
CONVENTIONS = [
    ("f8", {}, [9.969209968386869e36]),
    ("f4", {}, [9.969209968386869e36]),
    ("i2", {}, [-32767]),
    ("i4", {"missing_value": np.array([7, 9], "i4")}, [-2147483647]),
    ("f4", {"missing_value": np.float32(-99.9)}, [-99.9]),
    ("f8", {"valid_range": [10.0, 90.0]}, [-99]),
    ("f4", {"valid_min": np.float32(20)}, []),
    ("i2", {"valid_max": np.int16(80), "scale_factor": 0.25, "add_offset": -3.0}, []),
    ("i2", {"_Unsigned": "true", "_FillValue": np.int16(-1), "scale_factor": 0.5}, [-1, -2, -900]),
    (
        "i1",
        {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.array([5, -6], "i1")},
        [-1, -3, -100],
    ),
]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_conventions_against_the_netcdf_library(tmp_path, format):
    netCDF4, rng = pytest.importorskip("netCDF4"), np.random.default_rng(0)
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=format) as file:
        file.createDimension("row", None)
        for j, (dtype, attributes, special) in enumerate(CONVENTIONS):
            fill = attributes.get("_FillValue")
            variable = file.createVariable(f"v{j}", dtype, "row", fill_value=fill)
            variable.setncatts({k: v for k, v in attributes.items() if k != "_FillValue"})
            variable.set_auto_maskandscale(False)
            # Each stops at another row, and leaves the rest unwritten.
            variable[: 300 - j] = rng.choice([*range(100), *special * 10], 300 - j).astype(dtype)
    with netCDF4.Dataset(path) as file:
        expected = [np.ma.filled(v[:].astype(float), np.nan) for v in file.variables.values()]
    assert all(np.isnan(column).any() for column in expected)
    np.testing.assert_array_equal(read(path)[1], np.transpose(expected))


@pytest.mark.parametrize("valid", [[-100, 100], [9.0, 11.0]])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_array_that_is_named_directly_is_unpacked(tmp_path, zarr_format, valid):
    data = matrix().copy(data=np.where(ROWS < -2, np.nan, 10 + ROWS))
    data.attrs["valid_range"] = valid  # in stored units, or in unpacked ones
    data.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 10.0, "_FillValue": 77}
    data.to_zarr(path := tmp_path / "a.zarr", zarr_format=zarr_format)
    shown = xarray.load_dataset(path).m.values
    for location in (path, path / "m"):
        expected = np.where(np.abs(shown - 10) < 1.005, shown, np.nan)
        np.testing.assert_array_equal(read(location)[1], expected)


@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": (500, 3)},
        {"chunks": (250, 1), "zarr_format": 2},
        {"chunks": (500, 2), "fill_value": -1},
        {"chunks": (100, 1), "shards": (2500, 3)},
    ],
)
def test_rows_without_any_chunk_are_missing(tmp_path, layout):
    array = zarr.create_array(path := tmp_path / "a.zarr", shape=(2500, 3), dtype="f8", **layout)
    expected = ROWS.copy()
    expected[:500, :2] = array.fill_value  # real values, though Zarr may keep no chunk for them
    array[:500], array[1000:2000] = expected[:500], expected[1000:2000]
    expected[500:1000] = expected[2000:] = np.nan
    table, values = read(path)
    np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal(read(path, columns=("x0", "x1"))[1], expected[:, :2])
    assert "shards" in layout or "1,000 of the 2,500 rows" in table.warnings[0]


def test_a_dataset_whose_columns_are_chunked_and_written_unevenly(tmp_path):
    group = zarr.open_group(path := tmp_path / "a.zarr")
    for j, (height, written) in enumerate([(300, 600), (500, 1000), (400, 0)]):
        array = group.create_array(NAMES[j], shape=(2500,), chunks=(height,), dtype="f8")
        array[:written] = ROWS[:written, j]
    expected = np.where(np.arange(2500)[:, None] < [600, 1000, 0], ROWS, 0)
    expected[1000:] = np.nan
    np.testing.assert_array_equal(read(path)[1], expected)


def test_a_half_written_chunk_is_named_and_an_unwritten_store_refused(tmp_path):
    array = zarr.create_array(path := tmp_path / "a.zarr", shape=(2500, 3), dtype="f8")
    with pytest.raises(InputError, match="2,500 of the 2,500 rows .* have no chunk"):
        open_table(path)
    array[:2000] = ROWS[:2000]
    assert "nothing but the fill value" in open_table(path).warnings[0]
    for shape in ((10**10, 3), (10**15, 3), (2500, 10**9)):
        zarr.create_array(path, shape=shape, chunks=(9, 3), dtype="f8", overwrite=True)[0, 0] = 1
        with pytest.raises(InputError, match="resize it|the limits are"):
            open_table(path)
