"""J = (κ̂ − κ)ᵀ V⁻¹ (κ̂ − κ) as a function of the mixing matrix, and its minimisation.

The model is κ_α = Σ_h ω_{h,|α|} m_h^α. It is linear in the source cumulants ω, which are
projected out, so that only the columns m_h are searched for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv

from lvlingam.stages.records import Floats
from lvlingam.stages.refine.fitting.evidence import Evidence, gaussian_variances

# Covariances can be matched by a linear model even where it is wrong, so they get less tolerance.
COVARIANCE_SHARE = 0.2

# Parameters -> (mixing, left, right), with ∂mixing/∂θ_k = outer(left[:, k], right[k]).
Chart = Callable[[Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Allowance:
    """What the data may hold beyond the model."""

    tolerance: float = 0.0  # the model's error in a standardised cumulant, over √α!
    noisy: tuple[int, ...] = ()  # the variables whose sensors add Gaussian noise


STRICT = Allowance()


@dataclass(frozen=True)
class Point:
    """The best source cumulants for one mixing matrix, and what they leave unexplained."""

    misfit: float  # J, with the prior on ω
    columns: Floats  # (forms, sources): the mixing matrix in white coordinates, unit length
    lengths: Floats  # (sources,): the lengths that were divided out
    weights: Floats  # (orders, sources): ω of orders 2, 3, ...
    noise: Floats  # the variance of each noisy sensor, in white coordinates
    residual: Floats  # (terms,), whitened


@dataclass(frozen=True)
class Linear:
    """The least-squares problem for ω at a point. It is large, so a `Point` does not keep it."""

    monomials: Floats  # (terms, sources)
    design: Floats  # (terms, orders × sources + noisy sensors), whitened
    prior: Floats  # the precision of each
    gram: Floats


class Objective:
    """The evidence laid out for fitting: one flat list of terms, and V^(−1/2) as a matrix."""

    def __init__(self, evidence: Evidence, allowance: Allowance = STRICT) -> None:
        self.evidence, self.allowance = evidence, allowance
        self.forms, self.rows = evidence.forms, evidence.rows
        self.orders = np.arange(2, evidence.order + 1)
        self.work = 0.0  # multiplications so far, roughly
        degrees = evidence.powers.sum(axis=1)
        slack = allowance.tolerance * np.where(degrees == 2, COVARIANCE_SHARE, 1.0)
        weighting = evidence.guarded + np.diag(slack**2 * gaussian_variances(evidence.powers))
        slots, powers, values, whiteners = [], [], [], list[Floats]()
        for blocks, terms in _distinct_terms(evidence):
            whiteners.extend(
                np.linalg.inv(np.linalg.cholesky(weighting[np.ix_(blocks, terms, terms)]))
            )
            slots.append(np.repeat(evidence.blocks[blocks], len(terms), axis=0))
            powers.append(np.tile(evidence.powers[terms], (len(blocks), 1)))
            values.append(evidence.cumulants[np.ix_(blocks, terms)].ravel())
        whitener = whiteners[0] if evidence.joint else sparse.block_diag(whiteners, format="csr")
        self.target = whitener @ np.concatenate(values)
        # Terms sorted by order make each order's part of the design one small product.
        by_order = np.argsort(np.vstack(powers).sum(axis=1), kind="stable")
        self.slots, self.powers = np.vstack(slots)[by_order], np.vstack(powers)[by_order]
        self.levels = self.powers.sum(axis=1) - 2
        self.whitener = whitener[:, by_order]
        ends = np.searchsorted(self.levels, np.arange(evidence.order))
        self.pieces = [(slice(a, b), self.whitener[:, a:b]) for a, b in pairwise(ends)]
        self.lookup = (self.slots * (evidence.order + 1) + self.powers).T.copy()
        # A weak prior on ω stops two columns from merging with huge weights of opposite sign.
        sizes = np.abs(evidence.cumulants) + np.sqrt(np.einsum("gtt->gt", evidence.guarded))
        self.precision = np.array([2 * sizes[:, degrees == k].max() for k in self.orders]) ** -2.0
        sensors = self.forms[:, list(allowance.noisy)]
        sensors = self.design(self.monomials(sensors / np.linalg.norm(sensors, axis=0)))
        self.sensors = sensors[:, : len(allowance.noisy)]  # Gaussian noise has only order 2

    def at(self, mixing: Floats) -> tuple[Point, Linear]:
        columns = self.forms @ mixing
        lengths = np.sqrt((columns**2).sum(axis=0))
        columns = columns / lengths + 1e-25  # never 0, so that derivatives can divide by it
        monomials = self.monomials(columns)
        design = self.design(monomials)
        prior = np.repeat(self.precision, len(lengths))
        count = len(prior)
        if self.allowance.noisy:
            design = np.hstack([design, self.sensors])
            prior = np.append(prior, np.ones(self.sensors.shape[1]))
        gram = design.T @ design
        gram.flat[:: len(gram) + 1] += prior + 1e-13 * gram.diagonal()
        self.work += design.size * (len(gram) + 300)
        solution = solve(gram, self.target @ design)
        residual = self.target - design @ solution
        misfit = float(residual @ residual + prior @ solution**2)
        weights, noise = solution[:count].reshape(len(self.orders), -1), solution[count:]
        point = Point(misfit, columns, lengths, weights, noise, residual)
        return point, Linear(monomials, design, prior, gram)

    def monomials(self, columns: Floats) -> Floats:
        table = np.ones((len(columns), len(self.orders) + 2, columns.shape[1]))
        table[:, 1:] = columns[:, None]
        return np.concatenate(table.cumprod(axis=1))[self.lookup].prod(axis=0)

    def design(self, monomials: Floats) -> Floats:
        return np.hstack([piece @ monomials[span] for span, piece in self.pieces])

    def tangents(self, point: Point, linear: Linear, left: Floats, right: Floats) -> Floats:
        """How each parameter moves the fitted values, once ω has adjusted to it.

        The rows are the whitened terms, then the prior's.
        """
        if not len(right):
            return np.zeros((len(self.target) + len(linear.prior), 0))
        left, right = self.forms @ left, right.T / point.lengths[:, None]
        parts = linear.monomials * point.weights[self.levels]
        slopes = (parts[:, None] / point.columns[self.slots]).reshape(-1, len(right)) @ right
        slopes = slopes.reshape(*self.slots.shape, -1) * left[self.slots]
        moved = self.whitener @ (self.powers[:, None] @ slopes)[:, 0]
        # ω belongs to columns of unit length, so it also moves when a column stretches.
        stretch = (self.orders[:, None] * point.weights)[..., None] * (
            point.columns.T @ left * right
        )
        root, held = np.sqrt(linear.prior)[:, None], np.zeros((len(linear.prior), left.shape[1]))
        held[: point.weights.size] = stretch.reshape(point.weights.size, -1)
        held *= root
        adjust = solve(linear.gram, linear.design.T @ moved + root * held)
        self.work += moved.size * (4 * len(root) + 600)
        return np.vstack([moved - linear.design @ adjust, held - root * adjust])

    def residual(self, point: Point, linear: Linear) -> Floats:
        """The residual in the rows of `tangents`."""
        prior = -np.sqrt(linear.prior) * np.append(point.weights, point.noise)
        return np.concatenate([point.residual, prior])

    def minimise(
        self, chart: Chart, theta: Floats, *, steps: int = 25, goal: float = np.inf
    ) -> tuple[Floats, Point, Linear, Floats]:
        """Levenberg–Marquardt from `theta`. Returns the minimum, and its `tangents` last.

        Gives up early when it is clear that J will stay above `goal`.
        """
        (mixing, left, right), damping = chart(theta), 1e-4
        point, linear = self.at(mixing)
        if not len(theta):
            return theta, point, linear, self.tangents(point, linear, left, right)
        for step in range(steps + 1):
            tangents = self.tangents(point, linear, left, right)
            curvature, slope = tangents.T @ tangents, self.residual(point, linear) @ tangents
            scale = np.diag(curvature.diagonal() + 1e-9 * curvature.diagonal().max() + 1e-12)
            promise = slope @ solve(curvature + 1e-7 * scale, slope)
            hopeless = step > 1 and point.misfit - 2 * promise > goal
            if step == steps or hopeless or promise < 0.02 + 2e-5 * point.misfit:
                break
            for _ in range(7):
                trial = theta + solve(curvature + damping * scale, slope)
                mixing, trial_left, trial_right = chart(trial)
                reached = self.at(mixing)
                if reached[0].misfit < point.misfit:
                    break
                damping = max(damping * 10, 1e-3)
            else:
                break
            if point.misfit - reached[0].misfit < 0.01:
                steps = step + 1
            theta, (point, linear), damping = trial, reached, damping / 8
            left, right = trial_left, trial_right
        return theta, point, linear, tangents


def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a symmetric system that is positive definite, or all but."""
    _, solution, failed = dposv(matrix, right)
    return np.linalg.lstsq(matrix, right)[0] if failed else solution


def _distinct_terms(evidence: Evidence) -> list[tuple[np.ndarray, np.ndarray]]:
    """Which terms to take from which blocks, so that each cumulant counts once."""
    everything = np.arange(len(evidence.blocks))
    if evidence.joint:
        return [(everything, np.arange(len(evidence.powers)))]
    first, second = evidence.powers.T > 0
    _, opening = np.unique(evidence.blocks[:, 0], return_index=True)
    return [
        (everything, np.flatnonzero(first & second)),
        (opening, np.flatnonzero(~second)),
        (everything[-1:], np.flatnonzero(~first)),
    ]
