"""The last stages, which take the graph back to the row sample: its model and its plots."""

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
from lvlingam.stages.findings.record import Edge, Findings, LatentSummary
from lvlingam.stages.model.shapes import Shapes
from lvlingam.stages.names import shown
from lvlingam.stages.plots.gallery import Gallery, Wanted
from lvlingam.stages.plots.record import Plot
from lvlingam.stages.prepare.rows import Rows, in_runs
from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.structural import naming
from lvlingam.stages.structural.equations import Equations
from lvlingam.stages.structural.extent import extent_of
from lvlingam.stages.structural.fit import columns_of, completed, fitted_rows
from lvlingam.stages.structural.noise import noise_of
from lvlingam.stages.structural.record import Ordering, StructuralModel
from lvlingam.stages.structural.sources import latent_values
from lvlingam.stages.structural.terms import alternatives_of, terms_of
from lvlingam.storage.inputs.cells import as_labels, floats

# The rows that are plotted: rows × sources, within bounds. More would look no different.
PLOTTED_VALUES, PLOTTED_ROWS = 300_000, (2000, 12_000)
MOST_TWINS = 10  # pairs that share several latents, which may be a curve in disguise


@dataclass(frozen=True)
class Outline:
    """What these stages read of the findings."""

    latents: list[str]
    order: list[int]
    edges: list[Edge]  # between variables, then from latents, then lagged
    doubtful_totals: list[Edge]
    unoriented: list[list[str]]


@dataclass(frozen=True)
class Views:
    plots: list[Plot]
    latents: list[LatentSummary]


def with_model(
    findings: Findings, dataset: Dataset, shapes: Shapes, draws: Floats | None, run: Runner
) -> Findings:
    """`draws` are of the coefficients of the edges, then of the latents' edges."""
    edges = [*findings.edges, *findings.latent_edges, *findings.lagged_edges]
    doubtful = [total for total in findings.total_effects if total.alternatives]
    outline = Outline(findings.latents, findings.causal_order, edges, doubtful, findings.unoriented)
    model = run("structural-model", structural_model, dataset, outline, shapes, draws)
    views = run("plots", views_of, dataset, model, _wanted(findings, edges))
    return replace(findings, model=model, plots=views.plots, latent_summaries=views.latents)


def structural_model(
    dataset: Dataset, outline: Outline, shapes: Shapes, draws: Floats | None, *, seed: int
) -> StructuralModel:
    rng = np.random.default_rng(seed)
    repairs, rows, form = dataset.repairs, repaired(dataset), dataset.survey.time_format
    columns = [
        replace(column, codes=sorted({*column.codes, *dataset.sampler.table.codes}))
        for column in columns_of(rows, repairs)
    ]
    ordering = Ordering(
        group=repairs.group,
        time=repairs.time,
        time_format=asdict(form) if form else None,
        step=repairs.filter.step,
        drift=repairs.filter.drift,
        periods=repairs.filter.periods,
        unlevelled=[*map(dataset.names.index, repairs.unfiltered)],
    )
    model = StructuralModel(
        rows=len(rows),
        columns=columns,
        latents=outline.latents,
        order=outline.order,
        terms=terms_of(
            [*dataset.names, *outline.latents], outline.edges, outline.unoriented, draws, rng
        ),
        shapes=shapes,
        ordering=ordering,
    )
    model = completed(model, rows, rng)
    latest = float(rows.time.max()) if repairs.time else None
    return replace(
        model,
        alternatives=alternatives_of(model, outline.doubtful_totals),
        extent=extent_of(*in_table_order(dataset, dataset.names)[1:], dataset.survey.rows, latest),
    )


def repaired(dataset: Dataset) -> Rows:
    """The sorted sample as measured, with NaN for the cells that the repairs count as missing."""
    rows = dataset.measured
    dataset.repairs.repair(columns := rows.columns.copy())
    return rows.with_columns(np.where(np.isnan(columns), np.nan, rows.columns))


def in_table_order(dataset: Dataset, names: Sequence[str]) -> tuple[Ints, Floats, Ints]:
    """The sample's order in the table, and in that order some columns and the rows' positions."""
    drawn = dataset.sampler.drawn
    order, at = np.argsort(drawn.index), [*map(dataset.names.index, names[:8])]
    return order, dataset.measured.columns[at][:, order], drawn.position[order]


def _wanted(findings: Findings, edges: Sequence[Edge]) -> Wanted:
    fit, latents = findings.fit, set(findings.latents)
    flaws = [(flaw.kind, flaw.variables) for flaw in fit.flaws]
    flaws = flaws or [("misfit", pair["variables"]) for pair in fit.misfit[:4]]
    children = np.array(findings.Lambda) != 0
    twins = np.argwhere(np.triu(children.astype(int) @ children.T, 1) > 1)[
        : MOST_TWINS * (fit.verdict == "good")
    ]
    flaws += [("twins", [findings.variables[j] for j in pair]) for pair in twins.tolist()]
    terms = [k for k, edge in enumerate(edges) if edge.cause not in latents]
    terms.sort(key=lambda k: grades.rank(edges[k].grade))
    return Wanted(flaws, terms, [(each.step, each.columns) for each in findings.preparation])


class _Moments(Sequence[str]):
    """Each row's time as it was written, or else its number."""

    def __init__(self, dataset: Dataset, some: Ints) -> None:
        self._drawn, self._some, self._time = dataset.sampler.drawn, some, dataset.repairs.time

    def __len__(self) -> int:
        return len(self._some)

    def __getitem__(self, k: Any) -> Any:
        drawn, row = self._drawn, self._some[k]
        if self._time is None:
            return f"row {drawn.position[row] + 1:,}"
        cell = drawn.together.cells[self._time].slice(int(drawn.index[row]), 1)
        return shown(str(as_labels(cell)[0]).removesuffix(".000000000").removesuffix(" 00:00:00"))


def views_of(dataset: Dataset, model: StructuralModel, wanted: Wanted) -> Views:
    rows, drawn, equations = repaired(dataset), dataset.sampler.drawn, Equations(model)
    fitted = fitted_rows(rows)
    most = int(np.clip(PLOTTED_VALUES // len(model.laws), *PLOTTED_ROWS))
    noise = noise_of(equations, rows.take(fitted), own_levels=True)
    noise, some = noise.take(kept := in_runs(len(fitted), most, most // 30)), fitted[kept]
    means, variances = latent_values(equations, noise)
    raw, moments = dataset.measured.columns[:, some], _Moments(dataset, some)
    plots = Gallery(equations, raw, rows.take(some), noise, means, moments).plots(wanted)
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
