"""A fitted district as the graph reports it: each term's mean slope, and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.newton import Likelihood, converged
from lvlingam.stages.fit.observations import Observations, Slot, Subset
from lvlingam.stages.fit.regression import Regression, regress
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.responses import Continuous
from lvlingam.stages.records import Floats


@dataclass(frozen=True)
class Correlations:
    """Those of all the table's rows, whose standard deviations are `scale` (p,)."""

    matrix: Floats
    scale: Floats
    rows: int


@dataclass(frozen=True)
class Fitted:
    """A district at its final coefficients, on standardised columns.

    An edge's or a loading's mean slope is gain · (coefficient + bend · its curve's coefficients).
    """

    district: District
    covariance: Floats  # of the district's `vector`
    gains: dict[Slot, float]  # 1, unless the response is not additive
    bends: dict[Slot, Floats]  # for each curve, the mean derivative of each of its functions
    from_all_rows: bool = False  # or else from the sample
    # For a count or an amount, each gain is an estimate too. Its logarithm has this derivative by
    # the `vector`, and this variance as a mean over the rows.
    drifts: dict[Slot, tuple[Floats, float]] = field(default_factory=dict)
    squared_bias: Floats | float = 0.0  # of each mean slope

    @property
    def slope_covariance(self) -> Floats:
        """Of the mean slopes, by the delta method."""
        jacobian, own = self.jacobian, np.zeros(len(self.gains))
        for k, (slot, slope) in enumerate(
            zip(self.gains, jacobian @ self.district.vector, strict=True)
        ):
            if slot in self.drifts:
                jacobian[k] += slope * self.drifts[slot][0]
                own[k] = slope**2 * self.drifts[slot][1]
        return jacobian @ self.covariance @ jacobian.T + np.diag(own + self.squared_bias)

    @property
    def jacobian(self) -> Floats:
        """What turns the district's `vector` into the mean slopes of the terms in `gains`."""
        spans, matrix = self.district.spans, np.zeros((len(self.gains), len(self.covariance)))
        for row, (slot, gain) in zip(matrix, self.gains.items(), strict=True):
            row[spans[slot]] = gain
            if (curve := slot._replace(kind="curve")) in self.bends:
                row[spans[curve]] = gain * self.bends[curve]
        return matrix


def finished(data: Observations, district: District, whole: Correlations | None) -> Fitted:
    """Fit a district's terms for their values, which the search only had to compare.

    Without latents that is least squares, on `whole` if the equation is linear.
    """
    rows = district.rows_in(data)
    if district.latents:
        point = converged(Likelihood(data, district, rows), 0.01)
        covariance = point.covariance[: len(district.vector), : len(district.vector)]
        district = point.district.with_densities(point.own_noise[1])
        return with_slopes(data, district, covariance, -point.drawn_sources)
    [child], slots = district.members, list(district.coefficients)
    fit = regress(data, slots, rows, robust=False)
    district, covariance = fit.district, fit.covariance
    parents = [slot.cause for slot in slots if slot.kind == "edge"]
    linear = len(slots) == 1 + len(parents) and data.additive[child]
    exact = bool(linear and whole and whole.rows > data.count and data.regimes is None)
    if whole and exact:
        among = whole.matrix[np.ix_(parents, parents)]
        slopes = np.linalg.lstsq(among, whole.matrix[parents, child])[0]
        ratio = whole.scale / data.unit
        edges = dict(zip(slots[1:], (slopes * ratio[child] / ratio[parents])[:, None], strict=True))
        district = replace(district, coefficients={**district.coefficients, **edges})
        covariance = covariance * data.count / whole.rows
    covariance = np.pad(covariance, (0, len(district.vector) - len(covariance)))
    fitted = with_slopes(data, district, covariance, -district.residuals(data, rows)[0])
    bias = _squared_bias(data, fit, rows) if data.indexed[child] else 0.0
    return replace(fitted, from_all_rows=exact, squared_bias=bias)


def _squared_bias(data: Observations, fit: Regression, rows: Subset) -> Floats:
    """Of a count's or an amount's mean slopes, where one predictor cannot serve all the causes.

    That is so if some decide whether there is an amount, and others how much. Then the residuals
    keep a least squares slope on the causes, which for Gaussian causes is just the bias.
    """
    [child], slots = fit.district.members, fit.district.coefficients
    causes = data.values[[slot.cause for slot in slots if slot.kind == "edge"]][:, rows]
    causes = causes - causes.mean(axis=1, keepdims=True)
    return np.square(np.linalg.lstsq(causes.T, fit.pull / fit.weights / data.unit[child])[0])


def with_slopes(
    data: Observations, district: District, covariance: Floats, predictors: Floats
) -> Fitted:
    """`predictors` (members, rows) matter only where the response is not additive."""
    rows, gains, bends, drifts = district.rows_in(data), {}, {}, {}
    for slot in district.coefficients:
        if slot.child >= data.width:
            continue
        predictor = predictors[district.members.index(slot.child)].astype(np.float64)
        weights = _derivative(data, district, slot, predictor, rows)
        if slot.kind in ("edge", "loading"):
            gains[slot] = float(weights.mean())
            if data.indexed[slot.child] and covariance.any():
                drifts[slot] = _drift(data, district, slot, predictor, rows)
        elif slot.kind == "curve":
            x, basis = (data.values + data.baseline)[slot.cause, rows], data.bases[slot.cause]
            bends[slot] = basis.curve_derivatives(x) @ weights / weights.sum()
    return Fitted(district, covariance, gains, bends, drifts=drifts)


def _drift(
    data: Observations, district: District, slot: Slot, predictor: Floats, rows: Subset
) -> tuple[Floats, float]:
    """An entry of `Fitted.drifts`, by finite differences."""
    weights, step = _derivative(data, district, slot, predictor, rows), 0.02
    drift, gain = np.zeros(len(district.vector)), float(weights.mean()) or 1.0
    for term, span in district.spans.items():
        if term.child != slot.child or term.kind == "loading":
            continue
        design = data.design(term, rows)
        for k, at in enumerate(span):
            value = district.coefficients[term] + step * (span == at)
            moved = replace(district, coefficients={**district.coefficients, term: value})
            shifted = predictor + step * design[k] if k < len(design) else predictor
            drift[at] = (_derivative(data, moved, slot, shifted, rows).mean() / gain - 1) / step
    return drift, float(weights.var()) / gain**2 / len(weights)


def _derivative(
    data: Observations, district: District, slot: Slot, predictor: Floats, rows: Subset
) -> Floats:
    """Of the standardised child's mean by its predictor, in each row.

    For a 0/1 cause it is the difference quotient between that cause's two values.
    """
    response = district.response(data, slot.child)
    coefficient = float(district.coefficients[slot][0])
    if isinstance(response, Continuous):
        return np.ones(len(predictor))
    low, high = predictor - 1e-4, predictor + 1e-4
    if slot.kind == "edge" and data.two_valued[slot.cause] and abs(coefficient) > 1e-4:
        step = coefficient * np.ptp(data.responses[slot.cause].limits) / data.unit[slot.cause]
        low = predictor - step * data.outcomes[slot.cause, rows]
        high = low + step
    return (response.mean(high) - response.mean(low)) / (high - low) / data.unit[slot.child]


def graph_of(data: Observations, parts: Sequence[Fitted], scale: Floats) -> tuple[Graph, Floats]:
    """The mean slopes on X over `scale` (p,), and the covariance of [B Λ]'s entries, row by row."""
    width, ratio = data.width, data.unit / scale
    stacked = np.zeros((width, width + sum(len(part.district.latents) for part in parts)))
    units = ratio[:, None] / np.pad(ratio, (0, stacked.shape[1] - width), constant_values=1)
    first, blocks = 0, []
    for part in (part for part in parts if part.gains):
        at = np.array([(j, i + first * (kind == "loading")) for j, kind, i in part.gains]).T
        slopes = part.jacobian @ part.district.vector
        stacked[*at] = slopes * units[*at] + 1e-300  # a required edge may be just 0
        # A drawn cell is no measurement, so it must not make the intervals narrower.
        measured = max(1 - data.coarseness[list({*at[0], *at[1][at[1] < width]})].sum(), 0.25)
        blocks.append((at, part.slope_covariance * np.outer(units[*at], units[*at]) / measured))
        first += len(part.district.latents)
    number = (stacked != 0).cumsum().reshape(stacked.shape) - 1
    covariance = np.zeros((np.count_nonzero(stacked),) * 2)
    for at, block in blocks:
        covariance[np.ix_(number[*at], number[*at])] = block
    return Graph(stacked[:, :width], stacked[:, width:]), covariance
