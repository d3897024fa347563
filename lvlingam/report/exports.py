"""The graph for other programs: CSV, DOT, NetworkX and xarray."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lvlingam.report import contrasts, correlations
from lvlingam.stages.findings.categories import CategoryEdge, merged
from lvlingam.stages.findings.record import Edge, Findings, LaggedEdge
from lvlingam.stages.model.categories import owners
from lvlingam.stages.names import inert, number, shown

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr

LATER_COLUMNS = ("transformed", "grade", "support", "given")  # of an edge; new ones go at the end
DOT_LOOKS = {"undirected": ", arrowhead=none", "tentative": ", color=gray70, fontcolor=gray50"}


def as_csv(findings: Findings) -> str:
    """A row for each edge, those between variables first."""
    kinds = ("observed", findings.edges), ("latent", findings.latent_edges)
    return _csv("kind", [(edge, kind) for kind, edges in kinds for edge in edges])


def lagged_csv(findings: Findings) -> str:
    return _csv("lag", [(edge, edge.lag) for edge in findings.lagged_edges])


def _csv(heading: str, rows: Sequence[tuple[Edge, object]]) -> str:
    """Each row is an edge, and its cell in the column `heading`."""
    file = io.StringIO()
    writer = csv.writer(file)
    first = ["cause", "effect", "coefficient", "low", "high", "identified", "alternatives"]
    writer.writerow([*first, heading, *LATER_COLUMNS])
    for edge, cell in rows:
        names = inert(edge.cause), inert(edge.effect)
        values = edge.coefficient, *(edge.interval or ("", ""))
        others = json.dumps(edge.alternatives) if edge.alternatives else ""
        later = (getattr(edge, name) for name in LATER_COLUMNS)
        writer.writerow([*names, *values, edge.identified, others, cell, *later])
    text = file.getvalue()
    # Excel takes a file for UTF-8 only if it starts with the mark.
    return text if text.isascii() else "\ufeff" + text


def _quoted(text: str) -> str:
    """A string of the DOT language, with backslashes and control characters spelt out."""
    spelt = (ascii(c)[1:-1] if c < " " or c in "\\\x7f" else c for c in text)
    return '"' + "".join(spelt).replace('"', '\\"') + '"'


def as_dagitty(findings: Findings) -> str:
    """The first effect that was asked for marks the exposure and the outcome."""

    def quoted(name: str) -> str:
        # dagitty has no escape for a backslash, so a doubled one would swallow a closing quote.
        return _quoted(name).replace("\\\\", "\\x5c")

    whole = {x: c.name for x, c in owners(findings.categories).items() if not c.one_hot}
    findings = correlations.with_shared_causes(merged(findings, one_hot=False))
    marks = dict.fromkeys(findings.variables, "") | dict.fromkeys(findings.latents, " [latent]")
    for answer in findings.effects[:1]:
        marks |= {whole.get(answer.cause, answer.cause): " [exposure]", answer.effect: " [outcome]"}
    lines = [quoted(name) + mark for name, mark in marks.items()]
    edges = [*findings.edges, *findings.latent_edges]
    lines += [f"{quoted(edge.cause)} -> {quoted(edge.effect)}" for edge in edges]
    return "dag {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def as_dot(findings: Findings) -> str:
    findings, lines = correlations.with_shared_causes(findings), []
    for names, style in (
        (findings.variables, "shape=box"),
        (findings.latents, 'shape=ellipse, observed="no"'),
    ):
        for name in names:
            label = shown(name).replace("&", "&amp;")  # Graphviz decodes entities in labels
            lines.append(f"{_quoted(name)} [label={_quoted(label)}, {style}];")
    for edge in [*findings.edges, *findings.latent_edges]:
        label = (
            contrasts.label(edge) if isinstance(edge, CategoryEdge) else number(edge.coefficient)
        )
        style = f'label="{label}"' + ", style=dashed" * (not edge.identified)
        if edge.grade:
            style += f", grade={edge.grade}, support={edge.support}{DOT_LOOKS.get(edge.grade, '')}"
        if edge.given:
            style += ", given=true"
        if isinstance(edge, correlations.SharedCause):
            style += f', correlation="{edge.correlation:.3f}"'
        lines.append(f"{_quoted(edge.cause)} -> {_quoted(edge.effect)} [{style}];")
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def as_networkx(findings: Findings) -> nx.DiGraph:
    import networkx as nx

    findings = correlations.with_shared_causes(findings)
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(findings.variables, latent=False, observed="yes")
    graph.add_nodes_from((x, {"category": c.name}) for x, c in owners(findings.categories).items())
    graph.add_nodes_from(findings.latents, latent=True, observed="no")
    for edge in [*findings.edges, *findings.latent_edges]:
        # Only scalars, so that the graph can be written as GML or GraphML.
        bounds = dict(zip(("low", "high"), edge.interval or (), strict=False))
        known: dict[str, object] = {
            "weight": edge.coefficient,
            "identified": edge.identified,
            "given": edge.given,
            **bounds,
        }
        known |= {"lag": edge.lag} if isinstance(edge, LaggedEdge) else {}
        known |= {"grade": edge.grade, "support": edge.support} if edge.grade else {}
        if isinstance(edge, correlations.SharedCause):
            known["correlation"] = edge.correlation
        graph.add_edge(edge.cause, edge.effect, **known)
    return graph


def as_xarray(findings: Findings) -> xr.Dataset:
    import numpy as np
    import xarray as xr

    names, square = findings.variables, ("effect", "cause")
    shape = len(names), len(names)
    arrays = {"Lambda": (("effect", "latent"), np.array(findings.Lambda, dtype=float))}
    for edges, prefix in ((findings.edges, "B"), (findings.total_effects, "total")):
        value, low, high = np.zeros((3, *shape))
        identified = np.ones(shape, dtype=bool)
        if prefix == "total" and findings.undetected:
            for j, i in np.ndindex(shape):
                low[j, i], high[j, i] = findings.undetected.interval(i, j)
        for edge in edges:
            at = names.index(edge.effect), names.index(edge.cause)
            value[at], identified[at] = edge.coefficient, edge.identified
            low[at], high[at] = edge.interval or (-np.inf, np.inf)
        fields = {"": value, "_low": low, "_high": high, "_identified": identified}
        arrays |= {prefix + suffix: (square, array) for suffix, array in fields.items()}
    sources = [*names, *findings.latents]
    grade, support = (
        np.full((len(names), len(sources)), "", "U10"),
        np.zeros((len(names), len(sources))),
    )
    for edge in [*findings.edges, *findings.latent_edges]:
        at = names.index(edge.effect), sources.index(edge.cause)
        grade[at], support[at] = edge.grade or "", np.nan if edge.support is None else edge.support
    for suffix, table in (("_grade", grade), ("_support", support)):
        arrays["B" + suffix] = square, table[:, : len(names)]
        arrays["Lambda" + suffix] = ("effect", "latent"), table[:, len(names) :]
    given = np.zeros(shape, dtype=bool)
    for edge in findings.edges:
        given[names.index(edge.effect), names.index(edge.cause)] = edge.given
    arrays["B_given"] = square, given
    latents = np.array(findings.latents, dtype=str)
    among = np.reshape(correlations.matrix(findings), (len(latents), len(latents)))
    arrays["latent_correlations"] = ("latent", "other_latent"), among
    coords = {"effect": names, "cause": names, "latent": latents, "other_latent": latents}
    facts = {"method": findings.method, "verdict": findings.fit.verdict}
    return xr.Dataset(arrays, coords, {**facts, "rows": findings.rows})
