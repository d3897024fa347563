"""A whole command on a small table, beside a script: python -m benchmarks.startup

Both are fresh processes that read the same CSV file, so their imports count. A first run of each
fills the caches of compiled code, and is not timed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import random_graph, sample
from benchmarks.common import markdown
from benchmarks.study import peers

SCRIPT = """
import sys, lingam, pandas
print(lingam.DirectLiNGAM().fit(pandas.read_csv(sys.argv[1])).adjacency_matrix_)
"""


def timed(*command):
    """The seconds by the clock and of CPU. Python may keep its bytecode, as an installer does."""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    clock, cpu = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - clock, sum(os.times()[2:4]) - cpu


def beside(python, seed):
    """The times of `lvlingam run` and of the script."""
    X, _, _ = sample(random_graph(5, 1, seed), 10_000, seed)
    with tempfile.TemporaryDirectory() as name:
        data, out = Path(name) / "X.csv", Path(name) / "run"
        pd.DataFrame(X).add_prefix("x").to_csv(data, index=False)
        ours = timed(sys.executable, "-m", "lvlingam", "run", data, "--out", out, "--no-server")
        return ours, timed(python, "-P", "-c", SCRIPT, data)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition(":")[0])
    parser.add_argument("--seeds", type=int, default=5, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    peers.add_option(parser)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    beside(options.peers, seeds[0])
    ours, theirs = np.mean([beside(options.peers, seed) for seed in seeds], axis=0)
    rows = [
        [name, f"{own:.1f} s", f"{other:.1f} s", f"{own / other:.2f} ×"]
        for name, own, other in zip(("By the clock", "CPU"), ours, theirs, strict=True)
    ]
    print(markdown(["10,000 × 5", "lvlingam run", "DirectLiNGAM's script", "Ratio"], rows), end="")
