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
    by_loading: Floats  # (n, S, q): −f′/f times each latent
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
    """`which` (S, n) says which of the `lookups` each source has in each row.

    A `direct` source has too many outcomes to tabulate. Its function takes predictors (nodes, n),
    and gives their log-likelihoods and a stack of derivatives.
    """
    (sources, latents), count = forms.shape, residuals.shape[1]
    found = Integral(
        np.empty(count),
        np.empty((count, sources, DERIVATIVES), np.float32),
        np.zeros((count, sources, latents), np.float32),
        np.empty((count, latents), np.float32),
    )
    points, log_weights = _lattice(latents, nodes)
    added, scores = np.zeros((count if direct else 0, nodes), np.float32), {}
    if direct:
        roots = np.linalg.cholesky(around.covariances + 1e-12 * np.eye(latents))
        values = around.means[..., None] + roots @ points[np.arange(count) % SHIFTS]
        values = np.ascontiguousarray(values.T, np.float32)  # (nodes, q, n)
        for s, function in direct.items():
            predictors = forms[s].astype(np.float32) @ values - residuals[s]
            pieces = np.array_split(predictors, min(1 + predictors.size // PIECE, nodes))
            logliks, stacks = zip(*map(function, pieces), strict=True)
            added += np.concatenate(logliks).T.clip(-1e6)
            scores[s] = np.concatenate(stacks, axis=1)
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
        np.array([each.logs for each in lookups], np.float32),
        np.array([each.derivatives for each in lookups]),
        *vars(found).values(),
    )
    for s, own in scores.items():  # `added` now holds the nodes' posterior probabilities
        own *= np.ascontiguousarray(added.T)
        found.derivatives[:, s, : len(own)] = own.sum(axis=1).T
        found.by_loading[:, s] = (own[0][:, None] * values).sum(axis=0).T
    return found


@cache
def _lattice(latents: int, nodes: int) -> tuple[Floats, Floats]:
    """Normal nodes (SHIFTS, q, nodes), a little too widely spread, and their log weights."""
    root = 2.0
    for _ in range(40):  # the generalised golden ratio, whose powers fill a cube most evenly
        root = (1 + root) ** (1 / max(latents, 2))
    steps = np.append(1 / nodes, root ** -np.arange(1.0, latents))[:, None]
    shifts = np.random.default_rng(0).random((SHIFTS, latents, 1))
    shifts[:, 0, 0] = (np.arange(SHIFTS) * 0.618034 + 0.5) % 1 / nodes
    normal = ndtri(((steps * np.arange(nodes) + shifts) % 1).clip(1e-9, 1 - 1e-9))
    spread = 1 + 0.5 / np.sqrt(latents)
    weights = (normal**2 / 2 + np.log(spread * np.sqrt(2 * np.pi))).sum(axis=1) - np.log(nodes)
    return (spread * normal).astype(np.float32), weights.astype(np.float32)


@compiled
def _sum_over_nodes(  # type: ignore[no-untyped-def]
    residuals, forms, which, means, covariances, points, log_weights, added, frames, logs, tables,
    loglik, derivatives, by_loading, drawn,
):  # fmt: skip
    (sources, latents), nodes = forms.shape, log_weights.shape[1]
    root, sums = np.zeros((latents, latents)), np.empty(DERIVATIVES, np.float32)
    values, places = np.empty((latents, nodes), np.float32), np.empty(nodes, np.float32)
    cells, mass = np.empty((sources, nodes), np.uint32), np.empty(nodes, np.float32)
    one, half = np.float32(1), np.float32(CELLS / 2)
    for i in range(len(loglik)):
        shift, volume = i % SHIFTS, 1.0
        for h in range(latents):  # the nodes, through Cholesky's factor of the covariance
            for k in range(nodes):
                values[h, k] = means[i, h]
            for g in range(h + 1):
                rest = covariances[i, h, g]
                for c in range(g):
                    rest -= root[h, c] * root[g, c]
                root[h, g] = np.sqrt(max(rest, 1e-12)) if g == h else rest / root[g, g]
                factor = np.float32(root[h, g])
                for k in range(nodes):
                    values[h, k] += factor * points[shift, g, k]
            volume *= root[h, h]
        for k in range(nodes):
            mass[k] = log_weights[shift, k]
        if len(added):
            for k in range(nodes):
                mass[k] += added[i, k]
        for s in range(sources):
            t = which[s, i]
            for k in range(nodes):
                places[k] = (residuals[s, i] - frames[t, 0]) / frames[t, 1]
            for h in range(latents):
                if forms[s, h] != 0:
                    factor = np.float32(forms[s, h] / frames[t, 1])
                    for k in range(nodes):
                        places[k] -= factor * values[h, k]
            for k in range(nodes):
                warped = places[k] / (one + abs(places[k])) * np.float32(1 + 1e-4)
                places[k] = min(max(half + half * warped, np.float32(0)), np.float32(CELLS - 0.01))
            for k in range(nodes):
                c = cells[s, k] = np.uint32(places[k])
                past = places[k] - np.float32(c)
                mass[k] += logs[t, c] + (logs[t, c + np.uint32(1)] - logs[t, c]) * past
        top, total = mass[0], np.float32(0)
        for k in range(nodes):
            top = max(top, mass[k])
        for k in range(nodes):
            mass[k] = np.exp(mass[k] - top) if mass[k] > top - 12 else 0
            total += mass[k]
        loglik[i] = top + np.log(total * volume)
        waiting, pick = (i * 0.7548776662466927 + 0.5) % 1, 0
        for k in range(nodes):
            mass[k] /= total
            waiting -= mass[k]
            pick += waiting > 0
        if len(added):
            for k in range(nodes):
                added[i, k] = mass[k]
        for h in range(latents):
            drawn[i, h] = values[h, min(pick, nodes - 1)]
        for s in range(sources):
            t = which[s, i]
            for d in range(DERIVATIVES):
                sums[d] = 0
            for k in range(nodes):
                c, share = cells[s, k], mass[k]
                places[k] = share * tables[t, c, 0]
                for d in range(DERIVATIVES):
                    sums[d] += share * tables[t, c, d]
            for d in range(DERIVATIVES):
                derivatives[i, s, d] = sums[d]
            for h in range(latents):
                moment = np.float32(0)
                for k in range(nodes):
                    moment += places[k] * values[h, k]
                by_loading[i, s, h] = moment
