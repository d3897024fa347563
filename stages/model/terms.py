"""The parts of an equation's mean and of its scale. Variables are numbered from 0, then latents."""

from dataclasses import dataclass, field

import numpy as np

from lvlingam.stages.records import Floats


@dataclass(frozen=True, kw_only=True)
class Linear:
    """coefficient · (x − centre), for a variable, a latent, or a variable `lag` rows earlier."""

    cause: int
    lag: int = 0
    coefficient: float
    centre: float = 0.0
    # If set, x ≥ 0 enters by log(x + knee), scaled to keep its value and slope at the centre.
    knee: float | None = None
    # How sure the coefficient is, which `assess` fills in:
    error: float | None = 0.0  # the standard error; None if the data cannot bound the value
    identified: bool = True  # False for a reason that no equivalent graph expresses
    oriented: bool = True  # False if the edge may point the other way
    # A unit vector. Its dot product with another term's is the correlation of their errors.
    error_direction: list[float] = field(default_factory=list)

    def __call__(self, x: Floats) -> Floats:
        return self.coefficient * self._centred(x)

    def _centred(self, x: Floats) -> Floats:
        if self.knee is None:
            return x - self.centre
        middle = self.centre + self.knee
        return middle * np.log((np.maximum(x, 0) + self.knee) / middle)

    def perturbed(self, x: Floats, scores: Floats | None) -> Floats:
        """With the coefficient moved by error · (error_direction @ scores), for scores (k, ...)."""
        if scores is None or not (self.error and self.error_direction):
            return self(x)
        moved = self.error * np.tensordot(self.error_direction, scores, 1)
        return (self.coefficient + moved) * self._centred(x)


@dataclass(frozen=True, kw_only=True)
class Spline:
    """A function of a cause that is linear between its knots, and level beyond them.

    In a mean it is what a curve adds to its `Linear` term, so past the data the line goes on alone.
    """

    cause: int
    knots: list[float]
    heights: list[float]

    def __call__(self, x: Floats) -> Floats:
        return np.interp(x, self.knots, self.heights)
