"""From a graph in layers to boxes and arrows with coordinates."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from lvlingam.report import contrasts, grades, lags, layout
from lvlingam.report.shapes import (
    LATENT,
    LATENT_EDGE,
    LINE_HEIGHT,
    NEGATIVE,
    PLAIN,
    POSITIVE,
    Arrow,
    Box,
    Picture,
    Point,
    Text,
    text_width,
)
from lvlingam.stages.findings.categories import CategoryEdge
from lvlingam.stages.findings.record import Edge
from lvlingam.stages.names import arrow, number, span

MARGIN = 16
NAME_SIZE, NOTE_SIZE = 14, 12
PORT = 9  # between arrows that meet one side of a box
HEAD = 9
MOST_LABELLED_ARCS = 6


@dataclass(frozen=True)
class Scene:
    graph: layout.Layers
    names: list[tuple[str, ...]]
    observed: int  # later nodes are latents
    effects: list[Edge]
    labelled: bool
    correlations: dict[tuple[int, int], float]  # of latents, which lie in the first layer


class Frame:
    """Geometry in (along, across) the flow of causation, which `xy` turns into the page's axes."""

    def __init__(self, scene: Scene, *, down: bool) -> None:
        self.scene, self.graph, self.down = scene, scene.graph, down
        self.sizes = {slot: (0.0, 0.0) for layer in self.graph.layers for slot in layer}
        self.sizes |= {node: self._box_size(node) for node in range(self.graph.nodes)}
        # A coefficient sits on its edge's middle waypoint, which makes room for it.
        self.labels = {
            route[len(route) // 2]: _label(edge)
            for route, edge in zip(self.graph.routes, scene.effects, strict=True)
            if scene.labelled
        }
        for slot, label in self.labels.items():
            self.sizes[slot] = self.xy(text_width(label, NOTE_SIZE) + 4, NOTE_SIZE + 4)
        self.across = self._across()
        self.bands = self._bands()

    def xy(self, along: float, across: float) -> Point:
        return (across, along) if self.down else (along, across)

    def _box_size(self, node: int) -> Point:
        lines = self.scene.names[node]
        width = max(48, 22 + max(text_width(line, NAME_SIZE) for line in lines))
        along, across = self.xy(width, 14 + len(lines) * NAME_SIZE * LINE_HEIGHT)
        ports = max(sum(route[end] == node for route in self.graph.routes) for end in (0, -1))
        return along, max(across, PORT * (ports + 1))

    def _across(self) -> list[float]:
        around_box, around_line = (36, 22) if self.scene.labelled else (18, 11)
        room = [
            self.sizes[slot][1] + (around_box if slot < self.graph.nodes else around_line)
            for slot in range(len(self.sizes))
        ]
        centres = layout.positions(self.graph, room)
        first = min(centres[slot] - size / 2 for slot, (_, size) in self.sizes.items())
        return [centre - first + MARGIN for centre in centres]

    def _bands(self) -> dict[int, Point]:
        """Where each slot's layer starts and ends. Edges bend only in the gaps between layers."""
        links = [link for route in self.graph.routes for link in pairwise(route)]
        bands: dict[int, Point] = {}
        start = MARGIN + max(
            (self._bulge(*pair) + 12 for pair in self.scene.correlations), default=0.0
        )
        for layer in self.graph.layers:
            end = start + max(self.sizes[slot][0] for slot in layer)
            bands |= dict.fromkeys(layer, (start, end))
            # Many edges, or steep ones, need a wider gap to be followed by eye.
            travel = sum(abs(self.across[a] - self.across[b]) for a, b in links if a in layer)
            gap = min(26 + 4 * math.sqrt(travel), 420)
            start = end + (min(0.7 * gap, 100) if self.down else gap)
        return bands

    def picture(self) -> Picture:
        boxes = [self._box(node) for node in range(self.graph.nodes)]
        arrows = [
            self._arrow(*each, boxes)
            for each in zip(
                self.graph.routes, self.graph.backwards, self.scene.effects, strict=True
            )
        ]
        arrows += [self._arc(*pair, value) for pair, value in self.scene.correlations.items()]
        arrows.sort(key=lambda edge: edge.colour != LATENT_EDGE)  # those go underneath
        along = max(end for _, end in self.bands.values())
        across = max(self.across[slot] + size / 2 for slot, (_, size) in self.sizes.items())
        return Picture(*self.xy(along + MARGIN, across + MARGIN), boxes, arrows)

    def _centre(self, slot: int) -> Point:
        return self.xy(sum(self.bands[slot]) / 2, self.across[slot])

    def _box(self, node: int) -> Box:
        label = Text(self._centre(node), self.scene.names[node], NAME_SIZE)
        return Box(label, *self.xy(*self.sizes[node]), latent=node >= self.scene.observed)

    def _port(self, route: list[int], end: int, box: Box) -> Point:
        """Where an edge leaves its cause (end 0) or meets its effect (end -1), on the outline."""
        node, side = route[end], 1 if end == 0 else -1
        sharing = [other for other in self.graph.routes if other[end] == node]
        sharing.sort(key=lambda other: self.across[other[end + side]])
        length, breadth = self.sizes[node]
        # Each port is as near to facing its edge's next point as its neighbours allow.
        spread = PORT * np.arange(len(sharing))
        facing = np.array([self.across[other[end + side]] for other in sharing]) - self.across[node]
        reach = breadth / 2 - PORT
        packed = isotonic_regression(facing.clip(-reach, reach) - spread).x
        place = [other is route for other in sharing].index(True)  # a two-way pair's are equal
        offset = float((packed.clip(-reach, reach - spread[-1]) + spread)[place])
        rounded = max(0.0, abs(offset) - (breadth / 2 - box.radius))
        inset = box.radius - math.sqrt(box.radius**2 - rounded**2)
        return sum(self.bands[node]) / 2 + side * (length / 2 - inset), self.across[node] + offset

    def _arrow(self, route: list[int], backwards: bool, edge: Edge, boxes: list[Box]) -> Arrow:
        first, *waypoints, last = route
        start, leaves = self._port(route, 0, boxes[first])
        end, meets = self._port(route, -1, boxes[last])
        directed = edge.grade != "undirected"
        before, after = HEAD * backwards, HEAD * (not backwards)  # the room for its head
        corners = [(start + before * directed, leaves), (self.bands[first][1] + before, leaves)]
        corners += [(along, self.across[slot]) for slot in waypoints for along in self.bands[slot]]
        corners += [(self.bands[last][0] - after, meets), (end - after * directed, meets)]
        tip = head(start, leaves, backwards=True) if backwards else head(end, meets)
        value = edge.coefficient
        mixed = isinstance(edge, lags.SummaryEdge | CategoryEdge) and not value
        colour = PLAIN if value is None or mixed else NEGATIVE if value < 0 else POSITIVE
        colour, ink = (LATENT_EDGE, LATENT) if boxes[first].latent else (colour, colour)
        middle, label = route[len(route) // 2], None
        if middle in self.labels:
            label = Text(self._centre(middle), (self.labels[middle],), NOTE_SIZE, ink)
        way = -1 if backwards else 1
        return Arrow(
            [self.xy(*point) for point in smooth(corners)][::way],
            [self.xy(*point) for point in tip] * directed,
            colour,
            dashed=not edge.identified,
            label=label,
            ends=(first, last)[::way],
            tooltip=_tooltip(edge),
            faint=edge.grade == "tentative",
        )

    def _bulge(self, a: int, b: int) -> float:
        """How far the arc between two latents reaches out before the first layer."""
        return 16 + 0.2 * abs(self.across[a] - self.across[b])

    def _arc(self, a: int, b: int, correlation: float) -> Arrow:
        tips = [((sum(self.bands[h]) - self.sizes[h][0]) / 2, self.across[h]) for h in (a, b)]
        (x, u), (y, v) = ((along - HEAD, across) for along, across in tips)
        # A cubic's middle lies three quarters of the way to its control points.
        apex = self.bands[a][0] - self._bulge(a, b)
        control = (apex - (x + y) / 8) / 0.75
        label = Text(self.xy(apex, (u + v) / 2), (f"{correlation:.2f}",), NOTE_SIZE, LATENT)
        names = " and ".join("".join(self.scene.names[h]) for h in (a, b))
        return Arrow(
            [self.xy(*point) for point in [(x, u), (control, u), (control, v), (y, v)]],
            [self.xy(*point) for point in head(*tips[1])],
            LATENT,
            dashed=False,
            label=label if len(self.scene.correlations) <= MOST_LABELLED_ARCS else None,
            ends=(a, b),
            tooltip=f"{names}: correlation {correlation:.2f}",
            tail=[self.xy(*point) for point in head(*tips[0])],
        )


def _label(edge: Edge) -> str:
    text = lags.label(edge) if isinstance(edge, lags.SummaryEdge) else number(edge.coefficient, 2)
    text = contrasts.label(edge) if isinstance(edge, CategoryEdge) else text
    return text + " (given)" * edge.given


def _tooltip(edge: Edge) -> str:
    text = arrow(edge.cause, edge.effect)
    if isinstance(edge, lags.SummaryEdge):
        text += f", {lags.label(edge)}"
    elif isinstance(edge, CategoryEdge):
        text += f": {contrasts.details(edge)}"
    elif edge.coefficient is not None:
        text += f": {number(edge.coefficient)} {span(edge.interval)}"
        text += "" if edge.support is None else f", support {edge.support:.2f}"
    remarks = edge.grade, grades.given(edge), "not identified" * (not edge.identified)
    return ", ".join([text, *filter(None, remarks)])


def smooth(corners: list[Point]) -> list[Point]:
    """Cubic pieces that leave and reach each corner in the direction of the flow."""
    curve = corners[:1]
    for (a, u), (b, v) in pairwise(corners):
        if b > a:
            curve += [(a + 0.4 * (b - a), u), (b - 0.4 * (b - a), v), (b, v)]
    return curve


def head(tip: float, across: float, *, backwards: bool = False) -> list[Point]:
    base = tip + HEAD if backwards else tip - HEAD
    return [(tip, across), (base, across - 3.6), (base, across + 3.6)]
