"""The content of result.json, from the stages' records."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.screening import quoted
from lvlingam.stages.records import Floats
from lvlingam.stages.refine.refine import Refined
from lvlingam.stages.settings import Settings
from lvlingam.stages.topdown.loop import PairTests, Search

NEARLY_AS_GOOD = 4.0  # a gap in score, which is on the scale of χ²
THRESHOLDS = ("rank_threshold", "edge_threshold", "latent_threshold")

Entry = dict[str, Any]


def settings_entry(settings: Settings) -> Entry:
    return json.loads(json.dumps(asdict(settings)))  # tuples become lists, as they will on disk


def matrices(graph: Graph, scale: Floats) -> Entry:
    graph = graph.in_units(scale)
    return {"B": graph.B.tolist(), "Lambda": graph.Lambda.tolist()}


def runners_up(best: Graph, scale: Floats, names: Sequence[str]) -> list[Entry]:
    if not isinstance(best, Refined):
        return []
    entries = []
    for other in best.runners_up:
        graph = Graph(np.array(other["B"]), np.array(other["Lambda"]))
        gap, words = other["score"] - best.score, _difference(best, graph, names)
        entry = {"score": other["score"], "gap": gap, "difference": words}
        entries.append(entry | matrices(graph, scale))
    return entries


def _difference(best: Graph, other: Graph, names: Sequence[str]) -> str:
    def parts(graph: Graph) -> list[str]:
        edges = [f"{names[i]} → {names[j]}" for j, i in np.argwhere(graph.B)]
        groups = (
            ", ".join(names[j] for j in np.flatnonzero(column).tolist())
            for column in graph.Lambda.T
        )
        return edges + [f"a latent on {{{group}}}" for group in groups]

    present = parts(best)
    removed, added = present.copy(), []
    for part in parts(other):
        if part in removed:
            removed.remove(part)
        elif part in present:  # only a latent can occur twice
            added.append("another" + part.removeprefix("a"))
        else:
            added.append(part)
    changes = (("with", added), ("without", removed))
    return "; ".join(f"{word} {' and '.join(items)}" for word, items in changes if items)


def iteration(tests: PairTests, search: Search, scale: Floats, names: Sequence[str]) -> Entry:
    """What one iteration saw and decided."""
    labels, related = [names[j] for j in tests.remaining], tests.ancestor | tests.ancestor.T
    shown = tests.ancestor | np.triu((tests.confounders > 0) & ~related, 1)
    effects = search.effects * scale / scale[search.source]
    return {
        "source": names[search.source],
        "children": [names[j] for j in search.children],
        "latent_parents": search.latents.shape[1],
        "effects": {
            names[j]: float(effects[j])
            for j in np.flatnonzero(effects).tolist()
            if j != search.source
        },
        "pairs": [
            {
                "first": labels[i],
                "second": labels[j],
                "relation": "ancestor" if tests.ancestor[i, j] else "none",
                "confounders": int(tests.confounders[i, j]),
            }
            for i, j in np.argwhere(shown)
        ],
    }


def frequencies(graph: Graph, resampled: Sequence[Graph], names: Sequence[str]) -> Entry | None:
    """How often each edge and each confounded pair recurs, commonest first."""
    if not resampled:
        return None
    edges = np.mean([other.B != 0 for other in resampled], axis=0)
    pairs = np.mean([other.shared_latents > 0 for other in resampled], axis=0)
    edge_list = [
        {"cause": names[i], "effect": names[j], "frequency": float(edges[j, i])}
        for j, i in np.argwhere((edges > 0) | (graph.B != 0))
    ]
    pair_list = [
        {"pair": [names[i], names[j]], "frequency": float(pairs[i, j])}
        for i, j in np.argwhere(np.triu(pairs + graph.shared_latents))
    ]
    return {
        "resamples": len(resampled),
        "edges": sorted(edge_list, key=lambda entry: -entry["frequency"]),
        "confounded": sorted(pair_list, key=lambda entry: -entry["frequency"]),
    }


def cautions(
    graph: Graph, others: Sequence[Entry], settings: Settings, names: Sequence[str]
) -> list[str]:
    """Warnings about the choice of graph, and about settings that were not used."""
    found = [
        f"Another graph is nearly as good (score +{other['gap']:.1f}): {other['difference']}."
        for other in others[:1]
        if other["gap"] < NEARLY_AS_GOOD
    ]
    if not isinstance(graph, Refined):
        unused = ["penalty"] if settings.penalty != 1 else []
    else:
        unused = [name for name in THRESHOLDS if getattr(settings, name) is not None]
        if 0 < settings.max_latents <= graph.shared_latents.max():
            found.append(
                f"The limit on latents, {settings.max_latents} a pair, was reached, so some may be "
                "missing. Raise --max-latents to look for more."
            )
        if graph.noisy:
            found.append(
                f"These seem to be measured with Gaussian noise, which the fit allows for: "
                f"{quoted([names[j] for j in graph.noisy])}. Coefficients are those without it."
            )
        if graph.exhausted:
            found.append(
                "The search reached its limit of work, so a better graph may exist. Try fewer "
                "columns, or give prior knowledge."
            )
    flags = (f"--{name.replace('_', '-')}" for name in unused)
    return found + [f"{flag} has no effect with --method {settings.method}." for flag in flags]
