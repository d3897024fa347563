"""The probability of each edge, from its `Evidence`. Matrices are indexed ``[effect, cause]``.

It is a mixture, weighted by how well the searched model fits. Where it fits, the search's own odds
count. Where it does not, they compare wrong models, and other lines of evidence are pooled instead.
Each part is a logistic regression, whose `WEIGHTS` come from ``python -m benchmarks.calibration``.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.estimate import Evidence
from lvlingam.stages.records import Bools, Floats

WEIGHTS = {
    "pooled link": {"constant": 0.3, "width": -1.27, "tie": 6.95, "one way": 3.21},
    "pooled direction": {"one way": 3.75, "precedence": 3.27, "collider": 1.27},
    "model link": {"constant": -0.53, "odds": 1.16, "triangle": -1.88},
    "model direction": {"odds": 1.11, "collider": 1.9},
    "model lag": {"constant": -3.87, "odds": 1.56, "confounded": -2.55},
}
WIDTHS = (5, 40)  # of the measured tables behind the weights, past which nothing is extrapolated
FACTOR_CHILDREN = 5
LIKELY_ODDS = 1 / 3  # an edge raises an expected F1 of one half if its probability is over 1/4


def terms(evidence: Evidence) -> dict[str, dict[str, Floats]]:
    """The regressors of each part."""
    ones = np.ones(evidence.tie.shape)
    within = evidence.searched + evidence.searched.T
    return {
        "pooled link": {
            "constant": ones,
            "width": ones * np.log(np.clip(len(ones), *WIDTHS)),
            "tie": evidence.tie,
            "one way": np.abs(evidence.one_way),
        },
        "pooled direction": {
            "one way": evidence.one_way,
            "precedence": evidence.precedence,
            "collider": evidence.collider,
        },
        "model link": {
            "constant": ones,
            "odds": np.log1p(within),
            "triangle": (within @ within > 0) * 1.0,  # as a missed latent leaves
        },
        "model direction": {
            "odds": np.sign(evidence.likelihood) * np.log1p(np.abs(evidence.likelihood)),
            "collider": evidence.collider,
        },
        "model lag": {
            "constant": ones,
            "odds": np.log1p(evidence.lagged),
            "confounded": evidence.confounded.astype(float),
        },
    }


def chance(part: str, values: Mapping[str, Floats | float]) -> Floats:
    return expit(sum(weight * values[name] for name, weight in WEIGHTS[part].items()))


@dataclass(frozen=True)
class Probabilities:
    linked: Floats  # that either acts directly on the other, in the same row or at any lag
    acts: Floats  # that the cause does so on the effect
    same_row: Floats  # the support of an edge within one row
    direction: Floats  # that such an edge points this way, if there is one
    pooled: Floats  # the part of `acts` that does not rest on the model
    fit: float  # the weight of the model

    @classmethod
    def of(cls, evidence: Evidence, known: Constraints) -> "Probabilities":
        """Prior knowledge settles directions and absences within a row, but adds no link."""
        parts = {part: chance(part, values) for part, values in terms(evidence).items()}
        fit, barred, apart = evidence.fit, known.barred, ~np.eye(len(evidence.tie), dtype=bool)

        def directed(chances: Floats) -> Floats:
            chances = chances if evidence.orientable else np.full(chances.shape, 0.5)
            return np.where(barred, 0.0, np.where(barred.T, 1.0, chances))

        link, direction = parts["pooled link"] * apart, directed(parts["pooled direction"])
        # What lies across rows is bound by no knowledge of one row.
        way = evidence.same_row * direction + (1 - evidence.same_row) * parts["pooled direction"]
        within = parts["model link"] * (evidence.searched + evidence.searched.T > 0)
        model_direction = directed(parts["model direction"])
        across = parts["model lag"] * (evidence.lagged > 0)
        pooled = (1 - fit) * link * way
        model_linked = 1 - (1 - within) * (1 - across) * (1 - across.T)
        return cls(
            linked=fit * model_linked + pooled + pooled.T,
            acts=fit * (1 - (1 - within * model_direction) * (1 - across)) + pooled,
            same_row=fit * within * model_direction + pooled,
            direction=fit * model_direction + (1 - fit) * direction,
            pooled=pooled,
            fit=fit,
        )

    def of_lag(self, odds: float, effect: int, cause: int, confounded: bool) -> float:
        """The support of one lagged edge. No model is needed to see a variable's own memory."""
        own = effect == cause
        values: dict[str, Floats | float] = {
            "constant": 1.0,
            "odds": _logged(odds),
            "confounded": float(confounded and not own),
        }
        model = float(chance("model lag", values))
        return model if own else self.fit * model + float(self.pooled[effect, cause])

    def of_loadings(self, odds: Floats) -> Floats:
        """No measured table has known latents to learn from, so a poor fit halves their chances."""
        model = chance("model link", {"constant": 1.0, "odds": _logged(odds), "triangle": 0.0}) * (
            odds > -1
        )
        return model * (1 + self.fit) / 2


def _logged(odds: Floats | float) -> Floats:
    return np.log1p(Evidence.weight_of(odds))


def likely_edges(
    evidence: Evidence, known: Constraints, latents: Bools, penalty: float
) -> tuple[Bools, Bools]:
    """The edges within a row that are worth reporting, and the pairs that may have lagged ones.

    No edge is added between two variables that `latents` marks as confounded.
    """
    acts = Probabilities.of(evidence, known).acts
    likely = acts > penalty * LIKELY_ODDS * (1 - acts)
    searched = evidence.searched + evidence.searched.T > 0
    added = (evidence.same_row > 0.5) & (evidence.tie > Evidence.LEAST_TIE) & ~latents
    within = likely & (searched | added) & ~known.barred
    if not evidence.precedence.any():  # ties take no account of a factor, so its children's stand
        children = latents.sum(axis=1) >= FACTOR_CHILDREN
        within[:, children] &= (evidence.searched > 0)[:, children]
        within[children] = (evidence.searched > 0)[children]
    # An even call on the direction goes to the search's.
    strengths = (acts + 1e-6 * (evidence.searched > 0)) * within
    return known.nearest(strengths), likely | np.eye(len(acts), dtype=bool)
