"""Headers of several rows, as pandas writes a MultiIndex and as people merge cells."""

import re
from collections import Counter
from itertools import accumulate, pairwise, zip_longest

from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.text.dialect import Row
from lvlingam.storage.inputs.text.head import Head, distinct_integers, filled, length

MOST_LEVELS = 4
WORD = re.compile(r"[^\W\d]{2}")  # unlike n.d. or <0.1, which are data


def joined_header(
    head: Head, rows: list[Row], header: Row, options: ReadOptions
) -> tuple[Row, list[str]] | None:
    """One row of names from the header and its neighbours, if it does not name the columns alone.

    `rows` are those of `head`, as they were written.
    """
    first = last = next(i for i, row in enumerate(rows) if row.line == header.line)
    repeated = _repeated(header.cells) - {*options.exclude}
    if options.columns is not None and {*options.columns} <= {*header.cells}:
        repeated &= {*options.columns}

    def names() -> list[str]:
        return _joined([header if r.line == header.line else r for r in rows[first : last + 1]])

    def adjacent(upper: int) -> bool:
        inside = upper >= 0 and upper + 1 < len(rows) and last - first + 1 < MOST_LEVELS
        return inside and rows[upper].end + 1 == rows[upper + 1].line

    while adjacent(last) and _is_level(
        head, rows[last], head.rows[last + 1], bool(repeated), options
    ):
        last += 1
        repeated = _repeated(names())
    while adjacent(first - 1) and length(rows[first - 1].cells) <= head.fields:
        if not repeated and not (last > first and _spans(rows[first - 1].cells)):
            break
        first -= 1
        repeated = _repeated(names())
    if first == last:
        return _gaps_filled(head, rows[first - 1], header) if adjacent(first - 1) else None
    if repeated:
        return None
    cells, end = names(), rows[last].end
    for below in rows[last + 1 : last + 2]:  # where pandas puts the names of an index
        index = below.cells[: length(below.cells)]
        if 2 * len(index) < len(cells) and all(index) and not head.numbers(index):
            cells[: len(index)], end = index, below.end
    told = f"The names were joined from lines {rows[first].line} to {end} of {head.name}."
    return Row(rows[first].line, end, cells), [told]


def _is_level(head: Head, above: Row, row: Row, needed: bool, options: ReadOptions) -> bool:
    """Whether a row just below names holds more of them."""
    if length(row.cells) > head.fields or head.comments.include(row, head.fields):
        return False
    words, numbers = head.words(row.cells), head.numbers(row.cells)
    if numbers:
        return head.repeats_labels(row) and (needed or 2 * filled(above.cells) <= len(numbers) + 2)
    if 2 * len(words) < len(head.numeric) or len(words) < 2:
        return False
    if needed:
        return True
    named = len(set(words)) > 1 or WORD.search(words[0])
    return bool(named) and not options.header and not head.is_units(row.cells)


def _gaps_filled(head: Head, above: Row, header: Row) -> tuple[Row, list[str]] | None:
    """A name in a cell that is merged downwards stands in the upper row."""
    if filled(above.cells) < 2 or not len(above.cells) == len(header.cells) == head.fields:
        return None
    cells = list(header.cells)
    for j, column in enumerate(zip(*head.regular[2:], strict=True)):
        if not cells[j] and any(column) and not distinct_integers(column[-10:]):
            cells[j] = above.cells[j]
    if cells == header.cells or _repeated(cells) or all(above.cells) and not _spans(above.cells):
        return None
    told = f"The names were joined from lines {above.line} to {header.end} of {head.name}."
    return header._replace(cells=cells), [told]


def _joined(rows: list[Row]) -> list[str]:
    """Each column's labels, spelled as for a DataFrame: ('left', 'mean')."""
    *upper, lowest = zip(*zip_longest(*(row.cells for row in rows), fillvalue=""), strict=True)
    names = []
    merged = [
        level if _spans(level) else accumulate(level, lambda left, cell: cell or left)
        for level in upper
    ]
    for j, spread in enumerate(zip(*merged, lowest, strict=True)):
        own = spread if lowest[j] else [level[j] for level in upper]
        labels = tuple(" ".join(label.splitlines()) for label in own if label)
        names.append(str(labels) if len(labels) > 1 else "".join(labels))
    return names


def _spans(cells: list[str] | tuple[str, ...]) -> bool:
    """Whether a label is repeated over neighbouring columns."""
    return any(left == right != "" for left, right in pairwise(cells))


def _repeated(cells: list[str]) -> set[str]:
    return {name for name, count in Counter(cells).items() if name and count > 1}
