"""The fitted model as plain JSON, which a result keeps. It holds no value of any one row.

With z the prepared columns and u = z − centre, each variable's equation is

    u_j = level_j + Σ terms + Σ curves + exp(Σ scales) · (Σ_h Λ_jh L_h + e_j).

Variables are numbered from 0 to p − 1, and latents from p on.
"""

from dataclasses import dataclass, field

from lvlingam.stages.model.shapes import Shapes


@dataclass(frozen=True, kw_only=True)
class Column:
    name: str
    codes: list[float] = field(default_factory=list)  # that stand for a missing value
    median: float | None = None  # set if the column's logarithm is taken
    mean: float  # as measured
    error: float  # of that mean: its standard error, given the groups
    centre: float  # with `deviation`, of the prepared column
    deviation: float
    noise: float  # the deviation of what its observed causes leave
    reach: float | None = None  # a bound on that, rounded up, if its scale varies
    values: list[float] = field(default_factory=list)  # all that it takes, if they are few
    floor: float | None = None  # limits on which many rows lie, as measured
    ceiling: float | None = None


@dataclass(frozen=True, kw_only=True)
class Term:
    """A direct effect of a variable, a latent, or a variable `lag` rows earlier."""

    cause: int
    effect: int
    lag: int = 0
    coefficient: float
    error: float | None = 0.0  # standard; None if the data cannot bound the value
    guess: bool = False  # not identified, for a reason that no `Alternative` expresses
    unoriented: bool = False  # it may point the other way
    # Of length 1. Its dot product with another term's is the correlation of their errors.
    direction: list[float] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Law:
    """The distribution of a source: as `quantiles` to draw from, and as a Gaussian mixture."""

    probabilities: list[float] = field(default_factory=list)  # empty for the usual ones
    quantiles: list[float]
    weights: list[float]
    means: list[float]
    variances: list[float]


@dataclass(frozen=True, kw_only=True)
class Level:
    """The intercepts of one group, of one stretch of drifting rows, or else of all rows."""

    group: str | None = None
    rows: int
    offsets: list[float]


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """An equivalent graph, in which forcing `variable` up a unit shifts other equations."""

    variable: int
    others: list[int]
    shifts: list[float]


@dataclass(frozen=True, kw_only=True)
class Ordering:
    """How rows are grouped, and follow each other."""

    group: str | None = None
    time: str | None = None
    time_format: dict[str, str | int | bool] | None = None
    step: float = 1.0
    drift: bool = False
    periods: list[float] = field(default_factory=list)
    unlevelled: list[int] = field(default_factory=list)  # such as counters, which keep their drift

    @property
    def moves(self) -> bool:
        """Whether the levels vary along the rows."""
        return bool(self.drift or self.periods)


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The statistics of one equation that new rows are held against, as `references` lists them."""

    rows: int
    values: list[float]
    variances: list[float]  # of each, times the rows
    drift: list[float] | None = None  # if levels move: the last one, and how far they may go


@dataclass(frozen=True)
class Association:
    """The rank correlation of two noises. `earlier` is so by `lag` rows, or in the causal order."""

    lag: int
    later: int
    earlier: int
    correlation: float


@dataclass(frozen=True, kw_only=True)
class Extent:
    """How to tell the table's rows from later ones: hashes of short runs, and where they start."""

    rows: int = 0
    hashes: list[str] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)
    latest: float | None = None  # of the time column


@dataclass(frozen=True, kw_only=True)
class StructuralModel:
    rows: int  # that it was fitted to
    columns: list[Column]
    latents: list[str]
    order: list[int]  # causes first
    terms: list[Term]
    shapes: Shapes = field(default_factory=Shapes)
    ordering: Ordering = field(default_factory=Ordering)
    levels: list[Level] = field(default_factory=list)
    laws: list[Law] = field(default_factory=list)  # of the disturbances, then of the latents
    alternatives: list[Alternative] = field(default_factory=list)
    references: list[Reference | None] = field(default_factory=list)
    associations: list[Association] | None = None  # the clear ones; None in older results
    extent: Extent = field(default_factory=Extent)

    @property
    def variables(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def lags(self) -> int:
        return max((term.lag for term in self.terms), default=0)
