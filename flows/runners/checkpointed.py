"""The runner of --no-server: each stage is looked up in the run folder before it is computed."""

import dataclasses
import time
import typing
import weakref
from collections.abc import Callable
from typing import Any

from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import R, Runner, say
from lvlingam.stages.findings.record import Findings, StageRun
from lvlingam.stages.settings import Settings
from lvlingam.storage.checkpoints import Checkpoint, Checkpoints, checkpoint_name, digest, marked
from lvlingam.storage.folder import RunFolder

PROGRESS_SECONDS = 2.0


class CheckpointedRunner(Runner):
    """Keys follow lineage: a stage's code, its inputs' keys, and the settings that it reads."""

    keeps = True
    heartbeat_seconds = 20.0

    def __init__(
        self, settings: Settings, folder: RunFolder, *, scheduler: str | None = None
    ) -> None:
        super().__init__(settings, scheduler=scheduler)
        self.store = Checkpoints(folder)
        self.checkpoints: list[str] = []  # the names of all that this run used
        self.pieces: list[str] = []
        self._made: dict[int, str] = {}  # the checkpoint of each record that is alive, by its id
        self._unfinished: set[str] = set()

    def __call__(self, name: str, stage: Callable[..., R], *inputs: Any) -> R:
        parents: list[str] = []

        def lineage(value: Any) -> str | None:
            if id(value) not in self._made:
                return None
            parents.append(self._made[id(value)])
            return parents[-1]

        key = key_of(stage, inputs, self.settings_for(stage), lineage=lineage)
        kind = typing.get_type_hints(stage)["return"]
        checkpoint = marked(checkpoint_name(name, key), kind)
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
        self.stages.append(StageRun(name=name, status=status))
        self.checkpoints.append(checkpoint)
        self.pieces += found.pieces if found else []
        if dataclasses.is_dataclass(record):
            self._made[id(record)] = checkpoint
            weakref.finalize(record, self._made.pop, id(record), None)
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

    def load_piece(self, key: str, kind: type[R]) -> R | None:
        record = self.store.load_piece(name := marked(digest(key), kind), kind)
        if record is not None:
            self.pieces.append(name)
        return record

    def save_piece(self, key: str, record: object) -> None:
        self.store.save_piece(name := marked(digest(key), type(record)), record)
        self.pieces.append(name)

    def progress(self, task: str, done: int, total: int) -> None:
        """Short work stays silent; long work reports every few seconds, and at its end."""
        due = time.monotonic() - self._last_report >= PROGRESS_SECONDS
        if (due and done < total) or (done >= total and task in self._unfinished):
            (self._unfinished.add if done < total else self._unfinished.remove)(task)
            self._last_report = time.monotonic()
            self.show_progress(task, done, total)

    def show_progress(self, task: str, done: int, total: int) -> None:
        self.log(f"{done / total:8.0%}  {task} ({done:,} of {total:,} parts)")

    def show_result(self, findings: Findings) -> None:
        computed = sum(stage.status == "computed" for stage in self.stages)
        self.log(
            f"Stages: {computed} computed, {len(self.stages) - computed} cached. "
            f"Rows read: {self.rows_read:,}. Report: {self.store.folder.path / 'report.html'}"
        )
