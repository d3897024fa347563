"""Exact cumulants of a known model: the oracle that the methods are tested against."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.records import Floats


@dataclass(frozen=True)
class Population:
    """X = mixing @ sources, where ``weights[h, k]`` is source h's cumulant of order k."""

    mixing: Floats
    weights: Floats
    rows: int = 10**12
    highest_order: float = np.inf

    @property
    def scale(self) -> Floats:
        return np.sqrt(self.mixing**2 @ self.weights[:, 2])

    @property
    def correlation(self) -> Floats:
        return self.pairs(np.eye(len(self.mixing)), 2)[:, :, 1, 1]

    def pairs(self, forms: Floats, order: int) -> Floats:
        return self.triples(np.zeros(len(self.mixing)), forms, order).values[:, :, 0]

    def triples(self, anchor: Floats, forms: Floats, order: int) -> Triples:
        standard = self.mixing / self.scale[:, None]
        return Triples(mixed_cumulants(anchor @ standard, forms @ standard, self.weights, order))


def mixed_cumulants(anchor: Floats, forms: Floats, weights: Floats, order: int) -> Floats:
    """The values of `Triples` for an anchor and forms that are mixtures of independent sources."""
    a, b, c = series.exponents(3, order).T
    common = anchor[:, None] ** a * weights[:, a + b + c] * (a + b + c > 1)
    packed = np.einsum("ht,iht,jht->ijt", common, forms[..., None] ** b, forms[..., None] ** c)
    return series.unpack(packed, 3, order)
