"""The results that a run folder keeps: the latest at its top, and every one under results/."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import Findings
from lvlingam.storage.checkpoints import ROWS, Checkpoints
from lvlingam.storage.folder import Content, RunFolder, read_json, refuse_newer, remove, to_json

RESULT = "result.json"
RUN = "run.json"


@dataclass(frozen=True)
class Entry:
    """One finished run."""

    path: Path

    @property
    def id(self) -> str:
        return str(int(self.path.name))

    def run(self) -> dict[str, Any]:
        """When it `finished`, its `files`, and the `checkpoints` and `pieces` that it used."""
        return read_json(self.path / RUN) or {}

    def findings(self) -> Findings | None:
        """None if its result.json has been damaged."""
        return _findings(_read(self.path / RESULT))


def history(folder: RunFolder) -> list[Entry]:
    """Every finished run, oldest first."""
    files = (file for name in (RESULT, RUN) for file in folder.path.glob(f"results/*/{name}"))
    paths = {file.parent for file in files if file.parent.name.isdecimal()}
    return [Entry(path) for path in sorted(paths, key=lambda path: int(path.name))]


def read_result(path: str | Path, id: str | int | None = None) -> dict[str, Any]:
    """The latest result in a run folder, or the one numbered `id`. `path` may be a result.json."""
    folder = RunFolder(path)
    if id is not None:
        found = [entry for entry in history(folder) if entry.id == str(id).lstrip("0")]
        if not found:
            raise InputError(f"{path} has no result {id}; `lvlingam history` lists them")
        file = found[0].path / RESULT
    else:
        file = folder.path if folder.path.is_file() else folder.path / RESULT
    if not file.exists():
        raise InputError(f"there is no result in {path}; `lvlingam run` makes one")
    if _findings(content := _read(file)) is None:
        raise InputError(f"{file} is damaged, or no result; `lvlingam run` writes it again")
    return content


def publish(
    folder: RunFolder, findings: Findings, files: dict[str, str], run: dict[str, Any]
) -> None:
    """Make a result the latest, and add it to the history."""
    taken = (int(path.name) for path in folder.path.glob("results/*") if path.name.isdecimal())
    number = max(taken, default=0) + 1
    latest = {name: text.encode(errors="backslashreplace") for name, text in files.items()}
    latest[RESULT] = to_json(findings.to_dict())
    targets: dict[Path, Content] = {folder.path / name: data for name, data in latest.items()}
    # Last, so that a run killed before this leaves the history as if it had never been.
    entry = {**latest, RUN: to_json({"files": list(files), **run})}
    folder.write({**targets, folder.path / "results" / f"{number:06d}": entry}, durable=True)


def prune(
    folder: RunFolder, keep: int | None, waiting: Callable[[str], None], *, rows: bool = False
) -> str:
    """Forget all but the `keep` latest results, if given, then remove what no result needs.

    With `rows`, also remove whatever holds rows of the table.
    """
    with folder.locked(waiting):
        entries = history(folder)
        forgotten, kept = (entries[:-keep], entries[-keep:]) if keep else ([], entries)
        for entry in forgotten:
            _forget(entry)
        runs = [entry.run() for entry in kept]
        needed = {n for run in runs for n in (*run.get("checkpoints", ()), *run.get("pieces", ()))}
        needed = {name for name in needed if not (rows and name.startswith(ROWS))}
        count, size = Checkpoints(folder).prune(needed)
        remove(folder.task_cache)  # only Prefect's notes: the checkpoints decide what is cached
    return f"Results removed: {len(forgotten)}. Checkpoints removed: {count} ({size / 1e6:.1f} MB)."


def _forget(entry: Entry) -> None:
    """Remove a result, but nothing that someone has put beside it."""
    ours = {*entry.run().get("files", ()), RESULT, RUN}
    for path in sorted(entry.path.iterdir(), key=lambda path: path.name == RUN):
        if path.name in ours:
            path.unlink()
    if not any(entry.path.iterdir()):
        entry.path.rmdir()


def _read(file: Path) -> dict[str, Any]:
    content = read_json(file) or {}
    refuse_newer(file, content)
    return content


def _findings(content: dict[str, Any]) -> Findings | None:
    try:
        return Findings.from_dict(content)
    except TypeError:
        return None
