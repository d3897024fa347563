"""The first pass: from a table to a source of cumulants, with the checks that need every row."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lvlingam.flows.methods import METHODS
from lvlingam.flows.passes.parts import Rows, digest, in_order, read
from lvlingam.flows.passes.streamed import Streamed
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.moments import Moments, merge, summarize
from lvlingam.stages.cumulants.orders import evidence_order
from lvlingam.stages.cumulants.source import STORED_WIDTH, CumulantSource, Stored
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare import screening
from lvlingam.stages.prepare.screening import Census, quoted
from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs.table import Part, Table

HEAD_ROWS = 1_000_000  # in the parts that start before this row, `spread` uses every row
MERGE_PARTS = 12
SHOWN_ORDER = 6


@dataclass(frozen=True)
class Measured:
    """What the later stages know of a table."""

    names: list[str]
    source: CumulantSource
    moments: Moments
    warnings: list[str]
    dropped: dict[str, Any]


@dataclass(frozen=True)
class Orders:
    """How far a pass goes: on all rows, on a sample past the head, and for the bootstrap."""

    exact: int
    spread: int
    groups: int = 0


@dataclass(frozen=True)
class Piece:
    """What is kept of a part, or of several. It has no moments if no row is complete."""

    census: Census
    moments: Moments | None


@dataclass(frozen=True)
class Summary:
    """The stage's record. If some columns are constant, it only names them."""

    names: list[str]
    constant: list[str]
    warnings: list[str] = field(default_factory=list)
    dropped: dict[str, Any] = field(default_factory=dict)
    moments: Moments | None = None
    # For people: the joint cumulants of the standardised columns, and each one's exponents.
    cumulants: Floats | None = field(default=None, metadata={"dims": ("cumulant",)})
    exponents: Ints | None = field(default=None, metadata={"dims": ("cumulant", "variable")})


def measure(table: Table, run: Runner) -> Measured:
    """Read what has not been read before, check it, and return its cumulants."""
    if not table.parts:
        raise InputError(f"{table.name} has no rows")
    rows, warnings = Rows(table.parts, table.columns), list(table.warnings)
    summary = _summary("cumulants", rows, run)
    if constant := summary.constant:
        if table.chosen:
            raise InputError(f"constant or empty, so of no use as a variable: {quoted(constant)}")
        warnings.append(f"Left out as constant or empty: {quoted(constant)}.")
        # The orders and the complete rows depend on the columns, so the pass starts afresh.
        rows = Rows(table.parts, tuple(name for name in table.columns if name not in constant))
        summary = _summary("cumulants-without-constants", rows, run, left_out=constant)
    moments = summary.moments
    assert moments is not None
    source: CumulantSource = Stored(moments)
    if moments.width > STORED_WIDTH:
        source = Streamed(rows, moments, run, grouped=_grouped(run.settings))
    return Measured(summary.names, source, moments, warnings + summary.warnings, summary.dropped)


def screen(table: Table) -> None:
    """Raise what the first pass would, without its higher moments."""
    names = list(table.columns)
    _checked(_merged([_piece(part, names, Orders(2, 2), 0) for part in table.parts]), names)


def _summary(name: str, rows: Rows, run: Runner, left_out: Sequence[str] = ()) -> Summary:
    if len(rows.columns) < 2:
        usable = f"only {quoted(rows.columns)} is usable" if rows.columns else "none is usable"
        cause = f" (constant or empty: {quoted(left_out)})" if left_out else ""
        raise InputError(f"at least two numeric columns are needed, but {usable}{cause}")
    run.variables = rows.columns
    return run(name, first_pass, rows, _orders(rows, run.settings), run)


def _orders(rows: Rows, settings: Settings) -> Orders:
    width = len(rows.columns)
    if width > STORED_WIDTH:
        return Orders(2, 2)
    fitted = evidence_order(width)
    method = METHODS[settings.method]
    if not method.exact_moments:
        return Orders(fitted if rows.starts[-2] >= HEAD_ROWS else 2 * fitted, 2 * fitted)
    needed = method.loop.order(width, settings.max_latents)
    order = max(2 * fitted, needed)
    return Orders(order, order, needed if _grouped(settings) else 0)


def _grouped(settings: Settings) -> bool:
    return settings.bootstrap > 0 and METHODS[settings.method].resamples_rows


def first_pass(rows: Rows, orders: Orders, run: Runner) -> Summary:
    """Screen every part and merge its moments. Parts that an earlier run finished are not read."""
    names, total = list(rows.columns), _Total(orders, run)
    groups = [rows.groups(i) if orders.groups else 0 for i in range(len(rows.parts))]
    whole = replace(orders, exact=orders.spread)
    plans = [whole if start < HEAD_ROWS else orders for start in rows.starts[:-1]]

    def key(i: int, plan: Orders) -> str:
        return key_of(_piece, rows.parts[i], names, plan, groups[i]) if run.keeps else ""

    def load(i: int) -> Piece | None:
        # A head part keeps a sample's moments too, so it serves if a new file sorts before it.
        return run.load_piece(key(i, plans[i]), Piece) or run.load_piece(key(i, whole), Piece)

    def computed(i: int, piece: Piece) -> None:
        run.rows_read += piece.census.rows
        run.save_piece(key(i, plans[i]), piece)

    def use(i: int, piece: Piece) -> None:
        total.add(piece, key(i, plans[i]), sampled=plans[i] != whole)

    tasks = [
        partial(_piece, part, names, plan, count)
        for part, plan, count in zip(rows.parts, plans, groups, strict=True)
    ]
    in_order(run, "cumulants", tasks, use, load=load, computed=computed)
    return _checked(_merged(total.pieces), names)


class _Total:
    """Merges pieces a dozen at a time. Each merge is kept, so that new parts add little work."""

    def __init__(self, orders: Orders, run: Runner) -> None:
        self.pieces: list[Piece] = []
        self._orders, self._run, self._key = (
            orders,
            run,
            key_of(_Total, orders) if run.keeps else "",
        )

    def add(self, piece: Piece, key: str, *, sampled: bool) -> None:
        if (moments := piece.moments) is not None:
            moments = moments if sampled else replace(moments, spread=moments.moments)
            piece = Piece(piece.census, moments.up_to(self._orders.exact))
        self.pieces.append(piece)
        self._key = digest(self._key, key)
        if len(self.pieces) == MERGE_PARTS:
            merged = self._run.load_piece(self._key, Piece)
            if merged is None:
                merged = _merged(self.pieces)
                self._run.save_piece(self._key, merged)
            self.pieces = [merged]


def _piece(part: Part, names: Sequence[str], orders: Orders, groups: int) -> Piece:
    census, complete = screening.survey(read(part, names), names)
    if not census.complete:
        return Piece(census, None)
    sampled = orders.spread if len(names) <= STORED_WIDTH else 0
    moments = summarize(
        complete,
        orders.exact,
        spread_order=sampled,
        groups=groups,
        group_order=orders.groups,
        overwrite=True,
    )
    return Piece(census, moments)


def _merged(pieces: Sequence[Piece]) -> Piece:
    moments = [piece.moments for piece in pieces if piece.moments is not None]
    census = screening.combine([piece.census for piece in pieces])
    return Piece(census, merge(moments) if moments else None)


def _checked(whole: Piece, names: list[str]) -> Summary:
    census, moments = whole.census, whole.moments
    if constant := screening.constant_columns(census, names):
        return Summary(names, constant)
    warnings = screening.check(census, moments, names)
    assert moments is not None
    dropped = {
        "rows": census.rows - census.complete,
        "by_column": screening.missing_counts(census, names),
    }
    width, order = len(names), min(moments.order, SHOWN_ORDER)
    cumulants = series.to_cumulants(Stored(moments).joint(np.eye(width), order), width, order)
    shown = cumulants[width + 1 :], series.exponents(width, order)[width + 1 :]
    return Summary(names, [], warnings, dropped, moments, *shown)
