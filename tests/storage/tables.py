"""Random tables, and reading an opened one as a worker would."""

import pickle

import numpy as np
import pandas as pd


def random_table(seed):
    """Floats of any size with gaps, integers, and a column of text somewhere among them."""
    rng = np.random.default_rng(seed)
    rows, width = rng.integers(60, 90), rng.integers(2, 6)
    values = rng.normal(size=(rows, width)) * 10.0 ** rng.integers(-9, 9, width)
    values[rng.random(values.shape) < 0.05] = np.nan
    frame = pd.DataFrame(values).add_prefix("v").assign(count=rng.integers(-999, 9999, rows))
    sites = rng.choice(["north", "# 7", 'a "b", c', "12 Oak Rd", "NA;1"], rows).astype(object)
    frame.insert(int(rng.integers(1, width)) * (seed % 2), "site", pd.Series(sites, dtype=object))
    return frame


def numbers(frame):
    return frame.select_dtypes("number")


def read(table):
    parts = pickle.loads(pickle.dumps(table.parts))
    return np.vstack([part.read(table.columns) for part in reversed(parts)][::-1])
