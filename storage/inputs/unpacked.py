"""Compressed files and the members of zip archives, read as if they were plain files.

Few of these can be entered in the middle. So a process unpacks each once, into a temporary file
that has no name and thus cannot be left behind.
"""

import bz2
import gzip
import io
import lzma
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import IO, Any

import pyarrow as pa

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import limits
from lvlingam.storage.inputs.files import File, suffix_of

CODECS: dict[str, Callable[[IO[bytes]], Any]] = {
    "gzip": lambda raw: gzip.GzipFile(fileobj=raw),
    "bzip2": bz2.BZ2File,
    "xz": lzma.LZMAFile,
    "Zstandard": lambda raw: pa.CompressedInputStream(raw, "zstd"),
}
# Of temporary files: more spare a folder's later passes from unpacking, and fill the disk.
KEPT_FILES, KEPT_BYTES = 64, 2048 * limits.MB

_contents: dict[tuple[File, str, str], "_Content"] = {}  # the last used is last
_lock = threading.Lock()


@dataclass(frozen=True)
class Unpacked(File):
    outer: File = field(default=File(""))
    codec: str = "zip"
    member: str = ""

    @property
    def name(self) -> str:
        return f"{self.outer.name}/{self.member}" if self.member else self.outer.name

    @property
    def suffix(self) -> str:
        return suffix_of(self.member) if self.member else self.outer.suffix

    def open(self) -> Any:
        return io.BufferedReader(_View(self))

    def read(self, start: int, stop: int) -> bytes:
        return _content(self).read(start, min(stop, self.size))


def unpacked(file: File, codec: str) -> Unpacked:
    inner = Unpacked(file.url, outer=file, codec=codec)
    return replace(inner, size=_content(inner).size)


def members(file: File) -> dict[str, Unpacked]:
    """A zip archive's files, by their paths. None is unpacked yet."""
    with _damage(file.name, "zip"):
        listed = [info for info in _archive(file).infolist() if not info.is_dir()]
    limits.check_expansion(file.name, file.size, sum(info.file_size for info in listed))
    if any(info.flag_bits & 1 for info in listed):
        raise InputError(f"{file.name} is a zip archive with a password; unpack it first")
    return {
        info.filename: Unpacked(file.url, info.file_size, outer=file, member=info.filename)
        for info in listed
    }


@lru_cache(maxsize=2)
def _archive(file: File) -> zipfile.ZipFile:
    return zipfile.ZipFile(io.BufferedReader(_View(file), 2**20))


def _content(file: Unpacked) -> "_Content":
    key = file.outer, file.codec, file.member
    with _lock:
        content = _contents[key] = _contents.pop(key) if key in _contents else _Content()
        while len(_contents) > 4 and (
            len(_contents) > KEPT_FILES or sum(c.size for c in _contents.values()) > KEPT_BYTES
        ):
            del _contents[next(iter(_contents))]
    content.fill(file)
    return content


class _Content:
    def __init__(self) -> None:
        self._lock, self._whole, self.size = threading.Lock(), False, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def fill(self, file: Unpacked) -> None:
        with self._lock, ExitStack() as stack:
            if self._whole:
                return
            self._file.truncate(self._file.seek(0))
            raw = stack.enter_context(io.BufferedReader(_View(file.outer), 2**18))
            with _damage(file.name, file.codec):
                if file.member:  # whose size was checked, and which zipfile holds it to
                    stream = stack.enter_context(_archive(file.outer).open(file.member))
                else:
                    stream = CODECS[file.codec](raw)
            while True:
                with _damage(file.name, file.codec):
                    if not (block := stream.read(2**22)):
                        break
                self._file.write(block)
                if not file.member:
                    limits.check_expansion(file.name, raw.tell(), self._file.tell())
            self._whole, self.size = True, self._file.tell()

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(max(stop - start, 0))


class _View(io.RawIOBase):
    """A handle with a position of its own, which keeps no file open."""

    def __init__(self, file: File) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(offset + (0, self._position, self._file.size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(self._position, self._position + len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


@contextmanager
def _damage(name: str, codec: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{name} is packed in a rare way ({error}); unpack it first") from None
    except (EOFError, OSError, ValueError, zipfile.BadZipFile, lzma.LZMAError, zlib.error) as error:
        if getattr(error, "errno", None):  # the system failed, not the file
            raise
        raise InputError(f"{name} is truncated, or a damaged {codec} file ({error})") from None
