"""Which lines that start with # are comments, and which are rows."""

import re
from dataclasses import dataclass

from lvlingam.storage.inputs.cells import SPACES, is_missing
from lvlingam.storage.inputs.notation import parse
from lvlingam.storage.inputs.text.dialect import Row


@dataclass(frozen=True)
class Comments:
    numeric: tuple[int, ...] = ()  # the places of the numbers, if the first column holds labels
    missing: tuple[str, ...] = ()

    def include(self, row: Row, width: int) -> bool:
        """Whether a row is a comment, unlike one that starts with #N/A, #17 or "# 17"."""
        if not row.cells or row.cells[0].lstrip(SPACES)[:1] != "#":
            return False
        first, *rest = cells = [cell.strip(SPACES) for cell in row.cells]
        if (row.quoted and any(rest)) or (is_missing(first) and first.strip("#")):
            return False
        if len(cells) < width:
            return True
        if self.numeric and len(cells) > self.numeric[-1]:
            held = [cells[j] for j in self.numeric]
            if all(parse(cell) or is_missing(cell, self.missing) for cell in held):
                return False
        remark = first[1:2] in (" ", "#", "") and not is_missing(first)
        return remark or not any(map(parse, rest))

    def hide_a_row(self, row: Row, width: int) -> bool:
        """Whether a comment is as long as a row, and mostly numbers."""
        if len(row.cells) < width or not self.include(row, width):
            return False
        return 2 * sum(bool(parse(cell.strip(SPACES + "#"))) for cell in row.cells) >= width


def leading_comments(text: str) -> str:
    found = re.match(r"(?:#[^\r\n]*+[\r\n]++)++", text)
    return found[0] if found else ""
