"""Finding and fitting the persistent field."""

import numpy as np
import pandas as pd
import pytest
from helpers.persistent import FRAME, network
from numpy.testing import assert_allclose

import gspsx as gx


@pytest.mark.parametrize("options", [{}, {"neighbors": 15}], ids=str)
@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_both_covariances_are_recovered(gaps, options):
    found = gx.fit(network(150, 20, gaps=gaps), **options).parameters
    true = {"range": 5.0, "gamma [u, v]": 0.6, "nugget [u]": 0.05}
    true |= {"persistent range": 1.5, "persistent gamma [u]": 0.5, "persistent gamma [u, v]": -0.2}
    true |= {"persistent nugget [u]": 0.1}
    assert ((found.estimate - pd.Series(true)) / found.std_error)[list(true)].abs().max() < 3.5
    assert found.std_error["range"] < 2


def test_means_over_time_have_honest_intervals():
    covered = {"auto": [], False: []}
    for seed in range(3):
        data = network(160, 100, seed)
        train, test = data.isel(site=slice(60)), data.isel(site=slice(60, None))
        for option, own in covered.items():
            result = gx.fit(train, persistent=option).predict(test, average=True)
            own.append((abs(result.u - test.u.mean("day")) < 1.96 * result.u_std).mean())
    assert 0.9 < np.mean(covered["auto"]) < 0.99
    assert np.mean(covered[False]) < 0.4


def test_a_gap_is_filled_with_its_stations_own_offset():
    data = network(40, 60)
    gappy = data.where(np.random.default_rng(0).uniform(size=data.u.shape) > 0.2)
    with_it, without = (abs(gappy.gspsx.fill(persistent=option).u - data.u).mean() for option in ("auto", False))
    assert with_it < 0.8 * without


def test_forcing_it_on_independent_realizations_finds_next_to_none():
    plain = gx.Model(gx.Exponential(range=5.0), [[1, 0.6], [0.6, 1]], nugget=0.05, **FRAME)
    for seed in range(3):
        data = network(50, 30, seed, model=plain)
        forced, free = (gx.fit(data.isel(site=slice(40)), persistent=option) for option in (True, False))
        assert_allclose(forced.predict(data).u_std, free.predict(data).u_std, rtol=0.05)
        assert "it was asked for" in forced.summary()


@pytest.mark.parametrize("nugget", [True, False])
def test_a_response_that_never_changes(nugget):
    data = network(50, 10)
    data["v"] = data.v.isel(day=0, drop=True).broadcast_like(data.u).where(data.day + data.site != 5)
    field = gx.fit(data, nugget=nugget)
    assert_allclose(field.predict(data).v.sel(day=2, site=3), data.v.sel(day=0, site=3), atol=1e-3)


def test_options_that_cannot_be_met():
    with pytest.raises(gx.DataError, match="sites that recur"):
        gx.fit(network(20, 1), persistent=True)
    with pytest.raises(gx.ModelError, match="needs refine=True"):
        gx.fit(network(20, 3), persistent=True, refine=False)
    with pytest.raises(gx.ModelError, match="'auto', True or False"):
        gx.fit(network(20, 3), persistent="yes")
