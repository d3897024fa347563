"""Maximum likelihood for a district.

Newton's method, on the outer product of the rows' scores (BHHH), moves the coefficients and the
densities together. The same matrix gives the Wald and score tests by which terms leave and join.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from lvlingam.stages.challenge.likelihood.district import District, Term, design
from lvlingam.stages.challenge.likelihood.mechanism import RESOLUTION
from lvlingam.stages.challenge.likelihood.quadrature import Posterior, integrate
from lvlingam.stages.challenge.likelihood.rows import Rows
from lvlingam.stages.records import Floats

NODES = (0, 16, 55, 144)  # of the quadrature, by the number of latents
STEPS = 6  # between two placings of the densities' knots
CONVERGED = 3e-4  # nats a row


class Point:
    """A district on some rows: its loss, and the derivatives of that."""

    def __init__(self, rows: Rows, district: District, fineness: int = 1) -> None:
        self.rows, self.district, members = rows, district, list(district.members)
        self.residuals, log_scale = district.residuals(rows)
        self.binary = rows.binary[members]
        self.signs = np.where(self.binary[:, None], 1 - 2 * rows.recorded[members], 1)
        dither = RESOLUTION * rows.dither[members] * ~self.binary[:, None]
        self.read = self.signs * self.residuals + dither
        self.posterior: Posterior = integrate(
            self.read,
            self.signs,
            district.loadings,
            district.densities,
            district.means,
            district.variances,
            NODES[district.loadings.shape[1]] * fineness,
        )
        self.inverse_scale = np.exp(-log_scale)
        self.loss = float(self.posterior.loss.mean() + log_scale.sum(axis=0).mean())
        self.free = np.flatnonzero(~np.append(self.binary, [False] * district.loadings.shape[1]))

    @property
    def sources(self) -> Floats:
        """One draw of them, shape (m + q, n)."""
        drawn = self.posterior.drawn
        return np.vstack([self.read - self.signs * (self.district.loadings @ drawn), drawn])

    def scores(self, term: Term) -> Floats:
        """Each row's derivative of the log-likelihood by a term's coefficients, shape (k, n)."""
        at = self.district.members.index(term.child)
        pull = self.posterior.pull[at] * self.signs[at]
        if term.kind == "loading":
            return pull[1 + term.cause, None]
        if term.kind == "scale":
            return design(self.rows, term) * (pull[0] * self.residuals[at] - 1)
        return design(self.rows, term) * (pull[0] * self.inverse_scale[at])

    @cached_property
    def all_scores(self) -> Floats:
        """By the terms in their order, then by the logarithms of the densities' weights."""
        shares, densities = self.posterior.shares, self.district.densities
        by_weight = [shares[s, 1:-1] - np.float32(densities[s].weights[:, None]) for s in self.free]
        by_term = map(self.scores, self.district.terms)
        return np.concatenate([*by_term, *by_weight], dtype=np.float32)

    @cached_property
    def information(self) -> Floats:
        """A latent's scale trades off with its density, so its largest loading is held."""
        information = (self.all_scores @ self.all_scores.T).astype(np.float64)
        terms, largest = self.district.terms, np.abs(self.district.loadings).max(axis=0)
        held = [t.kind == "loading" and abs(v[0]) == largest[t.cause] for t, v in terms.items()]
        ridge = 1e-4 * information.diagonal() + 1.0
        ridge[np.flatnonzero(np.repeat(held, [len(value) for value in terms.values()]))] = 1e9
        return information + np.diag(ridge)

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.information)

    def stepped(self, damping: float) -> "Point":
        """One step of Levenberg and Marquardt's."""
        ridge = self.information.diagonal().copy()
        ridge[: sum(map(len, self.district.terms.values()))] = self.rows.count
        damped = cho_factor(self.information + np.diag(damping * ridge), check_finite=False)
        return Point(self.rows, self._moved(cho_solve(damped, self.all_scores.sum(axis=1))))

    def _moved(self, step: Floats) -> District:
        district, terms, start = self.district, {}, 0
        for term, value in district.terms.items():
            terms[term], start = value + step[start : start + len(value)], start + len(value)
        densities = list(district.densities)
        for s, change in zip(self.free, step[start:].reshape(len(self.free), -1), strict=True):
            densities[s] = densities[s].weighted(densities[s].weights * np.exp(change.clip(-2, 2)))
        return replace(district, terms=terms, densities=tuple(densities))

    def gain(self, term: Term) -> float:
        """The score test: how much the loss should fall with one more term."""
        scores = self.scores(term)
        shared = scores @ self.all_scores.T
        solved = shared @ self.covariance
        slope = scores.sum(axis=1) - solved @ self.all_scores.sum(axis=1)
        information = scores @ scores.T - solved @ shared.T + np.eye(len(scores))
        return float(slope @ np.linalg.solve(information, slope)) / (2 * self.rows.count)


def converged(point: Point, damping: float) -> Point:
    for _ in range(STEPS):
        trial = point.stepped(damping)
        saved = point.loss - trial.loss
        point, damping = (trial, damping / 3) if saved > 0 else (point, damping * 8)
        if abs(saved) < CONVERGED:
            break
    return point
