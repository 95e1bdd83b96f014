"""Fit the realizations' own field and a persistent field m, each to its part of the data. See ``persistence``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.plan import ExactLimits
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance
from gspsx._covariance.process import Process
from gspsx._likelihood import persistence
from gspsx._likelihood.degenerate import dithered
from gspsx._likelihood.fitter import Draft, Fitted, Fitter
from gspsx._likelihood.selection.evidence import Evidence, design_effect


class Fields(NamedTuple):
    """The fitted covariances of the responses that no others determine."""

    own: Fitted
    fitted_to: Observations
    persistent: Fitted | None = None
    design_effect: float = 1.0


class Separated(NamedTuple):
    """Some data, split between the two fields."""

    data: Observations
    means: list[Array]  # at the sites, for each copy
    departures: Draft


@dataclass(frozen=True)
class TwoFields:
    """Tests for a persistent field, and fits both fields.

    The data hold the realizations of some independent ``copies``, one after another. These have the same covariances
    and the same gaps, but each has a persistent field of its own.
    """

    fitter: Fitter
    copies: int

    def evidence(self, draft: Draft) -> Evidence | None:
        """Test for a persistent field, if one could be fitted."""
        data, copies = draft.data, self._each_copy(draft.data)
        # With many responses, the approximation that a large persistent field needs is too slow to take unasked.
        is_large = len(data.site_rows) * data.responses > ExactLimits().persistent_slots
        if (self.fitter.is_regularised and is_large) or not persistence.mostly_recurs(copies[0]):
            return None
        held_out = self.fitter.neighbour_errors(draft.sample, draft.fit.covariance)
        return max(map(persistence.evidence_of_persistence, copies, self._of_each_copy(held_out)))

    def separated(self, draft: Draft) -> Separated:
        """Split the values into their means at the sites and the departures from those.

        With gaps the means need the departures' covariance, so the two are found in turn, twice.
        """
        data, covariance = draft.data, draft.fit.covariance
        for _ in range(1 if len(data.occupied) == 1 else 2):
            means = self.site_means(data, covariance)
            values = np.concatenate([each.values for each in map(persistence.departures, self._each_copy(data), means)])
            # A response that never changes departs by nothing at all.
            departures = self.fitter.new_draft(dithered(replace(data, values=values), self.fitter.space))
            covariance = departures.fit.covariance
        return Separated(data, means, departures)

    def fit(self, separated: Separated) -> Fields:
        """Fit the realizations' own covariance to the departures from the sites' means, and then m's to the means."""
        departures = separated.departures
        own = self.fitter.finish(departures)
        held_out = self.fitter.neighbour_errors(departures.sample, own.covariance)
        of_means, error = self._draft_of_means(separated, own.covariance, held_out)
        # A response may have no persistent part, and m's covariance must still factor.
        persistent = self._fitter_of_means.finish(of_means).with_more_nugget(np.diag(FLOOR * error.variances))
        return Fields(own, departures.data, persistent, design_effect(departures.data, held_out))

    def rough_covariances(self, separated: Separated) -> tuple[Covariance, Covariance]:
        """Return the drafts' covariances: the own field's, and m's."""
        own = separated.departures.fit.covariance
        held_out = self.fitter.neighbour_errors(separated.departures.sample, own)
        of_means, _ = self._draft_of_means(separated, own, held_out)
        return own, of_means.fit.covariance

    def site_means(self, data: Observations, own: Covariance) -> list[Array]:
        """Return each copy's means at the sites."""
        cheap = self.fitter.choice.for_search(data, own.structures)
        return [persistence.site_means(copy, own, cheap) for copy in self._each_copy(data)]

    def less_a_draw(self, data: Observations, process: Process) -> Observations:
        """Return the data less a draw of each copy's m."""
        values = [persistence.less_a_draw(copy, process, self.fitter.choice) for copy in self._each_copy(data)]
        return replace(data, values=np.concatenate(values))

    def value_errors(self, process: Process, data: Observations, wanted: Array) -> HeldOut:
        """Predict each wanted value from all the others of its copy."""
        copies = zip(self._each_copy(data), np.split(wanted, self.copies), strict=True)
        found = [persistence.value_errors(*copy, process, self.fitter.choice) for copy in copies]
        return HeldOut(*map(np.concatenate, zip(*found, strict=True)))

    def _draft_of_means(self, separated: Separated, own: Covariance, held_out: HeldOut) -> tuple[Draft, Covariance]:
        """Return the draft for the sites' means, and their errors' covariance. The rest is of the departures."""
        copies, errors = self._each_copy(separated.data), self._of_each_copy(held_out)
        error = persistence.error_of_means(copies[0], own, errors[0])
        values = persistence.as_realizations(list(map(persistence.means_as_data, copies, separated.means, errors)))
        if self.fitter.nugget:
            values = dithered(values, self.fitter.space)
        # The regularised fit takes no known part, so it leaves the means' errors in m, which errs on the safe side.
        known = None if self.fitter.is_regularised else error
        return self._fitter_of_means.new_draft(values, known), error

    @property
    def _fitter_of_means(self) -> Fitter:
        """Over many realizations, presence does show what is a site's own."""
        return replace(self.fitter, presences=())

    def _each_copy(self, data: Observations) -> list[Observations]:
        if self.copies == 1:
            return [data]
        return [data.realizations(chosen) for chosen in np.split(np.arange(len(data.values)), self.copies)]

    def _of_each_copy(self, held_out: HeldOut) -> list[HeldOut]:
        return list(map(HeldOut, *(np.split(part, self.copies) for part in held_out)))
