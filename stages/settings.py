"""What a user can choose about the analysis. Imports nothing heavy.

A `…Keywords` class declares options, and holds values as they were given. Its `Checked` subclass
is what the stages see.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from lvlingam.stages.errors import InputError
from lvlingam.stages.options import GROUPS, NAMES, PAIRS, Checked, choice, number, option

METHODS = ("refined", "paper", "relvlingam", "relvlingam-modified", "paper-oracle")
MOST_LATENTS = 6  # seven confounders a pair would take cumulants beyond order 12
MOST_RESAMPLES = 10_000  # each is a search, and these fix a frequency to within 0.01

Pair = tuple[str, str]
Pairs = Collection[Pair]


@dataclass(kw_only=True, eq=False)
class MethodKeywords:
    """How to search."""

    method: str = option(
        "refined",
        choice(METHODS),
        "The method. refined has no thresholds to tune, and the others are the paper's.",
    )
    max_latents: int = option(
        4, number(int, 0, MOST_LATENTS), "The most latent confounders that two variables may share."
    )
    penalty: float = option(
        1.0,
        number(float, 0, metavar="C"),
        "For refined, the cost of an edge or a latent. More gives sparser graphs.",
    )
    rank_threshold: float | None = option(
        None,
        number(float, 0, 1, metavar="T"),
        "τ_cs, the share of singular values that counts as zero in the paper's rank test. "
        "By default, the paper's value.",
    )
    edge_threshold: float | None = option(
        None,
        number(float, 0, metavar="T"),
        "τ₀, below which the paper's methods drop a coefficient. By default, the paper's value.",
    )
    latent_threshold: float | None = option(
        None,
        number(float, 0, metavar="T"),
        "τ₀L, below which the paper's methods drop a loading. By default, the paper's value.",
    )
    bootstrap: int = option(
        0,
        number(int, 0, MOST_RESAMPLES),
        "The number of resamples, in which to count how often each edge recurs.",
    )
    seed: int = option(0, number(int, 0), "The seed of every random choice.")


@dataclass(kw_only=True, eq=False)
class KnowledgeKeywords:
    """Prior knowledge."""

    tiers: Collection[Collection[str]] = option(
        (),
        GROUPS,
        "Groups of columns, earliest first. None causes a column of an earlier group.",
        flag="--tier",
    )
    roots: Collection[str] = option(
        (), NAMES, "Columns that no other column causes.", flag="--root"
    )
    sinks: Collection[str] = option((), NAMES, "Columns that cause no other.", flag="--sink")
    unlinked: Collection[Collection[str]] = option(
        (), GROUPS, "Groups of columns. No edge joins two columns of one group."
    )
    required_edges: Pairs = option(
        (), PAIRS, "Pairs (cause, effect) that must be direct effects.", flag="--require-edge"
    )
    forbidden_edges: Pairs = option(
        (), PAIRS, "Pairs (cause, effect) that must not be direct effects.", flag="--forbid-edge"
    )
    required_paths: Pairs = option(
        (), PAIRS, "Pairs (cause, effect) that a directed path must join.", flag="--require-path"
    )
    forbidden_paths: Pairs = option(
        (), PAIRS, "Pairs (cause, effect) that no directed path may join.", flag="--forbid-path"
    )


class Knowledge(KnowledgeKeywords, Checked):
    """What is known in advance, by column name."""


@dataclass(kw_only=True, eq=False)
class Settings(MethodKeywords, Checked):
    """The settings of one run."""

    knowledge: Knowledge = field(default_factory=Knowledge)
    truth: tuple[tuple[int, ...], ...] | None = None  # for paper-oracle: where [B Λ] is not 0

    def __post_init__(self) -> None:
        if (self.method == "paper-oracle") != (self.truth is not None):
            raise InputError("the method paper-oracle needs the true graph, and no other takes it")
        if self.penalty == 0:
            raise InputError("penalty must be above 0")
