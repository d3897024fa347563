"""The plots of the data, as inline SVG."""

from collections.abc import Sequence
from html import escape
from itertools import groupby

from lvlingam.stages.findings.categories import merged
from lvlingam.stages.findings.plots import Axis, Curve, Plot
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.names import printable

WIDTH, HEIGHT, LEFT, TOP = 186, 138, 50, 4  # of the frame, and where it lies
SHADES = ("#dfe9f6", "#bdd1ec", "#94b3dd", "#6a92c8", "#4672ae", "#27497a")
LONGEST_LABEL = 28  # the caption has the whole name
OPEN = 12  # plots of a topic that show at once; the rest are folded

STYLE = """
.lvlingam .charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(220px, 1fr));
  gap: 14px 12px; margin: 10px 0 }
.lvlingam .charts.pairs { grid-template-columns: repeat(4, 1fr) }
.lvlingam .charts figure { margin: 0; min-width: 0; overflow: visible; align-self: end }
.lvlingam .charts figcaption { padding-left: 20%; color: #1b2733; font-weight: 600 }
.lvlingam .charts figure > svg { width: 100%; font-size: 11px; fill: #55616e; text-anchor: middle }
@media (max-width: 760px) {
  .lvlingam .charts, .lvlingam .charts.pairs { grid-template-columns: 1fr 1fr; gap: 10px 4px }
  .lvlingam .charts figure > svg { font-size: 13px } }
"""
TOPICS = {
    "flaw": (
        "Evidence of the flaws",
        "Worst first. Blue is the density of the rows, dots are their means, and red is the fit.",
    ),
    "edge": (
        "The edges in the data",
        "Each effect against one cause, with its other causes and the latents taken out. Blue is "
        "the density of the rows. Their means, the dots, should lie on the red line of the fit.",
    ),
    "repair": (
        "The columns before and after their repairs",
        "A bar at the end of a histogram also counts all that lies beyond it.",
    ),
    "latent": ("The latents' values", "Blue is the density of the rows, and dots are their means."),
}


def gallery(findings: Findings, topic: str) -> str:
    """A section with all the plots of one topic, or nothing."""
    if not (plots := [plot for plot in findings.plots if plot.topic == topic]):
        return ""
    title, note = TOPICS[topic]
    note += " The firm ones come first." * (
        topic == "edge" and any(e.grade for e in findings.edges)
    )
    whole = merged(findings)  # as a category's contrasts share a plot
    if topic == "edge" and len(plots) < (total := len(whole.edges) + len(whole.lagged_edges)):
        note += f" Only {len(plots)} of {total:,} edges are plotted."
    grids = _grid(plots[:OPEN], topic)
    if rest := plots[OPEN:]:
        grids += f"<details><summary>{len(rest)} more</summary>{_grid(rest, topic)}</details>"
    return f"<section><h2>{escape(title)}</h2><p>{note}</p>{grids}</section>"


def _grid(plots: Sequence[Plot], topic: str) -> str:
    figures = "\n".join(map(_figure, plots))
    return f'<div class="charts{" pairs" * (topic == "repair")}">{figures}</div>'


def _figure(plot: Plot) -> str:
    title, frame = escape(printable(plot.title)), f'width="{WIDTH}" height="{HEIGHT}"'
    marks = [_density(plot.density), _bars(plot.bars)]
    if plot.fit:
        line = "L".join(_points(plot.fit))
        marks.append(f'<path d="M{line}" fill="none" stroke="#c2324f" stroke-width="1.6"/>')
    if plot.means and (dots := "".join(f"M{point}h0" for point in _points(plot.means))):
        for colour, size in (("#fff", 6), ("#1b2733", 4)):
            style = f'stroke="{colour}" stroke-width="{size}" stroke-linecap="round"'
            marks.append(f'<path d="{dots}" {style}/>')
    box, frame = f"0 0 {LEFT + WIDTH + 6} {TOP + HEIGHT + 34}", f'x="{LEFT}" y="{TOP}" {frame}'
    return (
        f"<figure><figcaption>{title}</figcaption>"
        f'<svg viewBox="{box}" role="img" aria-label="{title}">'
        f"<svg {frame}>{''.join(marks)}</svg>"  # which clips them
        f'<rect {frame} fill="none" stroke="#c5ced8"/>{_axes(plot.x, plot.y)}</svg></figure>'
    )


def _points(curve: Curve) -> list[str]:
    pairs = zip(curve.x, curve.y, strict=True)
    return [f"{x * WIDTH:.1f} {(1 - y) * HEIGHT:.1f}" for x, y in pairs]


def _density(rows: Sequence[str]) -> str:
    """Each shade is one path of runs of cells, over those of the lighter shades."""
    if not rows:
        return ""
    paths = []
    for shade, colour in enumerate(SHADES, 1):
        runs = []
        for y, row in enumerate(reversed(rows)):
            x = 0
            for dark, cells in groupby(digit >= str(shade) for digit in row):
                size = len(list(cells))
                runs += [f"M{x} {y}h{size}"] * dark
                x += size
        paths.append(f'<path d="{"".join(runs)}" stroke="{colour}"/>')
    scale = f"scale({WIDTH / len(rows[0]):.3f} {HEIGHT / len(rows):.3f}) translate(0 .5)"
    return f'<g transform="{scale}" shape-rendering="crispEdges">{"".join(paths)}</g>'


def _bars(heights: Sequence[float]) -> str:
    if not heights:
        return ""
    step = WIDTH / len(heights)
    bars = (
        f"M{(k + 0.5) * step:.1f} {HEIGHT}v{-h * HEIGHT:.1f}" for k, h in enumerate(heights) if h
    )
    return f'<path d="{"".join(bars)}" stroke="{SHADES[3]}" stroke-width="{0.9 * step:.1f}"/>'


def _axes(across: Axis, up: Axis) -> str:
    bottom, marks, texts = TOP + HEIGHT, [], []
    room = LONGEST_LABEL // max(len(across.ticks), 1)
    for place, tick in zip(across.places, across.ticks, strict=True):
        marks.append(f"M{(x := LEFT + place * WIDTH):.1f} {bottom}v3")
        texts.append(f'<text x="{x:.1f}" y="{bottom + 15}">{_fitted(tick, room + 2)}</text>')
    long = max(map(len, up.ticks), default=0) > 4  # then they run along the axis
    for place, tick in zip(up.places, up.ticks, strict=True):
        marks.append(f"M{LEFT} {(y := bottom - place * HEIGHT):.1f}h-3")
        where = f'x="{LEFT - 5}" y="{y + 4:.1f}" text-anchor="end"'
        if not long or tick in (up.ticks[0], up.ticks[-1]):
            texts.append(
                f"<text {_turned(LEFT - 7, y) if long else where}>{_fitted(tick, 12)}</text>"
            )
    texts.append(f'<text x="{LEFT + WIDTH / 2}" y="{bottom + 30}">{_fitted(across.label)}</text>')
    texts.append(f"<text {_turned(16, TOP + HEIGHT / 2)}>{_fitted(up.label, 20)}</text>")
    return f'<path d="{"".join(marks)}" stroke="#9aa7b4"/>{"".join(texts)}'


def _turned(x: float, y: float) -> str:
    return f'transform="translate({x} {y:.1f}) rotate(-90)"'


def _fitted(text: str, most: int = LONGEST_LABEL) -> str:
    text = printable(text)
    return escape(text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}")
