"""Reads that fail, and which of them are worth another try."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.urls import hiding, without_secrets

T = TypeVar("T")

RETRY_SECONDS = (0.5, 3.0)


class Unreadable(OSError):
    """A read that has had its tries already."""

    def __str__(self) -> str:
        return f"cannot read {self.filename}: {self.strerror}"


class Changed(OSError):
    """The file that this process sees is not the version that was opened."""

    def __init__(self, name: str) -> None:
        super().__init__(errno.ESTALE, "changed", name)

    def __str__(self) -> str:
        return f"{self.filename} changed while it was being read; run again once it is written"

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Changed, (self.filename,)


LASTING = (
    FileNotFoundError,
    PermissionError,
    IsADirectoryError,
    NotADirectoryError,
    Unreadable,
    Changed,
)


def retried(read: Callable[[], T]) -> T:
    """Errors that may pass, such as a dropped connection, are tried again."""
    for wait in RETRY_SECONDS:
        try:
            return read()
        except LASTING:
            raise
        except OSError:
            time.sleep(wait)
    return read()


@contextmanager
def explained(location: str) -> Iterator[None]:
    """While an input is opened: a refusal is bad input, and no error tells a URL's secret."""
    with hiding(location):
        try:
            yield
        except PermissionError as error:
            cause = f" ({error.strerror or error})" if "://" in location else ""
            name = error.filename or without_secrets(location)
            raise InputError(f"{name}: permission denied{cause}") from None
        except Exception as error:
            ours = type(error).__module__.startswith(("builtins", "lvlingam"))
            if ours or isinstance(error, OSError) or "://" not in location:
                raise
            # Each remote file system has errors of its own, such as FTP's for a wrong password.
            raise InputError(f"cannot read {without_secrets(location)}: {error}") from None
