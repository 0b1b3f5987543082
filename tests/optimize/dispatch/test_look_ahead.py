"""The dispatcher that looks ahead."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from domain.fleet.boundaries import cohort_boundaries
from optimize.dispatch import look_ahead
from optimize.dispatch.remaining import RemainingSessions
from optimize.dispatch.window import Cohorts, window_edges
from optimize.model.guidance import expected_arrivals, look_ahead_guidance
from optimize.model.holding import Holding
from optimize.settlement.simulation import settle
from optimize.solver.highs import NoSolutionError
from optimize.strategies import make_plan
from tests.builders import (
    START,
    actuals_of,
    grid_of,
    looking_ahead,
    plan_of,
    problem_of,
    random_sessions,
    sessions_of,
    settings_for,
)
from warehouse.results.guidance import as_signals, from_signals

HOURLY = settings_for("market.dispatch_minutes=60")
NOBODY = sessions_of(HOURLY)


def settled(bought_kw, rows, *reserve, expected=NOBODY, settings=HOURLY, columns=None, **series):
    grid = grid_of(len(bought_kw))
    plan = looking_ahead(plan_of(grid, bought_kw, *reserve), settings, expected)
    actuals = actuals_of(grid, sessions_of(settings, *rows, **columns or {}), **series)
    return settle("fleet", settings, grid, plan, actuals, None).intervals


@pytest.mark.parametrize(
    ("need_kwh", "metered_kwh"), [(20, [5, 5, 5, 5]), (27, [5, 10, 5, 7]), (13, [3, 5, 0, 5])], ids=str
)
def test_prices_place_a_deviation_but_never_cause_one(need_kwh, metered_kwh):
    found = settled([5, 5, 5, 5], [(0, 4, need_kwh, 10)], energy=[300, -50, 900, 20])
    assert found["metered_kwh"].tolist() == pytest.approx(metered_kwh, abs=1e-4)


@pytest.mark.parametrize(("loss", "first_kwh"), [(None, 0), (0.5, 5)])
def test_where_every_deviation_loses_a_surplus_is_left_for_the_hours_not_yet_bought(loss, first_kwh):
    day, horizon = grid_of(1), grid_of(2)
    plan = replace(plan_of(day, [5]), grid=horizon, power_kw=np.array([5.0, 5.0]))
    plan = looking_ahead(plan, HOURLY, NOBODY, price=30.0, deviation_loss=loss)
    actuals = actuals_of(day, sessions_of(HOURLY, (0, 2, 5, 10)), energy=[40])
    found = settle("fleet", HOURLY, day, plan, actuals, None).intervals
    assert found["metered_kwh"].tolist() == pytest.approx([first_kwh], abs=1e-4)


@pytest.mark.parametrize(
    ("knowledge", "series", "loss"), [("learned", {}, 0.5), ("learned", {"imbalance": 30.0}, None), ("exact", {}, None)]
)
def test_dispatch_is_told_of_that_loss_under_learned_without_imbalance_prices(knowledge, series, loss):
    problem = problem_of(settings_for(f"fleet.knowledge={knowledge}"), grid_of(2), NOBODY, energy=30.0, **series)
    stored = as_signals(look_ahead_guidance(problem, NOBODY, np.ones(2)), 2)
    assert from_signals(stored).look_ahead.deviation_loss == loss


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "tolerance"), [(1, 1e-5), (4, 0.03)])
def test_with_every_vehicle_in_sight_it_matches_a_program_over_the_vehicles(seed, count, tolerance):
    """The least imbalance first, and then the least cost. Sharing a total among several vehicles is not exact."""
    random, hours = np.random.default_rng(seed), 6
    leaves = hours - np.arange(count)
    need_kwh, price = random.uniform(0.2, 0.8, count) * leaves * 10, random.uniform(10, 90, hours)
    bought_kw = random.uniform(0, 8 * count, hours)
    found = settled(bought_kw, np.column_stack([0 * leaves, leaves, need_kwh, np.full(count, 10)]), energy=price)

    identity = np.eye(hours)
    needs = np.hstack([np.kron(np.eye(count), np.ones(hours)), np.zeros((count, 2 * hours))])
    best = linprog(
        np.concatenate([np.tile(price, count), np.full(2 * hours, 1e4)]),
        A_eq=np.vstack([needs, np.hstack([*[identity] * count, -identity, identity])]),
        b_eq=np.concatenate([need_kwh, bought_kw]),
        bounds=[(0, 10 * (t < until)) for until in leaves for t in range(hours)] + [(0, None)] * 2 * hours,
    ).x
    assert found["imbalance_kwh"].sum() == pytest.approx(best[count * hours :].sum(), abs=tolerance * need_kwh.sum())
    assert found["metered_kwh"] @ price == pytest.approx(np.tile(price, count) @ best[: count * hours], rel=tolerance)


def test_energy_bought_for_a_later_arrival_is_left_for_it():
    """Unaware of the second vehicle, dispatch would take 10 of the 20 kWh for a surplus and skip the dear hour."""
    rows, price = [(0, 3, 10, 10), (1, 3, 10, 10)], [90, 10, 20]
    aware = settled([10, 10, 0], rows, expected=sessions_of(HOURLY, rows[1]), energy=price)
    unaware = settled([10, 10, 0], rows, energy=price)
    assert aware["imbalance_kwh"].sum() == pytest.approx(0, abs=1e-4)
    assert unaware["imbalance_kwh"].sum() == pytest.approx(20, abs=1e-4)


def test_a_small_fleet_keeps_room_for_a_later_award():
    """10 kW down for half an hour needs 5 of the 12 kWh to be still missing after the second hour."""
    found = settled([12, 0, 8], [(0, 3, 12, 20)], (1, "reserve_down", 10, 0), energy=[10, 20, 30], reserve_down=5)
    assert found["reserve_intervals_met"].sum() == 1
    assert 5 < found["metered_kwh"][0] < 7.001


@pytest.mark.parametrize(("intended_kw", "least_kwh", "most_kwh"), [(0, 12, 12), (10, 5, 7)])
def test_a_surplus_leaves_room_for_the_reserve_that_tomorrow_will_offer(intended_kw, least_kwh, most_kwh):
    """10 kW down for half an hour after midnight needs 5 of the 12 kWh to be still missing."""
    day = grid_of(1)
    plan = replace(plan_of(day, [12]), grid=grid_of(3), power_kw=np.array([12, 0, 8.0]))
    plan = looking_ahead(plan, HOURLY, NOBODY, intended_down_kw=np.array([0, intended_kw, 0.0]))
    found = settle("fleet", HOURLY, day, plan, actuals_of(day, sessions_of(HOURLY, (0, 3, 12, 20)), energy=30), None)
    assert least_kwh - 1e-3 < found.intervals["metered_kwh"][0] < most_kwh + 1e-3


def test_batteries_are_not_cycled_to_use_up_a_surplus_but_deliver_a_sale():
    two_way, battery = settings_for("market.dispatch_minutes=60", "fleet.v2g=true"), {"battery_kwh": 60.0}
    rows = [(0, 4, 5, 10), (0, 4, 5, 10)]
    surplus = settled([10, 10, 10, 10], rows, settings=two_way, columns=battery, energy=30)
    sale = settled([-8.1, 10, 10, 0], rows, settings=two_way, columns=battery, energy=30)
    assert surplus["discharged_kwh"].sum() == pytest.approx(0, abs=1e-4)
    assert sale["metered_kwh"].tolist() == pytest.approx([-8.1, 10, 10, 0], abs=1e-4)


def test_discharge_that_the_plan_meant_for_other_vehicles_is_carried_out():
    """In the dear hour one vehicle feeds the other. Nothing is sold, so the purchase alone does not show it."""
    settings, grid = settings_for("market.dispatch_minutes=60", "fleet.v2g=true"), grid_of(4)
    sessions = sessions_of(settings, (0, 1, 5, 5), (0, 4, 5, 10), battery_kwh=60.0)
    plan = looking_ahead(plan_of(grid, [0, 10, 5 / 0.81 - 5, 0]), settings, NOBODY)
    told = looking_ahead(plan, settings, NOBODY, discharge_kw=np.array([5, 0, 0, 0.0]))
    actuals = actuals_of(grid, sessions, energy=[100, 20, 21, 22])
    found, untold = (settle("fleet", settings, grid, each, actuals, None).totals for each in (told, plan))
    assert found["imbalance_kwh"] == pytest.approx(0, abs=1e-3)
    assert untold["imbalance_kwh"] == pytest.approx(5 + 5 / 0.81, abs=1e-3)


def test_a_known_fleet_keeps_to_its_plan_whatever_the_prices_turn_out():
    settings, grid = (
        settings_for("market.dispatch_minutes=60", "market.min_bid_mw=0", "market.bid_step_mw=0"),
        grid_of(8),
    )
    sessions = sessions_of(settings, (0, 6, 30, 10), (0, 3, 12, 7), (2, 8, 9, 11))
    price = np.array([30, 10, 25, 12, 40, 22, 18, 35.0])
    plan = make_plan("energy-only", problem_of(settings, grid, sessions, energy=price))
    found = settle("energy-only", settings, grid, plan, actuals_of(grid, sessions, energy=500 - 10 * price), None)
    assert found.totals["imbalance_kwh"] == pytest.approx(0, abs=1e-3)


def test_a_dear_hour_that_was_bought_is_not_put_off_until_tomorrow():
    day, horizon = grid_of(2), grid_of(4)
    plan = replace(plan_of(day, [0, 10]), grid=horizon, power_kw=np.array([0, 10, 0, 0.0]))
    actuals = actuals_of(day, sessions_of(HOURLY, (0, 4, 10, 10)), energy=[400, 500])
    found = settle("fleet", HOURLY, day, looking_ahead(plan, HOURLY, NOBODY, price=5), actuals, None)
    assert found.intervals["metered_kwh"].tolist() == pytest.approx([0, 10], abs=1e-4)


def test_without_an_answer_from_the_solver_the_purchase_is_followed(monkeypatch):
    def fail(*_):
        raise NoSolutionError

    monkeypatch.setattr(look_ahead, "least_deviation", fail)
    assert settled([5, 5, 5, 5], [(0, 4, 13, 10)], energy=10)["metered_kwh"].tolist() == pytest.approx([5, 5, 3, 0])


@pytest.mark.parametrize("v2g", [False, True])
def test_a_windows_boundaries_are_those_of_its_sessions(v2g):
    settings, grid = settings_for(f"fleet.v2g={v2g}"), grid_of(8, 15)
    sessions = random_sessions(settings, np.random.default_rng(2), 40, 7)
    stays = RemainingSessions.expected(expected_arrivals(sessions, grid, (2, 5), (1, 3)), grid)
    edges = window_edges(0, 4, len(grid))
    cohorts = Cohorts.of(stays, edges / 4, sessions.round_trip, Holding())
    expected = cohort_boundaries(stays.sessions(START, sessions.round_trip), grid, cohorts.of_stay, 60)
    at_ends = (cohorts.cohort, edges[cohorts.step + 1])
    np.testing.assert_allclose(cohorts.upper_kwh, expected.upper_kwh[at_ends], atol=1e-5)
    np.testing.assert_allclose(cohorts.lower_kwh, expected.lower_kwh[at_ends], atol=1e-5)
    assert len(cohorts.step) > 30
