"""Runs a command line many times, sending it a real signal at one file operation each time.

Usage: kill_driver.py SIGNAL STRIDE FOLDER ARGUMENT... It prints a JSON line for each stop, after
running the command again. Forking from one process saves a few seconds of imports a run.
"""

import json
import os
import signal
import sys
from pathlib import Path

import dask.array  # noqa: F401
import xarray  # noqa: F401
import zarr  # noqa: F401

import lvlingam.flows.job  # noqa: F401
from lvlingam.cli import main
from lvlingam.flows.runners import code

CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir")


def run(out, arguments, on_change=None):
    """The exit code. `on_change` is called before each change to the run folder."""

    def audit(event, details):
        writes = event in CHANGES or (event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and str(details[0]).startswith(str(out)):
            on_change(event)

    if (child := os.fork()) == 0:
        try:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115
            if on_change:
                sys.addaudithook(audit)
            os._exit(main([*arguments, "--out", str(out)]))
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def stop_at(point, number):
    left = iter(range(point, -(10**9), -1))
    return lambda event: next(left) == 0 and os.kill(os.getpid(), number)


def drive(name, stride, folder, *arguments):
    folder = Path(folder)
    code.installed().reached(code.installed().sources)  # parsed once, not by every run
    with open(folder / "events", "w", buffering=1) as log:
        run(folder / "whole", arguments, lambda event: print(event, file=log))
    events = (folder / "events").read_text().split()
    renames = [i for i, event in enumerate(events) if event == "os.rename"]
    # Spread over the run, and closer together in the pass and while the result is published.
    for point in sorted({*range(1, len(events), int(stride)), *renames[2:4], *renames[-2:]}):
        out = folder / f"stopped-{point}"
        stopped = run(out, arguments, stop_at(point, signal.Signals[name]))
        kept = {"pieces": "pieces/rows-*", "checkpoints": "checkpoints/*"}
        left = {name: len(list(out.glob(pattern))) for name, pattern in kept.items()}
        resumed = run(out, arguments)
        print(json.dumps({"out": str(out), "codes": [stopped, resumed], **left}), flush=True)


if __name__ == "__main__":
    drive(*sys.argv[1:])
