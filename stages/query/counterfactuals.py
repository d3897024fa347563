"""What given rows would have been under an intervention: abduction, action and prediction.

Each row keeps its own noise, and so its latents, its level and the rows before it. Where a cell
only bounds its noise, as a 0/1 value does, the answer is the mean over the noise within the bounds.
"""

from collections.abc import Mapping

import numpy as np

from lvlingam.stages.model.model import Model
from lvlingam.stages.model.responses import SingleIndex
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.query.residuals import Residuals, residuals_of
from lvlingam.stages.query.simulation import Forcing, refuse_overflow
from lvlingam.stages.query.units import measured
from lvlingam.stages.records import Floats

DRAWS = 100


@np.errstate(over="ignore", invalid="ignore")
def counterfactual(model: Model, rows: Rows, values: Mapping[int, float]) -> Floats:
    """Shape (p, n), from sorted rows as measured. A missing cell stays so, unless it is set."""
    held, found = Forcing.of(model, values).held, residuals_of(model, rows)
    affected = set(held)
    for j in model.order:
        if any(term.cause in affected and not term.lag for term in model.equations[j].terms):
            affected.add(j)
    moved = [j for j in model.order if j in affected and j not in held]
    draws = DRAWS if ((found.lower < found.upper) & found.usable)[moved].any() else 1
    strata = np.tile((np.arange(draws) + 0.5) / draws, (model.width, 1))
    total = np.zeros(found.recorded.shape)
    for quantiles in np.random.default_rng(0).permuted(strata, axis=1).T:  # a Latin hypercube
        noise = found.at_quantiles(model, quantiles[:, None])
        for j, recorded in _replayed(model, found, noise, held, moved).items():
            total[j] += measured(model.columns[j], recorded)
    answer = rows.columns.copy()
    answer[moved] = total[moved] / draws
    refuse_overflow(answer[moved][~np.isnan(found.recorded[moved])])
    for j, value in values.items():
        answer[j] = value
    return answer


def _replayed(
    model: Model, found: Residuals, noise: Floats, held: Mapping[int, float], moved: list[int]
) -> dict[int, Floats]:
    """The recorded values of the `moved` variables, which are in causal order."""
    causes, recorded = [found.causes[0].copy(), *found.causes[1:]], {}
    for j, value in held.items():
        causes[0][j] = value
    for j in moved:
        equation, response = model.equations[j], model.equations[j].response
        before, after = (
            response.value(
                equation.mean(each) + found.levels[j], equation.scale(each[0]) * noise[j]
            )
            for each in (found.causes, causes)
        )
        causes[0][j] += response.passed_on(after) - response.passed_on(before)
        recorded[j] = found.recorded[j] + (response.record(after) - response.record(before))
        if isinstance(response, SingleIndex):  # a cell far in a tail is replayed only roughly
            recorded[j], causes[0][j] = response.record(recorded[j]), response.record(causes[0][j])
    return recorded
