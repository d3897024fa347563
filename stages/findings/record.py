"""The findings: result.json, `Result` and every report are made from this one record.

Each field is a key of result.json, which docs/reference.md describes. Values are plain JSON, in the
data's own units. Give a new field a default, which is what older results then hold.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self, TypedDict

from lvlingam.stages.findings.loading import load
from lvlingam.stages.findings.plots import Plot
from lvlingam.stages.model.categories import Category
from lvlingam.stages.model.migration import upgraded
from lvlingam.stages.model.model import Model

FORMAT_VERSION = 1  # added keys need no new one

Matrix = list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Edge:
    """A direct or total effect."""

    cause: str
    effect: str
    coefficient: float
    interval: list[float] | None  # 95%, or None if the data cannot bound the value
    identified: bool
    alternatives: list[float]  # the values in equally sparse models
    # If either end is a logarithm: the coefficient on that scale, such as an elasticity.
    transformed: float | None = None
    # Of a direct effect: "firm", "undirected" or "tentative", and the probability that it is true.
    grade: str | None = None
    support: float | None = None
    given: bool = False  # prior knowledge requires it


@dataclass(frozen=True, kw_only=True)
class LaggedEdge(Edge):
    """The direct effect of the cause's value `lag` rows earlier."""

    lag: int


@dataclass(frozen=True, kw_only=True)
class Link:
    """How likely the cause is to act directly on the effect, in the same row or at any lag."""

    cause: str
    effect: str
    probability: float
    linked: float  # the same for either direction
    lags: list[int]  # at which the graph has it, with 0 for the same row


class Misfit(TypedDict):
    """The χ² of some variables' residuals. Users index it by key."""

    variables: list[str]
    statistic: float
    dof: int


@dataclass(frozen=True, kw_only=True)
class Flaw:
    """One way in which the data breaks the model, and what to do about it."""

    kind: str
    variables: list[str]
    advice: str

    def __getitem__(self, key: str) -> Any:
        """By key too, like the entries of `misfit`."""
        return vars(self)[key]


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit:
    """The test of the whole model. `verdict` is "good", "poor" or "uninformative".

    `advice` says what to try, `misfit` lists the variables that fit worst, and `flaws` says what is
    wrong. `tolerance` is 0, except in older results that allowed for model error.
    """

    statistic: float
    dof: int
    p_value: float
    verdict: str
    advice: str
    misfit: list[Misfit]
    tolerance: float = 0.0
    flaws: list[Flaw] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Rival:
    """A runner-up, whose `score` is higher, and so worse, than the result's by `gap`."""

    score: float
    gap: float
    difference: str
    B: Matrix
    Lambda: Matrix


@dataclass(frozen=True, kw_only=True)
class EdgeFrequency:
    cause: str
    effect: str
    frequency: float


@dataclass(frozen=True, kw_only=True)
class PairFrequency:
    pair: list[str]
    frequency: float


@dataclass(frozen=True, kw_only=True)
class ResampledEffect:
    """A total effect over the resamples, in which it is 0 wherever there is no path."""

    cause: str
    effect: str
    frequency: float  # of a path
    median: float
    interval: list[float]  # the central 95%


@dataclass(frozen=True, kw_only=True)
class Frequencies:
    """How often each edge and each confounded pair recurs in the bootstrap, commonest first."""

    resamples: int
    edges: list[EdgeFrequency]
    confounded: list[PairFrequency]
    total_effects: list[ResampledEffect] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class TestedPair:
    first: str
    second: str
    relation: str  # "ancestor" if the first is one of the second, else "none"
    confounders: int


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """What one turn of the top-down loop saw and decided."""

    source: str
    children: list[str]
    latent_parents: int
    effects: dict[str, float]
    pairs: list[TestedPair]


@dataclass(frozen=True, kw_only=True)
class EffectEstimate:
    """One way to estimate an effect: "raw", "adjusted", "instrument" or "graph"."""

    method: str
    estimate: float
    error: float | None = None  # the standard error
    interval: list[float] | None
    adjusted_for: list[str] = field(default_factory=list)
    first_stage_f: float | None = None


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    """A covariate's partial R², and the `estimate` if a hidden confounder were as strong."""

    variable: str
    r2_cause: float
    r2_effect: float
    estimate: float | None


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """The partial R² with both ends at which a confounder erases the adjusted estimate."""

    robustness_value: float
    robustness_value_interval: float  # at which 0 enters its interval
    strongest: Benchmark | None


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The total effect that a user asked for."""

    cause: str
    effect: str
    estimate: float
    interval: list[float] | None  # 95%, or None if unbounded
    basis: str  # "randomized", "instrument", "model" or "adjustment"
    adjusted_for: list[str]
    estimates: list[EffectEstimate]
    sensitivity: Sensitivity | None
    instruments: list[str]
    rows: int
    controls: list[str]  # also adjusted for: "groups", "periods", "drift", "earlier rows"
    clusters: str  # the units whose errors are independent: "rows", "groups" or "time"
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class Undetected:
    """What bounds the total effects for which the graph has no path."""

    rows: int
    deviations: list[float]
    own_deviations: list[float]  # of each variable given its parents
    # [effect][cause], with the cause given its parents. None where knowledge rules an effect out.
    correlations: list[list[float | None]]

    def interval(self, cause: int, effect: int) -> tuple[float, float]:
        """The regression's 95% interval, extended to 0."""
        if (correlation := self.correlations[effect][cause]) is None:
            return 0.0, 0.0
        unit = self.deviations[effect] / self.own_deviations[cause]
        margin = 1.96 / self.rows**0.5
        return unit * min(correlation - margin, 0.0), unit * max(correlation + margin, 0.0)


@dataclass(frozen=True, kw_only=True)
class MovedEffect:
    """An answer beside the previous result's. They are `apart` if their intervals do not meet."""

    cause: str
    effect: str
    before: float
    after: float
    apart: bool


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """A part of a variable's equation, or of a latent's, that differs in the new rows."""

    variable: str
    kind: str  # "outage", "burst", "coefficient", "level", "scale" or "dependence"
    before: float
    after: float
    cause: str | None = None  # of a coefficient, or the other of a dependence; `lag` rows earlier
    lag: int = 0
    # Of an outage or a burst: its first and last time or row, and its group.
    start: str | None = None
    end: str | None = None
    group: str | None = None


@dataclass(frozen=True, kw_only=True)
class Change:
    """The difference from the folder's previous result. A latent is given by its children."""

    previous: str = ""
    added_variables: list[str] = field(default_factory=list)
    removed_variables: list[str] = field(default_factory=list)
    added_edges: list[list[str]] = field(default_factory=list)
    removed_edges: list[list[str]] = field(default_factory=list)
    added_latents: list[list[str]] = field(default_factory=list)
    removed_latents: list[list[str]] = field(default_factory=list)
    summary: str
    firm: bool = False  # whether anything firm came or went, and the rows confirm it
    new_rows: int = 0  # that were held against the previous model
    mechanisms: list[Mechanism] = field(default_factory=list)
    # If no rows are new: the earlier result that found the last change, and these mechanisms.
    found_in: str | None = None
    effects: list[MovedEffect] = field(default_factory=list)
    new_levels: dict[str, list[str]] = field(default_factory=dict)  # by category

    @property
    def alarming(self) -> bool:
        """Whether it calls for the event `lvlingam.changed`."""
        moved = any(effect.apart for effect in self.effects)
        return (
            self.firm or bool(self.mechanisms or self.new_levels) or moved
        ) and not self.found_in


@dataclass(frozen=True, kw_only=True)
class Clue:
    """A left-out column, or else a stretch of rows, and the share of a latent that it explains."""

    column: str | None = None
    explained: float
    sentence: str


@dataclass(frozen=True, kw_only=True)
class LatentSummary:
    latent: str
    determined: float  # the share of its variance that a row reveals
    follows: list[Clue]


@dataclass(frozen=True, kw_only=True)
class Dropped:
    rows: int
    by_column: dict[str, int]  # the missing values


@dataclass(frozen=True, kw_only=True)
class Repair:
    """What a step of `prepare` did. It counts the `cells` or the `rows` that it touched."""

    step: str
    columns: list[str]
    cells: int | None = None
    rows: int | None = None
    sentence: str


@dataclass(frozen=True, kw_only=True)
class StageRun:
    name: str
    status: str  # "computed" or "cached"


@dataclass(frozen=True, kw_only=True)
class NamedGraph:
    """All that a picture needs."""

    variables: list[str]
    latents: list[str]
    edges: list[Edge]
    latent_edges: list[Edge]


@dataclass(frozen=True, kw_only=True)
class Findings(NamedGraph):
    format_version: int = FORMAT_VERSION
    input: str
    settings: dict[str, Any]  # a dict, as each release has its own
    reading: dict[str, Any] = field(default_factory=dict)  # how the input was read
    rows: int
    dropped: Dropped
    preparation: list[Repair] = field(default_factory=list)
    categories: list[Category] = field(default_factory=list)
    B: Matrix  # (p, p), as [effect][cause]
    Lambda: Matrix  # (p, q)
    causal_order: list[int]
    total_effects: list[Edge]
    undetected: Undetected | None = None
    effects: list[Answer] = field(default_factory=list)
    # Each variable's share of rows that are not at a limit, by which its total effects are
    # multiplied. Empty if all are 1.
    unclipped: list[float] = field(default_factory=list)
    unoriented: list[list[str]] = field(default_factory=list)  # edges whose direction is a guess
    lagged_edges: list[LaggedEdge] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    latent_correlations: Matrix = field(default_factory=list)  # (q, q)
    fit: GoodnessOfFit
    warnings: list[str] = field(default_factory=list)
    score: float | None = None
    runners_up: list[Rival] = field(default_factory=list)
    bootstrap: Frequencies | None = None
    iterations: list[Iteration] = field(default_factory=list)
    change: Change | None = None
    stages: list[StageRun] = field(default_factory=list)
    rows_read: int = 0
    latent_summaries: list[LatentSummary] = field(default_factory=list)
    model: Model | None = None
    plots: list[Plot] = field(default_factory=list)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """From any release's result.json. Raises TypeError if the content is no result."""
        if isinstance(content, Mapping):
            try:
                content = {**content, "model": upgraded(content.get("model"))}
            except (LookupError, ValueError) as error:
                raise TypeError(f"a result's model is incomplete: {error}") from error
        return load(cls, content)

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        return {"format_version": self.format_version} | asdict(self)

    @property
    def method(self) -> str:
        return self.settings["method"]
