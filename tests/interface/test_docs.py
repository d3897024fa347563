"""The examples in the README and docs/ run, their links lead somewhere, and nothing is left out.

A page's sh and python blocks run in order in one empty folder. `<!-- not run: why -->` on the line
before a block exempts it, for one that needs a server, a cluster or minutes. `<!-- printed -->`
before a text block says that the page's examples print each of its lines.
"""

import argparse
import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import lvlingam
from lvlingam import estimator, simulate
from lvlingam.cli.parser import build

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("deployments/*.md")]
BLOCK = re.compile(r"(<!-- not run: .+ -->\n+)?^```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
PRINTED = re.compile(r"^<!-- printed -->\n```text\n((?s:.*?))^```$", re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:,\d{3})*(?:\.\d+)?")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def read(page):
    return page.read_text(encoding="utf-8")


def run_script(code, cli):
    """Plain lvlingam commands run in this process, which saves seconds of imports on each."""
    printed = ""
    for line in code.replace("\\\n", " ").splitlines():
        if re.fullmatch(r"lvlingam [^|<>&;$*\\]+", line):
            outcome = cli(*shlex.split(line, comments=True)[1:])
            assert outcome.code == 0, outcome.err
            printed += outcome.out
        else:
            printed += run_in_shell(line)
    return printed


def run_in_shell(code):
    done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, code + done.stderr
    return done.stdout


def was_printed(quoted, printed):
    """With the same words, and numbers that differ no more than they may between machines."""

    def parts(line):
        numbers = [float(x.replace(",", "")) for x in NUMBER.findall(line)]
        return NUMBER.sub("#", line).split(), numbers

    words, numbers = parts(quoted)
    return (words, pytest.approx(numbers, rel=0.05, abs=0.02)) in map(parts, printed.splitlines())


@each_page
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_examples_run(page, tmp_path, monkeypatch, cli, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    matplotlib.use("Agg")
    namespace, printed = {"__name__": "__main__"}, ""
    for exempt, language, code in BLOCK.findall(read(page)):
        assert language in {"sh", "python", "text", "json", "yaml", "toml"}, code
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if not exempt:
                exec(compiled, namespace)
                printed += capsys.readouterr().out
        elif language == "sh" and not exempt:
            printed += run_script(code, cli)
    quoted = "".join(PRINTED.findall(read(page))).splitlines()
    assert [line for line in quoted if line and not was_printed(line, printed)] == [], printed


@each_page
def test_commands_that_are_not_run_still_parse(page):
    scripts = (code for _, language, code in BLOCK.findall(read(page)) if language == "sh")
    for line in "".join(scripts).replace("\\\n", " ").splitlines():
        if command := re.match(r"(?:\w+=\S+ )*(?:\S*/)?lvlingam ([a-z].*?)(?: [|>&].*)?$", line):
            words = shlex.split(command[1], comments=True)
            assert "--help" in words or build().parse_args(words).command == words[0]


@each_page
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", read(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[\w-]+\.md)", read(ROOT / "README.md")))
    assert listed == {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("module", [estimator, simulate])
def test_docstring_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_reference_names_the_whole_public_surface():
    (commands,) = (a for a in build()._actions if isinstance(a, argparse._SubParsersAction))
    actions = (action for parser in commands.choices.values() for action in parser._actions)
    model = lvlingam.LvLiNGAM().fit(simulate.simulate("bow", rows=5000)[0])
    public = {
        *commands.choices,
        *(action.option_strings[-1] for action in actions if action.option_strings),
        *lvlingam.__all__,
        *simulate.__all__,
        *simulate.GRAPHS,
        *(name for name in dir(model) + dir(model.result_) if not name.startswith("_")),
        *model.result_.to_dict(),
    }
    code = " ".join(re.findall(r"`([^`\n]+)`", read(ROOT / "docs/reference.md")))
    assert public - set(re.findall(r"[\w-]+", code)) == set()
