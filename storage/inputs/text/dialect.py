"""How a text file spells its cells: the encoding and the separator."""

import codecs
import csv
import io
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.cells import SPACES
from lvlingam.storage.inputs.limits import LONGEST_ROW, MB
from lvlingam.storage.inputs.notation import parse

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
GUESSED = "cp1252"
# Commas and spaces also occur inside cells, so the others count for more.
SEPARATORS = {"\t": 2.0, ";": 2.0, "|": 2.0, ",": 1.0, " ": 0.9}
SCORED_CELLS = 500  # of a row, which stand for the rest


class Row(NamedTuple):
    line: int  # its first, from 1
    end: int  # its last
    cells: list[str]
    quoted: bool = False  # its first cell, which then starts no comment


class BadLine(Exception):
    """A line that is no row of the table. Only the caller knows the file and the lines before."""

    def __init__(self, line: int, problem: str) -> None:
        self.line, self.problem = line, problem


def find_encoding(head: bytes, given: str | None, name: str) -> str:
    """A codec that can start at any line, and so has an explicit byte order."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    order = "le" if odd >= even else "be"
    if given is not None:
        given = codecs.lookup(given).name.removesuffix("-sig")
        return f"{given}-{order}" if given in ("utf-16", "utf-32") else given
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return f"utf-16-{order}"
    if head.rstrip(b"\0").count(0) > len(head) / 500 + 1:
        raise InputError(f"{name} is neither text nor a known format; save it as CSV or Parquet")
    # Other encodings seldom form a UTF-8 character by chance, so a stray byte is outvoted.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    return GUESSED if 2 * text.count("\ufffd") > foreign else "utf-8"


def find_separator(text: str) -> str:
    """The separator that puts the most digits into numbers, in rows of one length."""

    def score(separator: str) -> tuple[float, int]:
        rows: list[list[str]] = []
        with suppress(BadLine):
            rows.extend(row.cells for row in islice(split(text, separator), 400) if row.cells)
        rows = rows[-40:]
        width = usual_length(rows)
        regular = [row for row in rows if len(row) == width > 1]
        numbers = (parse(cell.strip(SPACES)) for row in regular for cell in row[:SCORED_CELLS])
        digits = sum(len(n.number) for n in numbers if n) * max(width / SCORED_CELLS, 1)
        return SEPARATORS[separator] * digits, len(regular)

    found = [s for s in SEPARATORS if s in text or s == ","]
    return max(found, key=score) if len(found) > 1 else ","


def usual_length(rows: list[list[str]]) -> int:
    """The commonest length among the rows that hold a number, or else among all."""
    numeric = [
        row
        for row in rows
        if not row[0].startswith("# ") and any(parse(cell.strip(SPACES)) for cell in row)
    ]
    lengths = Counter(map(len, numeric or rows))
    return max(lengths, key=lambda length: (lengths[length], length), default=0)


def split(text: str, separator: str, width: int = 0) -> Iterator[Row]:
    """The rows of a text. With " " as the separator, any run of spaces and tabs is one."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_ROW))
    lines = given = io.StringIO(text, newline="").readlines()
    if spaced := separator == " ":
        lines = [line.replace("\t", " ").strip(" \r\n") + "\n" for line in given]
    read = partial(csv.reader, delimiter=separator, skipinitialspace=True)

    def source() -> Iterator[str]:
        for i, line in enumerate(lines):
            if line[0] == "#" and i == end and line.count('"') % 2 and not starts_row(i):
                lines[i] = line.replace('"', "'")  # a quote in a comment opens nothing
            yield lines[i]

    def starts_row(i: int) -> bool:
        with suppress(csv.Error):
            cells = next(read(map(lines.__getitem__, range(i, len(lines))), strict=True))
            return len(cells) == (width or len(cells)) and any(map(parse, cells))
        return False

    reader, start, end = read(source()), 0, 0
    try:
        for cells in reader:
            start, end = end, reader.line_num
            if end - start > 1 or (end == len(lines) and lines[-1].count('"') % 2):
                # The lenient reader lets a stray quote swallow the rows that follow it.
                list(read(lines[start:end], strict=True))
            elif spaced and 0 < len(cells) < width == given[start].count(" ") + 1:
                cells = given[start].split(" ")  # single spaces, around an empty cell
            yield Row(start + 1, end, cells, lines[start].lstrip(" ")[:1] == '"')
    except csv.Error as error:
        line = end + 1 if reader.line_num > end else start + 1
        problem = "a quote is never closed; is the file truncated?"
        if "limit" in str(error):
            problem = f"a cell is longer than the limit, {LONGEST_ROW // MB} MB"
            problem += ", or a quote is never closed" * (reader.line_num > line)
        raise BadLine(line, problem) from None
