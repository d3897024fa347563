"""The command line. Results go to standard output, and all else to standard error."""

import atexit
import codecs
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from types import FrameType

from lvlingam.cli.parser import build
from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.urls import scrubbed

YOUNG_OBJECTS = 20_000  # at Python's 700, searching the libraries for cycles takes most of a second
PLAIN = {
    "→": "->",
    "χ": "chi",
    "²": "^2",
    "τ": "tau",
    "₀": "0",
    "Λ": "Lambda",
    "…": "...",
    "\u200e": "",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 2 with one line on bad input, and 130 on Ctrl-C."""
    _tolerate_any_terminal()
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # or they are searched several times more as Python shuts down
    interrupted = False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        arguments = build().parse_args(argv)
        # Late, so that --help is quick.
        commands = import_module(f"{__name__}.{getattr(arguments, 'module', 'commands')}")
        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except BaseException as error:
        if interrupted:  # an import or a library may have turned it into another error
            print("lvlingam: interrupted; the same command resumes", file=sys.stderr)
            return 130
        if isinstance(error, BrokenPipeError):  # as in `lvlingam show DIR | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        if isinstance(error, MemoryError):
            cause = f" ({error})" if str(error) else ""
            error = InputError(
                f"out of memory{cause}; free some, or use fewer rows, columns or lags"
            )
        if not isinstance(error, InputError | OSError):
            raise
        message = scrubbed(str(error), *(sys.argv if argv is None else argv))
        print(f"lvlingam: {' '.join(message.splitlines())}", file=sys.stderr)
        return 2
    finally:
        signal.signal(signal.SIGINT, previous)
    return 0


def _tolerate_any_terminal() -> None:
    def spell_out(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = error.object[error.start : error.end]
        return "".join(PLAIN.get(c, ascii(c)[1:-1]) for c in text), error.end

    codecs.register_error("lvlingam", spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="lvlingam")
