"""Pictures and notebook displays."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers.cases import Case
from matplotlib import pyplot
from numpy.testing import assert_allclose

import gspsx as gx

MODEL, KERNEL = Case().build()[0], {"kernel": gx.Exponential()}


@pytest.fixture(scope="module")
def table():
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (80, 2)), columns=["x", "y"])
    return MODEL.simulate(sites, rng=0).isel(sample=0, drop=True).to_dataframe()


def test_pictures_and_displays_keep_names_as_text(table):
    name = r"<b>$\nope$"
    field = gx.fit(table.rename(columns={"a": name}), **KERNEL)
    for shown in (field, field.model, field.stage1):
        assert "&lt;b&gt;$" in shown._repr_html_()
        assert name not in shown._repr_html_()
    maps, problem = field.predict(gx.grid(field, 1)), gx.LogDetProblem([[1, 0.5], [0.5, 1]], 0.1)
    figures = [
        gx.plot.maps(maps, field),
        gx.plot.maps(field.predict(table), responses=name),
        gx.plot.variogram(field),
        gx.plot.correlation(field),
        gx.plot.cross_validation(field.cross_validate()),
        gx.plot.convergence(gx.compare_solvers(problem, {name: "auto", "broken": "none"})),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO())  # would raise on mathematics that it cannot parse
        assert any("nope" in text.get_text() for text in figure.findobj(pyplot.Text))
    assert_allclose(figures[0].axes[0].collections[0].get_array(), maps.b)
    assert gx.plot.sparsity(field.stage1).axes[0].images[0].get_array().count() == (field.stage1.precision() != 0).sum()
    with pytest.raises(gx.DataError, match="one realization"):
        gx.plot.maps(maps.expand_dims(day=2))
    pyplot.close("all")
