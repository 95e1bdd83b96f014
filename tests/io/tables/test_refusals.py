"""Options and cells that the reader refuses, and rarer forms that it reads."""

import gzip
import io

import pandas as pd
import pytest

import gspsx as gx

PLAIN = b"x,y\n1,2\n3,4\n"


def workbook():
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        for name, first in (("north", 1), ("south", 5)):
            pd.DataFrame({"x": [first, 2], "y": [3, 4]}).to_excel(book, sheet_name=name, index=False)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        (tmp_path / "table").write_bytes(content() if callable(content) else content)
        return gx.read_table(tmp_path / "table", **options)

    return call


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN, {"sheet": 0}, "not a workbook"),
        (workbook, {"sheet": "east"}, "no sheet 'east'.*'north', 'south'"),
        (PLAIN, {"delimiter": ";;"}, "one character"),
        (PLAIN, {"decimal": ";"}, "decimal must be"),
        (PLAIN, {"below_limit": "drop"}, "below_limit one of"),
        (PLAIN, {"header_row": -1}, "header_row must be"),
        (b"\n" + PLAIN, {"header_row": 1}, "Row 1 is empty"),
        (PLAIN + b"\xe9,5\n", {"encoding": "utf-8"}, "not text in the encoding 'utf-8'"),
        (PLAIN + b"5\x00,6\n", {}, "binary data"),
        (b",,\n,,\n", {}, "empty"),
        (PLAIN + b"5,6\n" * 400 + b"1,2,3,4,5\n", {}, "Row 404 has 5 cells"),
        (b"d,v\n2024-01-01,1\n2024-01-02,2\nlost,3\n", {}, "row 4: 'lost' is not a date"),
        (b"d,v\n2024-01-01,1\n2024-02-30,2\n", {}, "row 3: '2024-02-30' is no real date"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(PLAIN)))), {}, "many times over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(read, content, options, message):
    with pytest.raises(gx.DataError, match=message):
        read(content, **options)


def test_a_sheet_by_its_position(read):
    assert read(workbook, sheet=1).x.tolist() == [5, 2]


def test_a_header_that_is_a_comment(read):
    assert read(b"#" + PLAIN).equals(read(PLAIN))
