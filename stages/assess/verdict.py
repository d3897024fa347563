"""Whether the model holds, and whether the data can orient edges at all."""

from collections.abc import Sequence

import numpy as np

from lvlingam.stages.assess.flaws import flaws
from lvlingam.stages.check.evidence import FEWEST_ROWS
from lvlingam.stages.findings.record import GoodnessOfFit, Misfit
from lvlingam.stages.model.estimate import Departure, Estimate

MOST_MISFITS = 10  # pairs that are listed

GOOD = "A linear model with independent non-Gaussian noise explains the data."
POOR = (
    "The linear model holds only roughly. Each edge's support allows for that, so it can still be "
    "read as the chance that the edge is true. The coefficients' intervals do not, and are too "
    "narrow. A known order of the variables, an instrument or an experiment would settle more."
)
SHORT = "There are too few rows to orient edges. Collect more, or give prior knowledge."
UNTESTED = (
    "The test of fit needs two columns that are not 0/1, so nothing checked the model. Give the "
    "order of the variables as prior knowledge."
)
GAUSSIAN = (
    "The data is too close to Gaussian to orient edges or to find latents, so the directions are "
    "guesses. Collect more rows, or give prior knowledge such as tiers."
)


def judge(estimate: Estimate, rows: int, names: Sequence[str]) -> tuple[GoodnessOfFit, list[str]]:
    """The test of fit with its verdict, and warnings."""
    test, graph, departures = estimate.test, estimate.graph, estimate.departures
    if not (test.passed or any(each.size for each in departures)):
        departures = departures + [
            Departure("dependence", each.pair, each.statistic / (2 * rows)) for each in test.misfits
        ]
    listed = flaws(departures, names)

    def pairs(kind: str) -> list[list[str]]:
        return [[names[j] for j in each.variables] for each in departures if each.kind == kind]

    # The likelihood finds factors from correlations alone, which need no shape.
    found = np.count_nonzero(graph.stacked if estimate.by_likelihood else graph.B)
    if rows < FEWEST_ROWS:
        verdict, advice = "uninformative", SHORT
    elif not test.passed:
        verdict, advice = "poor", " ".join([POOR, *(flaw.advice for flaw in listed[:1])])
    elif estimate.by_likelihood and not test.dof and not estimate.graph.Lambda.size:
        verdict, advice = "uninformative", UNTESTED
    elif 2 * len(pairs("gaussian")) > found or (estimate.gaussian.all() and not found):
        verdict, advice = "uninformative", GAUSSIAN
    else:
        verdict, advice = "good", GOOD
    warnings = []
    if verdict != "uninformative" and pairs("gaussian"):
        edges = ", ".join(map(" → ".join, pairs("gaussian")))
        warnings.append(
            f"The noise at both ends looks Gaussian, so these may be reversed: {edges}."
        )
    warnings += [flaw.advice for flaw in listed if flaw.kind == "derived"]
    if pairs("feedback"):
        loops = "; ".join(map(" and ".join, pairs("feedback")))
        warnings.append(f"A feedback loop would fit as well as the latent on {loops}.")
    if verdict == "good" and len(tangled := np.argwhere(np.triu(graph.shared_latents) > 1)):
        twins = "; ".join(f"{names[i]} and {names[j]}" for i, j in tangled[:MOST_MISFITS])
        warnings.append(
            f"Several latents on one pair can also imitate a curve. The report plots {twins}."
        )
    misfits = [
        Misfit(variables=[names[j] for j in each.pair], statistic=each.statistic, dof=each.dof)
        for each in test.misfits[: MOST_MISFITS if verdict == "poor" else 0]
    ]
    fit = GoodnessOfFit(
        statistic=test.statistic,
        dof=test.dof,
        p_value=test.p_value,
        verdict=verdict,
        advice=advice,
        misfit=misfits,
        flaws=listed,
    )
    return fit, warnings
