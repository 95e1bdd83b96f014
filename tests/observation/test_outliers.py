"""Records that do not belong to the field."""

import pytest
from benchmarks import measurements
from numpy.testing import assert_allclose

import gspsx as gx


def test_outliers_are_listed_either_way():
    data = measurements.simulate("clean", 0)[0].set_axis([f"s{i}" for i in range(200)])
    data.loc[["s7", "s90"], "z"] += [30, -12]
    with pytest.warns(gx.DataWarning, match="robust=True"):
        kept = gx.fit(data).outliers
    robust = gx.fit(data, robust=True)
    assert list(robust.outliers.columns) == ["site", "x", "y", "response", "value", "suggest", "score"]
    for table in (kept, robust.outliers):
        assert list(table.site[:2]) == ["s7", "s90"]
        assert_allclose(table.value[:2] - table.suggest[:2], [30, -12], atol=1.5)
    assert abs(robust.predict(data.loc[["s7"]]).z - robust.outliers.suggest[0]) < 0.1
    assert gx.fit(data.drop(["s7", "s90"])).outliers.empty
