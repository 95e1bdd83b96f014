"""How flags become keywords, and how whatever stops a command becomes one line and an exit code."""

import pandas as pd
import pytest

import gspsx as gx
from gspsx._cli import arguments
from gspsx._cli.main import main


@pytest.mark.parametrize(
    ("error", "code", "said"),
    [
        (KeyboardInterrupt(), 130, "gspsx: error: Interrupted.\n"),
        (BrokenPipeError(), 141, ""),
        (ZeroDivisionError("by zero"), 1, "gspsx: error: ZeroDivisionError: by zero\n"),
        (
            gx.DataError("Try nugget=False or missing=[-99, -9]."),
            1,
            "gspsx: error: Try --no-nugget or --missing -99 -9.\n",
        ),
    ],
)
def test_an_error_is_one_line_in_the_words_of_flags(error, code, said, monkeypatch, capsys):
    def stop():
        raise error

    monkeypatch.setattr("gspsx._cli.demo.run", stop)
    assert (main(["demo"]), capsys.readouterr().err) == (code, said)


def test_words_with_a_meaning_of_their_own():
    fit = arguments.parser().parse_args(["fit", "in.csv", "-o", "out.nc", "--trend", "linear", "--delimiter", "tab"])
    assert arguments.fit_options(fit) == {"trend": "linear"}
    assert arguments.table_options(fit)["delimiter"] == "\t"
    fill = arguments.parser().parse_args(["fill", "in.csv", "-o", "out.csv", "--transform", "none"])
    assert arguments.fill_options(fill) == {"transform": None}


@pytest.fixture
def field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"x": [0.0, 1.0, 3.0], "y": [0.0, 2.0, 1.0], "z": [1.0, 2.0, 0.5]})
    table.to_csv("in.csv", index=False)
    return gx.Model(gx.Exponential(range=2.0), 1.0, coords=("x", "y"), responses="z").condition(table)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit in.csv -o out.nc --anisotropy axes", "--anisotropy needs --kernel"),
        ("cv in.csv --spatial", "--spatial needs --folds"),
        ("predict model.nc in.csv -o out.csv", "holds a Model without data"),
    ],
)
def test_flags_that_do_not_go_together_are_named(field, line, message, capsys):
    field.model.save("model.nc")
    assert main(line.split()) == 1
    assert message in capsys.readouterr().err


def test_one_side_of_a_box_serves_every_coordinate(field):
    field.save("field.nc")
    assert main(["predict", "field.nc", "in.csv", "--support", "2", "-o", "out.csv"]) == 0
    expected = field.predict(field.data, support=[2, 2]).z.values
    assert pd.read_csv("out.csv").z.to_numpy() == pytest.approx(expected, rel=1e-5)
