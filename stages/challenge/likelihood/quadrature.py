"""Integrating latents out of each row, when every source has a density of its own.

With residuals z = ΛL + e, a row's likelihood is ∫ Π_j f_j(z_j − Λ_j L) Π_h g_h(L_h) dL. The nodes
are a shifted lattice around the row's Gaussian posterior, which makes the estimate unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import expit, logit

from lvlingam.stages.compiled import compiled
from lvlingam.stages.records import Floats, Ints

_TAIL = [0.0, 0.003, 0.015, 0.05, 0.12, 0.23, 0.36]
LEVELS = np.array([*_TAIL, 0.5, *(1 - level for level in reversed(_TAIL))])  # of a density's knots
KNOTS = len(LEVELS) + 2
STEP, CELLS = 0.04, 8192  # knots lie on a grid of this many deviations, and of this many cells
OUTSIDE = 1e-5  # the density beyond the last knot, so that no row is impossible
SHIFTS = 32
NODE_SCALE = 0.7  # of the logistic proposal, in posterior deviations


@dataclass(frozen=True)
class Density:
    """A frequency polygon. Its knots are ``origin + step * cells``."""

    origin: float
    step: float
    cells: Ints  # (KNOTS,), ascending from 0
    heights: Floats  # (KNOTS,)

    @classmethod
    def of(cls, values: Floats) -> "Density":
        """With knots at the values' quantiles, and so closest where the density is highest."""
        ordered = np.sort(values)
        knots = ordered[(LEVELS * (len(values) - 1)).astype(int)]
        step = max(STEP * float(knots[9] - knots[5]) / 1.5, 1e-3)
        reach = (CELLS // 2 - 4 * KNOTS) * step
        knots = np.clip(knots, knots[7] - reach, knots[7] + reach)
        margins = 2 * step + (knots[[2, -1]] - knots[[0, -3]]).clip(0, 50 * step) / 2
        origin = float(knots[0] - margins[0])
        cells = np.round((np.array([origin, *knots, knots[-1] + margins[1]]) - origin) / step)
        cells = np.maximum.accumulate(cells - np.arange(KNOTS)).astype(np.int64) + np.arange(KNOTS)
        place = np.interp(ordered, origin + step * cells, np.arange(KNOTS)).clip(1, KNOTS - 2)
        below = place.astype(int)
        counts = np.bincount(below, 1 + below - place, KNOTS) + np.bincount(
            below + 1, place - below, KNOTS
        )
        return cls(origin, step, cells, np.zeros(KNOTS)).weighted(counts[1:-1] + 0.5)

    @classmethod
    def logistic(cls) -> "Density":
        """Not a density: the chance of a 0/1 variable's value, given its log odds."""
        cells = np.array([0, 30, 44, 54, 62, 69, 76, 83, 90, 97, 104, 111, 118, 126, 136, 150, 180])
        return cls(-9.0, 0.1, cells, expit(cells * 0.1 - 9.0))

    @property
    def weights(self) -> Floats:
        """The probability under each inner knot's triangle."""
        return self.heights[1:-1] * self._areas

    def weighted(self, weights: Floats) -> "Density":
        heights = weights / weights.sum() / self._areas
        return replace(self, heights=np.array([OUTSIDE, *heights, OUTSIDE]))

    @property
    def _areas(self) -> Floats:
        return self.step * (self.cells[2:] - self.cells[:-2]) / 2


@dataclass(frozen=True)
class Posterior:
    """What each row says of its sources, as expectations over its latents."""

    loss: Floats  # (n,)
    pull: Floats  # (m, 1 + q, n): −f′/f of each disturbance, then that times each latent
    shares: Floats  # (m + q, KNOTS, n): of each source, under each knot
    drawn: Floats  # (q, n): one draw of the latents


def integrate(
    residuals: Floats,
    signs: Floats,
    loadings: Floats,
    densities: Sequence[Density],
    means: Floats,
    variances: Floats,
    nodes: int,
) -> Posterior:
    """The disturbances are ``residuals - signs * (loadings @ L)``, shape (m, n).

    `densities`, and the rough `means` and `variances` that place the nodes, are those of the m
    disturbances and then of the q latents.
    """
    (members, latents), count = loadings.shape, residuals.shape[1]
    weighted = loadings.T / variances[:members]
    covariance = np.linalg.inv(weighted @ loadings + np.diag(1 / variances[members:]))
    centred = residuals - (means[:members] + loadings @ means[members:])[:, None]
    centre = covariance @ weighted @ centred
    distance = (1 / variances[:members]) @ np.square(centred - loadings @ centre)
    distance += (1 / variances[members:]) @ np.square(centre)
    width = np.sqrt((3 + distance) / (3 + members))  # far rows are vaguer, as under a t law
    root = np.linalg.cholesky(covariance)
    points, weights = _lattice(latents, nodes)
    lookup = np.full((len(densities), CELLS), KNOTS - 2, dtype=np.uint8)
    for row, density in zip(lookup, densities, strict=True):
        row[: density.cells[-1]] = np.repeat(np.arange(KNOTS - 1), np.diff(density.cells))
    likelihood, drawn = np.empty(count), np.empty((latents, count))
    pull = np.zeros((count, members, 1 + latents), np.float32)
    shares = np.zeros((count, len(densities), KNOTS), np.float32)
    _sum_over_nodes(
        np.ascontiguousarray(np.vstack([residuals, np.zeros((latents, count))]), np.float64),
        np.ascontiguousarray(np.vstack([signs, -np.ones((latents, count))]), np.float64),
        np.vstack([loadings, np.eye(latents)]),
        np.ascontiguousarray(centre + means[members:, None], np.float64),
        width.astype(np.float64),
        np.ascontiguousarray(root @ points),
        weights,
        np.array([[density.origin, density.step] for density in densities]),
        lookup,
        np.array([density.cells for density in densities], dtype=np.float64),
        np.array([density.heights for density in densities]),
        likelihood,
        pull,
        shares,
        drawn,
    )
    loss = -np.log(likelihood * width**latents * root.diagonal().prod())
    return Posterior(loss, pull.transpose(1, 2, 0), shares.transpose(1, 2, 0), drawn)


@cache
def _lattice(latents: int, nodes: int) -> tuple[Floats, Floats]:
    """Logistic nodes, shape (SHIFTS, q, nodes), and their weights, shape (SHIFTS, nodes)."""
    steps = np.array([1 / nodes, (5**0.5 - 1) / 2, 2**0.5 - 1, 3**0.5 - 1])[:latents, None]
    turns = np.array([1 / nodes / SHIFTS, 7**0.5, 11**0.5, 13**0.5])[:latents, None]
    cube = (steps * np.arange(nodes) + turns * (np.arange(SHIFTS) + 0.5)[:, None, None]) % 1
    return NODE_SCALE * logit(cube), (NODE_SCALE / (cube * (1 - cube))).prod(axis=1) / nodes


@compiled
def _sum_over_nodes(  # type: ignore[no-untyped-def]
    residuals, signs, loadings, centre, width, points, weights, grids, lookup, cells, heights,
    likelihood, pull, shares, drawn,
):  # fmt: skip
    (sources, latents), nodes = loadings.shape, weights.shape[1]
    offsets = np.zeros((len(points), sources, nodes))
    for shift in range(len(points)):
        for s in range(sources):
            for h in range(latents):
                for k in range(nodes):
                    offsets[shift, s, k] += loadings[s, h] * points[shift, h, k]
    gaps = 1 / (cells[:, 1:] - cells[:, :-1])
    rises = heights[:, 1:] - heights[:, :-1]
    mass, knot = np.empty(nodes), np.empty((sources, nodes), np.uint8)
    past, height = np.empty((sources, nodes)), np.empty((sources, nodes))
    pushes = np.empty(nodes)
    for i in range(len(width)):
        shift = i % len(points)
        for k in range(nodes):
            mass[k] = weights[shift, k]
        for s in range(sources):
            middle = residuals[s, i] - grids[s, 0]
            for h in range(latents):
                middle -= signs[s, i] * loadings[s, h] * centre[h, i]
            middle, rate = middle / grids[s, 1], signs[s, i] * width[i] / grids[s, 1]
            last = cells[s, -1]
            for k in range(nodes):
                at = min(max(middle - rate * offsets[shift, s, k], 0.0), last)
                m = knot[s, k] = lookup[s, np.uint32(at)]
                past[s, k] = (at - cells[s, m]) * gaps[s, m]  # from 0 at one knot to 1 at the next
                height[s, k] = heights[s, m] + rises[s, m] * past[s, k]
                mass[k] *= height[s, k]
        total = 0.0
        for k in range(nodes):
            total += mass[k]
        likelihood[i], waiting, pick = total, total * ((i * 0.7548776662466927 + 0.5) % 1), 0
        for k in range(nodes - 1):
            waiting -= mass[k]
            pick += waiting > 0
        for h in range(latents):
            drawn[h, i] = centre[h, i] + width[i] * points[shift, h, pick]
        for s in range(sources):
            for k in range(nodes):
                pushes[k] = mass[k] / (total * height[s, k])
            push = 0.0
            for k in range(nodes):
                m, chance = knot[s, k], pushes[k]
                shares[i, s, m] += chance * heights[s, m] * (1 - past[s, k])
                shares[i, s, m + np.uint8(1)] += chance * heights[s, m + np.uint8(1)] * past[s, k]
                inside = (past[s, k] > 0) & (past[s, k] < 0.999999)
                pushes[k] = -chance * rises[s, m] * gaps[s, m] * inside
                push += pushes[k]
            if s < sources - latents:
                pull[i, s, 0] = push / grids[s, 1]
                for h in range(latents):
                    moment = 0.0
                    for k in range(nodes):
                        moment += pushes[k] * points[shift, h, k]
                    pull[i, s, 1 + h] = (push * centre[h, i] + moment * width[i]) / grids[s, 1]
