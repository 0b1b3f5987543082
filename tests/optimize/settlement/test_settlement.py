from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as effort
from hypothesis import strategies as st

from domain.guidance import Guidance, ShadowPrices
from domain.market.bids import Bid
from domain.market.clearing import clear
from optimize.dispatch.live import next_set_points
from optimize.settlement.simulation import settle
from tests.builders import (
    actuals_of,
    at,
    connected_of,
    grid_of,
    looking_ahead,
    plan_of,
    random_sessions,
    sessions_of,
    settings_for,
)

HOURLY = settings_for("market.dispatch_minutes=60")


def test_a_small_day_by_hand():
    """One 100 kW vehicle needs 250 kWh in hours 0 to 4, and a second must take 10 kWh in hour 3.

    Hour 0: 100 kW, 100 kW up awarded at 10 and held; half is activated, so 50 kWh are metered, 50 sold at 30.
    Hour 1: the bid at 50 is refused. 100 kW as bought.
    Hour 2: 150 kW down awarded at 4. At 0 kW it holds min(100, 100 kWh / 0.5 h), so 50 kW fall short.
    Hour 3: 100 + 10 kWh are metered against 50 bought; 60 kWh cost 100.
    """
    grid = grid_of(4)
    sessions = sessions_of(HOURLY, (0, 4, 250, 100), (3, 4, 10, 10))
    reserve = [(0, "reserve_up", 100, 10), (1, "reserve_up", 100, 50), (2, "reserve_down", 150, None)]
    actuals = actuals_of(
        grid,
        sessions,
        energy=[20, 10, 40, 60],
        imbalance=[30, 0, 0, 100],
        reserve_up=10,
        reserve_down=4,
        activation_up=[0.5, 1, 0, 0],
    )
    found = settle("fleet", HOURLY, grid, plan_of(grid, [100, 100, 0, 50], *reserve), actuals, None)
    assert found.totals == pytest.approx(
        {
            "delivered_kwh": 260,
            "unmet_kwh": 0,
            "bought_kwh": 250,
            "energy_cost": 2 + 1 + 3,
            "imbalance_cost": -1.5 + 6,
            "imbalance_cost_at_day_ahead": -1 + 3.6,
            "imbalance_kwh": 60,
            "activated_kwh": -50,
            "reserve_revenue": 1 + 0.4,
            "penalty_cost": 0.05 * 2 * 4,
            "reserve_intervals": 2,
            "reserve_intervals_met": 1,
            "discharged_kwh": 0,
            "wear_cost": 0,
            "total_cost": 6 + 4.5 + 0.4 - 1.4,
        },
        abs=1e-6,
    )
    assert found.missing == ()


def test_priced_energy_bids_and_pay_as_bid():
    grid = grid_of(1)
    offers = [("energy", 1, 30), ("energy", 2, 29.99), ("energy", -4, 30), ("energy", -8, 31), ("reserve_up", 2, 3)]
    bids = [Bid(at(0), at(1), *offer) for offer in offers]
    prices = {"energy": np.array([30.0]), "reserve_up": np.array([5.0])}
    awards = clear(bids, settings_for("market.pay_as_bid=true").market, grid, prices)
    assert (awards.bought_kw[0], awards.reserves["reserve_up"].payment_per_hour[0]) == (-3000, 6)


def test_without_an_imbalance_series_a_deviation_loses_half_the_price_either_way():
    grid = grid_of(2)
    actuals = actuals_of(grid, sessions_of(HOURLY, (0, 1, 10, 10)), energy=[-20, 40])
    found = settle("fleet", HOURLY, grid, plan_of(grid, [0, 10]), actuals, None)
    assert found.intervals["imbalance_cost"].tolist() == pytest.approx([-0.1, -0.2])
    assert found.missing == ()


def test_a_missing_price_makes_the_day_provisional():
    grid = grid_of(3)
    actuals = actuals_of(grid, sessions_of(HOURLY, (0, 3, 30, 10)), energy=[10, np.nan, 30], imbalance=[1, 1, np.nan])
    found = settle("fleet", HOURLY, grid, plan_of(grid, 10, (0, "reserve_up", 5, 0)), actuals, None)
    assert set(found.missing) == {"energy", "imbalance", "reserve_up"}
    assert (found.totals["energy_cost"], found.totals["reserve_revenue"]) == pytest.approx((0.6, 0))


def test_arrival_charges_at_once_and_pays_the_day_ahead_price_alone():
    grid = grid_of(3)
    actuals = actuals_of(
        grid, sessions_of(HOURLY, (0.5, 3, 12, 10), (2, 3, 50, 10)), energy=[10, 20, 30], imbalance=999
    )
    found = settle("arrival", HOURLY, grid, plan_of(grid, 0), actuals, None)
    assert found.intervals["metered_kwh"].tolist() == pytest.approx([5, 7, 10])
    assert (found.totals["total_cost"], found.totals["unmet_kwh"]) == pytest.approx((0.49, 0))
    assert found.figures["unreachable_kwh"] == pytest.approx(40)
    assert "40.0 kWh" in found.warnings[0]


def test_charge_is_carried_to_the_next_day_for_each_of_two_sockets():
    sessions = sessions_of(HOURLY, (0, 4, 20, 10), (0, 4, 4, 2), charger="pair")
    first, second = grid_of(2), grid_of(2, start=2)
    today = settle("fleet", HOURLY, first, plan_of(first, [12, 0]), actuals_of(first, sessions, energy=10), None)
    actuals = actuals_of(second, sessions, energy=10)
    tomorrow = settle("fleet", HOURLY, second, plan_of(second, 0), actuals, today.carry)
    assert today.carry["charged_kwh"].tolist() == pytest.approx([10, 2])
    assert (tomorrow.totals["delivered_kwh"], tomorrow.totals["unmet_kwh"]) == pytest.approx((12, 0))


def test_a_sale_is_discharged_and_costs_wear():
    settings, grid = settings_for("market.dispatch_minutes=60", "fleet.v2g=true"), grid_of(3)
    actuals = actuals_of(grid, sessions_of(settings, (0, 3, 5, 10), battery_kwh=60.0), energy=[500, 10, 10])
    found = settle("fleet", settings, grid, plan_of(grid, [-8.1, 10, 5]), actuals, None)
    assert found.intervals["metered_kwh"].tolist() == pytest.approx([-8.1, 10, 5])
    assert (found.totals["wear_cost"], found.totals["delivered_kwh"]) == pytest.approx((8.1 * 0.042, 5))


def test_reserve_can_be_measured_against_an_earlier_baseline():
    settings, grid = settings_for("market.dispatch_minutes=60", "market.baseline_minutes=60"), grid_of(2)
    # It charged at 10 kW in the hour before and is full, so it already stands 10 kW below its baseline.
    actuals = actuals_of(grid, sessions_of(settings, (0, 1, 10, 10)), energy=10, reserve_up=5)
    found = settle("smpc", settings, grid, plan_of(grid, [10, 0], (1, "reserve_up", 10, 0)), actuals, None)
    assert found.totals["reserve_intervals_met"] == 1


def random_day(seed, v2g, taper):
    """With an odd seed, dispatch looks ahead, to other vehicles than those that come."""
    random, grid = np.random.default_rng(seed), grid_of(6, 15)
    settings = settings_for(f"fleet.v2g={v2g}", f"fleet.taper={taper}")
    reserve = [(t, side, random.uniform(0, 25), 0) for t in range(len(grid)) for side in ("reserve_up", "reserve_down")]
    plan = plan_of(grid, random.uniform(-20 * v2g, 50, len(grid)), *reserve)
    series = {name: random.normal(20, 30, len(grid)) for name in ("energy", "imbalance")}
    series |= {
        name: random.random(len(grid)) for name in ("reserve_up", "reserve_down", "activation_up", "activation_down")
    }
    if seed % 2:
        plan = looking_ahead(plan, settings, random_sessions(settings, np.random.default_rng([seed, 1]), 12, 6))
    return settings, grid, plan, actuals_of(grid, random_sessions(settings, random, 12, 6), **series)


days = given(st.integers(0, 10_000), st.booleans(), st.booleans())


@days
@effort(max_examples=15)
def test_energy_and_money_balance(seed, v2g, taper):
    settings, grid, plan, actuals = random_day(seed, v2g, taper)
    found = settle("fleet", settings, grid, plan, actuals, None)
    rows, totals = found.intervals, found.totals
    losses_kwh = totals["discharged_kwh"] * (1 / 0.81 - 1)
    assert rows["metered_kwh"].sum() == pytest.approx(totals["delivered_kwh"] + losses_kwh)
    assert totals["unmet_kwh"] == 0
    price, imbalance = actuals.series["energy"], actuals.series["imbalance"]
    bought_kwh = plan.power_kw / 4
    cash = (bought_kwh @ price + (rows["metered_kwh"] - bought_kwh) @ imbalance) / 1000 + 0.042 * totals[
        "discharged_kwh"
    ]
    for side in ("up", "down"):
        awarded, short = rows[f"awarded_{side}_kw"], rows[f"shortfall_{side}_kw"]
        cash += (3 * short - awarded) @ actuals.series[f"reserve_{side}"] / 4000
    assert totals["total_cost"] == pytest.approx(cash, abs=1e-5)


@pytest.mark.parametrize(("seed", "v2g"), [(2891, False), (1, False), (2, True), (3, False), (5, True), (6, True)])
def test_live_set_points_keep_every_limit_meet_every_target_and_match_settlement(seed, v2g):
    settings, grid, plan, actuals = random_day(seed, v2g, False)
    sessions = actuals.sessions.overlapping(grid.start, grid.end)
    charged_kwh, metered_kwh = sessions.energy_range_kwh(grid.start)[0], []
    hours = sessions.connected_hours(grid)
    for t, now in enumerate(grid.starts):
        calls = actuals.series["activation_up"][t], actuals.series["activation_down"][t]
        here = hours[:, t] > 0
        connected = connected_of(sessions[here], charged_kwh[here])
        points = next_set_points("fleet", settings, grid, plan, actuals.series, now, connected, *calls)
        power_kw = points["power_kw"].to_numpy()
        assert (power_kw <= sessions.power_kw[here] + 1e-6).all()
        assert (power_kw >= -sessions.discharge_kw[here] - 1e-6).all()
        charged_kwh[here] += np.where(power_kw < 0, power_kw / 0.81, power_kw) * hours[here, t]
        assert (charged_kwh <= sessions.room_kwh + 1e-6).all()
        assert (charged_kwh >= sessions.floor_kwh - 1e-6).all()
        metered_kwh.append(power_kw @ hours[here, t])
    left = sessions.plug_out <= grid.end
    assert (charged_kwh >= np.minimum(sessions.need_kwh, sessions.power_kw * sessions.stay_hours) - 1e-6)[left].all()
    settled = settle("fleet", settings, grid, plan, actuals, None)
    np.testing.assert_allclose(settled.intervals["metered_kwh"], metered_kwh, atol=1e-6)


@days
@effort(max_examples=15)
def test_dispatch_is_unchanged_by_its_future(seed, v2g, taper):
    settings, grid, plan, actuals = random_day(seed, v2g, taper)
    cut = 1 + seed % (len(grid) - 1)
    series = dict(actuals.series) | {"imbalance": -actuals.series["imbalance"]}
    for name in ("activation_up", "activation_down"):
        series[name] = np.concatenate([series[name][:cut], 1 - series[name][cut:]])
    other = replace(actuals, series=series, sessions=actuals.sessions[actuals.sessions.plug_in < grid.ends[cut]])
    before, after = (settle("fleet", settings, grid, plan, day, None).intervals for day in (actuals, other))
    pd.testing.assert_series_equal(before["metered_kwh"][:cut], after["metered_kwh"][:cut])
    # The set point is fixed before its own interval's activation.
    assert before["set_point_kw"][cut] == pytest.approx(after["set_point_kw"][cut])


def test_a_vehicle_arriving_within_an_interval_moves_no_earlier_set_point():
    grid, rows = grid_of(4), [(0, 4, 10, 10), (0.2, 4, 10, 10), (0.7, 1.5, 8, 10)]

    def first_two(sessions):
        points = next_set_points(
            "fleet", HOURLY, grid, plan_of(grid, 15), {}, at(0), connected_of(sessions, np.zeros(len(sessions)))
        )
        return points["set_point_kw"].tolist()[:2]

    assert first_two(sessions_of(HOURLY, *rows)) == first_two(sessions_of(HOURLY, *rows[:2]))


def test_dispatch_keeps_room_in_every_battery_for_later_downward_reserve():
    """Only an even split of the first hour's 20 kWh leaves both vehicles the 5 kWh that 10 kW down needs."""
    grid = grid_of(3)
    actuals = actuals_of(grid, sessions_of(HOURLY, (0, 3, 15, 20), (0, 30, 25, 20)), energy=10, reserve_down=50)
    found = settle("fleet", HOURLY, grid, plan_of(grid, [20, 0, 10], (1, "reserve_down", 30, 0)), actuals, None)
    assert found.totals["reserve_intervals_met"] == 1


def test_live_dispatch_without_the_days_prices_clears_price_steps_at_the_expected_price():
    grid, plan = grid_of(2), plan_of(grid_of(2), [4, 20])
    guidance = Guidance(ShadowPrices(np.full(2, 30.0), np.zeros(2), np.zeros(2)))
    plan = replace(plan, bids=(*plan.bids, Bid(at(0), at(1), "energy", 0.005, 20.0)), guidance=guidance)
    sessions = sessions_of(HOURLY, (0, 2, 10, 10))
    for cleared, total_kw in (({}, 4), ({"energy": np.full(2, 15.0)}, 9)):
        points = next_set_points("fleet", HOURLY, grid, plan, cleared, at(0), connected_of(sessions, np.zeros(1)))
        assert points["set_point_kw"].sum() == pytest.approx(total_kw)
