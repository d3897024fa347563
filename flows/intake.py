"""From a table to its cumulants and its row sample: survey → prepare → cumulants."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.flows.categories import with_categories, with_one_hot
from lvlingam.flows.methods import METHODS
from lvlingam.flows.passes import measure as measuring
from lvlingam.flows.passes.dataset import Dataset, prepare
from lvlingam.flows.passes.measure import SECOND, Orders, Summary, first_pass
from lvlingam.flows.passes.streamed import Streamed
from lvlingam.flows.passes.survey import Sampler, survey
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants.mass import Mass
from lvlingam.stages.cumulants.moments import Moments
from lvlingam.stages.cumulants.orders import evidence_order
from lvlingam.stages.cumulants.source import STORED_WIDTH, CumulantSource, Stored
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings import categories as coding
from lvlingam.stages.findings.record import Dropped, Repair
from lvlingam.stages.findings.repairs import describe, lost_rows, weighting
from lvlingam.stages.model.categories import Category, among, owners
from lvlingam.stages.prepare import screening
from lvlingam.stages.prepare.available import MOST_LOST, usable
from lvlingam.stages.prepare.codes import Codes, unsampled_codes
from lvlingam.stages.prepare.decide import Wishes, refuse_logarithm
from lvlingam.stages.prepare.identifiers import identifier_advice
from lvlingam.stages.prepare.repeats import copies_advice, weight_advice
from lvlingam.stages.prepare.rows import complete
from lvlingam.stages.prepare.screening import Counts, quoted
from lvlingam.stages.settings import STEPS, Settings
from lvlingam.storage.inputs.table import Table
from lvlingam.storage.inputs.weights import BadWeightError, refuse_bad_weights


@dataclass(frozen=True)
class Measured:
    """What the later stages know of a table."""

    dataset: Dataset
    source: CumulantSource
    counts: Counts
    moments: Moments | None  # of the complete rows
    rows: int  # that contributed anything
    preparation: list[Repair]
    warnings: list[str]
    categories: list[Category] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return self.dataset.names

    @property
    def dropped(self) -> Dropped:
        missing = screening.missing_counts(self.counts, self.names)
        return Dropped(rows=self.counts.rows - self.rows, by_column=missing)


def measure(table: Table, run: Runner, orders: Orders | None = None) -> Measured:
    """Read what has not been read before, repair it, check it, and return its cumulants."""
    if not table.parts:
        raise InputError(f"{table.name} has no rows")
    try:
        return _measure(table, run, orders)
    except BadWeightError:
        refuse_bad_weights(table.parts, table.columns[0])
        raise


def _measure(table: Table, run: Runner, orders: Orders | None) -> Measured:
    sampler = Sampler(table, run)
    surveyed = run("survey", survey, sampler)
    constant, nearly = surveyed.constant, surveyed.nearly_constant

    categories = _categories(sampler, run.settings)
    bases = [each.base_column for each in categories if each.base_column]

    def passed(suffix: str, codes: Codes) -> tuple[Dataset, Summary]:
        run.variables = names = _variables(table, constant, nearly, bases)
        wishes = replace(_wishes(run.settings, names), codes=codes)
        preparation = run(f"prepare{suffix}", prepare, surveyed, sampler, names, wishes, run)
        dataset = Dataset(sampler, surveyed, preparation, run)
        wanted = orders or _orders(dataset, run.settings)
        return dataset, run(f"cumulants{suffix}", first_pass, preparation, dataset, wanted, run)

    # All the rows may show what the sample could not, and then the pass starts afresh.
    dataset, summary = passed("", {})
    span = summary.counts.span
    if summary.counts.rows >= screening.LEAST_ROWS and screening.is_constant(span).any():
        varies = span[:, 0] < span[:, 1]
        constant = constant + np.compress(~varies, dataset.names).tolist()
        nearly = nearly + np.compress(varies & screening.is_constant(span), dataset.names).tolist()
        dataset, summary = passed("-without-constants", {})
    if not surveyed.whole and "codes" in _wishes(run.settings, ()).steps:
        spans = summary.counts.span, screening.span_of(dataset.sample.values.T, dataset.names)
        if codes := unsampled_codes(dataset.names, *map(dataset.repairs.measured_span, spans)):
            dataset, summary = passed("-with-codes", codes)
    warnings = list(table.warnings)
    if constant:
        warnings.append(f"Left out as constant or empty: {quoted(constant)}.")
    if nearly:
        within = "" if sampler.group is None else ", or within each group"
        warnings.append(f"Left out as constant up to rounding{within}: {quoted(nearly)}.")
    counters = dataset.preparation.counters
    warnings += identifier_advice(dataset.measured.columns, dataset.names, counters)
    warnings += copies_advice(dataset.measured.columns)
    if sampler.weights is None:
        warnings += weight_advice(dataset.measured.columns, dataset.names)
    return _checked(dataset, summary, warnings, among(categories, dataset.names), run)


def _categories(sampler: Sampler, settings: Settings) -> list[Category]:
    table = sampler.table
    if not METHODS[settings.method].repairs or settings.prepare == "none":
        return list(table.categories)
    return with_one_hot(table, sampler.drawn.rows.columns, settings)


def screen(table: Table, settings: Settings) -> None:
    """Raise what the first pass would, without its higher moments."""
    run = Runner(settings)
    measure(with_categories(table, run), run, SECOND)


def _variables(
    table: Table, constant: Sequence[str], nearly: Sequence[str], bases: Sequence[str]
) -> list[str]:
    if constant and table.chosen:
        raise InputError(f"constant or empty, so of no use as a variable: {quoted(constant)}")
    left_out = [*constant, *nearly]
    names = [name for name in table.columns if name not in (*left_out, *bases)]
    if len(names) < 2:
        found = f"only {quoted(names)} is usable" if names else "none is usable"
        cause = f" (constant or empty: {quoted(left_out)})" if left_out else ""
        raise InputError(f"at least two numeric columns are needed, but {found}{cause}")
    return names


def _checked(
    dataset: Dataset, summary: Summary, warnings: list[str], categories: list[Category], run: Runner
) -> Measured:
    names, counts, moments = dataset.names, summary.counts, summary.moments
    wishes, available = _wishes(run.settings, names), dataset.preparation.available
    for name in [] if dataset.preparation.inherited_logs else wishes.log:
        refuse_logarithm(name, int(counts.repaired[1, names.index(name)]))
    second, outliers = summary.second, list[str]()
    if available and second:
        screening.refuse_dependence(counts, second.covariance, names, dataset.repairs.logs)
    else:
        outliers = screening.check(counts, moments or second, names, dataset.repairs.logs)
    partial = counts.usable - counts.complete
    if not available:  # then only the sample has any use for them
        many = wishes.incomplete and partial > MOST_LOST * counts.usable
        sampled = dataset.weighted_sample.residuals.T if many else np.empty((len(names), 0))
        partial = int(np.count_nonzero(usable(sampled) & ~complete(sampled)))
    rows = min(counts.complete + partial + counts.supporting, counts.placed)
    if moments:
        source: CumulantSource = Stored(replace(moments, mass=_counted(moments.mass, dataset)))
    else:
        assert second is not None
        second = replace(second, mass=_counted(second.mass, dataset))
        source = Streamed(dataset, counts, second, run, grouped=_grouped(run.settings))
    warnings += lost_rows(dataset.repairs, counts, rows, partial, summed=available is not None)
    warnings += (
        screening.few_valued(counts, names, owners(categories))
        + dataset.preparation.warnings
        + outliers
    )
    warnings += [warning for each in categories for warning in coding.pooling(each)]
    warnings += coding.levelled_away(categories, dataset.repairs)
    preparation = [*map(coding.describe, categories), *describe(dataset.repairs, wishes, counts)]
    if wishes.weights is not None:
        preparation.insert(
            0, weighting(wishes.weights, rows, source.rows, len(dataset.sample.values))
        )
    return Measured(dataset, source, counts, moments, rows, preparation, warnings, categories)


def _counted(mass: Mass, dataset: Dataset) -> Mass:
    """Short groups count as fewer rows, and with lags as no more than those were fitted to."""
    if dataset.repairs.group is None or (sample := dataset.sample).dispersion == 1:
        return mass
    rows = min(mass.effective, sample.slope_rows or np.inf)
    return replace(mass, effective=rows / sample.dispersion)


def _wishes(settings: Settings, names: Sequence[str]) -> Wishes:
    unasked, chosen = METHODS[settings.method].repairs, str(settings.prepare).split(",")
    steps = [step for step in STEPS if step in chosen or (chosen == ["auto"] and unasked)]
    log = [name for name in names if name in settings.log]
    lags = None if settings.lags == "auto" else int(settings.lags)
    aside = settings.group, settings.time, settings.weights
    return Wishes(steps, log, *aside, lags, incomplete=unasked)


def _orders(dataset: Dataset, settings: Settings) -> Orders:
    width = len(dataset.names)
    if width > STORED_WIDTH or dataset.preparation.available:
        return SECOND
    fitted, method = evidence_order(width), METHODS[settings.method]
    if not method.exact_moments:
        long = dataset.starts[-2] >= measuring.HEAD_ROWS
        return Orders(fitted if long else 2 * fitted, 2 * fitted)
    needed = method.loop.order(width, settings.max_latents)
    orders = Orders(max(2 * fitted, needed), max(2 * fitted, needed))
    return replace(orders, groups=needed, seed=settings.seed) if _grouped(settings) else orders


def _grouped(settings: Settings) -> bool:
    return settings.bootstrap > 0 and METHODS[settings.method].resamples_rows
