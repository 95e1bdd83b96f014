"""Progress bars."""

from helpers.fields import simulated

import gspsx as gx


def test_progress_is_shown_only_when_wanted(monkeypatch, capsys):
    monkeypatch.setattr("gspsx._common.progress.DELAY", 0)
    data = simulated(gx.Exponential(range=2.0), n=30)[1]
    gx.fit(data, kernel=gx.Exponential())
    assert capsys.readouterr() == ("", "")
    gx.fit(data, kernel=gx.Exponential(), progress=True)
    assert "Likelihood" in capsys.readouterr().err
