"""What only all the rows can tell: missing values, and columns that would mislead the method."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvlingam.stages.cumulants.covariance import SecondMoments
from lvlingam.stages.cumulants.moments import Moments
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.records import Bools, Floats, Ints, dims

LEAST_ROWS = 20
FEW_VALUES = 10
PROBE_ROWS = 256
LISTED = 12
EXTREMES = 6  # so up to five outliers in a column are told from the rest
OUTLIER_GAP = 4.0  # an outlier is this many times as far out as the rest
LARGEST = 1e140  # sums of squares must neither overflow nor vanish


@dataclass(frozen=True)
class Counts:
    """Facts about each column that, like moments, can be merged over parts."""

    rows: int  # complete or not
    placed: int  # that have their group, their time and a weight above 0
    complete: int  # that have a residual in every column
    usable: int  # that have one in two columns or more
    supporting: int  # that are not complete, but served as the earlier rows of one that is
    missing: Ints = dims("variable")
    repaired: Ints = dims("step", "variable")  # cells that codes, logs and glitches made missing
    distinct: Floats = dims("variable", "level")  # some of the values, padded with NaN
    span: Floats = dims("variable", "end")  # the least and the greatest value
    rounding: Floats = dims("variable")  # the sum of squared rounding errors to expect
    extremes: Floats = dims("variable", "extreme")  # of the residuals: ascending, padded with NaN
    weightless: int = 0  # rows of weight 0


def span_of(columns: Floats, names: Sequence[str]) -> Floats:
    """The least and greatest value (p, 2) of shape (p, n). Refuses infinite ones."""
    span = np.column_stack([end.reduce(columns, 1, initial=np.nan) for end in (np.fmin, np.fmax)])
    if infinite := _named(names, np.isinf(span).any(axis=1)):
        raise InputError(f"infinite values in {infinite}; remove them or mark them as missing")
    return span


def refuse_huge(span: Floats, names: Sequence[str]) -> None:
    if huge := _named(names, (np.abs(span) > LARGEST).any(axis=1)):
        raise InputError(f"values beyond {LARGEST:g} in {huge}; remove them or change the units")


def count(cells: Floats, residuals: Floats, names: Sequence[str]) -> tuple[Counts, Floats]:
    """The counts of a block's repaired cells (p, n) and residuals (p, m), and its complete ones."""
    width, extremes = len(names), _block_extremes(cells)
    span, missing = span_of(extremes, names), np.zeros(width, dtype=np.int64)
    known = cells[:, scattered(cells.shape[1], PROBE_ROWS)]
    if np.isnan(extremes).any():
        span, missing = span_of(cells, names), np.isnan(cells).sum(axis=1)
        known = known[:, ~np.isnan(known).any(axis=0)]
    refuse_huge(span, names)
    usable = residuals.shape[1]
    extremes = extremes if residuals is cells else _block_extremes(residuals)
    if np.isnan(extremes).any():
        absent = np.isnan(residuals).sum(axis=0, dtype=np.int16)
        usable, residuals = int((absent <= width - 2).sum()), residuals.compress(absent == 0, 1)
        extremes = _block_extremes(residuals)
    counts = Counts(
        rows=cells.shape[1],
        placed=cells.shape[1],
        complete=residuals.shape[1],
        usable=usable,
        supporting=0,
        missing=missing,
        repaired=np.zeros((3, width), dtype=np.int64),
        distinct=_padded([_some_distinct(column) for column in cells], FEW_VALUES + 1),
        span=span,
        rounding=cells.shape[1] * _rounding_variance(known),
        extremes=_outermost(extremes),
    )
    return counts, residuals


def combine(parts: Sequence[Counts]) -> Counts:
    """The counts of several blocks together."""
    sums = ("rows", "placed", "complete", "usable", "supporting", "missing", "repaired", "rounding")
    added: dict[str, Any] = {
        n: sum(getattr(part, n) for part in parts) for n in (*sums, "weightless")
    }
    distinct, spans = np.hstack([part.distinct for part in parts]), [part.span for part in parts]
    return Counts(
        **added,
        distinct=_padded([_distinct(values) for values in distinct], FEW_VALUES + 1),
        span=span_of(np.hstack(spans), [""] * len(distinct)),
        extremes=_outermost(np.hstack([part.extremes for part in parts])),
    )


def rows_needed(columns: int) -> int:
    return max(LEAST_ROWS, columns + 2)


def is_constant(span: Floats) -> Bools:
    """Whether each (least, greatest) is no value, or one value up to the rounding of floats."""
    size, width = np.abs(span).max(axis=1), span[:, 1] - span[:, 0]
    with np.errstate(over="ignore"):
        single = (span.astype(np.float32) == span).all(axis=1)
        # What is left of a difference that should be 0 is a few of its terms' last bits.
        residue = (size < 1e-10) & (np.minimum(np.abs(span), 1) * 2.0**62 % 1 == 0).all(axis=1)
    # A difference such as (x + 0.3) − x has the errors of x, which may be far larger than it.
    cancelled = width <= np.where(single, np.minimum(2e-5 * size, 1e-3), 1e-9 * size.clip(0, 1e3))
    return ~(width > 4 * np.spacing(size)) | cancelled | residue


def check(
    counts: Counts,
    moments: Moments | SecondMoments | None,
    names: Sequence[str],
    logged: Collection[str] = (),
) -> list[str]:
    """Raise `InputError` if the complete rows cannot be analysed; otherwise return warnings."""
    gaps, needed = listed_gaps(counts, names), rows_needed(len(names))
    if moments is None or counts.complete < needed:
        cause = f" are complete, of {counts.rows:,} (missing values in {gaps})" if gaps else ""
        if not gaps and counts.complete < counts.rows:
            cause = f" of {counts.rows:,} have the earlier rows or the group that they need"
        raise InputError(
            f"too few rows: {counts.complete}{cause}; {len(names)} columns need at least "
            f"{needed}, and thousands for a reliable result"
        )
    span = np.nanmax(counts.extremes, axis=1) - np.nanmin(counts.extremes, axis=1)
    if flat := _named(names, span == 0):
        raise InputError(f"constant in the complete rows: {flat} (missing values in {gaps})")
    if tiny := _named(names, span < 1 / LARGEST):
        raise InputError(f"values differ by less than {1 / LARGEST:g} in {tiny}; change the units")
    outliers = _outliers(counts, moments, names)
    refuse_dependence(counts, moments.covariance, names, logged, outliers)
    return list(outliers.values())


def few_valued(counts: Counts, names: Sequence[str], causes: Collection[str] = ()) -> list[str]:
    """A warning about the columns with few values, but for those that can only be `causes`."""
    marks = np.isfinite(counts.distinct).sum(axis=1) <= FEW_VALUES
    if not (few := _named(names, marks & ~np.isin(names, list(causes)))):
        return []
    return [
        f"Binary or few-valued (at most {FEW_VALUES} distinct values): {few}. Edges into such a "
        "column, and latents on it, are less sure than others. If it is a treatment, a flaw "
        "between it and its outcome may be a hidden confounder, which would bias its effect."
    ]


def listed_gaps(counts: Counts, names: Sequence[str]) -> str:
    gaps = [f"{name!r}: {n:,}" for name, n in missing_counts(counts, names).items()]
    return ", ".join(gaps[:LISTED]) + (", …" if gaps[LISTED:] else "")


def missing_counts(counts: Counts, names: Sequence[str]) -> dict[str, int]:
    return {name: int(n) for name, n in zip(names, counts.missing, strict=True) if n}


def quoted(names: Sequence[str], most: int | None = None) -> str:
    more = len(names) - len(names[:most])
    return ", ".join(map(repr, names[:most])) + (f" and {more} more" if more else "")


def _named(names: Sequence[str], marks: Any) -> str:
    return quoted([name for name, marked in zip(names, marks, strict=True) if marked])


def _outliers(
    counts: Counts, moments: Moments | SecondMoments, names: Sequence[str]
) -> dict[str, str]:
    """A warning for each column whose fourth moment rests on a few values far beyond the rest."""
    found = {}
    for j, name in enumerate(names):
        values = counts.extremes[j][np.isfinite(counts.extremes[j])]
        distances = np.abs(values - moments.mean[j]) / moments.scale[j]
        far = np.sort(distances)[::-1][:EXTREMES]
        apart = (far[:-1] > OUTLIER_GAP * far[1:]) & (far[:-1] ** 4 > 3 * moments.rows)
        if apart.any() and np.isnan(counts.distinct[j, 2:]).sum() < FEW_VALUES - 1:
            found[name] = (
                f"An outlier in {name!r}, {values[distances.argmax()]:.6g}, lies far beyond the "
                "other values and dominates the column's higher moments. Check it, and remove it "
                "if it is an error or a code for a missing value."
            )
    return found


def refuse_dependence(
    counts: Counts,
    covariance: Floats,
    names: Sequence[str],
    logged: Collection[str] = (),
    outliers: Collection[str] = (),
) -> None:
    """Refuse the first column that earlier ones explain to within the rounding of the values."""
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scale, scale)
    rounding = counts.rounding / counts.rows / scale**2
    white = np.zeros_like(correlation)  # the inverse of the Cholesky factor, a row at a time
    white[0, 0] = 1.0
    for j in range(1, len(names)):
        weights = np.append(-(white[:j, :j] @ correlation[:j, j]) @ white[:j, :j], 1)
        left = weights @ correlation[: j + 1, : j + 1] @ weights
        # Coarse values, such as small counts, are no sign of rounding: hence the cap.
        allowed = max(min(2.5 * weights**2 @ rounding[: j + 1], 1e-3), 1e-11)
        if left > allowed:
            white[j, : j + 1] = weights / np.sqrt(left)
            continue
        involved = np.abs(weights[:j]) > min(5 * np.sqrt(allowed), np.abs(weights[:j]).max() / 2)
        others = _named(names[:j], involved)
        if names[j] in outliers:
            raise InputError(
                f"outliers swamp all other values of {names[j]!r} and {others}; remove those rows"
            )
        relation = _relation(names[j], np.compress(involved, names[:j]).tolist(), logged)
        raise InputError(
            f"column {names[j]!r} is {relation}, so it has no noise of its own; "
            "exclude one of these columns"
        )


def _relation(name: str, others: list[str], logged: Collection[str]) -> str:
    """What a linear relation between prepared columns is, between the columns as measured."""
    logs, one = [other for other in others if other in logged], len(others) == 1
    if name in logged and logs == others:
        return f"{'a multiple of a power' if one else 'a product of powers'} of {quoted(others)}"
    terms = ", ".join(f"the logarithm of {x!r}" if x in logs else repr(x) for x in others)
    linear = f"{'a multiple or shifted copy' if one else 'a weighted sum'} of {terms}"
    return f"the exponential of {linear}" if name in logged else linear


def _some_distinct(column: Floats) -> Floats:
    some = _distinct(column[scattered(len(column), PROBE_ROWS)])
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
