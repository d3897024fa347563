"""Numbers that stand for a missing value, such as -999, although nobody said so."""

import re
from collections.abc import Sequence

import numpy as np

from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.screening import FEW_VALUES
from lvlingam.stages.records import Floats

# Nines, 8888 and the like, and the limits of integer types.
CUSTOMARY = re.compile(r"-9(\.9+)?|-?9{2,}[78]?(\.9+)?|-?(7{3,}|8{3,})|-?3276[78]|65535")
STRAYS = 0.005  # the share of cells on each side that may be glitches, so are not in the range
MOST_ZEROS = 0.1  # a greater share of zeros is taken as measured
MOST_CODED = 0.5  # the share of a column that a value which is no customary code may take
CANDIDATES = 4  # values on each side of a column
MOVED = 1.0  # deviations; cells may go missing more often where another column is high
COMPARED_ROWS = 20_000

Codes = dict[str, list[float]]  # by column


def find_codes(columns: Floats) -> list[list[float]]:
    """The codes in each column, from shape (p, n).

    A code lies apart from its column's other values. Unless it is a customary one, it must also
    recur, and the other columns must look as usual in its rows: a real value would move them.
    """
    suspects = [_apart(column[~np.isnan(column)]) for column in columns]
    if not any(suspects):
        return suspects
    rest = np.array([without(x, codes) for x, codes in zip(columns, suspects, strict=True)])
    return [
        [code for code in codes if _customary(code) or not _moves(rest, column == code)]
        for column, codes in zip(columns, suspects, strict=True)
    ]


def unsampled_codes(names: Sequence[str], span: Floats, sampled: Floats) -> Codes:
    """The ends (p, 2) of all the rows that are customary codes, far beyond those of the sample."""
    found: Codes = {}
    for name, ends, (low, high) in zip(names, span.tolist(), sampled.tolist(), strict=True):
        far = [end for end in ends if max(low - end, end - high) > high - low]
        found[name] = [end for end in far if _customary(end)]
    return {name: codes for name, codes in found.items() if codes}


def joined_codes(*several: Codes) -> Codes:
    names = dict.fromkeys(name for codes in several for name in codes if codes[name])
    return {k: sorted({code for codes in several for code in codes.get(k, ())}) for k in names}


def without(column: Floats, codes: list[float]) -> Floats:
    return np.where(np.isin(column, codes), np.nan, column)


def _customary(value: float) -> bool:
    return bool(CUSTOMARY.fullmatch(f"{value:.7g}"))


def _apart(column: Floats) -> list[float]:
    """The values that lie beyond a gap wider than the range of the rest, or of another sign."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < 3:
        return []
    # Only values near an end can qualify, but glitches may lie further out still.
    ends = np.cumsum(counts) - counts, len(column) - np.cumsum(counts)
    outer = [np.flatnonzero(beyond <= STRAYS * len(column)) for beyond in ends]
    outer += [np.arange(len(values))[:CANDIDATES], np.arange(len(values))[-CANDIDATES:]]
    near = np.unique(np.concatenate(outer))
    size = np.abs(values[near])
    nines = (size >= 9) & ((size % 1 == 0) | (size % 1 > 0.89))  # spares most the pattern
    tried = [i for i in near[(counts[near] > 1) | nines] if counts[i] > 1 or _customary(values[i])]
    tried = sorted(tried, key=lambda i: -counts[i])[: 4 * CANDIDATES]
    # One code would hide another in the range of the rest, so those are set aside too.
    low, high = ([i for i in tried if (i < len(values) / 2) == side] for side in (True, False))
    low, high = sorted(low), sorted(high, reverse=True)
    found: list[int] = []
    for i in tried:
        further = [k for k in low if k < i] if i in low else [k for k in high if k > i]
        opposite = [k for k in (high if i in low else low) if _customary(values[k])]
        rest = counts.copy()
        rest[[i, *further, *opposite]] = 0
        if _is_code(values[i], counts[i], values[rest > 0], rest[rest > 0]):
            found.append(i)
    return sorted(values[found].tolist())


def _is_code(value: float, count: int, others: Floats, counts: np.ndarray) -> bool:
    if len(others) < 2:
        return False
    shares, share = np.cumsum(counts) / counts.sum(), count / (count + counts.sum())
    low, high = others[np.searchsorted(shares, [STRAYS, 1 - STRAYS])]
    far = max(low - value, value - high) > high - low > 0
    many = len(others) > FEW_VALUES
    # A heavy tail has far values too, but others beside them, and none of them stands out.
    beside = counts[np.abs(others - value) < max(low - value, value - high) / 2].sum()
    # -1 among amounts that cannot be negative, unless it is simply the next step down.
    only_negative = value < 0 <= others[0] and many
    only_negative = only_negative and others[0] - value > 2 * np.diff(others[:FEW_VALUES]).max()
    if _customary(value):
        return bool(only_negative or (far and count > beside / 10))
    if value == -1 and only_negative:
        return count > 1
    most = MOST_ZEROS if value == 0 else MOST_CODED
    return bool(far and many and share <= most and count >= 3 * (1 + beside))


def _moves(columns: Floats, rows: np.ndarray) -> bool:
    """Whether some column's median in these rows is far from its usual one."""
    for column in columns:
        inside, outside = column[rows], column[~rows]
        inside, outside = inside[~np.isnan(inside)], outside[~np.isnan(outside)]
        if len(inside) and len(outside):
            usual = outside[scattered(len(outside), COMPARED_ROWS)]
            low, middle, high = np.quantile(usual, [0.16, 0.5, 0.84])
            bound = (high - low) / 2 * (MOVED + 4 / np.sqrt(len(inside)))
            if abs(np.median(inside) - middle) > bound > 0:
                return True
    return False
