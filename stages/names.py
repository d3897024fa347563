"""Users' names and our numbers as visible text, before any format escapes them."""

import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

LEFT_TO_RIGHT = "\u200e"
MOST_CANDIDATES = 10_000  # names that are searched for a near one
MOST_OFFERED = 20


def shown(name: str, *, quoted: bool = False) -> str:
    """The name itself if it reads unambiguously, and else its Python literal.

    Only a literal starts with a quote, so different names never look the same.
    """
    tidy = not quoted and name.isprintable() and name.split() == name.split(" ")
    text = name if tidy and name[0] not in "'\"" and not set(name) & set("→,") else repr(name)
    if not unicodedata.is_normalized("NFC", name):  # it would look like its composed twin
        text = ascii(name)
    text = text.replace("  ", " \\x20")  # pages show a run of spaces as one
    # Without the mark, two Hebrew or Arabic names swap sides around the arrow between them.
    backwards = any(unicodedata.bidirectional(c) in ("R", "AL") for c in text)
    return text + LEFT_TO_RIGHT * backwards


def printable(sentence: str) -> str:
    """A sentence that may quote names, with line breaks and terminal controls spelt out."""
    return "".join(c if c.isprintable() or c == LEFT_TO_RIGHT else ascii(c)[1:-1] for c in sentence)


def inert(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would run, and before an apostrophe."""
    return "'" + name if name[:1].isspace() or name.startswith(tuple("=+-@'＝＋－＠")) else name


def did_you_mean(name: str, names: Iterable[str]) -> str:
    """What to add to a message about an unknown name: the nearest one, if any is near."""
    folded = {other.casefold(): other for other in islice(names, MOST_CANDIDATES)}
    near = get_close_matches(name.casefold(), folded, 1)
    return f" (did you mean {folded[near[0]]!r}?)" if near else ""


def unanalysed(name: str, names: Sequence[str]) -> str:
    """The end of a message about a setting that names no variable."""
    some = ", ".join(map(repr, names[:MOST_OFFERED])) + ", …" * (len(names) > MOST_OFFERED)
    hint = did_you_mean(name, names)
    return f"{name!r}, which is not an analysed column{hint}; choose from {some}"


def as_flag(flag: str, names: Iterable[str]) -> str:
    """A flag that takes a list of columns, as it is typed in a shell."""
    value = ",".join(
        '"' + name.replace('"', '""') + '"' if set(name) & set(',"') else name for name in names
    )
    return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(shown, names))


def arrow(cause: str, effect: str) -> str:
    return f"{shown(cause)} → {shown(effect)}"


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only for extreme values."""
    if value == 0:
        return "0"
    if 10 ** (digits - 1) - 0.5 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}"


def span(interval: Iterable[float] | None) -> str:
    """An interval, with enough digits to tell its ends apart."""
    if interval is None:
        return "unbounded"
    low, high = interval
    digits = next((d for d in range(3, 9) if number(low, d) != number(high, d)), 3)
    return f"[{number(low, digits)}, {number(high, digits)}]"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cells(text: str) -> int:
    """How many terminal cells the text takes."""
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in visible)
