"""A row's likelihood with the latents integrated out: ∫ Π_s f_s(residual_s − form_s · L) dL.

The nodes are a shifted lattice under the row's approximate posterior. That is importance sampling,
so the likelihood is unbiased for any number of latents, and its logarithm errs on the low side.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from lvlingam.stages.compiled import compiled
from lvlingam.stages.fit.densities import MOST_COMPONENTS
from lvlingam.stages.fit.posterior import Posterior
from lvlingam.stages.model.density import Density
from lvlingam.stages.records import Floats, Ints

CELLS = 768  # of a table. They widen away from its centre, and cover the whole line.
SHIFTS = 1021  # of the lattice, which rows take in turn
PIECE = 12_000  # values at a time, whose arrays stay in the processor's cache
BLOCK = 144  # rows at a time. With a power of two, the nodes' arrays would evict each other.
DERIVATIVES = 2 + MOST_COMPONENTS
_ENDS = np.linspace(-1, 1, CELLS + 1) * (1 - 1e-4)
_GRID = _ENDS / (1 - np.abs(_ENDS))
_MIDDLES = (_GRID[1:] + _GRID[:-1]) / 2


@dataclass(frozen=True)
class Lookup:
    """log f at ``centre + unit · u / (1 − |u|)``, for evenly spaced u between −1 and 1."""

    centre: float
    unit: float
    logs: Floats  # (CELLS + 1,)
    # In each cell: −f′/f, then the derivatives of log f by the logs of f's scale and its weights.
    derivatives: Floats  # (CELLS, DERIVATIVES)

    @classmethod
    def of(cls, density: Density) -> "Lookup":
        """A trace of a Cauchy distribution is added, so that no row is impossible."""
        weights, means, variances = density.components[..., None].astype(np.float32)
        centre = density.mean
        unit = 2 * float(weights[:, 0] @ (np.abs(means - centre) + np.sqrt(variances))[:, 0])
        grid = np.append(_GRID, _MIDDLES).astype(np.float32)
        pulls = (centre + unit * grid - means) / variances
        squares = np.minimum(pulls * pulls * variances, 100)
        parts = weights / np.sqrt(2 * np.pi * variances) * np.exp(-squares / 2)
        total = parts.sum(axis=0) + 1e-6 / unit / (1 + grid * grid)
        shares = (parts / total)[:, CELLS + 1 :]
        derivatives = np.zeros((CELLS, DERIVATIVES), np.float32)
        derivatives[:, 0] = (shares * pulls[:, CELLS + 1 :]).sum(axis=0)
        derivatives[:, 1] = derivatives[:, 0] * unit * _MIDDLES - shares.sum(axis=0)
        derivatives[:, 2 : 2 + len(shares)] = (shares - weights * shares.sum(axis=0)).T
        return cls(centre, unit, np.log(total[: CELLS + 1]), derivatives)

    @classmethod
    def of_outcome(cls, loglik: Callable[..., tuple[Floats, ...]], outcome: float) -> "Lookup":
        """For a 0/1 response, whose source stands for minus its predictor."""
        derivatives = np.zeros((CELLS, DERIVATIVES), np.float32)
        derivatives[:, 0] = loglik(outcome, -4 * _MIDDLES)[1]
        return cls(0.0, 4.0, loglik(outcome, -4 * _GRID)[0], derivatives)

    @classmethod
    def flat(cls) -> "Lookup":
        """For a source whose likelihood is evaluated at the nodes themselves."""
        return cls(0.0, 1.0, np.zeros(CELLS + 1), np.zeros((CELLS, DERIVATIVES), np.float32))


@dataclass(frozen=True)
class Integral:
    """For n rows, S sources and q latents. Derivatives are means over the posterior."""

    loglik: Floats  # (n,)
    derivatives: Floats  # (n, S, DERIVATIVES)
    by_loading: Floats  # (S, q, n): −f′/f times each latent
    latents: Floats  # (n, q): one draw from the posterior


def integrate(
    residuals: Floats,
    forms: Floats,
    lookups: Sequence[Lookup],
    which: Ints,
    around: Posterior,
    nodes: int,
    direct: Mapping[int, Callable[[Floats], tuple[Floats, Floats]]],
) -> Integral:
    """`which` (S, n) says which lookup each source has in each row. `nodes` is a multiple of 4.

    A `direct` source has too many outcomes to tabulate. Its function takes predictors (nodes, n),
    and gives their log-likelihoods and a stack of derivatives.
    """
    (sources, latents), count = forms.shape, residuals.shape[1]
    found = Integral(
        np.empty(count),
        np.zeros((count, sources, DERIVATIVES), np.float32),
        np.empty((sources, latents, count), np.float32),
        np.empty((count, latents), np.float32),
    )
    points, log_weights = _lattice(latents, nodes)
    added, scores = np.zeros((nodes, count if direct else 0), np.float32), {}
    if direct:
        roots = np.linalg.cholesky(around.covariances + 1e-12 * np.eye(latents))
        values = (
            around.means[..., None] + roots @ points.transpose(2, 0, 1)[np.arange(count) % SHIFTS]
        )
        values = np.ascontiguousarray(values.T, np.float32)  # (nodes, q, n)
        for s, function in direct.items():
            predictors = forms[s].astype(np.float32) @ values - residuals[s]
            pieces = np.array_split(predictors, min(1 + predictors.size // PIECE, nodes))
            logliks, stacks = zip(*map(function, pieces), strict=True)
            added += np.concatenate(logliks).clip(-1e6)
            scores[s] = np.concatenate(stacks, axis=1)
    logs = np.array([each.logs for each in lookups], np.float32)
    _sum_over_nodes(
        np.ascontiguousarray(residuals, np.float64),
        forms,
        which,
        around.means,
        around.covariances,
        points,
        log_weights,
        added,
        np.array([(each.centre, each.unit) for each in lookups]),
        # Each cell's height and slope as one complex number, which takes one load to fetch.
        np.stack([logs[:, :-1], np.diff(logs)], axis=-1).view(np.complex64).ravel(),
        np.concatenate([each.derivatives for each in lookups]),
        *vars(found).values(),
    )
    for s, own in scores.items():  # `added` now holds the nodes' posterior probabilities
        own *= added
        found.derivatives[:, s, : len(own)] = own.sum(axis=1).T
        found.by_loading[s] = (own[0][:, None] * values).sum(axis=0)
    return found


@cache
def _lattice(latents: int, nodes: int) -> tuple[Floats, Floats]:
    """Normal nodes (q, nodes, shifts), a little too widely spread, and their log weights."""
    root = 2.0
    for _ in range(40):  # the generalised golden ratio, whose powers fill a cube most evenly
        root = (1 + root) ** (1 / max(latents, 2))
    steps = np.append(1 / nodes, root ** -np.arange(1.0, latents))[:, None]
    shifts = np.random.default_rng(0).random((SHIFTS, latents, 1))
    shifts[:, 0, 0] = (np.arange(SHIFTS) * 0.618034 + 0.5) % 1 / nodes
    shifts = shifts[np.arange(SHIFTS + BLOCK) % SHIFTS]  # so that no block has to wrap round
    normal = ndtri(((steps * np.arange(nodes) + shifts) % 1).clip(1e-9, 1 - 1e-9))
    spread = 1 + 0.5 / np.sqrt(latents)
    weights = (normal**2 / 2 + np.log(spread * np.sqrt(2 * np.pi))).sum(axis=1) - np.log(nodes)
    return (spread * normal).transpose(1, 2, 0).astype("f4", "C"), weights.T.astype("f4", "C")


@compiled
def _sum_over_nodes(  # type: ignore[no-untyped-def]
    residuals, forms, which, means, covariances, points, log_weights, added, frames, lines, tables,
    loglik, derivatives, by_loading, drawn,
):  # fmt: skip
    """The innermost loops run over a block of rows, so that they are vectorised."""
    (sources, latents), nodes = forms.shape, len(log_weights)
    one, half, stretch = np.float32(1), np.float32(CELLS / 2), np.float32(1 + 1e-4)
    root, volume = np.zeros((latents, latents, BLOCK), "f4"), np.empty(BLOCK)
    values, mass = np.empty((latents, nodes, BLOCK), "f4"), np.empty((nodes, BLOCK), "f4")
    cells = np.empty((sources, nodes, BLOCK), np.uint32)
    pulls, offsets = np.empty((sources, nodes, BLOCK), "f4"), np.empty(BLOCK, np.uint32)
    start, rate, places = np.empty(BLOCK, "f4"), np.empty(BLOCK, "f4"), np.empty(BLOCK, "f4")
    top, total, past = np.empty(BLOCK, "f4"), np.empty(BLOCK, "f4"), np.empty(BLOCK, "f4")
    for first in range(0, len(loglik), BLOCK):
        rows, shift = min(BLOCK, len(loglik) - first), first % SHIFTS

        # The nodes, through Cholesky's factor of each row's covariance.
        for i in range(rows):
            volume[i] = 1.0
            for h in range(latents):
                for g in range(h + 1):
                    rest = covariances[first + i, h, g]
                    for f in range(g):
                        rest -= root[h, f, i] * root[g, f, i]
                    root[h, g, i] = np.sqrt(max(rest, 1e-12)) if g == h else rest / root[g, g, i]
                volume[i] *= root[h, h, i]
        for h in range(latents):
            for i in range(rows):
                start[i] = means[first + i, h]
            for k in range(nodes):
                for i in range(rows):
                    values[h, k, i] = start[i]
                for g in range(h + 1):
                    own = points[g, k, shift:]
                    for i in range(rows):
                        values[h, k, i] += root[h, g, i] * own[i]

        # Each node's log mass, and each source's −f′/f there.
        for k in range(nodes):
            own = log_weights[k, shift:]
            for i in range(rows):
                mass[k, i] = own[i]
            for i in range(rows if added.size else 0):
                mass[k, i] += added[k, first + i]
        for s in range(sources):
            for i in range(rows):
                t = which[s, first + i]
                start[i], rate[i] = residuals[s, first + i] - frames[t, 0], 1 / frames[t, 1]
                offsets[i] = t * CELLS
            for k in range(nodes):
                for i in range(rows):
                    places[i] = start[i]
                for h in range(latents):
                    if forms[s, h] != 0:
                        form = np.float32(forms[s, h])
                        for i in range(rows):
                            places[i] -= form * values[h, k, i]
                for i in range(rows):
                    squeeze = one / (one + abs(places[i] * rate[i]))
                    scale = half * stretch * squeeze * rate[i]
                    place = min(
                        max(half + scale * places[i], np.float32(0)), np.float32(CELLS - 0.01)
                    )
                    cell, places[i] = np.int32(place), scale * squeeze
                    cells[s, k, i], past[i] = offsets[i] + np.uint32(cell), place - np.float32(cell)
                for i in range(rows):
                    line = lines[cells[s, k, i]]
                    mass[k, i] += line.real + line.imag * past[i]
                    pulls[s, k, i] = -line.imag * places[i]

        # The masses, by a series and five squarings, as `exp` would not be vectorised.
        for i in range(rows):
            top[i], total[i] = mass[0, i], 0
        for k in range(nodes):
            for i in range(rows):
                top[i] = max(top[i], mass[k, i])
        for k in range(nodes):
            for i in range(rows):
                x = min(top[i] - mass[k, i], np.float32(24)) / np.float32(32)
                bell = one - x * (
                    one - x / np.float32(2) * (one - x / np.float32(3) * (one - x / np.float32(4)))
                )
                for _ in range(5):
                    bell *= bell
                mass[k, i] = bell if x < 0.5 else 0
                total[i] += mass[k, i]
        for k in range(nodes):
            for i in range(rows):
                mass[k, i] /= total[i]
            for i in range(rows if added.size else 0):
                added[k, first + i] = mass[k, i]
        for i in range(rows):
            loglik[first + i] = top[i] + np.log(total[i] * volume[i])
            waiting, pick = ((first + i) * 0.7548776662466927 + 0.5) % 1, 0
            for k in range(nodes):
                waiting -= mass[k, i]
                pick += waiting > 0
            for h in range(latents):
                drawn[first + i, h] = values[h, min(pick, nodes - 1), i]

        # The means over the posterior. Four nodes at a time spare most stores.
        for s in range(sources):
            for h in range(latents):
                moments = by_loading[s, h, first:]
                for i in range(rows):
                    moments[i] = 0
                for k in range(nodes):
                    for i in range(rows):
                        moments[i] += mass[k, i] * pulls[s, k, i] * values[h, k, i]
            for k in range(0, nodes, 4):
                at, shares = cells[s, k:], mass[k:]
                for i in range(rows):
                    a, b, c, d = at[0, i], at[1, i], at[2, i], at[3, i]
                    u, v, w, z = shares[0, i], shares[1, i], shares[2, i], shares[3, i]
                    for e in range(tables.shape[1]):
                        derivatives[np.uint32(first + i), s, e] += (
                            u * tables[a, e]
                            + v * tables[b, e]
                            + w * tables[c, e]
                            + z * tables[d, e]
                        )
