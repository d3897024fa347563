"""How many rows go into a part."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise


def part_rows(width: int) -> int:
    """Enough rows to dwarf a part's fixed cost. A row of a wide table takes far more work."""
    return 5_000_000 // max(width, 5) if width <= 10 else 1_250_000 // min(width, 50)


def even_ranges(rows: int, width: int) -> Iterable[tuple[int, int]]:
    return pairwise([*range(0, rows, part_rows(width)), rows])


def joined(lengths: Sequence[int], most: int) -> Iterator[range]:
    """Runs of neighbouring chunks with at most `most` rows in all, or of one longer chunk."""
    first = held = 0
    for i, length in enumerate(lengths):
        if held and length and held + length > most:
            yield range(first, i)
            first, held = i, 0
        held += length
    if held:
        yield range(first, len(lengths))
