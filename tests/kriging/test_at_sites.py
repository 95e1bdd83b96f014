"""A target is at a site only if each of its coordinates is the site's, whatever their units."""

import numpy as np
import pytest

from gspsx._covariance.geometry import Space
from gspsx._kriging.at_sites import SiteFinder


@pytest.mark.parametrize("units", [(1.0, 1.0), (1e12, 1e-12), (1e-12, 1e12)])
def test_rounding_is_no_move_but_a_step_along_either_axis_is(units):
    sites = np.random.default_rng(0).uniform(1, 2, (20, 2)) * units
    space = Space.around(sites, None)
    finder = SiteFinder(space.embed(sites), space)
    assert finder.sites_at(space.embed(np.nextafter(sites, np.inf))).tolist() == list(range(20))
    for step in 1e-9 * np.diag(units):
        assert (finder.sites_at(space.embed(sites + step)) == -1).all()


def test_a_lone_site_at_the_origin():
    finder = SiteFinder(np.zeros((1, 2)), Space((0.0, 0.0)))
    assert finder.sites_at(np.array([[0.0, 0.0], [0.0, 1e-30], [0.0, 1e30]])).tolist() == [0, -1, -1]
