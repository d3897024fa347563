"""A URL's way around the Prefect server."""

import pytest

from lvlingam.flows.server import credentials
from lvlingam.stages.errors import InputError

WHOLE = {"data": "zip://d.csv::https://me:HUSH@host/d.zip?t=HUSH", "out": "a?b", "seed": 1}


@pytest.fixture(autouse=True)
def nothing_known(monkeypatch):
    monkeypatch.setenv(credentials.VARIABLE, "")


def test_what_is_withheld_is_restored_only_where_it_was_handed_down():
    stored = credentials.withheld(WHOLE)
    assert stored == WHOLE | {"data": "zip://d.csv::https://***@host/d.zip?***"}
    with pytest.raises(InputError, match="LVLINGAM_URLS"):
        credentials.restored(stored)
    credentials.hand_down(WHOLE)
    assert credentials.restored(stored) == WHOLE


@pytest.mark.parametrize(
    "other", ["https://other/d.csv", "http://host/d.csv", "https://host/e.csv"]
)
def test_no_other_url_gets_the_secret(other):
    credentials.hand_down({"data": "https://me:HUSH@host/d.csv"})
    assert credentials.restored({"data": other}) == {"data": other}


def test_a_secret_that_came_as_a_parameter_is_used_and_warned_of():
    assert credentials.restored(WHOLE) == WHOLE
    [warning] = credentials.exposed(WHOLE)
    assert "LVLINGAM_URLS" in warning and "HUSH" not in warning
    assert credentials.exposed(credentials.withheld(WHOLE)) == []


@pytest.mark.parametrize("flags", [["--out"], ["--out", "o", "--truth"], ["--out", "o"]])
def test_a_url_in_the_wrong_place_is_refused_without_its_secret(cli, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    done = cli("run", "d.csv", "--no-server", *flags, "https://me:HUSH@host/x?t=HUSH")
    assert done.code == 2 and "HUSH" not in done.err and not list(tmp_path.iterdir())


def test_a_fragment_is_not_stored_either():
    assert credentials.withheld({"data": "https://host/d#HUSH"}) == {"data": "https://host/d"}
