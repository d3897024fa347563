"""The steps that methods are made of. Each calls its stages through the runner."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.flows.passes.bootstrap import replicate
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants.source import STORED_WIDTH, CumulantSource, Stored
from lvlingam.stages.findings import summary
from lvlingam.stages.findings.record import Rival
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.sample import NO_ROWS, Sample
from lvlingam.stages.refine.exogeneity import Exogeneity, find_roots
from lvlingam.stages.refine.fitting.conditions import MomentConditions, gather_conditions
from lvlingam.stages.refine.fitting.objective import WELL_SPECIFIED, Misspecification
from lvlingam.stages.refine.refine import TOLERANCES, refine, resampled_graph
from lvlingam.stages.settings import Settings
from lvlingam.stages.topdown.loop import PairTests, Search, State, TopDown, begin, source_triples

REFINE_ROUNDS = 3  # on a wide table, each takes a pass over the rows


@dataclass(frozen=True)
class Given:
    """What every step may read."""

    data: CumulantSource
    names: list[str]
    constraints: Constraints
    sample: Sample = NO_ROWS  # as when only cumulants are known


@dataclass(frozen=True)
class Found:
    """A graph on standardised X, and what the steps so far have learnt beside it."""

    graph: Graph
    initial: State
    tests: list[PairTests]
    searches: list[Search]
    conditions: MomentConditions | None = None
    exogeneity: Exogeneity | None = None
    misspecification: Misspecification = WELL_SPECIFIED
    score: float | None = None
    runners_up: list[Rival] = field(default_factory=list)
    resampled: list[Graph] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


Step = Callable[[Given, Found, Runner], Found]


def top_down(loop: TopDown, given: Given, run: Runner) -> Found:
    """Algorithm 1: remove one source after another, then assemble B and Λ."""
    data, names, constraints = given.data, given.names, given.constraints
    order = loop.order(len(names), run.settings.max_latents)
    state = initial = run("pair-cumulants", begin, data, order)
    tests: list[PairTests] = []
    searches: list[Search] = []
    for i in range(1, len(names)):
        pairs = run(f"pairwise-tests-{i}", loop.pairwise_tests, state, constraints, *searches)
        step = f"{i}-{names[pairs.source]}"
        triples = run(f"source-cumulants-{step}", source_triples, data, state, pairs)
        inputs = (state, pairs, triples, *searches)
        search = run(f"parent-child-search-{step}", loop.parent_child_search, *inputs)
        state = run(f"residualize-{step}", loop.residualize, state, search, triples)
        tests.append(pairs)
        searches.append(search)
    graph = run("assemble", loop.assemble, state, constraints, *searches)
    return Found(graph, initial, tests, searches)


def refinement(given: Given, found: Found, run: Runner) -> Found:
    """Search on from the graph for the lowest penalised misfit to the cumulants."""
    exogeneity, start = run("roots", find_roots, given.data, found.initial), found.graph
    # The cumulants are those of a graph's residuals, so a changed graph calls for them anew.
    for i in range(1, REFINE_ROUNDS + 1):
        suffix = f"-{i}" if i > 1 else ""
        conditions = run(f"moment-conditions{suffix}", gather_conditions, given.data, start)
        graph = run(f"refine{suffix}", refine, conditions, start, exogeneity, given.constraints)
        # Joint cumulants would be the same, but a graph that almost fits deserves another search.
        final = conditions.joint and graph.tolerance != TOLERANCES[1]
        if final or np.array_equal(graph.B != 0, start.B != 0):
            break
        start = graph
    rivals = summary.runners_up(graph, given.data.scale, given.names)
    return replace(
        found,
        graph=graph,
        conditions=conditions,
        exogeneity=exogeneity,
        misspecification=graph.misspecification,
        score=graph.score,
        runners_up=rivals,
        cautions=summary.cautions(graph, rivals, run.settings.max_latents, given.names),
    )


def multiplier_bootstrap(given: Given, found: Found, run: Runner) -> Found:
    """Search again on cumulants drawn from their sampling distribution. It reads no row."""
    inputs = (found.conditions, found.graph, found.exogeneity, given.constraints)
    return replace(found, resampled=replicate(run, "bootstrap", resampled_graph, *inputs))


def group_bootstrap(loop: TopDown, given: Given, found: Found, run: Runner) -> Found:
    """Run the loop again on resamples of the stored groups of rows. It reads no row."""
    if run.settings.bootstrap and not isinstance(given.data, Stored):
        caution = f"This method gives edge frequencies only up to {STORED_WIDTH} columns."
        return replace(found, cautions=[*found.cautions, caution])
    inputs = (loop, replace(given, sample=NO_ROWS), replace(run.settings, bootstrap=0))
    return replace(found, resampled=replicate(run, "bootstrap", _resampled_top_down, *inputs))


def _resampled_top_down(
    loop: TopDown, given: Given, settings: Settings, rng: np.random.Generator
) -> Graph:
    assert isinstance(given.data, Stored)
    return top_down(loop, replace(given, data=given.data.resample(rng)), Runner(settings)).graph
