"""The objective of the generalised method of moments (GMM), and its minimisation.

J = (κ̂ − κ)ᵀ V⁻¹ (κ̂ − κ), where κ_α = Σ_h ω_{h,|α|} m_h^α. That is linear in the components'
cumulants ω, so variable projection solves for them, and only the mixing matrix's columns m_h are
searched for. There are p variables and p + q components: the disturbances, then the latents.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv

from lvlingam.stages.records import Floats
from lvlingam.stages.refine.fitting.conditions import MomentConditions

# Of Levenberg–Marquardt. Looser limits make each fit quicker, and its J less exact.
MOST_STEPS = 25
MOST_DAMPINGS = 7  # how often the damping may rise tenfold within one step
LEAST_DECREMENT, LEAST_RELATIVE_DECREMENT = 0.02, 2e-5  # of J, as the quadratic model predicts it
LEAST_GAIN = 0.01  # a step that lowers J by less is the last

# Parameters -> (mixing, left, right), with ∂mixing/∂θ_k = outer(left[:, k], right[k]).
Parametrisation = Callable[[Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Point:
    """The components' best cumulants for one mixing matrix, and what they leave unexplained."""

    misfit: float  # J, with the prior on ω
    columns: Floats  # (forms, components): the mixing matrix in white coordinates, unit length
    lengths: Floats  # (components,): the lengths that were divided out
    weights: Floats  # (orders, components): ω of orders 2, 3, ...
    noise: Floats  # the variance of each noisy sensor, in white coordinates
    residual: Floats  # (terms,), whitened


@dataclass(frozen=True)
class Linear:
    """The least-squares problem for ω at a point. It is large, so a `Point` does not keep it."""

    monomials: Floats  # (terms, components)
    design: Floats  # (terms, orders × components + noisy sensors), whitened
    prior: Floats  # the precision of each
    gram: Floats


class Objective:
    """The conditions laid out for fitting: one flat list of terms, and V^(−1/2) as a matrix."""

    def __init__(self, conditions: MomentConditions, noisy: Sequence[int] = ()) -> None:
        """The sensors of the `noisy` variables may add Gaussian noise."""
        self.conditions, self.noisy = conditions, list(noisy)
        self.forms, self.rows = conditions.forms, conditions.rows
        self.orders = np.arange(2, conditions.order + 1)
        self.work = 0.0  # multiplications so far, roughly
        degrees = conditions.powers.sum(axis=1)
        weighting = conditions.regularised
        slots, powers, values, whiteners = [], [], [], list[Floats]()
        for blocks, terms in _distinct_terms(conditions):
            whiteners.extend(
                np.linalg.inv(np.linalg.cholesky(weighting[np.ix_(blocks, terms, terms)]))
            )
            slots.append(np.repeat(conditions.blocks[blocks], len(terms), axis=0))
            powers.append(np.tile(conditions.powers[terms], (len(blocks), 1)))
            values.append(conditions.cumulants[np.ix_(blocks, terms)].ravel())
        whitener = whiteners[0] if conditions.joint else sparse.block_diag(whiteners, format="csr")
        self.target = whitener @ np.concatenate(values)
        # Terms sorted by order make each order's part of the design one small product.
        by_order = np.argsort(np.vstack(powers).sum(axis=1), kind="stable")
        self.slots, self.powers = np.vstack(slots)[by_order], np.vstack(powers)[by_order]
        self.levels = self.powers.sum(axis=1) - 2
        self.whitener = whitener[:, by_order]
        ends = np.searchsorted(self.levels, np.arange(conditions.order))
        self.pieces = [(slice(a, b), self.whitener[:, a:b]) for a, b in pairwise(ends)]
        self.lookup = (self.slots * (conditions.order + 1) + self.powers).T.copy()
        # A weak prior on ω stops two columns from merging with huge weights of opposite sign.
        sizes = np.abs(conditions.cumulants) + np.sqrt(np.einsum("gtt->gt", conditions.regularised))
        self.precision = np.array([2 * sizes[:, degrees == k].max() for k in self.orders]) ** -2.0
        sensors = self.forms[:, self.noisy]
        sensors = self.design(self.monomials(sensors / np.linalg.norm(sensors, axis=0)))
        self.sensors = sensors[:, : len(noisy)]  # Gaussian noise has only order 2

    def at(self, mixing: Floats) -> tuple[Point, Linear]:
        """Solve for ω, given the mixing matrix (p, components)."""
        columns = self.forms @ mixing
        lengths = np.sqrt((columns**2).sum(axis=0))
        columns = columns / lengths + 1e-25  # never 0, so that derivatives can divide by it
        monomials = self.monomials(columns)
        design = self.design(monomials)
        prior = np.repeat(self.precision, len(lengths))
        count = len(prior)
        if self.noisy:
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
        """m^α (terms, components), for white columns (p, components)."""
        table = np.ones((len(columns), len(self.orders) + 2, columns.shape[1]))
        table[:, 1:] = columns[:, None]
        return np.concatenate(table.cumprod(axis=1))[self.lookup].prod(axis=0)

    def design(self, monomials: Floats) -> Floats:
        """The whitened regressors of ω, (terms, orders × components)."""
        return np.hstack([piece @ monomials[span] for span, piece in self.pieces])

    def jacobian(self, point: Point, linear: Linear, left: Floats, right: Floats) -> Floats:
        """How each parameter moves the fitted values, once ω has adjusted to it.

        `left` (p, k) and `right` (k, components) come from a `Parametrisation`. The result has k
        columns, and its rows are the whitened terms, then the prior's.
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
        """The residual in the rows of `jacobian`."""
        prior = -np.sqrt(linear.prior) * np.append(point.weights, point.noise)
        return np.concatenate([point.residual, prior])

    def minimise(
        self,
        parametrisation: Parametrisation,
        theta: Floats,
        *,
        steps: int = MOST_STEPS,
        goal: float = np.inf,
    ) -> tuple[Floats, Point, Linear, Floats]:
        """Levenberg–Marquardt from `theta` (k,). Returns the minimum, and its `jacobian` last.

        Gives up early when it is clear that J will stay above `goal`.
        """
        (mixing, left, right), damping = parametrisation(theta), 1e-4
        point, linear = self.at(mixing)
        if not len(theta):
            return theta, point, linear, self.jacobian(point, linear, left, right)
        for step in range(steps + 1):
            jacobian = self.jacobian(point, linear, left, right)
            curvature, slope = jacobian.T @ jacobian, self.residual(point, linear) @ jacobian
            scale = np.diag(curvature.diagonal() + 1e-9 * curvature.diagonal().max() + 1e-12)
            decrement = slope @ solve(curvature + 1e-7 * scale, slope)
            hopeless = step > 1 and point.misfit - 2 * decrement > goal
            converged = decrement < LEAST_DECREMENT + LEAST_RELATIVE_DECREMENT * point.misfit
            if step == steps or hopeless or converged:
                break
            for _ in range(MOST_DAMPINGS):
                trial = theta + solve(curvature + damping * scale, slope)
                mixing, trial_left, trial_right = parametrisation(trial)
                reached = self.at(mixing)
                if reached[0].misfit < point.misfit:
                    break
                damping = max(damping * 10, 1e-3)
            else:
                break
            if point.misfit - reached[0].misfit < LEAST_GAIN:
                steps = step + 1
            theta, (point, linear), damping = trial, reached, damping / 8
            left, right = trial_left, trial_right
        return theta, point, linear, jacobian


def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a symmetric system that is positive definite, or all but."""
    _, solution, failed = dposv(matrix, right)
    return np.linalg.lstsq(matrix, right)[0] if failed else solution


def _distinct_terms(conditions: MomentConditions) -> list[tuple[np.ndarray, np.ndarray]]:
    """Which terms to take from which blocks, so that each cumulant counts once."""
    everything = np.arange(len(conditions.blocks))
    if conditions.joint:
        return [(everything, np.arange(len(conditions.powers)))]
    first, second = conditions.powers.T > 0
    _, opening = np.unique(conditions.blocks[:, 0], return_index=True)
    return [
        (everything, np.flatnonzero(first & second)),
        (opening, np.flatnonzero(~second)),
        (everything[-1:], np.flatnonzero(~first)),
    ]
