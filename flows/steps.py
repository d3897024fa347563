"""The steps that methods are made of. Each calls its stages through the runner."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.flows.passes.bootstrap import replicate
from lvlingam.flows.passes.streamed import Streamed
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.check.twins import split_twins
from lvlingam.stages.cumulants.source import STORED_WIDTH, CumulantSource, Stored
from lvlingam.stages.findings.record import Iteration
from lvlingam.stages.findings.summary import iteration
from lvlingam.stages.fit.slopes import Correlations
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.responses import Response
from lvlingam.stages.prepare.sample import NO_ROWS, Sample
from lvlingam.stages.refine.fitting.conditions import (
    MomentConditions,
    gather_conditions,
)
from lvlingam.stages.refine.refine import refine, resampled_graph
from lvlingam.stages.refine.weigh import weigh
from lvlingam.stages.search.stage import (
    Problem,
    completed_estimate,
    search,
    start_from,
    subsampled_graph,
)
from lvlingam.stages.settings import Settings
from lvlingam.stages.topdown.loop import Search, TopDown, begin, source_triples

REFINE_ROUNDS = 3  # past the width at which all joint cumulants are fitted


@dataclass(frozen=True)
class Given:
    """What every step may read."""

    data: CumulantSource
    names: list[str]
    constraints: Constraints
    sample: Sample = NO_ROWS  # as when only cumulants are known
    responses: list[Response] = field(default_factory=list)

    @property
    def problem(self) -> Problem:
        """What the stages on rows read."""
        whole = Correlations(self.data.correlation, self.data.scale, self.data.rows)
        return Problem(self.sample, self.responses, whole, self.constraints)


@dataclass(frozen=True)
class Found:
    """What the steps so far have learnt, on standardised X."""

    graph: Graph | None = None
    searches: list[Search] = field(default_factory=list)
    iterations: list[Iteration] = field(default_factory=list)
    start: Graph | None = None  # the cumulants' graph, from which the likelihood's search starts
    conditions: MomentConditions | None = None
    estimate: Estimate | None = None
    resampled: list[Graph] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


Step = Callable[[Given, Found, Runner], Found]


def top_down(loop: TopDown, given: Given, found: Found, run: Runner, region: str = "") -> Found:
    """Algorithm 1: remove one source after another, then assemble B and Λ.

    A `region`'s number, such as "2.", goes before that of each iteration in the stages' names.
    """
    data, names, constraints = given.data, given.names, given.constraints
    order = int(min(loop.order(len(names), run.settings.max_latents), data.highest_order))
    suffix = f"-{region}".rstrip("-.")
    state = run(f"pair-cumulants{suffix}", begin, data, order)
    searches: list[Search] = []
    iterations, cautions = [], list[str]()
    for i in range(1, len(names)):
        inputs = (state, constraints, *searches)
        pairs = run(f"pairwise-tests-{region}{i}", loop.pairwise_tests, *inputs)
        step = f"{region}{i}-{names[pairs.source]}"
        triples = run(f"source-cumulants-{step}", source_triples, data, state, pairs)
        evidence = (state, pairs, triples, *searches)
        chosen = run(f"parent-child-search-{step}", loop.parent_child_search, *evidence)
        state = run(f"residualize-{step}", loop.residualize, state, chosen, triples)
        searches.append(chosen)
        iterations.append(iteration(pairs, chosen, data.scale, names))
        cautions += pairs.warnings + chosen.warnings
    graph = run(f"assemble{suffix}", loop.assemble, state, constraints, *searches)
    return replace(found, graph=graph, searches=searches, iterations=iterations, cautions=cautions)


def weighed(given: Given, found: Found, run: Runner) -> Estimate:
    """A graph as it is, with the errors and the test of its fit to the cumulants."""
    conditions = run("moment-conditions", gather_conditions, given.data, found.graph)
    estimate = run("weigh", weigh, conditions, found.graph, None)
    return run("equations", completed_estimate, given.problem, estimate)


def refinement(given: Given, found: Found, run: Runner) -> Found:
    """Search on from the graph for the lowest penalised misfit to the cumulants."""
    start = found.graph
    assert start is not None
    # The cumulants are those of a graph's residuals, so a changed graph calls for them anew.
    for i in range(1, REFINE_ROUNDS + 1):
        suffix = f"-{i}" if i > 1 else ""
        conditions = run(f"moment-conditions{suffix}", gather_conditions, given.data, start)
        refined = run(f"refine{suffix}", refine, conditions, start, given.constraints)
        if conditions.joint or np.array_equal(refined.B != 0, start.B != 0):
            break
        start = refined
    graph = run("twins", split_twins, refined, given.sample, given.data.scale)
    estimate = run("weigh", weigh, conditions, graph, refined)
    return replace(
        found, graph=graph, start=start_from(estimate), conditions=conditions, estimate=estimate
    )


def if_stored(step: Step, given: Given, found: Found, run: Runner) -> Found:
    """Skip a step where it would take passes over the rows, as on a wide table.

    Nor is it of use beside a category, whose contrasts are no sums of independent sources.
    """
    skipped = isinstance(given.data, Streamed) or given.constraints.contrasts.any()
    return found if skipped else step(given, found, run)


def likelihood_search(given: Given, found: Found, run: Runner) -> Found:
    """Judge any graph so far on the row sample, and search for a better one."""
    if not len(given.sample.values):
        return found
    estimate = run("search", search, given.problem, found.estimate)
    return replace(found, graph=estimate.graph, estimate=estimate)


def repeated_search(given: Given, found: Found, run: Runner) -> Found:
    """Repeat the search that gave the graph: on drawn cumulants, or on halves of the sample."""
    assert found.estimate is not None
    if found.estimate.by_likelihood:
        graphs = replicate(run, "bootstrap", subsampled_graph, given.problem, found.start)
        return replace(found, resampled=graphs)
    inputs = (found.conditions, found.graph, found.estimate.noisy, given.constraints)
    return replace(found, resampled=replicate(run, "bootstrap", resampled_graph, *inputs))


def group_bootstrap(loop: TopDown, given: Given, found: Found, run: Runner) -> Found:
    """Run the loop again on resamples of the stored groups of rows. It reads no row."""
    if run.settings.bootstrap and not isinstance(given.data, Stored):
        caution = f"This method gives edge frequencies only up to {STORED_WIDTH} columns."
        return replace(found, cautions=[*found.cautions, caution])
    inputs = (loop, replace(given, sample=NO_ROWS), replace(run.settings, bootstrap=0, effects=()))
    return replace(found, resampled=replicate(run, "bootstrap", _resampled_top_down, *inputs))


def _resampled_top_down(
    loop: TopDown, given: Given, settings: Settings, rng: np.random.Generator
) -> Graph:
    assert isinstance(given.data, Stored)
    resampled = replace(given, data=given.data.resample(rng))
    graph = top_down(loop, resampled, Found(), Runner(settings)).graph
    assert graph is not None
    return graph
