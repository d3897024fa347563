"""What is left of a URL where others may read it."""

import traceback

import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import open_table
from lvlingam.storage.inputs.urls import Location, hiding, last_name, masked, without_secrets

FORMS = {
    "https://me:HUSH@host/d.csv": "https://***@host/d.csv",
    "https://HUSH@host:8080/d.csv": "https://***@host:8080/d.csv",
    "HTTPS://me@work.org:HU@SH@host/d.csv?HUSH": "https://***@host/d.csv?***",
    "https://me:HU/S?H#@host/d.csv": "https://***@host/d.csv",
    "https://me:HU::SH@[::1]:80/d.csv#token=HUSH": "https://***@[::1]:80/d.csv",
    "https://host/d.csv?mail=me@HUSH&next=https://HUSH": "https://host/d.csv?***",
    "https://host?token=HUSH": "https://host?***",
    "ftp://me:HUSH@host/d.csv": "ftp://***@host/d.csv",
    "s3://KEY:HU/SH+@bucket/part-?.csv": "s3://***@bucket/part-?.csv",
    "abfs://box/d.csv?sv=1&sig=HU/SH": "abfs://box/d.csv?***",
    "zip://d.csv::https://me:HUSH@host/d.zip?t=HUSH": "zip://d.csv::https://***@host/d.zip?***",
    "zip://*::simplecache::sftp://me:HUSH@host/d.zip": "zip://*::simplecache::sftp://***@host/d.zip",
    "https://host/package@1.0/d.csv": "https://host/package@1.0/d.csv",
    "me@work/a::b?c=d.csv": "me@work/a::b?c=d.csv",
}


@pytest.mark.parametrize("url, marked", FORMS.items())
def test_logins_and_queries_go_and_the_rest_stays(url, marked):
    assert masked(url) == masked(marked) == marked
    bare = marked.replace("***@", "").replace("?***", "")
    assert without_secrets(url) == without_secrets(marked) == bare
    assert "HU" not in repr(Location(url)) + last_name(url)


@pytest.mark.parametrize(
    "data, name",
    [
        ("/srv/measurements/", "measurements"),
        ("/srv/paris/2024-*.csv", "paris/2024-*.csv"),
        ("https://me:pw@host/a/d.csv?token=1", "d.csv"),
        ("zip://*::simplecache::https://host/d.zip", "d.zip"),
    ],
)
def test_the_name_of_the_data(data, name):
    assert last_name(data) == name


def test_a_librarys_error_loses_the_secrets_that_it_or_its_cause_quotes():
    password = "HUSH-HUSH!"
    url = f"ftp://me:{password.replace('!', '%21')}@host/d.csv"
    for problem, cause in [(f"no {url}", ""), ("no", f"bad password {password}")]:
        with pytest.raises((OSError, RuntimeError)) as caught, hiding(url):
            raise RuntimeError(problem) from ValueError(cause)
        story = "".join(traceback.format_exception(caught.value))
        assert "RuntimeError: no" in story and "HUSH" not in story


@pytest.mark.parametrize("url", ["nonsense://me:HUSH@host/d.csv", "http://me:HUSH@127.0.0.1:x/d"])
def test_a_url_that_cannot_be_opened_tells_no_secret(url):
    with pytest.raises((InputError, OSError), match="cannot") as caught:
        open_table(url)
    assert "HUSH" not in "".join(traceback.format_exception(caught.value))
