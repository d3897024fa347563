"""Which of a question's possible regressors the rows can bear, and how the rows hang together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.effects.adjustment import Roles
from lvlingam.stages.effects.design import CAUSE, EFFECT, Design, without_codes
from lvlingam.stages.effects.dynamics import Dynamics
from lvlingam.stages.effects.regression import LeastSquares, Scatter
from lvlingam.stages.errors import InputError
from lvlingam.stages.names import arrow
from lvlingam.stages.prepare.clusters import FEWEST_CLUSTERS
from lvlingam.stages.prepare.dependence import Filter
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.rows import Rows, changes
from lvlingam.stages.records import Floats
from lvlingam.stages.settings import Pair

FEWEST_ROWS = 10
ROWS_A_COVARIATE = 10
MOST_COVARIATES = 200
KEPT_ROWS = 0.9  # the share that covariates' missing cells must leave, unless the graph needs them
SORTED = 0.1  # of the rises, or of the falls, that a column would have in shuffled rows
MOST_PERIODS = 60
LEAST_LEFT = 0.05  # of the cause's variance, by period effects
SERIAL = 0.15  # the autocorrelation from which rows without a time are taken for a series
OWN_LAGS = 3  # of every variable in the regression; the graph's lagged edges add longer ones


@dataclass(frozen=True)
class Measurements:
    """The row sample as it was measured, by group and time, and what `prepare` made of it."""

    rows: Rows
    columns: Sequence[str]
    repairs: Repairs
    table_rows: int
    targets: Collection[Pair] = ()  # each group of an experiment, with a variable that it changed
    counters: Collection[str] = ()  # the columns that only number the rows
    _cells: dict[str, Floats] = field(default_factory=dict, init=False)

    def __getitem__(self, name: str) -> Floats:
        if name not in self._cells:
            column = self.rows.columns[self.columns.index(name)]
            self._cells[name] = without_codes(column, self.repairs.codes.get(name, []))
        return self._cells[name]

    def under(self, design: Design) -> tuple[LeastSquares, Rows]:
        """The design's rows, and least squares on them."""
        rows = design(self.rows.with_columns(np.array([self[x] for x in design.variables])))
        if len(rows) < FEWEST_ROWS + len(rows.columns):
            raise InputError(
                f"the effect {arrow(*design.names[:2])} cannot be estimated: only {len(rows):,} "
                "rows have both, and all that must be adjusted for"
            )
        return LeastSquares(design, Scatter.of(rows)), rows

    def steps(self, name: str) -> Floats:
        """The changes from row to row within the groups."""
        known = ~np.isnan(self[name])
        return np.diff(self[name][known])[~changes(self.rows.group[known])[1:]]

    def is_sorted(self, name: str) -> bool:
        """Whether it seldom rises or seldom falls, as in a table that is stacked by arm."""
        values, steps = self[name][~np.isnan(self[name])], self.steps(name)
        shares = np.unique(values, return_counts=True)[1] / max(len(values), 1)
        shuffled = len(steps) * (1 - shares @ shares) / 2
        return bool(min((steps > 0).sum(), (steps < 0).sum()) < SORTED * shuffled)


def affordable(data: Measurements, roles: Roles, wanted: Sequence[str]) -> list[str]:
    """The wanted covariates, in their order, for as long as the rows suffice."""
    needed = [name for name in wanted if name in roles.parents and not roles.randomized]
    present = np.ones(len(data.rows), dtype=bool)
    for name in (roles.cause, roles.effect, *roles.declared, *needed):
        present &= ~np.isnan(data[name])
    kept, least = list(needed), KEPT_ROWS * present.sum()
    most = min(present.sum() // ROWS_A_COVARIATE, MOST_COVARIATES)
    for name in wanted:
        left = present & ~np.isnan(data[name])
        if name not in needed and len(kept) < most and left.sum() >= least:
            kept.append(name)
            present = left
    return kept


def design_for(data: Measurements, roles: Roles, covariates: Sequence[str]) -> Design:
    """Groups, drift and earlier rows are adjusted for, unless that would take the cause away."""
    repairs, leading = data.repairs, [roles.cause, roles.effect, *roles.declared]
    # An experiment or an instrument is valid without curves, and the textbook's estimate has none.
    curved = [] if roles.assigned else [*roles.structure.curved, *repairs.logs]
    design = Design(
        names=[*leading, *covariates],
        knots={name: _knots(data[name]) for name in covariates if name in curved},
        left_out=sorted({group for group, name in data.targets if name in roles.on_the_way}),
        levels=Filter(repairs.filter.step),
        fixed_effects=bool(repairs.group) and all(data.steps(name).any() for name in leading),
    )
    if repairs.filter.serial and not any(map(data.is_sorted, leading)):
        design = _with_past(data, roles, design, leading)
    design = replace(design, codes={x: repairs.codes.get(x, []) for x in design.variables})
    if repairs.group and repairs.time:
        design = _with_periods(data, design, [roles.cause, *roles.declared])
    return _with_clusters(data, design, covariates)


def _with_past(data: Measurements, roles: Roles, design: Design, leading: list[str]) -> Design:
    """With earlier rows and drift. What was assigned afresh in each row needs neither."""
    rule = data.repairs.filter
    persistent = any(_autocorrelated(data[name]) for name in roles.assigned or leading[:1])
    if roles.assigned and not (persistent or data.repairs.time):
        return design
    if design.fixed_effects and (dynamic := _with_dynamics(data, design)):
        return dynamic
    near = [name for name in design.names if name in (*leading, *roles.parents)]
    lagged = [(name, lag + 1) for name in near for lag in range(min(len(rule.slopes), OWN_LAGS))]
    lagged += [(e.cause, e.lag) for e in roles.structure.lagged_edges if e.effect in leading]
    # A few lags follow a slow confounder too loosely.
    levels = replace(rule, slopes=[], drift=rule.drift or persistent, period_effects=False)
    return replace(design, lagged=list(dict.fromkeys(lagged)), levels=levels)


def _with_dynamics(data: Measurements, design: Design) -> Design | None:
    """The design for a panel of many short groups with lags, if it is one."""
    repairs, rule = data.repairs, data.repairs.filter
    if rule.drift or rule.periods or not (order := min(len(rule.slopes), OWN_LAGS)):
        return None
    past = [x for x in repairs.variables if x not in repairs.unfiltered]
    gaps = {x: np.isnan(data[x]).mean() for x in past if x not in design.names}
    if sum(gaps.values()) > 1 - KEPT_ROWS or len(past) * order > MOST_COVARIATES:
        past = [x for x in past if x in design.names]
    if not past:
        return None
    rows = data.rows.with_columns(np.array([data[x] for x in past]))
    wanted = [past.index(x) if x in past else -1 for x in design.names]
    dynamics = Dynamics.of(rows, rule, order, wanted)
    lagged = [(x, lag + 1) for lag in range(order) for x in past]
    return replace(design, lagged=lagged, dynamics=dynamics) if dynamics else None


def _with_clusters(data: Measurements, design: Design, covariates: Sequence[str]) -> Design:
    """By group if there are enough groups, and else over time if the rows depend on each other."""
    model, rows = data.under(design)
    if len(np.unique(rows.group)) >= FEWEST_CLUSTERS:
        return replace(design, clusters="groups")
    residuals = model.partial([EFFECT], [CAUSE, *design.controls(covariates)])[0][0]
    serial = _autocorrelated(residuals @ model.centred(rows))
    serial &= not data.is_sorted(design.names[1])
    if not (serial or data.repairs.time or design.lagged or design.levels.active):
        return design
    count = data.table_rows * len(rows) // len(data.rows)
    block = min(int(np.sqrt(count)), count // FEWEST_CLUSTERS)
    return replace(design, clusters="time", block=max(block, 1))


def _with_periods(data: Measurements, design: Design, needed: list[str]) -> Design:
    """With period effects, unless the `needed` variables move in all the groups at once."""
    rows = data.under(design)[1]
    times = np.unique(rows.time)
    count = min(len(times), MOST_PERIODS, len(rows) // ROWS_A_COVARIATE)
    if count < 2 or len(times) > len(rows) / 1.5:  # the groups hardly overlap
        return design
    knots = times[np.linspace(0, len(times) - 1, count).round().astype(int)]
    model = data.under(replace(design, periods=knots.tolist()))[0]
    columns = design.linear(needed)
    left = model.partial(columns, model.design.controls([]))[0]
    shares = (left @ model.gram @ left.T).diagonal() / (model.gram.diagonal()[columns] + 1e-300)
    return model.design if shares.min() > LEAST_LEFT else design


def _knots(column: Floats) -> list[float]:
    inner = np.unique(np.nanquantile(column, [0.1, 0.3, 0.5, 0.7, 0.9]))
    return inner[(np.nanmin(column) < inner) & (inner < np.nanmax(column))].tolist()


def _autocorrelated(values: Floats) -> bool:
    """Whether neighbours' correlation exceeds `SERIAL`, and three of its standard errors."""
    centred = np.nan_to_num(values - np.nanmean(values))
    products = centred[1:] * centred[:-1]
    return bool(products.sum() > max(3 * np.linalg.norm(products), SERIAL * centred @ centred))
