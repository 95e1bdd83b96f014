"""Files in the forms that agencies and loggers write, with invented values. Each is read, and written back."""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gspsx as gx
from gspsx._io.tables.read import read_table_file
from gspsx._io.tables.rewrite import Rewrite
from gspsx._labels.convert import as_dataset

pytestmark = pytest.mark.filterwarnings("error::gspsx.DataWarning")
VALUES = [12.5, np.nan, 11.0, 14.25, 9.5, 10.0]
DAYS = pd.date_range("2021-01-28", periods=len(VALUES))
PROSE = "Free to use, if you name us, the makers.\nSeries may, after a move, jump.\n" * 6


def rows(pattern, gap=""):
    """Return a line for each value, from a pattern with the day ``d``, the value ``v`` and the row's number ``i``."""
    cells = [gap if np.isnan(value) else str(value) for value in VALUES]
    return "".join(pattern.format(d=d, v=v, i=i) + "\n" for i, (d, v) in enumerate(zip(DAYS, cells, strict=True)))


def rdb(site, series):
    header = f"# Site {site}, a creek\n#\nagency_cd\tsite_no\tdatetime\t{series}\t{series}_cd\n5s\t15s\t20d\t14n\t10s\n"
    return header + rows(f"USGS\t{site}\t{{d:%Y-%m-%d}}\t{{v}}\tP", "Ice")


# Each form has its text, the names, the name of VALUES, and the units.
FORMS = {
    "RDB": (
        "# a note, with commas, of which there are many\n" * 400 + rdb("09990001", "101_00060_00003"),
        "agency_cd,site_no,datetime,101_00060_00003,101_00060_00003_cd",
        "101_00060_00003",
        None,
    ),
    "NDBC": (
        "#YY  MM DD hh mm WDIR  WSPD  VIS\n#yr  mo dy hr mn degT   m/s  nmi\n"
        + rows("{d:%Y %m %d} 00 50  12{i} {v:>5}   MM", "MM"),
        "YY,MM,DD,hh,mm,WDIR,WSPD,VIS",
        "WSPD",
        {"WDIR": "degT", "WSPD": "m/s", "VIS": "nmi"},
    ),
    "ERDDAP": (
        "station,latitude,time,wtmp\n,degrees_north,UTC,degree_C\n" + rows("B1,41.5,{d:%Y-%m-%dT%H:%M:%SZ},{v}", "NaN"),
        "station,latitude,time,wtmp",
        "wtmp",
        {"latitude": "degrees_north", "wtmp": "degree_C"},
    ),
    "ERDDAP with pure numbers": (
        "time,salt,wtmp,count\nUTC,1e-3,degree_C,1\n" + rows("{d:%Y-%m-%dT%H:%M:%SZ},35.{i},{v},{i}", "NaN"),
        "time,salt,wtmp,count",
        "wtmp",
        {"salt": "1e-3", "wtmp": "degree_C", "count": "1"},
    ),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;QN_9;  TT_TU;eor\n" + rows("         44;{d:%Y%m%d%H};    3;{v:>7};eor"),
        "STATIONS_ID,MESS_DATUM,QN_9,TT_TU,eor",
        "TT_TU",
        None,
    ),
    "KNMI": (
        PROSE
        + "\nSTN   LON(east)  LAT(north)  NAME\n901:  5.1  52.1  Heide\n\nT = warmth (in 0.1, or so)\n\n"
        + "# STN,YYYYMMDD,   HH,    T,  T10\n\n"
        + rows("  901,{d:%Y%m%d},   24,{v:>5},     "),
        "STN,YYYYMMDD,HH,T,T10",
        "T",
        None,
    ),
    "KNMI with comments": (
        "# Free, to use, by all, here\n# 901:  5.1  52.1  Heide\n# \n# STN,YYYYMMDD,   HH,    T\n# \n"
        + rows("  901,{d:%Y%m%d},   24,{v:>5}"),
        "STN,YYYYMMDD,HH,T",
        "T",
        None,
    ),
    "AirData": (
        '"State Code","Site Num","Date Local","Time Local","Sample Measurement","Qualifier","Method Name"\n'
        + rows('"01","0010","{d:%Y-%m-%d}","00:00",{v},"","MEAN - ULTRA VIOLET, 2"'),
        "State Code,Site Num,Date Local,Time Local,Sample Measurement,Qualifier,Method Name",
        "Sample Measurement",
        None,
    ),
    "OpenAQ": (
        "location,datetime,parameter,units,value\n" + rows("Elm Road 2,{d:%Y-%m-%dT%H:%M:%S}-06:00,pm25,µg/m³,{v}"),
        "location,datetime,parameter,units,value",
        "value",
        None,
    ),
    "AmeriFlux": (
        "# Site: XX-Abc,,\n# Version: 1-1,,\nTIMESTAMP_START,TA,SW_IN\nYYYYMMDDHHMM,deg C,W m-2\n"
        + rows("{d:%Y%m%d%H%M},{v},{i}"),
        "TIMESTAMP_START,TA,SW_IN",
        "TA",
        {"TA": "deg C", "SW_IN": "W m-2"},
    ),
    "TOA5": (
        '"TOA5","Plot","CR1000","1234","CR1000.Std.1","CPU:plot.CR1","999","Hourly"\n'
        '"TIMESTAMP","RECORD","AirT_Avg","RH","Batt_Min"\n"TS","RN","Deg C","%","Volts"\n"","","Avg","Smp","Min"\n'
        + rows('"{d:%Y-%m-%d %H:%M:%S}",{i},{v},5{i}.5,12.{i}', '"NAN"'),
        "TIMESTAMP,RECORD,AirT_Avg,RH,Batt_Min",
        "AirT_Avg",
        {"AirT_Avg": "Deg C", "RH": "%", "Batt_Min": "Volts"},
    ),
    "TOA5 of eight columns": (
        "TOA5,Plot,CR6,E12,Std.1,CPU:a,999,Day\nzib,fen,wug,a,b,c,d,e\nTS,RN,cb,mV,arb,arb,arb,V\n,,Avg,Avg,Smp,Smp,Tot,Min\n"
        + rows("{d:%Y-%m-%d},{i},{v},1,2,3,4,5"),
        "zib,fen,wug,a,b,c,d,e",
        "wug",
        {"wug": "cb", "a": "mV", "b": "arb", "c": "arb", "d": "arb", "e": "V"},
    ),
    "Environment Canada": (
        '"Station Name","ELK"\n"Latitude","45.32"\n"Elevation","114.0"\n\n"Legend"\n"M","Missing"\n"T","Trace"\n\n'
        '"Date/Time","Year","Data Quality","Max Temp (°C)","Max Temp Flag"\n'
        + rows('"{d:%Y-%m-%d}","2021","","{v}",""').replace('"",""\n', '"","M"\n'),
        "Date/Time,Year,Data Quality,Max Temp (°C),Max Temp Flag",
        "Max Temp (°C)",
        None,
    ),
    "LCD": (
        "STATION,DATE,REPORT_TYPE,HourlyDryBulbTemperature,REPORT_TYPE\n"
        + rows("72500014000,{d:%Y-%m-%d}T00:51:00,FM-15,{v},FM-15", "*"),
        "STATION,DATE,REPORT_TYPE,HourlyDryBulbTemperature",
        "HourlyDryBulbTemperature",
        None,
    ),
    "a table of facts above": (
        "latitude,longitude,elevation\n52.5,13.4,38.0\n\ntime,warmth,rain\n" + rows("{d:%Y-%m-%dT%H:%M},{v},0.{i}"),
        "time,warmth,rain",
        "warmth",
        None,
    ),
    "pandas' two levels of one variable": (
        "variable,temp,temp\nstation,A,B\ndate,,\n" + rows("{d:%Y-%m-%d},{v},{i}"),
        "date,A,B",
        "A",
        None,
    ),
    "facts as wide as the table": ("Site,Elm\nHeight,120\nday,V\n" + rows("{d:%Y-%m-%d},{v}"), "day,V", "V", None),
    "units under some of the names": (
        "Elm, 25 m up\nyyyy  mm  dd  tmax\n              degC\n" + rows("{d:%Y  %m  %d}  {v}", "---"),
        "yyyy,mm,dd,tmax",
        "tmax",
        None,
    ),
    "days as headings": (
        "Daily rain, by month\nblick,wug,dax,1,2,3,4,5,6\n" + rows("A,2021,{i},{v},1,2,0,0,7"),
        "blick,wug,dax,1,2,3,4,5,6",
        "1",
        None,
    ),
    "stations' numbers as headings": (
        "fep,4711,815,23\n" + rows("S{i},{v},1.5,2.{i}"),
        "fep,4711,815,23",
        "4711",
        None,
    ),
    "hours as headings": (
        "fep,0,1,2,3,4,5\n" + rows("{d:%Y-%m-%d},{v},1,2,0,0,7"),
        "fep,0,1,2,3,4,5",
        "0",
        None,
    ),
    "stations' numbers and units": (
        "fep,4711,815\n,mm,mm\n" + rows("{d:%Y-%m-%d},{v},{i}"),
        "fep,4711,815",
        "4711",
        {"4711": "mm", "815": "mm"},
    ),
}


@pytest.fixture
def path(tmp_path):
    def call(text):
        (tmp_path / "in.txt").write_text(text, encoding="utf-8")
        return tmp_path / "in.txt"

    return call


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_with_no_option(path, form):
    text, names, name, units = FORMS[form]
    table = gx.read_table(path(text))
    assert list(table) == names.split(",")
    assert_array_equal(table[name], VALUES)
    assert table.attrs.get("units") == units
    variables = as_dataset(table).data_vars
    assert {key: each.units for key, each in variables.items() if each.attrs} == (units or {})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("suffix", [".txt", ".tsv", ".xlsx"])
def test_each_form_is_written_back_and_reads_again(path, tmp_path, form, suffix):
    text, _, name, units = FORMS[form]
    file = read_table_file(source := path(text))
    rewrite, output = Rewrite(file, source), tmp_path / f"out{suffix}"
    if suffix == ".txt":
        rewrite.write(output)
        assert output.read_text(encoding="utf-8") == text
    rewrite.put(np.array([1]), np.array([list(file.values).index(name)]), ["7.5"])
    rewrite.add(f"{name}_std", ["0", "0.5", "0", "0", "0", "0"])
    rewrite.write(output)
    again = gx.read_table(output)
    expected = file.values.fillna({name: 7.5}).assign(**{f"{name}_std": [0, 0.5, 0, 0, 0, 0]})
    pd.testing.assert_frame_equal(again, expected, check_dtype=False)
    assert again.attrs.get("units", {}).get(f"{name}_std") == (units or {}).get(name)


def test_a_fill_keeps_the_quotes_and_the_padding(path, tmp_path):
    source = path('"day";   t;"u"\n"2021-01-01";  1.5;"2"\n"2021-01-02";     ;""\n')
    rewrite = Rewrite(read_table_file(source), source)
    rewrite.put(np.array([1, 1]), np.array([1, 2]), ["2.5", "3"])
    rewrite.write(tmp_path / "out.txt")
    assert (tmp_path / "out.txt").read_text().splitlines()[-1] == '"2021-01-02";  2.5;"3"'


@pytest.mark.parametrize(("form", "row"), [("TOA5", 2), ("NDBC", 1), ("ERDDAP", 1), ("RDB", 403)])
def test_a_given_header_row_may_have_units_under_it(path, form, row):
    given, found = (gx.read_table(path(FORMS[form][0]), header_row=each) for each in (row, None))
    assert given.equals(found)
    assert given.attrs == found.attrs


@pytest.mark.parametrize(
    ("second", "names"),
    [("101_00060", ["101_00060"]), ("202_00060", ["00060"]), ("202_00065", ["00060", "00065"])],
)
def test_sites_share_a_column_only_for_one_parameter(path, tmp_path, second, names):
    file = read_table_file(source := path(rdb("0999001", "101_00060") + rdb("0999002", second)))
    assert list(file.values.select_dtypes(float)) == names
    assert_array_equal(file.values[names].max(axis=1), VALUES * 2)
    assert file.written("site_no").tolist() == ["0999001"] * 6 + ["0999002"] * 6

    rewrite = Rewrite(file, source)
    rewrite.put(np.array([7]), np.array([list(file.values).index(names[-1])]), ["7.5"])
    rewrite.add(f"{names[-1]}_std", ["0.5"] * 12)
    rewrite.write(tmp_path / "out.txt")
    again = gx.read_table(tmp_path / "out.txt")
    assert (again[names[-1]][7], again[f"{names[-1]}_std"].tolist()) == (7.5, [0.5] * 12)


def test_one_piece_of_advice_settles_codes_that_differ_by_column(path):
    lines = ["#YY MM DD WDIR WSPD PRES VIS MWD", "#yr mo dy degT m/s hPa mi degT", "2021 01 01 99 5.1 1013.2 99.0 999"]
    lines += [
        "2021 01 02 999 99.0 9999.0 99.0 999",
        "2021 01 03 240 7.3 999.0 99.0 999",
        "2021 01 04 10 lost 1001.0 99.0 999",
    ]
    source = path("\n".join(lines))
    with pytest.raises(gx.DataError) as caught:
        gx.read_table(source)
    as_dict, as_flags = re.search(r"missing=(\{.*\}).*--missing (.*?)\)", str(caught.value)).groups()
    for missing in (ast.literal_eval(as_dict), shlex.split(as_flags)):
        table = gx.read_table(source, missing=missing)
        assert_array_equal(table.WDIR, [99, np.nan, 240, 10])
        assert_array_equal(table.WSPD, [5.1, np.nan, 7.3, np.nan])
        assert_array_equal(table.PRES, [1013.2, np.nan, 999, 1001])
        assert table[["VIS", "MWD"]].isna().all(axis=None)
    with pytest.raises(gx.DataError, match="missing= names 'WIND'"):
        gx.read_table(source, missing={"WIND": 99})


@pytest.mark.parametrize(
    "text", ["a;b;eor\n  1.5;-999;eor\n -999;-999;eor\n  2.5;-999;eor", "a;b\n1.5;-999\n;-999\n2.5;-999"]
)
def test_one_code_for_all_columns_is_advised_as_a_list(path, text):
    with pytest.raises(gx.DataError, match=r"Give missing=\[-999\],"):
        gx.read_table(path(text))
    assert gx.read_table(path(text), missing=[-999])[["a", "b"]].count().tolist() == [2, 0]


@pytest.mark.parametrize("header", ["date,A,B", "Station,101,102", "Flows of 2021\n,A,B", "date,A,B\n,m3/s,m3/s"])
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_rows_of_facts_under_a_wide_header(path, tmp_path, header, marks):
    text = f"{header}\nLat,56.412,57.1\nLon,-5.47,-3.4\nElevation,4,\n" + rows("{d:%Y-%m-%d},{v},{i}.5")
    source = path(text.translate(str.maketrans(",.", marks)))
    table = gx.read_table(source)
    assert_array_equal(table.iloc[:, 1], VALUES)
    sites = pd.DataFrame(table.attrs["sites"])
    assert (list(sites), list(sites.index)) == (["Lat", "Lon", "Elevation"], list(table)[1:])
    assert_array_equal(sites, [[56.412, -5.47, 4], [57.1, -3.4, np.nan]])
    assert gx.join_sites(table).Lon.values.tolist() == [-5.47, -3.4]
    assert "Lon" not in gx.join_sites(table.rename(columns=dict(zip(sites.index, "CD", strict=True)))).coords
    Rewrite(read_table_file(source), source).write(tmp_path / "out.txt")
    assert (tmp_path / "out.txt").read_text() == source.read_text()


def test_columns_with_no_reading_at_all(path):
    assert gx.read_table(path("day,flow\n1,Ice\n2,Eqp\n")).flow.isna().all()
    with pytest.raises(gx.DataError, match=r"missing=\[999, 99\]"):
        gx.read_table(path("day,MWD,VIS\n1,999,99.0\n2,999,99.0\n"))


def test_values_that_noaa_flags_are_read_with_a_warning(path):
    source = path("DATE,Rain\n2021-01-01,0.02s\n2021-01-02,T\n2021-01-03,0.10\n2021-01-04,0.00\n")
    with pytest.warns(gx.DataWarning, match="'0.02s'.*suspect"):
        assert gx.read_table(source).Rain.tolist() == [0.02, 0.01, 0.1, 0]
    assert_array_equal(gx.read_table(source, missing="0.02s").Rain, [np.nan, 0.01, 0.1, 0])


@pytest.mark.parametrize("stations", [["A", "B"], ["101", "102"]])
@pytest.mark.parametrize("levels", [["variable", "station"], [None, None]])
@pytest.mark.parametrize("index", ["date", None])
def test_two_level_headings_as_pandas_writes_them(path, stations, levels, index):
    headings = pd.MultiIndex.from_product([["temp", "rain"], stations], names=levels)
    wide = pd.DataFrame(np.arange(24).reshape(6, 4) / 2, DAYS.rename(index), headings)
    table = gx.read_table(path(wide.to_csv()))
    assert list(table)[1:] == list(headings)
    joined = gx.join_sites(table)
    assert_array_equal(joined.temp, wide["temp"])
    assert_array_equal(joined.rain, wide["rain"])


def test_a_small_table_about_the_station_is_left_out(tmp_path):
    about = "From;To;Height;Latitude;Longitude\n2021-01-01;2021-03-01;26.0;55.69;13.22\n\n"
    (tmp_path / "a.csv").write_text(about + "Datum;Tid;Temp;Kvalitet\n" + rows("{d:%Y-%m-%d};06:00:00;{v};G"))
    assert_array_equal(gx.read_table(tmp_path / "a.csv")["Temp"], VALUES)


def test_a_short_first_page_is_no_table_about_the_station(tmp_path):
    (tmp_path / "a.csv").write_text("date,flow\n2021-01-27,3.5\n\ndate,flow\n" + rows("{d:%Y-%m-%d},{v}"))
    assert_array_equal(gx.read_table(tmp_path / "a.csv")["flow"], [3.5, *VALUES])


def test_remarks_under_one_heading_are_named_after_their_columns(tmp_path):
    text = "date,Pb,remark,Zn,remark\n2021-01-01,0.5,<,7.5,\n2021-01-02,1.5,,2.0,<\n2021-01-03,2.5,,6.5,\n"
    (tmp_path / "a.csv").write_text(text)
    table = gx.read_table(tmp_path / "a.csv")
    assert list(table.Pb_censored) == [-1, 0, 0]
    assert list(table.Zn_censored) == [0, -1, 0]
