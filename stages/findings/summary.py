"""The parts of the findings, from the stages' records."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from lvlingam.stages.findings.record import (
    EdgeFrequency,
    Frequencies,
    Iteration,
    PairFrequency,
    ResampledEffect,
    Rival,
    TestedPair,
)
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.options import options
from lvlingam.stages.prepare.screening import quoted
from lvlingam.stages.records import Floats
from lvlingam.stages.settings import Settings
from lvlingam.stages.topdown.loop import PairTests, Search

COMMON = 0.1  # of the resamples
MOST_CHANGES = 3  # that are named of what a runner-up adds, and of what it lacks
NEARLY_AS_GOOD = 4.0  # a gap in score, which is on the scale of χ²


def settings_used(settings: Settings) -> dict[str, Any]:
    return json.loads(json.dumps(asdict(settings)))  # tuples become lists, as they will on disk


def ignored(settings: Settings, names: Sequence[str]) -> list[str]:
    """A warning for each of these settings that was given."""
    return [
        f"{each.flag} has no effect with --method {settings.method}."
        for each in options(settings)
        if each.name in names and getattr(settings, each.name) != each.default
    ]


def runners_up(best: Estimate, scale: Floats, names: Sequence[str]) -> list[Rival]:
    """The next best graphs, in the units whose standard deviations are `scale` (p,)."""
    return [
        Rival(
            score=other.score,
            gap=other.score - (best.score or 0.0),
            difference=_difference(best.graph, other, names),
            B=other.in_units(scale).B.tolist(),
            Lambda=other.in_units(scale).Lambda.tolist(),
        )
        for other in best.runners_up
    ]


def _difference(best: Graph, other: Graph, names: Sequence[str]) -> str:
    def parts(graph: Graph) -> list[str]:
        # A category's contrasts share its name.
        edges = list(dict.fromkeys(f"{names[i]} → {names[j]}" for j, i in np.argwhere(graph.B)))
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

    def some(items: list[str]) -> str:
        more = [f"{len(items) - MOST_CHANGES} more"] * (len(items) > MOST_CHANGES)
        return " and ".join(items[:MOST_CHANGES] + more)

    changes = (("with", added), ("without", removed))
    return "; ".join(f"{word} {some(items)}" for word, items in changes if items)


def iteration(tests: PairTests, search: Search, scale: Floats, names: Sequence[str]) -> Iteration:
    labels, related = [names[j] for j in tests.remaining], tests.ancestor | tests.ancestor.T
    shown = tests.ancestor | np.triu((tests.confounders > 0) & ~related, 1)
    effects = search.effects * scale / scale[search.source]
    affected = [j for j in np.flatnonzero(effects).tolist() if j != search.source]
    return Iteration(
        source=names[search.source],
        children=[names[j] for j in search.children],
        latent_parents=search.latents.shape[1],
        effects={names[j]: float(effects[j]) for j in affected},
        pairs=[
            TestedPair(
                first=labels[i],
                second=labels[j],
                relation="ancestor" if tests.ancestor[i, j] else "none",
                confounders=int(tests.confounders[i, j]),
            )
            for i, j in np.argwhere(shown)
        ],
    )


def frequencies(
    graph: Graph, resampled: Sequence[Graph], scale: Floats, names: Sequence[str]
) -> Frequencies | None:
    if not resampled:
        return None
    edges = np.mean([other.B != 0 for other in resampled], axis=0)
    pairs = np.mean([other.shared_latents > 0 for other in resampled], axis=0)
    edge_list = [
        EdgeFrequency(cause=names[i], effect=names[j], frequency=float(edges[j, i]))
        for j, i in np.argwhere((edges > 0) | (graph.B != 0))
    ]
    pair_list = [
        PairFrequency(pair=[names[i], names[j]], frequency=float(pairs[i, j]))
        for i, j in np.argwhere(np.triu(pairs + graph.shared_latents))
    ]
    return Frequencies(
        resamples=len(resampled),
        edges=sorted(edge_list, key=lambda entry: -entry.frequency),
        confounded=sorted(pair_list, key=lambda entry: -entry.frequency),
        total_effects=_resampled_effects(graph, resampled, scale, names),
    )


def _resampled_effects(
    graph: Graph, resampled: Sequence[Graph], scale: Floats, names: Sequence[str]
) -> list[ResampledEffect]:
    """For the graph's own total effects, and for those of other pairs that are not rare."""
    width, identity = len(names), np.eye(len(names))
    paths = sum(reachable(other.B != 0).astype(np.int64) for other in resampled) / len(resampled)
    causes, effects = np.nonzero(((paths >= COMMON) | reachable(graph.B != 0)).T)
    totals = np.array(
        [(other.mixing[:, :width] - identity)[effects, causes] for other in resampled]
    )
    lows, medians, highs = np.quantile(totals, [0.025, 0.5, 0.975], axis=0) * (
        scale[effects] / scale[causes]
    )
    found = [
        ResampledEffect(
            cause=names[i],
            effect=names[j],
            frequency=float(np.asarray(paths)[j, i]),
            median=float(medians[k]),
            interval=[float(lows[k]), float(highs[k])],
        )
        for k, (i, j) in enumerate(zip(causes.tolist(), effects.tolist(), strict=True))
    ]
    return sorted(found, key=lambda entry: -entry.frequency)


def cautions(
    estimate: Estimate, rivals: Sequence[Rival], max_latents: int, names: Sequence[str]
) -> list[str]:
    """Warnings about the search's choice of graph."""
    found = [
        f"Another graph is nearly as good (score +{rival.gap:.1f}): {rival.difference}."
        for rival in rivals[:1]
        if rival.gap < NEARLY_AS_GOOD
    ]
    if estimate.score is not None and 0 < max_latents <= estimate.graph.shared_latents.max():
        found.append(
            f"The limit on latents, {max_latents} a pair, was reached, so some may be missing. "
            "Raise --max-latents to look for more."
        )
    if estimate.noisy:
        found.append(
            f"These seem to be measured with Gaussian noise, which the fit allows for: "
            f"{quoted([names[j] for j in estimate.noisy])}. Coefficients are those without it."
        )
    if estimate.exhausted:
        found.append(
            "The search reached its limit of work, so a better graph may exist. Try fewer "
            "columns, or give prior knowledge."
        )
    return found
