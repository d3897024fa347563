"""The order of the stages, written once."""

from collections.abc import Sequence
from dataclasses import dataclass

from lvlingam.flows.runner import Runner
from lvlingam.stages.constraints import Constraints
from lvlingam.stages.cumulants import CumulantSource
from lvlingam.stages.graph import Graph
from lvlingam.stages.topdown import Method, PairTests, Search, begin, source_triples


@dataclass(frozen=True)
class TopDown:
    """The assembled graph, on standardised X, and each iteration's evidence."""

    graph: Graph
    tests: list[PairTests]
    searches: list[Search]


def top_down(
    data: CumulantSource,
    names: Sequence[str],
    method: Method,
    constraints: Constraints,
    run: Runner,
) -> TopDown:
    """Algorithm 1: remove one source after another, then assemble B and Λ."""
    state = run("pair-cumulants", begin, data, method.order(len(names), run.settings.max_latents))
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
    return TopDown(run("assemble", method.assemble, state, constraints, *searches), tests, searches)
