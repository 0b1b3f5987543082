"""The fleet of Faria 2019: its ten vans (Table 4.1), with trips, plug probabilities and activation that are generated.

The thesis does not publish those three. docs/studies/faria.md lists the assumptions made here.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyomo.environ as pyo

from domain.market.series import KW_PER_MW, RESERVE_SYMMETRIC
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid
from optimize.model.batteries import Batteries
from optimize.model.offers import Offer, add_offers, revenue
from optimize.model.steps import Steps
from optimize.papers.faria.inputs import Obligation, Scenario
from optimize.papers.faria.solving import Solution, solve_chance

BATTERY_KWH = 21.0
CHARGER_KW = 10.0
START_SHARE = 0.75
TRIP_KWH_PER_HOUR = 2.5
TRIP_SPREAD_SHARE = 0.25
# Table 4.9 has about 50 kWh of activation per contracted hour, which a normal signal of 60 kW nearly gives.
ACTIVATION_SPREAD = 0.6
PLUGGED_OFF_DUTY, PLUGGED_ON_DUTY = 0.98, 0.9
AVAILABLE_SHARE = 0.95


@dataclass(frozen=True)
class VanDay:
    """Equally likely scenarios of one day, in hours."""

    grid: TimeGrid
    energy_price: Floats
    reserve_price: Floats
    start_kwh: Floats
    """In each van's battery."""
    reliability: Floats
    """Vans by hours: the plugged or available probability. It is zero on the road, where a van cannot charge."""
    trip_kwh: Floats
    """Scenarios by vans by hours."""
    activation: Floats
    """Scenarios by hours, as a share of full activation; downward is positive."""

    @classmethod
    def drawn(
        cls,
        grid: TimeGrid,
        prices: tuple[Floats, Floats],
        plugged: Floats,
        start_kwh: Floats,
        count: int,
        rng: np.random.Generator,
    ) -> Self:
        """Normal trip energies and activation, cut off at what a van and the market allow."""
        spread = np.clip(TRIP_SPREAD_SHARE * rng.standard_normal((count, *plugged.shape)), -0.75, 0.75)
        activation = np.clip(ACTIVATION_SPREAD * rng.standard_normal((count, len(grid))), -1, 1)
        return cls(grid, *prices, start_kwh, plugged, (plugged == 0) * TRIP_KWH_PER_HOUR * (1 + spread), activation)

    def scenarios(self, settings: Settings) -> list[Scenario]:
        return [self._scenario(s, settings) for s in range(len(self.activation))]

    def _scenario(self, s: int, settings: Settings) -> Scenario:
        fleet = settings.fleet
        driven_kwh = np.cumsum(np.pad(self.trip_kwh[s], ((0, 0), (1, 0))), axis=1)

        def metered_to(share: float) -> Floats:
            return (share * BATTERY_KWH - self.start_kwh[:, None] + driven_kwh) / fleet.charge_efficiency

        power_kw = np.where(self.reliability > 0, CHARGER_KW, 0.0)
        lower_kwh = metered_to(fleet.floor_share)
        for t in reversed(range(len(self.grid))):  # a van sets out with the energy for its whole round
            lower_kwh[:, t] = np.where(power_kw[:, t] > 0, lower_kwh[:, t], lower_kwh[:, t + 1])
        batteries = Batteries(
            steps=Steps.of(self.grid, 60),
            power_kw=power_kw,
            discharge_kw=power_kw * fleet.v2g,
            firm_share=np.ones_like(power_kw),
            upper_kwh=metered_to(1),
            lower_kwh=lower_kwh,
            least_kwh=lower_kwh,
            start_kwh=np.zeros(len(power_kw)),
            round_trip=fleet.charge_efficiency * fleet.discharge_efficiency,
        )
        band = settings.chance.end_band
        return Scenario(
            probability=1 / len(self.activation),
            batteries=batteries,
            single_vehicles=True,
            reliability=self.reliability,
            activation=self.activation[s],
            energy_price=self.energy_price,
            penalty=settings.market.penalty_per_mw_hour(self.reserve_price),
            end_band_kwh=band and (metered_to(band[0])[:, -1], metered_to(band[1])[:, -1]),
        )


def plugged_probability(vans: int, working_day: bool, rng: np.random.Generator) -> Floats:
    """Vans by hours. On a working day each van drives one round of two or three hours, between 7:00 and 17:00."""
    plugged = np.full((vans, 24), PLUGGED_OFF_DUTY)
    if working_day:
        plugged[:, 7:17] = PLUGGED_ON_DUTY
        for van in range(vans):
            leaves = rng.integers(7, 15)
            plugged[van, leaves : leaves + rng.integers(2, 4)] = 0
    return plugged


def plan_vans(day: VanDay, settings: Settings) -> Solution:
    """The thesis's problem in fleetbid's model: offers are the only first-stage decision."""
    rules, model = settings.market, pyo.ConcreteModel()
    assert rules.max_bid_mw
    certain = np.ones(1)
    offers = [
        Offer(RESERVE_SYMMETRIC, slice(t, t + 1), 0.0, rules.max_bid_mw * KW_PER_MW, certain, price * certain, certain)
        for t, price in enumerate(day.reserve_price)
    ]
    add_offers(model, offers, rules)
    promise = Obligation.of(model, offers, Steps.of(day.grid, 60))
    return solve_chance(model, -revenue(model, offers, day.grid, 0), promise, day.scenarios(settings), settings)
