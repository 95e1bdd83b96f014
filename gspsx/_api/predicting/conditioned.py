"""A model and data in memory: checked against each other, and factored."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from gspsx._algebra.choice import threads_for
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.plan import AlgebraPlan
from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._covariance.memory import Memory
from gspsx._covariance.process import ScaleRule
from gspsx._kriging.posterior import Posterior
from gspsx._labels.contents import ModelContents, Numerics
from gspsx._labels.data.model_data import ModelData
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._observation.model import Latent, Seen
from gspsx._observation.pseudo import PseudoData

_VISIBLE_MISFIT = 1e-3  # of a response's spread: no map shows a smaller one


class Conditioned:
    """Checks the data at once, and factors their covariance on first use. A pickle holds no factor."""

    def __init__(
        self,
        model: ModelContents,
        survey: Survey,
        numerics: Numerics,
        strict: bool = True,
        model_data: ModelData | None = None,
    ) -> None:
        """One chunk of the realizations, which may be empty or lack a covariate's level, is not ``strict``."""
        self.model = model
        self.spec = model.spec
        self.survey = survey
        self.strict = strict
        self.model_data = model_data or ModelData(SortedRecords(survey, self.spec.sphere), self.spec, strict)
        self.records = self.model_data.records
        self.process = model.process.within(self.model_data.space)
        self.covariance = self.process.covariance
        self.data = self.model_data.without_repeats(self.covariance.nugget.diagonal() == 0)
        if not self.model_data.caveats:  # pseudo-values change the cost, so with them the limits decide later
            numerics = replace(numerics, algebra=numerics.algebra.decided(self.data, self.process))
        numerics.algebra.check(self.data, self.covariance)
        self.numerics = numerics
        self._posterior: Posterior | None = None
        self._pseudo: PseudoData | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Conditioned, (self.model, self.survey, self.numerics, self.strict)

    @property
    def posterior(self) -> Posterior:
        """The factored data."""
        with self._lock:
            if self._posterior is None:
                with threads_for(self.data):
                    posterior, self._pseudo = self._factored(self.data, self.numerics.algebra)
                    if self.process.scale is not None:
                        _ = posterior.neighbour_errors  # as in the fit, so that they round alike
                    self._warn_of_floor(posterior)
                self._posterior = posterior
            return self._posterior

    def without(self, rows: Array, responses: slice, plan: AlgebraPlan) -> Posterior:
        """Factor the data without some values. The pseudo-values are settled afresh, and so keep no trace of them."""
        return self._factored(self.data.without(rows, responses), plan)[0]

    def _factored(self, given: Observations, plan: AlgebraPlan) -> tuple[Posterior, PseudoData | None]:
        """Factor some of the data, with pseudo-values in place of any bounds, counts and outliers."""
        sweeps, distrust = self.numerics.sweeps, self.numerics.distrust
        if not self.model_data.caveats:
            return Posterior(given, self.process, plan), None
        pseudo = PseudoData(given, self.model_data.caveats, self.process.total.variances, sweeps, distrust)
        algebra = None

        def leave_out(data: Observations, wanted: Array) -> HeldOut:
            nonlocal algebra
            posterior = Posterior(data, self.process, plan, algebra)
            algebra = posterior.algebra
            return posterior.value_errors(wanted)

        pseudo.settle(leave_out)
        return Posterior(pseudo.result, self.process, plan, algebra if pseudo.result is pseudo.data else None), pseudo

    def _warn_of_floor(self, posterior: Posterior) -> None:
        """Warn if the floor on the diagonal keeps a response with no nugget from passing through its data."""
        floor, data = self.covariance.floor.diagonal(), posterior.departures
        allowed = _VISIBLE_MISFIT * self.data.spreads
        # The misfit at a value is the floor times its entry of P y. Its square is at most the floor times y' P y.
        suspect = (
            (self.covariance.nugget.diagonal() < floor)
            & (floor * posterior.trend.quadratic > allowed**2)
            & (allowed > 0)
        )
        if not suspect.any():
            return
        errors, variances = posterior.value_errors(data.observed & suspect)
        misfits = np.nan_to_num(floor * np.abs(errors) / variances).max(axis=(0, 1))
        for a in np.flatnonzero(suspect & (misfits > allowed)):
            warn(
                f"The model has no nugget for {self.spec.responses[a]!r}, but is too smooth to pass through its data: "
                f"beside a site, the map is off by about {misfits[a]:.1g}, far more than its standard deviation says. "
                "Use a nugget, a shorter range or a rougher kernel.",
                DataWarning,
            )

    @property
    def outlying(self) -> Array:
        """Which values have been given a wide error, (N, n, p)."""
        shape = self.posterior.data.values.shape  # factoring finds them
        return np.zeros(shape, dtype=bool) if self._pseudo is None else self._pseudo.outlying

    def seen(self, response: int) -> Seen:
        """Return one response's values, (N, n), with what its observation model needs to judge predictions of them."""
        own, data, sizes = (..., response), self.data, self.records.sizes
        errors = None if data.variances is None else data.variances[own]
        latent = Latent((data.values + self.model_data.offset)[own], self.model_data.sides[own], errors)
        return Seen(self.records.values[own], latent, None if sizes is None else sizes[own])

    def set_scale(self, rule: ScaleRule | None, widening: Array | None = None) -> None:
        """Change the scale's rule and widening, without factoring again."""
        self._posterior = self.posterior.with_scale(rule, widening)
        self.process = replace(self.process, scale=rule, widening=widening)
        self.model = ModelContents.of(self.spec, self.process)

    def set_memories(self, memories: tuple[Memory, ...] | None) -> None:
        """Change the memories, on which no factor depends. This is the last step of a fit."""
        self.process = replace(self.process, memories=memories)
        self.model = ModelContents.of(self.spec, self.process)

    def log_likelihood(self) -> float:
        """Return the restricted log likelihood in the data's own units."""
        data, basis = self.data, self.model_data.basis
        value = self.posterior.log_likelihood
        exact = data.observed
        if self._pseudo is not None:
            value += self._pseudo.log_likelihood_gain()
            exact = exact & ~self._pseudo.inexact
        if len(basis.scale):  # the restricted likelihood depends on the scale of the trend's columns
            value -= np.log(basis.scale).sum() * data.detrended.ranks.sum() / len(basis.scale)
        for a, model in enumerate(self.spec.observation):
            value += model.log_jacobian(self.records.values[..., a][exact[..., a]])
        return float(value)
