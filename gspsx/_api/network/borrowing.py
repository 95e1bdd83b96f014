"""Series with little or no record of their own, which are kriged from the others, with any covariates."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gspsx._api.network.between import Between, check_trend, fit_for_filling
from gspsx._common.errors import DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.contents import BetweenSites, Borrowing, NetworkContents
from gspsx._labels.networks.series import Series
from gspsx._network.block import Normal
from gspsx._network.heights import error_ratio
from gspsx._network.model import NetworkModel

# With fewer values than this, and than this share of the usual number, a series cannot show how it follows the seasons
# and its neighbours, which its covariates can.
_FEW_VALUES, _FEW_SHARE = 100, 0.25
_SEASONS = 8  # parts of a record, within each of which a site's departures from its neighbours are much alike


def plan_borrowing(series: Series, model: NetworkModel, wild: Array) -> Borrowing:
    """Settle the covariates: those that were given, or else a height that helps. With any, short series borrow too.

    The fields are also offered the fixed ``covariates=``, and short series borrow if one of those plainly helps.
    """
    counts, covariates = model.counts, series.roles.covariates
    usual = np.zeros(len(counts))
    for a in np.unique(model.response[counts > 0]):
        usual[model.response == a] = np.median(counts[(model.response == a) & (counts > 0)])
    is_short = model.is_modelled & (counts < np.minimum(_FEW_VALUES, _FEW_SHARE * usual))
    is_empty = (counts == 0) & np.isnan(model.constants)
    if covariates:
        check_trend(series, model)
        if (blind := is_empty & ~series.has_covariates(covariates)).any():
            first = series.name_series(int(blind.argmax()))
            warn(
                f"{blind.sum()} empty series lack(s) {listing(covariates)}, and do(es) without, first {first}.",
                DataWarning,
            )
        return Borrowing(covariates, np.flatnonzero(is_short))
    if not (is_short | is_empty).any() or not series.roles.coords:
        return Borrowing()
    latent = model.observation.latent(model.response, series.values).values
    well_known = np.where(model.is_modelled & ~is_short & ~wild, latent, np.nan)
    if series.roles.height is not None and (ratio := slope_ratio(series, well_known, series.roles.height)) < 1:
        covariates = (series.roles.height,)
        return Borrowing(covariates, np.flatnonzero(is_short & series.has_covariates(covariates)), ratio)
    numbers = [name for name in series.roles.fixed if series.covariate(name).dtype.kind in "fiu"]
    helpful = [name for name in numbers if slope_ratio(series, well_known, name, len(numbers)) < 1]
    return Borrowing(short=np.flatnonzero(is_short & series.has_covariates(helpful) & bool(helpful)))


def slope_ratio(series: Series, values: Array, name: str, tried: int = 1) -> float:
    """Return the factor by which a slope in a fact cuts the error at held-out sites, for the response it helps most."""
    p, points, heights = len(series.roles.responses), series.points(), series.covariate(name).astype(float)
    return min(error_ratio(values[:, a::p], points, heights, tried) for a in range(p))


class Borrower:
    """Completes a network's results. ``own_law`` gives that of its own record, to which the fields are fitted."""

    def __init__(self, contents: NetworkContents, own_law: Callable[[], Normal]) -> None:
        self._contents, self._own_law = contents, own_law
        self._is_short = np.isin(np.arange(len(contents.model.counts)), contents.borrowing.short)

    @cached_property
    def fields(self) -> tuple[BetweenSites, ...]:
        """One field with the covariates, and one without for sites that lack them, as far as they are needed."""
        series, model, borrowing = self._contents.series, self._contents.model, self._contents.borrowing
        if borrowing.fields is not None:
            return borrowing.fields
        left, fields = self._is_short | ((model.counts == 0) & np.isnan(model.constants)), []
        for covariates in dict.fromkeys([borrowing.covariates, ()]):
            served = left & series.has_covariates(covariates)
            if served.any() and (field := fit_for_filling(series, model, self._own_law(), covariates)) is not None:
                fields.append(field)
                left = left & ~served
        return tuple(fields)

    def trusted(self, law: Normal) -> Normal:
        """Return the law with NaN for what is no guide to other sites: a stuck sensor, and a short series' gaps."""
        is_constant = ~np.isnan(self._contents.model.constants)
        return Normal(np.where(is_constant | (self._is_short & (law.variance > 0)), np.nan, law.mean), law.variance)

    def completed(self, series: Series, law: Normal, wanted: Array | bool = True) -> Normal:
        """Return the law with the ``wanted`` series kriged where they must borrow.

        A short series keeps its own law where none of its values is there to set its level, as in a forecast.
        """
        is_open = np.isnan(law.mean) | (self._is_short & (law.variance == 0).any(axis=0) & (law.variance > 0))
        is_open &= wanted
        given, widening = self.trusted(law), self._widening(law.variance == 0)
        for field in self.fields if is_open.any() else ():
            kriged = Between(series, field).complete(given, is_open.any(axis=0))
            kriged = Normal(kriged.mean, kriged.variance * widening**2)
            is_found = is_open & ~np.isnan(kriged.mean)
            law = Normal(*(np.where(is_found, new, old) for old, new in zip(law, kriged, strict=True)))
            is_open &= ~is_found
        return law

    def completed_draws(
        self, series: Series, draws: Array, known: Array, law: Callable[[], Normal], rng: np.random.Generator
    ) -> Array:
        """Return drawn records (size, T, series), with the series that must borrow drawn too, about a completed law."""
        is_open = np.isnan(draws[0]) | (self._is_short & known.any(axis=0) & ~known)
        given = np.where(~np.isnan(self._contents.model.constants) | (self._is_short & ~known), np.nan, draws)
        for field in self.fields if is_open.any() else ():
            between = Between(series, field)
            drawn = np.stack([between.complete_draw(draw, is_open.any(axis=0), rng) for draw in given])
            if self._is_short.any():
                drawn += (self._widening(known) - 1) * (drawn - law().mean)
            is_found = is_open & ~np.isnan(drawn[0])
            draws = np.where(is_found, drawn, draws)
            is_open &= ~is_found
        return draws

    def _widening(self, known: Array) -> Array:
        """Return the factor on each series' kriged errors. Values in one season tell its level no better than one."""
        seasons = np.sum([part.any(axis=0) for part in np.array_split(known, _SEASONS)], axis=0)
        return np.where(self._is_short, np.sqrt(1 + 1 / np.maximum(seasons, 1)), 1.0)
