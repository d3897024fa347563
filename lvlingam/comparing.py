"""A user's own graph beside the result's."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from lvlingam.questions import variable
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.categories import merged
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.model.categories import owners
from lvlingam.stages.names import inert
from lvlingam.stages.options import items
from lvlingam.storage.edge_lists import read_edges

LIKELY = 0.5
KINDS = {"cause": str, "effect": str, "claimed": bool, "probability": float}


def compare(findings: Findings, graph: Any) -> pd.DataFrame:
    """The claimed edges in their order, then the likely ones that they lack, likeliest first."""
    whole, owner = merged(findings), owners(findings.categories)
    chances = probabilities(whole)

    def named(given: Any) -> str:
        """A contrast stands for its category."""
        if str(given) in whole.variables:
            return str(given)
        name = findings.variables[variable(findings, given)]
        return owner[name].name if name in owner else name

    pairs = _pairs(graph, [*findings.variables, *whole.variables])
    claimed = dict.fromkeys((named(cause), named(effect)) for cause, effect in pairs)
    for cause, effect in claimed:
        if cause == effect:
            raise InputError(f"an edge must join two variables, but {cause!r} is at both ends")
    lacking = [pair for pair, p in chances.items() if p >= LIKELY and pair not in claimed]
    lacking.sort(key=lambda pair: -chances[pair])
    rows = [(*pair, pair in claimed, chances.get(pair, 0.0)) for pair in [*claimed, *lacking]]
    return pd.DataFrame(rows, columns=list(KINDS)).astype(KINDS)


def probabilities(findings: Findings) -> dict[tuple[str, str], float]:
    """That one variable acts directly on another. An older result has only its edges' support."""
    if findings.links:
        return {(e.cause, e.effect): e.probability for e in findings.links if e.cause != e.effect}
    found: dict[tuple[str, str], float] = {}
    for edge in [*findings.edges, *findings.lagged_edges]:
        pair, support = (edge.cause, edge.effect), 1.0 if edge.support is None else edge.support
        found[pair] = max(found.get(pair, 0.0), support)
    return {pair: p for pair, p in found.items() if pair[0] != pair[1]}


def _pairs(graph: Any, names: list[str]) -> list[Any]:
    if isinstance(graph, str | PathLike):
        # A name may have spaces around it, or the guard that our own text files give it.
        meant = {inert(name): name for name in names} | {name: name for name in names}
        edges = read_edges(Path(graph).expanduser())
        return [[meant.get(end, end.strip()) for end in edge] for edge in edges]
    if isinstance(graph, nx.DiGraph):
        hidden = {
            n for n, of in graph.nodes.items() if of.get("latent") or of.get("observed") == "no"
        }
        return [edge for edge in graph.edges() if not hidden & set(edge)]
    if isinstance(graph, pd.DataFrame) and {"cause", "effect"} <= set(graph.columns):
        return list(zip(graph["cause"], graph["effect"], strict=True))
    if isinstance(graph, Iterable) and not isinstance(graph, nx.Graph | pd.DataFrame):
        pairs = [items(pair) for pair in graph]
        if all(len(pair) == 2 for pair in pairs):
            return pairs
    raise InputError("give the graph as a list of (cause, effect) pairs, a DiGraph, or a file")
