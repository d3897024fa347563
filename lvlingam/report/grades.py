"""How sure each edge and latent is. Every format leads with what is firm."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeVar

from lvlingam.stages.findings.record import Edge

E = TypeVar("E", bound=Edge)

MEANINGS = {
    "firm": "",
    "undirected": "Undirected: the link is firm, but it may point the other way.",
    "tentative": "Tentative: a graph without it fits nearly as well, or other rows give one.",
}


def rank(grade: str | None) -> int:
    """0 for firm, which an edge of a result without grades counts as."""
    return list(MEANINGS).index(grade) if grade in MEANINGS else 0


def firm_first(edges: Iterable[E]) -> list[E]:
    return sorted(edges, key=lambda edge: rank(edge.grade))


def of_latent(loadings: Sequence[Edge]) -> str | None:
    """A latent is as sure as its second surest child, since it takes two to need one."""
    return firm_first(loadings)[:2][-1].grade if loadings else None


def tally(edges: Sequence[Edge]) -> str:
    """Such as "3 firm, 1 tentative", or nothing if they have no grades."""
    counts = Counter(edge.grade for edge in edges)
    return ", ".join(f"{counts[grade]:,} {grade}" for grade in MEANINGS if counts[grade])


def notes(edges: Sequence[Edge]) -> list[str]:
    """What those of their grades mean that are not plain."""
    present = {edge.grade for edge in edges}
    return [words for grade, words in MEANINGS.items() if words and grade in present]
