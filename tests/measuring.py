"""Small tables and runners for the tests of the passes. Dask workers import this too."""

import numpy as np

from lvlingam.flows.intake import measure
from lvlingam.flows.passes import excerpts
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs.arrays import ArrayPart, Sliced
from lvlingam.storage.inputs.table import Table


def mixed(rows, width, seed=0):
    """Skewed, correlated columns."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(width) + np.triu(rng.uniform(0.2, 0.6, (width, width)), 1)
    return rng.gamma(2.0, size=(rows, width)) @ mixing


def table_of(*blocks, names=None, chosen=False):
    """A table with one part for each block of rows."""
    names = tuple(names or (f"x{j}" for j in range(blocks[0].shape[1])))
    parts = tuple(ArrayPart((Sliced(block, names),), 0, len(block)) for block in blocks)
    return Table("table", names, parts, chosen)


def sample_at_most(monkeypatch, rows):
    """Make a longer table count as large: no longer its own sample."""
    monkeypatch.setattr(excerpts, "SAMPLE_VALUES", 0)
    monkeypatch.setattr(excerpts, "LEAST_SAMPLE", rows)


def opened_table(opened):
    return Table("table", tuple(opened.columns), tuple(opened.parts))


def measured(table, **settings):
    return measure(table, Runner(Settings(**settings)))


def pair_cumulants(data, order=6):
    return data.source.pairs(np.eye(len(data.names)), order)


class Interrupted(Exception):
    pass


class Keeper:
    """Makes runners that share their pieces, and can fail after saving some."""

    def __init__(self):
        self.pieces = {}

    def __call__(self, *, fail_after=None, scheduler=None, **settings):
        run, saved = Runner(Settings(**settings), scheduler=scheduler), []

        def save(key, record):
            self.pieces[key] = record
            saved.append(key)
            if len(saved) == fail_after:
                raise Interrupted

        run.keeps, run.saved = True, saved
        run.save_piece, run.load_piece = save, lambda key, kind: self.pieces.get(key)
        return run


def noisy_graph(start: Graph, rng: np.random.Generator, *, penalty: float) -> Graph:
    noise = penalty * rng.normal(size=start.B.shape)
    return Graph(start.B + noise, rng.normal(size=(len(start.B), rng.integers(3))))
