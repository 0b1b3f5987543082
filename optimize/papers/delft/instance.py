"""A problem in the terms that the models for known sessions share."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.sessions import Sessions
from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW, RESERVE_SYMMETRIC
from domain.problem import Problem
from domain.settings import Settings
from domain.timegrid import Floats, Ints
from optimize.model.carry_in import sessions_in_horizon
from optimize.model.delivery import derating_factor
from optimize.model.unsupported import earlier_baseline, fixed_activation
from optimize.papers.delft.offers import Auction, CandidateBids, Offers, Pricing, scenario_candidates
from optimize.papers.delft.tariff import Tariff
from optimize.papers.delft.vehicles import VehicleLimits

# Sessions drawn from a past day will not come as drawn, so planning each of them alone would only cost time.
ANALOGUE_COHORTS = 64
# Rough matrix entries of a vehicle-interval: on each path for a stepwise battery, for each price, and for its power.
STEPWISE_ENTRIES, PRICE_ENTRIES, POWER_ENTRIES = 4, 8.0, 8


def unsupported(settings: Settings) -> str | None:
    """Why the models for known sessions cannot express these rules."""
    if settings.market.pay_as_bid and settings.sdir.quantity_only:
        return "bids are paid their own price there, so quantity-only bids (sdir.quantity_only) would earn nothing"
    return earlier_baseline(settings) or fixed_activation(settings)


@dataclass(frozen=True)
class Instance:
    problem: Problem
    vehicles: VehicleLimits
    charger: pd.Index
    """Of the leading vehicles. Any others stand for the sessions of an analogue day."""
    speed_kw: Floats
    """Each vehicle's charging power; for an analogue day's sessions, their cohort's mean."""
    round_trip: float
    unreachable_kwh: float
    """Demand that no plan can meet."""
    inverse_derating: Floats
    """kW to hold in each interval per kW bid: the inverse of the derating factor."""
    tariff: Tariff
    offers: Offers
    stepwise: bool
    """Batteries need checking in every interval. Otherwise they only fill, and the departure tells all."""
    deadline: float
    """The time limit, on the monotonic clock."""

    @classmethod
    def of(cls, problem: Problem, pricing: Pricing | None = None) -> Self:
        """The instance with every price worth bidding, or with another method's view of the auctions."""
        settings, horizon = problem.settings, problem.horizon
        sample = problem.fleet.sample()
        sessions = sessions_in_horizon(problem, sample)
        known = len(problem.fleet.known.overlapping(horizon.start, horizon.end))
        vehicles, charger, speed_kw = _vehicles(problem, sessions[:known], sessions[known:])
        inverse_derating = _inverse_derating(problem, sample)
        span_kw = _span_kw(vehicles, settings).sum(axis=0)
        limits = [(auction, _limit_kw(auction, span_kw / inverse_derating)) for auction in Auction.all_of(problem)]
        return cls(
            problem=problem,
            vehicles=vehicles,
            charger=charger,
            speed_kw=speed_kw,
            round_trip=sessions.round_trip,
            unreachable_kwh=max(np.maximum(sessions.need_kwh, 0).sum() - vehicles.target_kwh.clip(min=0).sum(), 0),
            inverse_derating=inverse_derating,
            tariff=Tariff.of(problem),
            offers=Offers.of(limits, pricing or (_at_the_floor if settings.sdir.quantity_only else _at_any_price)),
            stepwise=_stepwise(settings),
            deadline=time.monotonic() + settings.solver.time_limit_seconds,
        )

    @property
    def rules(self) -> MarketRules:
        return self.problem.rules

    @property
    def hours(self) -> float:
        return self.problem.horizon.step_hours

    @property
    def v2g(self) -> bool:
        return self.problem.settings.fleet.v2g

    @property
    def has_modes(self) -> bool:
        """As in the papers, a vehicle either charges or discharges in an interval, whatever is activated."""
        return self.v2g and not self.problem.settings.sdir.redispatch

    @cached_property
    def span_kw(self) -> Floats:
        return _span_kw(self.vehicles, self.problem.settings)

    @property
    def step_kw(self) -> float:
        return self.rules.bid_step_mw * KW_PER_MW

    @property
    def min_kw(self) -> float:
        """The smallest volume that can be bid."""
        return round(self.rules.smallest_bid_mw * KW_PER_MW, 9)

    @property
    def most_unmet_kwh(self) -> Floats:
        """What a plan may leave out of each vehicle's reachable target."""
        return (self.vehicles.target_kwh - self.vehicles.floor_kwh[:, -1]) * (self.tariff.unmet_per_kwh is not None)

    @property
    def fixed_cost(self) -> float:
        return self.unreachable_kwh * (self.tariff.unmet_per_kwh or 0)

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    def matrix_entries(self, prices: float = 1) -> Floats:
        """Roughly the matrix entries that each vehicle takes, with so many prices in each auction."""
        per_path = prices * (1 + self.has_modes) + STEPWISE_ENTRIES * self.stepwise
        per_cell = len(self.offers.path_probability) * per_path + PRICE_ENTRIES * prices + POWER_ENTRIES
        return self.vehicles.present.sum(axis=1) * per_cell

    @property
    def prices_per_auction(self) -> float:
        return len(self.offers) / max(len(self.offers.auctions), 1)

    def tradable_kw(self, volume_kw: Floats) -> Floats:
        """Volumes rounded down to what can be bid, forgiving the solver's tolerance."""
        nearly_minimum = np.abs(volume_kw - self.min_kw) < 1e-5
        return self.rules.tradable_mw(np.where(nearly_minimum, self.min_kw, volume_kw) / KW_PER_MW) * KW_PER_MW

    def nearest_kw(self, volume_kw: Floats) -> Floats:
        """A solver's volumes, which are tradable but for its tolerance, made exactly so."""
        return self.tradable_kw(np.maximum(volume_kw + self.step_kw / 2, self.min_kw))

    def with_vehicles(self, vehicles: VehicleLimits) -> Self:
        return replace(self, vehicles=vehicles)

    def charge_only(self) -> Self:
        """The same vehicles and offers without discharge."""
        settings, vehicles = self.problem.settings, self.vehicles
        settings = settings.model_copy(update={"fleet": settings.fleet.model_copy(update={"v2g": False})})
        none = np.zeros_like(vehicles.charge_kw)
        lower_kwh = vehicles.lower_kwh.clip(min=0)
        vehicles = replace(vehicles, discharge_kw=none, firm_discharge_kw=none, floor_kwh=none, lower_kwh=lower_kwh)
        problem = replace(self.problem, settings=settings)
        return replace(self, problem=problem, vehicles=vehicles, stepwise=_stepwise(settings))

    def pooled(self, count: int) -> tuple[Self, Ints]:
        """The instance with at most `count` cohorts for its vehicles, and each vehicle's cohort."""
        cohort = self.vehicles.cohorts(count, self.hours)
        return self.with_vehicles(self.vehicles.pooled(cohort)), cohort


def _vehicles(problem: Problem, known: Sessions, analogue: Sessions) -> tuple[VehicleLimits, pd.Index, Floats]:
    """The known sessions one by one, with their chargers, and then the analogue day's in cohorts."""
    settings, horizon = problem.settings, problem.horizon
    if settings.fleet.taper and not settings.sdir.linear_taper:
        known, analogue = known.with_slow_finish()[0], analogue.with_slow_finish()[0]
    known, analogue = (part[(part.stay_hours > 0) & (part.power_kw > 0)] for part in (known, analogue))
    sessions = Sessions.concatenate([known, analogue])
    vehicles = VehicleLimits.of(sessions, horizon, linear_taper=settings.sdir.linear_taper)
    cohort = vehicles[len(known) :].cohorts(ANALOGUE_COHORTS, horizon.step_hours)
    row = np.append(np.arange(len(known)), len(known) + cohort)
    return vehicles.pooled(row), known.charger, np.bincount(row, sessions.power_kw) / np.bincount(row)


def _inverse_derating(problem: Problem, sessions: Sessions) -> Floats:
    """An analogue day's sessions may not come: bid only as much of their reserve as the forecast supports."""
    draws = problem.sample
    if draws.boundaries is None or not problem.fleet.comparable:
        return np.ones(len(problem.horizon))
    derated_kw = draws.probability @ draws.boundaries.firm_power_kw * derating_factor(problem)
    return np.maximum(fleet_boundaries(sessions, problem.horizon).firm_power_kw / np.maximum(derated_kw, 1e-3), 1)


def _stepwise(settings: Settings) -> bool:
    return settings.fleet.v2g or settings.sdir.linear_taper or settings.market.sustain_hours > 0


def _span_kw(vehicles: VehicleLimits, settings: Settings) -> Floats:
    """How far activation can move each vehicle's power. Only a dispatcher takes it across zero."""
    charge_kw, discharge_kw = vehicles.firm_charge_kw, vehicles.firm_discharge_kw
    return charge_kw + discharge_kw if settings.sdir.redispatch else np.maximum(charge_kw, discharge_kw)


def _limit_kw(auction: Auction, span_kw: Floats) -> float:
    """The most that can be bid by vehicles whose power can move by `span_kw`."""
    headroom_per_kw = auction.rules.power_margin * (2 if auction.product == RESERVE_SYMMETRIC else 1)
    return float(auction.rules.tradable_mw(span_kw[auction.block].min() / headroom_per_kw / KW_PER_MW)) * KW_PER_MW


def _at_any_price(auction: Auction) -> CandidateBids:
    return scenario_candidates(auction, auction.prices())


def _at_the_floor(auction: Auction) -> CandidateBids:
    return scenario_candidates(auction, np.array([auction.rules.reserve_price_floor]))
