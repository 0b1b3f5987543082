from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from domain.fleet.sessions import Sessions
from domain.fleet.stays import NEED_EDGES, STAY_EDGES, StayForecast
from domain.forecasts import QUANTILES, SCORE_COLUMNS
from domain.settlement import Actuals
from domain.timegrid import HOUR, TimeGrid
from forecast.scores import LEVELS, crps, energy_score, score_forecasts
from tests.forecast.histories import settings_for

SETTINGS = settings_for()
START = pd.Timestamp("2024-09-25T05:00Z")
GRID = TimeGrid(START, START + 4 * HOUR, 60)
ONE_CAR = Sessions.from_frame(
    pd.DataFrame({"charger": ["a"], "plug_in": START, "plug_out": START + 2 * HOUR, "energy_kwh": 5, "power_kw": 8}),
    SETTINGS.fleet,
)


def rows(series, quantiles, last_week):
    columns = {"series": series, "interval_start": GRID.starts, "last_week": last_week}
    return pd.DataFrame(columns | dict(zip(QUANTILES, quantiles, strict=True)))


def test_scores_by_hand():
    forecasts = pd.concat([rows("energy", [4, 6, 8, 10, 12, 14, 16], 20.0), rows("connected_kw", [2.0] * 7, np.nan)])
    actuals = Actuals(GRID, {"energy": np.array([10, 13, 19, np.nan])}, ONE_CAR)
    energy, power = score_forecasts(forecasts, actuals, SETTINGS).itertuples()
    assert (energy.intervals, energy.mae, energy.last_week_mae) == (3, 4, 6)
    assert (energy.relative_mae, energy.coverage) == pytest.approx((4 / 6, 2 / 3))
    # Without spread, the CRPS is the MAE.
    assert (power.mae, power.crps, power.coverage) == pytest.approx((4, 4, 0))
    assert np.isnan(power.relative_mae)


def test_a_series_without_actuals_is_not_scored():
    scores = score_forecasts(rows("energy", range(7), 1.0), Actuals(GRID, {}, ONE_CAR[:0]), SETTINGS)
    assert scores.empty
    assert tuple(scores) == SCORE_COLUMNS


def test_crps_is_near_the_closed_form_for_a_normal_forecast():
    actual = stats.norm.ppf(np.linspace(0.001, 0.999, 500))
    exact = actual * (2 * stats.norm.cdf(actual) - 1) + 2 * stats.norm.pdf(actual) - 1 / np.sqrt(np.pi)
    assert crps(np.tile(stats.norm.ppf(LEVELS), (500, 1)), actual) == pytest.approx(exact.mean(), rel=0.01)


def test_the_energy_score_by_hand_over_the_intervals_with_an_actual_value():
    paths = np.array([[1, 7, 0, 50], [1, 1, 0, -50], [7, 1, 0, 9]], np.float32)
    forecasts = rows("energy", range(7), 1.0).assign(paths=list(paths.T))
    actuals = Actuals(GRID, {"energy": np.array([0, 0, np.nan, np.nan])}, ONE_CAR[:0])
    to_actual, between = (5 + 1 + 5) / 3, (18**0.5 + 18**0.5 + 6) / 3
    assert score_forecasts(forecasts, actuals, SETTINGS)["energy_score"][0] == pytest.approx(to_actual - between / 2)
    assert np.isnan(score_forecasts(forecasts.assign(paths=None), actuals, SETTINGS)["energy_score"][0])


def test_the_energy_score_prefers_the_true_dependence_among_equal_marginals():
    rng = np.random.default_rng(0)
    together, apart = rng.normal(size=(200, 1)).repeat(24, axis=1), rng.normal(size=(200, 24))
    outcomes = stats.norm.ppf(np.linspace(0.01, 0.99, 50))[:, None].repeat(24, axis=1)
    right, wrong = (np.mean([energy_score(paths, actual) for actual in outcomes]) for paths in (together, apart))
    assert right == pytest.approx(1 / np.sqrt(np.pi), rel=0.05)
    assert wrong > 1.05 * right


def with_exponential_stays(sessions, stay_hours, need_hours):
    curves = (
        np.tile(0.5 ** (edges / median), (len(sessions), 1)).astype(np.float32)
        for edges, median in ((STAY_EDGES, stay_hours), (NEED_EDGES, need_hours))
    )
    return replace(sessions, stays=StayForecast(*curves))


def test_stays_are_scored_by_hand_against_each_chargers_last_session():
    def sessions(*rows):
        charger, arrive, depart, energy = map(np.array, zip(*rows, strict=True))
        times = {"plug_in": START + arrive * HOUR, "plug_out": START + depart * HOUR}
        frame = pd.DataFrame({"charger": charger, **times, "energy_kwh": energy, "power_kw": 8})
        return Sessions.from_frame(frame, SETTINGS.fleet)

    earlier = sessions(("a", -90, -50, 1), ("a", -30, -25, 9))
    today = sessions(("a", 10, 30, 20), ("b", -3, 1, 2), ("a", 1, 4, 6), ("c", 2, 8, 3), ("b", 25, 26, 1))
    today = replace(with_exponential_stays(today, 4, 1), cut_short=today.charger == "c")
    scores = score_forecasts(rows("energy", range(7), 1.0), Actuals(GRID, {}, today), SETTINGS, earlier)
    stay, need = scores.itertuples()
    # The medians are 4 hours and 8 kWh, and the 90% quantiles log2(10) times as much. Charger b is out of the day.
    assert (stay.series, stay.intervals, need.series, need.intervals) == ("stay_hours", 3, "need_kwh", 2)
    assert (stay.mae, stay.last_week_mae, stay.coverage) == pytest.approx(((16 + 1 + 2) / 3, (17 + 2) / 2, 2 / 3))
    assert stay.relative_mae == pytest.approx((16 + 1) / (17 + 2))
    assert (need.mae, need.last_week_mae, need.coverage) == pytest.approx(((12 + 2) / 2, (14 + 3) / 2, 1))


def test_a_day_without_arrivals_has_no_stays_to_score():
    actuals = Actuals(GRID, {}, with_exponential_stays(ONE_CAR.shifted(-HOUR), 4, 1))
    assert score_forecasts(rows("energy", range(7), 1.0), actuals, SETTINGS).empty
