"""A graph with all that is known of how far to trust it. Variables are given by number."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from lvlingam.stages.model.equation import Equation, latent_correlations
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.odds import Odds
from lvlingam.stages.records import Bools, Floats, dims


@dataclass(frozen=True)
class PairMisfit:
    pair: list[int]
    statistic: float
    dof: int


@dataclass(frozen=True)
class ModelTest:
    """A χ² test of the linear model. It can fail on one pair, though the sum passes."""

    statistic: float
    dof: int
    p_value: float
    passed: bool
    misfits: list[PairMisfit]  # worst first


@dataclass(frozen=True)
class Departure:
    """One way in which the data breaks the model. Its `size` is in nats a row."""

    kind: str
    variables: list[int]
    size: float = 0.0


@dataclass(frozen=True)
class Lag:
    """The direct effect of a variable's value `lag` rows earlier, in the data's units."""

    lag: int
    cause: int
    effect: int
    coefficient: float
    error: float  # standard
    odds: float  # the log odds against its absence


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The lines of evidence on each pair. Those for a direction change sign with it."""

    # That the two are linked:
    tie: Floats = dims("effect", "cause")  # their direct correlation, beside their others
    searched: Floats = dims("effect", "cause")  # the `weight_of` the search's odds for this edge
    lagged: Floats = dims("effect", "cause")  # the same for its strongest lag
    # That the link points this way:
    one_way: Floats = dims("effect", "cause")  # a mechanism fits in this direction only
    precedence: Floats = dims("effect", "cause")  # the cause's past predicts the effect
    collider: Floats = dims("effect", "cause")  # 1 if the graph's colliders fix the direction
    likelihood: Floats = dims("effect", "cause")  # the search's log odds, if the noise can tell
    # How far those can be trusted:
    fit: float  # from 1 if the searched model leaves no dependence, to 0
    orientable: bool  # there are enough rows to tell any direction
    confounded: Bools = dims("effect", "cause")  # the cause's past may reveal the effect's latent
    same_row: Floats = dims("effect", "cause")  # the share of the tie that lies within a row

    LEAST_TIE: ClassVar[float] = 0.25  # of a pair outside the graph that is looked at more closely

    @staticmethod
    def weight_of(odds: Floats | float) -> Floats:
        """A search's log odds, from 0 where a rival wins to where more would say nothing new."""
        return np.clip(1 + odds, 0, 100)


@dataclass(frozen=True, kw_only=True)
class ScoredGraph(Graph):
    score: float  # on the scale of χ², and lower is better


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """On standardised X."""

    graph: Graph
    fitted: Graph  # the same edges at their most precise values, which `graph` may not have
    covariance: Floats = dims("coefficient", "other_coefficient")  # of those in [B Λ], row by row
    odds: Odds
    test: ModelTest
    gaussian: Bools = dims("variable")  # residuals whose shape cannot orient an edge
    departures: list[Departure] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)  # in the data's units
    noisy: list[int] = field(default_factory=list)  # measured with Gaussian noise
    sensor_errors: list[float] = field(default_factory=list)  # its standard deviations
    lags: list[Lag] = field(default_factory=list)
    unclipped: list[float] = field(default_factory=list)  # each column's share within its limits
    evidence: Evidence | None = None
    score: float | None = None
    runners_up: list[ScoredGraph] = field(default_factory=list)
    exhausted: bool = False  # the search was cut short
    by_likelihood: bool = False  # or else by cumulants
    from_all_rows: list[int] = field(default_factory=list)  # equations not fitted on the sample

    @property
    def relative_covariance(self) -> Floats:
        """`covariance`, once each latent's first loading is made 1 (the delta method)."""
        fitted, (effects, causes) = self.fitted.stacked, np.nonzero(self.graph.stacked)
        slopes = np.eye(len(effects))
        for h, first in enumerate(self.graph.first_children, start=len(fitted)):
            own, unit = causes == h, fitted[first, h]
            slopes[own, np.flatnonzero(own & (effects == first))] -= fitted[effects[own], h] / unit
            slopes[own] /= unit
        return slopes @ self.covariance @ slopes.T

    @property
    def confounded_pairs(self) -> Bools:
        """Shape (p, p): whether two variables have one latent, or latents that are correlated."""
        children = self.graph.Lambda != 0
        related = np.abs(latent_correlations(self.equations[len(children) :])) > 1e-9
        return children @ related @ children.T

    def among(self, members: list[int]) -> "Estimate":
        """With the graph and the covariance of some variables and their shared latents."""
        latents, present = self.graph.latents_among(members), self.graph.stacked != 0
        at = np.ix_(members, [*members, *(len(present) + latents)])
        numbers = (present.cumsum().reshape(present.shape) - 1)[at][present[at]]
        graph = Graph(*np.hsplit(self.fitted.stacked[at], [len(members)]))
        covariance = self.covariance[np.ix_(numbers, numbers)]
        return replace(self, graph=graph, fitted=graph, covariance=covariance)

    def scaled(self, scale: Floats) -> "Estimate":
        """With the graph and the covariance for X times `scale` (p,)."""
        present = self.graph.stacked != 0
        factors = Graph(*np.hsplit(present * 1.0, [len(scale)])).scaled(scale).stacked[present]
        graph, fitted = self.graph.scaled(scale), self.fitted.scaled(scale)
        covariance = self.covariance * np.outer(factors, factors)
        return replace(self, graph=graph, fitted=fitted, covariance=covariance)
