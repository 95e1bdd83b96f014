"""Fisher scoring, against a general optimiser."""

import numpy as np
import pytest
from helpers.cases import Case
from helpers.reference import Dense
from scipy import optimize

import gspsx as gx
from gspsx._likelihood.refinement import scoring


@pytest.mark.parametrize("rank", [1, 2])
def test_the_maximum_is_that_of_a_general_optimiser(rank):
    truth, data, _ = Case(gaps="scattered").build(n=60)
    nugget = np.diag([0.2, 0.1]) if rank == 2 else np.zeros((2, 2))
    truth = gx.Model(truth.kernel, truth.gamma, nugget=nugget, coords=("x", "y"), responses=["b", "a"])
    drawn = truth.simulate(data, rng=4).isel(sample=0)
    data = data.assign(a=data.a * 0 + drawn.a.values, b=data.b * 0 + drawn.b.values)

    def loss(v):
        gamma, psi = (np.array([[a, 0], [b, c]]) for a, b, c in (v[1:4], v[4:]))
        model = gx.Model(
            gx.Exponential(np.exp(v[0])),
            gamma @ gamma.T,
            nugget=psi @ psi.T,
            coords=("x", "y"),
            responses=["b", "a"],
        )
        return -Dense(model, data).log_likelihood()

    best = optimize.minimize(loss, [1, 1, 0.5, 1, 0.3, 0, 0.3], method="BFGS")
    field = gx.fit(data, coords=("x", "y"), responses=["b", "a"], kernel=gx.Exponential())
    assert field.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert field.parameters.at_bound["nugget [a]"] == (abs(best.x[4] * best.x[6]) < 1e-4)
    assert np.linalg.eigvalsh(field.model.nugget).min() > -1e-15


def test_running_out_of_iterations_warns(monkeypatch):
    monkeypatch.setattr(scoring, "MAX_ITERATIONS", 1)
    model, data, _ = Case().build(n=60)
    with pytest.warns(gx.ConvergenceWarning, match="out of iterations"):
        field = gx.fit(model.simulate(data, rng=0), kernel=gx.Exponential())
    assert "out of iterations" in field.summary()
