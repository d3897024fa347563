"""The sizes past which an input is refused at once, before it exhausts memory or patience."""

from lvlingam.stages.errors import InputError

MB = 2**20

WIDEST = 500  # analysed columns
MOST_CANDIDATES = 10_000  # columns that are looked at to find the numeric ones
MOST_COLUMNS = 1_000_000  # in a file, from which --columns may choose
MOST_ROWS = 10**11  # that an array may declare, which costs its writer nothing
MOST_UNWRITTEN_ROWS = 10**9
LONGEST_ROW = 16 * MB
LARGEST_SHEET = 512 * MB  # as text, since it is held whole
# Tables of measurements shrink 2- to 20-fold, and tables of nearly all zeros some 100-fold.
MOST_EXPANSION = 250
HARMLESS_CONTENT = 128 * MB  # may have expanded by any factor
LARGEST_STRETCH = 256 * MB  # of a gzip file, unpacked by one read


def check_expansion(name: str, stored: int, content: int) -> None:
    """Refuse a compressed file whose first `stored` bytes gave too much `content`."""
    if content > max(HARMLESS_CONTENT, MOST_EXPANSION * stored):
        raise InputError(
            f"{name} expands more than {MOST_EXPANSION}-fold, the limit for a compressed file; "
            "if it is a table, unpack it first"
        )


def check_stretch(name: str, swollen: int, held: int) -> None:
    """Of one read of a gzip file: the content that expanded too much, and all that is held."""
    check_expansion(name, 0, swollen)
    if held > LARGEST_STRETCH:
        raise InputError(
            f"{name} expands far more further on than at its start, past the limit of "
            f"{LARGEST_STRETCH // MB} MB for one part; if it is a table, unpack it first"
        )


def check_candidates(name: str, count: int) -> None:
    if count > MOST_CANDIDATES:
        raise InputError(
            f"{name} has {count:,} columns, and at most {WIDEST} can be analysed; choose with "
            "--columns, or, if rows and columns are swapped, transpose it"
        )


def check_size(name: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns; the limits are {MOST_ROWS:,} "
            f"and {MOST_COLUMNS:,}"
        )


def large_sheet(name: str) -> InputError:
    return InputError(
        f"{name} is larger than the limit, {LARGEST_SHEET // MB} MB as text; save it as CSV"
    )


def long_row(name: str) -> InputError:
    return InputError(f"{name} has a row of more than {LONGEST_ROW // MB} MB, which is the limit")
