"""From a graph in layers to boxes and arrows with coordinates."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from lvlingam.report import layout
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
from lvlingam.stages.findings.record import Edge
from lvlingam.stages.names import arrow, number, span

MARGIN = 16
NAME_SIZE, NOTE_SIZE = 14, 12
PORT = 9  # between arrows that meet one side of a box
HEAD = 9


@dataclass(frozen=True)
class Scene:
    graph: layout.Layers
    names: list[tuple[str, ...]]
    observed: int  # later nodes are latents
    effects: list[Edge]
    labelled: bool


class Frame:
    """Geometry in (along, across) the flow of causation, which `xy` turns into the page's axes."""

    def __init__(self, scene: Scene, *, down: bool) -> None:
        self.scene, self.graph, self.down = scene, scene.graph, down
        self.sizes = {slot: (0.0, 0.0) for layer in self.graph.layers for slot in layer}
        self.sizes |= {node: self._box_size(node) for node in range(self.graph.nodes)}
        # A coefficient sits on its edge's middle waypoint, which makes room for it.
        self.labels = {
            route[len(route) // 2]: number(edge.coefficient, 2)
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
        start = float(MARGIN)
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
            self._arrow(route, edge, boxes)
            for route, edge in zip(self.graph.routes, self.scene.effects, strict=True)
        ]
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
        offset = float((packed.clip(-reach, reach - spread[-1]) + spread)[sharing.index(route)])
        rounded = max(0.0, abs(offset) - (breadth / 2 - box.radius))
        inset = box.radius - math.sqrt(box.radius**2 - rounded**2)
        return sum(self.bands[node]) / 2 + side * (length / 2 - inset), self.across[node] + offset

    def _arrow(self, route: list[int], edge: Edge, boxes: list[Box]) -> Arrow:
        cause, *waypoints, effect = route
        start, leaves = self._port(route, 0, boxes[cause])
        tip, meets = self._port(route, -1, boxes[effect])
        directed = edge.grade != "undirected"
        corners = [(start, leaves), (self.bands[cause][1], leaves)]
        corners += [(along, self.across[slot]) for slot in waypoints for along in self.bands[slot]]
        corners += [(self.bands[effect][0] - HEAD, meets), (tip - HEAD * directed, meets)]
        value = edge.coefficient
        colour = PLAIN if value is None else NEGATIVE if value < 0 else POSITIVE
        colour, ink = (LATENT_EDGE, LATENT) if boxes[cause].latent else (colour, colour)
        middle, label = route[len(route) // 2], None
        if middle in self.labels:
            label = Text(self._centre(middle), (self.labels[middle],), NOTE_SIZE, ink)
        estimate = "" if value is None else f": {number(value)} {span(edge.interval)}"
        doubt = f", {edge.grade}" * bool(edge.grade) + ", not identified" * (not edge.identified)
        return Arrow(
            [self.xy(*point) for point in smooth(corners)],
            [self.xy(*point) for point in head(tip, meets)] * directed,
            colour,
            dashed=not edge.identified,
            label=label,
            ends=(cause, effect),
            tooltip=f"{arrow(edge.cause, edge.effect)}{estimate}{doubt}",
            faint=edge.grade == "tentative",
        )


def smooth(corners: list[Point]) -> list[Point]:
    """Cubic pieces that leave and reach each corner in the direction of the flow."""
    curve = corners[:1]
    for (a, u), (b, v) in pairwise(corners):
        if b > a:
            curve += [(a + 0.4 * (b - a), u), (b - 0.4 * (b - a), v), (b, v)]
    return curve


def head(tip: float, across: float) -> list[Point]:
    return [(tip, across), (tip - HEAD, across - 3.6), (tip - HEAD, across + 3.6)]
