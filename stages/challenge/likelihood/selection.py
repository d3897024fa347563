"""Fitting a district, and choosing which of its terms are worth their penalties."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.challenge.likelihood.district import (
    District,
    Kind,
    Term,
    Terms,
    design,
    spans_of,
    with_sources,
)
from lvlingam.stages.challenge.likelihood.newton import CONVERGED, Point, converged
from lvlingam.stages.challenge.likelihood.quadrature import KNOTS
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.residuals.independence import dependence
from lvlingam.stages.records import Floats, Ints

ROUNDS = 6  # of fitting and selecting
HOPE = 0.015  # nats a row that later rounds may still save. More gives up on fewer fits.
# A false latent gains by mopping up part of some other misfit, so it pays this many times the rest.
MOPPING = 6.0
CONFIDENCE = 1.5  # a form joins if its score test promises this many times its penalty
FORMS: tuple[Kind, ...] = ("curve", "scale")


@dataclass(frozen=True)
class Fitted:
    district: District
    score: float
    gaps: Mapping[Term, float]  # how far the score should rise without each term


def fit_district(
    scorer: Scorer, start: District, required: Iterable[Term], bar: float = np.inf
) -> Fitted | None:
    """Fit and select terms in turn. None if a latent dissolves, or if `bar` is far off."""
    rows, point, last, needed = scorer.rows, Point(scorer.rows, start), np.inf, set(required)
    for turn in range(ROUNDS):
        point = converged(point, 0.03 if turn else 0.2)
        district = point.district
        settled, last = last - point.loss < 5 * CONVERGED, point.loss
        if turn:
            district = replace(district, terms=_selected(scorer, point, needed))
            formed = district.terms.keys() <= point.district.terms.keys()
            if formed and point.loss + penalty(scorer, district) > bar + HOPE / turn:
                return None
        if min(map(len, district.latents)) < 2 or district.hides_an_edge:
            return None
        if turn == ROUNDS - 1 or (settled and district.terms.keys() == point.district.terms.keys()):
            break
        point = Point(rows, with_sources(district, rows, point.sources))
    fine = Point(rows, point.district, fineness=3)
    # The singletons' entropies are unbiased, so the densities' optimism is taken off.
    optimism = len(point.free) * (KNOTS - 3) / (2 * rows.count)
    score = fine.loss + optimism + penalty(scorer, point.district) + MOPPING * _misfit(fine)
    return Fitted(point.district, score, _gaps(scorer, point))


def _misfit(point: Point) -> float:
    """How dependent the drawn sources are beyond chance. Under the right model they are not."""
    statistic, dof = (each.sum() / 2 for each in dependence(point.sources[point.free]))
    return max(float(statistic - dof - np.sqrt(2 * dof)), 0.0) / (2 * point.rows.count)


def _gaps(scorer: Scorer, point: Point) -> dict[Term, float]:
    costs, spans, gaps = _penalties(scorer, point.district), spans_of(point.district.terms), {}
    theta = np.concatenate(list(point.district.terms.values()))
    for term in costs:
        gone = _going_with(term, spans)
        saved = _wald(theta, point.covariance, [spans[t] for t in gone]) / (2 * point.rows.count)
        gaps[term] = saved - sum(costs[t] for t in gone)
    return gaps


def _going_with(term: Term, terms: Iterable[Term]) -> list[Term]:
    """An edge takes its curve and its scale along."""
    kinds = ("edge", "curve", "scale") if term.kind == "edge" else (term.kind,)
    return [t for t in terms if (t.child, t.cause) == (term.child, term.cause) and t.kind in kinds]


def _wald(theta: Floats, covariance: Floats, spans: list[Ints]) -> float:
    at = np.concatenate(spans)
    return float(theta[at] @ np.linalg.solve(covariance[np.ix_(at, at)], theta[at]))


def penalty(scorer: Scorer, district: District) -> float:
    latents = sum(scorer.latent + scorer.loading * len(own) for own in district.latents)
    families = [district.family(j) for j in district.members]
    return latents + sum(
        scorer.penalty_of(family) + scorer.lag_loss(family.child, family.parents)
        for family in families
    )


def cost(scorer: Scorer, term: Term) -> float:
    """The penalty of a curve, a scale or a loading."""
    if term.kind == "curve":
        return scorer.curve(term.child)
    return scorer.scale(term.child, term.cause) if term.kind == "scale" else scorer.loading


def _penalties(scorer: Scorer, district: District) -> dict[Term, float]:
    priced = (term for term in district.terms if term.kind not in ("level", "edge"))
    costs = {term: cost(scorer, term) for term in priced}
    for j in district.members:
        parents = district.family(j).parents
        for i, each in zip(parents, scorer.edges(j, parents), strict=True):
            costs[Term(j, "edge", i)] = float(each)
    return costs


def _selected(scorer: Scorer, point: Point, required: set[Term]) -> Terms:
    """Drop what is not worth its penalty, weakest first. If nothing is, add the forms that are."""
    district, rows = point.district, point.rows
    terms, spans = list(district.terms), spans_of(district.terms)
    theta = np.concatenate(list(district.terms.values()))
    covariance = point.covariance[: len(theta), : len(theta)]
    while True:
        costs = _penalties(scorer, replace(district, terms={t: theta[spans[t]] for t in terms}))
        worth = {}
        for term in sorted(costs.keys() - required):
            gone = _going_with(term, terms)
            saved = _wald(theta, covariance, [spans[t] for t in gone]) / (2 * rows.count)
            worth[term] = saved / sum(costs[t] for t in gone)
        if worth[weakest := min(worth, key=worth.__getitem__)] >= 1:
            break
        gone = _going_with(weakest, terms)
        at = np.concatenate([spans[t] for t in gone])
        slopes = np.linalg.solve(covariance[np.ix_(at, at)], covariance[at]).T
        theta, covariance = theta - slopes @ theta[at], covariance - slopes @ covariance[at]
        terms = [term for term in terms if term not in gone]
        if weakest.kind == "loading":
            break
    kept = {term: theta[spans[term]] for term in terms}
    for edge in [term for term in terms if term.kind == "edge"]:
        for kind in FORMS:
            term = edge._replace(kind=kind)
            idle = rows.binary[term.cause if kind == "curve" else term.child]
            if (
                not idle
                and term not in spans
                and point.gain(term) > CONFIDENCE * cost(scorer, term)
            ):
                kept[term] = np.zeros(len(design(rows, term)))
    return kept
