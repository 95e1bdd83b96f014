"""Calm and stormy spells: a factor on the variance of each step's innovation.

The factor is the product of two parts. The *spell* is the mean squared innovation of the steps around, with weights
that fall off exponentially. The step's own innovations then move it, by as much as such steps have been seen to differ.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special

from gspsx._common.typing import Array

_SPANS = (0.5, 1, 2, 4, 8, 16, 32, 64)  # steps, in which a neighbour's weight falls by a factor of e
_ENOUGH_STEPS = 2000  # to choose among these
_OWN_PRIORS = (4, 8, 16, 32, 64, 128, 256, 1024)  # 4 is the heaviest tail with a variance worth the name


class Volatility(NamedTuple):
    """How the factor is found from the steps' ``energy``, their sums of ``freedom`` squared innovations."""

    span: float  # 0 if the steps have no order
    own_prior: float  # how many squares the spell counts for, beside the step's own
    unit: float  # the mean squared innovation, which a penalty holds below 1

    # These are not fitted.
    spell_prior: float = 6.0  # squares of 1 that join every spell, so that one with few reports stays ordinary
    most_say: float = 12.0  # times the typical step: a wilder one is a fault, and must not make its neighbours stormy
    calmest: float = 0.02  # in a dry spell nothing varies, and an unbounded weight would let it rule the whole estimate

    @classmethod
    def fitted(cls, energy: Array, freedom: Array, ordered: bool) -> Volatility:
        """Return the rule under which the energies are most likely. Each step is then a multivariate t."""
        steady = cls(span=0.0, own_prior=_OWN_PRIORS[-1], unit=1.0)
        unit = max(energy.sum() / freedom.sum(), steady.calmest)
        best, best_likelihood = steady._replace(unit=unit), -np.inf
        priors = np.array(_OWN_PRIORS, dtype=float)[:, None]
        some = slice(None, None, len(energy) // _ENOUGH_STEPS + 1)
        squares, counts = energy[some], freedom[some]
        half = (priors + counts) / 2
        constants = np.sum(special.gammaln(half) - special.gammaln(priors / 2) - counts / 2 * np.log(priors), axis=1)
        for span in _SPANS if ordered else (0.0,):
            spell = unit * cls(span, 0.0, unit).spell(energy, freedom)[some]
            tails = np.einsum("pt,pt->p", half, np.log1p(squares / spell / priors))
            likelihoods = constants - counts @ np.log(spell) / 2 - tails
            if likelihoods.max() > best_likelihood:
                best, best_likelihood = cls(span, _OWN_PRIORS[np.argmax(likelihoods)], unit), likelihoods.max()
        return best

    @property
    def decay(self) -> float:
        """The weight of a step, over that of the one before it."""
        return float(np.exp(-1 / self.span)) if self.span else 0.0

    def factor(self, energy: Array, freedom: Array) -> Array:
        """Return each step's factor."""
        squares = self.own_prior * self.spell(energy, freedom) + energy / self.unit
        return np.maximum(squares / (self.own_prior + freedom), self.calmest)

    def spell(self, energy: Array, freedom: Array) -> Array:
        """Return each step's factor as the other steps foretell it."""
        sums = np.stack([self.capped(energy, freedom), freedom])
        earlier = signal.lfilter([0, self.decay], [1, -self.decay], sums)
        later = signal.lfilter([0, self.decay], [1, -self.decay], sums[:, ::-1])[:, ::-1]
        return self.from_sums(*(earlier + later))

    def capped(self, energy: Array, freedom: Array | float) -> Any:
        """Return the energy that a step passes to its neighbours."""
        return np.minimum(energy / self.unit, self.most_say * freedom)

    def from_sums(self, energy: Array | float, freedom: Array | float) -> Array:
        """Return the spell from the weighted sums over other steps."""
        return np.maximum((energy + self.spell_prior) / (freedom + self.spell_prior), self.calmest)
