import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._labels.cf.timeline import Timeline, index_like
from gspsx._labels.stations.clocks import on_common_steps

pytestmark = pytest.mark.filterwarnings("error::gspsx.DataWarning")

HOURS = pd.date_range("2021-01-01", periods=200, freq="h")


def late(minutes, times=HOURS):
    return times + pd.to_timedelta(np.round(np.multiply(minutes, 60)), "s")


def shared(*clocks):
    """Return the common times, and each station's times among them. The stations are A, B, C and so on."""
    rows = clocks[0].append(list(clocks[1:]))
    times = index_like(clocks[0], rows.unique().sort_values())
    lengths = [len(clock) for clock in clocks]
    stations = np.repeat(np.arange(len(clocks)), lengths)
    common, codes = on_common_steps(times, times.get_indexer(rows), stations, [chr(65 + k) for k in range(99)])
    assert common.is_unique
    assert common.is_monotonic_increasing
    assert common.dtype == times.dtype
    assert type(common) is type(times)
    return list(common), [list(common[part]) for part in np.split(codes, np.cumsum(lengths)[:-1])]


@pytest.mark.parametrize(
    ("minutes", "label"), [((0, 0, 1), 0), ((1, 0), 0), ((1, 1, 0), 1), ((-1, 0, 1), 0), ((53, 53, 55), 53)]
)
def test_a_step_is_labelled_as_most_wrote_it_or_else_by_the_round_time(minutes, label):
    assert shared(*map(late, minutes))[1] == [list(late(label))] * len(minutes)


@pytest.mark.parametrize(
    ("times", "offset"),
    [
        (HOURS.as_unit("s"), pd.Timedelta(seconds=7).as_unit("s")),
        (HOURS.as_unit("ns"), pd.Timedelta(seconds=-7)),
        (pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/Rome"), pd.Timedelta(minutes=1)),
        (pd.date_range("2021-03-01", periods=60, tz="Europe/Rome"), pd.Timedelta(minutes=5)),
        (xr.date_range("2000-02-20", periods=60, calendar="360_day", use_cftime=True), pd.Timedelta(minutes=5)),
        (pd.timedelta_range(0, periods=60, freq="6h"), pd.Timedelta(minutes=5)),
        (pd.Index(np.arange(60) * 600 + 1_600_000_200), 3),
        (pd.Index(np.arange(60) / 4), 0.01),
    ],
)
def test_any_kind_of_time_is_shared(times, offset):
    assert shared(times, times[5:], times + offset)[0] == list(times)


@pytest.mark.parametrize("seed", range(5))
def test_random_seconds_and_absent_rows_leave_the_round_times(seed):
    rng = np.random.default_rng(seed)
    kept = rng.random((4, 200)) < 0.7
    _, own = shared(*(late(rng.uniform(-0.5, 0.5, 200))[each] for each in kept))
    for times, each in zip(own, kept, strict=True):
        assert abs(pd.DatetimeIndex(times) - HOURS[each]).max() <= pd.Timedelta(seconds=30)
        assert np.mean(pd.DatetimeIndex(times) == HOURS[each]) > 0.95


@pytest.mark.parametrize(("minutes", "words"), [(10, "10 minute.s. later"), (-20, "20 minute.s. earlier"), (30, "30")])
def test_a_steady_offset_is_named_and_shares_the_steps_even_where_it_is_alone(minutes, words):
    with pytest.warns(gx.DataWarning, match=f"step of 1 hour.*: 'C' reports {words}"):
        common, _ = shared(HOURS.delete([7, 8]), HOURS.delete([8, 50]), late(minutes))
    assert common == list(HOURS)


def test_airports_and_daily_gauges_share_their_steps():
    with pytest.warns(gx.DataWarning, match="'A' reports .* earlier"):
        _, own = shared(late(51), late(53), late(56), late(56))
    assert own == [list(late(56))] * 4
    mornings = pd.date_range("2021-01-01 09:00", periods=50)
    with pytest.warns(gx.DataWarning, match="'B' reports 2 hour.s. earlier"):
        assert shared(mornings, late(-120, mornings), mornings)[0] == list(mornings)


@pytest.mark.parametrize(
    "minutes", [np.arange(200) / 10, np.arange(200) % 50 / 5, np.repeat([0, -10], 100), np.repeat([0, 30], [150, 50])]
)
def test_a_clock_that_drifts_or_is_reset_keeps_its_steps(minutes):
    with pytest.warns(gx.DataWarning, match="'B' reports .* of its 200 rows, first at"):
        assert shared(HOURS, late(minutes), HOURS)[1][1] == list(HOURS)


def test_a_shift_of_all_the_clocks_stays_as_written():
    shifted = late(np.repeat([0, 20], 100))
    assert shared(shifted, shifted, late(1, shifted))[0] == list(shifted)


def test_loggers_that_started_at_any_minute_make_a_regular_record():
    rng = np.random.default_rng(0)
    with pytest.warns(gx.DataWarning, match="more are off too"):
        common, own = shared(*(late(start + rng.uniform(0, 0.2, 200)) for start in rng.uniform(0, 60, 40)))
    assert len(common) <= 201
    assert Timeline.of(pd.DatetimeIndex(common))[0].step == pytest.approx(1 / 24)
    assert all(len(set(times)) == 200 for times in own)


def test_two_rows_of_one_station_are_never_merged():
    extra = pd.DatetimeIndex(["2021-01-02 10:02"])
    _, own = shared(HOURS, HOURS, late(1).append(extra))
    assert own[2] == [*HOURS, *extra]


MONTHS = pd.date_range("2001-01-01", periods=40, freq="MS")


@pytest.mark.parametrize("other", [MONTHS + pd.Timedelta(days=14), MONTHS + pd.offsets.MonthEnd()])
def test_a_month_is_the_same_by_whichever_day_it_is_labelled(other):
    with pytest.warns(gx.DataWarning, match="'B' reports .* later.*its own month"):
        assert shared(MONTHS[3:], other, MONTHS[5:])[1][1] == list(MONTHS)
    with pytest.warns(gx.DataWarning, match="'A' reports .* earlier"):
        assert shared(MONTHS, other[3:], other[5:])[1][0] == list(other)


def grab_samples(count, rng):
    return late(np.sort(rng.uniform(0, 500_000, count)), HOURS[:1].repeat(count))


RNG = np.random.default_rng(0)
MONDAYS = pd.date_range("2021-01-04", periods=50, freq="7D")
LEFT_ALONE = {
    "clocks that agree": [late(RNG.uniform(0, 1, 200))] * 3,
    "ten minutes beside hours": [HOURS, HOURS, pd.date_range("2021-01-01", periods=1200, freq="10min")],
    "a little of ten minutes": [HOURS, HOURS, pd.date_range("2021-01-01", periods=60, freq="10min")],
    "ten and fifteen minutes": [pd.date_range("2021-01-01", periods=99, freq=step) for step in ("10min", "15min")],
    "grab samples": [grab_samples(30, RNG) for _ in range(5)],
    "a few at many places": [grab_samples(count, RNG) for count in RNG.integers(1, 7, 90)],
    "grab samples beside loggers": [HOURS, HOURS, grab_samples(30, RNG)],
    "other days of the week": [MONDAYS, MONDAYS + pd.Timedelta(days=2)],
    "and at other hours": [late(540, MONDAYS), late(3500, MONDAYS)],
    "a visit in each month": [late(RNG.uniform(0, 20 * 1440, 40), MONTHS) for _ in range(3)],
    "odd and even years": [pd.Index(range(1950, 2000, 2)), pd.Index(range(1951, 2000, 2))],
}


@pytest.mark.parametrize("name", LEFT_ALONE)
def test_other_times_stay_as_they_are(name):
    assert shared(*LEFT_ALONE[name])[1] == [list(times) for times in LEFT_ALONE[name]]
