"""The joint moments of several small sets of forms, which one pass gathers together."""

from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.fused import fused_sums
from lvlingam.stages.cumulants.mass import Mass
from lvlingam.stages.cumulants.moments import Moments, far_reaching_sample, whitening_frame
from lvlingam.stages.cumulants.powers import power_sums
from lvlingam.stages.cumulants.source import CumulantSource, Stored
from lvlingam.stages.records import Floats, dims


@dataclass(frozen=True)
class RegionMoments:
    regions: list[list[int]]
    forms: list[Floats]  # each region's, of standardised X. They are about white.
    order: int  # of the first series; the others go to twice that
    # For each region in turn, `Moments.moments`, then its `sampled` and `squared`.
    moments: Floats = dims("term")

    @classmethod
    def of_stored(
        cls, data: Stored, regions: list[list[int]], forms: list[Floats], order: int
    ) -> "RegionMoments":
        white = [whitened(each, data.correlation) for each in forms]
        moments = []
        for each in white:
            high, squared = data.joint(each, 2 * order), data.squared(each, 2 * order, pairs=False)
            moments += [data.joint(each, order), high, high if squared is None else squared]
        return cls(regions, white, order, np.concatenate(moments))

    def source(self, members: list[int], wanted: Floats, data: CumulantSource) -> Stored:
        """A region as a table of its own, whose columns are the `wanted` forms in their units."""
        at, orders = self.regions.index(members), (self.order, 2 * self.order)
        sizes = [series.size(len(own), k) for own in self.regions for k in (*orders, orders[1])]
        exact, sampled, squared = np.split(self.moments, np.cumsum(sizes))[3 * at : 3 * at + 3]
        shared = self.forms[at] @ data.correlation
        frame = np.linalg.solve(shared @ self.forms[at].T, shared @ wanted.T).T
        frame, mean = frame * data.scale[members, None], np.zeros(len(members))
        known = Moments(
            data.rows, Mass.of(data.rows), *orders, mean, frame, exact, sampled / sampled[0]
        )
        return Stored(replace(known, squared=squared / squared[0]))


def whitened(forms: Floats, correlation: Floats) -> Floats:
    """The nearest forms that are uncorrelated, and have a variance of 1."""
    return np.linalg.solve(whitening_frame(forms @ correlation @ forms.T), forms)


def region_sums(
    forms: list[Floats],
    mean: Floats,
    scale: Floats,
    order: int,
    columns: Floats,
    weights: Floats | None,
    *,
    sampled: bool = False,
    fused: bool = False,
) -> Floats:
    """The sums behind `RegionMoments.moments`, over `columns` (p, n) in the data's units."""
    kernel, sums = fused_sums if fused else power_sums, []
    for own in forms:
        used = np.flatnonzero(own.any(axis=0))
        centred = columns[used]
        centred -= mean[used, None]
        z = np.dot(own[:, used] / scale[used], centred)
        kept, shares = far_reaching_sample(z, weights) if sampled else (slice(None), weights)
        high = squared = kernel(z[:, kept], 2 * order, shares)
        if weights is not None and shares is not None:
            squared = kernel(z[:, kept], 2 * order, shares * weights[kept])
        low = kernel(z, order, weights) if sampled else high[: series.size(len(z), order)]
        sums += [low, high, squared]
    return np.concatenate(sums)
