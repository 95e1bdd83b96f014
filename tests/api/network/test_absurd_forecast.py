"""A forecast that cannot be held is refused before any work, with its number of steps."""

import pytest

import gspsx as gx
from gspsx._common import memory
from tests.helpers.networks import weather


@pytest.mark.parametrize(
    ("freq", "steps", "cause"),
    [("min", 10**15, "memory"), ("min", 30_000_000, "memory"), ("MS", 100_000, "dates"), ("1000D", 200_000, "dates")],
)
def test_it_is_refused_by_its_steps(monkeypatch, freq, steps, cause):
    network = gx.fit_network(weather(4, 30, freq=freq), lags=1, alpha=0.1, transform=None)
    monkeypatch.setattr(memory, "left_to_process", lambda: 1.5e9)
    with pytest.raises((gx.ModelError, gx.DataError), match=f"{steps:,} steps.*{cause}"):
        network.forecast(steps)
