"""The first two moments alone, which is all that a pass gathers of a wide table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants.mass import Mass, relative
from lvlingam.stages.records import Floats, dims


@dataclass(frozen=True)
class SecondMoments:
    rows: int
    mass: Mass
    mean: Floats = dims("variable")
    covariance: Floats = dims("variable", "other_variable")

    @classmethod
    def of(
        cls, columns: Floats, unseen: Floats | float = 0.0, weights: Floats | None = None
    ) -> "SecondMoments":
        """Of shape (p, n), which serves as the workspace.

        `unseen` adds to the sums of products, in which the weights have a mean of 1.
        """
        count, shares = columns.shape[1], relative(weights)
        mean = columns.mean(axis=1) if shares is None else columns @ shares / count
        columns -= mean[:, None]
        if shares is not None:
            columns *= np.sqrt(shares)
        covariance = (np.dot(columns, columns.T) + unseen) / count
        return cls(count, Mass.of(count, weights), mean, covariance)

    @classmethod
    def merged(cls, parts: Sequence["SecondMoments"]) -> "SecondMoments":
        first, rows = parts[0], sum(part.rows for part in parts)
        mass = Mass.merged([part.mass for part in parts])
        mean = first.mean + sum((part.mean - first.mean) * part.mass.share(mass) for part in parts)
        covariance = np.zeros_like(first.covariance)
        for part in parts:
            offset = part.mean - mean
            covariance += (part.covariance + np.outer(offset, offset)) * part.mass.share(mass)
        return cls(rows, mass, mean, covariance)

    @property
    def scale(self) -> Floats:
        """The columns' standard deviations."""
        return np.sqrt(self.covariance.diagonal())
