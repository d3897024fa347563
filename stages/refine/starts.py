"""Graphs to climb from, besides the top-down result."""

from collections.abc import Iterator

import numpy as np

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.refine.columns import Group
from lvlingam.stages.refine.fitting.objective import Objective


def unstructured(objective: Objective, worth: float, seed: int) -> Iterator[Floats]:
    """Graphs from a mixing matrix fitted with no structure, at its last three sizes."""
    width = len(objective.forms)
    group = Group(
        objective, Graph(np.zeros((width, width)), np.zeros((width, 0))), np.arange(width)
    )
    for columns, _ in list(group.grow(np.eye(width), worth, width + 1, seed))[-3:]:
        yield from group.sparsest_graphs(columns)
