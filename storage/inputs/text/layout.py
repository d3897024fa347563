"""Where the table lies in a text file, and what its columns are called."""

import re
from dataclasses import dataclass
from itertools import takewhile

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.cells import SPACES
from lvlingam.storage.inputs.limits import MOST_CANDIDATES, check_candidates, check_size
from lvlingam.storage.inputs.notation import decimal_mark, is_plain
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.text.comments import Comments
from lvlingam.storage.inputs.text.dialect import Row, usual_length
from lvlingam.storage.inputs.text.head import INTEGER, Head, distinct_integers, length
from lvlingam.storage.inputs.text.levels import joined_header

UNNAMED = re.compile(r"(Unnamed: [0-9.]+)?")


@dataclass(frozen=True)
class Layout:
    """All that is needed to read any line of a file."""

    encoding: str
    separator: str = ""  # none in JSON
    decimal: str | None = None  # if the first rows do not tell
    missing: tuple[str, ...] = ()
    skip: int = 0  # the lines before the first row
    names: tuple[str | None, ...] = ()  # of each cell; None for an index or margin
    fields: int = 0  # the usual number of cells, with the empty ones that trail
    comments: Comments = Comments()
    indexes: tuple[str, ...] = ()


def find_layout(
    rows: list[Row], encoding: str, separator: str, options: ReadOptions, name: str
) -> tuple[Layout, list[str]]:
    """The layout that a file's first rows show, and warnings about what was guessed."""
    rows = [row._replace(cells=[cell.strip(SPACES) for cell in row.cells]) for row in rows]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{name} is empty")
    _check_width(rows, options, name)
    head = Head(rows, options.missing, name)
    header, warnings = head.header(options.header)
    if header is not None:
        header = _as_written(header, rows, options)
        header, warnings = joined_header(head, rows, header, options) or (header, warnings)
    body = head.body(header, warnings, given=bool(options.header))
    regular = [row.cells for row in body if len(row.cells) == head.fields]
    names = _names(header, regular, name, warnings)
    skip = body[0].line - 1 if body else rows[-1].end
    written = [row.cells for row in rows if row.line > skip and len(row.cells) == head.fields]
    decimal = options.decimal
    for some in (written, regular):  # numbers with a unit count only if the others prove nothing
        decimal = decimal or decimal_mark(cell for cells in some[:200] for cell in cells)
    if decimal is None and separator == "\t" and _fixed_point(regular):
        decimal = "."
    fields = max(head.fields, len(names))
    reading = encoding, separator, decimal, options.missing
    return Layout(
        *reading, skip, names, fields, head.comments, _index(header, names, regular)
    ), warnings


def _check_width(rows: list[Row], options: ReadOptions, name: str) -> None:
    """Before each cell is looked at."""
    fields = usual_length([row.cells for row in rows[-100:]])
    check_size(name, 0, fields)
    if options.columns is None and fields > MOST_CANDIDATES:
        width = max(length(row.cells) for row in rows if len(row.cells) == fields)
        check_candidates(name, width - len(options.exclude))


def _as_written(header: Row, rows: list[Row], options: ReadOptions) -> Row:
    """Names such as 5% keep their unit. A quoted one keeps its #, unless asked for without."""
    written = next(row.cells for row in rows if row.line == header.line)
    first, *rest = written[len(written) - len(header.cells) :] or [""]
    bare = first.lstrip("# ")
    asked = bare in (*(options.columns or ()), *options.exclude) and bare not in rest
    return header._replace(cells=[bare if asked or header.cells[:1] == [bare] else first, *rest])


def _names(
    header: Row | None, rows: list[list[str]], name: str, warnings: list[str]
) -> tuple[str | None, ...]:
    columns = list(zip(*rows, strict=True))
    filled = {j for j, column in enumerate(columns) if any(column)}
    used = max(filled, default=-1) + 1
    if header is None:
        first = min(filled, default=0)
        return tuple(f"x{j - first}" if j >= first else None for j in range(used))
    labels = [" ".join(cell.splitlines()) for cell in header.cells[: length(header.cells)]]
    if len(header.cells) == len(labels) == used - 1 and all(columns[used - 1]):
        index = [cell for cell in columns[0] if is_plain(cell)]
        if len(set(columns[0])) < len(rows) or not distinct_integers(index):
            raise InputError(
                f"{name}, line {header.line}: {len(labels)} names for rows of {used} cells; "
                "add the missing name, or check --separator and --header"
            )
        labels.insert(0, "")  # R writes no name above its row names
    labels += [""] * (used - len(labels))
    names = [label or (f"x{j}" if j in filled else None) for j, label in enumerate(labels)]
    for j in takewhile(lambda j: j in filled and UNNAMED.fullmatch(labels[j]), range(used)):
        names[j] = None
        if not all(INTEGER.fullmatch(cell) for cell in columns[j] if is_plain(cell)):
            warnings.append(f"Column {j + 1} of {name} has no name, and was left out as an index.")
    return tuple(names)


def _index(
    header: Row | None, names: tuple[str | None, ...], rows: list[list[str]]
) -> tuple[str, ...]:
    """An unnamed index beside a margin, which has been given a name."""
    j, name = next(((j, name) for j, name in enumerate(names) if name), (0, ""))
    if header is None or not j or any(header.cells[: j + 1]) or j >= len(rows[0] if rows else ()):
        return ()
    return (name,) if distinct_integers([cells[j] for cells in rows]) else ()


def _fixed_point(rows: list[list[str]]) -> bool:
    """Whether columns have 1.234 throughout, as from %.3f. Counts would have a 987 among them."""
    marks = [
        {re.sub(r"[^.,]", "", cell) for cell in column if is_plain(cell)}
        for column in zip(*rows, strict=True)
    ]
    return {"."} in marks and all(found in ({"."}, {""}, set()) for found in marks)
