"""Compressed tables, rows of totals, lone decimal commas and a spreadsheet's day numbers."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import gspsx as gx
from gspsx._io.tables.rows import packed

pytestmark = pytest.mark.filterwarnings("error::gspsx.DataWarning")
WELLS = "well,x,y,depth\nA,1,4,2.5\nB,2,7,3.5\nC,5,1,1.0\nD,8,3,4.0\n"


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return gx.read_table(tmp_path / "table", **options)

    return call


def zipped(content, others=("__MACOSX/._wells.csv", "README.txt")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("survey/wells.csv", content)
        for name in others:
            archive.writestr(name, "other")
    return file.getvalue()


def tarred(content):
    file, member = io.BytesIO(), tarfile.TarInfo("wells.csv")
    member.size = len(content)
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def workbook(rows, epoch=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped, tarred])
def test_compressed_tables(read, pack, monkeypatch):
    assert read(pack(WELLS.encode("utf-16"))).equals(read(WELLS))
    assert read(pack(workbook([["a", "b"], [1, 2.5]]))).values.tolist() == [[1, 2.5]]
    with pytest.raises(gx.DataError, match=r"cut off|not a whole"):
        read(pack(WELLS.encode())[:-30])
    monkeypatch.setattr(packed, "MOST_BYTES", 20_000)
    with pytest.raises(gx.DataError, match=r"Unpacked.*limit"):
        read(pack(WELLS.encode() * 1000))


def test_an_archive_of_two_tables(read):
    with pytest.raises(gx.DataError, match=r"one table.*'more\.csv'"):
        read(zipped(WELLS, ["more.csv"]))


@pytest.mark.parametrize(
    "foot",
    [
        "Total,16,15,11.0",
        "Grand total:,,,11",
        "TOTAL,16,15,12.5",
        "Summe,,,11.0",
        "Итого,16,15,11",
        "合计,16,15,11",
        "Moyenne,4,3.75,2.75",
        "Media,4,3.8,2.75",
        "Mean of all wells,4,3.75,2.75",
        ",,Total,11.0",
        ",16,15,11.0",
        ",,,11.0",
        ",4,3.75,2.75",
        "All,16,15,11.0",
        "N,16,15,11.0",
        "Total,16,15,11\nMean,4,3.75,2.75\nSD,3.2,2.5,1.3\n\nSource: a survey",
        "Min,1,1,1\nMax,8,7,4",
    ],
)
@pytest.mark.parametrize("respell", [str, lambda text: text.replace(",", ";").replace(".", ",")])
def test_a_row_of_totals_is_left_out(read, foot, respell):
    with pytest.warns(gx.DataWarning, match="Row [678].*left out") as caught:
        assert read(respell(WELLS + foot)).equals(read(WELLS))
    assert "Row 6" in str(caught[0].message)
    assert "total" in str(caught[0].message)


def test_totals_in_other_layouts(read):
    for content in (
        WELLS.replace(",", " ") + "Total 11.0",
        workbook([*(line.split(",") for line in WELLS.split()), ["Total", 16, 15, 11.0]]),
        "depth,well\n2.5,A\n3.5,B\n1,C\n4,D\n11,Total",
        "date,depth\n2024-01-01,2.5\n2024-01-02,3.5\n2024-01-03,1\n2024-01-04,4\nAverage,2.75",
    ):
        with pytest.warns(gx.DataWarning, match="total"):
            assert read(content).depth.tolist() == [2.5, 3.5, 1, 4]


@pytest.mark.parametrize(
    "content",
    [
        WELLS + "Media,3,2,1.5",
        WELLS + "Somme,30,2,",
        WELLS + "Total Petroleum 4,9,9,9",
        WELLS + ",3,2,1.5",
        WELLS + "E,4,3.75,2.75",
        "x,y\n0,0\n1,1\n2,2\n3,3",
        "v\n1\n2\n3\n6",
        "x,y\n0,0\n0,0\n0,0\n0,0",
        "fraction,v\ntotal,1\ndissolved,2\ndissolved,3\ntotal,6",
    ],
)
def test_data_that_only_look_like_totals(read, content):
    assert len(read(content)) == content.count("\n")


def test_a_label_that_the_numbers_do_not_bear_out(read):
    with pytest.warns(gx.DataWarning, match="read as data"):
        assert len(read(WELLS + "Total,6,6,1.5")) == 5


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("depth\n2,5\n-3,25\n1\n", {}),
        ("Survey, 2024\n\nwater depth (m)\r\n2,5\r\n-3,25\r\n1,0\r\n", {}),
        ('depth\n"2,5"\n"-3,25"\n1\n', {}),
        ("2,5\n-3,25\n1,0\n", {"decimal": ","}),
        ("depth, m\n2,5\n-3,25\n1,0\n", {"decimal": ","}),
        ("x;depth\n1.5;2,5\n2.5;-3,25\n3.5;1\n", {}),
        ('x,depth\n1.5,"2,5"\n2.5,"-3,25"\n3.5,1\n', {}),
        ("x depth\n1.5 2,5\n2.5 -3,25\n3.5 1\n", {}),
    ],
)
def test_one_column_with_decimal_commas(read, content, options):
    assert read(content, **options).iloc[:, -1].tolist() == [2.5, -3.25, 1]


@pytest.mark.parametrize(
    "content", ["depth\n1,234\n2,500\n", "x,depth\n4,2,5\n7,3,25\n", "a,x,depth\nA,1,2,5\nB,2,3\n"]
)
def test_commas_with_two_readings(read, content):
    with pytest.raises(gx.DataError, match="decimal"):
        read(content)


@pytest.mark.parametrize("heading", ["date", "Sample Date", "sampleDate", "Datum", "fecha", "Date (UTC)"])
def test_day_numbers_under_a_dates_heading(read, heading):
    expected = pd.to_datetime(["2024-01-01 00:00", "2024-01-02 18:00", None, "2024-03-01 00:00"])
    rows = [[heading, "v"], [45292, 1], [45293.75, 2], [None, 3], ["2024-03-01", 4]]
    for content in (workbook(rows), f"{heading};v\n45292;1\n45293,75;2\n;3\n45352;4\n"):
        np.testing.assert_array_equal(read(content)[heading], expected)
    assert read(workbook(rows, CALENDAR_MAC_1904))[heading][0] == pd.Timestamp("2028-01-02")
    assert read(workbook(rows), text=[heading])[heading][0] == "45292"


@pytest.mark.parametrize(
    ("heading", "number"),
    [("date", 2024), ("date", 20240131), ("date", 120), ("julian date", 24031), ("update", 45292), ("x", 45292)],
)
def test_other_numbers_stay_numbers(read, heading, number):
    assert read(f"{heading},v\n{number},1\n")[heading].tolist() == [number]


def test_further_statistics_go_with_the_means_above_them(read):
    with pytest.warns(gx.DataWarning, match="statistics") as caught:
        table = read(WELLS + "Mean,4,3.75,2.75\nCV,0.8,0.7,0.5\n95th percentile,7.5,6.5,3.9\n")
    assert len(caught) == 3
    assert table.equals(read(WELLS))
    assert len(read(WELLS + "Range,4,3,2.75\nQ1,2,2,2\n")) == 6


@pytest.mark.parametrize("heading", ["Date (dd/mm/yyyy)", "date [mm-dd-yy hh:mm]", "Sampled on", "SAMPDATE"])
def test_serials_under_further_headings(read, heading):
    assert read(f"{heading},v\n45292,1\n45293,2\n")[heading].tolist() == list(pd.date_range("2024-01-01", periods=2))


def test_a_comma_in_the_brackets_of_a_lone_heading(read):
    assert read("zinc (mg/kg, dry)\n1,5\n2,25\n").to_dict("list") == {"zinc (mg/kg, dry)": [1.5, 2.25]}


@pytest.mark.parametrize("labels", [("Subtotal", "Subtotal"), ("Total north", "Total south")])
@pytest.mark.parametrize("foot", ["", "Total,32,29,23.0\n"])
def test_subtotals(read, labels, foot):
    south = "E,3,2,2.0\nF,6,8,4.5\nG,7,4,5.5\n"
    with pytest.warns(gx.DataWarning, match="total"):
        table = read(f"{WELLS}{labels[0]},16,15,11.0\n{south}{labels[1]},16,14,12.0\n{foot}")
    assert table.equals(read(WELLS + south))


def test_a_subtotal_that_the_numbers_do_not_bear_out(read):
    with pytest.warns(gx.DataWarning, match="read as data"):
        assert len(read(WELLS + "Subtotal,1,1,1\nE,3,2,2.0")) == 6


@pytest.mark.parametrize("label", ["", "Mean"])
def test_unlabelled_sums_above_means(read, label):
    with pytest.warns(gx.DataWarning, match="totals"):
        assert read(f"{WELLS},16,15,11.0\n{label},4,3.75,2.75\n").equals(read(WELLS))


def test_doubtful_day_numbers_say_how_they_were_read(read):
    with pytest.warns(gx.DataWarning, match="24002 is 1965-09-17.*yyddd"):
        read("date,v\n24001,1\n24002,2\n")
    assert read("date,v\n24001,1\n", text=["date"]).date[0] == "24001"


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_writing_compressed_text(tmp_path, suffix, module):
    result = pd.DataFrame({"v": [1.5]}).to_xarray().assign_coords(date=pd.Timestamp("2024-01-31"))
    gx.write(result, tmp_path / f"out.csv.{suffix}")
    lines = module.decompress((tmp_path / f"out.csv.{suffix}").read_bytes()).decode().splitlines()
    assert lines == ["index,date,v", "0,2024-01-31,1.5"]
    with pytest.raises(gx.DataError, match="Only text"):
        gx.write(result, tmp_path / f"out.nc.{suffix}")
