"""What a graph's linear coefficients leave out: curves, changing noise, and 0/1 variables.

On prepared columns, in the data's own units, a variable's equation is

    x_j = c_j + Σ_i (B_ji x_i + curve_ji(x_i)) + exp(Σ_i scale_ji(x_i)) · (Σ_h Λ_jh L_h + e_j).

A 0/1 variable has the log odds c_j + gain_j · (Σ_i (B_ji x_i + curve_ji(x_i)) + Σ_h Λ_jh L_h),
so that its B and Λ, like a curved edge's, are mean slopes. Each x is less its `Sample.baseline`.
"""

from dataclasses import dataclass, field

import numpy as np

from lvlingam.stages.records import Floats


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A function of a parent that is linear between its knots, and about 0 on average."""

    child: int
    parent: int
    knots: list[float]
    heights: list[float]

    def __call__(self, x: Floats) -> Floats:
        """Beyond the knots it stays level, so a curved edge goes on with its mean slope."""
        return np.interp(x, self.knots, self.heights)


@dataclass(frozen=True, kw_only=True)
class Logistic:
    """A 0/1 variable. `gain` turns its mean slopes into log odds."""

    child: int
    gain: float


@dataclass(frozen=True, kw_only=True)
class Shapes:
    curves: list[Profile] = field(default_factory=list)
    scales: list[Profile] = field(default_factory=list)
    logistic: list[Logistic] = field(default_factory=list)
