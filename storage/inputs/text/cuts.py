"""Which stretches of a text file are its head, its samples and its parts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from lvlingam.storage.inputs import sizes
from lvlingam.storage.inputs.limits import LONGEST_ROW, MB, long_row
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.streams import STEP, Gzipped, Stream, peek
from lvlingam.storage.inputs.table import BasePart, Part, part_key
from lvlingam.storage.inputs.text.comments import leading_comments
from lvlingam.storage.inputs.text.dialect import find_encoding
from lvlingam.storage.inputs.text.layout import Layout
from lvlingam.storage.inputs.text.lines import FOOTER_LINES, count_lines, whole_rows

PART_BYTES = 32 * MB
PROBES, PROBE_BYTES = 8, 2**18
HEAD_ROWS = 150
HEAD_BYTES, FEWEST_HEAD_ROWS = 4 * MB, 4  # these will do where rows are long
OPENING_QUOTE = re.compile(r'[,;|\t\n] ?"')


def first_lines(stream: Stream, options: ReadOptions) -> tuple[str, str]:
    """The first whole lines, and their encoding."""
    length = STEP
    while True:
        data = peek(stream, 0, length)[1]
        encoding = find_encoding(data, options.encoding, stream.name)
        text = data.decode(encoding, "replace").removeprefix("\ufeff").rstrip("\x1a")
        if len(data) < length:
            return text, encoding
        whole = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
        rows = whole[len(leading_comments(whole)) :] if length < HEAD_BYTES else whole
        if OPENING_QUOTE.search(rows):  # a cell may span any number of lines
            rows = "".join(rows.split('"')[::2])
        wanted = HEAD_ROWS + (options.header or 0) if length < HEAD_BYTES else FEWEST_HEAD_ROWS
        if count_lines(rows.encode()) >= wanted:
            return whole, encoding
        if len(text) - len(whole) >= LONGEST_ROW:
            raise long_row(stream.name)
        if length > LONGEST_ROW:
            if not whole:
                raise long_row(stream.name)
            return whole, encoding
        length *= 4


@dataclass(frozen=True)
class Cuts:
    """All in stored bytes, which for gzip or UTF-16 are not characters."""

    stream: Stream
    line: float  # a usual one's length
    stride: int  # a part's
    probe: int  # a sample's

    def parts(self) -> Iterator[tuple[int, int, int]]:
        """Where each starts and stops, and about how many rows it has."""
        for start, stop in _ranges(self.stream.size, self.stride):
            yield start, stop, max(round((stop - start) / self.line), 1)

    def probes(self) -> Iterator[tuple[int, int]]:
        """From all over the file or, if it is gzipped, from its start."""
        gap = (self.stream.size - self.probe) // (PROBES - 1) + 1
        gap = self.probe if isinstance(self.stream, Gzipped) else max(gap, self.probe)
        for start, stop in islice(_ranges(self.stream.size, gap), PROBES):
            yield start, stop if stop - start < 2 * self.probe else start + self.probe

    def tail(self) -> int | None:
        """Where a sample of the end starts, unless that is too far away."""
        if isinstance(self.stream, Gzipped) and self.stream.size > PROBES * PROBE_BYTES:
            return None
        return 0 if self.stream.size <= PROBES * self.probe else self.stream.size - self.probe


def find_cuts(stream: Stream, layout: Layout, head: str, width: int) -> Cuts:
    unpacked = max(len(stream.read(0, STEP)[1]) / min(STEP, stream.size), 1)
    lines = max(count_lines(head.encode()), 1)
    line = max(len(head.encode(layout.encoding, "replace")) / lines, 1) / unpacked
    stride = max(int(min(PART_BYTES / unpacked, sizes.part_rows(width) * line)), 1)
    if isinstance(stream, Gzipped):
        stream.check_start()
        stream = replace(stream, stride=stride)
    elif stream.size > 2 * LONGEST_ROW:  # a line that is much of the file is refused at once
        for offset in range(0, stream.size, max(stream.size // PROBES, LONGEST_ROW))[1:]:
            whole_rows(stream, layout, offset, offset)
    return Cuts(stream, line, stride, int(PROBE_BYTES / max(unpacked / 4, 1)))


def _ranges(size: int, stride: int) -> Iterator[tuple[int, int]]:
    """The last is never a sliver, so that it holds the whole of a footer."""
    return pairwise([*range(0, max(size - stride // 4, 1), stride), size])


@dataclass(frozen=True)
class Lines(BasePart):
    """The rows between two offsets, each moved on to the start of a row."""

    stream: Stream
    layout: Layout
    start: int
    stop: int
    rows: int

    @property
    def key(self) -> str:
        return part_key(self)

    @property
    def seeks(self) -> bool:
        return not isinstance(self.stream, Gzipped)

    def excerpt(self, start: int, rows: int) -> Part:
        line = (self.stop - self.start) / self.rows
        first, last = (min(self.start + round(n * line), self.stop) for n in (start, start + rows))
        if self.stream.size - last < FOOTER_LINES * line:  # a footer is known only as a whole
            last = self.stop
        return replace(self, start=first, stop=last, rows=max(round((last - first) / line), 1))

    def place(self, line: int) -> str:
        """Only an error pays for counting the lines before this part."""
        step = max(self.stop - self.start, PROBE_BYTES)
        for start in range(0, self.start, step):
            stop = min(start + step, self.start)
            line += count_lines(whole_rows(self.stream, self.layout, start, stop))
        return f"{self.stream.name}, line {self.layout.skip + line}"
