"""Fits to longitudes and latitudes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gspsx as gx


class TestGeography:
    @pytest.fixture
    def region(self):
        rng = np.random.default_rng(0)
        sites = pd.DataFrame({"lon": rng.uniform(170, 190, 110), "lat": rng.uniform(50, 60, 110)})
        model = gx.Model(
            gx.Exponential(range=300), 1.0, nugget=0.01, coords=("lon", "lat"), responses="u", geographic=True
        )
        return model.simulate(sites, size=8, rng=0)

    def test_the_date_line_and_both_conventions(self, region):
        wrapped = region.assign_coords(lon=(region.lon + 180) % 360 - 180)
        fields = [gx.fit(d.isel(site=slice(100)), kernel=gx.Exponential(), trend="linear") for d in (region, wrapped)]
        assert fields[0].model.kernel.range == pytest.approx(300, rel=0.3)
        assert "geographic" in fields[0].summary()
        results = [field.predict(targets) for field in fields for targets in (region, wrapped)]
        for result in results:
            assert_allclose(result.u, results[0].u, atol=1e-8)
            assert (result.u_std.isel(site=slice(100)) == 0).all()

    def test_latitude_may_come_first(self, region):
        first, second = (gx.fit(region, coords=c, kernel=gx.Exponential()) for c in (("lon", "lat"), ("lat", "lon")))
        assert first.model.kernel.range == pytest.approx(second.model.kernel.range, rel=1e-3)

    def test_zonal_anisotropy_around_the_globe(self):
        rng = np.random.default_rng(0)
        sites = pd.DataFrame({"lon": rng.uniform(0, 360, 200), "lat": rng.uniform(-40, 70, 200)})
        truth = gx.Model(gx.Exponential(range=(4000, 1000)), 1.0, coords=("lon", "lat"), responses="u", geographic=True)
        data = truth.simulate(sites, size=10, rng=0)
        turned = data.assign_coords(lon=data.lon + 77)
        placed = gx.Model(truth.kernel, 1.0, coords=("lon", "lat"), responses="u", geographic=True, centre=(5, 0))
        assert placed.log_likelihood(turned) == pytest.approx(truth.log_likelihood(data))
        assert_allclose(gx.fit(data).model.kernel.range, (4000, 1000), rtol=0.25)

    def test_a_pole_is_one_site(self):
        model = gx.Model(
            gx.Exponential(range=500),
            1.0,
            coords=("lon", "lat"),
            responses="u",
            geographic=True,
            trend="zero",
        )
        field = model.condition(pd.DataFrame({"lon": [10.0, 100.0], "lat": [90.0, 90.0], "u": [2.0, 2.0]}))
        result = field.predict(pd.DataFrame({"lon": [-77.0, 0.0, 180.0], "lat": [90.0, 89.0, 89.0]}))
        chord = 2 * 6371 * np.sin(np.radians(0.5))
        assert_allclose(result.u, 2 * np.exp(-np.array([0, chord, chord]) / 500))

    def test_metres_are_not_degrees(self, region):
        metres = region.assign_coords(lon=region.lon * 1e3, lat=region.lat * 1e3).rename(
            lon="Longitude", lat="Latitude"
        )
        assert not gx.fit(metres, kernel=gx.Exponential()).model.geographic
        with pytest.raises(gx.DataError, match="beyond 90"):
            gx.fit(metres, geographic=True)
        assert not gx.fit(region, kernel=gx.Exponential(), geographic=False).model.geographic

    def test_attributes_decide(self, region):
        named = region.rename(lon="q", lat="p")
        named["q"].attrs["units"], named["p"].attrs["standard_name"] = "degrees_east", "latitude"
        field = gx.fit(named, kernel=gx.Exponential())
        assert (field.model.coords, field.model.geographic) == (("q", "p"), True)
