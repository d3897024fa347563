"""Propositions 2 and 3: a source's candidate total effects, and the cumulant behind each."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.records import Floats
from lvlingam.stages.topdown.loop import PairTests, State, regression
from lvlingam.stages.topdown.paper.rank_test import deviations, orders, rank_matrix


def candidate_effects(pair: Floats, confounders: int, lowest: int = 2) -> Floats:
    """Proposition 2: the effects on j of i and of each confounder, in rising order.

    All minors give the same polynomial, the matrix's null vector, but one alone can be near 0 when
    the components' cumulants are alike. Only the covariances need no help.
    `pair` is (..., order + 1, order + 1), and the result (..., confounders + 1).
    """
    rows = rank_matrix(pair, confounders, lowest)[..., : confounders + 2]
    if orders(confounders, lowest)[0] == 2:
        rows = rows[..., :1, :]
    rows = rows / deviations((rows**2).sum(axis=-1, keepdims=True))
    polynomial = np.linalg.svd(rows)[2][..., -1, :]
    leading = np.copysign(np.maximum(np.abs(polynomial[..., -1:]), 1e-12), polynomial[..., -1:])
    companion = np.tile(np.eye(confounders + 1, k=1), (*rows.shape[:-2], 1, 1))
    companion[..., -1, :] = -polynomial[..., :-1] / leading
    roots = np.linalg.eigvals(companion)
    # Noise turns close roots into a ± bi. Reading them as a ± b keeps them real and distinct.
    return np.sort(roots.real + roots.imag, axis=-1)


def solve(system: Floats, known: Floats) -> Floats:
    """Least squares with columns of equal length, since powers of roots differ vastly in size."""
    lengths = deviations((system**2).sum(axis=0))
    return np.linalg.pinv(system / lengths, rcond=1e-15) @ known / lengths[:, None]


@dataclass(frozen=True)
class SourceView:
    """The source's `Triples` at unit variances, where roots are well conditioned.

    A root r for variable j stands for the total effect ``slopes[j] + units[j] * r``.
    """

    values: Floats  # as in `Triples`
    deviation: float  # of the source
    slopes: Floats  # (others,)
    units: Floats  # (others,)
    others: list[int]  # column indices
    descendants: list[bool]
    confounders: list[int]

    @classmethod
    def of(cls, state: State, tests: PairTests, triples: Triples) -> "SourceView":
        at = state.remaining.index(tests.source)
        powers = np.arange(state.order + 1)
        own = deviations(triples.values[0, 0, 2, 0, 0])
        scales = deviations(triples.values[:, :, 0, 2, 0].diagonal())
        scale = scales[:, None] ** powers
        scale = np.einsum("a,ib,jc->ijabc", own**powers, scale, scale)
        return cls(
            triples.values / scale,
            float(own),
            regression(state, tests.source),
            scales / own,
            [j for j in state.remaining if j != tests.source],
            np.delete(tests.ancestor[at], at).tolist(),
            np.delete(tests.confounders[at], at).tolist(),
        )

    def roots(self, j: int, lowest: int = 2) -> Floats:
        """The candidates for one variable. Unless it is a descendant, one of them is 0."""
        roots = candidate_effects(self.values[j, j, :, :, 0], self.confounders[j], lowest)
        if not self.descendants[j]:
            zero = -self.slopes[j] / self.units[j]
            roots[np.abs(roots - zero).argmin()] = zero
        return roots

    def effects(self, roots: Floats) -> Floats:
        """Roots, shape (others, groups), as total effects."""
        # Written so that the root which stands for 0 gives exactly 0.
        return (roots + (self.slopes / self.units)[:, None]) * self.units[:, None]

    def source_cumulants(self, roots: Floats, order: int, among: list[int] | None = None) -> Floats:
        """Proposition 3 on the source's pairs with `among`, or with all: each group's cumulant."""
        powers, each = np.arange(order), np.array(among or range(len(roots)))[:, None]
        system = (roots[:, None] ** powers[:, None]).reshape(-1, roots.shape[1])
        known = self.values[each, each, order - powers, powers, 0].reshape(-1, 1)
        return solve(system, known)[:, 0] * self.deviation**order
