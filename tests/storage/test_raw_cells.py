"""Groups and times are read beside the numbers, and excerpts are runs of the same rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import cells, open_table

ROWS = 3000
VALUES = np.random.default_rng(0).normal(size=(ROWS, 2)).round(4)
FRAME = pd.DataFrame(VALUES, columns=["a", "b"]).assign(
    site=np.array(["NA", "süd", "west"], dtype=object)[np.arange(ROWS) % 3],
    batch=np.arange(ROWS) // 700,
    day=pd.date_range("2001-01-01", periods=ROWS),
)
DATASET = FRAME.set_index("day").to_xarray()
DATASET["site"] = "day", FRAME.site.to_numpy(dtype=object)
RECORDS = FRAME.to_records(index=False, column_dtypes={"site": "U4"})
WRITERS = {
    "a.csv": lambda path: FRAME.to_csv(path, index=False),
    "a.csv.gz": lambda path: FRAME.to_csv(path, index=False),
    "spaced.csv": lambda path: path.write_text(FRAME.to_csv(index=False).replace(",", " , ")),
    "a.parquet": lambda path: FRAME.astype({"site": "category"}).to_parquet(
        path, row_group_size=400
    ),
    "indexed.parquet": lambda path: FRAME.set_index("day").to_parquet(path),
    "a.npy": lambda path: np.save(path, RECORDS),
    "a.nc": lambda path: DATASET.to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: DATASET.to_netcdf(path, engine="scipy"),
    "a.zarr": lambda path: DATASET.to_zarr(path, consolidated=False),
    "frame": lambda path: FRAME.set_index(["site", "day"]),
    "dataset": lambda path: DATASET,
    "dask": lambda path: DATASET.chunk(1000),
}


@pytest.fixture(params=WRITERS)
def data(request, tmp_path):
    made = WRITERS[request.param](path := tmp_path / request.param)
    return path if "." in request.param else made


def test_columns_set_aside_are_read_with_the_numbers(data):
    aside = ("site", "batch", "day")
    table = open_table(data, aside=aside)
    assert (table.columns, table.warnings, table.others) == (("a", "b"), (), ())
    assert all(part.key for part in table.parts)
    read = [part.read_with(["b", "a"], aside) for part in pickle.loads(pickle.dumps(table.parts))]
    np.testing.assert_array_equal(np.vstack([values for values, _ in read]), VALUES[:, ::-1])
    for j, name in enumerate(aside):
        labels = [label for _, raw in read for label in cells.as_labels(raw[j]).to_pylist()]
        assert labels == FRAME[name].astype(str).tolist()
    assert set(open_table(data).others) == {"site", "day"}
    with pytest.raises(InputError, match="no column 'Site' .did you mean 'site'"):
        open_table(data, aside=["Site"])


def test_an_excerpt_is_a_run_of_the_rows(data):
    part = open_table(data).parts[0]
    for start in (0, 390, part.rows - 30):
        values, [days] = part.excerpt(start, 50).read_with(["a", "b"], ["day"])
        first = (pd.Timestamp(days[0].as_py()) - FRAME.day[0]).days
        np.testing.assert_array_equal(values, VALUES[first : first + len(values)])
        assert abs(first - start) < 100 and 0.3 < len(values) / min(50, part.rows - start) < 3
