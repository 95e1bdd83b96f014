"""Units are read by UDUNITS' grammar, and as loggers and agencies spell them."""

import itertools

import numpy as np
import pytest
import xarray as xr

import gspsx as gx
from gspsx._labels.cf.units import calendar_of, is_unit, same_unit

# The spellings in a row are one unit, and no two rows are.
UNITS = [
    ["1e-3", "1.e-3", "0.001", "10-3", "10^-3", "10**-3", "10⁻³", "g/kg", "‰", "0.1 %"],
    ["ppb", "ppbv", "Parts per billion", "nmol mol-1", "1e-9"],
    ["%", "percent", "%RH", "Percent relative humidity"],
    ["degC", "K @ 273.15", "K from 273.15", "(kelvin ref 273.15)", "degree_Celsius", "deg_C", "Deg C", "℃", "ºC", "C"],
    ["0.1 degC", "degC/10", "0.1 K @ 2731.5"],
    ["K", "kelvins", "degK", "Kelvin"],
    ["degF", "Degrees Fahrenheit", "deg. F", "℉"],
    ["degC/km", "K km-1", "mK/m"],
    ["m s-1", "m.s-1", "m*s^-1", "m·s⁻¹", "m-s-1", "m per s", "meters PER second", "M/S", "m s^{-1}", "m s -1", "mps"],
    ["m s", "m-s", "m.s", "s*m"],
    ["m2 s-2", "(m/s)2", "(m/s)^2", "m**2 s**-2", "m+2/s/s", "J/kg", "m2.s-2"],
    ["kg m-2 s-1", "kg/m2/s", "kg/(m2 s)", "kg-m-2-s-1"],
    ["ug/m3", "µg/m³", "μg m-3", "UG/M3", "Micrograms/cubic meter", "micrograms per meter cubed"],
    ["mg/L", "MG/L", "mg l-1", "g m-3"],
    ["W m-2", "W/m^2", "W/M2", "Watts/sq meter", "w/m2"],
    ["hPa", "mb", "Millibars", "HPA", "100 Pa", "100Pa"],
    ["nmile", "nautical mile", "1852 m"],
    ["mm", "MM", "1e-3 m", "m/1000"],
    ["Mm", "1000 km"],
    ["degrees", "degT", "degreeN", "Degrees Compass", "°"],
    ["cfs", "ft3/s", "cubic feet per second"],
    ["uS/cm", "µS cm-1", "1e-4 S/m"],
]


@pytest.mark.parametrize("spellings", UNITS, ids=lambda spellings: spellings[0])
def test_the_spellings_of_one_unit_agree(spellings):
    assert [other for other in spellings if not same_unit(spellings[0], other)] == []


def test_other_units_differ():
    pairs = itertools.combinations([spellings[0] for spellings in UNITS], 2)
    assert [pair for pair in pairs if same_unit(*pair) is not False] == []


@pytest.mark.parametrize(
    "other",
    ["h @ 1992-10-08T21:15:00Z", "hr after 1992-10-8 15:15 -6:00", "hours since 1992-10-08 21:15:00 0:00"],
)
def test_the_spellings_of_an_origin_in_time_agree(other):
    assert same_unit("hours since 1992-10-8 21:15:0", other)
    assert same_unit("hours since 1992-10-8 21:16:0", other) is False


def test_a_shifted_temperature_has_no_calendar():
    assert calendar_of(xr.Variable((), 0, {"units": "K from 273.15"})) is None
    assert calendar_of(xr.Variable((), 0, {"units": "days since 2000"})) == "standard"


def test_units_are_told_from_other_labels():
    units = ["ppb", "Parts per million", "Deg C", "Micrograms/cubic meter (25 C)", "NTU", "%", "Knots", "degT"]
    others = ["NO2", "pm25", "PM2.5", "PM10", "o3", "Pb", "RH", "pH", "TMAX", "rain", "", "12", "1/2/2020", "m)", "1/0"]
    assert [text for text in units + others if is_unit(text)] == units


@pytest.mark.filterwarnings("error::gspsx.DataWarning")
@pytest.mark.parametrize(("own", "other"), [("1e-3", "1.e-3"), ("degC", "K @ 273.15")])
def test_a_covariate_may_have_two_spellings(own, other):
    x, y, helper = np.random.default_rng(0).uniform(0, 10, (3, 20))
    data = xr.Dataset({"v": ("s", np.sin(x / 2) + helper), "helper": ("s", helper, {"units": own})})
    data = data.assign_coords(x=("s", x), y=("s", y))
    model = gx.Model(gx.Exponential(range=3), 1.0, coords=("x", "y"), responses="v", trend=["helper"])
    targets = data.drop_vars("v").assign(helper=data.helper.assign_attrs(units=other))
    np.testing.assert_allclose(model.condition(data).predict(targets).v, data.v)
