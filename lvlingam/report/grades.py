"""How sure each edge and latent is. Every format leads with what is firm."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeVar

from lvlingam.stages.findings.record import Edge, Findings
from lvlingam.stages.model.support import FIRM

E = TypeVar("E", bound=Edge)

LIKELY = 0.25  # the support under which a required edge also gets a warning

MEANINGS = {
    "firm": (
        "Support is the probability that the cause acts directly on the effect. "
        f"An edge is firm from {FIRM}."
    ),
    "undirected": f"Undirected: the link's probability reaches {FIRM}, but its direction is open.",
    "tentative": f"Tentative: even a link in either direction has a probability under {FIRM}.",
}
EARLIER = (
    "An earlier release graded these edges, so support is not a probability. "
    "Run the analysis again to get one."
)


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


def notes(findings: Findings) -> list[str]:
    """What support means, and the grades that the edges of one row have."""
    present = {edge.grade for edge in findings.edges}
    if not any(present):
        return []
    # A result may list no link, as that of a factor model does. `undetected` is as recent.
    if not (findings.links or findings.undetected or any(edge.given for edge in findings.edges)):
        return [EARLIER]
    return [words for grade, words in MEANINGS.items() if grade in {"firm", *present}]


def given(edge: Edge) -> str:
    """What the data says of an edge that prior knowledge requires, and nothing of any other.

    Its support takes the direction as given, so it speaks only for the link.
    """
    if not edge.given:
        return ""
    if (edge.support or 0) >= FIRM:
        return "given, and the data shows a link"
    if (edge.support or 0) >= LIKELY:
        return "given, and the data leaves a link in doubt"
    return "given, but the data shows no sign of it"
