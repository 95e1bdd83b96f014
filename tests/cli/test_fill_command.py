import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gspsx as gx
from gspsx._api.fill.gappy import Estimate
from gspsx._cli.main import main
from gspsx._io.tables.rewrite import spell_estimates

SITES = "station,x,y\n7,0,0\n12,3,4\n"
WIDE = "date,007,012\n2001-03-02,1.50,\n2001-03-01,,2.5\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)

    def call(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def calls(monkeypatch):
    """Carry out plans with known numbers, so that a file's text can be compared, and record the calls."""
    recorded = []

    def carry_out(plan, gappy):
        recorded.append((gappy.dataset, gappy.options.given))
        like = gappy.dataset.variables[plan.responses[0]]
        estimate = Estimate(xr.full_like(like, -1.23456789, float), xr.full_like(like, 0.0456789, float))
        return dict.fromkeys(plan.responses, estimate)

    monkeypatch.setattr("gspsx._cli.fill.carry_out", carry_out)
    return recorded


@pytest.mark.parametrize(
    ("given", "expected", "flags"),
    [
        (WIDE, "date,007,012\n2001-03-02,1.50,-1.23\n2001-03-01,-1.23,2.5\n", ""),
        (
            ",7,12\n2001-03-01,-,-\n2001-03-02,1,2\n2001-03-03,,\n",
            ",7,12\n2001-03-01,-1.2,-1.2\n2001-03-02,1,2\n2001-03-03,-1.2,-1.2\n",
            "",
        ),
        (
            "\ufeffRain\r\nTag;Nr;mm;Notiz\r\n14.03.2001;007;-0,5;ä\r\n14.03.2001;012;;\r\n15.03.2001;007;2;x y\r\n",
            "\ufeffRain\r\nTag;Nr;mm;Notiz;mm_std\r\n14.03.2001;007;-0,5;ä;0\r\n14.03.2001;012;-1,23;;0,0457\r\n"
            "15.03.2001;007;2;x y;0\r\n",
            "--station Nr",
        ),
        (
            "station,30/01/2001,31/01/2001\n007,1,2\n012,,\n",
            "station,30/01/2001,31/01/2001\n007,1,2\n012,-1.2,-1.2\n",
            "",
        ),
        ("station,2001,2002\n7,1,-999\n12,3,4\n", "station,2001,2002\n7,1,-1.2\n12,3,4\n", "--missing -999"),
        ("year 7 12\n2001 NA 2\n2002 3 4\n", "year 7 12\n2001 -1.2 2\n2002 3 4\n", ""),
        (
            'date,station,t,note\n2001-03,7,-2,=1+1\n2001-03,12,,"a,b"\n2001-04,7,+3,-\n',
            'date,station,t,note,t_std\n2001-03,7,-2,\'=1+1,0\n2001-03,12,-1.2,"a,b",0.0457\n2001-04,7,+3,-,0\n',
            "",
        ),
        (
            "date,station,t\n1,2001-03-01,7,5\n2,2001-03-01,12,NA\n",
            "date,station,t,t_std\n1,2001-03-01,7,5,0\n2,2001-03-01,12,-1.2,0.0457\n",
            "",
        ),
    ],
)
def test_only_the_gaps_change(run, calls, given, expected, flags):
    Path("in.csv").write_bytes(given.encode())
    code, _, error = run(f"fill in.csv --sites sites.csv -o out.csv {flags}")
    assert (code, error) == (0, "")
    assert Path("out.csv").read_bytes().decode() == expected
    assert calls[0][0].x.values.tolist() == [0, 3]


def test_standard_deviations_in_the_same_layout(run, calls):
    Path("in.csv").write_text(WIDE)
    assert "Filled 2 of 2 gaps" in run("fill in.csv --sites sites.csv -o out.csv --std std.tsv")[1]
    assert Path("std.tsv").read_text() == "date\t007\t012\n2001-03-02\t0\t0.0457\n2001-03-01\t0.0457\t0\n"


def test_a_workbook_and_a_table_of_samples(run, calls):
    pytest.importorskip("openpyxl")
    pd.DataFrame({"x": [0, 1, 2], "y": [2, 0, 1], "zinc": [1.5, None, 3]}).to_excel("in.xlsx", index=False)
    assert run("fill in.xlsx -o out.csv")[0] == 0
    assert Path("out.csv").read_text() == "x,y,zinc,zinc_std\n0,2,1.5,0\n1,0,-1.23,0.0457\n2,1,3,0\n"


def test_estimates_are_as_precise_as_they_can_be():
    for known, estimate, text in [
        ([1e-9, 2.5e-9], 1.23456e-9, "0.00000000123"),
        ([101325.12, 101300.5], 101310.123456, "101310.123"),
        ([np.pi, np.e, 9.0], 1.23456789, "1.2346"),
        ([0.0, 0.0], -0.001, "0"),
        ([np.nan], 12.3456789, "12.346"),
    ]:
        assert spell_estimates(np.array([estimate]), np.array(known)) == [text]


def test_flags_become_options(run, calls):
    Path("in.csv").write_text(WIDE)
    flags = "--coords x y --no-geographic --lags 2 --alpha auto --transform log --solver admm --no-progress --rng 3"
    assert run(f"fill in.csv --sites sites.csv -o out.nc --responses rain {flags}")[0] == 0
    given = {"coords": ["x", "y"], "geographic": False, "lags": 2, "transform": "log", "solver": "admm"}
    assert calls[0][1] == given | {"responses": ["rain"], "time": "date", "progress": False, "rng": 3}
    assert_allclose(xr.load_dataset("out.nc").rain, [[-1.23456789, 2.5], [1.5, -1.23456789]])


def test_netcdf_in_with_a_mask_and_sites(run, calls):
    coords = {"time": pd.date_range("2001", periods=2), "station": [12, 7]}
    variables = {"t": (("time", "station"), [[1, np.nan], [np.nan, np.nan]]), "sea": ("station", [1.0, np.nan])}
    xr.Dataset(variables, coords).to_netcdf("in.nc")
    pd.read_csv("sites.csv", index_col="station").to_xarray().to_netcdf("sites.nc")
    assert "Filled 1 of 3 gaps" in run("fill in.nc --sites sites.csv --where sea -o out.nc")[1]
    filled = xr.load_dataset("out.nc")
    assert (set(filled), filled.x.values.tolist()) == ({"t", "t_std", "sea"}, [3, 0])
    assert_array_equal(filled.t.isnull(), [[False, True]] * 2)
    assert run("fill in.nc --sites sites.nc --where sea -o out.csv")[0] == 0
    assert_allclose(pd.read_csv("out.csv").t, filled.t.values.ravel())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o in.csv", "also an input"),
        ("-o sites.csv", "also an input"),
        ("-o out.csv --std in.csv", "also an input"),
        ("-o out.csv --std out.csv", "same file"),
        ("-o out.csv --std std.nc", "from a table to a table"),
        ("-o out.png", "must end in"),
        ("-o out.tif --std std.csv", "regular grid"),
        ("-o out.csv --where sea", "is a table"),
        ("-o out.csv --time when", "no time column 'when'"),
        ("-o out.csv --lags many", "--lags: invalid number"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, calls, flags, message):
    Path("in.csv").write_text(WIDE)
    code, _, error = run(f"fill in.csv --sites sites.csv {flags}")
    assert code != 0
    assert message in error
    assert error.count("\n") == 1
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"in.csv": WIDE, "sites.csv": SITES}


def test_a_network_fills_a_file_and_is_shown(run):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"station": list("ABCDE"), "x": [0, 3, 4, 9, 7], "y": [0, 5, 1, 4, 8]})
    truth = 3 * rng.normal(size=(150, 1)) + rng.normal(10, 0.3, (150, 5))
    gaps = rng.random(truth.shape) < 0.1
    values = pd.DataFrame(truth, pd.date_range("2001", periods=150, name="date"), sites.station).round(2).mask(gaps)
    values.to_csv("in.csv")
    sites.to_csv("sites.csv", index=False)
    code, said, _ = run("fill in.csv --sites sites.csv -o out.csv --std std.csv")
    assert code == 0
    assert said.splitlines()[3].startswith("Filling 'value' with a network, since the median series has at least the")
    filled, std = (pd.read_csv(name, index_col="date").to_numpy() for name in ("out.csv", "std.csv"))
    assert_array_equal(filled[~gaps], values.to_numpy()[~gaps])
    assert np.sqrt(np.mean((filled - truth)[gaps] ** 2)) < 0.6  # the series themselves vary by 3
    assert_array_equal(std > 0, gaps)

    network = gx.fit_network(gx.join_sites(values, sites))
    network.save("network.nc")
    assert run("show network.nc")[1].strip() == str(network.summary()).strip()
    assert run("predict network.nc sites.csv -o map.nc")[0] == 0
    assert_allclose(xr.load_dataset("map.nc").value, network.predict(sites).value)
    assert run("predict network.nc --spacing 1 -o grid.nc")[0] == 0
    assert_allclose(xr.load_dataset("grid.nc").value, network.predict(gx.grid(network, 1)).value)
    assert "no --average" in run("predict network.nc --spacing 1 --average -o map.nc")[2]


def test_a_compressed_table_keeps_its_line_ends_and_mark(run, calls):
    Path("in.csv.gz").write_bytes(gzip.compress(WIDE.replace("\n", "\r\n").encode("utf-8-sig")))
    assert run("fill in.csv.gz --sites sites.csv -o out.csv")[0] == 0
    expected = "date,007,012\r\n2001-03-02,1.50,-1.23\r\n2001-03-01,-1.23,2.5\r\n"
    assert Path("out.csv").read_bytes() == expected.encode("utf-8-sig")


def test_a_table_to_a_workbook_and_to_zarr(run, calls):
    Path("in.csv").write_text(WIDE.replace(",", ";").replace(".", ","))
    assert run("fill in.csv --sites sites.csv -o out.xlsx --std std.xlsx")[0] == 0
    table = pd.read_excel("out.xlsx", dtype=object)
    assert table.values.tolist()[0] == [pd.Timestamp("2001-03-02"), 1.5, -1.23]
    assert pd.read_excel("std.xlsx", dtype=object)["007"].tolist() == [0, 0.0457]
    assert run("fill in.csv --sites sites.csv -o out.zarr")[0] == 0
    assert set(xr.open_zarr("out.zarr")) == {"value", "value_std"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--station id", "only applies to tables"),
        ("--sites sites.csv --where remark", "must hold numbers"),
        ("--sites two.nc", "along one dimension"),
    ],
)
def test_a_mistake_with_netcdf_is_named(run, flags, message):
    coords = {"time": pd.date_range("2001", periods=2), "station": [12, 7]}
    data = xr.Dataset({"t": (("time", "station"), [[1, np.nan], [2, 3]]), "remark": ("station", ["a", "b"])}, coords)
    data.to_netcdf("in.nc")
    data.assign(wind=("time", [1.0, 2.0])).to_netcdf("two.nc")
    code, _, error = run(f"fill in.nc -o out.nc {flags}")
    assert code == 1
    assert message in error
