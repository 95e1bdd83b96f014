"""Values beyond a laboratory's limits, as tables spell them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gspsx as gx


@pytest.fixture
def read(tmp_path):
    def call(lines, below_limit="censored", **options):
        path = tmp_path / "table.csv"
        path.write_text(lines.replace("|", "\n") + "\n", encoding="utf-8")
        return gx.read_table(path, below_limit=below_limit, **options)

    return call


SPELLINGS = ["<0.5", "< 0.5", "≤0.5", "<=0.5", "ND (0.5)", "ND<0.5", "n.d. (<0.5)", "0.5 U", "<0.5 U", "<LOD (0.5)"]


@pytest.mark.parametrize("cell", SPELLINGS)
@pytest.mark.parametrize("mark", ".,")
def test_a_limit_in_the_cell(read, cell, mark):
    text = f"x;Pb;Cu|1;{cell};7|2;2.5;8|3;>100;9|4;;10".replace(".5", mark + "5")
    table = read(text)
    assert list(table) == ["x", "Pb", "Pb_censored", "Cu"]
    assert_array_equal(table.Pb, [0.5, 2.5, 100, np.nan])
    assert table.Pb_censored.tolist() == [-1, 0, 1, 0]
    assert table.Pb_censored.dtype.kind == "i"
    assert_array_equal(read(text, "half").Pb, [0.25, 2.5, 100, np.nan])
    assert_array_equal(read(text, "missing").Pb, [np.nan, 2.5, np.nan, np.nan])


@pytest.mark.parametrize("word", ["ND", "n.d.", "BDL", "<LOD", "< DL", "non-detect", "Not Detected"])
@pytest.mark.parametrize("name", ["Pb_DL", "Pb LOD", "pb_limit", "LOD_Pb", "Pb (MDL)", "detection_limit"])
def test_a_column_of_limits_is_consumed(read, word, name):
    text = f"x,Pb,{name}|1,{word},0.5|2,2.5,|3,{word},0.2"
    assert read(text).to_dict("list") == {"x": [1, 2, 3], "Pb": [0.5, 2.5, 0.2], "Pb_censored": [-1, 0, -1]}
    assert read(text, "half").to_dict("list") == {"x": [1, 2, 3], "Pb": [0.25, 2.5, 0.1]}
    assert read(text, columns=["Pb"]).Pb.tolist() == [0.5, 2.5, 0.2]


@pytest.mark.parametrize(
    "rows", ["LOD,,0.5,2,1", "m,m,ppm,ppm,ppm|Detection limit,,0.5,2,1", "DL,,0.5,2,1|m,m,ppm,ppm,ppm"]
)
def test_a_row_of_limits_and_a_first_row_of_non_detects(read, rows):
    table = read(f"Survey|x,y,Pb,Nd,Hg|{rows}|1,5,ND,ND,ND|2,6,1.5,3,ND|3,7,2.5,4,ND")
    assert table[["x", "Pb", "Nd", "Hg"]].values.tolist() == [[1, 0.5, 2, 1], [2, 1.5, 3, 1], [3, 2.5, 4, 1]]
    assert table.Hg_censored.tolist() == [-1, -1, -1]


def test_the_label_of_the_limits_may_come_last(read):
    assert read("Pb,x,y|0.5,,LOD|ND,1,5|2,2,6|3,3,7").Pb.tolist() == [0.5, 2, 3]
    assert read("Pb,x,flag|0.5,1,LOD|2,2,|3,3,").Pb.tolist() == [0.5, 2, 3]


def test_each_word_takes_its_own_kind_of_limit(read):
    assert read("Pb (ppm),Pb LOQ,Pb LOD|ND,3,1|<LOQ,3,1|7,3,1")["Pb (ppm)"].tolist() == [1, 3, 7]
    with pytest.raises(gx.DataError, match="row 2: '<LOQ' is a non-detect"):
        read("Pb,Pb_LOD|<LOQ,1|7,1")


@pytest.mark.parametrize(
    ("text", "below_limit", "message"),
    [
        ("x,Pb|1,2|2,ND", "censored", r"'Pb', row 3: 'ND'.*not stated.*'Pb_DL'.*missing=\['ND'\]"),
        ("x,Pb|1,<2|2,ND", "half", "'Pb', row 3: 'ND'.*not stated"),
        ("x,Pb,Pb_DL|1,2,1|2,ND,", "censored", "'Pb', row 3: 'ND'.*not stated"),
        ("x,Pb,Cu,Cu_DL|1,2,1,1|2,ND,1,1", "censored", "'Pb', row 3: 'ND'.*not stated"),
        ("x,Pb|1,2|2,ND", None, "'Pb', row 3: 'ND' is not a number.*below_limit='censored'"),
        ("x,Pb|1,2|2,>9", None, "'Pb', row 3: '>9' is not a number.*below_limit='censored'"),
        ("Pb;LOD|2.5;1|3.5;1|ND;0,5", "half", "row 4: 'ND', read as '<0,5', does not fit the decimal mark"),
        ("x,y,A,B|1,lost,ND,ND|2,2,2,2|3,3,3,3", "zero", "'y', row 2: 'lost' is not a number"),
        ("x,Pb|1,2|2,<1", None, "limit. Give below_limit='censored'"),
        ("x,Pb,Pb_censored|1,2,0|2,<1,0", "censored", "'Pb_censored' is there already"),
    ],
)
def test_errors_name_the_cell_and_the_way_out(read, text, below_limit, message):
    with pytest.raises(gx.DataError, match=message):
        read(text, below_limit)


def test_what_is_no_bound_stays_as_it_was(read):
    table = read("state,home,id,Pb,LOD|ND,ND,1U,ND,1|ND,ND,2U,2,1|SD,ND,3U,3,1")
    assert table[["state", "home", "id"]].values.tolist() == [
        ["ND", "ND", "1U"],
        ["ND", "ND", "2U"],
        ["SD", "ND", "3U"],
    ]
    assert_array_equal(read("x,Pb|1,2|2,ND", missing="ND").Pb, [2, np.nan])
    assert read("x,Pb|1,2|2,ND", "zero").Pb.tolist() == [2, 0]
    assert read("x,Pb|1,<2|2,ND", text=["Pb"]).to_dict("list") == {"x": [1, 2], "Pb": ["<2", "ND"]}
    assert read("Pb,Pb_DL|<1,1|2,1", "half").to_dict("list") == {"Pb": [0.5, 2], "Pb_DL": [1, 1]}
    assert read("station,Pb|DL,1|AB,2|CD,3").station.tolist() == ["DL", "AB", "CD"]
    assert read("sample,Nd|a,1|b,2").Nd.tolist() == [1, 2]


def test_a_workbook(tmp_path):
    table = pd.DataFrame({"x": [1.5, 2.5], "Pb": ["ND", 2.5], "Pb_DL": [0.125, 0.125]})
    table.to_excel(tmp_path / "table.xlsx", index=False)
    assert gx.read_table(tmp_path / "table.xlsx", below_limit="censored").values.tolist() == [
        [1.5, 0.125, -1],
        [2.5, 2.5, 0],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "date,A,B|2024-01-13,<1,2|2024-01-14,3,>9",
        "station,13/01/2024,14/01/2024|A,<1,3|B,2,>9",
        "date,station,value|2024-01-13,A,<1|2024-01-13,B,2|2024-01-14,A,3|2024-01-14,B,>9",
    ],
)
def test_marks_come_through_each_layout_of_stations(read, text):
    joined = gx.join_sites(read(text))
    assert list(joined) == ["value", "value_censored"]
    assert joined.value.values.tolist() == [[1, 2], [3, 9]]
    assert joined.value_censored.values.tolist() == [[-1, 0], [0, 1]]
