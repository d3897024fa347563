"""How much a block of rows counts for, when blocks are merged and when errors are computed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Floats


@dataclass(frozen=True)
class Mass:
    """Σw, and Kish's effective number of rows (Σw)² / Σw². Without weights both are the count."""

    total: float
    effective: float

    @classmethod
    def of(cls, count: int, weights: Floats | None = None) -> "Mass":
        if weights is None or not count:
            return cls(float(count), float(count))
        total = float(weights.sum())
        return cls(total, 1 / float(np.square(weights / total).sum()))

    @classmethod
    def merged(cls, parts: Sequence["Mass"]) -> "Mass":
        total = sum(part.total for part in parts)
        return cls(total, 1 / sum((part.total / total) ** 2 / part.effective for part in parts))

    def share(self, whole: "Mass") -> float:
        """Of Σw."""
        return self.total / whole.total

    def squared_share(self, whole: "Mass") -> float:
        """Of Σw²."""
        return self.share(whole) ** 2 * whole.effective / self.effective


def relative(weights: Floats | None) -> Floats | None:
    """The weights over their mean, or None if they are all equal and so change nothing."""
    if weights is None or not len(weights) or weights.min() == weights.max():
        return None
    return weights / weights.mean()
