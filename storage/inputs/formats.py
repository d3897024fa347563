"""Which reader an input goes to. A file's first bytes decide, not its name."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.arrays import open_array
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.listing import find_files
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.stores.netcdf import open_netcdf
from lvlingam.storage.inputs.stores.npy import open_npy
from lvlingam.storage.inputs.streams import Gzipped, Plain
from lvlingam.storage.inputs.table import RawTable
from lvlingam.storage.inputs.urls import without_secrets
from lvlingam.storage.inputs.versions import checked

NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it, or use gzip",
    b"ARROW1": "an Arrow file; save it as Parquet",
    b"%PDF": "a PDF document, not a table",
}


def open_raw(data: object, options: ReadOptions) -> tuple[str, list[RawTable], list[str]]:
    """The input's name, its tables, and warnings about files that were passed over."""
    if not isinstance(data, str | os.PathLike):
        table = _open_object(data, options)
        return table.name, [table], []
    location = os.fsdecode(data)
    files, warnings = find_files(location)
    if len(files) > 1:
        empty = [file for file in files if not (file.size or file.store)]
        warnings += [f"{file.name} is empty, and was left out." for file in empty]
        files = [file for file in files if file.size or file.store] or files
    tables = [checked(_open_file(file, options), file) for file in files]
    return without_secrets(location), tables, warnings


def _open_file(file: File, options: ReadOptions) -> RawTable:
    start = file.read(0, 8)
    if file.store:
        from lvlingam.storage.inputs.stores.zarr_store import open_zarr

        return open_zarr(file.url)
    if start.startswith(b"\x93NUMPY"):
        return open_npy(file)
    if start.startswith(NETCDF):
        return open_netcdf(file)
    if not start:
        raise InputError(f"{file.name} is empty")
    if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and file.suffix == ".parquet"):
        from lvlingam.storage.inputs.columnar.parquet import open_parquet

        return open_parquet(file, options)
    if start.startswith(b"PK\x03\x04"):
        if file.suffix in (".zip", ".npz", ".ods"):
            raise InputError(f"{file.name} is an archive; unpack it, or save the table as CSV")
        from lvlingam.storage.inputs.text.workbook import open_workbook

        return open_workbook(file, options)
    for mark, problem in UNSUPPORTED.items():
        if start.startswith(mark):
            raise InputError(f"{file.name} is {problem}")
    if file.suffix in (".json", ".jsonl", ".ndjson"):
        raise InputError(f"{file.name} is JSON; save the table as CSV or Parquet")
    if file.suffix in (".parquet", ".npy", ".nc"):
        raise InputError(f"{file.name} is damaged, or not a {file.suffix} file")
    from lvlingam.storage.inputs.text.delimited import open_text

    return open_text(Gzipped(file) if start.startswith(b"\x1f\x8b") else Plain(file), options)


def _open_object(data: Any, options: ReadOptions) -> RawTable:
    library = type(data).__module__.partition(".")[0]
    if library == "xarray" or (library == "dask" and hasattr(data, "chunks")):
        return open_array(data, f"the {type(data).__name__}")
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return _open_frame(data, "the DataFrame", options)
    try:
        array = data if isinstance(data, np.ndarray) else np.asarray(data)
    except ValueError:
        raise InputError("the rows of the data differ in length") from None
    if array.dtype.names and array.ndim == 1:
        return _open_frame(array, "the array", options)
    if array.ndim != 2:
        found = f"of shape {array.shape}" if array.ndim else f"a {type(data).__name__}"
        raise InputError(f"the data must be a path or a table of rows and columns, not {found}")
    if array.dtype.kind not in "biuf" or np.ma.isMaskedArray(array):
        return _open_frame(
            {f"x{j}": column for j, column in enumerate(array.T)}, "the array", options
        )
    return open_array(np.asarray(array), "the array")


def _open_frame(data: Any, name: str, options: ReadOptions) -> RawTable:
    import pandas as pd

    from lvlingam.storage.inputs.columnar.frames import open_frame

    if hasattr(data, "npartitions"):
        raise InputError("give a Dask DataFrame's files, or its to_dask_array(lengths=True)")
    if not isinstance(data, pd.DataFrame):
        try:
            data = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"the data is not a table: {error}") from None
    return open_frame(data, name, options)
