"""The evidence on a category, which all of its contrasts share. Matrices are [effect, cause]."""

from dataclasses import replace
from typing import Any

import numpy as np

from lvlingam.stages.model.estimate import Evidence
from lvlingam.stages.records import Bools, Floats


def joint_strengths(strength: Floats, together: Bools) -> tuple[Floats, Floats]:
    """Each pair's strength, and each variable's sum of their squares, with a category as one.

    Its strength is the root of its contrasts' sum of squares. With another category it has none.
    """
    contrasts = together.diagonal()
    squares = np.square(strength) * ~np.outer(contrasts, contrasts)
    squares[:, contrasts] = squares @ together[:, contrasts]
    squares[contrasts] = squares[:, contrasts].T
    return np.sqrt(squares), squares @ (1 / together.sum(axis=1).clip(1))


def shared(evidence: Evidence, together: Bools) -> Evidence:
    """On each line, every contrast gets what the most telling one of its category has."""
    if not (contrasts := together.diagonal()).any():
        return evidence
    lines: dict[str, Any] = {k: x.copy() for k, x in vars(evidence).items() if np.ndim(x) == 2}
    lines["lagged"][contrasts] = 0
    # Then the direction is that of the graph of one row, in which no edge enters a category.
    lines["same_row"][contrasts] = lines["same_row"][:, contrasts] = 1
    for members in np.unique(together[contrasts], axis=0):
        for side in (side for line in lines.values() for side in (line, line.T)):
            most = np.abs(side[members]).argmax(axis=0, keepdims=True)
            side[members] = np.take_along_axis(side[members], most, axis=0)
    return replace(evidence, **lines)
