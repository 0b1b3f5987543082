"""Several services on the same vehicles, against hand calculations."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.errors import UnsupportedMarketError
from domain.fleet.sessions import Sessions
from domain.market.clearing import ReportedAward
from domain.settings import market_settings
from optimize.settlement.simulation import foresight_problem, settle
from optimize.strategies import make_plan, require_support
from tests.builders import actuals_of, grid_of, plan_of, problem_of, random_sessions, sessions_of, settings_for

FAST, SLOW, DOWN = "reserve_up_ecrs", "reserve_up_non_spin", "reserve_down_sink"
OVERRIDES = (
    "market.dispatch_minutes=60",
    'market.services=["ecrs", "non-spin", "sink"]',
    'services.sink={reserves=["reserve_down"], sustain_hours=1, opposite_margin=0.2}',
)
THREE = settings_for(*OVERRIDES)


def first_hour(ecrs_price=10.0, awards=(300, 200, 500), **series):
    """A 1,000 kW car needs 2,500 kWh in four hours. 500 kW are bought for the first, and three awards are won."""
    grid = grid_of(1)
    sessions = sessions_of(THREE, (0, 4, 2500, 1000), battery_kwh=9000.0)
    plan = plan_of(grid, 500, *((0, name, kw, None) for name, kw in zip((FAST, SLOW, DOWN), awards, strict=True)))
    actuals = actuals_of(grid, sessions, energy=20, **{FAST: ecrs_price, SLOW: 4, DOWN: 6}, **series)
    return plan, actuals


def by_service(plan, actuals, column):
    found = settle("fleet", THREE, actuals.grid, plan, actuals, None)
    assert found.services["revenue"].sum() == pytest.approx(found.totals["reserve_revenue"])
    assert found.services["penalty_cost"].sum() == pytest.approx(found.totals["penalty_cost"])
    return found.services.set_index("service")[column].to_dict()


def test_power_and_energy_are_counted_once():
    """At 500 kW the car ends the hour with 500 kWh. Three more hours would give 3,000 and it needs 2,000.

    Upward it has 500 kW and 1,000 kWh; downward 500 kW and 2,000 kWh. The awards need upward 200 + 200 + 0.2 × 500 =
    500 kW and 200 × 1 + 200 × 4 = 1,000 kWh, and downward 500 kW: all of it, and no more.
    """
    exact = first_hour(awards=(200, 200, 500))
    assert by_service(*exact, "shortfall_mwh") == pytest.approx({"ecrs": 0, "non-spin": 0, "sink": 0}, abs=1e-9)
    assert by_service(*exact, "revenue") == pytest.approx({"ecrs": 2, "non-spin": 0.8, "sink": 3})


@pytest.mark.parametrize(("ecrs_price", "short"), [(10.0, "non-spin"), (1.0, "ecrs")])
def test_the_cheapest_award_is_given_up(ecrs_price, short):
    """100 kW more of ECRS would fit alone. With the others, 600 kW are needed up and 500 down, of the plug's 1,000."""
    lacking = by_service(*first_hour(ecrs_price), "shortfall_mwh")
    assert lacking.pop(short) == pytest.approx(0.1)
    assert lacking == pytest.approx(dict.fromkeys(lacking, 0), abs=1e-9)


@pytest.mark.parametrize(("ecrs_price", "kept"), [(500.0, "ecrs"), (0.1, "sink")])
def test_dispatch_moves_the_set_point_for_the_dearer_direction(ecrs_price, kept):
    """700 kW up and 600 kW down do not fit into 1,000 kW, and the purchase of 500 kW holds neither."""
    settings = settings_for(*OVERRIDES, "services.sink.opposite_margin=0", "services.ecrs.sustain_hours=0.1")
    plan, actuals = first_hour(ecrs_price, awards=(700, 0, 600))
    services = settle("fleet", settings, actuals.grid, plan, actuals, None).services.set_index("service")
    assert services["shortfall_mwh"].pop(kept) == pytest.approx(0, abs=1e-9)
    assert services["shortfall_mwh"].sum() == pytest.approx(0.3)


def test_each_service_is_called_by_its_own_activation():
    plan, actuals = first_hour(awards=(200, 200, 500), activation_up_ecrs=0.5, activation_up=1.0)
    assert settle("fleet", THREE, actuals.grid, plan, actuals, None).totals["activated_kwh"] == pytest.approx(-100)
    assert by_service(plan, actuals, "activation_known") == {"ecrs": True, "non-spin": False, "sink": False}


def test_a_reported_award_and_an_auction_that_bought_nothing_replace_the_worked_out_ones():
    plan, actuals = first_hour(procured_down_sink=0.0)
    actuals = replace(actuals, awards={FAST: ReportedAward(np.array([100.0]), np.array([12.0]))})
    assert by_service(plan, actuals, "revenue") == pytest.approx({"ecrs": 1.2, "non-spin": 0.8})


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 10, 27), 5), (date(2024, 3, 31), 3)])
@pytest.mark.parametrize("strategy", ["fleet", "perfect-foresight"])
def test_four_hour_blocks_follow_the_clock_across_its_change(day, hours, strategy):
    """An idle 2.5 MW plug can offer 2 MW down in all six blocks. The first, from 23:00 to 03:00, has 5 or 3 hours."""
    settings = market_settings("gb", ['market.services=["dynamic-containment"]', "bid.lookahead_hours=0"]).on(day)
    grid, product = settings.market.day_grid(day), "reserve_down_dynamic_containment"
    car = {"charger": "a", "plug_in": grid.start, "plug_out": grid.end + pd.Timedelta(hours=9), "power_kw": 2500.0}
    sessions = Sessions.from_frame(pd.DataFrame([car | {"energy_kwh": 9000.0}]), settings.fleet)
    # The opposite margin takes 0.2 MW of charging, which is 5 MWh in the day.
    plan = make_plan(strategy, problem_of(settings, grid, sessions, energy=1, **{product: 50}))
    offers = [bid for bid in plan.bids if bid.product == product]
    assert [bid.interval_start.tz_convert("Europe/London").hour for bid in offers] == [23, 3, 7, 11, 15, 19]
    assert [(bid.interval_end - bid.interval_start) / pd.Timedelta(hours=1) for bid in offers] == [hours, 4, 4, 4, 4, 4]
    assert [bid.volume_mw for bid in offers] == [2] * 6
    found = settle(strategy, settings, grid, plan, actuals_of(grid, sessions, energy=1, **{product: 50}), None)
    assert found.totals["reserve_revenue"] == pytest.approx(2 * 50 * (20 + hours))


@pytest.mark.parametrize("strategy", ["fleet", "perfect-foresight"])
def test_the_plan_splits_the_plug_as_a_hand_calculation_does(strategy):
    """Charging at p kW holds p up and 1,000 − p down, and energy is free. Down at 6 also takes 0.2 up, worth 10 or 1.

    At 10, all goes to ECRS. At 1, down gets p = 0.2 × (1,000 − p), so 833 kW, and the slow service nothing.
    """
    free = [f"services.{name}.{key}=0" for name in ("ecrs", "non-spin") for key in ("min_bid_mw", "bid_step_mw")]
    settings = settings_for(*OVERRIDES, *free, "bid.cvar_weight=0")
    grid, sessions = grid_of(1), sessions_of(settings, (0, 40, 9000, 1000))
    for price, expected in ((10, {FAST: 1.0}), (1, {DOWN: 1 / 1.2})):
        plan = make_plan(strategy, problem_of(settings, grid, sessions, energy=0, **{FAST: price, SLOW: 0.5, DOWN: 6}))
        assert {bid.product: bid.volume_mw for bid in plan.bids if bid.product != "energy"} == pytest.approx(
            expected, abs=1e-4
        )


@pytest.mark.parametrize("count", [12, 260])
def test_foresight_holds_every_award_under_activation_that_varies_within_the_hour(count):
    """The larger fleet is planned on mixed schedules."""
    settings = settings_for("market.min_bid_mw=0", "market.bid_step_mw=0")
    random, grid = np.random.default_rng(count), grid_of(8, 15)
    sessions = random_sessions(settings, random, count, 2)
    sessions = replace(sessions, plug_out=sessions.plug_out + pd.Timedelta(hours=2))
    calls = {f"activation_{side}": random.beta(0.5, 4, len(grid)) for side in ("up", "down")}
    actuals = actuals_of(grid, sessions, energy=30, reserve_up=15, reserve_down=12, **calls)
    plan = make_plan("perfect-foresight", foresight_problem(settings, grid, actuals, None))
    assert (plan.bound is None) == (count > 100)
    services = settle("perfect-foresight", settings, grid, plan, actuals, None).services
    assert services["awarded_mwh"].sum() > 0.002 * count
    assert services["shortfall_mwh"].sum() < 0.002 * services["awarded_mwh"].sum()


@pytest.mark.parametrize(
    ("strategy", "overrides", "reason"),
    [
        ("sdir", ['market.services=["ecrs", "non-spin"]'], "cannot stack services"),
        ("smpc", ['market.services=["ecrs"]'], 'market.reserve_product = "ecrs"'),
        ("capacity-ratio", ["market.opposite_margin=0.2"], "opposite direction"),
        ("fleet", ['market.services=["ecrs", "non-spin"]', "dispatch.method=smpc"], "dispatch.method = smpc cannot"),
    ],
)
def test_a_papers_method_says_that_it_cannot_stack(strategy, overrides, reason):
    with pytest.raises(UnsupportedMarketError, match=reason):
        require_support(strategy, settings_for(*overrides))
