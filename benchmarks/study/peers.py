"""DirectLiNGAM and its kin from the real lingam package, which pins an older scipy."""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lvlingam.stages.records import Floats

HERE = Path(__file__).parent
Ask = Callable[[str, Floats], tuple[Floats, Floats]]


class PeerFailed(RuntimeError):
    """The peer raised an exception on this data."""


def add_option(parser: argparse.ArgumentParser) -> None:
    default = HERE.parents[1] / ".venv-lingam" / "bin" / "python"
    text = "a Python that has the lingam package (`make .venv-lingam` creates the default)"
    parser.add_argument("--peers", type=Path, default=default, metavar="PYTHON", help=text)


def as_graph(adjacency: Floats) -> tuple[Floats, Floats]:
    """(B, Λ), where each pair that the peer marks with NaN counts as one latent."""
    marked = np.isnan(adjacency[:, : len(adjacency)])
    pairs = np.argwhere(np.triu(marked | marked.T, 1))
    return np.nan_to_num(adjacency), np.eye(len(adjacency))[pairs].sum(axis=1).T


def edge_weights(ask: Ask, method: str, X: Floats) -> Floats:
    """``[effect, cause]``: 1 for an edge, and ½ each way for one that FLOP leaves undirected."""
    try:
        B = ask(method, X)[0]
    except PeerFailed:
        return np.zeros((X.shape[1],) * 2)
    return B if method == "FLOP" else (B != 0) * 1.0


@contextmanager
def worker(python: Path) -> Iterator[Ask]:
    """One process for all requests, since importing lingam takes longer than most fits."""
    command, pipe = [python, "-P", HERE / "peer_worker.py"], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process,
    ):

        def ask(method: str, X: Floats) -> tuple[Floats, Floats]:
            assert process.stdin and process.stdout
            np.save(path := f"{folder}/X.npy", X)
            print(json.dumps([method, path]), file=process.stdin, flush=True)
            if not (line := process.stdout.readline()):
                raise SystemExit(f"{python} stopped while running {method}")
            if isinstance(answer := json.loads(line), str):
                raise PeerFailed(answer)
            return as_graph(np.array(answer))

        try:
            yield ask
        finally:
            process.kill()
