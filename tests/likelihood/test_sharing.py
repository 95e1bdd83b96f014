"""Responses share their kernels only where that helps."""

import numpy as np
import pandas as pd
import pytest

import gspsx as gx
from tests.helpers.emulators import design, forrester, relative_error, two_fidelities

MEANS_ONLY = {"variance": "constant"}  # spares the work on the standard deviations, where a test reads none


def simulated(*sets, count=200):
    """Return data and 300 held-out sites of independent sets of responses, each (kernel, nugget, size)."""
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (count + 300, 2)), columns=["x", "y"])
    table = sites.copy()
    for number, (kernel, nugget, size) in enumerate(sets):
        names, gamma = [f"r{number}_{a}" for a in range(size)], 0.6 + 0.4 * np.eye(size)
        model = gx.Model(kernel, gamma, nugget=nugget * gamma, coords=("x", "y"), responses=names)
        drawn = model.simulate(sites, rng=number)
        table = table.assign(**{name: drawn[name].values.ravel() for name in names})
    return table[:count], table[count:]


def linked(field):
    """Return which pairs of responses share a structure."""
    return sum(np.abs(np.asarray(structure.gamma)) for structure in field.model.structures) > 0


def test_outputs_of_different_inputs_equal_their_separate_fits():
    outputs = {"u": lambda runs: np.sin(6 * runs.a) + runs.b, "v": lambda runs: np.cos(5 * runs.c) * (runs.d - 0.5)}
    runs, new = design(50, "abcd").assign(**outputs), design(200, "abcd", seed=1)
    field = gx.fit(runs, coords=list("abcd"))
    np.testing.assert_array_equal(linked(field), np.eye(2))
    predicted = field.predict(new)
    for name, output in outputs.items():
        alone = gx.fit(runs, coords=list("abcd"), responses=name, **MEANS_ONLY).predict(new)
        assert relative_error(predicted[name], alone[name]) < 1e-3
        assert relative_error(predicted[name], output(new)) < 0.01


def test_a_separable_map_stays_together():
    data, _ = simulated((gx.Exponential(2), 0.1, 3))
    assert linked(gx.fit(data, **MEANS_ONLY)).all()


@pytest.mark.parametrize(
    "sets",
    [
        [(gx.SquaredExponential(1), 0.01, 1), (gx.SquaredExponential(4), 0.01, 1)],
        [(gx.Exponential((6, 0.8), angle=30), 0.02, 1), (gx.Exponential((6, 0.8), angle=120), 0.02, 1)],
        [(gx.Matern(0.4, nu=1.5), 0.05, 6), (gx.SquaredExponential(4), 0.01, 6)],
    ],
    ids=["short and long", "crossed directions", "two groups of six"],
)
def test_unlike_responses_on_a_map_are_as_good_as_alone(sets):
    data, held_out = simulated(*sets)
    field, sites = gx.fit(data), held_out[["x", "y"]]
    np.testing.assert_array_equal(linked(field), np.kron(np.eye(2), np.ones((sets[0][2],) * 2)))
    for name in ("r0_0", "r1_0"):
        alone = gx.fit(data, responses=name, **MEANS_ONLY)
        errors = [relative_error(each.predict(sites)[name], held_out[name]) for each in (field, alone)]
        assert errors[0] < 1.05 * errors[1]


@pytest.mark.filterwarnings("ignore:.*never share a record")
@pytest.mark.parametrize("costly_at", [[0, 0.4, 0.6, 1], [0.03, 0.37, 0.64, 0.97]], ids=["nested", "not nested"])
def test_four_costly_runs_lean_on_cheap_ones(costly_at):
    field, new = gx.fit(two_fidelities(costly_at), coords="a"), pd.DataFrame({"a": np.linspace(0, 1, 101)})
    assert "'costly' leans on 'cheap'" in " ".join(str(field.summary()).split())
    assert relative_error(field.predict(new).costly, forrester(new.a)) < 0.1
