"""One version of one file, here or at a URL."""

import errno
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import PurePosixPath
from typing import Any
from uuid import uuid4

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.failures import Changed
from lvlingam.storage.inputs.urls import WEB, Location, last_name, links, scrubbed, without_secrets

STORE_MARKERS = ("zarr.json", ".zarray", ".zgroup")
# What file systems call a version, the surest first.
STAMPS = (
    *("etag", "crc", "mtime", "lastmodified", "last-modified", "last_modified"),
    *("updated", "modify", "created"),
)
UNKNOWN = "unknown "
EDGE_BYTES = 4096  # at each end, by which a file that was appended to is recognised


@dataclass(frozen=True)
class File:
    """A file or Zarr store as it was when it was listed. Its `repr` identifies that version."""

    url: str  # absolute, so that it means the same to a worker
    size: int = 0
    stamp: str = ""
    store: bool = False
    edges: str = field(default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "url", Location(self.url))

    @property
    def name(self) -> str:
        if "://" in self.url:
            return without_secrets(self.url)
        return self.url.removeprefix(os.path.join(os.getcwd(), ""))

    @property
    def suffix(self) -> str:
        return PurePosixPath(last_name(self.url).lower().removesuffix(".gz")).suffix

    def open(self) -> Any:
        fs, path = filesystem(self.url)
        handle = fs.open(path, "rb")
        handle.filesystem = fs  # an archive's would close the archive once nothing holds it
        return handle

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
            raise OSError(errno.EIO, type(error).__name__, self.name) from error
        if len(data) != stop - start:
            raise Changed(self.name)
        return data

    def verify(self) -> None:
        """Raise `Changed` unless this process sees this version, or it with more appended."""
        if not self._is_current():
            forget(self.url)  # what this process remembers may be older than the version
            if not self._is_current():
                raise Changed(self.name)

    def _is_current(self) -> bool:
        info = _info(self.url)
        if info["size"] > self.size:
            return self._edges(info) == self.edges
        return info["size"] == self.size and (
            self.stamp.startswith(UNKNOWN) or stamp(info) == self.stamp
        )

    def _edges(self, info: Mapping[str, Any]) -> str:
        ends = self.read(0, EDGE_BYTES) + self.read(max(self.size - EDGE_BYTES, 0), self.size)
        return f"{info.get('ino')} {hashlib.sha256(ends).hexdigest()}"


def file_at(url: str) -> File:
    """The version that a file, named by an absolute path or a URL, has now."""
    info = _info(url)
    if info["type"] != "file" or info.get("size") is None:
        raise InputError(
            f"{without_secrets(url)} is a pipe or stream, which can be read only once; "
            "save it as a file"
        )
    file = File(url, info["size"], stamp(info))
    return replace(file, edges=file._edges(info))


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
    """The file system of a path or URL, and the absolute path on it."""
    if "://" not in url:  # fsspec would take "::" in a plain path for a chain of URLs
        return LocalFileSystem(), os.path.abspath(os.path.expanduser(url)).replace(os.sep, "/")
    *outer, last = links(url)
    chain = str(url)
    if last.scheme in WEB:
        from lvlingam.storage.inputs.web import PREFIX, WebFileSystem

        if not outer:
            return WebFileSystem(last.login, last.query), last.public
        chain = "::".join([*(link.whole for link in outer), PREFIX + last.whole])
    try:
        return url_to_fs(chain)
    except (OSError, InputError):
        raise
    except Exception as error:  # a missing driver, a damaged archive, a refused login
        cause = scrubbed(str(error), url) or type(error).__name__
        raise InputError(f"cannot open {without_secrets(url)}: {cause}") from None


def forget(url: str) -> None:
    """Drop what this process has kept of a web server's answers about a file, folder or glob."""
    for link in links(url):
        if link.scheme in WEB:
            from lvlingam.storage.inputs import web

            web.forget(link.public.partition("*")[0])
