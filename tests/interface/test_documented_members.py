"""Whatever the reference says that a result has, it has."""

import re
from pathlib import Path

import pytest

from lvlingam import LvLiNGAM, Result
from lvlingam.flows.keywords import Keywords
from lvlingam.simulate import simulate
from lvlingam.stages.options import options

REFERENCE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")


def table(heading):
    """The names in the first column of a section's table."""
    section = REFERENCE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    cells = [line.split("|")[1] for line in section.splitlines() if line.startswith("| `")]
    assert cells
    return {name for cell in cells for name in re.findall(r"`(\w+)", cell)}


@pytest.fixture(scope="module")
def model():
    return LvLiNGAM(bootstrap=2).fit(simulate("bow", rows=2000)[0])


def test_the_estimator_and_the_result_have_their_members(model):
    assert not {name for name in table("The estimator") if not hasattr(model, name)}
    assert table("The result") | {"load"} == {n for n in dir(Result) if not n.startswith("_")}


def test_result_json_has_just_the_keys_described(model):
    assert table("result.json") == model.result_.to_dict().keys()


def test_nested_keys_are_attributes(model):
    result, content = model.result_, model.result_.to_dict()
    assert content["fit"].keys() >= {"verdict", "statistic", "dof", "p_value", "advice", "misfit"}
    assert vars(result.fit) == content["fit"] and result.fit.tolerance == 0
    assert vars(result.bootstrap).keys() == content["bootstrap"].keys()
    assert vars(result.runners_up[0]).keys() == content["runners_up"][0].keys()
    assert list(result.edges) == list(content["edges"][0])


def test_every_option_is_in_the_reference():
    for each in options(Keywords):
        assert re.search(rf"\| `{each.flag}\b.*\| `{each.name}\b", REFERENCE), each.name
