"""What the chance-constrained, capacity-ratio and smpc strategies share.

Their papers choose reserve volumes and take any price. Here each also buys what the expected fleet consumes while
it holds that reserve, so that the purchase is no bet and real vehicles can follow it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.sessions import Sessions
from domain.guidance import ShadowPrices
from domain.market.bids import Bid
from domain.market.series import DOWN, ENERGY, KW_PER_MW, UP, UPWARD
from domain.plan import Plan
from domain.problem import Problem
from domain.scenarios import cvar
from domain.timegrid import Floats
from optimize.model.batteries import add_end_band
from optimize.model.bids import energy_bids
from optimize.model.carry_in import sessions_from_start
from optimize.model.delivery import derating_factor
from optimize.model.deterministic import add_fleet, lookahead_cost
from optimize.model.expected import ExpectedFleet, cost_scale, expected_fleet, expected_sessions
from optimize.model.guidance import rolling_guidance
from optimize.model.offers import Offer, candidate_offers, competing, offers_at
from optimize.model.steps import Steps
from optimize.model.values import offerable
from optimize.papers.shared.obligations import Obligation
from optimize.solver.solver import Outcome, Solver


@dataclass(frozen=True)
class ExpectedDay:
    problem: Problem
    sessions: Sessions
    """The expected sessions from their arrival on; `fleet` has them as the day begins."""
    fleet: ExpectedFleet
    products: tuple[str, ...]
    headroom_kw: Floats
    """Per interval, the expected fleet's range of power over the market's margin."""
    end_band_kwh: tuple[Floats, Floats] | None = None
    """Each cohort's least and most energy as the day ends."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        sessions = expected_sessions(problem)
        whole = fleet_boundaries(sessions, problem.horizon)
        range_kw = whole.firm_power_kw + whole.firm_discharge_kw
        products = offerable(problem.rules, problem.scenarios.series, range_kw.max())
        fleet = expected_fleet(problem, sessions, products)
        return cls(problem, sessions, fleet, products, range_kw / problem.rules.power_margin)

    def starting_with(self, charged_kwh: Floats) -> Self:
        """The same day if each of `sessions` has taken this much when it begins."""
        fleet = expected_fleet(
            self.problem, sessions_from_start(self.problem, self.sessions, charged_kwh), self.products
        )
        return replace(self, fleet=replace(fleet, start_share=self.fleet.start_share))

    @property
    def steps(self) -> Steps:
        return self.fleet.cohorts.steps

    @property
    def today(self) -> range:
        return self.steps.covering(slice(0, len(self.problem.grid)))

    @property
    def gap_scale(self) -> float:
        return cost_scale(self.problem, self.fleet.cohorts)

    def share_present(self, risk: float) -> Floats:
        """Per interval, the share of the expected fleet that is there with probability 1 − `risk`."""
        settings = self.problem.settings
        bid = settings.bid.model_copy(update={"delivery_probability": 1 - risk})
        return derating_factor(replace(self.problem, settings=settings.model_copy(update={"bid": bid})))

    def offers(self, headroom_share: float = 1.0) -> list[Offer]:
        """One offer per block and product, at the price that earns most: the floor, unless bids are paid as bid."""
        candidates = candidate_offers(self.problem, self.products, headroom_share * self.headroom_kw)
        probability = self.problem.scenarios.probability
        return [
            max((candidates[i] for i in group), key=lambda offer: round(float(probability @ offer.paid), 9))
            for group in competing(candidates)
        ]

    def payments(self, offers: Sequence[Offer]) -> Floats:
        """Scenarios by offers: the payment for each kW offered."""
        hours = self.problem.grid.step_hours
        columns = [offer.paid * (offer.block.stop - offer.block.start) * hours / KW_PER_MW for offer in offers]
        return np.reshape(columns, (len(offers), len(self.problem.scenarios))).T

    def expected_revenue(self, offers: Sequence[Offer], volume_kw: Sequence[Any]) -> Any:
        per_kw = self.problem.scenarios.probability @ self.payments(offers)
        return pyo.quicksum(paid * volume for paid, volume in zip(per_kw, volume_kw, strict=True))

    def obligations(
        self, offers: Sequence[Offer], volume_kw: Sequence[Any], made: Sequence[Any] | None = None
    ) -> list[Obligation]:
        """What the offers oblige the fleet to, if all are accepted."""
        probability = self.problem.scenarios.probability
        return [
            Obligation(offer.product, t, volume_kw[i], float(probability @ offer.penalty), made[i] if made else 1)
            for i, offer in enumerate(offers)
            for t in self.steps.covering(offer.block)
        ]

    def add_cohorts(self, model: pyo.Block, later_share: float, usable_share: Floats | None = None) -> Any:
        """The expected cohorts. Returns the cost of the look-ahead, which sells `later_share` of what they hold.

        The model's `held_up` and `held_down` are variables, at most `usable_share` of the cohorts' sum.
        """
        problem, steps, end = self.problem, self.steps, self.today.stop
        add_fleet(model, self.fleet.cohorts, problem.rules, self.products, range(len(steps)))
        if self.end_band_kwh:
            add_end_band(model, self.fleet.cohorts, end, self.end_band_kwh)
        share = np.ones(len(steps))
        if usable_share is not None:
            share[:end] = np.maximum(steps.least(usable_share)[:end], 1e-3)
        held = {UP: model.held_up, DOWN: model.held_down}
        model.usable_share = share
        model.usable = pyo.Var(list(held), range(len(steps)))
        model.holding = pyo.Constraint(
            list(model.usable), rule=lambda _, side, t: model.usable[side, t] / share[t] - held[side][t] <= 0
        )
        model.held_up[:], model.held_down[:] = ([model.usable[side, t] for t in range(len(steps))] for side in held)
        prices = {name: steps.mean(problem.scenarios.mean(name)) for name in (ENERGY, *self.products)}
        later = range(end, len(steps))
        return lookahead_cost(model, self.fleet.cohorts, problem.settings, prices, self.products, later, later_share)

    def add_ratios(self, model: pyo.Block, offers: Sequence[Offer], ratios: Mapping[Sequence[str], float]) -> None:
        """Σ R ≤ γ × what the cohorts hold, for each direction that has a ratio γ (Wang 2022, (5) and (6))."""
        model.ratios = pyo.ConstraintList()
        for t in self.today:
            for side, ratio in ratios.items():
                held = (model.held_up if side == UPWARD else model.held_down)[t] / model.usable_share[t]
                if offered := offers_at(offers, self.steps.intervals(t), side):
                    model.ratios.add(pyo.quicksum(model.volume_kw[i] for i in offered) <= ratio * held)

    def shadow_prices(self, solver: Solver, model: pyo.Block) -> ShadowPrices:
        """After a linear solve: what the plan would pay for held reserve. Dispatch ranks vehicles by it."""
        per_kw = -solver.duals(model.holding.values()).reshape(2, -1)
        up, down = self.steps.spread(per_kw / self.steps.hours * KW_PER_MW)
        return ShadowPrices(self.problem.scenarios.mean(ENERGY), up, down)

    def energy_cost(self, model: pyo.Block, price: Floats) -> Any:
        """The delivery day's purchase and wear, at a price per interval of the horizon."""
        per_kwh, wear = self.steps.mean(price) / KW_PER_MW, self.problem.settings.fleet.wear_per_kwh
        return pyo.quicksum(
            self.steps.hours[t] * (per_kwh[t] * model.net[t] + wear * model.discharging[t]) for t in self.today
        )

    def scenario_costs(self, model: pyo.Block, offers: Sequence[Offer], volume_kw: Floats) -> Floats:
        """Purchase and wear less reserve payments, in each of the problem's scenarios."""
        energy = [pyo.value(self.energy_cost(model, price)) for price in self.problem.scenarios.values(ENERGY)]
        return energy - self.payments(offers) @ volume_kw

    def power_kw(self, model: pyo.Block) -> Floats:
        """The solved cohorts' net power in each interval of the horizon."""
        return self.steps.spread(np.array([pyo.value(kw) for kw in model.net], float))

    def plan(
        self,
        model: pyo.Block,
        reserve_bids: Sequence[Bid],
        outcome: Outcome,
        scenario_costs: Floats,
        shadow_prices: ShadowPrices,
        figures: Mapping[str, float],
        power_kw: Floats | None = None,
    ) -> Plan:
        """The plan that buys `power_kw`, by default what the solved cohorts consume."""
        problem, probability = self.problem, self.problem.scenarios.probability
        power_kw = self.power_kw(model) if power_kw is None else power_kw
        purchase = energy_bids(problem.rules, problem.grid, power_kw, may_sell=problem.settings.fleet.v2g)
        guidance = rolling_guidance(problem, self.fleet.sessions, reserve_bids)
        gap_cost = max(outcome.objective - outcome.bound, 0)
        return Plan(
            bids=(*purchase, *reserve_bids),
            grid=problem.horizon,
            power_kw=power_kw,
            expected_cost=float(probability @ scenario_costs),
            status=outcome.status,
            bound=outcome.bound,
            gap=gap_cost / self.gap_scale,
            scenario_costs=scenario_costs,
            cvar=cvar(scenario_costs, probability, problem.settings.bid.cvar_share),
            guidance=replace(guidance, shadow_prices=shadow_prices, start_share=self.fleet.start_share),
            figures={**figures, "gap_cost": gap_cost},
        )
