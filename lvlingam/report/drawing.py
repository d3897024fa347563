"""From a result to a picture: what it shows, for SVG and matplotlib alike."""

import math
import re
import textwrap
from collections.abc import Callable
from dataclasses import replace

from lvlingam.report import correlations, grades, lags, layout
from lvlingam.report.geometry import HEAD, MARGIN, NOTE_SIZE, Frame, Scene, head, smooth
from lvlingam.report.shapes import (
    LATENT,
    LATENT_EDGE,
    NEGATIVE,
    PLAIN,
    POSITIVE,
    Arrow,
    Picture,
    Text,
    text_width,
)
from lvlingam.stages.findings.categories import CategoryEdge
from lvlingam.stages.findings.record import Edge, NamedGraph
from lvlingam.stages.names import shown

PAGE = 1040  # the width that the report has for a picture
MOST_LABELS = 14  # beyond this many edges, coefficients would hide the shape of the graph
MOST_EDGES = 150  # more are past following by eye, and take minutes to lay out
MOST_BOXES = 64  # beyond this many variables, those with no edge are left out


def draw(graph: NamedGraph, spelt: Callable[[str], str] = shown, most: int = MOST_EDGES) -> Picture:
    """Causes come left of their effects, or above them where that fits the page better.

    A reference graph, whose coefficients are None, is drawn without numbers.
    """
    effects = [*graph.edges, *graph.latent_edges]
    total = len(effects)
    if total > most:
        effects = _clearest(graph, most)
    linked = {name for edge in effects for name in (edge.cause, edge.effect)}
    crowded = len(graph.variables) > MOST_BOXES
    variables = [name for name in graph.variables if name in linked or not crowded]
    variables = variables or graph.variables[:MOST_BOXES]
    names = [*variables, *(name for name in graph.latents if name in linked)]
    ends = [(names.index(edge.cause), names.index(edge.effect)) for edge in effects]
    labelled = total <= MOST_LABELS and all(edge.coefficient is not None for edge in effects)
    arcs = {
        (names.index(pair.first), names.index(pair.second)): pair.value
        for pair in correlations.pairs(graph)
        if {pair.first, pair.second} <= linked
    }
    correlated = sorted({latent for pair in arcs for latent in pair})
    scene = Scene(
        layout.arrange(len(names), ends, stride=1 + labelled, first=correlated),
        [_wrapped(spelt(name)) for name in names],
        len(variables),
        effects,
        labelled,
        arcs,
    )
    picture = Frame(scene, down=False).picture()
    if picture.width > 1.1 * PAGE:
        picture = min(picture, Frame(scene, down=True).picture(), key=lambda p: p.width)
    words = f"Only {len(variables)} of {len(graph.variables)} variables are drawn."
    if total > most:
        words = f"Only {len(effects)} of {total:,} edges are drawn; result.json has them all."
    if total > most or len(variables) < len(graph.variables):
        note = Text((picture.width / 2, picture.height + 16), (words,), 20, NEGATIVE)
        picture = replace(picture, height=picture.height + 36, note=note)
    return _with_legend(picture, {type(edge) for edge in effects})


def _clearest(graph: NamedGraph, most: int) -> list[Edge]:
    """The edges that there is room for. A latent with only some of its children would mislead."""
    kept = sorted(graph.edges, key=_clarity, reverse=True)[:most]
    families = (
        [edge for edge in graph.latent_edges if edge.cause == latent] for latent in graph.latents
    )
    for family in sorted(families, key=lambda edges: min(map(_clarity, edges)), reverse=True):
        if len(kept) + len(family) <= most:
            kept += family
    return kept


def _clarity(edge: Edge) -> tuple[int, float]:
    """Its grade, then how far from zero it is for its interval, which no units change."""
    if isinstance(edge, lags.SummaryEdge | CategoryEdge):
        return -grades.rank(edge.grade), edge.support or 0
    low, high = edge.interval or (-math.inf, math.inf)
    size = abs(edge.coefficient or 0) / (high - low) if high > low else math.inf
    return -grades.rank(edge.grade), size


def _wrapped(name: str) -> tuple[str, ...]:
    """Long names take more lines. They are never cut, as two could then look alike."""
    wrapper = textwrap.TextWrapper(max(20, math.isqrt(6 * len(name))))
    wrapper.wordsep_re = re.compile(r"(\s+|(?<=[-_/]))")
    return tuple(wrapper.wrap(name))


def _with_legend(picture: Picture, types: set[type]) -> Picture:
    """Add a line that explains each kind of arrow in the picture."""
    kinds = {
        POSITIVE: "positive effect",
        NEGATIVE: "negative effect",
        **({PLAIN: "sign differs by lag or level"} if lags.SummaryEdge in types else {}),
        **({PLAIN: "effect differs by level"} if CategoryEdge in types else {}),
        LATENT_EDGE: "latent's effect",
        LATENT: "correlation",
    }
    used = {edge.colour for edge in picture.arrows}
    entries = [(words, colour, "") for colour, words in kinds.items() if colour in used]
    if any(edge.dashed for edge in picture.arrows):
        entries.append(("value not identified", PLAIN, "dashed"))
    if not all(edge.head for edge in picture.arrows):
        entries.append(("undirected", PLAIN, "headless"))
    if any(edge.faint for edge in picture.arrows):
        entries.append(("tentative", PLAIN, "faint"))
    widths = [0.92 * text_width(words, NOTE_SIZE) for words, _, _ in entries]
    whole = sum(widths) + (38 + MARGIN) * len(entries) + MARGIN
    left = min(0, (picture.width - whole) / 2)
    x, y, keys = (picture.width - whole) / 2 + MARGIN, picture.height + 14, []
    for (words, colour, look), width in zip(entries, widths, strict=True):
        label = Text((x + 38 + width / 2, y), (words,), NOTE_SIZE, PLAIN)
        tip = [] if look == "headless" else head(x + 32, y)
        tail = head(x, y, backwards=True) if colour == LATENT else []
        line = smooth([(x + HEAD * bool(tail), y), (x + 32 - HEAD * bool(tip), y)])
        dashed, faint = look == "dashed", look == "faint"
        keys.append(Arrow(line, tip, colour, dashed, label, faint=faint, tail=tail))
        x += 38 + width + MARGIN
    height = y + MARGIN if entries else picture.height
    arrows = picture.arrows + keys
    return replace(picture, width=picture.width - 2 * left, height=height, arrows=arrows, left=left)
