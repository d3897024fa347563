"""The stage itself."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from lvlingam.stages.challenge import departures
from lvlingam.stages.challenge.coefficients import Correlations, coefficients, rough_graph
from lvlingam.stages.challenge.missing_links import with_missing_links
from lvlingam.stages.challenge.residuals.adequacy import check
from lvlingam.stages.challenge.search.explore import FEW_ROWS, VAGUE, Explored, explore
from lvlingam.stages.challenge.search.rivals import Rival, against_rivals, among_subsamples, nearby
from lvlingam.stages.challenge.standing import if_it_stands, tested_rows, usable
from lvlingam.stages.challenge.weak_edges import with_weak_edges
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.estimate import Departure, Estimate, Scored
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats, Parallel, in_turn

RUNNERS_UP = 3


def challenge(
    sample: Sample,
    whole: Correlations,
    given: Estimate | None,
    constraints: Constraints,
    *,
    penalty: float,
    max_latents: int,
    seed: int,
    parallel: Parallel = in_turn,
) -> Estimate:
    """`given` is the estimate from cumulants, if there is one."""
    rng, sample = np.random.default_rng(seed), usable(sample)
    tested = tested_rows(sample, whole.scale, rng)
    standing = if_it_stands(given, sample, tested) if given and whole.rows >= FEW_ROWS else None
    if standing and not standing.graph.Lambda.size:
        if standing.noisy:  # which the likelihood would take for a curve
            return standing
        max_latents = 0
    start = given.graph if given else None
    found = explore(sample, start, constraints, penalty, max_latents, rng, parallel, bool(standing))
    forms = list(departures.forms(found.search.scorer, found.best))
    if standing and not forms:
        return standing
    faults = forms + list(departures.dependences(found.search.scorer, found.best))
    # Latents can imitate a curve well enough to pass. The curve wins if it explains the rows.
    if standing and faults != forms:
        return standing
    return _estimate(found, faults, tested, whole, rng, parallel)


def _estimate(
    found: Explored,
    faults: list[Departure],
    tested: Floats,
    whole: Correlations,
    rng: np.random.Generator,
    parallel: Parallel,
) -> Estimate:
    search, best, rows = found.search, found.best, found.scorer.rows
    rivals = [*found.rivals, *nearby(search, best)]
    support = against_rivals(search.scorer, best, rivals)
    support &= among_subsamples(search, found.scorer, best, rivals, rng, parallel)
    vague = rows.vagueness > VAGUE
    exact = set(np.flatnonzero(~vague).tolist())
    sound = exact - {j for each in faults for j in each.variables}
    inputs = (whole.matrix, whole.rows, search.constraints)
    best, weak = with_weak_edges(found.scorer, best, sorted(sound), exact, *inputs)
    best, missing = with_missing_links(found.scorer, best, search.constraints)
    for at, odds in (weak | missing).items():
        support.link[at], support.direction[at] = expit(odds)
    graph, covariance, shapes = coefficients(found, best, whole)
    skipped = [each.child for each in shapes.logistic]
    checked = check(graph, tested, noisy=bool(vague.any()), skipped=skipped)
    passed = checked.test.passed and not faults
    faults += [] if passed else departures.coarse_columns(found.cells, rows.vagueness)
    return Estimate(
        graph=graph,
        fitted=graph,
        covariance=covariance,
        support=support,
        test=replace(checked.test, passed=passed),
        gaussian=checked.gaussian,
        departures=faults + checked.feedback,
        shapes=shapes,
        score=2 * search.scorer.rows.count * best.score,
        runners_up=_runners_up(found, rivals, whole.scale),
        by_likelihood=True,
    )


def _runners_up(found: Explored, rivals: list[Rival], scale: Floats) -> list[Scored]:
    rows, listed = found.search.scorer.rows, list[Scored]()
    seen = {found.best.pattern(rows.width)}
    for rival, gap in sorted(rivals, key=lambda rival: rival[1]):
        if gap > 0 and len(listed) < RUNNERS_UP and rival.pattern(rows.width) not in seen:
            seen.add(rival.pattern(rows.width))
            graph, score = rough_graph(rows, rival, scale), found.best.score + gap
            listed.append(Scored(graph.B, graph.Lambda, score=2 * rows.count * score))
    return listed
