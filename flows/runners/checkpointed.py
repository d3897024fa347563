"""The runner of --no-server: each stage is looked up in the run folder before it is computed."""

import dataclasses
import hashlib
import threading
import time
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

import numpy as np

from lvlingam.flows.runners.plain import R, Runner, say
from lvlingam.result import Result
from lvlingam.stages.settings import Settings
from lvlingam.storage.checkpoints import Checkpoint, Checkpoints, checkpoint_name, digest
from lvlingam.storage.folder import RunFolder

PROGRESS_SECONDS = 2.0
HEARTBEAT_SECONDS = 20.0


class CheckpointedRunner(Runner):
    """Keys follow lineage: a stage's version, its inputs' keys, and the settings that it reads."""

    keeps = True

    def __init__(
        self, settings: Settings, folder: RunFolder, *, scheduler: str | None = None
    ) -> None:
        super().__init__(settings, scheduler=scheduler)
        self.store = Checkpoints(folder)
        self.checkpoints: list[str] = []  # the names of all that this run used
        self.pieces: list[str] = []
        # By id. Holding each record keeps its id from being used again.
        self._made: dict[int, tuple[object, str]] = {}
        self._last_report = time.monotonic()
        self._unfinished: set[str] = set()

    def __call__(self, name: str, stage: Callable[..., R], *inputs: Any) -> R:
        settings, parents = self.settings_for(stage), list[str]()
        identity = [stage.__module__, stage.__qualname__, stage.version]  # type: ignore[attr-defined]
        key = digest([identity, self._describe([inputs, settings], parents)])
        checkpoint, kind = checkpoint_name(name, key), typing.get_type_hints(stage)["return"]
        found = self.store.load(checkpoint, kind)

        def compute() -> R:
            first = len(self.pieces)
            with self._heartbeat(name):
                record = self.call(stage, *inputs)
            made = Checkpoint(record, sorted(set(self.pieces[first:])))
            return self.store.save(checkpoint, made, kind, self.variables)

        self._last_report = time.monotonic()
        record = self.execute(name, checkpoint, parents, found, compute)
        status = "cached" if found else "computed"
        say(f"{status:8}  {name}")
        self.stages.append({"name": name, "status": status})
        self.checkpoints.append(checkpoint)
        self.pieces += found.pieces if found else []
        if dataclasses.is_dataclass(record):
            self._made[id(record)] = (record, checkpoint)
        return record

    def execute(
        self,
        name: str,
        checkpoint: str,
        parents: list[str],
        found: Checkpoint | None,
        compute: Callable[[], R],
    ) -> R:
        """Return the stage's record. `parents` are the checkpoints that it is made from."""
        return found.record if found else compute()

    def _describe(self, value: Any, parents: list[str]) -> Any:
        """A stage's input as JSON, to be hashed. Adds the checkpoints in it to `parents`."""
        if id(value) in self._made:
            parents.append(self._made[id(value)][1])
            return parents[-1]
        if value is self:
            return None
        if hasattr(value, "key"):
            return value.key
        if isinstance(value, np.ndarray):
            return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if dataclasses.is_dataclass(value):
            value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        if isinstance(value, Mapping):
            value = list(value.items())
        if isinstance(value, list | tuple | range):
            return [self._describe(item, parents) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    def load_piece(self, key: str, kind: type[R]) -> R | None:
        record = self.store.load_piece(digest(key), kind)
        if record is not None:
            self.pieces.append(digest(key))
        return record

    def save_piece(self, key: str, record: object) -> None:
        self.store.save_piece(digest(key), record)
        self.pieces.append(digest(key))

    def progress(self, task: str, done: int, total: int) -> None:
        """Short work stays silent; long work reports every few seconds, and at its end."""
        due = time.monotonic() - self._last_report >= PROGRESS_SECONDS
        if (due and done < total) or (done >= total and task in self._unfinished):
            (self._unfinished.add if done < total else self._unfinished.remove)(task)
            self._last_report = time.monotonic()
            self.show_progress(task, done, total)

    @contextmanager
    def _heartbeat(self, name: str) -> Iterator[None]:
        """A search cannot tell how far it is, but can show that it has not hung."""
        start, ended = time.monotonic(), threading.Event()

        def beat() -> None:
            while not ended.wait(HEARTBEAT_SECONDS):
                if (now := time.monotonic()) - self._last_report >= HEARTBEAT_SECONDS:
                    self.log(f"working   {name} ({now - start:.0f} s)")

        # Prefect's logger finds its task through the context.
        thread = threading.Thread(target=copy_context().run, args=[beat], daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def show_progress(self, task: str, done: int, total: int) -> None:
        self.log(f"{done / total:8.0%}  {task} ({done:,} of {total:,} parts)")

    def show_result(self, result: Result) -> None:
        computed = sum(stage["status"] == "computed" for stage in self.stages)
        self.log(
            f"Stages: {computed} computed, {len(self.stages) - computed} cached. "
            f"Rows read: {self.rows_read:,}. Report: {self.store.folder.path / 'report.html'}"
        )

    def log(self, message: str) -> None:
        say(message)
