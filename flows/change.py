"""How a result's graph differs from the previous one's."""

from collections import Counter
from typing import Any

from lvlingam.report.names import arrow, listed, shown


def describe_change(
    previous_id: str, previous: dict[str, Any], result: dict[str, Any]
) -> dict[str, Any]:
    """The `change` of result.json. Latents have no lasting names, so their children stand in."""
    change: dict[str, Any] = {"previous": previous_id}
    phrases = []
    for what, items, words in (
        ("variables", _variables, shown),
        ("edges", _edges, lambda edge: arrow(*edge)),
        ("latents", _latents, lambda children: f"a latent on {listed(children)}"),
    ):
        old, new = Counter(items(previous)), Counter(items(result))
        for verb, difference in (("added", new - old), ("removed", old - new)):
            changed = list(difference.elements())
            change[f"{verb}_{what}"] = [x if isinstance(x, str) else list(x) for x in changed]
            phrases += [f"{verb} {words(item)}" for item in changed]
    if phrases:
        summary = f"Since result {previous_id}: {'; '.join(phrases)}."
    else:
        summary = f"The graph is the same as in result {previous_id}."
    before, now = previous["fit"]["verdict"], result["fit"]["verdict"]
    if before != now:
        summary += f" The fit was {before} and is now {now}."
    if previous["rows"] != result["rows"]:
        summary += f" Rows went from {previous['rows']:,} to {result['rows']:,}."
    return {**change, "summary": summary}


def _variables(result: dict[str, Any]) -> list[Any]:
    return result["variables"]


def _edges(result: dict[str, Any]) -> list[Any]:
    return [(edge["cause"], edge["effect"]) for edge in result["edges"]]


def _latents(result: dict[str, Any]) -> list[Any]:
    return [
        tuple(sorted(name for name, x in zip(result["variables"], loadings, strict=True) if x))
        for loadings in zip(*result["Lambda"], strict=True)
    ]
