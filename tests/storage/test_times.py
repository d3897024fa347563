"""Times that pandas writes in many ways are read back as the same instants."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import cells
from lvlingam.storage.inputs.times import find_format

RNG = np.random.default_rng(0)
INSTANTS = pd.to_datetime(RNG.integers(0, 1_900_000_000, 300) // 60 * 60, unit="s")


def read(column, sample=None):
    found = find_format(cells.raw(column if sample is None else sample), "t")
    return found.unit, found.numbers(cells.raw(column))


def seconds(instants):
    return (instants - pd.Timestamp(0, tz=instants.tz)).total_seconds().to_numpy()


DATES = "%Y-%m-%d|%Y/%m/%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d.%m.%y|%m/%d/%y|%m-%d-%Y|%d %b %Y|%d-%b-%y"
DATES += "|%B %d, %Y|%A, %d %B %Y|%a %b %d %Y|%Y%m%d|%d%b%Y|%Y年%m月%d日|%G-W%V-%u|%y-%m-%d"
TIMES = "%Y-%m-%dT%H:%M:%S|%Y-%m-%d %H:%M:%S,%f|%d/%m/%Y %H:%M|%m/%d/%Y %I:%M:%S %p|%Y%m%d%H%M"
TIMES += "|%Y%m%dT%H%M%SZ|%a %b %d %H:%M:%S UTC %Y|%d.%m.%Y, %H.%M|%b %d, %Y at %I:%M%p"
TIMES += "|%d%b%Y:%H:%M:%S|%Y-%m-%d_%H-%M-%S"


@pytest.mark.parametrize("spelling", [*DATES.split("|"), *TIMES.split("|")])
def test_spellings(spelling):
    instants = INSTANTS if "%M" in spelling else INSTANTS.normalize()
    unit, numbers = read([*instants.strftime(spelling), "", "NA"])
    assert unit == "seconds"
    np.testing.assert_array_equal(numbers, [*seconds(instants), np.nan, np.nan])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
@pytest.mark.parametrize(
    "spelling", [None, "%Y-%m-%dT%H:%M%z", "%d/%m/%Y %H:%M %Z", "%a, %d %b %Y %H:%M:%S %z"]
)
def test_zones(zone, spelling):
    local = INSTANTS.tz_localize("UTC").tz_convert(zone)
    written = local.strftime(spelling) if spelling else local
    np.testing.assert_array_equal(read(written)[1], seconds(INSTANTS))


@pytest.mark.parametrize(
    ("written", "step"),
    [
        (lambda m: m.strftime("%Y-%m"), 1),
        (lambda m: m.strftime("%b-%y"), 1),
        (lambda m: m.strftime("%m/%Y"), 1),
        (lambda m: m.strftime("%m.%Y"), 1),
        (lambda m: m.strftime("%YM%m"), 1),
        (lambda m: m.strftime("%d/%m/%Y"), 1),
        (lambda m: m.strftime("%m/%d/%Y"), 1),
        (lambda m: 100 * m.year + m.month, 1),
        (lambda m: m + pd.offsets.MonthEnd(), 1),
        (lambda m: m.tz_localize("Europe/Berlin"), 1),
        (lambda m: m[::3].to_period("Q"), 3),
        (lambda m: m[::3].to_period("Q").strftime("%YQ%q"), 3),
        (lambda m: m[::3].to_period("Q").strftime("Q%q %Y"), 3),
        (lambda m: m[::12].date, 12),
    ],
)
def test_months_quarters_and_years_have_even_steps(written, step):
    unit, numbers = read(written(pd.date_range("1958-01-01", "2021-12-01", freq="MS")))
    assert unit == "months"
    np.testing.assert_allclose(np.diff(numbers), step, atol=0.003)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["1999", "2000", None], [1999, 2000, np.nan]),
        (["0,5", "1,25"], [0.5, 1.25]),
        ([45_000.25, 45_000.5], [45_000.25, 45_000.5]),
        (np.arange(1_701_010_100, 1_701_010_200), np.arange(1_701_010_100, 1_701_010_200)),
        (["9:05", "1:30:00.5 pm", "12:00 AM"], [32_700, 48_600.5, 0]),
        (pd.to_timedelta([90, 86_401], unit="s").astype(str), [90, 86_401]),
        (["1970-01-02", "25571", "1970-1-4"], [86_400, 172_800, 259_200]),
        (["2. März 1970", "3 févr. 1970", "1 de enero de 1970"], [60 * 86_400, 33 * 86_400, 0]),
        (["January 2nd, 1970", "Jan. 23rd, 1970"], [86_400, 22 * 86_400]),
    ],
)
def test_numbers_clocks_and_words(column, expected):
    np.testing.assert_array_equal(read(column)[1], expected)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_spacing_settles_what_no_day_past_the_twelfth_does(spelling):
    hours = pd.date_range("2024-03-01", periods=200, freq="h")[RNG.permutation(200)]
    np.testing.assert_array_equal(read(hours.strftime(spelling))[1], seconds(hours))


def test_the_format_of_the_sample_holds_for_every_part():
    assert read(["01/02/1970"], sample=["13/02/1970", "01/02/1970"])[1] == 31 * 86_400
    assert read(["01/02/1970"], sample=["02/13/1970", "01/02/1970"])[1] == 86_400
    typed = pa.array([86_400], pa.timestamp("s"))
    assert read(typed, sample=["02/13/1970", "01/02/1970"])[1] == 86_400
    with pytest.raises(InputError, match="'02/13/1970' is not a time written as the others"):
        read(["02/13/1970"], sample=["13/02/1970", "01/02/1970"])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["01/02/2024", "07/03/2024", "04/11/2024", "05/05/2024"], "may be day first or month"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "'01/15/2024' is not a time"),
        (["2023-02-28", "2023-02-29"], "'2023-02-29' is not a time"),
        (["north", "south"], "holds no dates, times or numbers"),
        (["1", "2", "soon"], "'soon' is not a number"),
        (["", "NA"], "is empty"),
    ],
)
def test_refusals(column, message):
    with pytest.raises(InputError, match=message):
        read(column)
