"""The first two moments alone, which is all that a pass gathers of a wide table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Floats, dims


@dataclass(frozen=True)
class SecondMoments:
    rows: int
    mean: Floats = dims("variable")
    covariance: Floats = dims("variable", "other_variable")

    @classmethod
    def of(cls, columns: Floats, unseen: Floats | float = 0.0) -> "SecondMoments":
        """Of shape (p, n), which is centred in place. `unseen` adds to the sums of products."""
        count, mean = columns.shape[1], columns.mean(axis=1)
        columns -= mean[:, None]
        return cls(count, mean, (np.dot(columns, columns.T) + unseen) / count)

    @classmethod
    def merged(cls, parts: Sequence["SecondMoments"]) -> "SecondMoments":
        first, rows = parts[0], sum(part.rows for part in parts)
        mean = first.mean + sum((part.mean - first.mean) * (part.rows / rows) for part in parts)
        covariance = np.zeros_like(first.covariance)
        for part in parts:
            offset = part.mean - mean
            covariance += (part.covariance + np.outer(offset, offset)) * (part.rows / rows)
        return cls(rows, mean, covariance)

    @property
    def scale(self) -> Floats:
        """The columns' standard deviations."""
        return np.sqrt(self.covariance.diagonal())
