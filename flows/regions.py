"""The step that takes the sample's graph to all the rows.

residual-cumulants → regions → region-cumulants → the paper's steps and `judge` in each → merge
"""

from dataclasses import replace

import numpy as np

from lvlingam.flows.passes.residuals import region_moments, residual_moments
from lvlingam.flows.passes.streamed import Streamed
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.steps import Found, Given, top_down
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.fit.observations import FITTED_ROWS
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.refine.fitting.conditions import gather_conditions
from lvlingam.stages.regions.cut import cut
from lvlingam.stages.regions.judge import Judged, judge
from lvlingam.stages.regions.merge import merge
from lvlingam.stages.regions.pilot import Pilot, linear_variables
from lvlingam.stages.topdown.loop import TopDown


def all_rows(loop: TopDown, given: Given, found: Found, run: Runner) -> Found:
    """Look for what is too weak for the sample, wherever the linear model roughly holds."""
    data, sampled = given.data, found.estimate
    if sampled is None or not sampled.by_likelihood or not _has_more_rows(given):
        return found
    if not _roughly_linear(sampled):
        return found
    pilot = _pilot(given, sampled, run)
    tested = run("residual-cumulants", residual_moments, data, pilot, run)
    plan = run("regions", cut, pilot, tested, given.problem.whole, given.constraints)
    judged, iterations = list[Judged](), found.iterations
    if plan.regions:
        wanted = [plan.forms(members) for members in plan.regions]
        moments = run("region-cumulants", region_moments, data, pilot, plan.regions, wanted, run)
    for k, members in enumerate(plan.regions, 1):
        source = moments.source(members, plan.forms(members), data)
        run.variables = names = [given.names[j] for j in members]
        region = Given(source, names, plan.constraints(members, given.constraints))
        steps = top_down(loop, region, Found(), run, f"{k}.")
        deviations = source.scale / data.scale[members]
        latents = sampled.graph.Lambda[members][:, sampled.graph.latents_among(members)]
        held = Graph(plan.B[np.ix_(members, members)], latents)
        held = held.scaled(1 / deviations)
        conditions = run(f"moment-conditions-{k}", gather_conditions, source, held)
        inputs = (conditions, members, deviations, held, steps.graph, region.constraints)
        judged.append(run(f"judge-{k}", judge, *inputs))
        iterations = iterations + steps.iterations
    run.variables = given.names
    estimate = run("merge", merge, given.problem, sampled, plan, *judged)
    return replace(found, graph=estimate.graph, estimate=estimate, iterations=iterations)


def _pilot(given: Given, sampled: Estimate, run: Runner) -> Pilot:
    """An earlier run's while it holds, so that the sums of the parts that it read still serve."""
    data = given.data
    mean = data.mean if isinstance(data, Streamed) else np.zeros(len(given.names))
    today = Pilot(sampled.graph, linear_variables(sampled), mean, data.scale, data.correlation)
    if not (run.keeps and isinstance(data, Streamed)):
        return today
    key = key_of(Pilot, data.dataset.reader, given.constraints, run.settings.max_latents)
    if (frozen := run.load_piece(key, Pilot)) and frozen.holds(today):
        return frozen
    run.save_piece(key, today)
    return today


def _has_more_rows(given: Given) -> bool:
    """Complete ones, and with no experiment among them, of which the cumulants know nothing."""
    data = given.data
    whole = isinstance(data, Stored) or (isinstance(data, Streamed) and data.of_complete_rows)
    return whole and data.rows > FITTED_ROWS and given.sample.regimes is None


def _roughly_linear(estimate: Estimate) -> bool:
    fits = estimate.evidence is not None and estimate.evidence.fit >= 0.5
    return fits and bool(linear_variables(estimate).any())
