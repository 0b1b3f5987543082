"""What a fixed plan costs in each draw: settlement's bill for the fleet as one battery, without solving anything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from domain.market.bids import Bid
from domain.market.clearing import clears, imbalance_price
from domain.market.series import DOWN, ENERGY, IMBALANCE, KW_PER_MW, UP, serves
from domain.plan import Plan
from domain.problem import Problem
from domain.scenarios import ScenarioSet, cvar, quantile
from domain.timegrid import Floats
from optimize.model.activation import called_discharge, calls


@dataclass(frozen=True)
class _Cleared:
    """One product's bids, draws by intervals."""

    volume_kw: Floats
    paid: Floats
    """The volume times its price."""


def priced(plan: Plan, problem: Problem, *, at_day_ahead: bool = False) -> Plan:
    """The plan with its expected cost and risk from all the draws, or where there are none from its scenarios."""
    costs = draw_costs(plan, problem, at_day_ahead=at_day_ahead) if problem.draws else plan.scenario_costs
    if costs is None:
        return plan
    probability = problem.sample.probability
    return replace(
        plan,
        expected_cost=float(probability @ costs),
        cvar=cvar(costs, probability, problem.settings.bid.cvar_share),
        cost_p10=float(quantile(costs, probability, 0.1)),
        cost_p90=-float(quantile(-costs, probability, 0.1)),
    )


def draw_costs(plan: Plan, problem: Problem, *, at_day_ahead: bool = False) -> Floats:
    """cost = Σ h (λ bought + λᴵ (metered − bought) + wear d − reserve payments + penalties), in each draw.

    The fleet follows what clears, takes what its draw needs beyond the mean, and answers activation. What clearing
    and activation add to the day's energy beyond their mean is made up where the plan charges.
    """
    rules, day, draws = problem.rules, problem.grid, problem.sample.on(problem.grid)
    price, planned_kw, mean = draws.values(ENERGY), plan.power_kw[: len(day)], draws.probability
    stack = problem.stack
    reserves = {each: _cleared(plan.bids, each, draws, stack.rules_of(each).pay_as_bid) for each in stack.service_of}
    up_kw, down_kw = np.zeros((2, len(stack.services), *price.shape))
    for product, award in reserves.items():
        up_kw[stack.row(product)] += award.volume_kw * serves(product, UP)
        down_kw[stack.row(product)] += award.volume_kw * serves(product, DOWN)
    activated_kw = _called_kw(problem, calls(problem, draws, DOWN), down_kw)
    activated_kw -= _called_kw(problem, calls(problem, draws, UP), up_kw)
    fill = _fill(plan, draws, planned_kw + mean @ activated_kw)
    needed_kw = planned_kw + _further_kw(draws, fill)
    if at_day_ahead:
        return np.asarray((needed_kw * price).sum(axis=1) * day.step_hours / KW_PER_MW)

    bought = _cleared(plan.bids, ENERGY, draws, pay_as_bid=False)
    stepped_kw = bought.volume_kw - mean @ bought.volume_kw
    surplus_kw = (stepped_kw + activated_kw - mean @ activated_kw).sum(axis=1, keepdims=True)
    charging = np.abs(planned_kw) + 1e-9
    deviation_kw = needed_kw + stepped_kw - surplus_kw * charging / charging.sum() - bought.volume_kw
    if not rules.flat_energy:
        coarse = day.at(rules.energy_minutes)
        deviation_kw = coarse.convert(day.convert(deviation_kw, coarse), day)
    deviation_kw += activated_kw
    costs = bought.paid + deviation_kw * imbalance_price(deviation_kw, price, draws.series.get(IMBALANCE))

    short_up, short_down = _shortfalls(draws, planned_kw + stepped_kw, *stack.power_kw(up_kw, down_kw))
    for product, award in reserves.items():
        short = np.maximum(short_up * serves(product, UP), short_down * serves(product, DOWN))
        penalty = stack.rules_of(product).penalty_per_mw_hour(draws.values(product))
        costs += short * award.volume_kw * penalty - (1 - short) * award.paid
    look_ahead = plan.guidance.look_ahead
    discharge_kw = look_ahead.discharge_kw[: len(day)] if look_ahead else np.maximum(-planned_kw, 0)
    called_kw = (called_discharge(problem)[:, None, : len(day)] * up_kw).sum(axis=0)
    wear = problem.settings.fleet.wear_per_kwh * (discharge_kw + called_kw)
    return np.asarray((costs / KW_PER_MW + wear).sum(axis=1) * day.step_hours)


def _cleared(bids: Sequence[Bid], product: str, draws: ScenarioSet, pay_as_bid: bool) -> _Cleared:
    prices = draws.values(product)
    cleared = _Cleared(np.zeros(prices.shape), np.zeros(prices.shape))
    for bid in (bid for bid in bids if bid.product == product):
        span, buying = draws.grid.span(bid.interval_start, bid.interval_end), product == ENERGY and bid.volume_mw > 0
        accepted = bid.price is None or clears(bid.price, prices[:, span].mean(axis=1, keepdims=True), buying=buying)
        volume_kw = accepted * bid.volume_mw * KW_PER_MW
        cleared.volume_kw[:, span] += volume_kw
        cleared.paid[:, span] += volume_kw * (bid.price if pay_as_bid and bid.price is not None else prices[:, span])
    return cleared


def _called_kw(problem: Problem, share: Floats, awarded_kw: Floats) -> Floats:
    fixed_mw = problem.rules.fixed_activation_mw
    return np.asarray((share * ((awarded_kw > 0) * fixed_mw * KW_PER_MW if fixed_mw else awarded_kw)).sum(axis=0))


def _fill(plan: Plan, draws: ScenarioSet, gain_kw: Floats) -> Floats:
    """At each edge, where the plan keeps the mean fleet: 0 on its lower boundary, 1 on its upper."""
    if draws.boundaries is None:
        return np.zeros(len(gain_kw) + 1)
    fleet = draws.boundaries.weighted(draws.probability)
    flexible_kwh = fleet.upper_kwh - fleet.lower_kwh
    start_kwh = fleet.lower_kwh[0] + (plan.guidance.start_share or 0) * flexible_kwh[0]
    energy_kwh = start_kwh + np.append(0, gain_kw.cumsum()) * draws.grid.step_hours
    return np.asarray(np.clip((energy_kwh - fleet.lower_kwh) / np.maximum(flexible_kwh, 1e-6), 0, 1))


def _further_kw(draws: ScenarioSet, fill: Floats) -> Floats:
    """What each draw's fleet takes beyond the mean fleet, if it is kept as full."""
    if (fleet := draws.boundaries) is None:
        return np.zeros((len(draws), len(draws.grid)))
    power_kw = np.diff(fleet.lower_kwh + fill * (fleet.upper_kwh - fleet.lower_kwh)) / draws.grid.step_hours
    return np.asarray(power_kw - draws.probability @ power_kw)


def _shortfalls(draws: ScenarioSet, set_point_kw: Floats, up_kw: Floats, down_kw: Floats) -> tuple[Floats, Floats]:
    """The shares of the power needed upward and downward that each draw's plugs lack."""
    if (fleet := draws.boundaries) is None:
        return np.zeros(up_kw.shape), np.zeros(up_kw.shape)
    usual_kw = draws.probability @ fleet.firm_power_kw
    set_point_kw = set_point_kw * fleet.firm_power_kw / np.maximum(usual_kw, 1e-6)

    def short(held_kw: Floats, needed_kw: Floats) -> Floats:
        return np.asarray((needed_kw - held_kw.clip(0, needed_kw)) / np.maximum(needed_kw, 1e-6))

    return short(set_point_kw + fleet.firm_discharge_kw, up_kw), short(fleet.firm_power_kw - set_point_kw, down_kw)
