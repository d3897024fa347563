"""The ways in which the rows depart from the linear model, given the searched graph."""

from collections.abc import Iterator

from lvlingam.stages.check.adequacy import summed
from lvlingam.stages.check.dependence import dependence
from lvlingam.stages.fit.observations import Observations
from lvlingam.stages.fit.regression import regress
from lvlingam.stages.model.estimate import Departure
from lvlingam.stages.prepare.responses import FEW_LEVELS
from lvlingam.stages.records import Floats
from lvlingam.stages.search.candidate import Candidate
from lvlingam.stages.search.score import COEFFICIENTS, Score
from lvlingam.stages.search.suspects import residuals

KINDS = {"curve": "curve", "scale": "spread"}


def of(score: Score, graph: Candidate, tests: tuple[Floats, Floats]) -> list[Departure]:
    return [*_forms(score, graph), *_dependences(score, *tests)]


def pair_tests(score: Score, graph: Candidate) -> tuple[Floats, Floats]:
    """χ² and dof (p, p) of the dependence beyond any correlation, under the fitted forms."""
    statistic, dof = dependence(residuals(score, graph, linear=False), correlated=True)
    return statistic, dof * ~graph.confounded_pairs


def _dependences(score: Score, statistic: Floats, dof: Floats) -> Iterator[Departure]:
    for each in summed(statistic, dof).misfits:
        yield Departure(
            "dependence", each.pair, (each.statistic - each.dof) / (2 * score.data.count)
        )


def _forms(score: Score, graph: Candidate) -> Iterator[Departure]:
    """Each curve and each changing noise that saves more than it costs, with what it saves."""
    data = score.data
    for part in graph.parts(score):
        slots, rows = list(part.district.coefficients), part.district.rows_in(data)
        for slot in (slot for slot in slots if slot.kind in KINDS):
            cost = score.price(data.count, part.dependence) * COEFFICIENTS[slot.kind]
            if part.district.latents:
                saved = part.gaps[slot] + cost
            else:
                others = [each for each in slots if each != slot]
                saved = (
                    regress(data, others, rows, True).loss - regress(data, slots, rows, True).loss
                )
            if saved > cost:
                yield Departure(KINDS[slot.kind], [slot.cause, slot.child], saved)


def coarse_columns(data: Observations) -> Iterator[Departure]:
    """Those with few levels or a limit, each with about the information that this loses."""
    for j, response in enumerate(data.responses):
        levels = getattr(response, "levels", [])
        if set(response.limits) & set(levels):
            rating = 2 < len(levels) <= FEW_LEVELS and set(response.limits) <= set(levels)
            yield Departure("levels" if rating else "limit", [j], float(data.coarseness[j] / 2))
