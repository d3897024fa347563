"""The step that takes the sample's graph to all the rows.

residual-cumulants → regions → region-cumulants → the paper's steps and `judge` in each → merge
"""

from dataclasses import replace

import numpy as np

from lvlingam.flows.passes.residuals import region_moments, residual_moments
from lvlingam.flows.passes.streamed import Streamed
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.steps import Found, Given, top_down
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.fit.observations import FITTED_ROWS
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.refine.fitting.conditions import gather_conditions
from lvlingam.stages.regions.cut import ORDER, cut, linear_variables, residual_forms
from lvlingam.stages.regions.judge import Judged, judge
from lvlingam.stages.regions.merge import merge
from lvlingam.stages.search.stage import unpenalised_search
from lvlingam.stages.topdown.loop import TopDown


def all_rows(loop: TopDown, given: Given, found: Found, run: Runner) -> Found:
    """Look for what is too weak for the sample, wherever the linear model roughly holds."""
    data, sampled = given.data, found.estimate
    if sampled is None or not sampled.by_likelihood or not _has_more_rows(given):
        return found
    pilot = sampled
    if isinstance(data, Streamed) and run.settings.penalty != 1:  # or it would read the rows again
        pilot = run("pilot-search", unpenalised_search, given.problem)
    if not (_roughly_linear(pilot) and _roughly_linear(sampled)):
        return found
    districts = reachable(pilot.graph.shared_latents > 0) | np.eye(len(given.names), dtype=bool)
    forms = residual_forms(pilot.graph, data.correlation)
    tested = run("residual-cumulants", residual_moments, data, forms, districts, run)
    plan = run("regions", cut, pilot, tested, given.problem.whole, given.constraints)
    judged, iterations = list[Judged](), found.iterations
    if plan.regions:
        wanted = [plan.forms(members) for members in plan.regions]
        moments = run("region-cumulants", region_moments, data, plan.regions, wanted, ORDER, run)
    for k, members in enumerate(plan.regions, 1):
        source = moments.source(members, plan.forms(members), data)
        run.variables = names = [given.names[j] for j in members]
        region = Given(source, names, plan.constraints(members, given.constraints))
        steps = top_down(loop, region, Found(), run, f"{k}.")
        deviations = source.scale / data.scale[members]
        held = Graph(plan.B[np.ix_(members, members)], pilot.among(members).graph.Lambda)
        held = held.scaled(1 / deviations)
        conditions = run(f"moment-conditions-{k}", gather_conditions, source, held)
        inputs = (conditions, members, deviations, held, steps.graph, region.constraints)
        judged.append(run(f"judge-{k}", judge, *inputs))
        iterations = iterations + steps.iterations
    run.variables = given.names
    estimate = run("merge", merge, given.problem, sampled, plan, *judged)
    return replace(found, graph=estimate.graph, estimate=estimate, iterations=iterations)


def _has_more_rows(given: Given) -> bool:
    """Complete ones, and with no experiment among them, of which the cumulants know nothing."""
    data = given.data
    whole = isinstance(data, Stored) or (isinstance(data, Streamed) and data.of_complete_rows)
    return whole and data.rows > FITTED_ROWS and given.sample.regimes is None


def _roughly_linear(estimate: Estimate) -> bool:
    fits = estimate.evidence is not None and estimate.evidence.fit >= 0.5
    return fits and bool(linear_variables(estimate).any())
