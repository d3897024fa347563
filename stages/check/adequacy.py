"""The test of a linear graph on rows: are its residuals just what its sources would make?

Residuals that share no latent must be independent. Those that share some must be mixtures of just
that many sources more.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc, chdtri

from lvlingam.stages.check.characteristic import Spectrum
from lvlingam.stages.check.dependence import dependence
from lvlingam.stages.model.estimate import Departure, ModelTest, PairMisfit
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats

FALSE_REJECTION = 0.004  # the level of the test of the sum, and of that of the worst pair
TESTED_ROWS = 50_000  # with more, faults too small to matter would fail the test
MOST_CONFOUNDED = 24  # pairs that are tested, as each takes a tenth of a second
FEWEST_ROWS = 50  # that a confounded pair needs
NON_GAUSSIAN = 30.0  # Jarque and Bera's χ², from which a residual's shape is of use
FEEDBACK_LEVEL = 0.001  # a loop is mentioned unless it fits worse than this


@dataclass(frozen=True)
class Checked:
    test: ModelTest
    gaussian: Bools  # (p,)
    feedback: list[Departure]


def residuals_of(graph: Graph, values: Floats) -> Floats:
    """ΛL + e for standardised values of shape (p, n). NaN where a cell that it needs is."""
    unmixing, missing = np.eye(len(values)) - graph.B, np.isnan(values)
    residuals = unmixing @ np.where(missing, 0, values)
    if missing.any():
        residuals[(unmixing != 0).astype(np.float32) @ missing > 0] = np.nan
    return residuals


def check_rows(
    graph: Graph,
    sample: Sample,
    scale: Floats,
    *,
    noisy: Sequence[int] = (),
    coarse: bool = False,
    skipped: Sequence[int] = (),
    confounded: Bools | None = None,
    others: tuple[Floats, Floats] | None = None,
) -> Checked:
    """The graph is on X over `scale` (p,). `noisy` sensors and `coarse` cells correlate residuals.

    `skipped` variables are not tested here, but `others` may hold their pairs' χ² and dof (p, p).
    `confounded` pairs have latents that may be dependent.
    """
    tested = scattered(len(sample.values), TESTED_ROWS)
    values = (sample.residuals[tested] / scale).T
    residuals, width = residuals_of(graph, values), len(values)
    residuals[sample.targeted[tested].T] = np.nan
    gaussian = _gaussian(residuals)
    residuals[list(skipped)] = np.nan
    related = (graph.mixing != 0).astype(np.float32) @ np.hstack(
        [np.eye(width), graph.Lambda != 0]
    ).T
    regressors = [(j, values[i], related[i] > 0) for j, i in np.argwhere(graph.B).tolist()]
    statistic, dof = dependence(residuals, regressors, correlated=coarse or bool(noisy))
    if others:
        statistic, dof = np.where(dof > 0, (statistic, dof), others)
    dof[graph.shared_latents > 0 if confounded is None else confounded] = 0
    feedback = []
    # A few very noisy sensors tie residuals by more than the correlation that the test allows for.
    tied = noisy if 3 * len(noisy) <= width else []
    for sharing in (np.eye(width) - graph.B).T[list(tied)] != 0:
        dof[np.ix_(sharing, sharing)] = 0
    for i, j in confounded_pairs(graph)[:MOST_CONFOUNDED]:
        if (spectrum := spectrum_of(residuals, i, j)) is None:
            continue
        mixture = spectrum.fit(sources := directions(graph, i, j))
        statistic[i, j] = statistic[j, i] = mixture.statistic
        dof[i, j] = dof[j, i] = mixture.dof
        if graph.B[j, i] and sources.shape[1] == 3:
            # In a loop the effect has no disturbance of its own beside the two that it shares.
            loop = spectrum.fit(np.delete(mixture.directions, 1, axis=1))
            lost = (loop.misfit - mixture.misfit) * loop.statistic / loop.misfit
            if chdtrc(max(loop.dof - mixture.dof, 1), max(lost, 0)) > FEEDBACK_LEVEL:
                feedback.append(Departure("feedback", [i, j]))
    return Checked(summed(statistic / sample.test_dispersion, dof), gaussian, feedback)


def summed(statistic: Floats, dof: Floats) -> ModelTest:
    """One test from those of pairs, which have shape (p, p). A pair with no dof is left out."""
    pairs = np.argwhere(np.triu(dof, 1) > 0)
    statistic, dof = statistic[*pairs.T], dof[*pairs.T]
    chances = chdtrc(dof, statistic) * len(pairs)
    p_value = float(chdtrc(dof.sum(), statistic.sum())) if len(pairs) else 1.0
    passed = min(p_value, chances.min(initial=1)) >= FALSE_REJECTION
    worst = np.argsort(dof - statistic, kind="stable")
    clear = worst[chances[worst] < FALSE_REJECTION]
    misfits = [
        PairMisfit(pairs[k].tolist(), float(statistic[k]), round(dof[k]))
        for k in (clear if passed or len(clear) else worst[:1])
    ]
    total, whole = float(statistic.sum()), int(np.ceil(dof.sum() - 1e-9))
    if whole - dof.sum() > 1e-9 and 1e-300 < p_value < 1:  # the χ² that has this p on whole degrees
        total = float(chdtri(whole, p_value))
    return ModelTest(total, whole, p_value, bool(passed), misfits)


def confounded_pairs(graph: Graph) -> list[tuple[int, int]]:
    """Each latent's children, each with the next in the causal order."""
    order = np.array(graph.causal_order)
    chains = (pairwise(order[column[order] != 0].tolist()) for column in graph.Lambda.T)
    return list(dict.fromkeys(pair for chain in chains for pair in chain))


def spectrum_of(residuals: Floats, i: int, j: int) -> Spectrum | None:
    pair = residuals[[i, j]]
    pair = pair[:, ~np.isnan(pair).any(axis=0)]
    usable = pair.shape[1] >= FEWEST_ROWS and np.linalg.cond(np.cov(pair)) < 1e10
    return Spectrum(pair) if usable else None


def directions(graph: Graph, i: int, j: int) -> Floats:
    """Those of two residuals' own disturbances, then of the latents that they share, (2, k)."""
    loadings = graph.Lambda[[i, j]]
    return np.hstack([np.eye(2), loadings[:, loadings.all(axis=0)]])


def _gaussian(residuals: Floats) -> Bools:
    found = []
    for row in residuals:
        known = row[~np.isnan(row)]
        z = (known - known.mean()) / (known.std() + 1e-300) if len(known) else np.zeros(1)
        skewness, kurtosis = (z * z * z).mean(), np.square(z * z).mean() - 3
        found.append(len(known) * (skewness**2 / 6 + kurtosis**2 / 24) < NON_GAUSSIAN)
    return np.array(found)
