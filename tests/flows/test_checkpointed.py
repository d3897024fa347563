import gc
import queue
import weakref
from dataclasses import dataclass, replace

import numpy as np
import pytest

from lvlingam.flows.runners import checkpointed
from lvlingam.flows.runners.checkpointed import CheckpointedRunner
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.findings.change import describe_change
from lvlingam.stages.records import Floats, dims
from lvlingam.stages.settings import Settings
from lvlingam.storage.folder import RunFolder
from tests.interface.made_up import made_up


@dataclass(frozen=True)
class Values:
    values: Floats = dims("variable")


@dataclass(frozen=True)
class Wrapper:
    inner: Values


def first(values: Floats) -> Values:
    return Values(values + 1)


def second(wrapper: Wrapper, *, penalty: float) -> Values:
    return Values(wrapper.inner.values * penalty)


def third(record: Values) -> Values:
    return Values(-record.values)


@pytest.fixture
def chain(tmp_path):
    def run_chain(values=(1.0, 2.0), **settings):
        run = CheckpointedRunner(Settings(**settings), RunFolder(tmp_path))
        wrapper = Wrapper(run("first", first, np.array(values)))
        last = run("third", third, run("second", second, wrapper))
        return last.values.tolist(), [s.name for s in run.stages if s.status == "computed"]

    assert run_chain() == ([-2, -3], ["first", "second", "third"])
    return run_chain


def test_only_the_settings_that_a_stage_reads_are_in_its_key(chain):
    assert chain(seed=5) == ([-2, -3], [])
    assert chain(penalty=2) == ([-4, -6], ["second", "third"])
    assert chain(penalty=1) == ([-2, -3], [])


def test_a_changed_input_reaches_every_later_stage(chain):
    assert chain(values=(1.0, 5.0)) == ([-2, -6], ["first", "second", "third"])


def test_a_damaged_checkpoint_alone_is_computed_again(chain, tmp_path):
    [chunk] = tmp_path.glob("checkpoints/second-*.zarr/values/0")
    chunk.unlink()
    assert chain() == ([-2, -3], ["second"])
    assert chain() == ([-2, -3], [])


def test_only_long_work_shows_progress(tmp_path, capsys, monkeypatch):
    run = CheckpointedRunner(Settings(), RunFolder(tmp_path))
    for seconds, done in ((60, 1), (60, 4), (0, 1), (60, 2), (60, 4)):
        monkeypatch.setattr(checkpointed, "PROGRESS_SECONDS", seconds)
        run.progress("pass", done, 4)
    shown = capsys.readouterr().err
    assert shown == "     25%  pass (1 of 4 parts)\n    100%  pass (4 of 4 parts)\n"


@pytest.mark.parametrize("keeps", [True, False])
def test_a_long_stage_without_parts_shows_that_it_is_working(tmp_path, keeps):
    folder, said = RunFolder(tmp_path), queue.Queue()
    run = CheckpointedRunner(Settings(), folder) if keeps else Runner(Settings())
    run.log, run.heartbeat_seconds = said.put, 0.01

    def search() -> Values:
        assert said.get(timeout=60).startswith("working   refine (")
        return Values(np.ones(1))

    with folder.locked(print):
        assert run("refine", search).values == [1]


def result(variables, edges, Lambda, verdict="good", rows=100):
    B = [[cause + effect in edges for cause in variables] for effect in variables]
    findings = made_up(variables, B, Lambda, rows=rows)._findings
    return replace(findings, fit=replace(findings.fit, verdict=verdict))


def test_change_goes_by_names_and_counts_latents_on_the_same_children():
    old = result(["a", "b", "c"], ["ab", "bc"], [[1, 0], [0.5, 1], [0, 2]])
    new = result(["c", "b", "a"], ["ab", "cb"], [[0, 0], [1, 1], [3, 4]], "poor", 2000)
    change = describe_change("7", old, new)
    assert change.added_edges == [["c", "b"]]
    assert change.removed_edges == change.removed_latents == [["b", "c"]]
    assert change.added_latents == [["a", "b"]]
    assert change.summary == (
        "Since result 7: added c → b; removed b → c; added a latent on a, b; removed a latent on "
        "b, c. The fit was good and is now poor. Rows went from 100 to 2,000."
    )
    assert describe_change("7", old, old).summary == "The graph is the same as in result 7."


def test_a_record_that_no_stage_needs_any_more_is_released(tmp_path):
    run = CheckpointedRunner(Settings(), RunFolder(tmp_path))
    record = weakref.ref(run("first", first, np.ones(2)))
    gc.collect()
    assert record() is None
