"""The commands and their flags. Imports nothing heavy.

A flag's destination is named after a field of `Settings`, `Knowledge` or `ReadOptions`. It is None
when absent, so that each default stands only in its class.
"""

import argparse
import csv
from typing import Any, NoReturn

from lvlingam.stages.errors import InputError
from lvlingam.stages.settings import METHODS, Settings


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print("lvlingam", version("lvlingam"))
        parser.exit()


def build() -> argparse.ArgumentParser:
    parser = Parser(
        prog="lvlingam",
        description="Find the sparsest linear causal graph with hidden confounders in a table.",
        epilog="Start with `lvlingam demo`. Each command has its own --help.",
    )
    parser.add_argument("--version", action=ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    demo = command("demo", "simulate data, run the flow, and show the result beside the truth")
    demo.add_argument("--out", default="demo-run", metavar="DIR", help="default: %(default)s")
    _add_simulation(demo, graph="tree5")
    _add_no_server(demo)

    run = command("run", "find the causal graph of a table; a second run resumes or updates it")
    _add_analysis(run)
    _add_no_server(run)

    show = command("show", "print a run folder's latest result, or an earlier one")
    show.add_argument("folder", metavar="DIR", help="a run folder")
    show.add_argument("--result", metavar="N", help="a number from `lvlingam history`")
    show.add_argument("--json", action="store_true", help="print the content of result.json")

    history = command("history", "list the results in a run folder")
    history.add_argument("folder", metavar="DIR", help="a run folder")

    prune = command("prune", "remove the checkpoints that no result in a run folder needs")
    prune.add_argument("folder", metavar="DIR", help="a run folder")
    prune.add_argument(
        "--keep", type=positive, metavar="N", help="first delete all but the N latest results"
    )

    simulate = command("simulate", "write data from a known graph, and print that graph")
    simulate.add_argument(
        "--out", required=True, metavar="FILE", help="a new .csv, .tsv, .parquet, .npy or .zarr"
    )
    simulate.add_argument("--truth", metavar="FILE", help="a new file for the true model, as JSON")
    simulate.add_argument("--force", action="store_true", help="overwrite files that exist")
    _add_simulation(simulate, graph="figure1")

    ui = command("ui", "run a Prefect server on 127.0.0.1 until Ctrl-C; later runs find it")
    ui.add_argument("--port", type=port, help="default: 4200, or any free port if that is taken")

    serve = command("serve", "run the flow on a schedule until Ctrl-C")
    schedule = serve.add_argument_group("schedule (with none, runs start only from the UI)")
    when = schedule.add_mutually_exclusive_group()
    when.add_argument(
        "--cron", help='"minute hour day month weekday", quoted: "0 6 * * *" is daily at 6:00'
    )
    when.add_argument("--interval", type=positive, metavar="SECONDS", help="the time between runs")
    schedule.add_argument("--timezone", help="for --cron, such as Europe/Paris (default: UTC)")
    schedule.add_argument("--name", help="the deployment's name (default: the run folder's)")
    _add_analysis(serve)
    return parser


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        help="a CSV, TSV, Parquet, Zarr, .npy, .xlsx or NetCDF file; or a folder, "
        "a quoted glob or an fsspec URL of such files",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        help="the run folder: new, empty, or an earlier run's",
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="a dask.distributed scheduler, as tcp://HOST:PORT (default: this machine's cores)",
    )
    _add_reading(parser.add_argument_group("reading").add_argument)
    _add_settings(parser.add_argument_group("method").add_argument)
    _add_knowledge(parser.add_argument_group("prior knowledge (repeat as needed)").add_argument)


def _add_reading(add: Any) -> None:
    lists = {"type": names, "action": "extend", "metavar": "A,B,C"}
    add("--columns", **lists, help="the columns to use; quote a name with a comma: 'a,\"b,c\"'")
    add("--exclude", **lists, help="the columns to leave out")
    add("--separator", metavar="CHAR", help="one character, tab or space (default: detected)")
    add("--decimal", metavar="CHAR", help="the decimal mark, . or , (default: detected)")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252 (default: detected)")
    add("--header", type=int, metavar="LINE", help="the line of the names, from 1; 0 for none")
    add(
        "--missing", action="append", metavar="TEXT", help="also means missing, as -999; repeatable"
    )
    add("--sheet", metavar="NAME", help="the sheet of an .xlsx file")


def _add_settings(add: Any) -> None:
    add("--method", choices=METHODS, help="default: refined, which has no thresholds to tune")
    add(
        "--max-latents",
        type=int,
        metavar="N",
        help=f"the most latents that two variables may share (default: {Settings.max_latents})",
    )
    add(
        "--penalty",
        type=float,
        metavar="C",
        help="for refined, the cost of an edge or latent; more is sparser (default: 1)",
    )
    for name, what in (
        ("rank", "the share of singular values that counts as zero in a rank test"),
        ("edge", "coefficients below this are zero"),
        ("latent", "loadings below this are zero"),
    ):
        text = f"for the paper's methods, {what} (default: the paper's value)"
        add(f"--{name}-threshold", type=float, metavar="T", help=text)
    add("--bootstrap", type=int, metavar="N", help="how often each edge recurs in N resamples")
    add("--seed", type=int, metavar="N", help="the seed of every random choice (default: 0)")
    add("--truth", metavar="FILE", help="for paper-oracle, the file of `lvlingam simulate --truth`")


def _add_knowledge(add: Any) -> None:
    add(
        "--tier",
        dest="tiers",
        type=names,
        action="append",
        metavar="A,B,C",
        help="a group of columns, earliest first: --tier a,b --tier c bars c from causing a or b",
    )
    pairs = {"nargs": 2, "action": "append", "metavar": ("CAUSE", "EFFECT")}
    for kind, what in (("edge", "direct edge"), ("path", "directed path")):
        add(f"--require-{kind}", dest=f"required_{kind}s", **pairs, help=f"there must be a {what}")
        add(f"--forbid-{kind}", dest=f"forbidden_{kind}s", **pairs, help=f"there may be no {what}")


def _add_simulation(parser: argparse.ArgumentParser, *, graph: str) -> None:
    add = parser.add_argument
    add(
        "--graph",
        default=graph,
        help="bow, instrument, front_door, tree5, figure1, random, ... (default: %(default)s)",
    )
    add("--rows", type=int, metavar="N", help="default: 100000")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--setting", help="the noise and coefficients: paper (default), signed, laplace or uniform")
    add("--variables", type=int, metavar="N", help="for --graph random (default: 10)")
    add("--latents", type=int, metavar="N", help="for --graph random (default: 3)")


def _add_no_server(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-server", action="store_true", help="the same stages and checkpoints, without Prefect"
    )


def names(text: str) -> list[str]:
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    if not (found := [cell.strip() for cell in cells if cell.strip()]):
        raise argparse.ArgumentTypeError("expected column names, separated by commas")
    return found


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"expected a port from 0 to 65535, not {text!r}")
    return int(text)
