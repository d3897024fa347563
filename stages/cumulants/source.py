"""The one question that stages ask of the data: the cumulants of some linear forms of X.

X is centred and standardised throughout the stages; results return to the data's units at the end.
Stored moments (here), a streaming pass (`flows.streamed`) and exact values (`population`) answer.
"""

from dataclasses import dataclass, field, replace
from math import comb
from typing import Protocol

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.moments import Moments, redraw
from lvlingam.stages.records import Floats, Ints, dims

STORED_WIDTH = 10  # up to this many columns, all joint moments are stored


@dataclass(frozen=True)
class Triples:
    """``values[i, j, a, b, c]`` is the cumulant of a anchors, b copies of form i and c of form j.

    It is 0 where a + b + c exceeds the order.
    """

    values: Floats = dims("form", "other_form", "anchor_power", "power", "other_power")
    # For the bootstrap: the power sums of each pair i ≤ j, over groups of rows.
    groups: Floats | None = field(default=None, metadata={"dims": ("group", "pair", "term")})

    def resample(self, rng: np.random.Generator) -> "Triples":
        """One bootstrap replicate."""
        if self.groups is None:
            raise ValueError("these cumulants were computed without the bootstrap's groups")
        order, (i, j) = self.values.shape[-1] - 1, np.triu_indices(len(self.values))
        upper = local_cumulants(redraw(self.groups, rng), 3, order)
        values = np.empty_like(self.values)
        values[j, i], values[i, j] = upper.swapaxes(-1, -2), upper
        return Triples(values)

    def pairs(self, effects: Floats) -> Floats:
        """``[i, j, b, c]``: the pair cumulants of the forms less `effects` times the anchor."""
        order = self.values.shape[-1] - 1
        total = self.values
        for axis, by in ((3, -effects[:, None]), (4, -effects[None, :])):
            given, total = np.moveaxis(total, axis, -1), np.zeros_like(total)
            target = np.moveaxis(total, axis, -1)
            for k in range(order + 1):  # the binomial theorem, k copies moving to the anchor
                ways = np.array([comb(n, k) for n in range(k, order + 1)])
                moved = given[:, :, k:, :, : order + 1 - k] * ways
                target[:, :, : order + 1 - k, :, k:] += moved * (by**k)[..., None, None, None]
        return total[:, :, 0]


class CumulantSource(Protocol):
    """Answers in at most one pass over the rows. `forms` has shape (m, p), `anchor` (p,)."""

    @property
    def rows(self) -> int:
        """As many independent rows of equal weight would be about as informative."""

    @property
    def scale(self) -> Floats:
        """The standard deviations that X was divided by."""

    @property
    def correlation(self) -> Floats: ...

    @property
    def highest_order(self) -> float:
        """That it can answer."""

    def pairs(self, forms: Floats, order: int) -> Floats:
        """``[i, j, b, c]`` is the cumulant of b copies of form i and c copies of form j."""

    def triples(self, anchor: Floats, forms: Floats, order: int) -> Triples: ...


@dataclass(frozen=True)
class Stored:
    """Cumulants from stored joint moments."""

    moments: Moments

    @property
    def rows(self) -> int:
        return round(self.moments.mass.effective)

    @property
    def scale(self) -> Floats:
        return self.moments.scale

    @property
    def correlation(self) -> Floats:
        return self.moments.covariance / np.outer(self.scale, self.scale)

    @property
    def highest_order(self) -> float:
        return self.moments.sampled_order

    def joint(self, forms: Floats, order: int) -> Floats:
        """All joint moments of the forms, as a series."""
        stored = self.moments
        known = stored.moments if order <= stored.order else stored.sampled
        return series.transform(known, (forms / self.scale) @ stored.frame, order)

    def squared(self, forms: Floats, order: int, *, pairs: bool) -> Floats | None:
        """The same under the squares of unequal weights, or as ``[i, j, term]`` for all `pairs`."""
        stored = self.moments
        if stored.squared is None:
            return None
        joint = series.transform(stored.squared, (forms / self.scale) @ stored.frame, order)
        return joint[_local_terms(len(forms), 2, order)] if pairs else joint

    def pairs(self, forms: Floats, order: int) -> Floats:
        moments = self.joint(forms, order)[_local_terms(len(forms), 2, order)]
        return local_cumulants(moments, 2, order)

    def triples(self, anchor: Floats, forms: Floats, order: int) -> Triples:
        stored, every = self.moments, np.vstack([anchor, forms])
        terms = _local_terms(len(every), 3, order)
        values = local_cumulants(self.joint(every, order)[terms], 3, order)
        if stored.groups is None or order > stored.group_order:
            return Triples(values)
        matrix, upper = (every / self.scale) @ stored.frame, terms[np.triu_indices(len(forms))]
        groups = [series.transform(group, matrix, order)[upper] for group in stored.groups]
        return Triples(values, np.array(groups))

    def resample(self, rng: np.random.Generator) -> "Stored":
        """One bootstrap replicate, up to the groups' order. Its `scale` is its own."""
        stored = self.moments
        if stored.groups is None:
            raise ValueError("these moments were computed without the bootstrap's groups")
        order, drawn = stored.group_order, redraw(stored.groups, rng)
        exact = replace(stored, order=order, moments=drawn, sampled_order=order, sampled=drawn)
        return Stored(replace(exact, group_order=0, groups=None, squared=None))


def local_cumulants(moments: Floats, width: int, order: int) -> Floats:
    """Cumulants indexed by exponents, from series of moments of `width` forms."""
    return series.unpack(series.to_cumulants(moments, width, order), width, order)


def _local_terms(forms: int, width: int, order: int) -> Ints:
    """Where the terms of every pair (with form 0 too, if `width` is 3) stand in a joint series."""
    powers, unit = series.exponents(width, order), np.eye(forms, dtype=np.int64)
    others = unit[width - 2 :]
    joint = (
        powers[:, -2, None] * others[:, None, None] + powers[:, -1, None] * others[None, :, None]
    )
    return series.position(joint + (width - 2) * powers[:, 0, None] * unit[0])
