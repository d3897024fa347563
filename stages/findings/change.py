"""How a result's graph differs from the previous one's."""

from collections import Counter
from typing import Any

from lvlingam.stages.findings.record import Change, Findings
from lvlingam.stages.names import arrow, listed, shown


def describe_change(previous_id: str, previous: Findings, current: Findings) -> Change:
    """Latents have no lasting names, so their children stand in."""
    lists: dict[str, Any] = {}
    phrases = []
    for what, items, words in (
        ("variables", _variables, shown),
        ("edges", _edges, lambda edge: arrow(*edge)),
        ("latents", _latents, lambda children: f"a latent on {listed(children)}"),
    ):
        old, new = Counter(items(previous)), Counter(items(current))
        for verb, difference in (("added", new - old), ("removed", old - new)):
            changed = list(difference.elements())
            lists[f"{verb}_{what}"] = [x if isinstance(x, str) else list(x) for x in changed]
            phrases += [f"{verb} {words(item)}" for item in changed]
    if phrases:
        summary = f"Since result {previous_id}: {'; '.join(phrases)}."
    else:
        summary = f"The graph is the same as in result {previous_id}."
    if previous.fit.verdict != current.fit.verdict:
        summary += f" The fit was {previous.fit.verdict} and is now {current.fit.verdict}."
    if previous.rows != current.rows:
        summary += f" Rows went from {previous.rows:,} to {current.rows:,}."
    return Change(previous=previous_id, summary=summary, **lists)


def _variables(findings: Findings) -> list[Any]:
    return findings.variables


def _edges(findings: Findings) -> list[Any]:
    return [(edge.cause, edge.effect) for edge in findings.edges]


def _latents(findings: Findings) -> list[Any]:
    return [
        tuple(sorted(name for name, x in zip(findings.variables, loadings, strict=True) if x))
        for loadings in zip(*findings.Lambda, strict=True)
    ]
