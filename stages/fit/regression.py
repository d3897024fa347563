"""The fit of a variable that no latent acts on, by iteratively reweighted least squares.

It needs no integral, so it takes a tenth of the time of one step of `newton`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from lvlingam.stages.fit.densities import fit_density
from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.observations import Observations, Slot, Subset
from lvlingam.stages.fit.single_index import (
    maximum_likelihood,
    quantile_residuals,
    quasi_likelihood,
    uniforms,
)
from lvlingam.stages.model.responses import Continuous, SingleIndex
from lvlingam.stages.records import Floats

TAILS = 4.0  # the degrees of freedom of the t distribution that gives a robust fit its weights
STEPS = 3  # of reweighting, after which the loss hardly moves
RIDGE = 0.05  # on log odds, which keeps them finite where a cause separates the outcomes


@dataclass(frozen=True)
class Regression:
    district: District
    loss: float  # the negative log-likelihood, in nats a row
    noise: Floats  # e in each row. For a 0/1 response, Pearson's residual.
    pull: Floats  # each row's derivative of the fitted objective by the mean
    weights: Floats  # each row's expected second derivative
    design: Floats  # (k, rows), of the mean
    form: float = 0.0  # what the free form of its noise saves of the loss of a count or an amount

    @property
    def covariance(self) -> Floats:
        """White's sandwich, for the mean's coefficients."""
        design = self.design.astype(np.float64)
        information = (design * self.weights) @ design.T
        ridge = 1e-9 * information.diagonal() + 1e-9
        influence = np.linalg.solve(information + np.diag(ridge), design * self.pull)
        return influence @ influence.T


def regress(
    data: Observations,
    slots: Sequence[Slot],
    rows: Subset,
    robust: bool,
    near: District | None = None,
) -> Regression:
    """Fit one equation's terms, of which any scales come last.

    A `robust` fit weighs rows as a t distribution would, so that a few cannot decide a comparison
    of graphs. Otherwise it is least squares, which estimates the mean whatever the noise.
    The fit of a count or an amount starts from one that is `near`, which halves its steps.
    """
    child, designs = slots[0].child, [data.design(slot, rows) for slot in slots]
    scaled = sum(slot.kind == "scale" for slot in slots)
    design = np.concatenate(designs[: len(slots) - scaled])
    response = data.responses[child]
    if isinstance(response, SingleIndex):
        return _single_index(
            data, response, dict(zip(slots, designs, strict=True)), rows, robust, near
        )
    if isinstance(response, Continuous):
        scales = np.concatenate([designs[0], *designs[len(slots) - scaled :]])
        vector, log_scale, noise, pull, weights = _location_and_scale(
            data.values[child, rows], design, scales, TAILS if robust else 1e6
        )
        density, loss = fit_density(noise)
        loss += float(log_scale.mean())
    else:
        outcome, vector = data.outcomes[child, rows], np.zeros(len(design), np.float32)
        for _ in range(3 * STEPS):
            loglik, pull, weights = response.loglik(outcome, vector @ design)
            information = (design * weights) @ design.T + RIDGE * np.eye(len(design))
            vector += (step := _solved(information, design @ pull - RIDGE * vector))
            if np.abs(step).max() < 1e-3:
                break
        noise, density, loss = pull / np.sqrt(weights + 1e-3), response.noise, -loglik.mean()
    coefficients = _by_slot(vector, dict(zip(slots, designs, strict=True)))
    district = District(data.width, (child,), coefficients, (density,))
    return Regression(district, float(loss), noise, pull, weights, design)


def _by_slot(vector: Floats, designs: Mapping[Slot, Floats]) -> dict[Slot, Floats]:
    coefficients, start, vector = dict[Slot, Floats](), 0, vector.astype(np.float64)
    for slot, columns in designs.items():
        coefficients[slot] = vector[start : (start := start + len(columns))]
    return coefficients


def _single_index(
    data: Observations,
    response: SingleIndex,
    designs: Mapping[Slot, Floats],
    rows: Subset,
    robust: bool,
    near: District | None,
) -> Regression:
    """By maximum likelihood to compare graphs, and otherwise by quasi-likelihood for the mean."""
    intercept, design = next(iter(designs)), np.concatenate([*designs.values()])
    child, outcome = intercept.child, data.outcomes[intercept.child, rows].astype(np.float64)
    start = None
    if near is not None:
        shape = near.coefficients[intercept][-len(response.shape) :]
        start = -near.residuals(data, rows)[0][0], shape
    vector, response, loss = maximum_likelihood(response, outcome, design, start)
    if robust:
        _, pull, weights = response.loglik(outcome, predictor := vector @ design)
    else:
        fit = quasi_likelihood(response, outcome, design, vector)
        vector, response, weights = fit.coefficients, fit.response, fit.weights
        predictor, pull, own = vector @ design, weights * fit.residuals, len(designs[intercept])
        held = np.zeros((len(response.shape) - 1, len(outcome)))
        design = np.vstack(
            [fit.derivatives[:own], fit.derivatives[-1], held, fit.derivatives[own:-1]]
        )
    chances = response.chances(outcome, predictor)
    scores, density, saved = quantile_residuals(*chances, uniforms(data, child, rows))
    coefficients = _by_slot(vector, designs)
    coefficients[intercept] = np.append(coefficients[intercept], response.shape)
    district = District(data.width, (child,), coefficients, (density.transformed(response.spread),))
    # The causes are what the link and the slopes of the shape vary with (AIC's correction).
    loss += (len(designs) > 1) * (len(response.shape) - 3) / len(outcome) - saved
    return Regression(district, loss, response.spread * scores, pull, weights, design, saved)


def _location_and_scale(
    y: Floats, design: Floats, scales: Floats, tails: float
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """y = β · design + exp(γ · scales) · e, by Fisher scoring under a t distribution.

    Returns β with γ but for its constant, then each row's log scale, e, pull and weight.
    """
    mean = _solved(design @ design.T, design @ y)
    residual = y - np.dot(mean, design)
    spread, varies = np.zeros(len(scales), np.float32), len(scales) > 1
    spread[0] = np.log(np.abs(residual).mean() + 1e-6)
    gram, inverse = scales @ scales.T, np.exp(-spread[0])
    for turn in range(STEPS + 2 * varies):
        squares = np.square(residual * inverse)
        step = _solved(gram, scales @ ((tails + 1) * squares / (tails + squares) - 1))
        spread += np.clip(step * ((tails + 3) / (2 * tails)), -0.7, 0.7)
        inverse = np.exp(-spread @ scales if varies else -spread[0])
        weights = inverse * inverse / (1 + np.square(residual * inverse) / tails)
        if varies or not turn:  # or else the weights move too little to need a new curvature
            curvature = (weighted := design * np.sqrt(weights / weights.mean())) @ weighted.T
        mean += _solved(curvature, design @ (weights * residual) / weights.mean())
        residual = y - np.dot(mean, design)
    log_scale = spread[1:] @ scales[1:] if varies else np.zeros(1, np.float32)
    noise = residual * np.exp(-log_scale)
    return np.append(mean, spread[1:]), log_scale, noise, residual * weights, weights


def _solved(gram: Floats, right: Floats) -> Floats:
    gram = gram.astype(np.float64)
    gram.flat[:: len(gram) + 1] += 1e-6 * gram.diagonal() + 1e-4
    _, solution, failed = dposv(gram, right)
    return (np.linalg.lstsq(gram, right)[0] if failed else solution).astype(np.float32)
