"""The ways in which the rows break the linear model, given the searched graph."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lvlingam.stages.challenge.likelihood.cells import FEW_LEVELS, Cells
from lvlingam.stages.challenge.likelihood.district import Kind, Term
from lvlingam.stages.challenge.likelihood.mechanism import Family, fit_mechanism
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.likelihood.selection import cost
from lvlingam.stages.challenge.residuals.adequacy import summed
from lvlingam.stages.challenge.residuals.independence import dependence
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.challenge.search.suspects import residuals
from lvlingam.stages.model.estimate import Departure
from lvlingam.stages.records import Floats

KINDS = {"curve": "curve", "scale": "spread"}


def forms(scorer: Scorer, graph: Hypothesis) -> Iterator[Departure]:
    """Each curve and each changing noise, with the loss that it saves."""
    width = scorer.rows.width
    for fitted in graph.districts:
        for (j, kind, i), gap in fitted.gaps.items():
            if kind in KINDS and i < width:
                yield Departure(KINDS[kind], [i, j], gap + cost(scorer, Term(j, kind, i)))
    for j in sorted(graph.parents.keys() - graph.held.keys()):
        mechanism = scorer.family(j, graph.parents[j])[1]
        family = mechanism.family
        for i in (i for i in family.parents if i < width):
            plainer: dict[Kind, Family] = {
                "curve": replace(family, curved=tuple(k for k in family.curved if k != i)),
                "scale": replace(family, scaled=tuple(k for k in family.scaled if k != i)),
            }
            for form in (form for form in plainer if plainer[form] != family):
                saved = fit_mechanism(scorer.rows, plainer[form])[0].loss - mechanism.loss
                if saved > cost(scorer, Term(j, form, i)):
                    yield Departure(KINDS[form], [i, j], saved)


def dependences(scorer: Scorer, graph: Hypothesis) -> Iterator[Departure]:
    """The pairs whose residuals stay dependent, beyond any correlation, under the fitted shapes."""
    rows, at = scorer.rows, np.argsort(graph.order)
    statistic, dof = dependence(residuals(scorer, graph, linear=False)[at], noisy=True)
    for children in map(list, graph.pattern(rows.width).latents):
        dof[np.ix_(children, children)] = 0
    unchecked = [j for j in graph.held if rows.binary[j]]  # their noise is not known
    dof[unchecked] = dof[:, unchecked] = 0
    for each in summed(statistic, dof).misfits:
        yield Departure("dependence", each.pair, (each.statistic - each.dof) / (2 * rows.count))


def coarse_columns(cells: Cells, vagueness: Floats) -> Iterator[Departure]:
    """Those with few levels or a limit, each with about the information that this loses."""
    lost = vagueness / 2
    for j, levels in enumerate(cells.levels):
        if 2 < levels <= FEW_LEVELS:
            yield Departure("levels", [j], float(lost[j]))
        elif cells.censored[j].any():
            yield Departure("limit", [j], float(lost[j]))
