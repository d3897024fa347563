"""The two graphs of a series: one unrolled over earlier rows, and a summary of all lags."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import groupby

from lvlingam.report import grades
from lvlingam.stages.findings.categories import merged
from lvlingam.stages.findings.record import Edge, Findings, LaggedEdge
from lvlingam.stages.model.support import grade

MOST_RUNS = 4  # of consecutive lags, that are written out


@dataclass(frozen=True, kw_only=True)
class SummaryEdge(Edge):
    """All the edges from one variable to another. Its `support` is their link's probability.

    Its `coefficient` is only their common sign, and 0 if they have none.
    """

    lags: list[int]


def earlier(edge: LaggedEdge, taken: Collection[str] = ()) -> str:
    """The name of the edge's cause in its earlier row."""
    name = f"{edge.cause}[t-{edge.lag}]"
    while name in taken:
        name += "'"
    return name


def unrolled(findings: Findings) -> Findings:
    """The graph with a node for each earlier value that has an effect. It stays acyclic."""
    taken = {*findings.variables, *findings.latents}
    lagged = [replace(edge, cause=earlier(edge, taken)) for edge in findings.lagged_edges]
    nodes = dict.fromkeys(edge.cause for edge in lagged)
    return replace(
        findings, variables=[*findings.variables, *nodes], edges=[*findings.edges, *lagged]
    )


def summary(findings: Findings) -> list[SummaryEdge]:
    """An edge for each ordered pair that has one at any lag, surest first. They may form cycles."""
    by_pair: dict[tuple[str, str], list[Edge]] = defaultdict(list)
    for edge in [*findings.edges, *findings.lagged_edges]:
        if edge.cause != edge.effect:
            by_pair[edge.cause, edge.effect].append(edge)
    links = {(link.cause, link.effect): link for link in findings.links}
    found = []
    for (cause, effect), edges in by_pair.items():
        support, graded = None, grades.firm_first(edges)[0].grade
        if link := links.get((cause, effect)):
            # Where both ways have an edge, the other one may be all that makes the link firm.
            support, two_way = link.probability, (effect, cause) in by_pair
            graded = grade(support, support if two_way else link.linked)
        elif links:  # too unlikely to be listed
            support, graded = 0.0, "tentative"
        values = [edge.coefficient for edge in edges]
        summed = SummaryEdge(
            cause=cause,
            effect=effect,
            coefficient=float(min(values) > 0) - float(max(values) < 0),
            interval=None,
            identified=True,
            alternatives=[],
            grade=graded,
            support=support,
            given=any(edge.given for edge in edges),
            lags=sorted(edge.lag if isinstance(edge, LaggedEdge) else 0 for edge in edges),
        )
        found.append(summed)
    return grades.firm_first(sorted(found, key=lambda edge: -(edge.support or 0)))


def pictured(findings: Findings) -> Findings:
    """The graph to draw, which for a series is its `summary`. A category is one node."""
    findings = merged(findings)
    return replace(findings, edges=[*summary(findings)]) if findings.lagged_edges else findings


def written(lags: Iterable[int]) -> str:
    """Such as "0–2, 24", from rising lags."""
    grouped = groupby(enumerate(lags), key=lambda each: each[1] - each[0])
    runs = [[lag for _, lag in run] for _, run in grouped]
    parts = [f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    if len(parts) > MOST_RUNS:
        parts[MOST_RUNS - 1 : -1] = ["…"]
    return ", ".join(parts)


def label(edge: SummaryEdge) -> str:
    """Such as "lags 0, 1: 97%"."""
    chance = "" if edge.support is None else f": {edge.support:.0%}"
    return f"lag{'s' * (len(edge.lags) > 1)} {written(edge.lags)}{chance}"
