"""From a path, folder, glob or URL to the files that it stands for."""

import io
import os
import re
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from glob import has_magic
from pathlib import PurePosixPath
from typing import Any, TypeVar

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from lvlingam.stages.errors import InputError

T = TypeVar("T")

RETRY_SECONDS = (0.5, 3.0)
LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
RUN_MARKER = "lvlingam.json"
STORE_MARKERS = {"zarr.json", ".zarray", ".zgroup"}
TABLES = {
    ".csv",
    ".tsv",
    ".tab",
    ".parquet",
    ".pq",
    ".parq",
    ".xlsx",
    ".xlsm",
    ".npy",
    ".nc",
    ".nc4",
}
MAYBE_TABLES = {".txt", ".dat", ".data", ""}
NOTES = re.compile(r"(readme|licen[cs]e|notes?|changelog)\b", re.IGNORECASE)
UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".crc", "~")
STAMPS = {"mtime", "etag", "lastmodified", "last-modified", "last_modified", "updated", "modify"}


@dataclass(frozen=True)
class File:
    """A file or Zarr store as it was when it was listed. Its `repr` identifies that version."""

    url: str  # absolute, so that it means the same to a worker
    size: int
    stamp: str
    store: bool = False

    @property
    def name(self) -> str:
        if "://" in self.url:
            return without_secrets(self.url)
        return self.url.removeprefix(os.path.join(os.getcwd(), ""))

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name.lower().removesuffix(".gz")).suffix

    def open(self) -> Any:
        if self.url.startswith("http") and self.size <= 2**26:  # a server may not allow seeking
            return io.BytesIO(self.read(0, self.size))
        fs, path = filesystem(self.url)
        return fs.open(path, "rb")

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if start >= stop:
            return b""
        fs, path = filesystem(self.url)
        try:
            data = fs.cat_file(path, start=start, end=stop)
        except OSError:
            raise
        except Exception as error:  # remote file systems have errors of their own, such as a 503
            raise OSError(f"cannot read {self.name}: {type(error).__name__}") from error
        if len(data) == self.size:  # some web servers ignore the range
            return data[start:stop]
        if len(data) != stop - start:
            raise OSError(f"{self.name} changed while it was being read")
        return data


def retried(read: Callable[[], T]) -> T:
    """Errors that may pass, such as a dropped connection, are tried again."""
    for wait in RETRY_SECONDS:
        try:
            return read()
        except LASTING:
            raise
        except OSError:
            time.sleep(wait)
    return read()


def stamp(info: Mapping[str, Any]) -> str:
    """What a file system tells of a file's version. If it tells nothing, the file has changed."""
    stamps = sorted((key, value) for key, value in info.items() if key.lower() in STAMPS)
    return str((info.get("size"), stamps or info.get("CRC") or info.get("created") or uuid.uuid4()))


def without_secrets(url: str) -> str:
    """A URL as it may appear in messages and results: no password, and no signed query."""
    url = re.sub(r"(?<=://)[^/]*@", "", url)
    return url.partition("?")[0] if url.startswith("http") else url


def find_files(location: str) -> tuple[list[File], list[str]]:
    """The files at a location, in natural order, and warnings about those passed over."""
    shown = without_secrets(location)
    try:
        return _find(location, shown)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{shown}: no such file or folder") from None
    except PermissionError:
        raise InputError(f"{shown}: permission denied") from None


def _find(location: str, shown: str) -> tuple[list[File], list[str]]:
    if not location:
        raise InputError("the path of the data is empty")
    fs, path = filesystem(location)
    fs.invalidate_cache()  # a scheduled run must see the files that came since the last one
    web = location.startswith(("http://", "https://"))
    if web and path.endswith("/") and not path.endswith(".zarr/"):
        path += "*"  # the links of an index page
    if ("*" not in path) if web else (not has_magic(path) or fs.exists(path)):
        info = fs.info(path)
        if info["type"] != "directory" and not (web and shown.rstrip("/").endswith(".zarr")):
            return [_file(fs, location, path, info)], []
        files, warnings = _tables(_walk(fs, location, path, top=True))
        if not files:
            raise InputError(f"the folder {shown} holds no data files")
        return files, warnings
    root = path[: re.split(r"[*?[]", path)[0].rfind("/") + 1]
    found: dict[str, File] = {}
    for match, info in fs.glob(path, detail=True).items():
        steps = match.removeprefix(root).split("/")
        folders = [root + "/".join(steps[:n]) for n in range(1, len(steps))]
        if any(map(_ignored, steps)) or any(
            fs.exists(f"{folder}/{marker}")
            for folder in folders
            for marker in (RUN_MARKER, *STORE_MARKERS)
        ):
            continue
        found |= {file.url: file for file in _entry(fs, location, match, info)}
    files, warnings = _tables(list(found.values()))
    if not (files := files or sorted(found.values(), key=_natural)):
        raise InputError(f"no file matches {shown}")
    return files, warnings


def filesystem(url: str) -> tuple[AbstractFileSystem, str]:
    """The file system of a path or URL, and the absolute path on it."""
    if "://" not in url:  # fsspec would take "::" in a plain path for a chain of URLs
        return LocalFileSystem(), os.path.abspath(os.path.expanduser(url)).replace(os.sep, "/")
    try:
        return url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"cannot open {without_secrets(url)}: {error}") from None


def _url(fs: AbstractFileSystem, location: str, path: str) -> str:
    """The URL of a path, with the host, login and chained URLs of the location it was found at."""
    if isinstance(fs, LocalFileSystem):
        return path
    first, *chained = location.split("::")
    if fs._strip_protocol(first) == path or "://" in path:
        return "::".join([path if "://" in path else first, *chained])
    prefix = first.rstrip("/").removesuffix(fs._strip_protocol(first).strip("/"))
    return "::".join([prefix + path.lstrip("/"), *chained])


def _file(fs: AbstractFileSystem, location: str, path: str, info: dict[str, Any]) -> File:
    url = _url(fs, location, path)
    if info["type"] != "file" or info.get("size") is None:
        raise InputError(
            f"{without_secrets(url)} is a pipe or stream, which can be read only once; "
            "save it as a file"
        )
    return File(url, info["size"], stamp(info))


def _entry(fs: AbstractFileSystem, location: str, path: str, info: dict[str, Any]) -> list[File]:
    if info.get("islink") or info.get("size") is None:
        info = fs.info(path)
    if info["type"] == "directory":
        return _walk(fs, location, path)
    return [_file(fs, location, path, info)] if info["type"] == "file" else []


def _walk(fs: AbstractFileSystem, location: str, path: str, top: bool = False) -> list[File]:
    if any(fs.exists(f"{path}/{marker}") for marker in STORE_MARKERS):
        return [File(_url(fs, location, path), 0, "", store=True)]
    entries = {
        info["name"].rstrip("/").rpartition("/")[2]: info for info in fs.ls(path, detail=True)
    }
    if RUN_MARKER in entries:
        if top:
            raise InputError(f"{without_secrets(location)} is a run folder, not a folder of data")
        return []
    return [
        file
        for name, info in entries.items()
        if name and not _ignored(name) and info["name"].rstrip("/") != path
        for file in _entry(fs, location, info["name"], info)
    ]


def _ignored(name: str) -> bool:
    """Hidden files, markers such as _SUCCESS, Office's locks, and files still being written."""
    return name.startswith((".", "_", "~$")) or name.lower().endswith(UNFINISHED)


def _tables(files: list[File]) -> tuple[list[File], list[str]]:
    files = [
        file
        for file in files
        if not NOTES.match(PurePosixPath(file.url).name) or file.suffix in TABLES
    ]
    tables = [file for file in files if file.store or file.suffix in TABLES]
    tables = tables or [file for file in files if file.suffix in MAYBE_TABLES]
    others = sorted(file.name for file in set(files) - set(tables))
    more = f" and {len(others) - 3} more" if len(others) > 3 else ""
    warning = f"Not read, since the name is not a table's: {', '.join(others[:3])}{more}."
    return sorted(tables, key=_natural), [warning] if others and tables else []


def _natural(file: File) -> tuple[str, str]:
    """Sorts part-2 before part-10, so that a new file comes last."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.url), file.url
