"""The regression of a count or an amount, and its randomised quantile residuals.

Such a residual is the normal score of a cell's place in its fitted distribution, drawn within the
interval that a whole number or a zero leaves open (Dunn and Smyth, 1996).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.special import ndtr

from lvlingam.stages.fit.densities import fit_density
from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.observations import Observations, Subset
from lvlingam.stages.model.density import Density
from lvlingam.stages.model.responses import SingleIndex, normal_scores
from lvlingam.stages.records import Floats

MOST_STEPS = 40
CONVERGED = 0.15  # nats in all, which a further step promises
LONGEST_STEP = 2.0  # in any one parameter
RIDGE = 0.05  # on the predictor's coefficients
EM_STEPS = 3  # for the density of the residuals
NODES = 24  # equally likely values of the latents' part of a predictor
GRID = np.linspace(-8.5, 8.5, 341)  # of normal scores

R = TypeVar("R", bound=SingleIndex)


def maximum_likelihood(
    response: R, outcome: Floats, design: Floats, near: tuple[Floats, Floats] | None = None
) -> tuple[Floats, R, float]:
    """The predictor's coefficients, the response with its shape, and the loss in nats a row.

    `near` is the predictor and the shape of a fit with other terms, from which to start.
    """
    count, design, outcome = len(design), design.astype(np.float32), outcome.astype(np.float32)
    start = prior = np.append(np.zeros(count), response.shape)
    precision = np.append(np.full(count, RIDGE), np.power(response.prior, -2.0))
    if near is not None:
        gram = design @ design.T + RIDGE * np.eye(count)
        start = np.append(np.linalg.solve(gram, design @ near[0]), near[1])

    def scored(vector: Floats) -> tuple[float, Floats]:
        predictor = vector[:count].astype(np.float32) @ design
        loglik, scores = response.shaped(vector[count:]).scores(outcome, predictor)
        return float(loglik.sum(dtype=np.float64)), np.vstack([design * scores[0], scores[1:]])

    vector, loglik = _climbed(scored, start, prior, precision)
    return vector[:count], response.shaped(vector[count:]), -loglik / len(outcome)


def _climbed(
    scored: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    prior: Floats,
    precision: Floats,
) -> tuple[Floats, float]:
    """The posterior's mode and the log-likelihood there, from the rows' scores (BHHH).

    Where the family is wrong, their outer product is not the curvature. So it is rescaled along
    the last step to the curvature that was seen there (one update of BFGS).
    """
    vector, (loglik, scores) = start, scored(start)
    height, last = loglik - float(precision @ (start - prior) ** 2) / 2, None
    for _ in range(MOST_STEPS):
        gradient = scores.sum(axis=1) - precision * (vector - prior)
        curvature = scores @ scores.T + np.diag(precision)
        if last is not None and (seen := (change := last[1] - gradient) @ last[0]) > 0:
            along = curvature @ last[0]
            curvature += np.outer(change, change) / seen - np.outer(along, along) / (
                along @ last[0]
            )
        curvature += np.diag(np.abs(gradient) / LONGEST_STEP + 1e-6 * curvature.diagonal())
        step = np.linalg.solve(curvature, gradient)
        if step @ gradient < 2 * CONVERGED:
            break
        step /= max(np.abs(step).max() / LONGEST_STEP, 1)
        for _ in range(6):
            trial = scored(vector + step)
            if (reached := trial[0] - float(precision @ (vector + step - prior) ** 2) / 2) > height:
                break
            step /= 3
        else:
            break
        vector, (loglik, scores), height, last = vector + step, trial, reached, (step, gradient)
    return vector, loglik


@dataclass(frozen=True)
class MeanFit:
    """Its parameters are the predictor's coefficients, then the first of the shape."""

    coefficients: Floats
    response: SingleIndex
    derivatives: Floats  # (parameters, n): of each row's mean
    residuals: Floats
    weights: Floats  # the reciprocals of the variances


def quasi_likelihood(
    response: SingleIndex, outcome: Floats, design: Floats, coefficients: Floats
) -> MeanFit:
    """From a fit by `maximum_likelihood`, the one that estimates the mean whatever the noise.

    It is least squares on the mean, weighted by that first fit's variances.
    """
    variances = response.moments(coefficients @ design)[1]
    weights = 1 / (variances + 0.05 * np.median(variances) + 1e-4 * response.unit**2)
    start = np.append(coefficients, response.shape[0])
    precision = np.append(np.full(len(design), RIDGE), 1.0)

    def fitted(vector: Floats) -> tuple[MeanFit, float]:
        bent, predictor = response.shaped([vector[-1], *response.shape[1:]]), vector[:-1] @ design
        residuals = outcome - bent.mean(predictor)
        derivatives = np.vstack([design * mean_slope(bent, predictor), by_bend(bent, predictor)])
        misfit = weights @ residuals**2 + precision @ (vector - start) ** 2
        return MeanFit(vector[:-1], bent, derivatives, residuals, weights), float(misfit)

    vector, (fit, misfit), damping = start, fitted(start), 1.0
    for _ in range(MOST_STEPS):
        weighted = fit.derivatives * weights
        gradient = weighted @ fit.residuals - precision * (vector - start)
        step = (
            np.linalg.solve(weighted @ fit.derivatives.T + np.diag(precision), gradient) / damping
        )
        if step @ gradient < 1e-3:
            break
        if (trial := fitted(vector + step))[1] < misfit:
            vector, (fit, misfit), damping = vector + step, trial, 1.0
        else:
            damping *= 3
    return fit


def mean_slope(response: SingleIndex, predictor: Floats) -> Floats:
    """The derivative of each row's mean by its predictor."""
    return (response.mean(predictor + 0.005) - response.mean(predictor - 0.005)) / 0.01


def by_bend(response: SingleIndex, predictor: Floats) -> Floats:
    """The same by the first parameter of the shape."""
    bent = response.shaped([response.shape[0] - 0.01, *response.shape[1:]])
    return (response.mean(predictor) - bent.mean(predictor)) / 0.01


def marginal_residuals(
    data: Observations, district: District, child: int, predictor: Floats, rows: Subset
) -> Floats:
    """A member's quantile residuals given its parents alone, with any latents integrated out."""
    response, shared = district.response(data, child), np.zeros(1)
    assert isinstance(response, SingleIndex)
    if district.latents:
        rng, count = np.random.default_rng(0), len(district.members)
        own = [density.quantiles(rng.random(400 * NODES)) for density in district.densities[count:]]
        latents = np.linalg.solve(-district.forms[count:], own)
        draws = np.sort(district.forms[district.members.index(child)] @ latents)
        shared = draws.reshape(NODES, -1).mean(axis=1)
    chances = response.chances(data.outcomes[child, rows], predictor + shared[:, None])
    below, upto = np.mean(chances, axis=1)
    return quantile_residuals(below, upto, uniforms(data, child, rows))[0]


def uniforms(data: Observations, child: int, rows: Subset) -> Floats:
    """For each cell the same number in every fit, so that no comparison is left to chance."""
    return np.random.default_rng([child, 7919]).random(data.count)[rows]


def quantile_residuals(below: Floats, upto: Floats, draws: Floats) -> tuple[Floats, Density, float]:
    """From each cell's P(X < x) and P(X ≤ x): its residual, their density, and what that saves.

    The saving is over the standard Gaussian, in nats a row and less AIC's correction. It leaves a
    count's distribution as free in form as a continuous noise's, so neither direction of an edge
    between the two wins by the form alone.
    """
    residuals, count = normal_scores(below + draws * (upto - below)), len(draws)
    density, loss = fit_density(residuals)
    saved = float(np.log(2 * np.pi) + np.mean(residuals**2)) / 2 - loss - 2 / count
    if saved <= 0:
        return residuals, Density.gaussian(0.0, 1.0), 0.0
    low, high = normal_scores(below), normal_scores(upto)
    wide = high - low > GRID[1] - GRID[0]
    for _ in range(EM_STEPS if wide.any() else 0):
        table = density.cdf(GRID) * (1 - 1e-6) + 1e-6 * ndtr(GRID)
        first, last = np.interp([low[wide], high[wide]], GRID, table)
        residuals[wide] = np.interp(first + draws[wide] * (last - first), table, GRID)
        ratios = (last - first).clip(1e-300) / (upto - below)[wide].clip(1e-300)
        exact = residuals[~wide]
        logs = np.interp(
            exact, GRID, density.log_density(GRID) + GRID**2 / 2 + np.log(2 * np.pi) / 2
        )
        saved = float(np.log(ratios).sum() + logs.sum() - density.dof - 2) / count
        density = fit_density(residuals)[0]
    return residuals, density, max(saved, 0.0)
