"""J = (κ̂ − κ)ᵀ V⁻¹ (κ̂ − κ) as a function of the mixing matrix, and its minimisation.

The model is κ_α = Σ_h ω_{h,|α|} m_h^α. It is linear in the source cumulants ω, which are
projected out, so that only the columns m_h are searched for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv

from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.fitting.evidence import Evidence, gaussian_variances

TUNE = dict(prior=1.0)

# Parameters -> (mixing, left, right), with ∂mixing/∂θ_k = outer(left[:, k], right[k]).
Chart = Callable[[Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Point:
    """The best source cumulants for one mixing matrix, and what they leave unexplained."""

    misfit: float  # J, with the prior on ω
    columns: Floats  # (forms, sources): the mixing matrix in white coordinates, unit length
    lengths: Floats  # (sources,): the lengths that were divided out
    monomials: Floats  # (terms, sources)
    weights: Floats  # (orders, sources): ω of orders 2, 3, ...
    design: Floats  # (terms, orders × sources), whitened
    gram: Floats
    residual: Floats  # (terms,), whitened


class Objective:
    """The evidence laid out for fitting: one flat list of terms, and V^(−1/2) as a matrix."""

    def __init__(self, evidence: Evidence, tolerance: float = 0.0) -> None:
        self.evidence, self.forms, self.rows = evidence, evidence.forms, evidence.rows
        self.tolerance = tolerance
        slots, powers, values, whiteners = [], [], [], []
        slack = tolerance**2 * np.diag(gaussian_variances(evidence.powers))
        for blocks, terms in _distinct_terms(evidence):
            covariance = (evidence.guarded[blocks] + slack)[:, terms][:, :, terms]
            whiteners.extend(np.linalg.inv(np.linalg.cholesky(covariance)))
            slots.append(np.repeat(evidence.blocks[blocks], len(terms), axis=0))
            powers.append(np.tile(evidence.powers[terms], (len(blocks), 1)))
            values.append(evidence.cumulants[blocks][:, terms].ravel())
        self.whiteners, whitener = whiteners, _block_diagonal(whiteners)
        self.row_slots, self.row_powers = np.vstack(slots), np.vstack(powers)
        self.target = whitener @ np.concatenate(values)
        # Terms sorted by order make each order's part of the design one small product.
        by_order = np.argsort(self.row_powers.sum(axis=1), kind="stable")
        self.slots, self.powers = self.row_slots[by_order], self.row_powers[by_order]
        self.levels = self.powers.sum(axis=1) - 2
        self.whitener = whitener[:, by_order]
        ends = np.searchsorted(self.levels, np.arange(evidence.order))
        self.spans = [slice(a, b) for a, b in zip(ends[:-1], ends[1:], strict=True)]
        self.pieces = [self.whitener[:, span] for span in self.spans]
        self.orders = np.arange(2, evidence.order + 1)
        self.lookup = (self.slots * (evidence.order + 1) + self.powers).T.copy()
        # A weak prior on ω stops two columns from merging with huge weights of opposite sign.
        sizes = np.abs(evidence.cumulants) + np.sqrt(np.einsum("gtt->gt", evidence.guarded))
        levels = evidence.powers.sum(axis=1)
        self.precision = np.array([sizes[:, levels == k].max() for k in self.orders]) ** -2.0
        self.precision *= TUNE["prior"] * 0.25

    def at(self, mixing: Floats) -> Point:
        columns = self.forms @ mixing
        lengths = np.sqrt((columns**2).sum(axis=0))
        columns = columns / lengths + 1e-25  # never 0, so that derivatives can divide by it
        monomials = self.monomials(columns)
        design = self.design(monomials)
        gram, prior = design.T @ design, np.repeat(self.precision, len(lengths))
        gram.flat[:: len(gram) + 1] += prior + 1e-13 * gram.diagonal()
        weights = solve(gram, self.target @ design)
        residual = self.target - design @ weights
        misfit = float(residual @ residual + prior @ weights**2)
        weights = weights.reshape(len(self.orders), -1)
        return Point(misfit, columns, lengths, monomials, weights, design, gram, residual)

    def monomials(self, columns: Floats) -> Floats:
        table = np.ones((len(columns), len(self.orders) + 2, columns.shape[1]))
        table[:, 1:] = columns[:, None]
        return table.cumprod(axis=1).reshape(-1, columns.shape[1])[self.lookup].prod(axis=0)

    def design(self, monomials: Floats) -> Floats:
        parts = zip(self.pieces, self.spans, strict=True)
        return np.hstack([piece @ monomials[span] for piece, span in parts])

    def tangents(self, point: Point, left: Floats, right: Floats) -> Floats:
        """How each parameter moves the residual, once ω has adjusted to it.

        The rows are the whitened terms, then the prior's.
        """
        left, right = self.forms @ left, right.T / point.lengths[:, None]
        parts = point.monomials * point.weights[self.levels]
        slopes = (parts[:, None] / point.columns[self.slots]).reshape(-1, len(right)) @ right
        slopes = slopes.reshape(*self.slots.shape, -1) * left[self.slots]
        moved = self.whitener @ (self.powers[:, None] @ slopes)[:, 0]
        root = np.sqrt(np.repeat(self.precision, len(right)))[:, None]
        stretch = (point.columns.T @ left) * right
        held = (self.orders[:, None] * point.weights)[..., None] * stretch
        held = root * held.reshape(len(root), -1)
        adjust = solve(point.gram, point.design.T @ moved + root * held)
        return np.vstack([moved - point.design @ adjust, held - root * adjust])

    def residual(self, point: Point) -> Floats:
        """The residual in the rows of `tangents`."""
        prior = -np.sqrt(self.precision)[:, None] * point.weights
        return np.concatenate([point.residual, prior.ravel()])

    def pair_misfits(self, point: Point) -> tuple[Ints, Floats, int]:
        """All pairs of forms, the χ² of each pair's cross cumulants, and how many those are."""
        evidence, width = self.evidence, len(self.forms)
        pairs, crossed = np.transpose(np.triu_indices(width, 1)), comb(evidence.order, 2)
        if not evidence.joint:  # the first rows are the cross terms, pair by pair
            residual = point.residual[: len(pairs) * crossed].reshape(-1, crossed)
            return pairs, (residual**2).sum(axis=1), crossed
        error = evidence.cumulants[0] - (point.monomials * point.weights[self.levels]).sum(axis=1)
        statistics = []
        for members in np.eye(width, dtype=bool)[pairs].any(axis=1):
            terms = ((evidence.powers > 0) == members).all(axis=1)
            statistics.append(
                error[terms] @ solve(evidence.guarded[0][terms][:, terms], error[terms])
            )
        return pairs, np.array(statistics), crossed

    def sampled_covariance(self, tangents: Floats) -> Floats:
        """The covariance of J's slope along the tangents, by the sample's own covariance."""
        evidence = self.evidence
        blocks = [
            block
            for chosen, terms in _distinct_terms(evidence)
            for block in evidence.covariance[chosen][:, terms][:, :, terms]
        ]
        reach = _block_diagonal(self.whiteners).T @ tangents[: len(self.target)]
        return reach.T @ (_block_diagonal(blocks) @ reach)

    def minimise(
        self, chart: Chart, start: Floats, *, steps: int = 25, goal: float = np.inf
    ) -> tuple[Floats, Point, Floats]:
        """Levenberg–Marquardt. Returns the parameters, their point and their `tangents`.

        Gives up early when it is clear that J will stay above `goal`.
        """
        theta, damping = start, 1e-4
        mixing, left, right = chart(theta)
        point = self.at(mixing)
        if not len(theta):
            return theta, point, np.zeros((len(self.residual(point)), 0))
        for step in range(steps + 1):
            tangents = self.tangents(point, left, right)
            curvature, slope = tangents.T @ tangents, self.residual(point) @ tangents
            scale = np.diag(curvature.diagonal() + 1e-9 * curvature.diagonal().max() + 1e-12)
            promise = slope @ solve(curvature + 1e-7 * scale, slope)
            hopeless = step > 1 and point.misfit - 2 * promise > goal
            if step == steps or hopeless or promise < 0.02 + 2e-5 * point.misfit:
                break
            for _ in range(7):
                trial = theta + solve(curvature + damping * scale, slope)
                mixing, *factors = chart(trial)
                if (reached := self.at(mixing)).misfit < point.misfit:
                    break
                damping = max(damping * 10, 1e-3)
            else:
                break
            if point.misfit - reached.misfit < 0.01:
                steps = step + 1
            theta, point, (left, right), damping = trial, reached, factors, damping / 8
        return theta, point, tangents


def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a symmetric system that is positive definite, or all but."""
    _, solution, failed = dposv(matrix, right)
    return np.linalg.lstsq(matrix, right)[0] if failed else solution


def _block_diagonal(blocks: list[Floats]) -> Floats:
    return blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, format="csr")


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
