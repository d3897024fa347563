"""The files of Stata, SPSS and SAS. What they declare as missing is missing."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.categories import Declared
from lvlingam.storage.inputs import limits, sizes
from lvlingam.storage.inputs.arrays import on_disk
from lvlingam.storage.inputs.columnar import typed
from lvlingam.storage.inputs.extras import needed
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import RawTable
from lvlingam.storage.inputs.times.clocks import Clock
from lvlingam.storage.inputs.times.displays import find_clock

# By the name that pyreadstat gives to the format.
KINDS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
}
INDEX_ROWS = 1000  # which tell an index from a variable
RECORD = 80  # bytes, of a transport file
MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def open_statistical(file: File, format: str, options: ReadOptions) -> RawTable:
    if format == "xport":
        _check_transport(file)
    source = Cases(file, format, options.encoding)
    about = source.read(metadataonly=True)[1]
    names, rows = about.column_names, about.number_rows
    limits.check_size(file.name, rows or 0, len(names))
    if not names:
        raise InputError(f"{file.name} has no columns")
    if rows is None or rows <= 0:  # the format does not say
        rows = len(source.read(usecols=names[:1])[0])
    texts = {name for name in names if about.readstat_variable_types[name] == "string"}
    shown = {name: about.original_variable_types.get(name) or "" for name in names}
    clocks = {n: c for n in names if n not in texts and (c := find_clock(format, shown[n]))}
    source = replace(source, clocks=clocks)
    types = {name: pa.string() if name in texts else pa.float64() for name in names}
    types |= {name: pa.array(clock(np.empty(0))).type for name, clock in clocks.items()}
    runs = [stop - start for start, stop in sizes.even_ranges(rows, len(options.columns or names))]
    table = typed.open_source(file.name, source, pa.schema(types), runs, options)
    declared = {
        name: partial(_declared, labels)
        for name, labels in about.variable_value_labels.items()
        if types.get(name) == pa.float64()
    }
    indexed = rows and names[0] == "index" and "index" not in clocks and _counts(source)
    return replace(
        table,
        declared=declared,
        stored_indexes=["index"] if indexed else [],
        scales={name: clock.scale for name, clock in clocks.items()},
    )


def _declared(labels: Mapping[Any, str]) -> Declared:
    """Stata also labels its missing values, .a to .z, which are no numbers."""
    numbers = sorted(code for code in labels if not isinstance(code, str))
    codes = {f"{code:.15g}": labels[code].strip() or f"{code:.15g}" for code in numbers}
    return Declared(list(dict.fromkeys(codes.values())), codes=codes)


def _check_transport(file: File) -> None:
    """It has no count of its rows, so a second data set would be read as more of them (TS-140)."""
    if file.size % RECORD:
        raise InputError(f"{file.name} is truncated")
    step, count = RECORD * 2**16, 0
    for start in range(0, file.size, step):
        headers = MEMBER.finditer(file.read(start, start + step))
        count += sum(header.start() % RECORD == 0 for header in headers)
    if count > 1:
        raise InputError(f"{file.name} holds {count} data sets; export each to a file of its own")


def _counts(source: "Cases") -> bool:
    """Whether `index` may be the one that pandas writes, unless it is told not to."""
    column = source.read(usecols=["index"], row_limit=INDEX_ROWS)[0]["index"]
    return column.dtype.kind in "iu" and column.is_unique


@dataclass(frozen=True)
class Cases:
    file: File
    format: str
    encoding: str | None
    clocks: Mapping[str, Clock] = field(default_factory=dict)

    def load(self, start: int, stop: int, columns: list[str]) -> pa.Table:
        frame, _ = self.read(usecols=columns, row_offset=start, row_limit=stop - start)
        for name in self.clocks.keys() & columns:
            frame[name] = self.clocks[name](frame[name].to_numpy(float, na_value=np.nan))
        return typed.from_pandas(frame)

    def read(self, **keywords: Any) -> tuple[Any, Any]:
        """A DataFrame, and the file's dictionary."""
        file, kind = self.file, KINDS[self.format]
        library = needed("pyreadstat", file.name, kind)
        # It knows only some formats of dates, and wraps elapsed times at 24 hours.
        keywords["disable_datetime_conversion"] = True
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
