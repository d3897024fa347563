"""Lagged edges, as edges from variables that stand for earlier rows."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from lvlingam.stages.findings.record import Findings, LaggedEdge

MOST_EDGES = 24  # in a picture; beyond, the less telling lagged edges would hide the rest


def earlier(edge: LaggedEdge, taken: Collection[str] = ()) -> str:
    """The name of the edge's cause in its earlier row."""
    name = f"{edge.cause}[t-{edge.lag}]"
    while name in taken:
        name += "'"
    return name


def unrolled(findings: Findings, edges: Sequence[LaggedEdge] | None = None) -> Findings:
    """The graph with a node for each earlier value that has an effect. It stays acyclic."""
    taken = {*findings.variables, *findings.latents}
    chosen = findings.lagged_edges if edges is None else edges
    lagged = [replace(edge, cause=earlier(edge, taken)) for edge in chosen]
    nodes = dict.fromkeys(edge.cause for edge in lagged)
    return replace(
        findings, variables=[*findings.variables, *nodes], edges=[*findings.edges, *lagged]
    )


def pictured(findings: Findings) -> Findings:
    """`unrolled`, with as many of the lagged edges as a picture can bear."""
    lagged = findings.lagged_edges
    room = MOST_EDGES - len(findings.edges) - len(findings.latent_edges)
    if len(lagged) > room:
        lagged = [edge for edge in lagged if edge.grade != "tentative"]
    if len(lagged) > room:
        lagged = [edge for edge in lagged if edge.cause != edge.effect]
    return unrolled(findings, lagged)


def caption(findings: Findings) -> str:
    if not findings.lagged_edges:
        return ""
    drawn, count = len(pictured(findings).edges) - len(findings.edges), len(findings.lagged_edges)
    boxes = " A box such as x[t-1] is x one row earlier." * bool(drawn)
    rest = f" For clarity it draws {drawn} of the lagged edges; all {count} are listed below."
    return boxes + rest * (drawn < count)
