"""The checks of a day's history, and what forecasting costs to import."""

import subprocess
import sys

import pytest

from domain.errors import NotEnoughHistoryError
from domain.timegrid import DAY
from forecast.fleet.record import fleet_record
from forecast.prices.record import price_record
from tests.forecast.histories import WEDNESDAY, history_of, price_rows, session_rows, settings_for

SETTINGS = settings_for("ercot")
RULES = SETTINGS.market


def test_a_short_and_stale_history_is_told_without_a_fit():
    earlier = {"day": WEDNESDAY - 6 * DAY, "days": 16}
    history = history_of(SETTINGS, price_rows(RULES, **earlier), session_rows(RULES, **earlier))
    prices = price_record(SETTINGS, WEDNESDAY, history.prices, history.as_of)
    fleet = fleet_record(SETTINGS, WEDNESDAY, history, history.as_of)
    told = " ".join([*prices.warnings, *prices.notes, *fleet.warnings])
    for words in ("energy series is stale", "energy covers 19 days", "without imbalance", "sessions are stale"):
        assert words in told


def test_too_short_a_history_is_refused():
    history = history_of(SETTINGS, price_rows(RULES, days=5), session_rows(RULES, days=5))
    with pytest.raises(NotEnoughHistoryError, match="energy prices"):
        price_record(SETTINGS, WEDNESDAY, history.prices, history.as_of)
    with pytest.raises(NotEnoughHistoryError, match="sessions"):
        fleet_record(SETTINGS, WEDNESDAY, history, history.as_of)


@pytest.mark.parametrize(
    ("modules", "slow"),
    [
        ("forecast.prices.record, forecast.fleet.record, forecast.scores", {"scipy"}),
        (
            "forecast.prices.market, forecast.fleet.boundaries, scenarios.sampling, scenarios.reduction",
            {"statsmodels", "sklearn", "scipy.stats", "scipy.signal"},
        ),
    ],
)
def test_slow_libraries_are_not_imported(modules, slow):
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not slow & set(loaded)
