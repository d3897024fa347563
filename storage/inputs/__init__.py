"""Every kind of input, opened as one `Table`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lvlingam.storage.inputs.options import ReadOptions

if TYPE_CHECKING:
    from lvlingam.storage.inputs.table import Table

__all__ = ["ReadOptions", "open_table"]


def open_table(
    data: object, options: ReadOptions | None = None, aside: Sequence[str] = ()
) -> "Table":
    """Open a path, folder, glob or URL, or an array, DataFrame or xarray object.

    Only a sample is read. Whatever it shows to be wrong raises `InputError`. The columns
    `aside`, such as a group or a time, must exist, and are not variables.
    """
    # Imported late, so that the options come without NumPy and Arrow.
    from lvlingam.storage.inputs.failures import explained, retried
    from lvlingam.storage.inputs.formats import open_raw
    from lvlingam.storage.inputs.selection import select

    reading = options or ReadOptions()
    with explained(data if isinstance(data, str) else ""):
        return retried(lambda: select(*open_raw(data, reading), reading, aside))
