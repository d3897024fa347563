"""The files of Stata, SPSS and SAS. What they declare as missing is missing."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.screening import quoted
from lvlingam.storage.inputs import limits, sizes
from lvlingam.storage.inputs.arrays import on_disk
from lvlingam.storage.inputs.columnar import typed
from lvlingam.storage.inputs.extras import needed
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import RawTable

# By the name that pyreadstat gives to the format.
KINDS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
}
TYPED_ROWS = 1000  # which tell dates from numbers


def open_statistical(file: File, format: str, options: ReadOptions) -> RawTable:
    if format == "xport" and file.size % 80:  # it has no count of its rows, only whole records
        raise InputError(f"{file.name} is truncated")
    source = Cases(file, format, options.encoding)
    about = source.read(metadataonly=True)[1]
    names, rows = about.column_names, about.number_rows
    limits.check_size(file.name, rows or 0, len(names))
    if not names:
        raise InputError(f"{file.name} has no columns")
    if rows is None or rows <= 0:  # the format does not say
        rows = len(source.read(usecols=names[:1], disable_datetime_conversion=True)[0])
    first = source.read(row_limit=TYPED_ROWS)[0]
    types = {
        name: pa.string() if about.readstat_variable_types[name] == "string" else pa.float64()
        for name in names
    }
    for name in (name for name in names if rows and types[name] != pa.string()):
        if first[name].dtype.kind not in "biuf" and len(filled := first[name].dropna()):
            types[name] = pa.array(filled[:1]).type
    runs = [stop - start for start, stop in sizes.even_ranges(rows, len(options.columns or names))]
    table = typed.open_source(file.name, source, pa.schema(types), runs, options)
    labelled = [
        name
        for name in options.columns or names
        if name in about.variable_value_labels and types[name] == pa.float64()
        if name not in options.exclude
    ]
    told = f"Read as their codes, not their labels: {quoted(labelled, 20)}."
    indexes = ["index"] if rows and names[0] == "index" and _counts(first["index"]) else []
    return replace(table, warnings=[told] if labelled else [], stored_indexes=indexes)


def _counts(column: Any) -> bool:
    """Whether a column may be the index that pandas writes, unless it is told not to."""
    return column.dtype.kind in "iu" and column.is_unique


@dataclass(frozen=True)
class Cases:
    file: File
    format: str
    encoding: str | None

    def load(self, start: int, stop: int, columns: list[str]) -> pa.Table:
        frame, _ = self.read(usecols=columns, row_offset=start, row_limit=stop - start)
        return typed.from_pandas(frame)

    def read(self, **keywords: Any) -> tuple[Any, Any]:
        """A DataFrame, and the file's dictionary."""
        file, kind = self.file, KINDS[self.format]
        library = needed("pyreadstat", file.name, kind)
        if self.encoding and self.format != "por":
            keywords["encoding"] = self.encoding
        try:
            with file.open() as handle, warnings.catch_warnings(action="ignore"):
                read = getattr(library, f"read_{self.format}")
                return read(file.url if on_disk(file) else handle, **keywords)
        except (library.ReadstatError, library.PyreadstatError, ValueError, OverflowError) as error:
            cause = str(error).partition("\n")[0]
            advice = "; give its --encoding" if "encod" in cause or "codec" in cause else ""
            raise InputError(
                f"{file.name} is truncated, or unreadable as {kind} ({cause}){advice}"
            ) from None
