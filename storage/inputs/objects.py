"""Which reader an object in Python goes to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.arrays import open_array
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import RawTable

DASK_FRAME = ("npartitions", "iterrows")


def open_object(data: Any, options: ReadOptions) -> RawTable:
    library = type(data).__module__.partition(".")[0]
    if library == "xarray" or (library == "dask" and hasattr(data, "chunks")):
        return open_array(data, f"the {type(data).__name__}")
    if hasattr(type(data), "sink_ipc") or all(hasattr(type(data), a) for a in DASK_FRAME):
        from lvlingam.storage.inputs.columnar import lazy

        return (lazy.open_polars if library == "polars" else lazy.open_dask)(data, options)
    if library == "dask":
        raise InputError(f"the data must be a table, not a Dask {type(data).__name__}")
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

    if not isinstance(data, pd.DataFrame):
        try:
            data = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"the data is not a table: {error}") from None
    return open_frame(data, name, options)
