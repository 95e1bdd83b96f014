"""The keywords of ``gx.fill``, sorted by the kind of model that takes them."""

from gspsx._api.fill.options import Options

OF_TABLE = {"station": ["state", "site"], "variable": "parameter", "value": "reading"}


def test_the_roles_of_a_table_call_for_neither_kind_of_model():
    assert Options(OF_TABLE | {"nugget": False}).need_network == []
    assert Options(OF_TABLE | {"lags": 1}).need_field == []
    assert not OF_TABLE.keys() & Options(OF_TABLE).for_field().keys()


def test_without_leaves_the_other_options():
    options = Options(OF_TABLE | {"lags": 1}, trend_needs_field=True)
    assert options.without(*OF_TABLE, "time") == Options({"lags": 1}, trend_needs_field=True)
