"""The top-down stages with calibrated decisions: each rank test is a χ² test, not a threshold.

In the pair (X_i, X_j), let X_i be made of components with ℓ + 1 distinct slopes m. Proposition 1's
matrix is then annihilated by the polynomial that has those slopes as roots (Proposition 2). The
test weighs how far it is from that by the covariance of the cumulants.
"""

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.orders import evidence_order
from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.refine.fitting.conditions import covariances, gaussian_variances
from lvlingam.stages.topdown.loop import PairTests, Search, State, regression

# The result only starts the refinement, so the tests need no finer resolution than this many rows
# give. That also covers the error of high moments that come from a sample of the rows.
MOST_ROWS = 100_000
RESOLUTION, COARSEST = 12, 0.2  # over √N, and at most: less keeps more effects, true or false
CONFOUNDER_PENALTY = 3  # times log N, as in BIC: more counts fewer confounders
FEW_ROWS = 3000  # below this, order 6 adds more noise than information
OWN_COST = 0.1  # a variable's own χ² beside its excess over the reverse test's, which breaks ties
FULL_EFFECT = 0.2  # a standardised effect that counts as a whole edge when columns are compared
SAME_LATENT = 0.98  # the cosine from which two columns are one latent: less merges distinct ones
STEEPEST = 30  # a standardised root beyond this is taken for noise
REWEIGHTINGS = 4  # of iterated GMM, as a polynomial's weights depend on the polynomial


def highest_order(width: int, max_latents: int) -> int:
    """The order of cumulants that a run needs: that of the fitted ones' covariance."""
    return 2 * evidence_order(width)


def pairwise_tests(
    state: State, constraints: Constraints, *earlier: Search, max_latents: int
) -> PairTests:
    """Take as the source the variable that the others look least like ancestors of."""
    width = len(state.remaining)
    first, second = np.nonzero(~np.eye(width, dtype=bool))
    costs, _ = _rank_tests(state.cumulants[first, second], state.rows, max_latents)
    cost, count = np.zeros((width, width)), np.zeros((width, width), dtype=np.int64)
    cost[first, second], count[first, second] = costs.min(axis=0), costs.argmin(axis=0)
    against = (cost - np.minimum(cost, cost.T) + OWN_COST * cost).sum(axis=1)
    against[~constraints.possible_sources(state.remaining)] = np.inf
    source = state.remaining[int(against.argmin())]
    return PairTests(state.remaining, source, [], count < count.T, np.minimum(count, count.T))


def parent_child_search(
    state: State, tests: PairTests, triples: Triples, *earlier: Search, max_latents: int
) -> Search:
    """The total effects of each component of X_s, of which the sparsest is its disturbance."""
    at = state.remaining.index(tests.source)
    others = [j for j in state.remaining if j != tests.source]
    deviation = np.sqrt(state.cumulants[at, at, 2, 0])
    unit = np.sqrt(np.einsum("ii->i", triples.values[:, :, 0, 1, 1])) / deviation
    effects = regression(state, tests.source)[:, None] + _slopes(triples, state.rows, max_latents)
    visible = np.abs(effects) > unit[:, None] * _resolution(state.rows)
    own = int(np.minimum(np.abs(effects) / unit[:, None], FULL_EFFECT).sum(axis=0).argmin())
    columns = np.zeros((len(state.scale), effects.shape[1]))
    columns[tests.source], columns[others] = 1.0, effects
    # These are all the visible descendants: `assemble` and `refine` tell which are direct.
    children = [j for j, seen in zip(others, visible[:, own], strict=True) if seen]
    return Search(tests.source, children, [], columns[:, own], np.delete(columns, own, axis=1))


def assemble(state: State, constraints: Constraints, *searches: Search) -> Graph:
    """B = I − M⁻¹ and Λ = M⁻¹ M_latent, less what is too small to see and what was seen twice."""
    width = len(state.scale)
    total = np.eye(width)
    for search in searches:
        total[:, search.source] = search.effects
    unmixing = np.linalg.inv(total)
    order = [search.source for search in searches] + state.remaining
    later = np.argsort(order)[:, None] > np.argsort(order)
    floor = _resolution(state.rows)
    direct = -unmixing * later * (np.abs(unmixing) > floor / 2)
    latents: list[Floats] = []
    for search in searches:
        open_rows = later[:, search.source] | (np.arange(width) == search.source)
        known = [column * open_rows for column in latents]
        for column in (unmixing @ search.latents).T * open_rows:
            column = column / np.linalg.norm(column)
            column = column * (np.abs(column) > floor)
            seen = any(abs(column @ old) > SAME_LATENT * np.linalg.norm(old) > 0 for old in known)
            if np.count_nonzero(column) > 1 and not seen:
                latents.append(column)
    return Graph(direct, np.array(latents).reshape(-1, width).T)


def _resolution(rows: int) -> float:
    """About the smallest standardised effect that the tests can see."""
    return min(COARSEST, RESOLUTION / np.sqrt(min(rows, MOST_ROWS)))


def _rank_tests(cumulants: Floats, rows: int, max_latents: int) -> tuple[Floats, list[Floats]]:
    """Each count of confounders, for each pair: its χ² plus its penalty, and its polynomial.

    `cumulants` is (pairs, order + 1, order + 1), the costs are (counts, pairs), and each count's
    polynomials (pairs, count + 2). Their roots are slopes of the standardised residual of the
    second on the first. The last cost stands for "more than can be resolved".
    """
    rows, full = min(rows, MOST_ROWS), cumulants.shape[-1] - 1
    order = min(full // 2, 5 if rows < FEW_ROWS else 6)
    white = whitened(cumulants)
    moments = series.to_moments(series.pack(white, 2, 2 * order), 2, 2 * order)
    _, covariance = covariances(moments, 2, order, rows)
    powers = series.exponents(2, order)[3:]
    covariance += np.diag(gaussian_variances(powers)) / MOST_ROWS
    values, penalty = series.pack(white, 2, order)[:, 3:], CONFOUNDER_PENALTY * np.log(rows)
    costs, polynomials = [], list[Floats]()
    for count in range(min(max_latents, order // 2 - 1) + 1):
        starts = powers[powers[:, 0] >= count + 2]
        shifts = np.arange(count + 2)[:, None] * np.array([-1, 1])
        terms = series.position(starts[:, None] + shifts) - 3
        matrix, blocks = values[:, terms], covariance[:, terms[:, :, None, None], terms]
        null = np.zeros((len(values), count + 2))
        null[:, -1] = 1.0
        for _ in range(REWEIGHTINGS):
            weight = np.einsum("niajb,na,nb->nij", blocks, null, null)
            sizes, vectors = np.linalg.eigh(matrix.swapaxes(1, 2) @ np.linalg.solve(weight, matrix))
            null = vectors[:, :, 0]
        costs.append(np.maximum(sizes[:, 0], 0) + penalty * count)
        polynomials.append(null)
    costs.append(penalty * (len(costs) + np.log1p(np.min(costs, axis=0) / penalty) / 2))
    return np.array(costs), polynomials


def whitened(cumulants: Floats) -> Floats:
    """From cumulants (pairs, k, k) of x and y, those of x and y's residual on x, standardised."""
    order = cumulants.shape[-1] - 1
    slope = cumulants[:, 1, 1] / cumulants[:, 2, 0]
    white = cumulants.copy()
    for start in range(order):  # repeated differences expand (y − slope·x)^b
        white[:, :-1, start + 1 :] -= slope[:, None, None] * white[:, 1:, start:-1]
    powers = np.arange(order + 1) / 2
    return white / white[:, 2:3, :1] ** powers[:, None] / white[:, :1, 2:3] ** powers


def _slopes(triples: Triples, rows: int, max_latents: int) -> Floats:
    """Shape (forms, components): how each component of the anchor enters each form.

    The roots come from the one pair that separates them best. Cumulants of that pair with a third
    variable then give the third's entry for each root, so nothing is matched by value.
    """
    values = triples.values
    own = np.einsum("iiab->iab", values[..., 0])
    costs, polynomials = _rank_tests(own, rows, max_latents)
    costs = costs[:-1]
    count = int(costs.argmin(axis=0).max())
    if count == 0:
        return np.zeros((len(own), 1))
    pivot = int((costs[count - 1] - costs[count]).argmax())
    roots = np.roots(polynomials[count][pivot][::-1])
    roots = np.unique(roots.real[(np.abs(roots.imag) < 1e-9) & (np.abs(roots) < STEEPEST)])
    if len(roots) < 2:
        return np.zeros((len(own), 1))
    unit = np.sqrt(own[pivot, 0, 2] / own[pivot, 2, 0])
    design, response = [], []
    for k in range(len(roots), len(roots) + 3):
        b = np.arange(k)
        size = own[pivot, 2, 0] ** (k / 2) * unit**b * 4.0**k  # noise grows about so with order
        vandermonde = roots ** b[:, None]
        weights = np.linalg.lstsq(vandermonde, own[pivot, k - b, b] / size)[0]
        design.append(vandermonde[:-1] * weights)
        response.append((values[pivot, :, k - 1 - b[:-1], b[:-1], 1]) / size[:-1, None])
    return np.linalg.lstsq(np.vstack(design), np.vstack(response))[0].T
