"""Cutting a text file into runs of whole rows, without reading what lies before the cut."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

import numpy as np

from lvlingam.storage.inputs.cells import is_missing
from lvlingam.storage.inputs.limits import LONGEST_ROW, long_row
from lvlingam.storage.inputs.notation import is_plain, parse
from lvlingam.storage.inputs.streams import STEP, Stream, peek
from lvlingam.storage.inputs.text.dialect import BadLine, split
from lvlingam.storage.inputs.text.layout import Layout

LINE_END = re.compile(rb"\r\n|\r|\n")
FOOTER_LINES = 12
SURE_LINES = 100  # that look like rows are taken for rows
SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|totale|totaal|mean|average):?")


def whole_rows(stream: Stream, layout: Layout, start: int, stop: int) -> bytes:
    """The rows from the cut after `start` to the cut after `stop`, as UTF-8."""
    skipped = len(_until_cut(stream, layout, start)) if start else 0
    data = (stream.read(start, stop)[1] + _until_cut(stream, layout, stop))[skipped:]
    if layout.encoding != "utf-8":
        data = data.decode(layout.encoding, "replace").encode()
    if not start:
        data, offset = data.removeprefix("\ufeff".encode()), 0
        for _ in range(layout.skip):
            offset = end.end() if (end := LINE_END.search(data, offset)) else len(data)
        data = data[offset:]
    return data.rstrip(b"\x1a")  # the end-of-file mark of DOS


def footer_start(data: bytes, layout: Layout) -> int:
    """Where the totals and notes below a table begin, in the rows that end a file."""
    start = offset = len(data)
    lines = data[-STEP:].splitlines(keepends=True)[1:][-FOOTER_LINES:]
    for above, line in reversed(list(pairwise(lines))):
        offset -= len(line)
        if line.count(b'"') % 2:  # the end of a cell that spans lines
            break
        try:
            rows = list(split(line.decode(errors="replace"), layout.separator))
        except BadLine:
            break
        cells = [cell.strip() for row in rows for cell in row.cells]
        if not (filled := [cell for cell in cells if cell and not is_missing(cell)]):
            continue
        label = filled[0].encode()
        total = SUMMARY.fullmatch(filled[0]) and data.count(label) == 1
        apart = not above.strip(layout.separator.encode() + b" \r\n")
        # A short last line with no line end may be what is left of a row.
        short = len(cells) < len(layout.names) and line.endswith((b"\n", b"\r"))
        note = not any(map(is_plain, filled)) and sum(map(bool, map(parse, filled))) < 2
        if not (total or ((apart or short) and note)):
            break
        start = offset
    return start


def single_spaced(data: bytes) -> bytes:
    """Aligned columns as Arrow can read them: one space between cells, and none around."""
    text = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    kept = text != ord(" ")
    kept[1:] |= text[:-1] > ord(" ")
    return text[kept].tobytes().replace(b" \r", b"\r").replace(b" \n", b"\n")


def count_lines(data: bytes) -> int:
    ends = data.count(b"\n")
    return ends + data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else ends


def _until_cut(stream: Stream, layout: Layout, offset: int) -> bytes:
    """The bytes from an offset to the start of a row. The parts on both sides find the same."""
    if offset >= stream.size:
        return b""
    unit, length = len("\n".encode(layout.encoding)), STEP
    order = ">" if layout.encoding.endswith("be") else "<"
    while True:
        position, window = peek(stream, offset, length)
        odd = -position % unit
        count = max(len(window) - odd, 0) // unit
        units = np.frombuffer(window[odd:], f"{order}u{unit}", count)
        text = np.minimum(units, 255).astype(np.uint8).tobytes()
        last = len(window) < length or length >= LONGEST_ROW
        if (cut := _row_start(text, layout, last)) is not None:
            return window[: odd + cut * unit]
        if len(window) < length:
            return window
        if last:
            raise long_row(stream.name)
        length *= 4


def _row_start(text: bytes, layout: Layout, last: bool) -> int | None:
    """After the first line end that is not inside quotes. None asks for more text."""

    def ends(start: int) -> Iterator[int]:
        return (end.end() for end in LINE_END.finditer(text, start) if end.end() < len(text))

    def outside_quotes(start: int) -> int | None:
        quotes = 0
        for seen, end in pairwise(chain([start], ends(start))):
            if (quotes := quotes + text.count(b'"', seen, end)) % 2 == 0:
                return end
        return None

    if not layout.separator:  # JSON, in which no cell spans lines
        return next(ends(0), None)
    edge = re.escape(layout.separator.encode()) + rb"\r\n"
    # A quote with a cell's edge on one side only is surely an opening or a closing one.
    sure = rb'"(?:(?<=[^"%b]")(?=[%b])|(?P<opens>(?<=[%b]")(?=[^"%b])))' % ((edge,) * 4)
    start = 0
    if quote := re.search(sure, text):
        start = quote.end() if quote["opens"] is None else quote.start()
        if (end := outside_quotes(start)) is not None:
            return end
    # With no sure quote, or an unpaired one, these are rows or the lines of one long cell.
    first = list(islice(ends(start), SURE_LINES + 1))
    if not first or (quote and len(first) <= SURE_LINES):
        return None
    lines = [line for a, b in pairwise(first) if (line := text[a:b].strip(b"\r\n"))]
    if 2 * sum(_is_row(line, layout) for line in lines) > len(lines):
        return first[0]
    if not quote and (closing := re.search(rb'(?<!")"(?:"")*(?=[%b])' % edge, text)):
        return outside_quotes(closing.end())
    return first[0] if last else None


def _is_row(line: bytes, layout: Layout) -> bool:
    cells = line.split(None if layout.separator == " " else layout.separator.encode())
    return len(cells) >= len(layout.names) and bool(re.search(rb"[0-9]", line))
