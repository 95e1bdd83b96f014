import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.cases import Case
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model, data, targets = Case(days=2).build(n=30)
    drawn = np.exp(model.simulate(data, rng=0).isel(sample=0))
    data.assign(a=drawn.a.values, b=drawn.b.values + data.day).to_csv("data.csv", index=False)
    targets.to_csv("targets.csv", index=False, sep=";", decimal=",")

    def call(line, *more):
        try:
            code = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


FIT = "data.csv --coords X y --responses a b --realization day --kernel matern:1.5"


def test_fit_show_and_predict(run):
    assert run(f"fit {FIT} --trend height soil --shared-trend --transform a=log -o model.nc")[0] == 0
    assert "a: log" in run("show model.nc")[1]
    options = {
        "realization": "day",
        "trend": ["height", "soil"],
        "shared_trend": True,
        "transform": {"a": "log"},
    }
    field = gx.fit(gx.read_table("data.csv"), responses=["a", "b"], kernel=gx.Matern(nu=1.5), **options)
    expected = field.predict(gx.read_table("targets.csv"), quantiles=[0.1])
    for name in ("out.nc", "out.csv"):
        assert run(f"predict model.nc targets.csv --quantiles 0.1 -o {name}")[0] == 0
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected)
    table = pd.read_csv("out.csv").set_index(["day", "site"]).to_xarray()
    assert_allclose(table["a_quantile_0.1"], expected.a_quantile[0])
    assert_allclose(table.x[0], expected.x)


def test_a_grid_and_cross_validation(run):
    run(f"fit {FIT} -o model.nc")
    assert run("predict model.nc --spacing 2 --average -o map.nc")[0] == 0
    assert dict(xr.load_dataset("map.nc").a.sizes) == {"y": 6, "x": 6}
    assert run("fit map.nc --responses a --kernel exponential -o again.nc")[0] == 0
    code, out, _ = run(f"cv {FIT} --folds 3 --spatial -o held.tsv")
    held = pd.read_csv("held.tsv", sep="\t")
    assert (code, len(held), held.fold.nunique()) == (0, 60, 3)
    assert f"{np.sqrt(np.mean((held.a - held.a_observed) ** 2)):.4g}" in out


def test_text_never_becomes_a_formula(run):
    table = pd.read_csv("data.csv").rename(columns={"a": "=1+1"})
    table.assign(day=np.where(table.day, "@SUM(A1)", "-2;=3")).to_csv("data.csv", index=False)
    run("fit data.csv --realization day --kernel exponential -o model.nc")
    run("predict model.nc --spacing 5 -o out.csv")
    out = pd.read_csv("out.csv")
    assert {"'=1+1", "'=1+1_std"} < set(out)
    assert set(out.day) == {"'@SUM(A1)", "'-2;=3"}
    assert out.height.dtype == float


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv -o m.nc", "absent.csv: No such file"),
        ("fit data.csv --coords x north --responses a -o m.nc", "no column 'north'"),
        ("fit data.csv -o ./data.csv", "also an input"),
        ("fit data.csv -o nowhere/m.nc", "does not exist"),
        ("fit data.csv --kernel cubic -o m.nc", "Unknown kernel"),
        ("fit data.csv", "required: -o"),
        ("fit bad.csv -o m.nc", "--below-limit 'half'"),
        ("predict data.csv targets.csv -o out.csv", "not a gspsx file"),
        ("predict m.nc -o out.csv", "either TARGETS or --spacing"),
        ("predict m.nc targets.csv -o targets.csv", "also an input"),
        ("predict m.nc targets.csv -o out.png", "must end in"),
    ],
)
def test_an_error_is_one_message(run, tmp_path, line, message):
    (tmp_path / "bad.csv").write_text("x,y,a\n1,2,3\n2,3,<1\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, error = run(line)
    assert (code > 0, out, error.count("\n")) == (True, "", 1)
    assert message in error
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("name", "coords", "response", "spacing", "count"),
    [
        ("Oise_Thickness.csv", "X Y", "Thickness", 2000, None),
        ("Scotland_Temperatures.csv", "Longitude Latitude", "January_temp", 20, 151),
        ("meuse.xlsx", "x y", "zinc", 200, 155),
        ("zinc.eas", "xcoord ycoord", "zinc", 200, 155),
    ],
)
def test_files_as_people_saved_them(run, shared, name, coords, response, spacing, count):
    assert run(f"fit --coords {coords} --responses {response} -o model.nc", shared / "as_saved" / name)[::2] == (0, "")
    assert run(f"predict model.nc --spacing {spacing} -o out.csv")[0] == 0
    field = gx.load("model.nc")
    values, out = field.data[field.model.responses[0]], pd.read_csv("out.csv")
    assert count in (None, values.count())
    assert not field.model.geographic
    assert values.min() < out[values.name].mean() < values.max()
    assert out.notna().all(axis=None)


def test_cv_adds_the_scores_of_counts(run, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (25, 2)), columns=["x", "y"])
    table = table.assign(k=rng.binomial(20, table.x / 12), n=20)
    table.to_csv(tmp_path / "counts.csv", index=False)
    code, printed, _ = run("cv counts.csv --kernel exponential --family binomial --trials n -o held.csv")
    expected = gx.fit(table, kernel=gx.Exponential(), family="binomial", trials="n").cross_validate()
    headings, row = (line.split()[-2:] for line in printed.splitlines()[:2])
    assert (code, headings) == (0, ["log_score", "brier"])
    assert list(map(float, row)) == pytest.approx([expected[name].item() for name in headings], rel=1e-3)
    assert list(pd.read_csv(tmp_path / "held.csv").k_observed) == pytest.approx(list(table.k / 20))


def test_cv_can_refit(run, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (15, 3)), columns=["x", "y", "u"])
    table.to_csv(tmp_path / "few.csv", index=False)
    (_, fixed, caution), (code, refitted, silent) = (
        run("cv few.csv --kernel exponential", *more) for more in ([], ["--refit"])
    )
    expected = gx.fit(table, kernel=gx.Exponential()).cross_validate(refit=True).rmse.item()
    assert (code, silent) == (0, "")
    assert float(refitted.split()[6]) == pytest.approx(expected, rel=1e-3)
    assert fixed != refitted
    assert "likely to flatter" in caution
    assert "Use --refit" in caution


def test_demo(run):
    code, out, _ = run("demo")
    assert code == 0
    assert 0.9 < float(out.split("zinc, fitted model")[1].split()[1]) < 0.98


def test_next(run):
    model, data, _ = Case(days=2).build()
    field = model.condition(data, "day")
    field.save("model.nc")
    code, out, _ = run("next model.nc targets.csv -n 3 --threshold a=6 --targets data.csv -o next.csv")
    expected = field.next_sites(gx.read_table("targets.csv"), 3, threshold={"a": 6}, targets=gx.read_table("data.csv"))
    assert code == 0
    assert f"{expected.gain[0].item():.3g}" in out
    assert_allclose(pd.read_csv("next.csv")[["x", "y", "gain"]].T, [expected.x, expected.y, expected.gain])
    assert run("next model.nc --spacing 2 --mask hull --responses b --count 2 -o next.nc")[0] == 0
    expected = field.next_sites(gx.grid(field, 2, mask="hull"), 2, responses="b")
    xr.testing.assert_allclose(xr.load_dataset("next.nc"), expected)
    assert "either CANDIDATES or --spacing" in run("next model.nc")[2]
    assert "--responses names 'c'" in run("next model.nc targets.csv --responses c")[2]
