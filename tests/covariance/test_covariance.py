"""What a covariance asks of its kernels, and the kernels that it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._covariance.covariance import evaluate
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels.base import Curve, as_kernels
from gspsx._covariance.lookup import tabulate


def kernel_of(function):
    return type("Own", (gx.Kernel,), {"correlation": staticmethod(function)})()


def test_many_distances_through_a_table_match_the_formula():
    kernel, h = gx.Matern(nu=1.2), np.random.default_rng(0).uniform(0, 6, (200, 201))
    assert_allclose(evaluate(kernel, h), kernel.correlation(h), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_kernels([]), "list of kernels is empty"),
        (lambda: as_kernels(kernel_of(lambda h: 1 if h == 0 else 0)), "must work on a NumPy array"),
        (lambda: as_kernels(kernel_of(lambda h: 1.0)), "of the shape of h"),
        (lambda: as_kernels(kernel_of(lambda h: 1 - h)), "between -1 and 1"),
        (lambda: tabulate(kernel_of(lambda h: np.sqrt(1 - h)), Curve.CORRELATION), "not finite at h = 1"),
        (lambda: gx.Matern().correlation(np.ones(1)), "has no nu yet"),
        (lambda: Space((0.0,)).check(gx.Exponential(angle=30)), "needs 2 or 3 coordinates, not 1"),
        (lambda: Space((0.0,) * 3).check(gx.Exponential(angle=30)), "3 coordinates take 3 angle"),
    ],
)
def test_a_kernel_that_cannot_serve_is_named(call, message):
    with pytest.raises(gx.ModelError, match=message):
        call()
