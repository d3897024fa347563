"""The bytes of a text file from any offset, whether it is plain or gzipped."""

import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import limits
from lvlingam.storage.inputs.files import File

STEP = 2**16
GZIP = 16 + zlib.MAX_WBITS


class Stream(Protocol):
    """Offsets count stored bytes, and what is read is the content that they unpack to."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    def read(self, start: int, stop: int) -> tuple[int, bytes]:
        """The length of the content before `start`, and the content from there to `stop`."""


@dataclass(frozen=True)
class Plain:
    file: File

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def size(self) -> int:
        return self.file.size

    def read(self, start: int, stop: int) -> tuple[int, bytes]:
        return start, self.file.read(start, stop)


@dataclass(frozen=True)
class Gzipped(Plain):
    """Gzip can only be unpacked from its start, so each process notes where it has been."""

    stride: int = field(default=0, repr=False)  # the multiples of this are worth noting

    def read(self, start: int, stop: int) -> tuple[int, bytes]:
        start, stop = min(start, self.size), min(stop, self.size)
        lock, marks = _marks(self.file)
        with lock:
            offset = max(mark for mark in marks if mark <= start)
            before, inflater = marks[offset][0], marks[offset][1].copy()
            position, kept, swollen = before, [], 0
            for end in self._ends(offset, start, stop):
                data = self.file.read(offset, end)
                for step in range(0, len(data), STEP):  # so that no step can fill the memory
                    inflater, content = self._inflate(inflater, some := data[step : step + STEP])
                    position += len(content)
                    if end <= start:
                        before = position
                    else:
                        kept.append(content)
                    swollen += len(content) * (len(content) > limits.MOST_EXPANSION * len(some))
                    limits.check_stretch(self.name, swollen, position - before)
                offset = end
                if self.stride and end % self.stride == 0:
                    marks[end] = position, inflater.copy()
        if stop == self.size and not inflater.eof:
            raise InputError(f"{self.name} is truncated: the gzip data ends early")
        return before, b"".join(kept)

    def check_start(self) -> None:
        """Refuse a file that expands too much before any part is read."""
        if self.size > limits.MB:
            self.read(limits.MB, limits.MB)

    def _ends(self, offset: int, start: int, stop: int) -> Iterator[int]:
        stride = self.stride or 16 * STEP
        while offset < stop:
            offset = min(offset - offset % stride + stride, start if offset < start else stop)
            yield offset

    def _inflate(self, inflater: Any, data: bytes) -> tuple[Any, bytes]:
        content = []
        try:
            # Members may follow one another, and zeros may pad the last.
            while data := data.lstrip(b"\0") if inflater.eof else data:
                inflater = zlib.decompressobj(GZIP) if inflater.eof else inflater
                content.append(inflater.decompress(data))
                data = inflater.unused_data
        except zlib.error as error:
            raise InputError(f"{self.name} is a damaged gzip file ({error})") from None
        return inflater, b"".join(content)


@lru_cache(maxsize=8)
def _marks(file: File) -> tuple[threading.Lock, dict[int, tuple[int, Any]]]:
    """By offset: the length of the content so far, and the inflater's state (some 40 kB)."""
    return threading.Lock(), {0: (0, zlib.decompressobj(GZIP))}


def peek(stream: Stream, start: int, length: int) -> tuple[int, bytes]:
    """Like `read`, for `length` bytes of content, or as many as are left."""
    stored = min(max(length // 16, 1), STEP) if isinstance(stream, Gzipped) else length
    while True:
        position, content = stream.read(start, start + stored)
        if len(content) >= length or start + stored >= stream.size:
            return position, content[:length]
        stored *= 3
