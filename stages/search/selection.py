"""Fitting a district with latents, and choosing which of its terms are worth their cost."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from lvlingam.stages.fit.district import Coefficients, District
from lvlingam.stages.fit.newton import CONVERGED, Likelihood, converged
from lvlingam.stages.fit.observations import Kind, Slot, Subset
from lvlingam.stages.model.responses import acting_with
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.search.score import COEFFICIENTS, Score, Scored

ROUNDS = 6  # of fitting and selecting
FIRST_ROWS = 2000  # on which a fit finds its bearings
HOPE = 0.015  # nats a row that later rounds may still save, for each latent
FIRST_HOPE = 0.12  # more, while terms still come and go
MOST_MEMBERS = 8  # of a district that is refitted for one pair's sake; larger ones hold factors
# The least shares of a member's variance, given its parents, for its own noise and for a latent.
# A fainter latent gains by refining one child's density, and not by tying two together.
LEAST_OWN_NOISE, LEAST_SHARE = 0.075, 0.01
CONFIDENCE = 1.5  # a term joins if its score test promises this many times its cost


def fit_district(
    score: Score, start: District, required: Collection[Slot], bar: float = np.inf
) -> Scored | None:
    """Fit and select terms in turn. None if a latent dissolves, or if `bar` is far off."""
    data, district, last = score.data, start, np.inf
    point = converged(Likelihood(data, start, _thinned(start.rows_in(data), data.count)), 0.2)
    district = point.with_placed_components()
    for turn in range(1, ROUNDS):
        point = Likelihood(data, district, district.rows_in(data))
        if turn == 1 and scored(score, point).score > bar + FIRST_HOPE + 3 * point.decrement:
            return None
        point = converged(point, 0.03)
        settled, last = last - point.loss < 5 * CONVERGED, point.loss
        found = scored(score, point)
        kept = _selected(score, point, score.price(point.count, found.dependence), required)
        district = replace(point.with_placed_components(), coefficients=kept)
        same = kept.keys() == point.district.coefficients.keys()
        if found.score > bar + (HOPE * len(district.latents) + FIRST_HOPE * (not same)) / turn:
            return None
        if same and settled:
            break
        if _copies_a_member(district) or (smaller := _without_idle_latents(district)) is None:
            return None
        district = smaller
    return scored_finely(score, point)


def scored_finely(score: Score, point: Likelihood) -> Scored:
    """On more nodes than the fit could adapt to, and with each term's gap."""
    found = scored(score, Likelihood(score.data, point.district, point.rows, fineness=2))
    return replace(found, gaps=_gaps(score, point, score.price(point.count, found.dependence)))


def _thinned(rows: Subset, count: int) -> Subset:
    every = np.arange(count)[rows]
    return every[scattered(len(every), FIRST_ROWS)]


def scored(score: Score, point: Likelihood) -> Scored:
    """With AIC's correction for the densities' shapes, as in `fit_density`."""
    shapes = sum(point.district.densities[s].dof for s in point.free) / point.count
    sources, _, saved = point.own_noise
    loss = point.loss + shapes - saved + score.fits.shortfall(point.district)
    return score.local(score.fits.of(point.district, loss, sources, point.rows))


def _gaps(score: Score, point: Likelihood, price: float) -> dict[Slot, float]:
    """How far the score should rise without each term, by Wald's test."""
    district, vector = point.district, point.district.vector
    costs, gaps = score.costs(district, price), {}
    for slot in (slot for slot in costs if slot.kind != "intercept"):
        gone = _going_with(score, slot, costs)
        at = np.concatenate([district.spans[each] for each in gone])
        saved = _wald(vector, point.covariance, at) / (2 * point.count)
        gaps[slot] = saved - sum(costs[each] for each in gone)
    return gaps


def _going_with(score: Score, slot: Slot, slots: Iterable[Slot]) -> list[Slot]:
    """An edge takes its curve and its scale along, and a contrast the rest of its category."""
    if slot.kind != "edge":
        return [slot]
    kinds: tuple[Kind, ...] = ("edge", "curve", "scale")
    causes = acting_with(score.data.responses, slot.cause)
    return [each for i in causes for kind in kinds if (each := Slot(slot.child, kind, i)) in slots]


def _wald(vector: Floats, covariance: Floats, at: Ints) -> float:
    return float(vector[at] @ np.linalg.solve(covariance[np.ix_(at, at)], vector[at]))


def _selected(
    score: Score, point: Likelihood, price: float, required: Collection[Slot]
) -> Coefficients:
    """Drop the terms that are not worth their cost, weakest first, and add the forms that are."""
    district, vector = point.district, point.district.vector
    spans, covariance = dict(district.spans), point.covariance[: len(vector), : len(vector)]
    variances = dict(zip(district.sources, _total_variances(district).tolist(), strict=True))
    least = {
        s[::2]: LEAST_SHARE * variances[s.child] / variances[s.cause]
        for s in spans
        if s.kind == "loading"
    }
    while True:
        kept = {slot: vector[span] for slot, span in spans.items()}
        costs, worth = score.costs(replace(district, coefficients=kept), price), {}
        for slot in (each for each in spans if each.kind != "intercept" and each not in required):
            gone = _going_with(score, slot, spans)
            saved = _wald(vector, covariance, np.concatenate([spans[each] for each in gone]))
            worth[slot] = saved / (2 * point.count) / sum(costs[each] for each in gone)
            if (
                slot.kind == "loading"
                and vector[spans[slot][0]] ** 2 < least[slot.child, slot.cause]
            ):
                worth[slot] = 0.0
        if not worth or worth[weakest := min(worth, key=worth.__getitem__)] >= 1:
            break
        # The others move to where they would be with these held at 0.
        at = np.concatenate([spans.pop(each) for each in _going_with(score, weakest, spans)])
        slopes = np.linalg.solve(covariance[np.ix_(at, at)], covariance[at]).T
        vector, covariance = vector - slopes @ vector[at], covariance - slopes @ covariance[at]
    for edge in [] if score.linear else [slot for slot in spans if slot.kind == "edge"]:
        for slot in (edge._replace(kind="curve"), edge._replace(kind="scale")):
            data, curve = score.data, slot.kind == "curve"
            idle = data.two_valued[slot.cause] if curve else not data.additive[slot.child]
            if idle or slot in district.spans:
                continue
            if point.gain(slot) > CONFIDENCE * price * COEFFICIENTS[slot.kind]:
                kept[slot] = np.zeros(len(score.data.design(slot, slice(1))))
    return kept


def _without_idle_latents(district: District) -> District | None:
    """A latent needs two children. None if a member is then left with no latent."""
    width, count = district.width, len(district.members)
    kept = [width + h for h, children in enumerate(district.latents) if len(children) > 1]
    if len(kept) == len(district.latents):
        return district
    number = {old: width + h for h, old in enumerate(kept)} | {j: j for j in range(-1, width)}
    coefficients = {
        Slot(number[j], kind, number[i]): value
        for (j, kind, i), value in district.coefficients.items()
        if j in number and i in number
    }
    densities = (
        *district.densities[:count],
        *(district.densities[count + h - width] for h in kept),
    )
    smaller = District(width, district.members, coefficients, densities)
    return smaller if set().union(*smaller.latents) == set(district.members) else None


def _copies_a_member(district: District) -> bool:
    """Whether a latent is all but one of its children, and so only stands for that one's edges."""
    own = np.array([density.variance for density in district.densities])
    shares = (own / _total_variances(district))[: len(district.members)]
    # Each further child helps to tell a latent from a precise measurement of it.
    return bool(shares.min() < LEAST_OWN_NOISE / max(min(map(len, district.latents)) - 2, 1))


def _total_variances(district: District) -> Floats:
    """Of each member's ΛL + e, and then of each latent."""
    count = len(district.members)
    own = np.array([density.variance for density in district.densities])
    latents = np.linalg.inv(district.forms[count:])
    shared = (district.forms[:count] @ latents) ** 2 @ own[count:]
    return np.append(own[:count] + shared, latents**2 @ own[count:])
