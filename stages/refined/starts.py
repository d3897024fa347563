"""Graphs to climb from, besides the top-down result."""

from collections.abc import Iterator

import numpy as np

from lvlingam.stages.fitting.objective import Objective
from lvlingam.stages.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.refined.columns import Group

MOST_FACTORS = 3


def unstructured(objective: Objective, worth: float) -> Iterator[Floats]:
    """Readings of a mixing matrix fitted with no structure, at its last three sizes."""
    width = len(objective.forms)
    group = Group(
        objective, Graph(np.zeros((width, width)), np.zeros((width, 0))), np.arange(width)
    )
    for columns, _ in list(group.grow(np.eye(width), worth, width + 1))[-3:]:
        yield from group.readings(columns)


def factor_models(objective: Objective, order: list[int], direct: Floats) -> Iterator[Floats]:
    """Graphs whose last variables only measure the earlier ones and a few common latents.

    Such sensors look like a dense DAG to the top-down stages, which is too many moves away.
    """
    axes, width = np.linalg.inv(objective.forms), len(order)
    correlation = axes @ axes.T
    for count in sorted({round(c) for c in np.geomspace(3, max(width, 3), 10)} - {width + 1}):
        causes, sensors = order[:-count], order[-count:]
        cross = correlation[np.ix_(causes, sensors)]
        slopes = np.linalg.solve(correlation[np.ix_(causes, causes)], cross).T
        rest = correlation[np.ix_(sensors, sensors)] - slopes @ cross
        spread = np.sqrt(rest.diagonal())
        _, factors = np.linalg.eigh(rest / np.outer(spread, spread))
        start = np.hstack([direct, np.zeros((width, min(count // 2, MOST_FACTORS)))])
        start[sensors] = 0.0
        start[np.ix_(sensors, causes)] = slopes * (np.abs(slopes) > 2 / np.sqrt(objective.rows))
        for h in range(start.shape[1] - width):
            start[sensors, width + h] = factors[:, -1 - h] * spread
            yield start[:, : width + h + 1].copy()
