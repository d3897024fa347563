"""From a plan and the sums over all the rows, to the answer that a result holds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from lvlingam.stages.effects.design import CAUSE, EFFECT, RAW_CAUSE, RAW_EFFECT
from lvlingam.stages.effects.instruments import MISFIT_LEVEL, WEAK, TwoStage
from lvlingam.stages.effects.plan import Plan
from lvlingam.stages.effects.regression import (
    Fitted,
    LeastSquares,
    Regression,
    Scatter,
    ScoreSums,
    with_errors,
)
from lvlingam.stages.effects.sensitivity import sensitivity
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import Answer, Edge, EffectEstimate
from lvlingam.stages.names import arrow, listed, number, shown

# The second pass over the rows.
Scoring = Callable[[LeastSquares, Sequence[Regression]], ScoreSums]


def answer(plan: Plan, scatter: Scatter, scoring: Scoring) -> Answer:
    design, model = plan.design, LeastSquares(plan.design, scatter)
    sets = [plan.covariates, *plan.other_covariates]
    controls = [[name for name in each if name not in plan.instruments] for each in sets]
    fits = [_fit(model, [RAW_EFFECT], [RAW_CAUSE], design.linear(plan.siblings))]
    fits += [_fit(model, [EFFECT], [CAUSE], design.controls(each)) for each in sets]
    for each in controls if plan.instruments else ():
        instruments = design.linear(plan.instruments)
        fits.append(_fit(model, [EFFECT, CAUSE], instruments, design.controls(each)))
    raw, *fitted = with_errors(model, fits, scoring(model, fits))
    two_stage = [TwoStage(each) for each in fitted[len(sets) :]]

    adjusted = [_by_regression("adjusted", *pair) for pair in zip(fitted, sets, strict=False)]
    instrumental = [
        _by_instruments(each, given) for each, given in zip(two_stage, controls, strict=False)
    ]
    from_graph = [_by_graph(plan.total, fitted[0])] if plan.total else []
    leading = instrumental or (from_graph if plan.basis == "model" else []) or adjusted
    spanned = [each.interval for each in leading]
    if plan.basis == "model" and not plan.confounded:
        spanned += [each.interval for each in adjusted]
    if plan.disputed:
        spanned += [each.interval for each in from_graph]
    if plan.may_be_zero:
        spanned.append([0.0, 0.0])

    notes = [*plan.notes, *(_on_instruments(two_stage[0], plan) if two_stage else [])]
    if leading is from_graph and plan.total and plan.total.alternatives:
        others = " or ".join(map(number, plan.total.alternatives))
        notes.append(
            f"Not identified: an equally sparse model gives {others}. The interval spans them."
        )
    by_design = plan.basis in ("randomized", "instrument")
    return Answer(
        cause=design.names[0],
        effect=design.names[1],
        estimate=0.0 if plan.reversed else leading[0].estimate,
        interval=_hull(spanned),
        basis=plan.basis,
        adjusted_for=leading[0].adjusted_for,
        instruments=plan.instruments,
        estimates=[_by_regression("raw", raw, []), *adjusted, *instrumental, *from_graph],
        sensitivity=None
        if by_design
        else sensitivity(model, fits[1], plan.covariates, plan.siblings),
        rows=model.rows,
        controls=["groups"] * (model.intercepts > 1)
        + ["periods"] * bool(design.periods)
        + ["drift"] * design.levels.active
        + ["earlier rows"] * bool(design.lagged),
        clusters=design.clusters,
        notes=notes,
    )


def _fit(
    model: LeastSquares, targets: list[int], regressors: list[int], given: list[int]
) -> Regression:
    names = model.design.names
    question = f"the effect {arrow(*names[:2])} cannot be estimated"
    if model.rows - len(given) - len(regressors) - model.intercepts < 2:
        raise InputError(f"{question}: {model.rows:,} complete rows are too few")
    if not model.varies(regressors, given):
        fixed = listed(names[max(k - CAUSE, 0)] for k in regressors)
        raise InputError(f"{question}: {fixed} does not vary apart from what is adjusted for")
    return model.fit(targets, regressors, given)


def _by_regression(method: str, fit: Fitted, covariates: list[str]) -> EffectEstimate:
    return EffectEstimate(
        method=method,
        estimate=fit.slope,
        error=fit.error,
        interval=fit.interval,
        adjusted_for=covariates,
    )


def _by_instruments(fit: TwoStage, covariates: list[str]) -> EffectEstimate:
    return EffectEstimate(
        method="instrument",
        estimate=fit.estimate,
        error=fit.error,
        interval=fit.interval,
        adjusted_for=covariates,
        first_stage_f=fit.first_stage_f,
    )


def _by_graph(total: Edge, adjusted: Fitted) -> EffectEstimate:
    """Its interval has the same margin about the value in each equivalent graph.

    The likelihood's own margin trusts the fitted densities, so the regression's is the least.
    """
    found = EffectEstimate(method="graph", estimate=total.coefficient, interval=None)
    if total.interval is None:
        return found
    values = [total.coefficient, *total.alternatives]
    margin = max(abs(end - total.coefficient) for end in total.interval)
    margin = max(margin, adjusted.interval[1] - adjusted.slope)
    return replace(found, interval=[min(values) - margin, max(values) + margin])


def _hull(intervals: Iterable[list[float] | None]) -> list[float] | None:
    ends: list[float] = []
    for interval in intervals:
        if interval is None:
            return None
        ends += interval
    return [min(ends), max(ends)]


def _on_instruments(fit: TwoStage, plan: Plan) -> list[str]:
    notes, names = [], listed(plan.instruments)
    if fit.first_stage_f < WEAK:
        notes.append(
            f"Weak instrument: {names} hardly moves {shown(plan.design.names[0])}. The interval "
            "allows for that, but the estimate is unreliable."
        )
    if fit.agreement < MISFIT_LEVEL:
        notes.append(
            f"The instruments {names} give different answers (Hansen's J, p < {MISFIT_LEVEL}), so "
            "one of them is invalid, or the effect varies from row to row."
        )
    if plan.disputed:
        notes.append(
            "Not identified: the graph explains the data about as well by a stronger confounder, "
            f"and the interval spans both. If you know that {names} is an instrument, say so."
        )
    if plan.basis == "model" and not plan.confounded:
        notes.append(
            f"The data cannot tell a weak confounder from a weak direct effect of {names}, so the "
            "interval allows for either."
        )
    return notes
