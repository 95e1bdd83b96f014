"""Samples of the places, the candidates and the realizations choose nearly as well as all of them do."""

import numpy as np
import pandas as pd
import pytest
from helpers.persistent import TRUTH, network
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._kriging.next_sites import choice, greedy

MODEL = gx.Model(gx.Matern(range=3.0, nu=1.5), 1.0, nugget=0.02, coords=("x", "y"), responses="z")


def places(count, seed, side=10):
    return pd.DataFrame(np.random.default_rng(seed).uniform(0, side, (count, 2)), columns=["x", "y"])


def survey(count, seed=0):
    table = places(count, seed)
    return table.assign(z=MODEL.simulate(table, rng=seed).z.values[0])


def among(field, chosen, candidates, targets=None, **options):
    """Return the exact gain of some of the candidates."""
    over = candidates if targets is None else targets
    return field.next_sites(
        candidates.loc[chosen.site.values], chosen.sizes["site"], targets=over, **options
    ).gain.sum()


def test_chosen_sites_leave_less_error_than_random_ones():
    errors = np.zeros(4)
    for seed in range(6):
        table = survey(340, seed)
        known, candidates = table[:40], table[40:]
        chosen = MODEL.condition(known).next_sites(candidates, 20).site.values
        for way, rows in enumerate([chosen, *candidates.index.values[:60].reshape(3, 20)]):
            predicted = MODEL.condition(pd.concat([known, table.loc[rows]])).predict(candidates).z.values
            errors[way] += np.mean((predicted - candidates.z) ** 2)
    assert errors[0] <= 0.9 * errors[1:].mean()


@pytest.mark.parametrize("options", [{}, {"neighbors": 8}], ids=str)
def test_screening_finds_the_promising_candidates(options, monkeypatch):
    field, candidates = MODEL.condition(survey(30), **options), places(300, 1)
    exact = field.next_sites(candidates, 12)
    monkeypatch.setattr(greedy, "_TRIED_NUMBERS", 300 * 12)
    assert field.next_sites(candidates, 12).gain.sum() > 0.98 * exact.gain.sum()


@pytest.mark.parametrize(
    "options", [{}, {"threshold": 1.0}, {"targets": places(500, 2)}, {"targets": places(5, 2, side=2)}], ids=list
)
def test_a_sample_of_the_places_stands_for_them(options, monkeypatch):
    field, candidates = MODEL.condition(survey(15)), places(600, 1)
    exact = field.next_sites(candidates, 5, **options).gain.sum()
    with monkeypatch.context() as patch:
        patch.setattr(choice, "_NUMBERS", 200**2)
        patch.setattr(choice, "_MAP_DIMENSIONS", 0)
        chosen = field.next_sites(candidates, 5, **options)
    achieved = among(field, chosen, candidates, **options)
    assert achieved > 0.95 * exact
    assert_allclose(chosen.gain.sum(), achieved, rtol=0.1)


def test_a_large_exact_map_goes_by_nearest_neighbours(monkeypatch):
    field, candidates = MODEL.condition(survey(100)), places(500, 1)
    exact = field.next_sites(candidates, 5)
    monkeypatch.setattr(choice, "_NUMBERS", 200**2)  # a matrix then holds too few of the places
    assert_allclose(field.next_sites(candidates, 5).gain, exact.gain, rtol=0.02)


@pytest.mark.parametrize("is_tied", [False, True])
def test_a_sample_of_the_realizations_stands_for_them(is_tied, monkeypatch):
    alone = gx.Model(TRUTH.kernel, TRUTH.gamma, nugget=TRUTH.nugget, coords=TRUTH.coords, responses=TRUTH.responses)
    field, candidates = (TRUTH if is_tied else alone).condition(network(15, 20, gaps=0.15)), places(30, 1)
    chosen = field.next_sites(candidates, 3)
    monkeypatch.setattr(choice, "_MOST_REALIZATIONS", 20)
    monkeypatch.setattr(choice, "_MOST_CHANNELS", 40)
    achieved = among(field, chosen, candidates)
    assert achieved > 0.95 * field.next_sites(candidates, 3).gain.sum()
    assert_allclose(chosen.gain.sum(), achieved, rtol=0.1)


def test_a_threshold_that_no_sampled_place_comes_near_is_refused(monkeypatch):
    monkeypatch.setattr(choice, "_NUMBERS", 200**2)
    with pytest.raises(gx.DataError, match="none comes near"):
        MODEL.condition(survey(15)).next_sites(places(600, 1), threshold=1e6)
