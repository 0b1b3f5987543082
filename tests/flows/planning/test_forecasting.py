from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.errors import NotEnoughHistoryError
from domain.fleet.boundaries import fleet_boundaries
from domain.forecasts import FORECAST_COLUMNS, QUANTILES
from domain.history import ROW_COLUMNS, History
from domain.timegrid import DAY, HOUR
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_span
from tests.forecast.histories import WEDNESDAY, history_of, price_rows, session_rows, settings_for
from tests.scenarios.physics import assert_possible

SETTINGS = settings_for("ercot")


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.forecasts, other.forecasts, check_exact=True)
    for name in ("draws", "scenarios", "previous"):
        np.testing.assert_equal(dict(getattr(one.problem, name).series), dict(getattr(other.problem, name).series))
    np.testing.assert_equal(one.problem.scenarios.boundaries.arrays(), other.problem.scenarios.boundaries.arrays())
    assert one.problem.fleet.growth == other.problem.fleet.growth


@pytest.mark.parametrize(
    ("market", "day", "intervals"),
    [("ercot", date(2024, 11, 3), 100), ("dk2", date(2025, 3, 30), 92), ("gb", date(2024, 3, 31), 46)],
)
def test_the_problem_covers_the_horizon_with_every_series(market, day, intervals):
    settings = settings_for(market)
    rules = settings.market
    prices = pd.concat([price_rows(rules, name, day=day, days=20, seed=n) for n, name in enumerate(rules.series)])
    made = forecast_day(settings, day, history_of(settings, prices, day=day))
    problem = made.problem
    assert len(problem.grid) == intervals
    assert problem.rules == rules.on(day)
    assert problem.horizon.end == problem.grid.end + 12 * HOUR == history_span(settings, day)[1]
    assert (len(problem.draws), len(problem.scenarios)) == (100, 5)
    assert tuple(problem.scenarios.series) == rules.series
    assert (problem.previous.grid.start, problem.previous.grid.end) == (rules.day_begins(day - DAY), problem.grid.end)
    assert tuple(problem.previous.series) == ("energy", *rules.reserves)
    assert tuple(made.forecasts) == FORECAST_COLUMNS
    assert made.forecasts.groupby("series").size().tolist() == [intervals] * (len(rules.series) + 3)
    assert (np.diff(made.forecasts[list(QUANTILES)]) >= 0).all()


def test_nothing_unknown_at_the_gate_is_read():
    full = history_of(SETTINGS)
    gate, prices = full.as_of, full.prices
    known = History(gate, prices[prices["known_at"] <= gate], full.sessions.known_by(gate))
    # Even a price of the delivery day that claims to be known, in a history from a later time.
    leaking = replace(full, as_of=gate + 5 * DAY, prices=prices.assign(known_at=gate - HOUR))
    assert_same(forecast_day(SETTINGS, WEDNESDAY, known), forecast_day(SETTINGS, WEDNESDAY, leaking))


def test_the_seed_changes_the_draws_but_not_the_mean_price():
    history = history_of(SETTINGS)
    one, other = (forecast_day(settings_for("ercot", f"seed={seed}"), WEDNESDAY, history).problem for seed in (0, 1))
    assert not np.allclose(one.draws.series["energy"], other.draws.series["energy"])
    assert one.scenarios.mean("energy") == pytest.approx(other.draws.mean("energy"))


@pytest.mark.parametrize("overrides", [[], ["fleet.v2g=true"], ["fleet.taper=true", "scenarios.reduction=moments"]])
def test_drawn_boundaries_are_possible_and_centred_on_the_fleet(overrides):
    settings, rng = settings_for("ercot", *overrides), np.random.default_rng(0)
    history = history_of(settings, sessions=session_rows(settings.market, vehicles=lambda _: rng.poisson(80), jitter=2))
    problem = forecast_day(settings, WEDNESDAY, history).problem
    assert_possible(problem.draws.boundaries, history.sessions.round_trip)
    assert_possible(problem.scenarios.boundaries, history.sessions.round_trip)
    usual = history_of(settings, sessions=session_rows(settings.market, days=3, vehicles=lambda _: 1600, jitter=2))
    true = fleet_boundaries(usual.sessions.scaled(80 / 1600), problem.horizon, taper=settings.fleet.taper)
    for name, values in problem.draws.expected().boundaries[0].arrays().items():
        assert values == pytest.approx(true.arrays()[name], abs=0.12 * np.abs(true.arrays()[name]).max()), name


@pytest.mark.parametrize(
    ("overrides", "hours_early"),
    [
        (["bid.lookahead_hours=0", "scenarios.draws=20", "scenarios.count=1"], 0),
        (["market.dispatch_minutes=60", "market.gate=09:47", "forecast.history_days=14"], 2),
        (["market.holidays=", "scenarios.count=500"], 120),
    ],
)
def test_odd_settings_and_bids_made_early_find_the_same_fleet(overrides, hours_early):
    settings = settings_for("ercot", "market.reserves=[]", *overrides)
    history = history_of(settings)
    made = forecast_day(settings, WEDNESDAY, replace(history, as_of=history.as_of - hours_early * HOUR))
    assert made.problem.scenarios.expected().boundaries.power_kw[0, 0] == pytest.approx(280, rel=0.05)
    assert not any("stale" in warning for warning in made.warnings)


def test_an_empty_warehouse_says_what_is_needed():
    empty = history_of(SETTINGS, pd.DataFrame(columns=list(ROW_COLUMNS)), session_rows(SETTINGS.market)[:0])
    with pytest.raises(NotEnoughHistoryError, match="energy prices on at least 10"):
        forecast_day(SETTINGS, WEDNESDAY, empty)
