from dataclasses import replace

import numpy as np
import pytest
import xarray
from scipy import stats

from lvlingam.flows.intake import measure
from lvlingam.flows.passes import measure as measuring
from lvlingam.flows.passes import parts as passes
from lvlingam.flows.passes import streamed
from lvlingam.flows.runners.checkpointed import CheckpointedRunner
from lvlingam.stages.cumulants.moments import summarize
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.errors import InputError
from lvlingam.stages.settings import Settings
from lvlingam.storage.folder import RunFolder
from tests.measuring import Interrupted, Keeper, measured, mixed, sample_at_most, table_of

BLOCKS = np.split(mixed(30_000, 3), 6)  # each longer than the least sample


def assert_same(first, second):
    for field in ("mean", "frame", "moments", "sampled", "groups"):
        np.testing.assert_array_equal(getattr(first.moments, field), getattr(second.moments, field))


@pytest.fixture
def short_head(monkeypatch):
    monkeypatch.setattr(measuring, "HEAD_ROWS", 10_000)


@pytest.mark.parametrize("later", [[0, 1, 2, 3, 4, 5], [5, 0, 1, 2, 3], [0, 1, 3]])
def test_only_new_parts_are_read_and_the_result_is_a_fresh_one(short_head, later):
    keeper, table = Keeper(), table_of(*(BLOCKS[i] for i in later))
    measure(table_of(*BLOCKS[:4]), keeper())
    data = measure(table, run := keeper())
    assert run.rows_read == 5000 * sum(i >= 4 for i in later)
    fresh = measured(table).moments
    np.testing.assert_allclose(data.moments.moments, fresh.moments, 1e-10, 1e-13)
    np.testing.assert_allclose(data.moments.sampled, fresh.sampled, 1e-10, 1e-13)


def test_merges_are_reused_only_while_their_parts_are_unchanged():
    keeper, blocks = Keeper(), np.split(mixed(3000, 2), 30)
    measure(table_of(*blocks[:25]), keeper())
    assert_same(measure(table_of(*blocks), run := keeper()), measured(table_of(*blocks)))
    assert sum(isinstance(keeper.pieces[key], measuring.Piece) for key in run.saved) == 5
    del blocks[3]
    assert_same(measure(table_of(*blocks), run := keeper()), measured(table_of(*blocks)))
    assert run.rows_read == 0


def test_only_the_spread_is_sampled_and_only_past_the_head(short_head):
    exact = Stored(summarize(np.vstack(BLOCKS), 12))
    source, forms = measured(table_of(*BLOCKS)).source, np.eye(3)
    np.testing.assert_allclose(source.joint(forms, 6), exact.joint(forms, 6), 1e-10, 1e-12)
    errors = np.abs(source.joint(forms, 12) / exact.joint(forms, 12) - 1)[-91:]
    assert 1e-9 < errors.max() < 0.05
    head = measured(table_of(*BLOCKS[:2])).moments
    np.testing.assert_array_equal(head.sampled, head.moments)


def test_methods_share_the_parts():
    keeper = Keeper()
    measure(table_of(*BLOCKS), keeper())
    measure(table_of(*BLOCKS), run := keeper(method="paper"))
    assert run.rows_read == 0


def test_an_interrupted_pass_does_not_read_its_finished_parts_again(monkeypatch):
    monkeypatch.setattr(passes, "WAVE", 4)
    keeper, table = Keeper(), table_of(*BLOCKS)
    with pytest.raises(Interrupted):
        measure(table, keeper(fail_after=3))
    data = measure(table, run := keeper())
    assert run.rows_read == 15_000
    assert_same(data, measured(table))


class Failing:
    key, rows = "failing", 5000

    def __init__(self, *errors):
        self.errors, self.tries = list(errors), 0

    def read_with(self, columns, raw):
        self.tries += 1
        if self.errors:
            raise self.errors.pop()
        return BLOCKS[0], []


def test_passing_read_errors_are_retried(monkeypatch):
    monkeypatch.setattr("lvlingam.storage.inputs.failures.RETRY_SECONDS", (0, 0))
    table = table_of(BLOCKS[0])
    flaky = replace(table, parts=(Failing(ConnectionResetError(), TimeoutError()),))
    assert_same(measured(flaky), measured(table))
    with pytest.raises(OSError, match="gone"):
        measured(replace(table, parts=(Failing(*[OSError("gone")] * 3),)))


@pytest.mark.parametrize("error", [InputError("bad"), FileNotFoundError("bad")])
def test_bad_input_is_not_retried(error):
    part = Failing(error)
    with pytest.raises(type(error)):
        measured(replace(table_of(BLOCKS[0]), parts=(part,)))
    assert part.tries == 1


def test_the_checkpoint_shows_labelled_cumulants_and_spares_the_next_run(tmp_path):
    folder, table = RunFolder(tmp_path), table_of(*BLOCKS[:2], names="uvw")
    folder.claim()
    with folder.locked(waiting=print):
        runs = [CheckpointedRunner(Settings(), folder) for _ in range(2)]
        assert_same(*(measure(table, run) for run in runs))
    assert [run.rows_read for run in runs] == [10_000, 0]
    stored = xarray.open_zarr(next(tmp_path.glob("checkpoints/cumulants-*.zarr"))).load()
    [fourth] = stored.cumulants.values[
        (stored.exponents.sel(variable="v") == 4) & (stored.exponents.sum("variable") == 4)
    ]
    assert fourth == pytest.approx(stats.kurtosis(np.vstack(BLOCKS[:2])[:, 1]))


WIDE = mixed(1200, 11) * 10.0 ** np.arange(11) + 1e4
FORMS = np.random.default_rng(1).normal(size=(4, 11)) / 4


@pytest.mark.parametrize("held", [0, 2**25])
def test_streamed_cumulants_equal_stored_ones(monkeypatch, held):
    monkeypatch.setattr(streamed, "HELD_VALUES", held)
    sample_at_most(monkeypatch, 800)
    holed = np.vstack([np.full((400, 11), np.nan), WIDE, np.where(np.eye(11), np.nan, WIDE[:11])])
    run = Keeper()()
    source = measure(table_of(*np.split(holed, [400, 900])), run).source
    exact = Stored(summarize(WIDE, 5))
    np.testing.assert_allclose(source.pairs(FORMS, 5), exact.pairs(FORMS, 5), 1e-8, 1e-10)
    triples = [s.triples(FORMS[0], FORMS[1:], 5).values for s in (source, exact)]
    np.testing.assert_allclose(*triples, 1e-8, 1e-10)
    assert run.rows_read == 3 * len(holed)


def test_rows_that_vanish_between_passes_are_noticed(monkeypatch):
    sample_at_most(monkeypatch, 800)
    source = measured(table_of(rows := WIDE.copy())).source
    rows[:5] = np.nan
    with pytest.raises(InputError, match="changed between two passes"):
        source.pairs(FORMS, 4)


def test_a_streamed_pass_resumes(monkeypatch):
    sample_at_most(monkeypatch, 800)
    keeper, table = Keeper(), table_of(*np.split(WIDE, 4))
    expected = measure(table, Keeper()()).source.pairs(FORMS, 4)
    measure(table, keeper())
    with pytest.raises(Interrupted):
        measure(table, keeper(fail_after=4)).source.pairs(FORMS, 4)  # and the repairs
    np.testing.assert_array_equal(measure(table, run := keeper()).source.pairs(FORMS, 4), expected)
    assert run.rows_read == 300


@pytest.mark.parametrize("width", [3, 11])
def test_resampled_triples_vary_as_theory_says(width):
    rows, unit = mixed(6000, width), np.eye(width)
    rows = rows[np.concatenate([rows[:4000, 0].argsort(), np.arange(4000, 6000)])]
    table = table_of(*np.split(rows, [4000, 5000]))
    source = measured(table, method="paper", bootstrap=1, max_latents=1).source
    triples, rng = source.triples(unit[0], unit[1:3], 4), np.random.default_rng(0)
    draws = np.array([triples.resample(rng).values for _ in range(300)])
    z = stats.zscore(rows)
    for index, terms in [
        ((0, 1, 1, 1, 0), z[:, 0] * z[:, 1]),
        ((1, 0, 0, 2, 0), z[:, 2] ** 2),
    ]:
        assert triples.values[index] == pytest.approx(terms.mean())
        error = terms.std() / np.sqrt(len(rows))
        assert draws[:, *index].mean() == pytest.approx(terms.mean(), abs=error / 3)
        assert draws[:, *index].std() == pytest.approx(error, rel=0.25)


def test_resampled_moments_vary_as_theory_says():
    rows = np.random.default_rng(4).normal(size=(5000, 2))
    source = measured(table_of(*np.split(rows, 5)), method="paper", bootstrap=1).source
    rng = np.random.default_rng(0)
    skews = [source.resample(rng).pairs(np.eye(2), 3)[0, 1, 3, 0] for _ in range(300)]
    assert np.std(skews) == pytest.approx(np.sqrt(6 / 5000), rel=0.25)
