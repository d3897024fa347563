"""What rows say of their sources: the latents' values, and which source was odd."""

from collections.abc import Iterator

import numpy as np

from lvlingam.stages.records import Floats
from lvlingam.stages.structural.equations import Equations
from lvlingam.stages.structural.laws import as_mixtures
from lvlingam.stages.structural.mixtures import Mixtures
from lvlingam.stages.structural.noise import Noise
from lvlingam.stages.structural.posterior import Propagation, blocks, propagate

BATCH_VALUES = 30_000  # sources × rows at a time, which stay in the cache
FARTHEST = 1e6  # deviations, past which a square would lose all precision in float32


def latent_values(equations: Equations, noise: Noise) -> tuple[Floats, Floats]:
    """Each latent's posterior mean and variance in each row, both (q, n)."""
    means, variances = np.empty((2, equations.loadings.shape[1], noise.values.shape[1]))
    for sources, rows, units, _, sites in _posteriors(equations, noise):
        latents = [s - equations.width for s in sources if s >= equations.width]
        mean, variance = sites.latents()
        unit = units[-len(latents) :, None]
        means[latents, rows], variances[latents, rows] = mean * unit, variance * unit**2
    return means, variances


def oddness(equations: Equations, noise: Noise) -> Floats:
    """For each source and row, (p + q, n): its surprise beyond the usual, in nats.

    Surprise is −log of a source's density, at the value that the rest of the row implies for it.
    """
    laws, width = as_mixtures(equations.model.laws), equations.width
    scores = np.empty((len(laws.weights), noise.values.shape[1]))
    for j in np.flatnonzero(~equations.loadings.any(axis=1)).tolist():
        law = laws.take([j])
        surprise = -law.with_outliers().observed(noise.values[[j]], noise.blur[[j]])[0]
        scores[j] = surprise - _usual(law, noise.blur[[j]])
    for sources, rows, _, law, sites in _posteriors(equations, noise):
        cavity = sites.cavities()
        surprise = -sites.seen(cavity, law.with_outliers())[0]
        scores[sources, rows] = surprise - _usual(law, cavity.variances + sites.blur)
    scores[:width] *= noise.present
    return scores.clip(0) + 0.0


def _usual(laws: Mixtures, blur: Floats) -> Floats:
    """The mean surprise under Gaussian errors of variance `blur`, whose entropy power adds."""
    return 0.5 * np.log(np.exp(2 * laws.entropy)[:, None] + 2 * np.pi * np.exp(1) * blur)


def _posteriors(
    equations: Equations, noise: Noise
) -> Iterator[tuple[list[int], slice, Floats, Mixtures, Propagation]]:
    """For each block and batch: its sources, rows and units, its laws in those, and its sites."""
    every = as_mixtures(equations.model.laws)
    for members, latents in blocks(equations.loadings):
        sources = [*members, *(equations.width + h for h in latents)]
        laws = every.take(sources)
        units = np.sqrt(laws.variance)
        laws, own = (
            laws.rescaled(laws.mean / units, np.ones(len(units))),
            units[: len(members), None],
        )
        loadings = equations.loadings[np.ix_(members, latents)] * units[len(members) :] / own
        size = max(BATCH_VALUES // len(sources), 200)
        for start in range(0, noise.values.shape[1], size):
            rows = slice(start, start + size)
            values = (noise.values[members, rows] / own).clip(-FARTHEST, FARTHEST)
            sites = propagate(
                values, noise.blur[members, rows] / own**2, loadings, laws.with_outliers()
            )
            yield sources, rows, units, laws, sites
