"""Dates, identifiers and bounds that the values settle, and the parser's reading against that of each cell."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gspsx as gx
from gspsx._io.tables.columns import values
from gspsx._io.tables.read import read_table_file
from gspsx._io.tables.rewrite import Rewrite
from gspsx._io.tables.rows import body
from gspsx._labels.written_bounds import with_written_bounds


@pytest.fixture
def read(tmp_path):
    def call(lines, **options):
        (tmp_path / "table.csv").write_text(lines.replace("|", "\n") + "\n", encoding="utf-8")
        return gx.read_table(tmp_path / "table.csv", **options)

    return call


@pytest.mark.parametrize("day", ["2021-01-30 ", "2021-01-30T", "30/01/2021 ", "01/30/2021 ", "30 Jan 2021 "])
def test_hour_24_is_the_next_midnight(read, day):
    table = read(f"t,v|{day}23:00,1|{day}24:00,2")
    assert table.t.tolist() == list(pd.date_range("2021-01-30 23:00", periods=2, freq="h"))


@pytest.mark.parametrize("cell", ["2021013024", "202101302400", "210130", "2400"])
def test_packed_stamps_stay_numbers(read, cell):
    assert read(f"date,v|{cell},1|{cell},2").date.tolist() == [int(cell)] * 2


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
@pytest.mark.parametrize("step", ["h", "MS"])
def test_the_order_that_makes_the_steps_regular(read, spelling, step):
    times = pd.date_range("2024-03-01", periods=30, freq=step)
    assert read("t,v|" + "|".join(times.strftime(spelling + ",1"))).t.tolist() == list(times)


def test_ten_days_may_as_well_be_ten_months(read):
    with pytest.raises(gx.DataError, match="dayfirst="):
        read("t,v|" + "|".join(f"{day:02}/01/2024,1" for day in range(1, 11)))


@pytest.mark.parametrize("labels", ["00123 007 1E5 A12", "007 1E5 12", "7 007 12", "101 102 A12 101 102 A12"])
def test_labels_that_numbers_would_lose_stay_text(read, labels):
    assert read("wug,v|" + "|".join(f"{label},1.5" for label in labels.split())).wug.tolist() == labels.split()


def test_padded_digits_are_integers_and_can_be_had_as_written(read, tmp_path):
    assert read("wug,v|007,1|012,2").wug.tolist() == [7, 12]
    assert read_table_file(tmp_path / "table.csv").written("wug").tolist() == ["007", "012"]


@pytest.mark.parametrize(
    ("cell", "expected"), [("1.5-", -1.5), ("\uff0d\uff11\uff0e\uff15", -1.5), ("#DIV/0!", np.nan), ("Eqp", np.nan)]
)
def test_an_odd_first_cell_does_not_make_its_row_the_header(read, cell, expected):
    assert_array_equal(read(f"s,t,v|A,2024-01-01,{cell}|B,2024-01-01,2.5|A,2024-01-02,3").v, [expected, 2.5, 3])


@pytest.mark.parametrize("text", ["s,t,v|A,2024-01-01,(1.5)|B,2024-01-01,2.5|A,2024-01-02,3", "s,v|A,(1.5)|B,2|A,3"])
def test_brackets_may_mark_a_debt_or_an_estimate(read, text):
    with pytest.raises(gx.DataError, match=r"'v', row 2: '\(1.5\)' is not a number"):
        read(text)


BOUNDS = [
    ("day,r|1,0.00|2,T|3,1.25|4,", 0.01),
    ("day,r|1,0|2,trace|3,1.2|4,", 0.1),
    ("parm_cd,remark_cd,r|618,,0.7|618,<,0.5|618,E,1.2|618,,", 0.5),
    ("day,r,Qualifier,w|1,0.7,,3|2,0.5,<,9|3,1.2,,1|4,,,2", 0.5),
    ("w,blick,r|3,,0.7|9,<,0.5|1,,1.2|2,,", 0.5),
    ("r,r_cd,w|0.7,A,3|0.9,A:<,1|1.2,A,4|,,2", 0.9),
]


@pytest.mark.parametrize(("text", "limit"), BOUNDS)
def test_traces_and_remarks_are_bounds_with_no_option(read, tmp_path, text, limit):
    assert read(text, below_limit="half").r[1] == limit / 2
    assert list(read(text, columns=["r"])) == ["r", "r_censored"]
    plain = pd.read_csv(source := tmp_path / "table.csv")
    marked = with_written_bounds(plain)
    assert list(marked) == [*plain, "r_censored"]
    for table in (read(text), marked):
        assert (table.r[1], table.r_censored.tolist()) == (limit, [0, -1, 0, 0])
        assert with_written_bounds(table).equals(table)
    Rewrite(read_table_file(source), source).write(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == source.read_text()


def test_what_is_no_trace_and_a_remark_with_two_owners(read):
    assert read("flag,v|T,1|F,2|T,3").flag.tolist() == ["T", "F", "T"]
    with pytest.raises(gx.DataError, match="'T' is not a number"):
        read("day,v|1,-1.5|2,T|3,2")
    with pytest.raises(gx.DataError, match=r"could mark 'a' or 'b'.*'b_remark'"):
        read("a,wug,b|1,<,1|2,,2|3,,3")
    assert "b_censored" in read("a,b_remark,b|1,<,1|2,,2|3,,3")


def test_a_comparison_in_a_note_marks_no_bound(read):
    assert list(read("r,note|1.5,a < b|2.5,<2 m from the road|0.5,")) == ["r", "note"]


@pytest.mark.parametrize("cell", ["99.0", "99.9"])
def test_a_lone_99_may_be_a_percentage(read, cell):
    lines = f"cover,pure,depth|1.5,99.9,3|{cell},99.9,4|12.5,99.9,"
    with pytest.warns(gx.DataWarning, match=r"'cover' holds 99.*missing=\{'cover': \[99"):
        assert read(lines + "5").cover[1] == float(cell)
    assert read(lines + "5", missing={"cover": [float(cell)]}).cover.count() == 2
    with pytest.raises(gx.DataError, match=r"'cover', row 3.*looks like a code"):
        read(lines + "9999")
    with pytest.warns(gx.DataWarning, match="'cover'"), pytest.raises(gx.DataError, match=r"missing=\[-999\],"):
        read(lines + "-999")


ODD_CELLS = [
    "",
    "NA",
    " 7 ",
    "-999",
    "lost",
    "1E5",
    "007",
    "T",
    "<2",
    "1.234",
    '"1,234"',
    "inf",
    "MM",
    "True",
    "9" * 18,
]


def outcome(read, text):
    try:
        return read(text)
    except gx.DataError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(60))
def test_the_parser_reads_what_each_cell_says(read, monkeypatch, seed):
    """The odd cell mostly lies outside the sample from which the parser's columns are chosen."""
    rng, count = np.random.default_rng(seed), 80
    columns = [
        rng.choice(["A", "B 2"], count),
        pd.date_range("2021-01-20", periods=count, freq="7h").strftime("%Y-%m-%d %H:%M"),
        rng.integers(0, 50, count),
        np.char.mod("%.3f", rng.uniform(1, 9, count)),
        rng.lognormal(size=count) if seed % 3 else np.zeros(count, dtype=int),
    ]
    cells = np.array([list(map(str, column)) for column in columns], dtype=object).T
    delimiter, mark = [(",", "."), (";", "."), (";", ","), ("\t", ".")][seed % 4]
    cells[:, 3:] = np.char.replace(cells[:, 3:].astype(str), ".", mark)
    cells[rng.integers(1, count), rng.integers(1, 5)] = ODD_CELLS[seed % len(ODD_CELLS)]
    text = "|".join(map(delimiter.join, [list("stnab"), *cells]))

    monkeypatch.setattr(values, "_SAMPLE_ROWS", 10)
    quick = outcome(read, text)
    monkeypatch.setattr(body, "Parsed", lambda *_: None)
    slow = outcome(read, text)
    if isinstance(slow, str):
        assert quick == slow
    else:
        pd.testing.assert_frame_equal(quick, slow, check_exact=True)


def test_a_long_file_keeps_its_refusals_and_loses_its_totals(read):
    lines = "s,v|" + "|".join(f"A,{row % 7}.5" for row in range(3000))
    for cell, message in (("lost", "not a number"), ("-999", "a code"), ('"1,5"', "decimal mark")):
        with pytest.raises(gx.DataError, match=f"row 3002.*{message}"):
            read(f"{lines}|A,{cell}|A,1.5")
    with pytest.warns(gx.DataWarning, match="Row 3002 holds totals"):
        assert len(read(f"{lines}|Total,10494")) == 3000
