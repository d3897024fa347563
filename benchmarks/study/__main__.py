"""The paper's simulation study: python -m benchmarks.study [--quick]

Scores are kept in OUT/runs/METHOD.jsonl as they finish, and the same command resumes. After
changing a method, delete its file. The tables and plots cover everything that OUT holds.
"""

import argparse
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from benchmarks.study import peers, protocol, runs, summary


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("study-results"))
    parser.add_argument("--quick", action="store_true", help="3 repeats, up to 100K rows")
    parser.add_argument("--methods", nargs="+", choices=protocol.METHODS, default=protocol.METHODS)
    parser.add_argument("--graphs", nargs="+", choices=protocol.GRAPHS, default=())
    parser.add_argument("--sizes", nargs="+", type=int, metavar="ROWS")
    parser.add_argument("--repeats", type=int)
    peers.add_option(parser)
    args = parser.parse_args(arguments)
    sizes = args.sizes or (protocol.SIZES[:3] if args.quick else protocol.SIZES)
    repeats = (3 if args.quick else protocol.REPEATS) if args.repeats is None else args.repeats
    if min(sizes) < 100:
        parser.error("a size must be at least 100 rows")

    methods, with_peers = args.methods, any(method in protocol.PEERS for method in args.methods)
    if with_peers and not args.peers.exists():
        print(f"Leaving out the peers: no {args.peers}. Run `make .venv-lingam`.", file=sys.stderr)
        methods, with_peers = [method for method in methods if method in protocol.OURS], False
    folder = args.out / "runs"
    with peers.worker(args.peers) if with_peers else nullcontext() as ask:
        runs.run_missing(folder, methods, sizes, repeats, ask, args.graphs)
    finished = [run for method in protocol.METHODS for run in runs.stored(folder, method).values()]
    if not finished:
        parser.error("nothing was run")
    print(summary.write(pd.DataFrame(finished), args.out))


if __name__ == "__main__":
    main()
