"""Joint moments of a block of rows, and how blocks merge. With them no later stage needs rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.fused import fused_sums
from lvlingam.stages.cumulants.mass import Mass, relative
from lvlingam.stages.cumulants.powers import power_sums
from lvlingam.stages.records import Floats, Ints, dims

GROUPS = 100  # the bootstrap redraws this many groups of rows, in place of the rows
SAMPLE_SHARE = 1 / 64
LEAST_SAMPLE = 4096


@dataclass(frozen=True)
class Moments:
    """All joint moments of z, where ``x = mean + frame @ z`` makes z about white.

    Raising whitened values to powers keeps order 12 accurate whatever the means, the units and the
    correlations are.
    """

    rows: int
    mass: Mass
    order: int  # of `moments`
    sampled_order: int  # of `sampled`
    mean: Floats = dims("variable")
    frame: Floats = dims("variable", "axis")
    moments: Floats = dims("term")
    # Moments that serve only to estimate the cumulants' covariance, so may come from a sample.
    sampled: Floats = dims("sampled_term")
    # For the bootstrap: sums over groups of rows. The first term is the group's total weight.
    group_order: int = 0
    groups: Floats | None = field(default=None, metadata={"dims": ("group", "group_term")})
    # Like `sampled`, under the squares of unequal weights, on which the cumulants' errors depend.
    squared: Floats | None = field(default=None, metadata={"dims": ("sampled_term",)})

    @property
    def width(self) -> int:
        return len(self.mean)

    @property
    def covariance(self) -> Floats:
        second = self.moments[series.products(self.width, 1, 1)]
        return self.frame @ (second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:])) @ self.frame.T

    @property
    def scale(self) -> Floats:
        """The columns' standard deviations."""
        return np.sqrt(np.diag(self.covariance))

    def up_to(self, order: int) -> "Moments":
        """The same without the exact moments past `order`."""
        return replace(self, order=order, moments=self.moments[: series.size(self.width, order)])


def summarize(
    rows: Floats,
    order: int,
    *,
    weights: Floats | None = None,
    sampled_order: int = 0,
    groups: int = 0,
    group_order: int = 0,
    seed: int = 0,
    overwrite: bool = False,
    fused: bool = False,
) -> Moments:
    """The moments of a block of rows, shape (n, p), under any sampling `weights`.

    With a `sampled_order`, `sampled` reaches that order on a sample; otherwise it equals `moments`.
    With `overwrite`, column-major `rows` serve as the workspace. `fused` chooses the kernel.
    """
    kernel = fused_sums if fused else power_sums
    count, mass, shares = len(rows), Mass.of(len(rows), weights), relative(weights)
    mean = rows.mean(axis=0, dtype=np.float64) if shares is None else shares @ rows / count
    z = np.subtract(rows.T, mean[:, None], out=rows.T if overwrite else None, order="C")
    if fused or shares is not None:
        scatter = kernel(z, 2, shares)[series.products(len(z), 1, 1)][1:, 1:]
    else:
        scatter = np.dot(z, z.T)
    frame, inverse = _whitening(scatter / count)
    for start in range(0, count, 8192):  # in place, so that a part needs no second copy
        z[:, start : start + 8192] = inverse @ z[:, start : start + 8192]
    moments: Floats = kernel(z, order, shares) / count

    def far_reaching(by: Floats | None) -> Floats:
        kept, stands_for = far_reaching_sample(z, by)
        return kernel(z[:, kept], sampled_order, stands_for) / stands_for.sum()

    sampled, squared, sums = moments, None, None
    if sampled_order:
        sampled = far_reaching(shares)
    if shares is not None and sampled_order:
        squared = far_reaching(shares**2)
    elif shares is not None:
        squared = kernel(z, order, shares**2) / (shares @ shares)
    if groups:
        sums = np.array(
            [
                kernel(z[:, some], group_order, None if weights is None else weights[some])
                for some in random_partition(count, groups, seed)
            ]
        )
    orders = order, sampled_order or order
    return Moments(count, mass, *orders, mean, frame, moments, sampled, group_order, sums, squared)


def merge(parts: Sequence[Moments]) -> Moments:
    """The moments of several blocks together, in the frame of their pooled covariance."""
    first, rows = parts[0], sum(part.rows for part in parts)
    if len(parts) == 1:
        return first
    mass = Mass.merged([part.mass for part in parts])
    mean = first.mean + sum((part.mean - first.mean) * part.mass.share(mass) for part in parts)
    covariance = np.zeros_like(first.frame)
    for part in parts:
        offset = part.mean - mean
        covariance += (part.covariance + np.outer(offset, offset)) * part.mass.share(mass)
    frame, inverse = _whitening(covariance)
    moments, sampled = np.zeros_like(first.moments), np.zeros_like(first.sampled)
    squared, groups = np.zeros_like(sampled), list[Floats]()
    for part in parts:
        matrix, shift = inverse @ part.frame, inverse @ (part.mean - mean)
        share = part.mass.share(mass)
        moved = series.transform(part.sampled, matrix, part.sampled_order, shift)
        sampled += share * moved
        if part.squared is None:
            squared += part.mass.squared_share(mass) * moved
        else:
            own = series.transform(part.squared, matrix, part.sampled_order, shift)
            squared += part.mass.squared_share(mass) * own
        if not np.array_equal(part.moments, part.sampled[: len(moments)]):
            moved = series.transform(part.moments, matrix, part.order, shift)
        moments += share * moved[: len(moments)]
        if part.groups is not None:
            groups += [series.transform(g, matrix, part.group_order, shift) for g in part.groups]
    pooled = pool(groups) if groups else None
    merged = replace(first, rows=rows, mass=mass, mean=mean, frame=frame, groups=pooled)
    unequal = mass.effective < (1 - 1e-9) * rows
    return replace(merged, moments=moments, sampled=sampled, squared=squared if unequal else None)


def whitening_frame(covariance: Floats) -> Floats:
    """An A with ``A @ A.T`` close to the covariance, invertible if no variance is 0."""
    return _whitening(covariance)[0]


def _whitening(covariance: Floats) -> tuple[Floats, Floats]:
    """The frame and its inverse. Units are taken out first, and a constant maps to 0."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    reciprocal = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    values, vectors = np.linalg.eigh(reciprocal[:, None] * covariance * reciprocal)
    roots = np.sqrt(np.maximum(values, 1e-12))
    frame = scale[:, None] * (vectors * roots) @ vectors.T
    return frame, (vectors / roots) @ vectors.T * reciprocal


def far_reaching_sample(z: Floats, weights: Floats | None = None) -> tuple[Ints, Floats]:
    """A deterministic sample of whitened rows (p, n), and its Horvitz–Thompson weights.

    Half of it is spread evenly. The rest goes by a high power of the norm, so that the far-out
    rows, which dominate high moments, are all kept. Both halves favour rows in proportion to
    any `weights`.
    """
    count = z.shape[1]
    half = max(SAMPLE_SHARE, LEAST_SAMPLE / count) / 2
    if half >= 0.5:
        return np.arange(count), np.ones(count) if weights is None else weights
    chance = np.einsum("ij,ij->j", z, z)
    np.square(np.square(chance, out=chance), out=chance)
    if weights is not None:
        chance *= weights
    probe = chance[:: count // LEAST_SAMPLE] + 1e-6
    factor = half / probe.mean()
    for _ in range(30):  # what the cap at 1 takes from the farthest rows goes to the others
        factor *= half / np.minimum(factor * probe, 1).mean()
    chance *= factor
    chance += half if weights is None else half * (weights / weights.mean() + 1e-9)
    reached = np.cumsum(np.minimum(chance, 1, out=chance))
    kept = np.searchsorted(reached, np.arange(0.5, reached[-1]))
    return kept, (1 if weights is None else weights[kept]) / chance[kept]


def random_partition(rows: int, groups: int, seed: int) -> list[Ints]:
    """The rows of each group, drawn at random so that the order of a table does not matter."""
    shuffled = np.random.default_rng(seed).permutation(rows)
    return [np.sort(members) for members in np.array_split(shuffled, min(groups, rows))]


def pool(groups: Sequence[Floats]) -> Floats:
    """Add sums over groups of rows up into at most `GROUPS` groups of about equal size."""
    pooled = np.zeros((min(len(groups), GROUPS), *groups[0].shape))
    sizes = pooled.reshape(len(pooled), -1)[:, 0]
    unit = max(group.flat[0] for group in groups) / 1e6 or 1.0  # so that rounding breaks no tie
    for group in sorted(groups, key=lambda group: -round(group.flat[0] / unit)):
        pooled[np.round(sizes / unit).argmin()] += group
    return pooled


def redraw(groups: Floats, rng: np.random.Generator) -> Floats:
    """The moments of as many groups (g, ..., term) as there are, drawn with replacement."""
    times = np.bincount(rng.integers(len(groups), size=len(groups)), minlength=len(groups))
    sums = np.tensordot(times, groups, axes=1)
    return sums / sums[..., :1]
