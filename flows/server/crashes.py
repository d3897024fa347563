"""Telling the server of runs that were killed, and so could not tell it themselves.

A run leaves a note in its folder, and holds a lock that dies with its process. A note whose lock is
free is a killed run's.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId, TaskRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from lvlingam.storage.folder import RunFolder

MESSAGE = "Its process ended without a word, as after kill -9. The next run resumes from there."


@contextmanager
def noted(folder: RunFolder) -> Iterator[None]:
    """Around the whole of a flow run, its wait for the folder included."""
    folder.claim()
    note = folder.private / f"{flow_run.id}.running"
    try:
        with _lock(note):
            note.touch()
            try:
                mark(folder)
                yield
            finally:
                note.unlink(missing_ok=True)
    finally:
        note.with_suffix(".lock").unlink(missing_ok=True)


def mark(folder: RunFolder) -> None:
    """Set the folder's killed runs to Crashed. One that another server knows keeps its note."""
    for note in folder.private.glob("*.running"):
        with suppress(Timeout, ObjectNotFound, ValueError):
            with _lock(note).acquire(blocking=False):
                if note.exists():  # or it has just ended in order
                    _crash(UUID(note.stem))
                note.unlink(missing_ok=True)
            note.with_suffix(".lock").unlink(missing_ok=True)


def _lock(note: Path) -> FileLock:
    return FileLock(note.with_suffix(".lock"))


def _crash(run: UUID) -> None:
    with get_client(sync_client=True) as client:
        state = client.read_flow_run(run).state
        if state and (state.is_running() or state.is_cancelling()):
            client.set_flow_run_state(run, Crashed(message=MESSAGE), force=True)
        of_run = FlowRunFilter(id=FlowRunFilterId(any_=[run]))
        begun = TaskRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING"]}}})
        for task in client.read_task_runs(flow_run_filter=of_run, task_run_filter=begun):
            client.set_task_run_state(task.id, Crashed(message=MESSAGE), force=True)
