"""The latents of each row given its residuals r = ΛL + e, by expectation propagation (EP).

A block is m variables and the q latents that join them. Each of its m + q sources has a Gaussian
*site* in place of its true density. The *cavity* is what all the other sites say of that source.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.records import Floats
from lvlingam.stages.structural.mixtures import Mixtures

# The share of each sweep's update that is taken. It falls, so that sites which oscillate settle.
DAMPINGS = (0.4, 0.4, 0.4, 0.4, 0.4, 0.35, 0.3, 0.3, 0.25, 0.2, 0.15, 0.1)
FLATTEST = 1e-3  # a site's least precision, beside its source's, since EP's may be negative
LEAST_SHARE = 0.01  # of a residual's variance that a source keeps, whatever the loadings say
ROUNDS, STEP = 24, 0.7  # of stochastic EM; more rounds, or whole steps, begin to fit the noise
NARROWEST = 0.15  # of a hidden source's deviation; rows cannot resolve a finer shape


def blocks(loadings: Floats) -> Iterator[tuple[list[int], list[int]]]:
    """The variables and the latents of each block, given Λ (p, q)."""
    children = (loadings != 0).astype(np.float64)
    count, labels = connected_components(children.T @ children) if children.size else (0, [])
    for label in range(count):
        latents = np.flatnonzero(labels == label)
        yield np.flatnonzero(children[:, latents].any(axis=1)).tolist(), latents.tolist()


@dataclass(frozen=True)
class Cavities:
    """For each source, shape (m + q, n): its value as the others see it, and its variance."""

    values: Floats
    variances: Floats


class Propagation:
    """The sites of one block's rows. All is best given in units near 1, for float32's sake.

    `residuals` (m, n) are seen with errors of variance `blur` (m, n), and `loadings` is (m, q).
    `laws` are those of the disturbances, then of the latents.
    """

    def __init__(self, residuals: Floats, blur: Floats, loadings: Floats, laws: Mixtures) -> None:
        zeros = np.zeros((loadings.shape[1], residuals.shape[1]))
        # Each source is `targets − forms @ L`, and its site is a Gaussian in `forms @ L`.
        self.forms = np.vstack([loadings, -np.eye(len(zeros))])
        # Most pairs of latents share no child, and are left out of the products.
        self.pairs = np.nonzero((self.forms != 0).T @ (self.forms != 0))
        self.squares = self.forms[:, self.pairs[0]] * self.forms[:, self.pairs[1]]
        self.targets, self.blur = np.vstack([residuals, zeros]), np.vstack([blur, zeros])
        self.precisions = 1 / (laws.variance[:, None] + self.blur)
        self.shifts = self.precisions * (self.targets - laws.mean[:, None])
        self.least = FLATTEST * self.precisions

    def marginals(self) -> tuple[Floats, Floats]:
        """The posterior mean and variance of `forms @ L`, each (m + q, n)."""
        size = self.forms.shape[1]
        precision, (h, k) = np.zeros((self.shifts.shape[1], size, size)), self.pairs
        precision[:, h, k] = self.precisions.T @ self.squares
        covariance = _inverses(precision)
        latents = np.einsum("nhk,nk->hn", covariance, self.shifts.T @ self.forms)
        return self.forms @ latents, self.squares @ covariance[:, h, k].T

    def latents(self) -> tuple[Floats, Floats]:
        """The latents' posterior means and variances, each (q, n)."""
        means, variances = self.marginals()
        size = self.forms.shape[1]
        return -means[-size:], variances[-size:]

    def cavities(self) -> Cavities:
        means, variances = self.marginals()
        left = 1 / np.maximum(1 / variances - self.precisions, 1e-9 / variances)
        return Cavities(self.targets - left * (means / variances - self.shifts), left)

    def seen(self, cavity: Cavities, laws: Mixtures) -> tuple[Floats, Floats, Floats, Floats]:
        """`Mixtures.observed` at the cavities."""
        blur = cavity.variances + self.blur
        return laws.observed(cavity.values.astype(np.float32), blur.astype(np.float32))

    def sweep(self, laws: Mixtures, damping: float) -> None:
        """Update every site."""
        cavity = self.cavities()
        _, shares, precisions, pulls = self.seen(cavity, laws)
        # The log density's slope and curvature give the moments that the site must reproduce.
        slope = np.einsum("skn,skn->sn", shares, pulls)
        curvature = np.einsum("skn,skn->sn", shares, precisions - pulls * pulls) + slope * slope
        kept = np.maximum(1 - curvature * cavity.variances, 1e-4)
        precision = np.maximum(curvature / kept, self.least)
        mean = self.targets - cavity.values + cavity.variances * slope
        self.precisions += damping * (precision - self.precisions)
        self.shifts += damping * (precision * mean + slope - self.shifts)

    def resample(self, laws: Mixtures, rng: np.random.Generator) -> None:
        """A Gibbs step: draw the latents, then for each site one component of its mixture."""
        noise = rng.standard_normal(self.shifts.shape) * np.sqrt(self.precisions)
        self.shifts += noise  # the mean under perturbed sites is a draw from the posterior
        sources = self.targets - self.marginals()[0]
        shares = laws.observed(sources.astype(np.float32), self.blur.astype(np.float32))[1]
        passed = shares.cumsum(axis=1)[:, :-1] < rng.random(sources.shape)[:, None]
        chosen = passed.sum(axis=1)
        self.precisions = 1 / (np.take_along_axis(laws.variances, chosen, 1) + self.blur)
        self.shifts = self.precisions * (self.targets - np.take_along_axis(laws.means, chosen, 1))


def _inverses(matrices: Floats) -> Floats:
    """Of symmetric matrices (n, q, q). LAPACK's overhead would dominate for the smallest."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    if matrices.shape[1] > 2:
        return np.linalg.inv(matrices)
    a, b, _, d = matrices.reshape(-1, 4).T
    return (np.array([d, -b, -b, a]) / (a * d - b * b)).T.reshape(-1, 2, 2)


def propagate(residuals: Floats, blur: Floats, loadings: Floats, laws: Mixtures) -> Propagation:
    """The converged sites."""
    sites = Propagation(residuals, blur, loadings, laws)
    for damping in DAMPINGS:
        sites.sweep(laws, damping)
    return sites


def source_variances(covariance: Floats, loadings: Floats) -> Floats:
    """Of the m disturbances and the q latents, from the residuals' covariance (m, m)."""
    shared = (loadings != 0) @ (loadings != 0).T
    first, second = np.nonzero(np.triu(shared, 1))
    own, squares = covariance.diagonal(), loadings**2
    with np.errstate(divide="ignore"):
        most = (own[:, None] / squares).min(axis=0)
    # Twin latents have one covariance between them, which a faint ridge shares out evenly.
    design = np.vstack([loadings[first] * loadings[second] * most, 1e-3 * np.eye(len(most))])
    shares = nnls(design, np.append(covariance[first, second], np.zeros(len(most))))[0]
    latents = most * shares.clip(LEAST_SHARE, 1 - LEAST_SHARE)
    return np.append(np.maximum(own - squares @ latents, LEAST_SHARE * own), latents)


def deconvolve(
    residuals: Floats,
    blur: Floats,
    loadings: Floats,
    means: Floats,
    variances: Floats,
    rng: np.random.Generator,
) -> Mixtures:
    """The laws of a block's sources, whose `means` and `variances` (m + q,) are known.

    This is stochastic EM on Gibbs steps. With EP in their place its small bias would add up.
    """
    gaussian = Mixtures(np.ones((len(means), 1)), means[:, None], variances[:, None])
    sites = Propagation(residuals, blur, loadings, gaussian)
    # The best linear estimates are too Gaussian, but lean the right way.
    points = np.sort(sites.targets - sites.marginals()[0], axis=1)
    points = points[:, np.linspace(0, points.shape[1] - 1, 402).astype(int)[1:-1]]
    points += 1e-3 * np.sqrt(variances)[:, None] * np.linspace(-1, 1, 400)
    laws = Mixtures.of(points, np.full(400, 1 / 400), rounds=3).rescaled(means, variances)
    for _ in range(ROUNDS):
        sites.resample(laws, rng)
        _, shares, precisions, pulls = sites.seen(sites.cavities(), laws)
        counts = shares.sum(axis=2, dtype=np.float64) + 0.1
        # Fisher scoring. Plain EM would crawl, as each row says little of a narrow component.
        weighted = shares * precisions
        information = weighted.sum(axis=2) + 1 / variances[:, None]
        moved = np.einsum("skn,skn->sk", shares, pulls) / information
        excess = np.einsum("skn,skn->sk", shares, pulls * pulls - precisions)
        grown = excess / (np.einsum("skn,skn->sk", weighted, precisions) + laws.variances**-2)
        widths = laws.variances + STEP * grown.clip(-0.5 * laws.variances, laws.variances)
        laws = Mixtures(
            counts / counts.sum(axis=1, keepdims=True),
            laws.means + STEP * moved,
            np.maximum(widths, NARROWEST**2 * variances[:, None]),
        )
        laws = laws.rescaled(means, variances)
    return laws
