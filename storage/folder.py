"""The run folder: who owns it, its lock, and atomic writes."""

import errno
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import FORMAT_VERSION

Content = bytes | Mapping[str, bytes]  # a file, or a folder's files


class RunFolder:
    """A folder that lvlingam owns. Everything that writes to it happens inside `locked`."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self.stamp = self.path / "lvlingam.json"
        self.private = self.path / ".lvlingam"  # nothing in it is needed between runs
        self.scratch = self.private / "scratch"
        self.task_cache = self.private / "prefect"

    def check(self, *, existing: bool = False) -> None:
        """Refuse a folder that is someone else's, or a newer release's."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file; a run needs a folder")
        # Listed first, as another run may be claiming the folder just now.
        present = sorted(p.name for p in self.path.glob("[!.]*") if p.name != "lost+found")
        stamp = read_json(self.stamp) or {}
        refuse_newer(self.path, stamp)
        if "format_version" in stamp or self.private.is_dir():
            return
        if existing:
            raise InputError(f"{self.path} is not a run folder; make one with `lvlingam run`")
        if present:
            raise InputError(
                f"{self.path} holds files that are not lvlingam's, such as {present[0]!r}; "
                "choose a new or empty folder"
            )

    def claim(self) -> None:
        """Create the folder, or make an empty one ours."""
        self.check()
        with self._explained():
            self.private.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def locked(self, waiting: Callable[[str], None]) -> Iterator[bool]:
        """Wait for other runs, and yield whether there were any. The lock dies with its process."""
        self.claim()
        lock, waited = FileLock(self.private / "lock"), False
        with self._explained():
            try:
                lock.acquire(blocking=False)
            except Timeout:
                waiting(f"Waiting for another run to finish with {self.path}")
                lock.acquire()
                waited = True
        try:
            self.check()
            remove(self.scratch)  # what a killed run left
            if read_json(self.stamp) is None:
                self.write({self.stamp: to_json({"format_version": FORMAT_VERSION})})
            yield waited
        finally:
            lock.release()

    def write(self, targets: Mapping[Path, Content], *, durable: bool = False) -> None:
        """Write everything under temporary names, then rename each in the order given."""
        drafts = {target: self.scratch / uuid.uuid4().hex for target in targets}
        try:
            with self._explained():
                for target, content in targets.items():
                    _write(drafts[target], content, durable)
                    target.parent.mkdir(exist_ok=True)
                for target, draft in drafts.items():
                    if draft.is_dir():
                        remove(target)  # a damaged checkpoint
                    draft.replace(target)
        finally:
            for draft in drafts.values():
                remove(draft)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(
                    f"the disk that holds {self.path} is full; free some space and run again, "
                    "which resumes from the finished stages"
                ) from error
            raise InputError(f"cannot write to {self.path}: {error.strerror or error}") from error


def refuse_newer(path: Path, content: dict[str, Any]) -> None:
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, which is newer than this release's "
            f"{FORMAT_VERSION}; upgrade lvlingam"
        )


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()


def _write(path: Path, content: Content, durable: bool) -> None:
    if isinstance(content, Mapping):
        for name, data in content.items():
            _write(path / name, data, durable)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        if durable:  # a checkpoint that a power cut damages fails its checksum instead
            file.flush()
            os.fsync(file.fileno())


def to_json(content: dict[str, Any]) -> bytes:
    """Indented, but for lists of numbers, which take a line each."""
    text = json.dumps(content, indent=1, allow_nan=False).encode()
    return re.sub(rb"\[\n[-+.,e\d\s]*\]", lambda found: b"".join(found[0].split()), text) + b"\n"


def read_json(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None
