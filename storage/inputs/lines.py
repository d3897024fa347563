"""Cutting a text file into runs of whole rows, without reading what lies before the cut."""

import re

import numpy as np

from lvlingam.storage.inputs.layout import Layout
from lvlingam.storage.inputs.streams import STEP, Stream, peek

LINE_END = re.compile(rb"\r\n|\r|\n")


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
    closing = (
        re.search(rb'(?<=[^"%b])"(?=[%b])|"(?<=[%b]")(?=[^"%b])' % ((edge,) * 4), text)
        if b'"' in text
        else None
    )
    start = 0
    if closing:
        opens = text[closing.start() - 1 : closing.start()] in (separator.encode(), b"\r", b"\n")
        start = closing.start() if opens else closing.end()
    for end in LINE_END.finditer(text, start):
        if end.end() < len(text) and (not closing or text.count(b'"', start, end.start()) % 2 == 0):
            return end.end()
    # An unpaired quote, such as an inch mark, must not make the rest of the file one row.
    ends = [end.end() for end in LINE_END.finditer(text, start) if end.end() < len(text)]
    return ends[0] if len(ends) > 100 else None
