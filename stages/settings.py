"""What a user can choose about the analysis. Imports nothing heavy.

A `…Keywords` class declares options, and holds values as they were given. Its `Checked` subclass
is what the stages see.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from lvlingam.stages.errors import InputError
from lvlingam.stages.options import (
    GROUPS,
    NAMES,
    PAIRS,
    Checked,
    Kind,
    choice,
    items,
    number,
    option,
    pairs_of,
    text,
)

METHODS = ("refined", "paper", "relvlingam", "relvlingam-modified", "paper-oracle")
MOST_LATENTS = 6  # seven confounders a pair would take cumulants beyond order 12
MOST_RESAMPLES = 10_000  # each is a search, and these fix a frequency to within 0.01
STEPS = ("codes", "glitches", "logs", "levels", "lags")
MOST_LAGS = 400  # a year of days

Pair = tuple[str, str]
Pairs = Collection[Pair]
TARGETS = pairs_of("GROUP", "VARIABLE")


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


def _steps(name: str, value: Any) -> str:
    words = {word.strip() for item in items(value) for word in str(item).split(",")} or {"none"}
    if words in ({"auto"}, {"none"}):
        return words.pop()
    if not words <= set(STEPS):
        raise InputError(f"--prepare takes auto, none or some of {','.join(STEPS)}, not {value!r}")
    return ",".join(step for step in STEPS if step in words)


def _lags(name: str, value: Any) -> int | str:
    if (spelt := str(value)) == "auto":
        return spelt
    if not (spelt.isdecimal() and int(spelt) <= MOST_LAGS):
        raise InputError(f"--lags takes auto or a whole number up to {MOST_LAGS}, not {value!r}")
    return int(spelt)


@dataclass(kw_only=True, eq=False)
class PrepareKeywords:
    """What to repair, and how the rows belong together."""

    prepare: str | Collection[str] = option(
        "auto",
        Kind(str | list[str], {"metavar": "auto|none|STEP,..."}, _steps),
        f"The repairs that may be made where clearly needed: auto, none, or some of "
        f"{', '.join(STEPS)}. With the paper's methods, auto makes none.",
    )
    log: Collection[str] = option((), NAMES, "Columns whose logarithms to take.")
    group: str | None = option(
        None,
        text("COLUMN", "a column's name"),
        "The column that labels groups of rows. Each has its own levels, and all share one graph.",
    )
    time: str | None = option(
        None,
        text("COLUMN", "a column's name"),
        "The column of dates or numbers that orders the rows, within each group.",
    )
    weights: str | None = option(
        None,
        text("COLUMN", "a column's name"),
        "The column of sampling weights: how much of the population each row stands for.",
    )
    lags: int | str = option(
        "auto",
        Kind(int | str, {"metavar": "auto|N"}, _lags),
        "How many earlier rows may act on a row, by time or else by the rows' order.",
    )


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
    randomized: Collection[str] = option(
        (), NAMES, "Columns that were assigned at random: nothing causes them, no latent either."
    )
    instruments: Pairs = option(
        (),
        pairs_of("INSTRUMENT", "TREATMENT"),
        "Pairs (z, t): z causes t, acts only through it, and shares no latent with t or its "
        "effects.",
        flag="--instrument",
    )
    confounded: Pairs = option((), pairs_of("A", "B"), "Pairs of columns that a latent joins.")


def _targets(name: str, value: Any) -> tuple[tuple[str, ...], ...]:
    if isinstance(value, Mapping):
        value = [(group, variable) for group, some in value.items() for variable in items(some)]
    return tuple(sorted(set(TARGETS.check(name, value))))


@dataclass(kw_only=True, eq=False)
class StudyKeywords:
    """What the study asks, and what its experiments did."""

    effects: Pairs = option(
        (),
        PAIRS,
        "Pairs (cause, effect) whose total effect to estimate from all the rows, whether or not "
        "the graph has a path.",
        flag="--effect",
    )
    targets: Pairs | Mapping[Any, Any] = option(
        (),
        Kind(TARGETS.form | dict[str, list[str]], TARGETS.parsing, _targets),
        "For a group of --group, the variables whose mechanisms an experiment changed in it. It "
        "changed no other.",
        flag="--target",
    )


class Knowledge(KnowledgeKeywords, Checked):
    """What is known in advance, by column name."""

    def without(self, names: Collection[str]) -> "Knowledge":
        """All that does not concern some columns."""

        def kept(group: Collection[str]) -> list[str]:
            return [name for name in group if name not in names]

        pairs = ["required_edges", "forbidden_edges", "required_paths", "forbidden_paths"]
        pairs += ["instruments", "confounded"]
        return Knowledge(
            tiers=[kept(tier) for tier in self.tiers if kept(tier)],
            roots=kept(self.roots),
            sinks=kept(self.sinks),
            randomized=kept(self.randomized),
            unlinked=[kept(g) for g in self.unlinked if len(kept(g)) >= min(len(g), 2)],
            **{key: [p for p in getattr(self, key) if len(kept(p)) == len(p)] for key in pairs},
        )


@dataclass(kw_only=True, eq=False)
class Settings(StudyKeywords, PrepareKeywords, MethodKeywords, Checked):
    """The settings of one run."""

    knowledge: Knowledge = field(default_factory=Knowledge)
    truth: tuple[tuple[int, ...], ...] | None = None  # for paper-oracle: where [B Λ] is not 0

    def __post_init__(self) -> None:
        if (self.method == "paper-oracle") != (self.truth is not None):
            raise InputError("the method paper-oracle needs the true graph, and no other takes it")
        if self.penalty == 0:
            raise InputError("penalty must be above 0")
        if self.targets and self.group is None:
            raise InputError("--target names a group of rows, so it needs --group")
        if self.knowledge.confounded and not self.max_latents:
            raise InputError("--confounded needs a latent, which --max-latents 0 forbids")
        if self.group is not None and self.group == self.time:
            raise InputError(f"{self.group!r} cannot be both the --group and the --time")
        if self.weights is not None and self.weights in (self.group, self.time):
            raise InputError(f"{self.weights!r} cannot be both the --weights and a group or time")

    @property
    def aside(self) -> list[str]:
        """The columns that place or weigh the rows, and are no variables."""
        return [name for name in (self.group, self.time, self.weights) if name is not None]
