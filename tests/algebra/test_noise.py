"""The algebras take their noise from the covariance, and have room for a variance for each value."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from cases import Case
from reference import Dense

from gspsx._algebra.trend import Trend
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.noise import Noise


@dataclass(frozen=True, eq=False)
class WithErrors(Covariance):
    errors: np.ndarray

    @property
    def noise(self):
        return Noise(self.nugget + self.floor, self.errors)


@pytest.mark.parametrize("options", [{"algebra": "exact"}, {"neighbors": 50}], ids=str)
@pytest.mark.parametrize("gaps", ["none", "scattered"])
def test_a_variance_for_each_value(gaps, options):
    model, data, _ = Case(gaps=gaps).build()
    own = model.condition(data, "day", **options)._conditioned
    errors, plain = np.random.default_rng(0).uniform(size=own.data.values[0].shape), own.covariance
    factor = own.posterior.algebra.factor(WithErrors(plain.space, plain.kernels, plain.gammas, plain.nugget, errors))

    table = pd.DataFrame(np.hstack([own.records.positions, own.data.values[0]]), columns=["x", "y", *model.responses])
    dense = Dense(model, table.assign(day=0))
    dense.C += np.diag(errors.ravel()[dense.seen])
    assert Trend.fit(own.data, factor.moments).log_likelihood() == pytest.approx(dense.log_likelihood(), abs=1e-8)
