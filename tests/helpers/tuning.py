"""Tune the package otherwise, as a later release might."""


def retune(monkeypatch, rule, **changes):
    """Change some defaults of a rule, which is a named tuple, until the test ends."""
    defaults = dict(zip(rule._field_defaults, rule.__new__.__defaults__, strict=True))
    assert changes.keys() <= defaults.keys()
    monkeypatch.setattr(rule.__new__, "__defaults__", tuple((defaults | changes).values()))
