"""What only all the rows can tell: missing values, and columns that would mislead the method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvlingam.stages.cumulants.moments import Moments
from lvlingam.stages.errors import InputError
from lvlingam.stages.records import Floats, Ints, dims

LEAST_ROWS = 20
FEW_VALUES = 10
PROBE_ROWS = 256
EXTREMES = 6  # so up to five outliers in a column are told from the rest
OUTLIER_GAP = 4.0  # an outlier is this many times as far out as the rest
LARGEST = 1e140  # sums of squares must neither overflow nor vanish


@dataclass(frozen=True)
class Census:
    """Facts about each column that, like moments, can be merged over parts."""

    rows: int  # complete or not
    complete: int
    missing: Ints = dims("variable")
    levels: Floats = dims("variable", "level")  # some distinct values, padded with NaN
    # The rest describes the complete rows.
    extremes: Floats = dims("variable", "extreme")  # ascending, padded with NaN
    rounding: Floats = dims("variable")  # the sum of squared rounding errors to expect
    steps: Ints = dims("variable", "direction")  # rises and falls from one row to the next


def survey(rows: np.ndarray, names: Sequence[str]) -> tuple[Census, Floats]:
    """The census of a block of rows, and a copy of its complete rows."""
    columns = _by_column(rows)
    missing, extremes = np.zeros(len(names), dtype=np.int64), _block_extremes(columns)
    levels = _padded([_levels(column) for column in columns], FEW_VALUES + 1)
    if not np.isfinite(extremes).all():
        if infinite := _named(names, np.isinf(columns).any(axis=1)):
            raise InputError(f"infinite values in {infinite}; remove them or mark them as missing")
        absent = np.isnan(columns)
        missing, columns = absent.sum(axis=1), np.compress(~absent.any(axis=0), columns, axis=1)
        extremes = _block_extremes(columns)
    if huge := _named(names, (np.abs(extremes) > LARGEST).any(axis=1)):
        raise InputError(f"values beyond {LARGEST:g} in {huge}; remove them or change the units")
    count = columns.shape[1]
    at = _probe(count - 1)
    steps = columns[:, at + 1] - columns[:, at]
    census = Census(
        len(rows),
        count,
        missing,
        levels,
        _outermost(extremes),
        count * _rounding_variance(columns[:, at]),
        np.column_stack([(steps > 0).sum(axis=1), (steps < 0).sum(axis=1)]),
    )
    return census, columns.T


def combine(parts: Sequence[Census]) -> Census:
    """The census of several blocks together."""
    levels = np.hstack([part.levels for part in parts])
    return Census(
        sum(part.rows for part in parts),
        sum(part.complete for part in parts),
        np.sum([part.missing for part in parts], axis=0),
        _padded([_distinct(values) for values in levels], FEW_VALUES + 1),
        _outermost(np.hstack([part.extremes for part in parts])),
        np.sum([part.rounding for part in parts], axis=0),
        np.sum([part.steps for part in parts], axis=0),
    )


def rows_needed(columns: int) -> int:
    return max(LEAST_ROWS, columns + 2)


def constant_columns(census: Census, names: Sequence[str]) -> list[str]:
    """The columns with one value, or none."""
    if census.rows < LEAST_ROWS:
        return []  # the lack of rows is the thing to report
    counts = np.isfinite(census.levels).sum(axis=1)
    return [name for name, count in zip(names, counts, strict=True) if count < 2]


def check(census: Census, moments: Moments | None, names: Sequence[str]) -> list[str]:
    """Raise `InputError` if the table cannot be analysed; otherwise return its warnings."""
    gaps = ", ".join(f"{name!r}: {n:,}" for name, n in missing_counts(census, names).items())
    needed = rows_needed(len(names))
    if moments is None or census.complete < needed:
        cause = f" are complete, of {census.rows:,} (missing values in {gaps})" if gaps else ""
        raise InputError(
            f"too few rows: {census.complete}{cause}; {len(names)} columns need at least "
            f"{needed}, and thousands for a reliable result"
        )
    span = np.nanmax(census.extremes, axis=1) - np.nanmin(census.extremes, axis=1)
    if flat := _named(names, span == 0):
        raise InputError(f"constant in the complete rows: {flat} (missing values in {gaps})")
    if tiny := _named(names, span < 1 / LARGEST):
        raise InputError(f"values differ by less than {1 / LARGEST:g} in {tiny}; change the units")
    outliers = _outliers(census, moments, names)
    _refuse_dependence(census, moments, names, outliers)
    warnings = _shape_warnings(census, names) + list(outliers.values())
    if gaps:
        warnings.insert(
            0,
            f"Dropped {census.rows - census.complete:,} of {census.rows:,} rows with missing "
            f"values ({gaps}).",
        )
    return warnings


def missing_counts(census: Census, names: Sequence[str]) -> dict[str, int]:
    return {name: int(n) for name, n in zip(names, census.missing, strict=True) if n}


def quoted(names: Sequence[str], most: int | None = None) -> str:
    more = len(names) - len(names[:most])
    return ", ".join(map(repr, names[:most])) + (f" and {more} more" if more else "")


def _named(names: Sequence[str], marks: Any) -> str:
    return quoted([name for name, marked in zip(names, marks, strict=True) if marked])


def _shape_warnings(census: Census, names: Sequence[str]) -> list[str]:
    warnings, counts = [], np.isfinite(census.levels).sum(axis=1)
    moves = census.steps.sum(axis=1)
    if few := _named(names, counts <= FEW_VALUES):
        warnings.append(
            f"Binary or few-valued (at most {FEW_VALUES} distinct values): {few}. The model is "
            "linear in continuous variables, so such a column can be a cause, but edges into it "
            "are unreliable."
        )
    one_way = (moves >= LEAST_ROWS - 1) & (census.steps.max(axis=1) >= 0.95 * moves)
    if counters := _named(names, one_way):
        warnings.append(
            f"Steadily rising or falling from row to row, like a counter or timestamp: {counters}. "
            "Exclude such a column, unless it is a measurement that the table is sorted by."
        )
    return warnings


def _outliers(census: Census, moments: Moments, names: Sequence[str]) -> dict[str, str]:
    """A warning for each column whose fourth moment rests on a few values far beyond the rest."""
    found = {}
    for j, name in enumerate(names):
        values = census.extremes[j][np.isfinite(census.extremes[j])]
        distances = np.abs(values - moments.mean[j]) / moments.scale[j]
        far = np.sort(distances)[::-1][:EXTREMES]
        apart = (far[:-1] > OUTLIER_GAP * far[1:]) & (far[:-1] ** 4 > 3 * moments.rows)
        if apart.any() and np.isnan(census.levels[j, 2:]).sum() < FEW_VALUES - 1:
            found[name] = (
                f"An outlier in {name!r}, {values[distances.argmax()]:.6g}, lies far beyond the "
                "other values and dominates the column's higher moments. Check it, and remove it "
                "if it is an error or a code for a missing value."
            )
    return found


def _refuse_dependence(
    census: Census, moments: Moments, names: Sequence[str], outliers: dict[str, str]
) -> None:
    """Refuse the first column that earlier ones explain to within the rounding of the values."""
    scale = moments.scale
    correlation = moments.covariance / np.outer(scale, scale)
    rounding = census.rounding / census.complete / scale**2
    for j in range(1, len(names)):
        weights = np.append(-np.linalg.solve(correlation[:j, :j], correlation[:j, j]), 1)
        left = weights @ correlation[: j + 1, : j + 1] @ weights
        # Coarse values, such as small counts, are no sign of rounding: hence the cap.
        allowed = max(min(2.5 * weights**2 @ rounding[: j + 1], 1e-3), 1e-11)
        if left > allowed:
            continue
        involved = np.abs(weights[:j]) > min(5 * np.sqrt(allowed), np.abs(weights[:j]).max() / 2)
        others = _named(names[:j], involved)
        if names[j] in outliers:
            raise InputError(
                f"outliers swamp all other values of {names[j]!r} and {others}; remove those rows"
            )
        relation = "a multiple or shifted copy" if involved.sum() == 1 else "a weighted sum"
        raise InputError(
            f"column {names[j]!r} is {relation} of {others}, so it has no noise of its own; "
            "exclude one of these columns"
        )


def _by_column(rows: np.ndarray) -> Floats:
    columns = np.empty(rows.shape[::-1])
    for start in range(0, len(rows), 4096):  # a block at a time stays in the cache
        columns[:, start : start + 4096] = rows[start : start + 4096].T
    return columns


def _probe(rows: int) -> Ints:
    """Some rows from all over a block, in step with no period that it may have."""
    if rows <= PROBE_ROWS:
        return np.arange(max(rows, 0))
    return (np.arange(PROBE_ROWS) * (np.sqrt(5) - 1) / 2 % 1 * rows).astype(np.int64)


def _levels(column: Floats) -> Floats:
    some = _distinct(column[_probe(len(column))])
    return some if len(some) > FEW_VALUES else _distinct(column)


def _distinct(values: Floats) -> Floats:
    return np.unique(values[~np.isnan(values)])[: FEW_VALUES + 1]


def _padded(rows: Sequence[Floats], length: int) -> Floats:
    table = np.full((len(rows), length), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def _block_extremes(columns: Floats) -> Floats:
    """The least and greatest of each of some blocks: far quicker to find than the k greatest."""
    if columns.shape[1] <= 2 * PROBE_ROWS:
        return columns
    even = columns.shape[1] // PROBE_ROWS * PROBE_ROWS
    blocks = columns[:, :even].reshape(len(columns), PROBE_ROWS, -1)
    return np.hstack([blocks.min(axis=2), blocks.max(axis=2), columns[:, even:]])


def _outermost(values: Floats) -> Floats:
    known = np.sort(values[:, ~np.isnan(values[0])], axis=1)
    return _padded(list(np.delete(known, np.s_[EXTREMES:-EXTREMES], axis=1)), 2 * EXTREMES)


def _rounding_variance(values: Floats) -> Floats:
    """The variance that writing values down added: to decimals, significant digits or float32."""
    size = np.abs(values)
    lead = np.floor(np.log10(np.where(size > 1 / LARGEST, size, 1)))
    scaled = (size / 10**lead)[..., None] * 10.0 ** np.arange(12)
    ends = np.abs(scaled - np.round(scaled)) <= 1e-15 * scaled
    digits = np.where(ends.any(axis=-1), ends.argmax(axis=-1), 16)  # after the leading one
    decimals = np.min(lead - digits, axis=1, keepdims=True, where=size > 0, initial=140)
    step = 10 ** np.maximum(decimals, lead - digits.max(axis=1, keepdims=True, initial=0))
    single = (np.frexp(size)[0] * 2**24 % 1 == 0).all(axis=1, keepdims=True)
    step = np.maximum(step, single * np.spacing(size) * 2**29) * (size > 0)
    return (step**2).sum(axis=1) / (12 * max(values.shape[1], 1))
