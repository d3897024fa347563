"""Whether the model holds, and whether the data can orient edges at all."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from lvlingam.stages.findings.record import GoodnessOfFit, Misfit
from lvlingam.stages.records import Bools
from lvlingam.stages.refine.fitting import adequacy
from lvlingam.stages.refine.fitting.adequacy import LEVEL
from lvlingam.stages.refine.fitting.conditions import gaussian_variances
from lvlingam.stages.refine.fitting.fit import GMMFit
from lvlingam.stages.refine.fitting.objective import Objective

FEWEST_ROWS = 200  # with fewer, the χ² law of the test is too rough to call a fit good
MOST_MISFITS = 10  # pairs that are listed
NON_GAUSSIAN = 30.0  # the χ² of a residual's skewness and kurtosis from which they are of use

GOOD = "A linear model with independent non-Gaussian noise explains these cumulants."
POOR = (
    "The linear model does not explain the data, so read the graph as an approximation and its "
    "intervals as too narrow. Look at the variables that misfit: try a transform such as a "
    "logarithm, removing gross outliers, or analysing pooled conditions apart. Wrong prior "
    "knowledge or a high penalty can also be the cause."
)
SHORT = "There are too few rows to orient edges. Collect more, or give prior knowledge."
GAUSSIAN = (
    "The data is too close to Gaussian to orient edges or to find latents, so the directions are "
    "guesses. Collect more rows, or give prior knowledge such as tiers."
)


def judge(fit: GMMFit, names: Sequence[str]) -> tuple[GoodnessOfFit, list[str]]:
    """The test of fit with its verdict, and warnings."""
    objective, statistic, p_value = fit.objective, adequacy.statistic(fit), adequacy.p_value(fit)
    gaussian, edges = _gaussian_residuals(objective), fit.graph.B != 0
    unoriented = edges & np.outer(gaussian, gaussian)
    if objective.rows < FEWEST_ROWS:
        verdict, advice = "uninformative", SHORT
    elif not adequacy.is_adequate(fit):
        verdict, advice = "poor", POOR
    elif gaussian.all() or 2 * unoriented.sum() > edges.sum():
        verdict, advice = "uninformative", GAUSSIAN
    else:
        verdict, advice = "good", GOOD
    warnings = []
    if verdict != "uninformative" and unoriented.any():
        listed = ", ".join(f"{names[i]} → {names[j]}" for j, i in np.argwhere(unoriented))
        warnings.append(
            f"The noise at both ends looks Gaussian, so these may be reversed: {listed}."
        )
    if verdict == "good" and len(tangled := np.argwhere(np.triu(fit.graph.shared_latents) > 1)):
        listed = "; ".join(f"{names[i]} and {names[j]}" for i, j in tangled)
        warnings.append(
            f"Several latents on one pair can also imitate a curved relation. Plot {listed}."
        )
    test = GoodnessOfFit(
        statistic=statistic,
        dof=fit.dof,
        p_value=p_value,
        verdict=verdict,
        advice=advice,
        misfit=_misfits(fit, names) if verdict == "poor" else [],
    )
    return test, warnings


def _gaussian_residuals(objective: Objective) -> Bools:
    """For each variable, whether its residual's skewness and kurtosis are too faint to use."""
    conditions = objective.conditions
    statistics = np.zeros(len(objective.forms))
    variances = np.minimum(
        np.einsum("gtt->gt", conditions.regularised),
        gaussian_variances(conditions.powers) / conditions.rows,
    )
    for slot, powers in enumerate(conditions.powers.T):
        own = (powers == conditions.powers.sum(axis=1)) & ((powers == 3) | (powers == 4))
        statistic = (conditions.cumulants**2 / variances)[:, own].sum(axis=1)
        statistics[conditions.blocks[:, slot]] = statistic
    return statistics < NON_GAUSSIAN


def _misfits(fit: GMMFit, names: Sequence[str]) -> list[Misfit]:
    """The pairs whose residuals are most dependent beyond what the graph allows, worst first."""
    pairs, statistics, dof = fit.pair_misfits
    worst = np.argsort(-statistics, kind="stable")[:MOST_MISFITS]
    clear = [k for k in worst if chdtrc(dof, statistics[k]) * len(pairs) < 10 * LEVEL]
    return [
        {"variables": [names[j] for j in pairs[k]], "statistic": float(statistics[k]), "dof": dof}
        for k in clear or worst[:1]
    ]
