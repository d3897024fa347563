"""The coefficients of a searched graph, their covariance, and the shapes that they leave out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from lvlingam.stages.challenge.likelihood.district import District, Term, design, spans_of
from lvlingam.stages.challenge.likelihood.newton import Point, converged
from lvlingam.stages.challenge.likelihood.rows import CURVE_TERMS, Rows
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.search.explore import VAGUE, Explored
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.shapes import Logistic, Profile, Shapes
from lvlingam.stages.records import Floats

KNOTS = np.array([0.002, *np.linspace(0.01, 0.99, 21), 0.998])  # of a profile, as quantiles


@dataclass(frozen=True)
class Correlations:
    """Those of all the rows, whose standard deviations are `scale` (p,)."""

    matrix: Floats
    scale: Floats
    rows: int


@dataclass(frozen=True)
class Block:
    """Terms that were fitted together. A loading's cause is a column of [B Λ]."""

    terms: dict[Term, Floats]
    covariance: Floats  # of the terms' coefficients in turn
    chances: dict[int, Floats]  # of each 0/1 child, row by row


def coefficients(
    found: Explored, graph: Hypothesis, whole: Correlations
) -> tuple[Graph, Floats, Shapes]:
    """The graph on X over `whole.scale`, the covariance of [B Λ]'s entries, and the shapes."""
    rows, shapes = found.scorer.rows, Shapes()
    width, ratio = rows.width, rows.scale / whole.scale
    stacked = np.zeros((width, len(rows.values) + len(graph.latents)))
    units = ratio[:, None] / np.pad(ratio, (0, stacked.shape[1] - width), constant_values=1)
    vague, pieces = rows.vagueness, []
    for block in _blocks(found, graph, whole):
        at, weights = _mean_slopes(rows, block, shapes)
        stacked[*at] = weights @ np.concatenate(list(block.terms.values())) * units[*at] + 1e-300
        # A drawn cell is no measurement, so it must not make the intervals narrower.
        known = max(1 - vague[list({*at[0], *at[1][at[1] < width]})].sum(), 0.25)
        pieces.append((at, weights @ block.covariance @ weights.T / known))
    if found.factors is not None:
        at = np.array(np.nonzero(found.factors.coefficients))
        shared = found.factors.loadings[at[0]].any(axis=1) & (stacked[*at] != 0)
        shared &= ~np.isin(at[0], list(graph.held)) & ~rows.binary[at[0]]
        pieces.append((at[:, shared], found.factors.covariance(rows.count)[np.ix_(shared, shared)]))
    number = (stacked != 0).cumsum().reshape(stacked.shape) - 1
    covariance = np.zeros((np.count_nonzero(stacked),) * 2)
    for at, piece in pieces:
        covariance[number[*at]] = covariance[:, number[*at]] = 0.0
        covariance[np.ix_(number[*at], number[*at])] = piece * np.outer(units[*at], units[*at])
    return Graph(stacked[:, :width], stacked[:, width:]), covariance, shapes


def rough_graph(rows: Rows, graph: Hypothesis, scale: Floats) -> Graph:
    """The linear coefficients as the search left them, on X over `scale` (p,)."""
    width, first = rows.width, len(rows.values)
    stacked = np.zeros((width, first + len(graph.latents)))
    for j, own in ((j, list(own)) for j, own in graph.parents.items() if own):
        among, toward = rows.correlation[np.ix_(own, own)], rows.correlation[own, j]
        stacked[j, own] = np.linalg.lstsq(among, toward)[0]
    for district in (fitted.district for fitted in graph.districts):
        members, count = list(district.members), len(district.latents)
        for j in (j for j in members if not rows.binary[j]):
            stacked[j, list(district.slopes(j))] = list(district.slopes(j).values())
        stacked[members, first : first + count] = district.loadings * district.units[:, None]
        first += count
    ratio = rows.scale / scale
    loadings = stacked[:, width:] * ratio[:, None]
    return Graph(stacked[:, :width] * ratio[:, None] / ratio, loadings[:, loadings.any(axis=0)])


def _blocks(found: Explored, graph: Hypothesis, whole: Correlations) -> Iterator[Block]:
    rows, first = found.scorer.rows, len(found.scorer.rows.values)
    for fitted in graph.districts:
        yield _district(rows, fitted.district, first)
        first += len(fitted.district.latents)
    exact = np.append(rows.vagueness < VAGUE, [False] * (first - rows.width))
    for j in sorted(j for j in graph.parents.keys() - graph.held.keys() if graph.parents[j]):
        own = graph.parents[j]
        yield _regression(
            found.search.scorer, rows, j, own, whole if exact[[j, *own]].all() else None
        )


def _district(rows: Rows, district: District, first: int) -> Block:
    point = converged(Point(rows, district), 0.01)
    district, terms, factors, chances = point.district, {}, [], {}
    for term, value in district.terms.items():
        factor = district.units[district.members.index(term.child)] if term.kind == "loading" else 1
        cause = term.cause + first * (term.kind == "loading")
        terms[term._replace(cause=cause)] = factor * value
        factors += [factor] * len(value)
    drawn = district.loadings @ point.posterior.drawn - point.residuals
    chances = {
        j: expit(row) for j, row in zip(district.members, drawn, strict=True) if rows.binary[j]
    }
    covariance = point.covariance[: len(factors), : len(factors)] * np.outer(factors, factors)
    return Block(terms, covariance, chances)


def _regression(
    scorer: Scorer, rows: Rows, child: int, parents: tuple[int, ...], whole: Correlations | None
) -> Block:
    """Least squares, or a logistic regression, with White's sandwich for its covariance."""
    mechanism = scorer.family(child, parents)[1]
    kinds = [Term(child, "level"), *(Term(child, "edge", i) for i in parents)]
    kinds += [Term(child, "curve", i) for i in mechanism.curves]
    columns = [design(rows, term).astype(float) for term in kinds]
    x, binary, beta = np.vstack(columns), rows.binary[child], np.zeros(sum(map(len, columns)))
    for _ in range(8 if binary else 2):
        fitted = expit(beta @ x) if binary else beta @ x
        residual = (rows.recorded if binary else rows.values)[child] - fitted
        weighted = x * fitted * (1 - fitted) if binary else x
        bread = np.linalg.inv(weighted @ x.T + (0.05 if binary else 1e-6) * np.eye(len(x)))
        beta += bread @ (x @ residual)
    covariance = bread @ ((x * residual**2) @ x.T) @ bread
    if whole and whole.rows > rows.count and not (binary or mechanism.curves):
        own, ratio = list(parents), whole.scale / rows.scale
        slopes = np.linalg.lstsq(whole.matrix[np.ix_(own, own)], whole.matrix[own, child])[0]
        beta[2:], covariance = (
            slopes * ratio[child] / ratio[own],
            covariance * rows.count / whole.rows,
        )
    terms: dict[Term, Floats] = dict(
        zip(kinds, np.split(beta, np.cumsum([*map(len, columns)])[:-1]), strict=True)
    )
    terms |= {Term(child, "scale", i): scale for i, scale in mechanism.scales.items()}
    covariance = np.pad(covariance, (0, sum(map(len, mechanism.scales.values()))))
    return Block(terms, covariance, {child: fitted} if binary else {})


def _mean_slopes(rows: Rows, block: Block, shapes: Shapes) -> tuple[np.ndarray, Floats]:
    """The entries (2, k) of [B Λ], and the weights that make them of the block's coefficients.

    What they leave out is added to `shapes`.
    """
    spans = spans_of(block.terms)
    gains, weights = dict.fromkeys((term.child for term in spans), 1.0), dict[Any, Floats]()
    for j, chance in block.chances.items():
        gains[j] = float((chance * (1 - chance)).mean() / rows.recorded[j].std())
        shapes.logistic.append(Logistic(child=j, gain=float(1 / (gains[j] * rows.scale[j]))))
    for (j, kind, i), span in spans.items():
        if kind in ("edge", "loading", "curve"):
            row = weights.setdefault((j, i), np.zeros(len(block.covariance)))
            row[span] = gains[j] * (_mean_derivative(rows, i) if kind == "curve" else 1.0)
        if kind in ("curve", "scale") and i < rows.width:
            knots = np.unique(np.quantile(rows.values[i], KNOTS)).astype(float)
            curve, scale = np.split(rows.bases[i](knots), [CURVE_TERMS])
            value, where = block.terms[Term(j, kind, i)], knots * rows.scale[i] + rows.centre[i]
            if kind == "curve":
                bent = value @ (curve - np.outer(_mean_derivative(rows, i), knots))
                heights, listed = bent * gains[j] * rows.scale[j], shapes.curves
            else:
                heights, listed = value @ scale, shapes.scales
            listed.append(
                Profile(child=j, parent=i, knots=where.tolist(), heights=heights.tolist())
            )
    return np.array(list(weights)).T, np.array(list(weights.values()))


def _mean_derivative(rows: Rows, parent: int) -> Floats:
    """Of each term of a curve in this parent."""
    x, basis, step = rows.values[parent].astype(float), rows.bases[parent], 1e-3
    return (basis(x + step) - basis(x - step))[:CURVE_TERMS].mean(axis=1) / (2 * step)
