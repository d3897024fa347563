"""Other ways to read the paper's rank rule: its scaling, its form and its ties."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.records import Floats
from lvlingam.stages.topdown.loop import PairTests, State, TopDown
from lvlingam.stages.topdown.paper.rank_test import (
    Excess,
    Relations,
    relate,
    singular_values,
    standardise,
    tail_share,
)
from lvlingam.stages.topdown.paper.search import PaperSearch, search
from lvlingam.stages.topdown.paper.sources import choose_source, depth
from lvlingam.stages.topdown.paper.thresholds import rank_limit
from lvlingam.stages.topdown.relvlingam.original import singular_ratio
from lvlingam.stages.topdown.variants import PAPER


def _squared_share(pairs: Floats, confounders: int) -> Floats:
    squares = singular_values(pairs, confounders) ** 2
    return squares[..., confounders + 1 :].sum(axis=-1) / squares.sum(axis=-1)


def _as_printed(pairs: Floats, confounders: int) -> Floats:
    """The last singular value always counts as 0. The tiny remainder only serves to break ties."""
    return 1e-9 * tail_share(pairs, confounders)


def _in_units(pairs: Floats, scale: Floats) -> Floats:
    powers = scale[:, None] ** np.arange(pairs.shape[-1])
    return pairs * powers[:, None, :, None] * powers[None, :, None, :]


SCALINGS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "each step": lambda pairs, scale: standardise(pairs),
    "once": lambda pairs, scale: pairs,
    "never": _in_units,
}
FORMS: dict[str, Excess] = {
    "tail share": tail_share,
    "squared tail share": _squared_share,
    "ratio to σ₁": singular_ratio,
    "as printed": _as_printed,
}
TIES = ("unrelated", "smaller excess first")  # when both directions pass


@dataclass(frozen=True)
class Reading:
    standardised: str
    form: str
    ties: str

    @property
    def loop(self) -> TopDown:
        return replace(PAPER, pairwise_tests=self._tests, parent_child_search=self._search)

    def _test(self, scale: Floats, level: int, max_latents: int) -> Callable[[Floats], Relations]:
        def test(pairs: Floats) -> Relations:
            scaled = SCALINGS[self.standardised](pairs, scale)
            found = relate(scaled, rank_limit(None, level), max_latents, FORMS[self.form])
            if self.ties == "unrelated":
                return found
            return replace(found, ancestor=found.excess < found.excess.T)

        return test

    def _tests(
        self, state: State, constraints: Constraints, *earlier: PaperSearch, max_latents: int
    ) -> PairTests:
        test = self._test(state.scale[state.remaining], depth(earlier), max_latents)
        return choose_source(state.remaining, test(state.cumulants), constraints)

    def _search(
        self,
        state: State,
        tests: PairTests,
        triples: Triples,
        *earlier: PaperSearch,
        max_latents: int,
        bootstrap: int,
        seed: int,
    ) -> PaperSearch:
        others = [j for j in state.remaining if j != tests.source]
        test = self._test(state.scale[others], depth(earlier) + 1, max_latents)
        return search(state, tests, triples, earlier, test, None, bootstrap, seed)


READINGS = [Reading(*choice) for choice in product(SCALINGS, FORMS, TIES)]  # the first is ours
