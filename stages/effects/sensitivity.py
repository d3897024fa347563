"""How strong a hidden confounder must be to erase an adjusted estimate (Cinelli and Hazlett).

Strength is a pair of partial R²: with the cause, and with the effect given the cause.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from lvlingam.stages.effects.design import CAUSE, EFFECT
from lvlingam.stages.effects.regression import ALPHA, COLLINEAR, LeastSquares, Regression
from lvlingam.stages.findings.record import Benchmark, Sensitivity


def sensitivity(
    model: LeastSquares, fit: Regression, covariates: Sequence[str], siblings: Sequence[str] = ()
) -> Sensitivity:
    """`fit` is that of the effect on the cause, given the covariates.

    The `siblings` among them are contrasts of the cause's own category, and so no confounders.
    """
    slope, dof = float(fit.coefficients[0, 0]), model.rows - fit.parameters - model.intercepts
    unexplained = max(float(fit.residuals[0] @ model.gram @ fit.residuals[0]), 1e-300)
    ratio = float(np.sqrt(unexplained / fit.gram[0, 0]))  # of the two residual deviations
    cohen_f = min(abs(slope) / ratio, 1e6)
    critical = float(stdtrit(dof - 1, 1 - ALPHA / 2) / np.sqrt(dof - 1))
    on_cause = _partial_r2(model, CAUSE, [], covariates)
    on_effect = _partial_r2(model, EFFECT, [CAUSE], covariates)
    benchmarks = [
        Benchmark(
            variable=name, r2_cause=a, r2_effect=b, estimate=_if_as_strong(slope, ratio, a, b)
        )
        for name, a, b in zip(covariates, on_cause, on_effect, strict=True)
        if name not in siblings
    ]
    return Sensitivity(
        robustness_value=_robustness(cohen_f),
        robustness_value_interval=_robustness(max(cohen_f - critical, 0.0)),
        strongest=max(benchmarks, key=_bias_factor, default=None),
    )


def _robustness(cohen_f: float) -> float:
    """The partial R², the same with both, whose bias is `cohen_f` residual ratios."""
    return float(2 * cohen_f / (cohen_f + np.sqrt(cohen_f**2 + 4)))


def _bias_factor(covariate: Benchmark) -> float:
    return covariate.r2_effect * covariate.r2_cause / max(1 - covariate.r2_cause, COLLINEAR)


def _if_as_strong(slope: float, ratio: float, on_cause: float, on_effect: float) -> float | None:
    """The estimate, moved towards 0 by the most that a confounder like a covariate could bias it.

    None if the covariate leaves too little of the cause unexplained for another to be as strong.
    """
    if on_cause >= 0.5:
        return None
    with_cause = on_cause / (1 - on_cause)
    inflation = (1 + with_cause) / (1 - with_cause)  # as the cause is a collider between the two
    with_effect = min(inflation * on_effect / max(1 - on_effect, COLLINEAR), 1.0)
    bias = ratio * np.sqrt(with_effect * with_cause / (1 - with_cause))
    return float(slope - np.copysign(bias, slope))


def _partial_r2(
    model: LeastSquares, target: int, also: list[int], covariates: Sequence[str]
) -> list[float]:
    """Of each covariate's terms with the target, given all the other columns."""
    columns = [target, *also, *model.design.controls(covariates)]
    gram = model.standardised[np.ix_(columns, columns)]
    precision, found = np.linalg.inv(gram + COLLINEAR * np.eye(len(gram))), []
    for name in covariates:
        own = [columns.index(k) for k in model.design.terms([name])]
        explained = precision[0, own] @ np.linalg.solve(
            precision[np.ix_(own, own)], precision[own, 0]
        )
        found.append(float(np.clip(explained / precision[0, 0], 0, 1)))
    return found
