"""The stay model on simulated drivers, whose true chances are known."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.fleet.stays import NEED_EDGES, STAY_EDGES, StayForecast
from domain.history import History
from domain.timegrid import DAY, HOUR
from forecast.fleet.stays import StayModel, fit_stays, fitting, held_out_stays
from forecast.fleet.stays.quantiles import need_hours_at, stay_hours_at
from tests.forecast.histories import WEDNESDAY, session_rows, settings_for

SETTINGS = settings_for("ercot", "fleet.knowledge=learned")
RULES = SETTINGS.market
GATE = RULES.gate_of(WEDNESDAY)


def population(**more):
    """Forty drivers who arrive at about 18:00, up to the gate."""
    sessions = Sessions.from_frame(session_rows(RULES, **more), SETTINGS.fleet)
    return sessions[sessions.plug_in < GATE]


def lasting(sessions, hours):
    return replace(sessions, plug_out=sessions.plug_in + (np.asarray(hours) * 3600).astype("timedelta64[s]"))


def history(sessions, as_of=GATE):
    ended = sessions.plug_out <= as_of
    return History(as_of, pd.DataFrame(), sessions[ended], open=PlugIns.of(sessions[~ended]) or None)


def car(charger="car-0", at="2024-09-25 18:00", hours=np.nan, kwh=np.nan, power=7.0):
    plug_in = pd.DatetimeIndex([at], tz=RULES.timezone).tz_convert("UTC").as_unit("us")
    numbers = (np.array([value], float) for value in (power, 40, hours, kwh, np.nan))
    return PlugIns(pd.Index([charger]), pd.Index([""]), plug_in, *numbers)


def staying(model, after, **told):
    return model.forecast(car(**told)).staying[0, np.searchsorted(STAY_EDGES, after)]


def median_stay(model, **told):
    return stay_hours_at(model.forecast(car(**told)), 0.5)[0]


def is_early_riser(sessions):
    return np.array([int(name[4:]) % 2 == 0 for name in sessions.charger])


@pytest.fixture(scope="module")
def commuters():
    """Even chargers leave at about 05:00, and odd ones at 09:00."""
    sessions = population(jitter=0.3)
    return lasting(sessions, sessions.stay_hours + np.where(is_early_riser(sessions), -2, 2))


@pytest.fixture(scope="module")
def model(commuters):
    return fit_stays(SETTINGS, history(commuters))


def test_known_distributions_are_recovered_with_their_tails():
    sessions, rng = population(vehicles=lambda _: 100), np.random.default_rng(1)
    stay, need = stats.weibull_min(2, scale=12), stats.gamma(3, scale=4)
    sessions = replace(lasting(sessions, stay.rvs(len(sessions), rng)), need_kwh=need.rvs(len(sessions), rng))
    found = fit_stays(SETTINGS, history(sessions)).forecast(PlugIns.of(sessions[-700:].shifted(7 * DAY)))
    assert found.staying.mean(axis=0) == pytest.approx(stay.sf(STAY_EDGES), abs=0.025)
    assert found.wanting.mean(axis=0) == pytest.approx(need.sf(7 * NEED_EDGES), abs=0.025)
    assert 1 - found.staying[:, 4].mean() == pytest.approx(stay.cdf(2), rel=0.3)
    assert need_hours_at(found, 0.99).mean() * 7 == pytest.approx(need.ppf(0.99), rel=0.1)
    # The chargers are all alike, and chance differences between them are not believed.
    assert found.staying[:, 24].std() < 0.05


def test_each_charger_has_its_own_morning_and_a_new_one_the_fleets(model):
    assert median_stay(model, charger="car-0") == pytest.approx(11, abs=0.4)
    assert median_stay(model, charger="car-1") == pytest.approx(15, abs=0.4)
    assert staying(model, 9, charger="new") > 0.98
    assert 0.2 < staying(model, 13, charger="new") < 0.8
    assert staying(model, 17, charger="new") < 0.05


def test_the_few_who_go_out_again_in_the_evening_are_told_apart():
    sessions, rng = population(), np.random.default_rng(2)
    restless = sessions.charger.isin([f"car-{number}" for number in range(8)])
    leaves = rng.random(len(sessions)) < np.where(restless, 0.3, 0.01)
    sessions = lasting(sessions, np.where(leaves, rng.uniform(0, 4, len(sessions)), sessions.stay_hours))
    model = fit_stays(SETTINGS, history(sessions))
    gone = 1 - np.array([staying(model, 4, charger=f"car-{number}") for number in range(40)])
    assert gone[:8].mean() == pytest.approx(leaves[restless].mean(), rel=0.25)
    assert 0.004 < gone[8:].mean() < 0.025


def test_weekends_and_holidays_have_their_own_mornings():
    sessions = population(jitter=0.3)
    day_off = sessions.plug_out.tz_convert(RULES.timezone).day_of_week >= 5
    model = fit_stays(SETTINGS, history(lasting(sessions, sessions.stay_hours + 4 * day_off)))
    thursday, saturday, thanksgiving = (median_stay(model, at=f"2024-11-{eve} 18:00") for eve in (20, 22, 27))
    assert (thursday, saturday) == pytest.approx((13, 17), abs=0.5)
    assert thanksgiving > 15


@pytest.mark.parametrize(("eve", "hours"), [("2024-11-02", 12), ("2025-03-08", 10), ("2025-03-15", 11)])
def test_drivers_keep_to_the_wall_clock_when_it_changes(model, eve, hours):
    assert median_stay(model, at=f"{eve} 18:00") == pytest.approx(hours, abs=0.4)


def test_sessions_that_we_cut_short_do_not_teach_smaller_needs():
    sessions, rng = population(), np.random.default_rng(3)
    need, allowed = rng.gamma(4, 4, len(sessions)), rng.uniform(0, 40, len(sessions))
    sessions = replace(sessions, need_kwh=np.minimum(need, allowed))
    told, untold = (
        need_hours_at(fit_stays(SETTINGS, history(each)).forecast(PlugIns.of(sessions[-280:])), 0.5).mean() * 7
        for each in (replace(sessions, cut_short=allowed < need), sessions)
    )
    assert told == pytest.approx(np.median(need), rel=0.06)
    assert untold < 0.85 * np.median(need)


def test_cars_that_are_still_there_count_as_having_stayed():
    sessions = population(days=2, vehicles=lambda _: 600)
    sessions = lasting(sessions, np.random.default_rng(4).exponential(20, len(sessions)))
    seen = history(sessions)
    assert staying(fit_stays(SETTINGS, seen), 12, charger="new") == pytest.approx(np.exp(-12 / 20), abs=0.05)
    assert staying(fit_stays(SETTINGS, replace(seen, open=None)), 12, charger="new") < 0.3


def test_nothing_is_learnt_from_the_end_of_a_session_that_is_going_on(commuters):
    as_of = GATE - 8 * HOUR
    going_on = commuters.plug_out > as_of
    changed = replace(lasting(commuters, commuters.stay_hours + 9 * going_on), need_kwh=10.0 + 20 * going_on)
    assert going_on.sum() == 40
    one, other = (
        fit_stays(SETTINGS, History(as_of, pd.DataFrame(), each)).forecast(car()) for each in (commuters, changed)
    )
    assert (one.staying == other.staying).all()
    assert (one.wanting == other.wanting).all()


def test_without_history_the_prior_is_cautious_and_a_declaration_is_heeded(commuters):
    model = fit_stays(SETTINGS, history(commuters[:0]))
    assert staying(model, 4) < 0.55
    assert need_hours_at(model.forecast(car()), 0.9) * 7 > 35
    assert staying(model, 4, hours=12) > staying(model, 4) + 0.15
    assert staying(model, 4, hours=2) < 0.15


def test_a_first_declaration_is_heeded_against_habit_but_not_blindly(model):
    assert median_stay(model, charger="car-1", hours=4) == pytest.approx(4, abs=1)
    assert staying(model, 8, charger="car-1", hours=15) > 0.9
    assert staying(model, 13, charger="car-0", hours=20) < 0.7
    assert 4 < need_hours_at(model.forecast(car(kwh=4)), 0.5) * 7 < 7


def test_a_first_declaration_of_more_energy_than_ever_raises_the_need(model):
    usual, declared = (need_hours_at(model.forecast(car(kwh=kwh)), 0.9)[0] * 7 for kwh in (np.nan, 30))
    assert usual < 13
    assert declared > 25


@pytest.mark.parametrize("early_share", [0.0, 0.3])
def test_declarations_are_trusted_as_far_as_they_have_held(early_share):
    sessions, rng = population(), np.random.default_rng(5)
    hours, kwh = rng.uniform(4, 20, len(sessions)), rng.uniform(5, 35, len(sessions))
    early = np.where(rng.random(len(sessions)) < early_share, rng.random(len(sessions)), 1)
    sessions = replace(lasting(sessions, hours * early), declared_hours=hours, declared_kwh=kwh, need_kwh=kwh / 2)
    found = fit_stays(SETTINGS, history(sessions)).forecast(
        PlugIns.concatenate([car(f"car-{number}", hours=10, kwh=28) for number in range(40)])
    )
    assert found.staying[:, 18].mean() == pytest.approx(1 - 0.9 * early_share, abs=0.05)
    assert found.staying[:, 22].mean() < 0.03
    assert need_hours_at(found, 0.5).mean() * 7 == pytest.approx(14, rel=0.15)


def test_odd_cars_get_proper_curves_that_depend_on_no_other_row(model):
    odd = [car(hours=-1, kwh=0), car(hours=1e9, kwh=1e9), car(power=0), car(power=350), car("", "2024-11-03 00:59")]
    cars = PlugIns.concatenate([*odd, car(), car("car-1", hours=3)])
    together = model.forecast(cars)
    alone = StayForecast.concatenate([model.forecast(cars[row : row + 1]) for row in range(len(cars))])
    for name in ("staying", "wanting"):
        chances = getattr(together, name)
        assert chances.dtype == np.float32
        assert (chances == getattr(alone, name)).all()
        assert (chances[:, 0] == 1).all()
        assert (np.diff(chances) <= 0).all()
        assert (chances > 0).all()
    assert len(model.forecast(cars[:0])) == 0


def test_a_held_out_session_is_not_in_its_own_chargers_record(commuters):
    lone = replace(commuters[-50:-49], charger=pd.Index(["lone"]))
    seen = history(Sessions.concatenate([commuters, lone]))
    model, cars = fit_stays(SETTINGS, seen), PlugIns.concatenate([car("car-1"), PlugIns.of(lone)])
    held_out, inside = held_out_stays(SETTINGS, seen, cars).staying, model.forecast(cars).staying
    stranger = model.forecast(replace(PlugIns.of(lone), charger=pd.Index(["new"]))).staying[0]
    assert held_out[1] == pytest.approx(stranger, abs=1e-5)
    assert inside[1] != pytest.approx(stranger, abs=0.05)
    assert (held_out[0] == inside[0]).all()


def test_a_fit_is_remembered_by_content_and_repeats_exactly(commuters, monkeypatch):
    first = fit_stays(SETTINGS, history(commuters))
    assert fit_stays(SETTINGS, history(commuters[:])) is first
    assert fit_stays(SETTINGS, history(replace(commuters, need_kwh=commuters.need_kwh + 1))) is not first
    monkeypatch.setattr(fitting, "_fits", {})
    names = pd.CategoricalIndex(commuters.charger, commuters.charger.unique()[::-1])
    again = fit_stays(SETTINGS, history(replace(commuters, charger=names)))
    assert again is not first
    for field in fields(first.leaving):
        assert (getattr(again.leaving, field.name) == getattr(first.leaving, field.name)).all()


def test_a_saved_model_forecasts_the_same_and_a_damaged_one_is_refused(model, tmp_path):
    path, cars = tmp_path / "stays", PlugIns.concatenate([car(), car("car-1", hours=5, kwh=9), car("new")])
    model.save(path)
    loaded, saved = StayModel.load(path).forecast(cars), model.forecast(cars)
    assert (loaded.staying == saved.staying).all()
    assert (loaded.wanting == saved.wanting).all()
    for damaged in (path.read_bytes()[:999], b"", b"text"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="is no model of stays"):
            StayModel.load(path)


def test_quantiles_of_a_memoryless_stay_by_hand():
    stays = StayForecast(*(np.tile(0.5 ** (edges / 10), (3, 1)).astype("f4") for edges in (STAY_EDGES, NEED_EDGES)))
    assert stay_hours_at(stays, 0.75, np.array([0, 33.3, 60])) == pytest.approx([20, 53.3, 80], rel=1e-3)
