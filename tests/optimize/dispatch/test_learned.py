"""Dispatch when departures and needs are only forecast."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as effort
from hypothesis import strategies as st

from domain.fleet.plug_ins import Connected, PlugIns
from domain.guidance import Waiting
from domain.market.clearing import clear
from optimize.dispatch.base import Commitments
from optimize.dispatch.live import next_set_points
from optimize.dispatch.risk import unmet_prices
from optimize.model.waiting import LatestCharging
from optimize.settlement.carry import carried_in
from optimize.settlement.simulation import settle
from tests.builders import actuals_of, at, grid_of, plan_of
from tests.optimize.learned import SITES, cars_of, learned, random_day, stays_of, with_waiting

HOURLY = learned("market.dispatch_minutes=60")
seeds = st.integers(0, 10**6)
options = st.sets(st.sampled_from(["fleet.v2g=true", "fleet.taper=true", "fleet.min_charge_kw=1.4", SITES]))


def powers(settings, grid, plan, actuals, strategy="fleet"):
    return settle(strategy, settings, grid, plan, actuals, None, keep_vehicles=True)


@pytest.mark.parametrize("seed", range(6))
def test_the_latest_charging_is_the_best_of_all_schedules(seed):
    """With falling prices, the lowest price since plug-in is the price itself."""
    random, grid = np.random.default_rng(seed), grid_of(9)
    price, unmet_price = np.sort(random.uniform(10, 150, 9))[::-1], random.uniform(200, 900)
    steps = np.append(0, np.cumsum(random.uniform(0, 0.04, 96)))
    stays = stays_of(1, lambda hours: np.exp(-steps) * (hours <= 9), lambda hours: np.exp(-hours) * (hours <= 3))
    cars = PlugIns.of(cars_of(HOURLY, [(0, 9, 1, 7)]))
    latest = LatestCharging(cars, stays, grid, Waiting(price, np.zeros(9), unmet_price), np.array([unmet_price]))
    lag = latest.delays(np.arange(1), 0, np.zeros(1), np.full(1, np.inf), np.zeros(1))[:3, 0]

    def worth(hours):
        return sum(np.exp(-steps[2 * t + 1] - unit - 0.5) * (unmet_price - price[t]) for unit, t in enumerate(hours))

    assert tuple(lag + np.arange(3)) == max(combinations(range(9), 3), key=worth)


@given(seeds, options, st.sampled_from(["fleet", "arrival"]))
@effort(max_examples=16)
def test_no_set_point_depends_on_the_truth_of_a_car_that_is_still_there(seed, overrides, strategy):
    settings = learned(*overrides)
    grid, plan, actuals = random_day(seed, settings)
    first, sessions, moment = (
        powers(settings, grid, plan, actuals, strategy).vehicles,
        actuals.sessions,
        at(1 + seed % 5),
    )
    earlier = first[first["interval_end"] <= moment]
    taken = earlier.assign(kwh=earlier["power_kw"].clip(lower=0) / 4).groupby("charger")["kwh"].sum()
    before_the_day = np.maximum((grid.start - sessions.plug_in) / pd.Timedelta(hours=1), 0) * sessions.power_kw
    # A car that has filled up, or has reached the slow part of its battery, has shown its need already.
    unseen_kwh = sessions.room_kwh - taken.reindex(sessions.charger, fill_value=0).to_numpy() - before_the_day
    there, random = np.asarray(sessions.plug_out > moment), np.random.default_rng(seed)
    hungry = there & (unseen_kwh > 1e-6) & (not settings.fleet.taper)
    more_kwh = random.uniform(0.1, 20, len(sessions)) * hungry
    other = replace(
        sessions,
        plug_out=sessions.plug_out.where(
            ~there, moment + pd.to_timedelta(random.integers(1, 900, len(sessions)), "min")
        ),
        need_kwh=sessions.need_kwh + more_kwh,
        room_kwh=sessions.room_kwh + more_kwh,
    )
    second = powers(settings, grid, plan, replace(actuals, sessions=other), strategy).vehicles
    pd.testing.assert_frame_equal(earlier, second[second["interval_end"] <= moment], check_exact=True)
    assert not first.equals(second)


@given(seeds, options, st.booleans())
@effort(max_examples=40)
def test_set_points_are_valid_and_sites_keep_their_limits(seed, overrides, knows):
    settings = learned(*overrides, SITES, "fleet.min_charge_kw=1.4", *["fleet.knowledge=exact"] * knows)
    grid, plan, actuals = random_day(seed, settings)
    rows = powers(settings, grid, plan, actuals, "arrival" if seed % 5 == 0 else "fleet").vehicles
    size_kw = rows["set_point_kw"].abs()
    assert ((size_kw == 0) | (size_kw >= 1.4 - 1e-9) | (rows["set_point_kw"] < 0) & settings.fleet.taper).all()
    assert (rows["power_kw"] <= rows["set_point_kw"].clip(lower=0) + 1e-9).all()
    site = rows["charger"].map(dict(zip(actuals.sessions.charger, actuals.sessions.site, strict=True)))
    for sign in (1, -1):
        load_kw = (sign * rows["set_point_kw"]).clip(lower=0).groupby([site, rows["interval_start"]]).sum()
        assert load_kw["a"].max() <= 9 + 1e-9
        assert load_kw["b"].max() <= 25.5 + 1e-9


@given(seeds, options)
@effort(max_examples=30)
def test_every_feasible_promise_is_kept(seed, overrides):
    settings = learned(*(overrides - {SITES}))
    grid, plan, actuals = random_day(seed, settings)
    found, cars = powers(settings, grid, plan, actuals), actuals.sessions
    assert found.intervals["promises_broken"].sum() == 0
    due = cars.plug_in + pd.to_timedelta(cars.declared_hours, "h")
    promised_kwh = np.minimum(cars.declared_kwh, cars.room_kwh)
    slowest_kw = cars.power_kw / (2 if settings.fleet.taper else 1)
    feasible = (promised_kwh <= slowest_kw * cars.declared_hours) & (due <= cars.plug_out) & (due <= grid.end)
    for car in np.flatnonzero(feasible & (cars.plug_in >= grid.start)):
        rows = found.vehicles[
            (found.vehicles["charger"] == cars.charger[car]) & (found.vehicles["interval_start"] < due[car])
        ]
        kwh = np.where(rows["power_kw"] < 0, rows["power_kw"] / 0.81, rows["power_kw"]).cumsum() / 4
        assert kwh[-2:].max() >= promised_kwh[car] - 1e-6


@given(seeds)
@effort(max_examples=15)
def test_the_minimum_costs_no_known_target(seed):
    settings = learned("fleet.knowledge=exact", "fleet.min_charge_kw=1.4")
    assert powers(settings, *random_day(seed, settings)).totals["unmet_kwh"] == 0


@given(seeds)
@effort(max_examples=10)
def test_only_a_car_with_a_declared_departure_is_discharged(seed):
    settings = learned("fleet.v2g=true", "fleet.unmet_share=0.2", "fleet.ready_by=07:00")
    grid, plan, actuals = random_day(seed, settings, count=60)
    rows = powers(settings, grid, plan, actuals).vehicles
    discharged = set(rows.loc[rows["power_kw"] < 0, "charger"])
    assert discharged
    assert discharged <= set(actuals.sessions.charger[~np.isnan(actuals.sessions.declared_hours)])


def waiting_day(rows, *overrides, unmet_price=300.0, **columns):
    """Nothing is bought before hour 4, when the price falls from 100 to 20. One car in twenty leaves in each hour."""
    settings, grid = learned("market.dispatch_minutes=60", *overrides), grid_of(8)
    price = [100] * 4 + [20] * 4
    stays = stays_of(len(rows), lambda hours: 0.95**hours, lambda hours: np.exp(-hours))
    sessions = replace(cars_of(settings, rows, **columns), stays=stays)
    plan = with_waiting(plan_of(grid, [0] * 4 + [50] * 4), price, unmet_price)
    return powers(settings, grid, plan, actuals_of(grid, sessions, energy=price))


@pytest.mark.parametrize(("unmet_price", "first_hour"), [(300, 4), (3000, 0)])
def test_a_car_waits_only_where_the_saving_outweighs_the_risk(unmet_price, first_hour):
    """Waiting four hours saves 80 and loses 18.5% of what the energy is worth above 20: it pays below 451."""
    metered = waiting_day([(0, 8, 5, 10)], unmet_price=unmet_price).intervals["metered_kwh"]
    assert metered[first_hour] == pytest.approx(5)


def test_no_allowance_means_no_waiting():
    assert waiting_day([(0, 8, 5, 10)], "fleet.unmet_share=0").intervals["metered_kwh"][0] == pytest.approx(5)


def test_a_car_that_leaves_early_is_short_by_the_truth_and_estimated_by_the_forecast():
    """It could have taken two hours at 10 kW, of a need that is exceeded with the chance e^−hours."""
    found = waiting_day([(0, 2, 5, 10), (0, 8, 5, 10)])
    assert found.sessions["unmet_kwh"].tolist() == [5, 0]
    assert found.sessions["estimated_unmet_kwh"].tolist() == pytest.approx([10 * (1 - np.exp(-2)), 0], rel=0.01)
    assert found.sessions["cut_short"].tolist() == [True, False]
    assert found.intervals[["sessions", "sessions_short", "starts"]].sum().tolist() == [2, 1, 1]


def test_a_declared_or_usual_time_of_departure_is_met():
    """By 03:00 there must have been time for 95% of needs, which is three hours."""
    declared = waiting_day([(0, 8, 25, 10)], declared_hours=[3])
    usual = waiting_day([(0, 8, 25, 10)], "fleet.ready_by=03:00")
    promised = waiting_day([(0, 8, 25, 10)], declared_hours=[3], declared_kwh=[12])
    assert [day.intervals["metered_kwh"][:3].sum() for day in (declared, usual)] == pytest.approx([25, 25], abs=0.1)
    assert promised.intervals["metered_kwh"][:3].sum() >= 12
    assert promised.intervals["metered_kwh"][:4].sum() <= 20
    assert promised.intervals[["promises", "promises_broken"]].sum().tolist() == [1, 0]


def test_a_set_point_that_is_not_drawn_is_imbalance_and_holds_no_reserve():
    grid = grid_of(1)
    plan = with_waiting(plan_of(grid, [10], (0, "reserve_up", 6, 0)), [30], 1e4)
    found = powers(HOURLY, grid, plan, actuals_of(grid, cars_of(HOURLY, [(0, 9, 2, 10)]), energy=30, reserve_up=5))
    assert found.vehicles[["set_point_kw", "power_kw"]].iloc[0].tolist() == pytest.approx([10, 2])
    assert found.intervals[["imbalance_kwh", "held_up_kw", "shortfall_up_kw"]].iloc[0].tolist() == pytest.approx(
        [8, 2, 4]
    )


def test_a_car_that_turns_out_full_does_not_cost_the_answer_to_a_call():
    grid = grid_of(1)
    sessions = cars_of(HOURLY, [(0, 9, 0.5, 10), (0, 9, 0.5, 10), (0, 9, 60, 10), (0, 9, 60, 10)])
    plan = with_waiting(plan_of(grid, [0], (0, "reserve_down", 8, 0)), [30], 31.0)
    plan = replace(plan, grid=grid_of(4), power_kw=np.zeros(4))
    actuals = actuals_of(grid, sessions, energy=30, reserve_down=5, activation_down=1)
    found = powers(HOURLY, grid, with_waiting(plan, [30, 0, 0, 0], 31.0), actuals)
    assert found.totals["activated_kwh"] == pytest.approx(8)
    assert found.totals["reserve_intervals_met"] == 1


@pytest.mark.parametrize("knowledge", ["exact", "learned"])
def test_a_site_that_cannot_serve_all_shares_the_lack_and_says_so(knowledge):
    settings, grid = learned(f"fleet.knowledge={knowledge}", "fleet.site_limits_kw={ a = 9 }"), grid_of(4, 15)
    told = {"declared_hours": [4] * 4, "declared_kwh": [20] * 4, "site": ["a", "a", "a", "b"]}
    found = powers(
        settings, grid, plan_of(grid, 0), actuals_of(grid, cars_of(settings, [(0, 4, 20, 11)] * 4, **told), energy=30)
    )
    assert found.sessions["unmet_kwh"].tolist() == pytest.approx([8, 8, 8, 0], abs=1e-4)
    assert "site limit of a left 3 of the day's departures 24.0 kWh short" in found.warnings[0]


@pytest.mark.parametrize("knowledge", ["exact", "learned"])
def test_cars_at_a_limited_site_do_not_all_wait_for_the_last_hours(knowledge):
    settings, grid = learned(f"fleet.knowledge={knowledge}", "fleet.site_limits_kw={ a = 11 }"), grid_of(8, 15)
    sessions = cars_of(settings, [(0, 8, 20, 11)] * 4, declared_hours=[8] * 4, declared_kwh=[20] * 4, site=["a"] * 4)
    price = np.linspace(300, 10, len(grid))
    plan = with_waiting(plan_of(grid, 0), price, 310.0)
    assert powers(settings, grid, plan, actuals_of(grid, sessions, energy=price)).totals["unmet_kwh"] == 0


def test_a_minimum_spares_cars_needless_starts(monkeypatch):
    settings = learned("fleet.knowledge=exact", "fleet.min_charge_kw=1.4")

    def starts():
        return sum(powers(settings, *random_day(seed, settings)).intervals["starts"].sum() for seed in range(3))

    steady = starts()
    monkeypatch.setattr("optimize.dispatch.follow.START_COST", 0.0)
    assert steady < starts()


def test_the_record_raises_the_price_for_the_fleet_and_most_for_the_charger_that_lost():
    grid = grid_of(2)
    plan = with_waiting(plan_of(grid, 500), [20, 40], 230.0)
    commitments = Commitments(HOURLY, grid, plan, clear((), HOURLY.market, grid, {}))

    def prices(*unmet_kwh):
        record = pd.DataFrame({"charger": ["a", "b"], "charged_kwh": [400, 9600.0], "estimated_unmet_kwh": unmet_kwh})
        return unmet_prices(commitments, plan.guidance.waiting, pd.Index(["a", "b", "new"]), record)

    lean, over, unfair = prices(0, 20), prices(0, 140), prices(40, 60)
    assert lean.max() < unfair[1] == unfair[2] < over.min()
    assert unfair[0] > 10 * unfair[1]


def test_live_set_points_are_those_that_settlement_simulates():
    settings = learned("fleet.min_charge_kw=1.4", SITES)
    grid, plan, actuals = random_day(5, settings)
    sessions = actuals.sessions[actuals.sessions.plug_in >= grid.start]
    actuals = actuals_of(
        grid, sessions, **{name: actuals.series[name] for name in ("energy", "reserve_up", "reserve_down")}
    )
    rows = powers(settings, grid, plan, actuals).vehicles
    charged_kwh, (full, charging) = np.zeros(len(sessions)), np.zeros((2, len(sessions)), bool)
    for now, simulated in rows.groupby("interval_start"):
        here = np.flatnonzero(sessions.charger.isin(simulated["charger"]))
        connected = Connected(PlugIns.of(sessions), charged_kwh, full, charging, full & False, sessions.stays)[here]
        live = next_set_points("fleet", settings, grid, plan, actuals.series, now, connected)
        assert live["set_point_kw"].tolist() == pytest.approx(simulated["set_point_kw"].tolist(), abs=1e-6)
        offered_kwh = simulated["set_point_kw"] * sessions[here].connected_hours(grid)[:, grid.position(now)]
        charged_kwh[here] += simulated["power_kw"].to_numpy() / 4
        untaken = (offered_kwh - simulated["power_kw"] / 4 > 0.02).to_numpy()
        full[here] |= untaken & (charged_kwh >= sessions.room_kwh - 1e-9)[here]
        charging[here] = simulated["set_point_kw"] > 0
    assert full.any()


@pytest.mark.parametrize(("usual_hours", "charged_kwh"), [(4, 14), (100, 0)])
def test_on_a_first_day_only_a_car_that_is_likely_to_stay_is_taken_to_have_waited(usual_hours, charged_kwh):
    stays = stays_of(1, lambda hours: np.exp(-((hours / usual_hours) ** 3)), lambda hours: np.exp(-hours / 2))
    sessions = replace(cars_of(HOURLY, [(-2, 5, 30, 7)]), stays=stays)
    assert carried_in(sessions, HOURLY, grid_of(9), None, 0.0, learned=True) == pytest.approx([charged_kwh])
