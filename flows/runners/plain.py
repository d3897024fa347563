"""How a stage is called: the only thing in which Prefect, --no-server and the estimator differ."""

import inspect
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

from lvlingam.flows.passes.cluster import one_blas_thread, workers
from lvlingam.stages.findings.record import StageRun
from lvlingam.stages.records import settings_read
from lvlingam.stages.settings import Settings

R = TypeVar("R")


def say(message: str) -> None:
    """Progress goes to standard error, which leaves standard output to the result."""
    print(message, file=sys.stderr, flush=True)


class Runner:
    """Calls each stage here and keeps nothing. Subclasses add checkpoints and Prefect."""

    keeps = False  # whether keys matter, that is, whether records and pieces are stored
    heartbeat_seconds = 60.0  # of silence, after which a stage says that it is still at work

    def __init__(self, settings: Settings, *, scheduler: str | None = None) -> None:
        self.settings = settings
        self.scheduler = scheduler  # a dask.distributed address, or None for local threads
        self.stages: list[StageRun] = []
        self.rows_read = 0
        self.variables: Sequence[str] = ()  # the analysed columns, to label what is stored
        self._last_report = time.monotonic()

    def __call__(self, name: str, stage: Callable[..., R], *inputs: Any) -> R:
        """Run a stage on earlier stages' records, plain values, or objects that have a `key`."""
        with self._heartbeat(name):
            record = self.call(stage, *inputs)
        self.stages.append(StageRun(name=name, status="computed"))
        return record

    def call(self, stage: Callable[..., R], *inputs: Any) -> R:
        keywords = self.settings_for(stage)
        if "parallel" in inspect.signature(stage).parameters:
            keywords["parallel"] = self.parallel
        # The stages' matrices are small: threads would slow them, and change the rounding.
        with one_blas_thread():
            return stage(*inputs, **keywords)

    def parallel(self, tasks: Sequence[Callable[[], R]]) -> list[R]:
        """Run a stage's tasks on Dask's workers, and return their results in order."""
        results: dict[int, R] = {}
        with workers(self.scheduler) as pool:
            pool.run(dict(enumerate(tasks)), results.__setitem__)
        return [results[i] for i in range(len(tasks))]

    @contextmanager
    def _heartbeat(self, name: str) -> Iterator[None]:
        """A search cannot tell how far it is, but can show that it has not hung."""
        start, ended = time.monotonic(), threading.Event()

        def beat() -> None:
            while not ended.wait(self.heartbeat_seconds):
                if (now := time.monotonic()) - self._last_report >= self.heartbeat_seconds:
                    self.log(f"working   {name} ({now - start:.0f} s)")

        # Prefect's logger finds its task through the context.
        thread = threading.Thread(target=copy_context().run, args=[beat], daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def log(self, message: str) -> None:
        say(message)

    def settings_for(self, stage: Callable[..., Any]) -> dict[str, Any]:
        return {name: getattr(self.settings, name) for name in settings_read(stage)}

    # A long stage saves its pieces as they finish, so that it can resume in the middle.

    def load_piece(self, key: str, kind: type[R]) -> R | None:
        """The record saved under `key`, or None if it is missing or damaged."""
        return None

    def save_piece(self, key: str, record: object) -> None:
        """Keep a record that the running stage may want again, in this run or a later one."""

    def progress(self, task: str, done: int, total: int) -> None:
        """Tell whoever watches how far a long stage is."""
