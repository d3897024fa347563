"""The last stages, which take the graph back to the row sample: its model and its plots."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from lvlingam.flows.passes.dataset import Dataset
from lvlingam.flows.passes.reader import coded
from lvlingam.flows.runners.plain import Runner
from lvlingam.report import grades
from lvlingam.stages.findings.plots import Plot
from lvlingam.stages.findings.record import Findings, LatentSummary
from lvlingam.stages.model.baseline import Baseline
from lvlingam.stages.model.categories import Category, contrast_sets
from lvlingam.stages.model.equation import Equation
from lvlingam.stages.model.model import Model, Ordering
from lvlingam.stages.monitor.associations import associations, dispersions
from lvlingam.stages.monitor.extent import HASHED_COLUMNS, extent_of
from lvlingam.stages.monitor.references import Observed
from lvlingam.stages.names import shown
from lvlingam.stages.plots.gallery import Gallery, Wanted
from lvlingam.stages.prepare.rows import Rows, in_runs, scattered
from lvlingam.stages.prepare.weights import resampled
from lvlingam.stages.query import naming
from lvlingam.stages.query.assembly import assembled, columns_of, fitted_rows
from lvlingam.stages.query.categories import level_odds
from lvlingam.stages.query.residuals import residuals_of
from lvlingam.stages.query.sources import latent_values
from lvlingam.stages.query.uncertainty import Assessed
from lvlingam.stages.records import Floats, Ints
from lvlingam.storage.inputs.cells import as_labels, floats

# The rows that are plotted: rows × sources, within bounds. More would look no different.
PLOTTED_VALUES, PLOTTED_ROWS = 300_000, (2000, 12_000)
MOST_TWINS = 10  # pairs that share several latents, which may be a curve in disguise


@dataclass(frozen=True)
class Views:
    plots: list[Plot]
    latents: list[LatentSummary]


def with_model(
    findings: Findings,
    dataset: Dataset,
    equations: Sequence[Equation],
    draws: Floats | None,
    run: Runner,
) -> Findings:
    """`draws` are of the coefficients of the edges, then of the latents' edges."""
    assessed = Assessed(
        variables=findings.variables,
        latents=findings.latents,
        order=findings.causal_order,
        edges=[*findings.edges, *findings.latent_edges, *findings.lagged_edges],
        unidentified_totals=[total for total in findings.total_effects if total.alternatives],
        unoriented=findings.unoriented,
        unclipped=findings.unclipped,
    )
    inputs = (dataset, assessed, list(equations), draws, findings.categories)
    model = run("structural-model", structural_model, *inputs)
    views = run("plots", views_of, dataset, model, _wanted(findings, assessed))
    return replace(findings, model=model, plots=views.plots, latent_summaries=views.latents)


def structural_model(
    dataset: Dataset,
    assessed: Assessed,
    equations: list[Equation],
    draws: Floats | None,
    categories: list[Category],
    *,
    seed: int,
) -> Model:
    repairs, rows, form = dataset.repairs, repaired(dataset), dataset.survey.time_format
    columns = columns_of(rows, repairs, dataset.sampler.table.codes)
    ordering = Ordering(
        group=repairs.group,
        time=repairs.time,
        time_format=asdict(form) if form else None,
        step=repairs.filter.step,
        drift=repairs.filter.drift,
        periods=repairs.filter.periods,
        period_effects=repairs.filter.period_effects,
        unlevelled=[*map(dataset.names.index, repairs.unfiltered)],
    )
    model = assembled(equations, assessed, columns, ordering, rows, draws, seed)
    odds = level_odds(rows, contrast_sets(categories, dataset.names))
    model = replace(model, categories=categories, level_odds=odds)
    observed = Observed(model, rows.take(_typical_rows(model, rows)))
    latest = float(rows.time.max()) if repairs.time else None
    baseline = Baseline(
        references=[observed.reference(j) for j in range(model.width)],
        associations=associations(observed),
        dispersions=dispersions(observed),
        extent=extent_of(*in_table_order(dataset, dataset.names)[1:], dataset.survey.rows, latest),
    )
    return replace(model, baseline=baseline)


def _typical_rows(model: Model, rows: Rows) -> Ints:
    """The `fitted_rows`. If none needs its neighbours they are spread out, to meet each level."""
    some, ordering = fitted_rows(rows), model.ordering
    in_series = model.lags or ordering.moves or ordering.group or ordering.time
    if in_series or not model.categories:
        return some
    drawn = resampled(rows)
    return drawn[scattered(len(drawn), len(some))]


def repaired(dataset: Dataset) -> Rows:
    """The sorted sample as measured, with NaN for the cells that the repairs count as missing."""
    rows = dataset.measured
    dataset.repairs.repair(columns := rows.columns.copy())
    return rows.with_columns(np.where(np.isnan(columns), np.nan, rows.columns))


def in_table_order(dataset: Dataset, names: Sequence[str]) -> tuple[Ints, Floats, Ints]:
    """The sample's order in the table, and in that order some columns and the rows' positions."""
    drawn = dataset.sampler.drawn
    order, at = np.argsort(drawn.index), [*map(dataset.names.index, names[:HASHED_COLUMNS])]
    return order, dataset.measured.columns[at][:, order], drawn.position[order]


def _wanted(findings: Findings, assessed: Assessed) -> Wanted:
    fit, edges = findings.fit, assessed.keyed()
    flaws = [(flaw.kind, flaw.variables) for flaw in fit.flaws]
    flaws = flaws or [("misfit", pair["variables"]) for pair in fit.misfit[:4]]
    children = np.array(findings.Lambda) != 0
    twins = np.argwhere(np.triu(children.astype(int) @ children.T, 1) > 1)[
        : MOST_TWINS * (fit.verdict == "good")
    ]
    flaws += [("twins", [findings.variables[j] for j in pair]) for pair in twins.tolist()]
    shown_edges = [key for key, edge in edges.items() if edge.cause not in findings.latents]
    shown_edges.sort(key=lambda key: grades.rank(edges[key].grade))
    return Wanted(flaws, shown_edges, [(each.step, each.columns) for each in findings.preparation])


class Moments(Sequence[str]):
    """Each row's time as it was written, or else its number."""

    def __init__(self, dataset: Dataset, some: Ints) -> None:
        self._drawn, self._some, self._time = dataset.sampler.drawn, some, dataset.repairs.time

    def __len__(self) -> int:
        return len(self._some)

    def __getitem__(self, k: Any) -> Any:
        drawn, row = self._drawn, self._some[k]
        if self._time is None:
            return f"row {drawn.position[row] + 1:,}"
        return shown(written_time(drawn.together.cells[self._time], int(drawn.index[row])))


def written_time(cells: pa.Array, row: int) -> str:
    """A cell of a time column, less any zeros that its type added."""
    text = as_labels(cells.slice(row, 1))[0].as_py() or ""
    return re.sub(r"( 00:00:00)?\.0+$| 00:00:00$", "", text)


def views_of(dataset: Dataset, model: Model, wanted: Wanted) -> Views:
    rows, drawn = repaired(dataset), dataset.sampler.drawn
    fitted = _typical_rows(model, rows)
    most = int(np.clip(PLOTTED_VALUES // len(model.equations), *PLOTTED_ROWS))
    kept = in_runs(len(fitted), most, most // 30)
    some = fitted[kept]
    residuals = residuals_of(model, rows.take(fitted), own_levels=True).take(kept)
    means, variances = latent_values(model, residuals)
    raw, moments = dataset.measured.columns[:, some], Moments(dataset, some)
    gallery = Gallery(
        model, raw, rows.take(some), residuals, residuals.drawn(model), means, moments
    )
    plots = gallery.plots(wanted)
    if not model.latents:
        return Views(plots, [])
    cells = {name: column.take(drawn.index[some]) for name, column in drawn.together.cells.items()}
    left_out = {name: _read(x) for name, x in cells.items() if name != model.ordering.time}
    order = np.argsort(rows.time[some] if model.ordering.time else drawn.position[some])
    posteriors = zip(model.latents, means, variances, strict=True)
    return Views(plots, [naming.summary(*each, left_out, order, moments) for each in posteriors])


def _read(cells: pa.Array) -> Floats | naming.Labelled:
    """A left-out column as numbers if it holds them, and else as labels."""
    codes, labels = coded(cells)
    with suppress(pa.ArrowInvalid):
        numbers = floats(pa.array([label.replace(",", ".") for label in labels], pa.string()))
        return np.append(numbers, np.nan)[codes]
    return codes, labels
