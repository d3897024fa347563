"""Paragraphs, lists and tables, and how each is written as text, Markdown and HTML.

Blocks hold plain text. All escaping happens here, once for each format.
"""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from lvlingam.stages.names import cells, printable

LINE = 96


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class TextTable:
    """Columns by heading. Those in `numeric` are aligned right, and empty ones are left out."""

    columns: dict[str, list[str]]
    numeric: tuple[str, ...] = ()

    def rows(self) -> tuple[list[list[str]], list[bool]]:
        """The heading row and the others, and which columns are numeric."""
        kept = [[head, *values] for head, values in self.columns.items() if any(values)]
        rows = [[printable(cell) for cell in row] for row in zip(*kept, strict=True)]
        return rows, [column[0] in self.numeric for column in kept]


Block = str | Bullets | TextTable


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def shortened(section: Section, most: int) -> Section:
    """With at most so many lines in each table and list, and a word on the rest."""
    blocks: list[Block] = []
    for block in section.blocks:
        lines = 0
        if isinstance(block, Bullets):
            lines, block = len(block.items), Bullets(block.items[:most])
        elif isinstance(block, TextTable):
            lines = max(map(len, block.columns.values()))
            block = TextTable(
                {k: column[:most] for k, column in block.columns.items()}, block.numeric
            )
        blocks += [block, *[f"And {lines - most:,} more, in result.json."] * (lines > most)]
    return Section(section.title, blocks)


def as_text(*sections: Section) -> str:
    wrapper = textwrap.TextWrapper(LINE, "  ", "  ", break_long_words=False, break_on_hyphens=False)

    def written(block: Block) -> str:
        if isinstance(block, str):
            return wrapper.fill(printable(block))
        if isinstance(block, Bullets):
            return "\n".join(f"  - {printable(item)}" for item in block.items)
        rows, numeric = block.rows()
        widths = [max(map(cells, column)) for column in zip(*rows, strict=True)]
        lines = ("   ".join(map(_padded, row, widths, numeric)) for row in rows)
        return "\n".join(f"  {line}".rstrip() for line in lines)

    lines = []
    for section in sections:
        lines += ["", printable(section.title)]
        for above, block in zip([None, *section.blocks], section.blocks, strict=False):
            apart = above is not None and TextTable in (type(above), type(block))
            lines += [""] * apart + [written(block)]
    return "\n".join(lines[1:])


def _padded(cell: str, width: int, right: bool) -> str:
    padding = " " * (width - cells(cell))
    return padding + cell if right else cell + padding


def as_markdown(*sections: Section) -> str:
    def literal(text: str) -> str:
        # Backslashes, since Prefect's first UI shows a character reference as it is written.
        syntax = r"[\\`*_\[\]<>|&$~#@]|:(?=\S)|^[-+=]|(?<=\d)[.)](?= )|(?<=www)\."
        return re.sub(syntax, r"\\\g<0>", printable(text))

    def written(block: Block) -> str:
        if isinstance(block, str):
            return literal(block)
        if isinstance(block, Bullets):
            return "\n".join(f"- {literal(item)}" for item in block.items)
        rows, numeric = block.rows()
        head, *body = ([literal(cell) for cell in row] for row in rows)
        rule = ["--:" if right else ":--" for right in numeric]
        return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))

    return "\n\n".join(
        "\n\n".join([f"### {literal(section.title)}", *map(written, section.blocks)])
        for section in sections
    )


def as_html(section: Section, *, folded: bool = False, style: str = "") -> str:
    def line(tag: str, row: list[str], numeric: list[bool]) -> str:
        opening = (f'<{tag} class="number">' if right else f"<{tag}>" for right in numeric)
        parts = (f"{start}{escape(cell)}</{tag}>" for start, cell in zip(opening, row, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    def written(block: Block) -> str:
        if isinstance(block, str):
            return f"<p>{escape(printable(block))}</p>"
        if isinstance(block, Bullets):
            items = "".join(f"<li>{escape(printable(item))}</li>" for item in block.items)
            return f"<ul>{items}</ul>"
        (head, *rows), numeric = block.rows()
        body = "\n".join(line("td", row, numeric) for row in rows)
        table = f"<thead>{line('th', head, numeric)}</thead><tbody>{body}</tbody>"
        return f'<div class="scroll"><table>{table}</table></div>'

    title, body = escape(printable(section.title)), "\n".join(map(written, section.blocks))
    if folded:
        return f"<details><summary>{title}</summary>\n{body}</details>"
    return f'<section class="{escape(style)}"><h2>{title}</h2>\n{body}</section>'
