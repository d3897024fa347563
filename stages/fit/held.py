"""The rest of the model for a graph whose coefficients come from the cumulants, and are held."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.fit.densities import fit_density
from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.equations import equations_of
from lvlingam.stages.fit.imputation import completed
from lvlingam.stages.fit.newton import Likelihood, converged
from lvlingam.stages.fit.observations import Observations, Slot, fitted_rows
from lvlingam.stages.fit.regression import regress
from lvlingam.stages.fit.slopes import Fitted, with_slopes
from lvlingam.stages.fit.start import with_latents
from lvlingam.stages.model.equation import Equation
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.responses import Continuous, Response
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats

DECONVOLVED_ROWS, ROUNDS = 4000, 3  # more add little to the shapes of the hidden sources
MOST_LATENTS = 8  # of a district; with more, the densities keep the shapes that they start with


def with_equations(
    estimate: Estimate,
    sample: Sample,
    responses: Sequence[Response],
    scale: Floats,
    kept: Sequence[Equation] = (),
    *,
    seed: int,
) -> Estimate:
    """Fit the intercepts and the densities, but for the districts whose equations are `kept`.

    The graph is on X over `scale` (p,).
    """
    rng, errors = np.random.default_rng(seed), np.zeros(len(scale))
    errors[estimate.noisy] = estimate.sensor_errors * scale[estimate.noisy]
    responses = [
        replace(kind, error=float(error)) if error and type(kind) is Continuous else kind
        for kind, error in zip(responses, errors, strict=True)
    ]
    data = completed(fitted_rows(sample), responses, rng)
    graph, done = estimate.graph, {each.child for each in kept}
    standard = graph.scaled(scale / data.unit)
    _, labels = connected_components(graph.shared_latents, directed=False)
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    groups = [members for members in groups if members[0] not in done]
    numbers = [np.flatnonzero(graph.Lambda[members].any(axis=0)).tolist() for members in groups]
    parts = [_fitted(data, standard, *each) for each in zip(groups, numbers, strict=True)]
    equations = [*kept, *equations_of(data, parts, numbers, graph)]
    return replace(estimate, equations=sorted(equations, key=lambda each: each.child))


def _fitted(data: Observations, graph: Graph, members: list[int], latents: list[int]) -> Fitted:
    """A response that is not additive has no linear equation, so its terms are fitted freely."""
    terms: dict[Slot, Floats] = {}
    for j in members:
        parents = np.flatnonzero(graph.B[j]).tolist()
        edges = {Slot(j, "edge", i): graph.B[j, i, None] for i in parents}
        own = {Slot(j, "intercept"): np.zeros(1), **edges}
        rows = data.complete([j, *parents])
        free = None if data.additive[j] else regress(data, list(own), rows, robust=False)
        terms |= free.district.coefficients if free else own
    if latents:
        district = _deconvolved(data, terms, graph.Lambda[:, latents])
    elif free:
        district = free.district
    else:
        district = District(data.width, tuple(members), terms, ())
        [noise], _ = district.residuals(data, slice(None))
        district = replace(district, densities=(fit_density(noise)[0],))
    predictors = -district.residuals(data, district.rows_in(data))[0]
    return with_slopes(data, district, np.zeros((len(district.vector),) * 2), predictors)


def _deconvolved(data: Observations, terms: dict[Slot, Floats], loadings: Floats) -> District:
    latents = [np.flatnonzero(column).tolist() for column in loadings.T]
    district = with_latents(data, terms, latents, loadings)
    given, started = loadings[list(district.members)], district.forms[: len(district.members)]
    sizes = np.sqrt((started**2).sum(axis=0) / (given**2).sum(axis=0))
    sizes *= np.where((started * given).sum(axis=0) < 0, -1, 1)
    held = {
        slot: sizes[h] * loadings[slot.child, h, None]
        for slot in district.coefficients
        if slot.kind == "loading" and data.additive[slot.child]
        for h in [slot.cause - data.width]
    }
    district = replace(district, coefficients={**district.coefficients, **held})
    fixed = [*held, *(slot for slot in terms if slot.kind == "edge" and data.additive[slot.child])]
    rows = np.arange(data.count)[district.rows_in(data)]
    rows = rows[scattered(len(rows), DECONVOLVED_ROWS)]
    for turn in range(ROUNDS if len(latents) <= MOST_LATENTS else 0):
        point = converged(Likelihood(data, district, rows), 0.03 if turn else 0.2, fixed)
        district = point.district if turn == ROUNDS - 1 else point.with_placed_components()
    return district
