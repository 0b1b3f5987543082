"""A run of days as Thrän et al. 2025 score it: one battery that never stops, buys nothing ahead and is never called."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.sessions import Sessions
from domain.market.clearing import clear, filled
from domain.market.series import ENERGY, KW_PER_MW
from domain.plan import Plan, no_bids
from domain.problem import Problem, SessionForecast
from domain.settlement import Actuals
from optimize.dispatch.base import Commitments
from optimize.model.bids import reserve_bid
from optimize.model.cohorts import cohort_batteries, cohort_of
from optimize.model.guidance import rolling_guidance
from optimize.model.steps import Steps
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.rolling import Expectations
from optimize.papers.thran.aggregate import BatteryState, battery_day
from optimize.papers.thran.strategy import bid_reserve


@dataclass(frozen=True)
class Day:
    problem: Problem
    actuals: Actuals
    """Through the problem's horizon."""
    hourly: bool = False
    """Bids are planned by the hour, as `smpc` does, not by the paper's half hour."""

    @property
    def stages(self) -> Sessions:
        """The true sessions, each with its slow finish apart if there is one."""
        sessions = self.actuals.sessions
        return sessions.with_slow_finish()[0] if self.problem.settings.fleet.taper else sessions


def with_foresight(days: Sequence[Day]) -> list[Day]:
    """The paper's second benchmark: the same days with their sessions known."""

    def told(day: Day) -> Problem:
        scenarios = replace(day.problem.scenarios, boundaries=None)
        return replace(day.problem, fleet=SessionForecast(day.actuals.sessions), scenarios=scenarios, draws=None)

    return [replace(day, problem=told(day)) for day in days]


def on_arrival(days: Sequence[Day]) -> pd.DataFrame:
    """Each day's bill if the battery keeps to its upper boundary."""
    bills = []
    for day in days:
        kwh = np.diff(fleet_boundaries(day.stages, day.problem.grid).upper_kwh)
        cost = kwh @ filled(day.actuals.series[ENERGY])[: len(kwh)] / KW_PER_MW
        bills.append({"total_cost": cost, "delivered_kwh": kwh.sum()})
    return pd.DataFrame(bills)


def as_one_battery(days: Sequence[Day]) -> pd.DataFrame:
    """Each day's bill. The battery starts where the first plan expects it to.

    Up to any day, the costs add up as if the battery then caught up with charging on arrival, at that day's mean price.
    """
    with PauseGC():
        plans = [_first_stage(day.problem, day.hourly) for day in days]
    first = fleet_boundaries(days[0].stages, days[0].problem.grid)
    state, bills = BatteryState((plans[0].guidance.start_share or 0) * (first.upper_kwh - first.lower_kwh)[0]), []
    for day, plan, later in zip(days, plans, [*plans[1:], no_bids(plans[0].grid)], strict=True):
        settings, grid, horizon = day.problem.settings, day.problem.grid, day.problem.horizon
        today = Commitments(settings, grid, plan, clear(plan.bids, settings.market, grid, day.actuals.series))
        # By the time that the second stage's horizon reaches the next day, that day's auction is over.
        bids = [bid for bid in (*plan.bids, *later.bids) if bid.interval_end <= horizon.end]
        seen = Commitments(settings, horizon, plan, clear(bids, settings.market, horizon, day.actuals.series))
        expected = Expectations.of(plan, settings.fleet.round_trip)
        assert expected
        if not day.problem.fleet.comparable:
            expected = replace(expected, arrivals=day.stages)
        with PauseGC():
            result = battery_day(today, expected, day.stages, state, seen)
        state, awards = result.state, today.awards
        more = {"gained_kwh": result.gained_kwh, "price": awards.energy_price.mean()}
        bills.append(result.money | more | {"reserve_kw": (awards.up_kw + awards.down_kw).mean()})
    table = pd.DataFrame(bills).assign(delivered_kwh=on_arrival(days)["delivered_kwh"])
    owed = (table["delivered_kwh"] - table["gained_kwh"]).cumsum() * table["price"] / KW_PER_MW
    return table.assign(total_cost=table["total_cost"] + np.diff(owed, prepend=0))


def _first_stage(problem: Problem, hourly: bool) -> Plan:
    day = ExpectedDay.of(problem)
    if not hourly:
        sessions, steps = day.fleet.sessions, Steps.of(problem.horizon, problem.horizon.minutes)
        cohorts = cohort_batteries(sessions, steps, cohort_of(sessions, steps))
        day = replace(day, fleet=replace(day.fleet, cohorts=cohorts))
    offers = day.offers()
    bids = [
        reserve_bid(problem.grid, offer.block, offer.product, volume_kw / KW_PER_MW, offer.price)
        for offer, volume_kw in zip(offers, bid_reserve(day, offers).volume_kw, strict=True)
        if volume_kw
    ]
    guidance = replace(rolling_guidance(problem, day.fleet.sessions, bids), start_share=day.fleet.start_share)
    return replace(no_bids(problem.horizon), bids=tuple(bids), guidance=guidance)
