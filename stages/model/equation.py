"""One variable's equation, or one latent's:

    y = intercept + Σ terms(causes) + Σ curves(causes) + exp(Σ scales(causes)) · (Σ loadings(L) + e)

The `response` says how y is recorded. For a count or an amount, all but e make up the predictor of
its distribution, and e picks a quantile of that.
Values are in the data's own units, after any logarithm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.model.density import Density
from lvlingam.stages.model.responses import Continuous, Response
from lvlingam.stages.model.terms import Linear, Spline
from lvlingam.stages.records import Floats


@dataclass(frozen=True, kw_only=True)
class Equation:
    child: int
    response: Response = field(default_factory=Continuous)
    intercept: float = 0.0
    terms: list[Linear] = field(default_factory=list)  # of variables, in this row or earlier ones
    curves: list[Spline] = field(default_factory=list)
    scales: list[Spline] = field(default_factory=list)
    loadings: list[Linear] = field(default_factory=list)  # of latents, which all have mean 0
    noise: Density  # of e, which has mean 0

    def mean(self, rows: Sequence[Floats], scores: Floats | None = None) -> Floats:
        """intercept + Σ terms + Σ curves, where ``rows[lag][i]`` holds variable i.

        `scores` are those of `Linear.perturbed`.
        """
        terms = sum(term.perturbed(rows[term.lag][term.cause], scores) for term in self.terms)
        curves = sum(curve(rows[0][curve.cause]) for curve in self.curves)
        return np.asarray(self.intercept + terms + curves)

    def scale(self, row: Floats) -> Floats:
        """exp(Σ scales), the factor by which the causes widen the noise."""
        return np.exp(sum(scale(row[scale.cause]) for scale in self.scales))

    def value(
        self, rows: Sequence[Floats], noise: Floats, level: Floats, scores: Floats | None = None
    ) -> Floats:
        """y, given e and what the row's level adds. Here ``rows[0]`` holds the latents too."""
        scale = self.scale(rows[0])
        shared = sum(term.perturbed(rows[0][term.cause], scores) for term in self.loadings)
        return self.response.value(self.mean(rows, scores) + level + scale * shared, scale * noise)


def with_latents_renamed(equation: Equation, latents: Mapping[int, tuple[int, float]]) -> Equation:
    """`latents` gives each one's new number, and the factor by which its values are multiplied."""
    child, factor = latents.get(equation.child, (equation.child, 1.0))
    loadings = [
        replace(term, cause=number, coefficient=term.coefficient * factor / own)
        for term in equation.loadings
        for number, own in [latents[term.cause]]
    ]
    noise = equation.noise.transformed(factor)
    return replace(equation, child=child, loadings=loadings, noise=noise)


def latent_correlations(latents: Sequence[Equation]) -> Floats:
    """Shape (q, q), from the latents' equations."""
    direct = np.zeros((len(latents), len(latents)))
    for row, equation in zip(direct, latents, strict=True):
        for term in equation.loadings:
            row[term.cause - latents[0].child] = term.coefficient
    total = np.linalg.inv(np.eye(len(direct)) - direct)
    total *= np.sqrt([equation.noise.variance for equation in latents])
    total /= np.linalg.norm(total, axis=1, keepdims=True)
    return np.where(np.eye(len(total)), 1.0, total @ total.T)
