"""Cutting a text file into runs of whole rows, without reading what lies before the cut."""

import re
from itertools import pairwise

import numpy as np

from lvlingam.storage.inputs.cells import is_missing, is_number
from lvlingam.storage.inputs.streams import STEP, Stream, peek
from lvlingam.storage.inputs.text.dialect import split
from lvlingam.storage.inputs.text.layout import Layout

LINE_END = re.compile(rb"\r\n|\r|\n")
FOOTER_LINES = 12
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
        cells = [
            c.strip()
            for row in split(line.decode(errors="replace"), layout.separator)
            for c in row.cells
        ]
        if not (filled := [cell for cell in cells if cell and not is_missing(cell)]):
            continue
        label = filled[0].encode()
        total = SUMMARY.fullmatch(filled[0]) and data.count(label) == 1
        apart = not above.strip(layout.separator.encode() + b" \r\n")
        # A short last line with no line end may be what is left of a row.
        short = len(cells) < len(layout.names) and line.endswith((b"\n", b"\r"))
        if not (total or ((apart or short) and not any(map(is_number, filled)))):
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
        cut = _row_start(np.minimum(units, 255).astype(np.uint8).tobytes(), layout.separator)
        if cut is not None:
            return window[: odd + cut * unit]
        if len(window) < length:
            return window
        length *= 4


def _row_start(text: bytes, separator: str) -> int | None:
    """After the first line end that is not inside quotes."""
    edge = re.escape(separator.encode()) + rb"\r\n"
    # A quote with a cell's edge on one side only is surely an opening or a closing one.
    sure = rb'"(?:(?<=[^"%b]")(?=[%b])|(?P<opens>(?<=[%b]")(?=[^"%b])))' % ((edge,) * 4)
    quote, start = re.search(sure, text), 0
    if quote:
        start = quote.end() if quote["opens"] is None else quote.start()
    for end in LINE_END.finditer(text, start):
        if end.end() < len(text) and (not quote or text.count(b'"', start, end.start()) % 2 == 0):
            return end.end()
    # An unpaired quote, such as an inch mark, must not make the rest of the file one row.
    ends = [end.end() for end in LINE_END.finditer(text, start) if end.end() < len(text)]
    return ends[0] if len(ends) > 100 else None
