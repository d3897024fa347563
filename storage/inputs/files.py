"""One version of one file, here or at a URL."""

import errno
import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import PurePosixPath
from typing import Any
from uuid import uuid4

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.failures import Changed
from lvlingam.storage.inputs.urls import (
    WEB,
    Location,
    child,
    is_cache,
    last_name,
    links,
    scrubbed,
    without_secrets,
)

STORE_MARKERS = ("zarr.json", ".zarray", ".zgroup")
# What file systems call a version, the surest first.
STAMPS = (
    *("etag", "crc", "mtime", "lastmodified", "last-modified", "last_modified"),
    *("updated", "modify", "created"),
)
PACKED = re.compile(r"\.(gz|bz2|xz|zst)$|(?<=\.[ct]sv)\.zip$")
UNKNOWN = "unknown "
EDGE_BYTES = 4096  # at each end; more would tell more versions apart, and slow every read


@dataclass(frozen=True)
class File:
    """A file or Zarr store as it was when it was listed. Its `repr` identifies that version."""

    url: str  # absolute, so that it means the same to a worker
    size: int = 0
    stamp: str = ""
    store: bool = False
    edges: str = ""  # a hash of both ends, as copies and coarse clocks may share a size and a time
    inode: int | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "url", Location(self.url))

    @property
    def name(self) -> str:
        if "://" in self.url:
            return without_secrets(self.url)
        return self.url.removeprefix(os.path.join(os.getcwd(), ""))

    @property
    def suffix(self) -> str:
        return suffix_of(last_name(self.url))

    def open(self) -> Any:
        fs, path = filesystem(self.url)
        handle = fs.open(path, "rb")
        handle.filesystem = fs  # an archive's would close the archive once nothing holds it
        return handle

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if start >= stop:
            return b""
        try:
            data = _read(self.url, start, stop)
        except (OSError, InputError):
            raise
        except Exception as error:  # remote file systems have errors of their own, such as a 503
            raise OSError(errno.EIO, type(error).__name__, self.name) from error
        if len(data) != stop - start:
            raise Changed(self.name)
        return data

    def verify(self) -> None:
        """Raise `Changed` unless this process sees this version, or it with more appended."""
        with suppress(Changed, InputError):  # an archive may seem damaged
            if self._is_current():
                return
        forget(self.url)  # what this process remembers may be older than the version
        if not self._is_current():
            raise Changed(self.name)

    def _is_current(self) -> bool:
        info = _info(self.url)
        if info["size"] > self.size:
            return info.get("ino") == self.inode and self._edges() == self.edges
        if info["size"] < self.size:
            return False
        if self.stamp.startswith(UNKNOWN):
            return self._edges() == self.edges
        shared = filesystem(self.url)[0].async_impl  # a server or object store has no copies
        return stamp(info) == self.stamp and (shared or self._edges() == self.edges)

    def _edges(self) -> str:
        ends = self.read(0, EDGE_BYTES) + self.read(max(self.size - EDGE_BYTES, 0), self.size)
        return hashlib.sha256(ends).hexdigest()


def _read(url: str, start: int, stop: int) -> bytes:
    if "://" in url:
        fs, path = filesystem(url)
        return fs.cat_file(path, start=start, end=stop)
    with open(url, "rb") as handle:  # fsspec takes far longer than a small read does
        handle.seek(start)
        return handle.read(stop - start)


def suffix_of(name: str) -> str:
    """In lower case, and before that of any compression."""
    return PurePosixPath(PACKED.sub("", name.lower())).suffix


def file_at(url: str) -> File:
    """The version that a file, named by an absolute path or a URL, has now."""
    info = _info(url)
    if info["type"] != "file" or info.get("size") is None:
        raise InputError(
            f"{without_secrets(url)} is a pipe or stream, which can be read only once; "
            "save it as a file"
        )
    file = File(url, info["size"], stamp(info), inode=info.get("ino"))
    file = replace(file, edges=file._edges())
    if any(link.scheme in WEB for link in links(url)[:1]):
        return replace(file, stamp=stamp(_info(url)))  # those reads may have shown it unsteady
    return file


def _info(url: str) -> dict[str, Any]:
    fs, path = filesystem(url)
    fs.invalidate_cache(path)
    return fs.info(path)


def stamp(info: Mapping[str, Any]) -> str:
    """What a file system tells of a file's version. If it tells nothing, the file has changed."""
    told = {key.lower(): value for key, value in info.items() if value not in (None, "")}
    version = next((told[key] for key in STAMPS if key in told), None)
    if isinstance(version, datetime):  # a listing may give the same time as a number
        version = version.timestamp()
    return f"{UNKNOWN}{uuid4()}" if version is None else f"{info.get('size')} {version}"


def filesystem(url: str) -> tuple[AbstractFileSystem, str]:
    """The file system of a path or URL, and the absolute path on it.

    fsspec's caches would serve an old copy under the new version's name, so they are passed over.
    A web server's file that was to be cached is downloaded whole instead.
    """
    if "://" not in url:  # fsspec would take "::" in a plain path for a chain of URLs
        return LocalFileSystem(), os.path.abspath(os.path.expanduser(url)).replace(os.sep, "/")
    *given, last = links(url)
    outer = [link for link in given if not is_cache(link)]
    chain, options = "::".join(link.whole for link in [*outer, last]), {}
    if last.scheme in WEB:
        from lvlingam.storage.inputs.web import PREFIX, WebFileSystem

        whole = outer != given
        if not outer:
            return WebFileSystem(last.login, last.query, whole), last.public
        options = {PREFIX + last.scheme.removesuffix("://"): {"whole": whole}}
        chain = "::".join([*(link.whole for link in outer), PREFIX + last.whole])
    try:
        return url_to_fs(chain, **options)
    except (OSError, InputError):
        raise
    except Exception as error:  # a missing driver, a damaged archive, a refused login
        cause = scrubbed(str(error), url) or type(error).__name__
        raise InputError(f"cannot open {without_secrets(url)}: {cause}") from None


def is_store(files: AbstractFileSystem, path: str) -> bool:
    """Whether it is a Zarr array or group. Some servers refuse what they do not have."""
    refusals = []
    for marker in STORE_MARKERS:
        try:
            if files.exists(child(path, marker)):
                return True
        except PermissionError as error:
            refusals.append(error)
    if refusals:
        raise refusals[0]
    return False


@lru_cache(maxsize=1024)
def forget_once(url: str, visit: str) -> None:
    """For a worker, which outlives a run, where no version tells that the server has changed."""
    forget(url)


def forget(url: str) -> None:
    """Drop what this process has kept of a web server's answers about a file, folder or glob."""
    for link in links(url):
        if link.scheme in WEB:
            from lvlingam.storage.inputs import web

            web.forget(link.public.partition("*")[0])
