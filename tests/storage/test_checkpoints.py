import json
from dataclasses import dataclass, field, fields, is_dataclass

import numpy as np
import pytest
import xarray

from lvlingam.stages.records import Bools, Floats, Ints, dims
from lvlingam.storage.checkpoints import Checkpoint, Checkpoints, checkpoint_name, digest
from lvlingam.storage.folder import RunFolder

NAMES = ["a/b", "τ", "<c>"]
NAME = checkpoint_name("stage", digest("key"))


@dataclass(frozen=True)
class Inner:
    loadings: Floats = dims("variable", "latent")


@dataclass(frozen=True, kw_only=True)
class Outer:
    remaining: list[int]
    ancestor: Bools = dims("form", "other_form")
    counts: Ints = dims("term", "term")
    models: list[Inner]
    best: Inner | None = None
    absent: Floats | None = None
    pairs: tuple[tuple[int, str], ...] = ()
    by_name: dict[str, Floats] = field(default_factory=dict)
    by_pair: dict[tuple[int, int], float] = field(default_factory=dict)


@dataclass(frozen=True)
class Plain:
    score: float
    counts: dict[str, int]


RECORD = Outer(
    remaining=[2, 0],
    ancestor=np.array([[False, True], [False, False]]),
    counts=np.array([[1, 2], [3, 4]]),
    models=[Inner(np.zeros((3, 0))), Inner(np.array([[1.0, np.nan], [np.inf, 1e-300], [0, 1]]))],
    best=Inner(np.ones((3, 1))),
    pairs=((1, "x"), (2, "y")),
    by_name={"z": np.array(2.5), "../a": np.arange(3.0)},
    by_pair={(0, 1): float("inf")},
)
PLAIN = Plain(0.1 + 0.2, {"$array": 1, "b": 2})


def assert_same(found, expected):
    assert type(found) is type(expected)
    if is_dataclass(expected):
        for f in fields(expected):
            assert_same(getattr(found, f.name), getattr(expected, f.name))
    elif isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.fixture
def store(tmp_path):
    return Checkpoints(RunFolder(tmp_path))


@pytest.mark.parametrize("record", [RECORD, PLAIN])
def test_a_record_comes_back_exactly(store, record):
    kind = type(record)
    assert store.load(NAME, kind) is None
    assert_same(store.save(NAME, Checkpoint(record, ["piece"]), kind, NAMES), record)
    assert_same(store.load(NAME, kind), Checkpoint(record, ["piece"]))
    store.save_piece(digest("piece"), record)
    assert_same(store.load_piece(digest("piece"), kind), record)


@pytest.mark.filterwarnings("error")
def test_xarray_opens_a_checkpoint_with_the_columns_as_labels(store):
    store.save(NAME, Checkpoint(RECORD, []), Outer, NAMES)
    dataset = xarray.open_zarr(store.stages / f"{NAME}.zarr")
    assert dataset["ancestor"].sel(form="<c>", other_form="a/b")
    assert dataset["models.1.loadings"].sel(variable="τ").values.tolist() == [np.inf, 1e-300]
    assert dataset.attrs["record"]["remaining"] == [2, 0]


def test_numpy_scalars_are_stored_as_plain_json(store):
    store.save(NAME, Checkpoint(Plain(np.float32(0.5), {"n": np.int64(3)}), []), Plain, NAMES)
    content = json.loads((store.stages / f"{NAME}.json").read_text())
    assert content["record"] == {"score": 0.5, "counts": {"n": 3}}


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize("record", [RECORD, PLAIN])
def test_any_file_deleted_cut_or_altered_is_noticed(store, record):
    store.save(NAME, Checkpoint(record, []), type(record), NAMES)
    for path in [path for path in store.stages.rglob("*") if path.is_file()]:
        sound = path.read_bytes()
        for damaged in (b"", b"[]", sound[:-1], flipped(sound, len(sound) // 2)):
            path.write_bytes(damaged)
            assert store.load(NAME, type(record)) is None, path
        path.unlink()
        assert store.load(NAME, type(record)) is None, path
        path.write_bytes(sound)
    assert store.load(NAME, type(record)) is not None


def test_a_piece_with_any_byte_altered_never_loads_as_something_else(store):
    record, name = Inner(np.array([[1.5, 2.5]])), digest("piece")
    store.save_piece(name, record)
    path = store.pieces / f"{name}.npz"
    sound = path.read_bytes()
    for at in range(len(sound)):
        path.write_bytes(flipped(sound, at))
        if (found := store.load_piece(name, Inner)) is not None:  # a date in the zip file, say
            assert_same(found, record)
    path.write_bytes(sound[:-30])
    assert store.load_piece(name, Inner) is None


@pytest.mark.parametrize("record", [RECORD, PLAIN])
def test_a_checkpoint_under_another_name_is_not_trusted(store, record):
    store.save(NAME, Checkpoint(record, []), type(record), NAMES)
    [path], other = store.stages.iterdir(), checkpoint_name("stage", digest("other"))
    path.rename(path.with_stem(other))
    assert store.load(other, type(record)) is None


@pytest.mark.parametrize("column", ["../../x", "a\0b", "名前", "x" * 500, "C:\\con.", "a.b"])
def test_any_column_name_gives_a_file_in_the_folder_that_prune_knows(store, column):
    name = checkpoint_name(f"residualize-1-{column}", digest("key"))
    store.save(name, Checkpoint(PLAIN, []), Plain, NAMES)
    assert [path.stem for path in store.stages.iterdir()] == [name]
    assert store.prune({name})[0] == 0
    assert store.prune(set())[0] == 1
