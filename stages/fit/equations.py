"""Fitted districts as the model's equations, in the data's own units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.fit.observations import Observations, Slot
from lvlingam.stages.fit.slopes import Fitted
from lvlingam.stages.model.equation import Equation
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.responses import SingleIndex
from lvlingam.stages.model.terms import Linear, Spline
from lvlingam.stages.records import Floats

EXTREME_ROWS = 5  # whose mean bounds a density's draws, so that it gives no one row away


def equations_of(
    data: Observations, parts: Sequence[Fitted], numbers: Sequence[Sequence[int]], graph: Graph
) -> list[Equation]:
    """The variables', then the latents'. `numbers` gives each part's latents' columns in Λ.

    As in the reported graph, each latent has mean 0 and a mean slope of 1 on its first child.
    """
    found: list[Equation] = []
    for part, own in zip(parts, numbers, strict=True):
        district, count = part.district, len(part.district.members)
        names = {data.width + h: data.width + number for h, number in enumerate(own)}
        units = dict(enumerate(data.unit.tolist()))
        for h, j in enumerate(graph.first_children[list(own)].tolist(), data.width):
            slot = Slot(j, "loading", h)
            units[h] = float(district.coefficients[slot][0] * part.gains[slot] * data.unit[j])
        means = np.array([density.mean for density in district.densities])
        latent_means = np.linalg.solve(-district.forms[count:], means[count:])
        means[:count] *= ~data.indexed[list(district.members)]  # their response keeps it
        shifts = means + district.forms @ latent_means  # each source's part of its intercept
        for s, j in enumerate(district.sources):
            equation = _equation(data, part, j, float(shifts[s]), units, names)
            found.append(equation)
    return sorted(found, key=lambda equation: equation.child)


def _equation(
    data: Observations,
    part: Fitted,
    child: int,
    shift: float,
    units: dict[int, float],
    names: dict[int, int],
) -> Equation:
    district, observed = part.district, child < data.width
    additive = not observed or data.additive[child]
    unit = units[child] if additive else 1.0
    density = district.densities[district.sources.index(child)]
    noise = density.transformed(unit, -unit * density.mean)
    if additive and not district.latents:
        ordered = np.sort(district.residuals(data, district.rows_in(data))[0][0])
        ends = ordered[:EXTREME_ROWS].mean(), ordered[-EXTREME_ROWS:].mean()
        noise = replace(noise, reach=[unit * float(end - density.mean) for end in ends])
    intercept = unit * shift + (data.centre[child] if observed and additive else 0.0)
    terms, curves, scales, loadings = [], [], [], []
    for slot, value in district.coefficients.items():
        i = slot.cause
        if slot.child != child:
            continue
        if slot.kind == "intercept":
            intercept += unit * value[0]
        elif slot.kind == "loading":
            loadings.append(Linear(cause=names[i], coefficient=float(unit * value[0] / units[i])))
        elif slot.kind == "edge":
            slope = unit * (value[0] + _bend(part, slot._replace(kind="curve"))) / units[i]
            terms.append(Linear(cause=i, coefficient=float(slope), centre=float(data.centre[i])))
        elif slot.kind == "curve":
            basis = data.bases[i]
            heights = value @ basis.curves - _bend(part, slot) * basis.knots
            curves.append(_spline(data, i, unit * heights))
        else:
            scales.append(_spline(data, i, value @ data.bases[i].scales))
    equation = Equation(child=names.get(child, child), loadings=loadings, noise=noise)
    if not observed:
        return equation
    response, intercept = district.response(data, child), float(intercept)
    if isinstance(response, SingleIndex):
        response = replace(response, offset=density.mean / response.spread)
    return replace(
        equation, response=response, intercept=intercept, terms=terms, curves=curves, scales=scales
    )


def _bend(part: Fitted, curve: Slot) -> float:
    """A curve's mean slope, which moves into its edge's coefficient."""
    if curve not in part.bends:
        return 0.0
    return float(part.bends[curve] @ part.district.coefficients[curve])


def _spline(data: Observations, cause: int, heights: Floats) -> Spline:
    knots = data.centre[cause] + data.unit[cause] * data.bases[cause].knots
    return Spline(cause=cause, knots=knots.tolist(), heights=heights.tolist())
