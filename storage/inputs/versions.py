"""Parts that give the rows of the version that was opened, or none.

A part's key names a version, and what is computed from it is kept under that key. So a file that
changes during a pass, or a worker's stale copy of it, must not be read as if it were that version.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.table import RawTable, Values, Wrapped, part_key
from lvlingam.storage.inputs.urls import hiding


class Version(Protocol):
    @property
    def url(self) -> str: ...

    def verify(self) -> None:
        """Raise `Changed` if this process sees another version."""


def checked(table: RawTable, file: File) -> RawTable:
    if file.store:  # whose parts check their own chunks
        return table
    return replace(table, parts=[Checked(part, file) for part in table.parts])


@dataclass(frozen=True)
class Checked(Wrapped):
    version: Version

    @property
    def key(self) -> str:
        return part_key(self.part.key, self.version.url)  # a query may choose another file

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        with hiding(self.version.url):
            self.version.verify()  # before, so that no reader's cache fills with another version
            try:
                return self.part.read_with(columns, raw)
            finally:
                self.version.verify()  # which also explains a file that seemed damaged
