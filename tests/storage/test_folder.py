import errno
import json
import os
import subprocess
import sys
import threading
from dataclasses import replace

import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage import results
from lvlingam.storage.folder import RunFolder
from tests.interface.made_up import instrument

FINDINGS = instrument()._findings


def listing(path):
    return {p.relative_to(path).as_posix(): p.read_bytes() for p in path.rglob("*") if p.is_file()}


@pytest.fixture
def folder(tmp_path):
    with (folder := RunFolder(tmp_path / "out")).locked(print):
        pass
    return folder


@pytest.mark.parametrize("name", ["notes.txt", "result.json", "lvlingam.json", "checkpoints/x"])
def test_a_folder_with_other_peoples_files_is_refused_untouched(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"not lvlingam's.*{name.split('/')[0]}"):
        RunFolder(tmp_path).claim()
    assert [path.name for path in tmp_path.iterdir()] == [name.split("/")[0]]


def test_a_newer_format_is_refused(folder):
    folder.stamp.write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="format 2.*upgrade"):
        folder.claim()
    (folder.path / "result.json").write_text(json.dumps(FINDINGS.to_dict() | {"format_version": 3}))
    with pytest.raises(InputError, match="format 3.*upgrade"):
        results.read_result(folder.path)


def test_a_damaged_stamp_is_written_again(folder):
    folder.stamp.write_text("{")
    with folder.locked(print):
        assert json.loads(folder.stamp.read_text()) == {"format_version": 1}


def test_the_lock_holds_until_its_process_is_killed(folder):
    hold = (
        "import sys; from lvlingam.storage.folder import RunFolder\n"
        "with RunFolder(sys.argv[1]).locked(print): print('held', flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, folder.path], **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        with folder.locked(lambda message: threading.Timer(0.2, holder.kill).start()) as waited:
            assert waited
            assert holder.wait(timeout=5) < 0


def test_a_full_disk_is_named_and_leaves_the_last_result(folder, monkeypatch):
    results.publish(folder, FINDINGS, {"report.html": "first"}, {})
    before, synced = listing(folder.path), []

    def fsync(file):
        synced.append(file)
        if len(synced) == 3:  # after the report and result.json, within the history's copy
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="disk .* is full"):
        results.publish(folder, replace(FINDINGS, rows=2), {"report.html": "second"}, {})
    assert listing(folder.path) == before


def test_prune_removes_only_what_is_ours_and_unneeded(folder):
    old, new = "a" * 24, "b" * 24
    theirs = ["checkpoints/notes.json", "pieces/mine.npz", "results/000001/notes.txt", "todo.txt"]
    for rows, key in enumerate((old, new)):
        run = {"checkpoints": [f"stage-{key}"], "pieces": [key]}
        results.publish(folder, replace(FINDINGS, rows=rows), {"report.html": ""}, run)
    ours = [
        name
        for key in (old, new, "c" * 24)
        for name in (f"checkpoints/stage-{key}.json", f"pieces/{key}.npz")
    ]
    folder.write({folder.path / name: b"" for name in ours + theirs})
    for keep, left in ((None, ours[:4]), (1, ours[2:4])):
        results.prune(folder, keep, print)
        assert listing(folder.path).keys() & {*ours, *theirs} == {*left, *theirs}
    assert [entry.id for entry in results.history(folder)] == ["2"]
    assert results.read_result(folder.path, 2)["rows"] == 1
