import numpy as np
import pandas as pd
import pytest
from helpers.cases import Cauchy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import gspsx as gx
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels.base import Curve
from gspsx._covariance.lookup import look_up_all, tabulate
from gspsx._covariance.parameters import Parameterisation, RangeLimits

H = np.concatenate([[0.0, 1.0], np.geomspace(1e-9, 1e4, 3001)])
KERNELS = [
    gx.Exponential(),
    gx.SquaredExponential(),
    gx.Spherical(),
    gx.PoweredExponential(power=0.7),
    *(gx.Matern(nu=nu) for nu in (0.3, 0.5, 1, 1.5, 2.5, 7.2, 50)),
    Cauchy(),
]


@pytest.mark.parametrize("nu", [0.3, 0.5, 1.0, 1.5, 2.5, 4.0])
def test_matern_is_gstats(nu):
    h = np.geomspace(1e-4, 50, 99)
    assert_allclose(gx.Matern(nu=nu).correlation(h), 2 ** (1 - nu) * h**nu * special.kv(nu, h) / special.gamma(nu))


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_derivatives_and_tables(kernel):
    assert kernel.correlation(H)[0] == 1
    assert_allclose(kernel._slope(H), gx.Kernel._slope(kernel, H), atol=1e-5 if kernel == gx.Spherical() else 1e-7)
    if kernel._shape:
        assert_allclose(kernel._shape_slope(H), gx.Kernel._shape_slope(kernel, H), atol=1e-8)
    assert_allclose(look_up_all(tabulate(kernel, Curve.CORRELATION), H), kernel.correlation(H), atol=5e-13, rtol=0)
    assert_allclose(look_up_all(tabulate(kernel, Curve.SLOPE), H), kernel._slope(H), atol=1e-9, rtol=0)


@given(
    ranges=st.tuples(*[st.floats(0.5, 5)] * 3),
    angles=st.tuples(*[st.floats(-400, 400)] * 3),
    count=st.sampled_from([2, 3]),
)
def test_tidying_a_rotation_keeps_its_distances(ranges, angles, count):
    space = Space((0.0,) * count)
    kernel = gx.Exponential(range=ranges[:count], angle=angles if count == 3 else angles[0])
    parameterisation = Parameterisation(
        [gx.Exponential(anisotropy="rotated")], space, RangeLimits.of(np.eye(count), space)
    )
    (tidy,) = parameterisation.tidy([kernel])
    assert list(tidy.range) == sorted(kernel.range, reverse=True)
    first, second = space.metric(kernel), space.metric(tidy)
    assert_allclose(first.T @ first, second.T @ second, atol=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gx.Exponential(range=0),
        lambda: gx.Exponential(range="far"),
        lambda: gx.Exponential(range=[1, 2], anisotropy="isotropic"),
        lambda: gx.Exponential(angle=3, anisotropy="axes"),
        lambda: gx.Exponential(anisotropy="diagonal"),
        lambda: gx.Matern(nu=-1),
        lambda: gx.PoweredExponential(power=2.1),
        lambda: gx.Model(
            type("K", (gx.Kernel,), {"correlation": lambda _, h: np.sin(h) / h})(1),
            1,
            coords="x",
            responses="z",
        ),
    ],
)
def test_bad_kernels(make):
    with pytest.raises(gx.ModelError):
        make()


def test_kernels_are_immutable():
    with pytest.raises(AttributeError, match="immutable"):
        gx.Matern(nu=1).nu = 2


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (gx.Exponential(range=(6, 3), angle=30), [0.6887160031, 0.1074957851]),
        (gx.Exponential(range=(6, 3, 2), angle=(30, 20, 50)), [0.67107834110, -0.07833029877]),
    ],
)
def test_angles_map_to_gstats(kernel, expected):
    """The values are from gstat's krige, with anis = c(60, 1/2) and c(60, 20, 50, 1/2, 1/3)."""
    i = np.arange(1, 21)
    data = pd.DataFrame({"x": i * 3.7 % 10, "y": i * i * 1.3 % 10, "z": i * 6.1 % 10, "v": np.sin(i)})
    field = gx.Model(kernel, 1.0, coords=list("xyz")[: len(kernel.range)], responses="v").condition(data)
    assert_allclose(field.predict(pd.DataFrame({"x": [3, 6], "y": [4, 7], "z": [5, 2]})).v, expected, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"neighbors": 20}])
def test_a_kernel_that_is_not_positive_definite_is_named(options):
    class Box(gx.Kernel):
        def correlation(self, h):
            return 1.0 * (h < 1)

    model, line = gx.Model(Box(range=1.5), 1.0, coords="x", responses="z"), pd.DataFrame({"x": np.arange(9.0)})
    far = model.condition(pd.DataFrame({"x": [99.0], "z": [0.0]}), **options)
    for call in (model.simulate, far.sample, model.condition(line.assign(z=line.x), **options).predict):
        with pytest.raises(gx.ModelError, match=r"Box.*not positive definite"):
            call(line)


def test_a_kernel_with_a_shape_is_checked_too():
    class Doubled(gx.Matern):
        def correlation(self, h):
            return 2 * super().correlation(h)

    with pytest.raises(gx.ModelError, match="must be 1 at h = 0"):
        gx.Model(Doubled(range=1.0, nu=1.2), 1.0, coords="x", responses="u")
