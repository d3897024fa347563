"""The fitted model as plain JSON, which a result keeps. It holds no value of any one row.

Variables are numbered from 0 to p − 1, and latents from p on. A row's `Level` adds to the
intercepts of its equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.model.baseline import Baseline
from lvlingam.stages.model.categories import Category
from lvlingam.stages.model.equation import Equation
from lvlingam.stages.model.terms import Linear
from lvlingam.stages.records import Floats


@dataclass(frozen=True, kw_only=True)
class Column:
    name: str
    codes: list[float] = field(default_factory=list)  # that stand for a missing value
    median: float | None = None  # set if the column's logarithm is taken
    mean: float  # as measured
    error: float  # of that mean: its standard error, given the groups
    centre: float  # with `deviation`, the mean and standard deviation on the prepared scale
    deviation: float


@dataclass(frozen=True, kw_only=True)
class Level:
    """What one group, one stretch of drifting rows, or else all rows add to the intercepts."""

    group: str | None = None
    rows: int
    offsets: list[float]


@dataclass(frozen=True, kw_only=True)
class Period:
    """What one period of a panel adds to the intercepts in all groups. They average 0."""

    time: float
    offsets: list[float]


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """An equivalent graph, in which forcing `variable` up a unit shifts other equations."""

    variable: int
    others: list[int]
    shifts: list[float]


@dataclass(frozen=True, kw_only=True)
class Ordering:
    """How rows are grouped, and follow each other."""

    group: str | None = None
    time: str | None = None
    time_format: dict[str, str | int | bool] | None = None
    step: float = 1.0
    drift: bool = False
    periods: list[float] = field(default_factory=list)
    unlevelled: list[int] = field(default_factory=list)  # such as counters, which keep their drift
    period_effects: bool = False  # all groups share a shift at each time

    @property
    def moves(self) -> bool:
        """Whether the levels vary along the rows."""
        return bool(self.drift or self.periods)


@dataclass(frozen=True, kw_only=True)
class Model:
    rows: int  # that it was fitted to
    columns: list[Column]
    latents: list[str]
    order: list[int]  # of the variables, causes first
    equations: list[Equation]  # of the variables, then of the latents
    ordering: Ordering = field(default_factory=Ordering)
    levels: list[Level]
    period_effects: list[Period] = field(default_factory=list)  # by time
    alternatives: list[Alternative] = field(default_factory=list)
    baseline: Baseline = field(default_factory=Baseline)
    categories: list[Category] = field(default_factory=list)
    level_odds: list[list[float]] = field(default_factory=list)  # see `query.categories`

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def variables(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def edges(self) -> list[tuple[int, Linear]]:
        """Each direct effect of a variable, in the same row or at a lag, after its child."""
        return [(each.child, term) for each in self.equations for term in each.terms]

    @property
    def lags(self) -> int:
        return max((term.lag for _, term in self.edges), default=0)

    @property
    def centres(self) -> Floats:
        return np.array([column.centre for column in self.columns])

    @property
    def deviations(self) -> Floats:
        return np.array([column.deviation for column in self.columns])

    @property
    def offsets(self) -> Floats:
        """Of the `levels`, shape (p, levels)."""
        return np.array([level.offsets for level in self.levels]).T

    @property
    def shares(self) -> Floats:
        """Each level's share of the rows."""
        counts = np.array([level.rows for level in self.levels])
        return counts / counts.sum()

    @property
    def loadings(self) -> Floats:
        """The direct effects of the latents on the variables and on each other, (p + q, q)."""
        matrix = np.zeros((len(self.equations), len(self.latents)))
        for equation in self.equations:
            for term in equation.loadings:
                matrix[equation.child, term.cause - self.width] = term.coefficient
        return matrix

    @property
    def noise_variances(self) -> Floats:
        """Of Σ loadings(L) + e in each equation, (p + q,). For a latent, that is its variance."""
        own = np.array([equation.noise.variance for equation in self.equations])
        loadings = self.loadings
        total = loadings @ np.linalg.inv(np.eye(len(self.latents)) - loadings[self.width :])
        return own + total**2 @ own[self.width :]

    def districts(self) -> Iterator[tuple[list[int], list[int]]]:
        """The variables and the latents, by equation, of each set that latents join."""
        links = np.zeros((len(self.equations),) * 2, dtype=bool)
        links[:, self.width :] = self.loadings != 0
        labels = connected_components(links, directed=False)[1]
        for label in np.unique(labels[self.width :]):
            joined = np.flatnonzero(labels == label)
            yield joined[joined < self.width].tolist(), joined[joined >= self.width].tolist()
