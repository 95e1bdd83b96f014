"""Which covariates are worth learning from. Noise among them costs a learner more than a weak one gains it."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._trend.whitening import Whitening

_RISK = 0.01  # that each of the three tests passes any column of noise. On a small survey, one costs a few percent.
_RISK_TOGETHER = 0.001  # small, since columns that are alike make that test too ready
_NEGLIGIBLE = 0.01  # of the whitened variance. A covariate is dropped if its slope surely explains less.
_FEW_IN_DOUBT = 5  # covariates that neither tell nor are negligible. So few cost little, and someone chose them.
_MOST_PRODUCTS = 4_000_000  # numbers. Beyond that, records are many enough for trees to find an interaction.


def in_standard_errors(by_site: Array) -> Array:
    """Return sums over the sites, along the first axis, in their standard errors."""
    spread = math.sqrt(len(by_site)) * by_site.std(axis=0)
    return by_site.sum(axis=0) / np.where(spread > 0, spread, np.inf)


def telling_alone(whitening: Whitening, white: Array, owners: Array) -> Array:
    """Return the covariates whose slope alone explains the values, beyond chance, given the whitened features."""
    products = whitening.by_site(white * whitening.whiten(whitening.values)[:, None])
    return np.unique(owners[np.abs(in_standard_errors(products)) > _needed(len(owners), sides=2)])


def worth_keeping(
    whitening: Whitening, features: Array, white: Array, owners: Array, alone: Array, errors: Array, shares: Array
) -> Array:
    """Return the covariates that tell something, and those in doubt if they are few or tell together.

    ``white`` are the whitened features, ``errors`` the whitened values less a stack on all of them, and ``shares`` each
    covariate's part in that stack. A covariate tells if it is among those that do so ``alone``, if its part points
    towards what the others leave, or if its product with another explains the errors.
    """
    values, shares = whitening.whiten(whitening.values), whitening.whiten(shares)
    in_stack = in_standard_errors(whitening.by_site(shares * (errors[:, None] + shares)))
    telling = np.flatnonzero(in_stack > _needed(len(np.unique(owners)), sides=1))
    telling = np.union1d(telling, alone)
    telling = np.union1d(telling, owners[_in_products(whitening, features, errors)])

    products = whitening.by_site(white * values[:, None])
    largest = np.abs(products.sum(axis=0)) + 2 * math.sqrt(len(products)) * products.std(axis=0)
    may_matter = np.square(largest) > _NEGLIGIBLE * np.square(white).sum(axis=0) * (values @ values)
    in_doubt = np.setdiff1d(owners[may_matter], telling)
    if len(in_doubt) <= _FEW_IN_DOUBT or _tell_together(in_standard_errors(products)[~np.isin(owners, telling)]):
        return np.union1d(telling, in_doubt)
    return telling


def _tell_together(scores: Array) -> bool:
    """Return whether many weak slopes are larger than noise would be, as those of terrain at many scales are."""
    return bool(special.chdtrc(len(scores), scores @ scores) < _RISK_TOGETHER)


def _in_products(whitening: Whitening, features: Array, errors: Array) -> Array:
    """Return the features that are part of a square or a product which explains the errors."""
    first, second = np.triu_indices(features.shape[1])
    if len(first) * len(features) > _MOST_PRODUCTS:
        return first[:0]
    white = whitening.whiten(features[:, first] * features[:, second])
    # A product has long tails, under which its own terms would overstate their sum's error. Sites that recur need them.
    if len(np.unique(whitening.site)) == len(errors):
        scores = errors @ white / np.maximum(np.linalg.norm(white, axis=0) * errors.std(), np.finfo(float).tiny)
    else:
        scores = in_standard_errors(whitening.by_site(white * errors[:, None]))
    found = np.abs(scores) > _needed(len(first), sides=2)
    return np.union1d(first[found], second[found])


def _needed(tests: int, sides: int) -> float:
    """Return the standard errors that the best of so many columns of noise seldom reaches (Bonferroni's bound)."""
    return float(-special.ndtri(_RISK / (tests * sides)))
