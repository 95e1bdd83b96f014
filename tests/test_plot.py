"""Each picture draws the numbers of its result, and pictures and displays keep names as text."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers.cases import Case
from helpers.networks import weather, with_gaps
from matplotlib import pyplot
from numpy.testing import assert_allclose

import gspsx as gx

NAME = r"<b>$\nope$"  # HTML to a notebook, and bad mathematics to Matplotlib


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def table():
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (80, 2)), columns=["x", "y"])
    drawn = Case().build()[0].simulate(sites, rng=0).isel(sample=0, drop=True).to_dataframe()
    return drawn.assign(b=drawn.b.mask(drawn.index < 5)).rename(columns={"a": NAME})


@pytest.fixture(scope="module")
def field(table):
    return gx.fit(table, kernel=gx.Exponential())


@pytest.fixture(scope="module")
def comparison():
    problem = gx.LogDetProblem([[1, 0.5], [0.5, 1]], 0.1)
    return gx.compare_solvers(problem, {NAME: "admm", "broken": "none"})


def test_a_map_has_the_means_their_errors_and_the_observed_sites(field, table):
    maps = field.predict(gx.grid(field, 1))
    panels = gx.plot.maps(maps, field).axes[:4]
    for panel, name in zip(panels, ["b", "b_std", NAME, f"{NAME}_std"], strict=True):
        cells, sites = panel.collections
        assert_allclose(cells.get_array(), maps[name])
        assert_allclose(cells.get_coordinates()[0, :-1, 0], maps.x - 0.5)
        observed = table.dropna(subset=name.removesuffix("_std"))
        assert_allclose(sites.get_offsets(), observed[["x", "y"]].sort_values("x"))


def test_scattered_targets_are_drawn_at_their_places(field, table):
    result = field.predict(table[["x", "y"]] + 0.1)
    (squares,) = gx.plot.maps(result, responses=NAME).axes[0].collections
    assert_allclose(squares.get_offsets(), table[["x", "y"]] + 0.1)
    assert_allclose(squares.get_array(), result[NAME])


def test_a_map_shows_one_realization(field):
    with pytest.raises(gx.DataError, match="one realization"):
        gx.plot.maps(field.predict(gx.grid(field, 5)).expand_dims(day=2))


def test_a_variogram_has_the_data_and_the_model_for_each_pair(field):
    variograms = field.variogram()
    for panel, (row, column) in zip(gx.plot.variogram(field).axes, [(0, 0), (1, 0), (1, 1)], strict=True):
        curves = variograms.isel(response=row, response_2=column)
        assert_allclose(panel.collections[0].get_offsets().T, [curves.distance, curves.empirical])
        assert_allclose(panel.lines[0].get_data(), [curves.distance, curves.model])


def test_correlations_are_drawn_and_printed_for_each_part():
    gamma, nugget = [[1, 1], [1, 4]], [[4, -1.5], [-1.5, 9]]
    model = gx.Model(gx.Exponential(range=1), gamma, nugget=nugget, coords="x", responses=["a", "b"])
    panels = gx.plot.correlation(model).axes[:2]
    assert [panel.get_title() for panel in panels] == ["1: Exponential", "nugget"]
    for panel, between in zip(panels, [0.5, -0.25], strict=True):
        assert_allclose(panel.images[0].get_array(), [[1, between], [between, 1]])
        assert [float(text.get_text()) for text in panel.texts] == [1, between, between, 1]


def test_the_sparsity_pattern_has_the_partial_correlations_that_are_not_zero(field):
    P = field.stage1.precision().sortby("x").sortby("x_2").fillna(0).values.reshape(160, 160)
    drawn = gx.plot.sparsity(field).axes[0].images[0].get_array()
    assert (drawn.mask == (P == 0)).all()
    rows, columns = P.nonzero()
    assert_allclose(drawn.compressed(), abs(P[rows, columns]) / np.sqrt(P[rows, rows] * P[columns, columns]))


@pytest.mark.parametrize("kind", ["field", "network"])
def test_cross_validation_shows_each_prediction_and_the_coverage(kind, field):
    fitted = field if kind == "field" else gx.fit_network(with_gaps(weather(4, 40, ("b",))), lags=1, alpha=0.01)
    result = fitted.cross_validate()
    left, right = gx.plot.cross_validation(result).axes[:2]
    known = result.b_observed.notnull().values
    dots = np.ma.compress_rows(left.collections[0].get_offsets())
    assert_allclose(dots.T, [result.b_observed.values[known], result.b.values[known]])
    assert f"RMSE {result.rmse.sel(response='b').item():.3g}" in left.get_title()
    levels, shares = right.lines[0].get_data()
    sizes = abs(result.b_score.values[known])
    assert_allclose(np.interp([0.5, 0.95], levels, shares), [np.mean(sizes < 0.67449), np.mean(sizes < 1.95996)])


def test_convergence_has_each_solvers_gaps_and_status(comparison):
    panel, run = gx.plot.convergence(comparison).axes[0], comparison.sel(solver=NAME)
    assert run.history_gap.count() > 0
    assert_allclose(panel.lines[0].get_data(), [run.history_time, run.history_gap], atol=1e-13)
    assert [text.get_text().split()[-1] for text in panel.get_legend().texts] == ["(optimal)", "(failed)"]


def test_pictures_and_displays_keep_names_as_text(field, table, comparison):
    for shown in (field, field.model, field.stage1):
        assert "&lt;b&gt;$" in shown._repr_html_()
        assert NAME not in shown._repr_html_()
    figures = [
        gx.plot.maps(field.predict(gx.grid(field, 1)), field),
        gx.plot.maps(field.predict(table), responses=NAME),
        gx.plot.variogram(field),
        gx.plot.correlation(field),
        gx.plot.cross_validation(field.cross_validate()),
        gx.plot.convergence(comparison),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=20)  # would raise on mathematics that it cannot parse
        assert any("nope" in text.get_text() for text in figure.findobj(pyplot.Text))


def test_what_cannot_be_drawn_is_named(field, table):
    with pytest.raises(gx.DataError, match="needs the output of predict"):
        gx.plot.maps(table.to_xarray())
    with pytest.raises(gx.DataError, match="has no Stage I"):
        gx.plot.sparsity(field.model.condition(table))
    with pytest.raises(gx.DataError, match="fit_network, not a Field"):
        gx.plot.graph(field)


def test_next_sites_are_numbered_in_their_order_beside_what_is_left(field, table):
    chosen = field.next_sites(gx.grid(field, 2.0), 3)
    places, curve = gx.plot.next_sites(chosen, field).axes
    assert len(places.collections[0].get_offsets()) == len(table)
    assert [(text.get_text(), *text.xy) for text in places.texts] == list(
        zip("123", chosen.x.values, chosen.y.values, strict=True)
    )
    assert_allclose(curve.lines[0].get_ydata(), [1, *(1 - chosen.gain.cumsum())])
    one = chosen.isel(site=[0])
    assert_allclose(gx.plot.next_sites(one).axes[0].collections[0].get_offsets(), [[one.x.item(), one.y.item()]])
    with pytest.raises(gx.DataError, match="'gain' along 'site'"):
        gx.plot.next_sites(field.predict(table))
