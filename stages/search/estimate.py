"""From a search's trace to the estimate that the later stages read."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from lvlingam.stages.check.adequacy import check_rows
from lvlingam.stages.fit.equations import equations_of
from lvlingam.stages.fit.limits import unclipped
from lvlingam.stages.fit.observations import NEGLIGIBLE
from lvlingam.stages.fit.slopes import Correlations, finished, graph_of, with_slopes
from lvlingam.stages.model.estimate import Estimate, ScoredGraph
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats
from lvlingam.stages.search import departures
from lvlingam.stages.search.candidate import Candidate
from lvlingam.stages.search.score import Score
from lvlingam.stages.search.trace import Trace

RUNNERS_UP = 3


def estimate_of(trace: Trace, sample: Sample, whole: Correlations) -> Estimate:
    """The best graph at its final coefficients, with its equations and its test."""
    score, best, data = trace.score, trace.best, trace.score.data
    exact = data.coarseness < NEGLIGIBLE
    parts = [
        finished(data, each, whole if exact[each.variables].all() else None)
        for each in best.districts(score)
    ]
    graph, covariance = graph_of(data, parts, whole.scale)
    ends = [0, *accumulate(len(part.district.latents) for part in parts)]
    equations = equations_of(data, parts, [*map(range, ends, ends[1:])], graph)
    tests = departures.pair_tests(score, best)
    found = departures.of(score, best, tests)
    checked = check_rows(
        graph,
        sample,
        whole.scale,
        coarse=not exact.all(),
        skipped=np.flatnonzero(~data.additive).tolist(),
        confounded=best.confounded_pairs,
        others=tests if data.indexed.any() else None,
    )
    passed = checked.test.passed and not found
    return Estimate(
        graph=graph,
        fitted=graph,
        covariance=covariance,
        odds=trace.odds,
        test=replace(checked.test, passed=passed),
        gaussian=checked.gaussian,
        departures=[
            *found,
            *([] if passed else departures.coarse_columns(data)),
            *checked.feedback,
        ],
        equations=equations,
        unclipped=unclipped(data),
        score=2 * data.count * best.score,
        runners_up=_runners_up(trace, whole.scale),
        exhausted=trace.exhausted,
        by_likelihood=True,
        from_all_rows=[part.district.members[0] for part in parts if part.from_all_rows],
    )


def _runners_up(trace: Trace, scale: Floats) -> list[ScoredGraph]:
    listed, seen = list[ScoredGraph](), {trace.best.pattern}
    for rival in sorted(trace.rivals, key=lambda rival: rival.score):
        if (
            len(listed) < RUNNERS_UP
            and rival.score > trace.best.score
            and rival.pattern not in seen
        ):
            seen.add(rival.pattern)
            graph = _graph(trace.score, rival, scale)
            listed.append(
                ScoredGraph(graph.B, graph.Lambda, score=2 * trace.score.data.count * rival.score)
            )
    return listed


def _graph(score: Score, candidate: Candidate, scale: Floats) -> Graph:
    """With the coefficients as the search left them."""
    data, parts = score.data, []
    for district in candidate.districts(score):
        predictors = -district.residuals(data, district.rows_in(data))[0]
        parts.append(with_slopes(data, district, np.zeros((len(district.vector),) * 2), predictors))
    return graph_of(data, parts, scale)[0]
