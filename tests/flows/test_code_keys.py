"""A key changes with the code that a stage uses, and with no other."""

import ast
import gc
import os
import re
import subprocess
import sys

import pytest

from lvlingam import Result
from lvlingam.flows.runners import code
from lvlingam.flows.runners.code import Code
from lvlingam.simulate import simulate

SOURCES = {
    "p": "",
    "p.stage": '''
from p import helpers
from p.records import Record

def stage(record: Record, unused=1):
    """Words."""
    from p.late import later as soon
    shadowed = helpers.kernel(record)  # more words
    return soon(shadowed), unused

def shadowed(): return 1
def unused(): return 2
''',
    "p.helpers": """
import numba
from math import floor as rounded
BASE = 3
LIMIT = BASE + 4
TABLE = {}
TABLE["a"] = 5

@numba.njit(fastmath=False)
def kernel(x): return [rounded(LIMIT) for LIMIT in LIMIT], TABLE
def other(): return 6
""",
    "p.records": "class Record:\n    @property\n    def size(self): return 7",
    "p.late": "def later(x): return later(x - 8)",
}


def edited(sources, module, old, new):
    assert old in sources[module]
    return Code({**sources, module: sources[module].replace(old, new)})


@pytest.mark.parametrize(
    ("module", "old", "new", "matters"),
    [
        ("p.stage", "unused=1", "unused=0", True),
        ("p.helpers", "BASE = 3", "BASE = 3.0", True),
        ("p.helpers", "= 5", "= 0", True),
        ("p.helpers", "fastmath=False", "fastmath=True", True),
        ("p.helpers", "floor", "ceil", True),
        ("p.records", "7", "0", True),
        ("p.late", "8", "0", True),
        ("p.stage", "Words.", "Other\n    words.", False),
        ("p.stage", "(record)  # more words", "(\n        record,\n    )\n", False),
        ("p.stage", "return 1", "return 0", False),
        ("p.stage", "return 2", "return 0", False),
        ("p.helpers", "return 6", "return 0", False),
        ("p.helpers", "import numba", "import numba, os", False),
    ],
)
def test_which_edits_change_a_fingerprint(module, old, new, matters):
    names = frozenset({"p.stage.stage"})
    after = edited(SOURCES, module, old, new).fingerprint(names)
    assert (after != Code(SOURCES).fingerprint(names)) == matters


def test_a_key_is_the_same_in_every_process():
    script = """
from lvlingam.flows.methods import METHODS
from lvlingam.flows.runners.keys import key_of
print(key_of(METHODS))
"""
    keys = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(keys) == 1


def test_an_upgrade_repeats_only_what_it_touches(tmp_path, monkeypatch, cli):
    data, out, sources = tmp_path / "data.csv", tmp_path / "out", code.installed().sources
    simulate("bow", rows=1000)[0].to_csv(data, index=False)

    def upgraded(*edits):
        """Rows read and stages computed, once each named function or class has a new line."""
        changed = dict(sources)
        for module, name in edits:
            assert f" {name}" in changed[f"lvlingam.{module}"]
            changed[f"lvlingam.{module}"] += f"\n{name}.changed = True\n"
        upgrade = Code(changed)
        monkeypatch.setattr(code, "installed", lambda: upgrade)
        assert cli("run", data, "--out", out, "--no-server").code == 0
        result = Result.load(out).to_dict()
        computed = {stage["name"] for stage in result["stages"] if stage["status"] == "computed"}
        return result["rows_read"], computed

    assert upgraded()[0] == 1000
    outside = [("report.sections", "headline"), ("stages.settings", "MethodKeywords")]
    assert upgraded(*outside, ("storage.inputs.text.workbook", "Sheet")) == (0, set())
    rows, computed = upgraded(("stages.refine.moves", "reversals"))
    assert rows == 0 and {"refine", "weigh"} <= computed and "assemble" not in computed
    rows, computed = upgraded(("stages.cumulants.moments", "summarize"))
    assert rows == 0 and "cumulants" in computed and "survey" not in computed  # it kept the rows
    assert upgraded(("storage.inputs.cells", "to_numbers"))[0] == 1000


def test_an_edit_inside_a_compiled_kernel_changes_its_stage():
    module, before = "lvlingam.stages.prepare.gaussian", code.installed()
    kernel = re.search(r'@compiled\ndef .*?""".*?"""\n', before.sources[module], re.DOTALL)[0]
    after = edited(before.sources, module, kernel, f"{kernel}    pass\n")
    for stage, matters in [("prepare.decide", True), ("topdown.paper.rank_test", False)]:
        names = frozenset({f"lvlingam.stages.{stage}"})
        assert (after.fingerprint(names) != before.fingerprint(names)) == matters


def test_a_key_survives_a_finaliser_that_parses():
    def parse(*_):
        ast.parse("1")

    expected, thresholds = Code(SOURCES).reached(["p.stage"]), gc.get_threshold()
    gc.callbacks.append(parse)
    gc.set_threshold(5)
    try:
        assert Code(SOURCES).reached(["p.stage"]) == expected
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(parse)


def test_a_memo_spares_the_parsing_until_a_source_changes(tmp_path, monkeypatch):
    memo, names = tmp_path / "cache" / "memo.json", frozenset(["p.stage"])
    expected = Code(SOURCES).fingerprint(names)
    assert Code(SOURCES, memo).fingerprint(names) == expected
    with monkeypatch.context() as patch:
        patch.setattr(code, "_parsed", None)
        assert Code(SOURCES, memo).fingerprint(names) == expected
    other = {**SOURCES, "p.late": "def later(x): return x"}
    assert Code(other, memo).fingerprint(names) == Code(other).fingerprint(names) != expected
    for damaged in ("", "[]", memo.read_text()[:-9]):
        memo.write_text(damaged)
        assert Code(SOURCES, memo).fingerprint(names) == expected
    assert Code(SOURCES, memo / "unwritable.json").fingerprint(names) == expected
