"""What the non-Gaussian shape of the cause's own noise says of its effect.

Let t and y be the cause and the effect given the covariates, and ε = y − βt. If any confounder is
Gaussian, Stein's lemma gives E[(g(t) − E[g′(t)]·t) ε] = 0 for every smooth g, so that a function of
t is its own instrument. Another confounder biases this by the third power of its strength, and
least squares by the second. So it serves to judge other estimates, and is not reported.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from lvlingam.stages.records import Floats


@dataclass(frozen=True)
class Slope:
    """An estimate of β from one instrument, with each row's part in its error."""

    value: float
    influence: Floats
    strength: float  # the first stage's F

    @classmethod
    def of(
        cls, instrument: Floats, t: Floats, y: Floats, derivative: Floats | None = None
    ) -> "Slope":
        """All are centred. `derivative` is g′(t), if its mean went into the instrument."""
        covariance = float(instrument @ t) or 1e-50
        value = float(instrument @ y) / covariance

        def scores(x: Floats) -> Floats:
            return instrument * x - (0 if derivative is None else derivative * np.mean(t * x))

        strength = covariance**2 / (len(t) * scores(t).var() + 1e-300)
        return cls(value, scores(y - value * t) / covariance, float(strength))

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.influence))

    def agreement(self, other: "Slope") -> float:
        """The p-value of Hausman's test that both estimate the same."""
        variance = np.square(self.influence - other.influence).sum()
        return float(chdtrc(1, (self.value - other.value) ** 2 / (variance + 1e-300)))


def by_shape(t: Floats, y: Floats) -> Slope:
    """With the stronger of an even g, for a skewed noise, and an odd one, for a symmetric noise."""
    u = t / t.std()
    root, tanh = np.sqrt(1 + u * u), np.tanh(u)
    found = []
    for g, derivative in ((root, u / root), (tanh, 1 - tanh**2)):
        instrument = g - g.mean() - derivative.mean() * u
        found.append(Slope.of(instrument, t, y, (derivative - derivative.mean()) / t.std()))
    return max(found, key=lambda slope: slope.strength)
