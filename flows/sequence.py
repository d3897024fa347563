"""The order of the stages, written once.

input → cumulants → (pairwise tests → parent–child search → residualize, once for each source)
→ assemble → roots → evidence → refine → assess → bootstrap
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from lvlingam.flows import outcome
from lvlingam.flows.passes.bootstrap import replicate
from lvlingam.flows.passes.measure import measure
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages import refine as refined
from lvlingam.stages.assess import assess
from lvlingam.stages.cumulants.source import STORED_WIDTH, CumulantSource, Stored
from lvlingam.stages.model.constraints import Constraints, resolve
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import stage
from lvlingam.stages.refine.exogeneity import Exogeneity, find_roots
from lvlingam.stages.refine.fitting.evidence import Evidence, gather_evidence
from lvlingam.stages.refine.fitting.objective import STRICT
from lvlingam.stages.refine.refine import TOLERANCES, Refined, refine, resampled_graph
from lvlingam.stages.settings import Settings
from lvlingam.stages.topdown import paper, relvlingam
from lvlingam.stages.topdown.loop import Method, PairTests, Search, State, begin, source_triples
from lvlingam.stages.topdown.paper.oracle import check_truth
from lvlingam.storage.folder import FORMAT_VERSION
from lvlingam.storage.inputs.table import Table

METHODS = {
    "refined": refined.REFINED,
    "paper": paper.PAPER,
    "paper-oracle": paper.ORACLE,
    "relvlingam": relvlingam.ORIGINAL,
    "relvlingam-modified": relvlingam.MODIFIED,
}
REFINE_ROUNDS = 3


@dataclass(frozen=True)
class Found:
    """A graph on standardised X, and what led to it."""

    graph: Graph
    tests: list[PairTests]
    searches: list[Search]
    evidence: Evidence | None = None
    exogeneity: Exogeneity | None = None


def check(table: Table, settings: Settings) -> None:
    """Refuse settings that do not suit the table, before any row is read."""
    resolve(settings.knowledge, table.columns)
    if settings.truth is not None:
        check_truth(settings.truth, len(table.columns))


def discover(table: Table, run: Runner) -> dict[str, Any]:
    """Run every stage, and return the content of result.json."""
    settings, data = run.settings, measure(table, run)
    names, scale = data.names, data.source.scale
    constraints = resolve(settings.knowledge, names)
    found = find_graph(data.source, names, constraints, run)
    graph = found.graph
    evidence = found.evidence or run("evidence", gather_evidence, data.source, graph)
    allowance = graph.allowance if isinstance(graph, Refined) else STRICT
    trust = run("assess", assess, evidence, graph, allowance, constraints, scale, names)
    resampled = bootstrap(data.source, names, constraints, found, run)
    runners_up = outcome.runners_up(graph, scale, names)
    warnings = [
        *data.warnings,
        *(warning for tests in found.tests for warning in tests.warnings),
        *(warning for search in found.searches for warning in search.warnings),
        *trust.warnings,
        *outcome.cautions(graph, runners_up, settings, names),
    ]
    if settings.bootstrap and not resampled:
        warnings.append(f"This method gives edge frequencies only up to {STORED_WIDTH} columns.")
    return {
        "format_version": FORMAT_VERSION,
        "settings": outcome.settings_entry(settings),
        "input": table.name,
        "variables": list(names),
        "rows": data.source.rows,
        "dropped": data.dropped,
        **outcome.matrices(graph, scale),
        "causal_order": graph.causal_order,
        **asdict(trust),
        "warnings": list(dict.fromkeys(warnings)),
        "score": graph.score if isinstance(graph, Refined) else None,
        "runners_up": runners_up,
        "bootstrap": outcome.frequencies(graph, resampled, names),
        "iterations": [
            outcome.iteration(tests, search, scale, names)
            for tests, search in zip(found.tests, found.searches, strict=True)
        ],
        "change": None,
        "stages": run.stages,
        "rows_read": run.rows_read,
    }


def find_graph(
    data: CumulantSource, names: Sequence[str], constraints: Constraints, run: Runner
) -> Found:
    """The graph by the method of the run's settings."""
    method = METHODS[run.settings.method]
    state = run("pair-cumulants", begin, data, method.order(len(names), run.settings.max_latents))
    found = top_down(data, state, names, method, constraints, run)
    if method is not refined.REFINED:
        return found
    exogeneity = run("roots", find_roots, data, state)
    # The evidence is laid out along a graph's residuals, so a changed graph calls for it anew.
    for i in range(1, REFINE_ROUNDS + 1):
        suffix, start = f"-{i}" if i > 1 else "", found.graph
        evidence = run(f"evidence{suffix}", gather_evidence, data, start)
        graph = run(f"refine{suffix}", refine, evidence, start, exogeneity, constraints)
        found = replace(found, graph=graph, evidence=evidence, exogeneity=exogeneity)
        # Joint evidence would be the same, but a graph that almost fits deserves another search.
        final = evidence.joint and graph.tolerance != TOLERANCES[1]
        if final or np.array_equal(graph.B != 0, start.B != 0):
            break
    return found


def top_down(
    data: CumulantSource,
    state: State,
    names: Sequence[str],
    method: Method,
    constraints: Constraints,
    run: Runner,
) -> Found:
    """Algorithm 1: remove one source after another, then assemble B and Λ."""
    tests: list[PairTests] = []
    searches: list[Search] = []
    for i in range(1, len(names)):
        pairs = run(f"pairwise-tests-{i}", method.pairwise_tests, state, constraints, *searches)
        step = f"{i}-{names[pairs.source]}"
        triples = run(f"source-cumulants-{step}", source_triples, data, state, pairs)
        inputs = (state, pairs, triples, *searches)
        search = run(f"parent-child-search-{step}", method.parent_child_search, *inputs)
        state = run(f"residualize-{step}", method.residualize, state, search, triples)
        tests.append(pairs)
        searches.append(search)
    return Found(run("assemble", method.assemble, state, constraints, *searches), tests, searches)


def bootstrap(
    data: CumulantSource, names: list[str], constraints: Constraints, found: Found, run: Runner
) -> list[Graph]:
    """The graphs of the resamples. None of them reads a row."""
    if not run.settings.bootstrap:
        return []
    if found.evidence:
        inputs = (found.evidence, found.graph, found.exogeneity, constraints)
        return replicate(run, "bootstrap", resampled_graph, *inputs)
    if isinstance(data, Stored):
        plain = replace(run.settings, bootstrap=0)
        return replicate(run, "bootstrap", resampled_top_down, data, names, constraints, plain)
    return []


@stage(version=1)
def resampled_top_down(
    data: Stored,
    names: list[str],
    constraints: Constraints,
    settings: Settings,
    rng: np.random.Generator,
) -> Graph:
    """A threshold method, on one resample of the stored groups of rows."""
    return find_graph(data.resample(rng), names, constraints, Runner(settings)).graph
