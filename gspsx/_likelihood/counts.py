"""The steps of a fit to counts. Their pseudo-values lean on the model, and so are found again whenever it changes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common.errors import ConvergenceWarning, collected, warn
from gspsx._covariance.process import Process
from gspsx._likelihood.alternation import with_first_pseudo_values, with_pseudo_values
from gspsx._likelihood.fitter import Draft, Fitted, Fitter, Sample
from gspsx._likelihood.refinement.scoring import Refined
from gspsx._likelihood.refinement.starts import Starts, residual_covariance
from gspsx._likelihood.two_fields import Separated, TwoFields
from gspsx._observation.outliers import DistrustRule
from gspsx._observation.pseudo import Caveats, PseudoData, Sweeps

_LEAST_VARIANCE = 0.25  # of a latent field at the start. The first guesses of rare events hardly vary.
# Pseudo-values are found in turn with two fields, until neither's variance moves by this share of their sum.
_SETTLED = 0.02
_MOST_ROUNDS = 20
_ROUGH_SWEEPS = Sweeps(tolerance=0.02)


@dataclass(frozen=True, eq=False)
class CountSteps:
    """The steps of a fit to data of which some responses are counts."""

    fitter: Fitter
    data: Observations
    caveats: Caveats

    def draft(self) -> Draft:
        """Return a rough fit, with the pseudo-values that suit it."""
        # As they stand, sparse counts are all noise.
        data = with_first_pseudo_values(self.data, self.caveats, self._starts.gamma.diagonal())
        first = self.fitter.draft(self.fitter.sample(data, self._starts))
        return self._settled(first.fit)

    def finish(self, draft: Draft) -> tuple[Fitted, Sample]:
        """Return the close fit of one field, and the pseudo-values that it was fitted to."""
        chosen = self.fitter.finish(draft)
        if chosen.refined.parameterisation is draft.fit.parameterisation:
            return chosen, draft.sample
        sample, fit = self._settled(chosen.refined)  # the pseudo-values were those of the model that has lost
        refitted = self.fitter.close_fit(sample, fit)
        return replace(refitted, challenges=chosen.challenges, compared_on=chosen.compared_on), sample

    def separated(self, draft: Draft, two_fields: TwoFields) -> Separated:
        """Return the pseudo-values that suit both fields, split between them.

        Those that suit one field alone know nothing of a site's other realizations. Their departures are taken from
        a draw of m: those from the sites' means are only nearly right, and presence then gains variance each round.
        """
        separated, last = two_fields.separated(draft), np.zeros(1)
        first = separated.departures.fit.covariance
        pseudo = PseudoData(self.data, self.caveats, first.variances, _ROUGH_SWEEPS, DistrustRule())
        for _ in range(_MOST_ROUNDS):
            own, persistent = two_fields.rough_covariances(separated)
            variances = np.array([own.variances, persistent.variances])
            if (np.abs(variances - last) < _SETTLED * variances.sum(axis=0)).all():
                return separated
            process, last = Process(own, persistent), variances
            with collected():  # the field's own sweeps say whether they converge
                pseudo.settle(partial(two_fields.value_errors, process))
            means = two_fields.site_means(pseudo.data, own)
            departures = self.fitter.new_draft(two_fields.less_a_draw(pseudo.data, process))
            separated = Separated(pseudo.data, means, departures)
        warn(
            f"The variances behind the counts still moved after {_MOST_ROUNDS} rounds. Try persistent=False.",
            ConvergenceWarning,
        )
        return separated

    def _settled(self, fit: Refined) -> Draft:
        """Return the pseudo-values with a model that is fitted to them. Their spread says nothing of its size."""
        data, covariance = with_pseudo_values(self.data, self.caveats, fit, [], self.fitter)
        return Draft(self.fitter.sample(data, self._starts), replace(fit, covariance=covariance))

    @cached_property
    def _starts(self) -> Starts:
        gamma = residual_covariance(self.data) + _LEAST_VARIANCE * np.diag(self.caveats.is_counted)
        return Starts(gamma, self.fitter.nugget)
