"""What each public result holds: arrays, with the labels that give them their meaning.

``Model``, ``Field``, ``Network`` and ``Stage1`` each wrap one of these. The package passes these around, so that
no module needs a result's private attributes, and the saved format needs no result class.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.plan import AlgebraPlan
from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.process import Process
from gspsx._gsps.forms import Settings
from gspsx._gsps.solution import Solution
from gspsx._kriging.support import Quadrature
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.survey import Survey
from gspsx._labels.networks.covariates import Kinds, covariate_values
from gspsx._labels.networks.rhythm import Rhythm
from gspsx._labels.networks.series import Series
from gspsx._network.block import Period
from gspsx._network.covariates.effects import Effect
from gspsx._network.model import NetworkModel
from gspsx._observation.outliers import DistrustRule
from gspsx._observation.pseudo import Sweeps


@dataclass(frozen=True, eq=False)
class ModelContents:
    """A model. Its process measures points from no origin in particular: see ``Process.within``."""

    spec: Specification
    process: Process

    @classmethod
    def of(cls, spec: Specification, process: Process) -> ModelContents:
        """Return the model of a process, whatever data it was measured from."""
        return cls(spec, process.within(spec.bare_space()))


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The responses as the numerics see them: sorted by name, so that their order never matters, and scaled."""

    order: Array
    scale: Array  # in the user's order

    def into(self, values: Array) -> Array:
        """Return values (..., p) for the numerics."""
        return np.ascontiguousarray((values / self.scale)[..., self.order])

    def matrix(self, matrix: Array) -> Array:
        """Return a covariance between responses in the user's order and units."""
        back = np.argsort(self.order)
        return matrix[np.ix_(back, back)] * np.outer(self.scale, self.scale)

    def model(self, spec: Specification, process: Process) -> ModelContents:
        """Return the model in the user's order and units."""
        return ModelContents.of(spec, process.converted(np.argsort(self.order), self.scale))


@dataclass(frozen=True, eq=False)
class Stage1Contents:
    """Stage I's solution, with the way back to the user's sites, names and units."""

    solution: Solution
    spec: Specification
    space: Space
    standardisation: Standardisation
    sites: xr.Dataset  # each distinct site's label and coordinates, and its first ``entry`` in the user's order


@dataclass(frozen=True, eq=False)
class Recipe:
    """The options of a fit that its model does not show, so that the fit can be repeated on other data."""

    kernels: tuple[Kernel, ...] | None  # None chooses them
    nugget: bool
    stage1: Settings
    blocks: Any
    algebra: AlgebraChoice
    refine: bool
    persistent: bool | None = False  # None lets the data decide
    local_variance: bool | None = False
    paper: bool = False  # the data's own units, and the paper's bounds on theta
    theta_bounds: Any = None
    seed: int = 0
    learner: Any = None  # the user's regressor, in place of ours


@dataclass(frozen=True, eq=False)
class Report:
    """What a fit knows beyond its model."""

    parameters: pd.DataFrame | None
    candidates: pd.DataFrame | None
    refinement: str
    notes: tuple[str, ...]
    reasons: tuple[str, ...] = ()  # what was chosen and why, in plain words


@dataclass(frozen=True)
class Numerics:
    """How a field computes its results. They are fixed when it is made, and saved with it.

    Each part's defaults are today's tuning. They can change, since a saved field brings its own values.
    """

    algebra: AlgebraPlan
    sweeps: Sweeps
    distrust: DistrustRule
    quadrature: Quadrature

    @classmethod
    def of(cls, choice: AlgebraChoice, responses: int) -> Numerics:
        """Return those of a new field."""
        return cls(choice.plan(responses), Sweeps(), DistrustRule(), Quadrature())


@dataclass(frozen=True, eq=False)
class FieldContents:
    """A model with its data. The last four are ``None`` if the model was given and not fitted."""

    model: ModelContents
    survey: Survey
    numerics: Numerics
    stage1: Stage1Contents | None = None
    stage2: ModelContents | None = None
    report: Report | None = None
    recipe: Recipe | None = None


@dataclass(frozen=True, eq=False)
class BetweenSites:
    """The field between a network's sites. It is conditioned anew on each record that the network fills."""

    model: ModelContents
    numerics: Numerics


@dataclass(frozen=True, eq=False)
class Borrowing:
    """How a network fills the series that have little or no record."""

    covariates: tuple[str, ...] = ()
    short: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # series that are kriged despite some values
    error_ratio: float | None = None  # at held-out sites, with and without a height that nobody asked for
    fields: tuple[BetweenSites, ...] | None = None  # to be tried in turn. None if they are still to be fitted.


@dataclass(frozen=True, eq=False)
class NetworkContents:
    """A network with its record."""

    series: Series
    rhythm: Rhythm
    model: NetworkModel
    wild: Array  # the flat positions of the record's wild values, which the model treats as gaps
    borrowing: Borrowing
    field: BetweenSites | None = None  # for maps, if the sites allow one
    has_field: bool = False  # whether that is settled
    kinds: Kinds = dataclasses.field(default_factory=dict)  # of the covariates that the model's effects use

    def period(self, series: Series) -> Period:
        """Return the record, or another period, as the model takes it."""
        period = series.period(self.rhythm)
        if self.model.effects is None:
            return period
        own = covariate_values(series, self.kinds), period.calendar
        of_record = covariate_values(self.series, self.kinds), self.series.period(self.rhythm).calendar
        return period._replace(effect=Effect.of(self.model.effects, own, of_record))


Contents = ModelContents | Stage1Contents | FieldContents | NetworkContents
