"""How to read an input. Imports nothing heavy, since the command line's help needs it."""

from dataclasses import dataclass

from lvlingam.stages.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Which columns to use, and what settles an ambiguous file. None means "detect it"."""

    columns: tuple[str, ...] | None = None  # in the order given
    exclude: tuple[str, ...] = ()
    separator: str | None = None  # one character, or "tab" or "space"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None  # any of Python's codecs
    header: int | None = None  # the line that holds the names, from 1; 0 if there is none
    missing: tuple[str, ...] = ()  # further spellings of a missing value
    sheet: str | None = None  # of a workbook

    def __post_init__(self) -> None:
        for name in ("separator", "encoding", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"--{name} must be text, not {value!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise InputError(f"--header must be a line number, or 0 for none, not {self.header!r}")
        if self.separator is not None and (
            len(self.delimiter or "") != 1
            or self.separator in '"\r\n'
            or not self.separator.isascii()
        ):
            raise InputError(
                f"--separator must be one character, 'tab' or 'space', not {self.separator!r}"
            )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(f"--encoding {self.encoding!r} is not a known encoding") from None

    @property
    def delimiter(self) -> str | None:
        """The character that `separator` stands for."""
        if self.separator is None:
            return None
        return {"tab": "\t", "\\t": "\t", "space": " "}.get(self.separator, self.separator)
