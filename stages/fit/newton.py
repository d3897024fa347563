"""Maximum likelihood for a district with latents.

Newton's method moves the coefficients and the densities together, with the outer product of the
rows' scores for the information (Berndt, Hall, Hall and Hausman, 1974). The same matrix gives the
Wald and score tests by which terms leave and join.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from lvlingam.stages.fit.densities import fit_density
from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.observations import Observations, Slot, Subset
from lvlingam.stages.fit.posterior import posterior
from lvlingam.stages.fit.quadrature import Lookup, integrate
from lvlingam.stages.fit.single_index import quantile_residuals, uniforms
from lvlingam.stages.model.density import Density
from lvlingam.stages.model.responses import Bernoulli, SingleIndex
from lvlingam.stages.records import Floats

NODES = (16, 32, 48, 64)  # of the quadrature, for one latent, two, three, and more
PLACING_SWEEPS = 2  # of expectation propagation, which only has to place the nodes
MOST_SHAPED = 14  # sources whose densities move with the coefficients
STEPS = 6  # of Newton's method, between two placings of the densities' components
SITE_STEPS = 3  # towards the mode of one count's likelihood
SITE_WIDTH = 1.5  # widens it, as it is not Gaussian
CONVERGED = 3e-4  # nats a row


class Likelihood:
    """A district on some rows: its loss in nats a row, and the derivatives of that.

    The parameters are the coefficients, then the log scale and log weights of each free density.
    """

    def __init__(
        self, data: Observations, district: District, rows: Subset, fineness: int = 1
    ) -> None:
        self.data, self.district, self.rows = data, district, rows
        own, log_scale = district.residuals(data, rows)
        self.count, forms = own.shape[1], district.forms
        self.residuals = np.vstack([own, np.zeros((forms.shape[1], self.count), np.float32)])
        self.inverse_scale = np.exp(-log_scale)
        self.free = [
            s for s, j in enumerate(district.sources) if j >= data.width or data.additive[j]
        ]
        # Many children reveal their latents, and then `with_placed_components` does as well alone.
        self.shaped = self.free if len(self.free) <= MOST_SHAPED else []

        lookups: list[Lookup] = []
        which, errors = np.empty(self.residuals.shape, np.int64), np.zeros(self.residuals.shape)
        sites, densities, direct = self.residuals.astype(np.float64), list(district.densities), {}
        for s, j in enumerate(district.sources):
            which[s] = len(lookups)
            response = None if s in self.free else district.response(data, j)
            if isinstance(response, SingleIndex):
                outcome = data.outcomes[j, rows]
                lookups.append(Lookup.flat())
                direct[s] = partial(response.scores, outcome)
                sites[s], errors[s] = _site(response, outcome, -own[s], *district.shared(s))
                densities[s] = Density.gaussian(0.0, 1e-6)
            elif isinstance(response, Bernoulli):
                outcomes, index = np.unique(data.outcomes[j, rows], return_inverse=True)
                which[s] += index
                lookups += [Lookup.of_outcome(response.loglik, y) for y in outcomes]
                errors[s] = 1e6  # it tells too little to matter in placing the nodes
            else:
                lookups.append(Lookup.of(district.densities[s]))
        around = posterior(sites, errors, forms, densities, PLACING_SWEEPS)
        nodes = NODES[min(forms.shape[1], len(NODES)) - 1] * fineness
        self.integral = integrate(self.residuals, forms, lookups, which, around, nodes, direct)
        self.loss = float(log_scale.sum(axis=0).mean() - self.integral.loglik.mean())

    @property
    def drawn_sources(self) -> Floats:
        """One draw from their posterior in each row, shape (sources, n)."""
        return self.residuals - self.district.forms.astype(np.float32) @ self.integral.latents.T

    def scores(self, slot: Slot) -> Floats:
        """Each row's derivative of the log-likelihood by a term's coefficients, shape (k, n)."""
        s = self.district.sources.index(slot.child)
        if slot.kind == "loading":
            return self.integral.by_loading[s, slot.cause - self.data.width][None]
        pull, design = self.integral.derivatives[:, s, 0], self.data.design(slot, self.rows)
        if slot.kind == "scale":
            return design * (pull * self.residuals[s] - 1)
        scores = design * (pull * self.inverse_scale[s])
        if slot.kind == "intercept" and self.data.indexed[slot.child]:
            shape = len(self.district.coefficients[slot]) - len(design)
            return np.vstack([scores, self.integral.derivatives[:, s, 1 : 1 + shape].T])
        return scores

    @cached_property
    def own_noise(self) -> tuple[Floats, dict[int, Density], float]:
        """The `drawn_sources`, but with a residual for each response that is not additive.

        Also the densities of counts' and amounts' residuals, and what those save of the loss.
        """
        sources, densities, saved = self.drawn_sources, {}, 0.0
        for s, j in enumerate(self.district.members):
            response, outcome = (
                self.district.response(self.data, j),
                self.data.outcomes[j, self.rows],
            )
            if isinstance(response, SingleIndex):
                chances = response.chances(outcome, -sources[s])
                scores, density, own = quantile_residuals(
                    *chances, uniforms(self.data, j, self.rows)
                )
                sources[s], densities[s] = scores, density.transformed(response.spread)
                saved += own
            elif isinstance(response, Bernoulli):
                _, pull, weights = response.loglik(outcome, -sources[s])
                sources[s] = pull / np.sqrt(weights + 1e-3)  # Pearson's residual
        return sources, densities, saved

    @cached_property
    def all_scores(self) -> Floats:
        """By every parameter, shape (parameters, n)."""
        densities, derivatives = self.district.densities, self.integral.derivatives
        by_density = [derivatives[:, s, 1 : 2 + len(densities[s].weights)].T for s in self.shaped]
        return np.concatenate([*map(self.scores, self.district.coefficients), *by_density])

    @cached_property
    def gradient(self) -> Floats:
        return self.all_scores.sum(axis=1, dtype=np.float64)

    @cached_property
    def information(self) -> Floats:
        """A latent's scale trades off with its density's, so its largest loading is held."""
        district = self.district
        information = (self.all_scores @ self.all_scores.T).astype(np.float64)
        ridge = 1e-4 * information.diagonal() + 1.0
        for h, loadings in enumerate(district.forms[: len(district.members)].T):
            child = district.members[np.abs(loadings).argmax()]
            ridge[district.spans[Slot(child, "loading", district.width + h)]] = 1e12
        return information + np.diag(ridge)

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.information)

    @property
    def decrement(self) -> float:
        """Newton's: how far the loss would fall if it were quadratic."""
        return float(self.gradient @ self.covariance @ self.gradient) / (2 * self.count)

    def damped_step(self, damping: float, held: Collection[Slot] = ()) -> "Likelihood":
        """θ + (SSᵀ + λD)⁻¹ S1, where S holds the rows' scores and D is diagonal (Marquardt)."""
        district, ridge = self.district, damping * self.information.diagonal()
        start = len(district.vector)
        ridge[:start] = damping * np.maximum(self.count, 0.1 * self.information.diagonal()[:start])
        for slot in held:
            ridge[district.spans[slot]] = 1e20
        factor = cho_factor(self.information + np.diag(ridge), check_finite=False)
        step = cho_solve(factor, self.gradient)
        return Likelihood(self.data, self.moved(step), self.rows)

    def moved(self, step: Floats) -> District:
        """The district with a step added to its parameters."""
        district = self.district
        coefficients = {
            slot: x + step[district.spans[slot]] for slot, x in district.coefficients.items()
        }
        densities, start = list(district.densities), len(district.vector)
        for s in self.shaped:
            own = step[start : (start := start + 1 + len(densities[s].weights))]
            densities[s] = _reshaped(densities[s], own)
        return replace(district, coefficients=coefficients, densities=tuple(densities))

    def with_placed_components(self) -> District:
        """The district with densities fitted to a draw of its sources: a step of stochastic EM."""
        drawn, placed, _ = self.own_noise
        return self.district.with_densities(
            placed | {s: fit_density(drawn[s])[0] for s in self.free}
        )

    def gain(self, slot: Slot) -> float:
        """Rao's score test: how far the loss should fall with one more term."""
        scores = self.scores(slot)
        shared = scores @ self.all_scores.T
        solved = shared @ self.covariance
        slope = scores.sum(axis=1) - solved @ self.gradient
        information = scores @ scores.T - solved @ shared.T + np.eye(len(scores))
        return float(slope @ np.linalg.solve(information, slope)) / (2 * self.count)


def _site(
    response: SingleIndex, outcome: Floats, predictor: Floats, mean: float, variance: float
) -> tuple[Floats, Floats]:
    """A cell as a Gaussian measurement of the latents' part of its predictor: value and variance.

    It is the working response at that part's mode, under a prior of this mean and variance.
    """
    mode = np.full(len(outcome), mean)
    for _ in range(SITE_STEPS):
        _, pull, information = response.loglik(outcome, predictor + mode)
        step = (pull - (mode - mean) / variance) / (information + pull**2 / 4 + 1 / variance)
        mode += step
    error = SITE_WIDTH / information
    return mean + (mode - mean) * (1 + error / variance), error


def _reshaped(density: Density, step: Floats) -> Density:
    factor = float(np.exp(np.clip(step[0], -0.5, 0.5)))
    weights = density.weights * np.exp(step[1:].clip(-2, 2))
    scaled = density.transformed(factor, (1 - factor) * density.mean)
    return replace(scaled, weights=(weights / weights.sum()).tolist())


def converged(point: Likelihood, damping: float, held: Collection[Slot] = ()) -> Likelihood:
    """A few of Levenberg and Marquardt's steps, which leave the `held` terms as they are."""
    for _ in range(STEPS):
        trial = point.damped_step(damping, held)
        saved = point.loss - trial.loss
        point, damping = (trial, damping / 3) if saved > 0 else (point, damping * 8)
        if abs(saved) < CONVERGED:
            break
    return point
