"""Which reader a file goes to. Its first bytes decide, not its name."""

import os
import re
from functools import partial

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import signatures, unpacked
from lvlingam.storage.inputs.columnar import statistical
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.folders.joining import Opened, open_files, open_folder
from lvlingam.storage.inputs.listing import find_files, is_ignored, tables_among
from lvlingam.storage.inputs.objects import open_object
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.stores.netcdf import open_netcdf
from lvlingam.storage.inputs.stores.npy import open_npy
from lvlingam.storage.inputs.streams import Gzipped, Plain, peek
from lvlingam.storage.inputs.table import RawTable
from lvlingam.storage.inputs.text.delimited import open_text
from lvlingam.storage.inputs.text.json_lines import open_json_lines
from lvlingam.storage.inputs.text.workbook import open_workbook
from lvlingam.storage.inputs.urls import without_secrets
from lvlingam.storage.inputs.versions import checked

MOST_LAYERS = 3  # of packing: a workbook, gzipped, in a zip archive
JSON = (".json", ".jsonl", ".ndjson")
NEVER_TEXT = (".parquet", ".npy", ".nc", ".feather", ".sas7bdat")


def open_raw(data: object, options: ReadOptions) -> tuple[str, list[RawTable], list[str]]:
    """The input's name, its tables, and warnings about files that were passed over."""
    if not isinstance(data, str | os.PathLike):
        table = open_object(data, options)
        return table.name, [table], []

    def opener(file: File) -> Opened:
        tables, told = _open_packed(file, options)
        return [checked(table, file) for table in tables], told

    location = os.fsdecode(data)
    files, warnings = find_files(location)
    tables, told = open_folder(location, files, opener, options.missing)
    return without_secrets(location), tables, warnings + told


def _open_packed(file: File, options: ReadOptions, layers: int = 0) -> Opened:
    if file.store:
        from lvlingam.storage.inputs.stores.zarr_store import open_zarr

        return [open_zarr(file.url)], []
    stream, start = Plain(file), file.read(0, signatures.LENGTH)
    format = signatures.known_format(start)
    if format in (*unpacked.CODECS, "zip") and layers >= MOST_LAYERS:
        raise InputError(f"{file.name} is packed more than {MOST_LAYERS} times; unpack it first")
    if format == "zip":
        return _open_zip(file, options, layers)
    if format == "gzip":
        content = peek(Gzipped(file), 0, signatures.LENGTH)[1]
        if not signatures.known_format(content):  # text is read as it is unpacked
            stream, start, format = Gzipped(file), content, None
    if format in unpacked.CODECS:
        return _open_packed(unpacked.unpacked(file, format), options, layers + 1)
    return [
        _open_binary(file, format, options) if format else _open_text(stream, start, options)
    ], []


def _open_zip(file: File, options: ReadOptions, layers: int) -> Opened:
    """A spreadsheet, or else the tables in it, as if it were a folder."""
    members = unpacked.members(file)
    for member, format in signatures.ZIPPED.items():
        if member in members or file.suffix == f".{format}":
            return [open_workbook(file, format, options)], []
    for kind, pattern in signatures.UNREAD_ZIPPED.items():
        if any(re.fullmatch(pattern, path) for path in members):
            raise _unread(file, kind)
    if file.suffix == ".npz":
        raise _unread(file, "an archive of NumPy arrays")
    if "[Content_Types].xml" in members:
        return [open_workbook(file, "xlsx", options)], []
    shown: dict[File, str] = {
        member: path
        for path, member in members.items()
        if not any(is_ignored(step) for step in path.split("/") if step != ".")
    }
    files, warnings = tables_among([*shown]) if len(shown) > 1 else ([*shown], [])
    if not files:
        raise InputError(f"the zip archive {file.name} holds no data files")
    opener = partial(_open_packed, options=options, layers=layers + 1)
    tables, told = open_files({shown[member]: member for member in files}, opener, options.missing)
    return tables, warnings + told


def _open_binary(file: File, format: str, options: ReadOptions) -> RawTable:
    if format == "npy":
        return open_npy(file)
    if format == "netcdf":
        return open_netcdf(file)
    if format == "xls":
        return open_workbook(file, format, options)
    if format in statistical.KINDS:
        return statistical.open_statistical(file, format, options)
    from lvlingam.storage.inputs.columnar import feather, parquet

    return (parquet.open_parquet if format == "parquet" else feather.open_feather)(file, options)


def _open_text(stream: Plain, start: bytes, options: ReadOptions) -> RawTable:
    file = stream.file
    if not start:
        raise InputError(f"{file.name} is empty")
    if kind := signatures.unread_format(start, file.suffix):
        raise _unread(file, kind)
    if file.suffix in NEVER_TEXT:
        raise InputError(f"{file.name} is damaged, or not a {file.suffix} file")
    if signatures.is_json(start) or (file.suffix in JSON and start.lstrip()[:1] in b"[{"):
        return open_json_lines(stream, options)
    return open_text(stream, options)


def _unread(file: File, kind: str) -> InputError:
    advice = (
        "unpack it first"
        if re.search("zipped|archive$", kind)
        else "save the table as CSV or Parquet"
    )
    return InputError(f"{file.name} is {kind}, which is not read; {advice}")
