"""One table, saved in the ways that people save tables."""

import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gspsx as gx

RNG = np.random.default_rng(0)
SIMULATED = pd.DataFrame(
    {
        "x": RNG.integers(178_000, 182_000, 20),
        "Y": RNG.uniform(-50, 50, 20).round(2),
        "zinc": np.where(np.arange(20) % 7 == 0, np.nan, RNG.lognormal(6, 1, 20).round(1)),
        "soil": ["limon", "grès", "clay", "peat"] * 5,
        "day": pd.date_range("2024-01-05", periods=20, freq="5D"),
    }
)


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def rows(table, change, **options):
    return "\n".join(change(text(table, **options).splitlines())) + "\n"


WAYS = {
    "clean": text,
    "byte-order mark": lambda t: text(t).encode("utf-8-sig"),
    "UTF-16": lambda t: text(t, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda t: text(t).encode("utf-16-be"),
    "Windows-1252": lambda t: ("Données µg\n" + text(t)).encode("cp1252"),
    "old Mac lines": lambda t: text(t, lineterminator="\r"),
    "semicolons and commas": lambda t: text(t, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "semicolons and points": lambda t: text(t, sep=";"),
    "quoted commas": lambda t: text(t, decimal=","),
    "declared separator": lambda t: "sep=;\n" + text(t, sep=";"),
    "all quoted": lambda t: text(t, quoting=csv.QUOTE_ALL),
    "white space": lambda t: t.to_string(index=False, float_format="{:.10g}".format),
    "commented header": lambda t: "# a survey, in 2024\n# " + text(t, sep=" ", na_rep="NA"),
    "a title": lambda t: "Soil survey, 2024\nExported:,today\n\n" + text(t),
    "a padded title": lambda t: "Soil survey" + ";" * (t.shape[1] - 1) + "\n" + text(t, sep=";"),
    "empty rows": lambda t: rows(t, lambda r: ["", r[0], "", *r[1:5], "," * (t.shape[1] - 1), *r[5:], "", ""]),
    "a row of units": lambda t: rows(
        t, lambda r: [r[0], ",".join(["m", "m", "mg/kg"] + [""] * (t.shape[1] - 3)), *r[1:]]
    ),
    "a footer, a repeated header": lambda t: rows(t, lambda r: [*r[:9], r[0], *r[9:], "Source: the lab"]),
    "padding": lambda t: text(t).replace(",", " , "),
    "trailing delimiters": lambda t: text(t, lineterminator=",\n"),
    "row numbers": lambda t: text(t, index=True),
    "R's row numbers": lambda t: text(t.set_axis(t.index + 1), index=True, index_label=False, sep=" ", na_rep="NA"),
    **{
        f"missing as {word}": lambda t, word=word: text(t, na_rep=word)
        for word in ("NA", "n/a", "#N/A", "-", "MISS", "NULL")
    },
    **{
        f"dates as {f}": lambda t, f=f: text(t, date_format=f)
        for f in ("%m/%d/%Y", "%d/%m/%y", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d %H:%M")
    },
    "a typeset minus": lambda t: text(t).replace(",-", ",\u2212"),
    "exponents": lambda t: text(t, float_format="%.9E"),
}


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return gx.read_table(path, **options)


@pytest.fixture(params=["simulated", "meuse"])
def table(request):
    return (
        SIMULATED
        if request.param == "simulated"
        else pd.read_csv(request.getfixturevalue("shared") / "meuse/meuse.csv")
    )


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_clean_table(tmp_path, table, way):
    same(read(tmp_path, WAYS[way](table)), table)


def test_workbooks(tmp_path, table):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About", index=False)
        table.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "A title"
    same(gx.read_table(tmp_path / "book.xlsx"), table)
    with pd.ExcelWriter(tmp_path / "book.xlsx", mode="a") as book:
        table[:9].to_excel(book, sheet_name="More", index=False)
    with pytest.raises(gx.DataError, match=r"'Data', 'More'.*sheet="):
        gx.read_table(tmp_path / "book.xlsx")
    assert len(gx.read_table(tmp_path / "book.xlsx", sheet="More")) == 9


def test_geoeas(tmp_path):
    found = read(tmp_path, "A survey\n3 1 1\nx, m\ny, m\nzinc ppm\n1 2 3.5\n4\t5  1D2\n")
    same(found, pd.DataFrame({"x, m": [1, 4], "y, m": [2, 5], "zinc ppm": [3.5, 100]}))
    assert list(gx.read_table(tmp_path / "table.csv", columns=["X"])) == ["x, m"]


@pytest.mark.parametrize(
    ("cells", "message", "options", "expected"),
    [
        (["7", '"1,234"'], r"row 3: '1,234'.*decimal=", {"decimal": "."}, [7, 1234]),
        (["7", '"1,234"'], r"row 3: '1,234'.*decimal=", {"decimal": ","}, [7, 1.234]),
        (["1", "<0.5"], r"row 3: '<0.5'.*below_limit=", {"below_limit": "half"}, [1, 0.25]),
        (["1", "2", "n.d."], r"row 4: 'n.d.' is not a number.*missing=", {"missing": "n.d."}, [1, 2, np.nan]),
        (["1", "2", "2b"], r"row 4: '2b' is not a number.*text=", {"text": ["V"]}, ["1", "2", "2b"]),
        (["1", "-999", "2"], r"row 3: '-999'.*missing=\[-999\]", {"missing": [-999]}, [1, np.nan, 2]),
        (["1", "-9999.0", "2"], r"row 3: '-9999.0'.*missing=\[\]", {"missing": []}, [1, -9999, 2]),
        (
            ["03/03/2024", "01/02/2024"],
            r"row 3: '01/02/2024'.*dayfirst=",
            {"dayfirst": True},
            pd.to_datetime(["2024-03-03", "2024-02-01"]),
        ),
    ],
)
def test_what_is_ambiguous_is_named_and_settled(tmp_path, cells, message, options, expected):
    content = "x,v\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells))
    with pytest.raises(gx.DataError, match=f"Column 'v', {message}"):
        read(tmp_path, content)
    same(read(tmp_path, content, **options)[["v"]], pd.DataFrame({"v": expected}))
    assert list(read(tmp_path, content, columns=["x"])) == ["x"]


def test_percentages(tmp_path):
    assert read(tmp_path, "a,b\n1,5%\n2,7.5 %\n").b.tolist() == [5, 7.5]


def test_thousands_marks_that_the_column_settles(tmp_path):
    assert read(tmp_path, 'a,b\n"1,234.5",1\n"2,000",2\n').a.tolist() == [1234.5, 2000]
    assert read(tmp_path, "a;b\n1.234,5;1 000\n2.000;2\n").values.tolist() == [[1234.5, 1000], [2000, 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("x,x,y\n1,2,3\n", "'x' twice"),
        ("x y z\n1 2 3\n4 5\n6 7 8\n", "Row 3 has 2 cells"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "Row 3 has more cells"),
        ('x,y\n1,2\n"3,4\n5,6\n', "quote"),
        ("x;y\n1.234;2\n", "decimal="),
        ("x;y\n1.5;2\n2,5;2\n3.5;1\n", "row 3: '2,5' does not fit"),
        ("x,d\n1,13/01/2024\n2,01/13/2024\n", "row 3.*no such month"),
        ("x,цинк\n1,2\n".encode("cp1251"), "Row 1.*encoding="),
        (b"\x89HDF\r\n", "NetCDF"),
        (b"PK\x03\x04cut", "not a whole .xlsx"),
        (",".join(["1"] * 20_001), "limit is 20,000"),
    ],
)
def test_what_cannot_be_read(tmp_path, content, message):
    with pytest.raises(gx.DataError, match=message):
        read(tmp_path, content)


def test_a_file_that_is_absent_or_too_large(tmp_path):
    with pytest.raises(gx.DataError, match="No such file"):
        gx.read_table(tmp_path / "big.csv")
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(501_000_000)
    with pytest.raises(gx.DataError, match="limit is 500 MB"):
        gx.read_table(tmp_path / "big.csv")


def test_no_header_and_years_as_names(tmp_path):
    assert read(tmp_path, "1 2\n3 4\n").to_dict("list") == {"column_1": [1, 3], "column_2": [2, 4]}
    assert list(read(tmp_path, "x,1990,2000,2010\n1,2,3,4\n5,6,7,8\n")) == ["x", "1990", "2000", "2010"]
    assert list(read(tmp_path, "1,2\n3,4\n5,6\n", header_row=2)) == ["3", "4"]


@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=8),
    comma=st.booleans(),
)
def test_numbers_come_back_exactly(tmp_path_factory, values, comma):
    expected = pd.DataFrame({"a": [*values, 0.25], "b": 1.5})
    content = text(expected, **({"sep": ";", "decimal": ","} if comma else {}))
    same(read(tmp_path_factory.mktemp("numbers"), content, missing=[]), expected)


@pytest.mark.parametrize(
    ("text", "names", "rows"),
    [
        ("date,007,12\n2001-03-01,-,-\n2001-03-02,1,2\n2001-03-03,,\n", ["date", "007", "12"], 3),
        ("station,2001,2002\nA,1,2\nB,3,4\n", ["station", "2001", "2002"], 2),
        ("id,31/01/2001,01/02/2001\nA,1,2\nB,,\nSource: a survey,,\n", ["id", "2001-01-31", "2001-02-01"], 2),
        ("Mon,1,2\nTue,3,4\n", ["column_1", "column_2", "column_3"], 2),
        (",1,2\n5,3,4\n", ["column_1", "column_2", "column_3"], 2),
        ("use,a,b\nwell,1,2\npond,3,4\n", ["use", "a", "b"], 2),
    ],
)
def test_stations_years_and_dates_as_headings(tmp_path, text, names, rows):
    table = read(tmp_path, text)
    assert (list(table), len(table)) == (names, rows)
