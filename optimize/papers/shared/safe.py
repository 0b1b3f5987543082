"""What `bid` and `backfill` make of a paper's plan, so that an operator can submit it.

The paper's method chooses the reserve bids. They keep their prices, and are cut to what the expected fleet holds with
`bid.delivery_probability`. The purchase is what that fleet consumes meanwhile, activation included.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyomo.core as pyo

from domain.guidance import Guidance, ShadowPrices
from domain.market.bids import Bid, offered_mw
from domain.market.clearing import clears
from domain.market.series import DOWNWARD, ENERGY, KW_PER_MW, UPWARD
from domain.plan import Plan
from domain.problem import Problem
from domain.timegrid import Floats
from optimize.model.activation import called_discharge
from optimize.model.caps import add_caps
from optimize.model.offers import Offer, add_offers, competing, solved_bids
from optimize.model.purchase import add_purchase
from optimize.model.rounding import solve_offers
from optimize.model.unsupported import earlier_baseline, fixed_activation
from optimize.papers.shared.expected_day import ExpectedDay
from optimize.papers.shared.obligations import add_obligations
from optimize.strategies.fleet.price_steps import energy_weight
from optimize.strategies.fleet.solution import remaining_kwh, solved_guidance

# `fleet` also tries its offers on each scenario's fleet. Without that second stage, the cut aims at less risk.
RISK_SHARE = 0.5


@dataclass(frozen=True)
class OwnRules:
    """What a method asks of its bids, which the cut ones keep to as well."""

    symmetric: bool = False
    """A block's products have one volume."""
    ratios: Mapping[Sequence[str], float] = field(default_factory=dict)
    """By direction: the share of what the fleet holds that may be offered."""


def is_forecast(problem: Problem) -> bool:
    """Whether the problem is that of a `bid` or `backfill`. In `solve`, the user's files are all the truth there is."""
    return problem.draws is not None


def made_safe(published: Plan, day: ExpectedDay, own: OwnRules | None = None) -> Plan:
    """The plan with its reserve bids cut and its purchase made anew. Status, bound and gap stay the method's."""
    problem, own = day.problem, own or OwnRules()
    if not is_forecast(problem):
        return published
    groups = _offer_groups(problem, published.bids, own.symmetric)
    leaders, offers = [group[0] for group in groups], [offer for group in groups for offer in group]
    share = day.share_present(RISK_SHARE * (1 - problem.settings.bid.delivery_probability))
    lost_share = called_discharge(problem) * (1 / day.sessions.round_trip - 1)

    model = pyo.ConcreteModel()
    later_share = min(float(np.median(share)), float(np.mean([*own.ratios.values()] or 1)))
    ahead = day.add_cohorts(model, later_share, share)
    _add_volumes(model, groups, problem)
    add_purchase(model, problem, day.steps, offers, np.ones(len(day.steps)), lost_share)
    day.add_ratios(model, offers, own.ratios)
    cost = day.energy_cost(model, problem.scenarios.mean(ENERGY)) - day.expected_revenue(offers, model.volume_kw)
    if problem.rules.baseline_minutes:
        cost += add_obligations(model, day.fleet.cohorts, problem.rules, day.obligations(offers, model.volume_kw))
    model.objective = pyo.Objective(expr=cost + ahead + add_caps(model, problem, day.steps, offers))

    values: list[ShadowPrices] = []
    allowed = problem.settings.solver.gap * day.gap_scale
    outcome = solve_offers(
        model, leaders, problem.settings, allowed, lambda solver: values.append(day.shadow_prices(solver, model))
    )
    bids = solved_bids(model, offers, problem.rules, problem.grid)
    costs = day.scenario_costs(model, offers, np.array([pyo.value(kw) for kw in model.volume_kw], float))
    power_kw = [pyo.value(kw) for kw in (*model.purchase.values(), *model.net[day.today.stop :])]
    plan = day.plan(model, bids, outcome, costs, values[0], {}, day.steps.spread(np.array(power_kw, float)))
    return replace(
        plan,
        status=outcome.status if outcome.status.degraded else published.status,
        bound=published.bound,
        gap=published.gap,
        schedule=_cut_schedule(published, plan),
        guidance=_looking_ahead(plan, bids, day, model, share, lost_share),
        figures={
            **published.figures,
            "published_reserve_mwh": _reserve_mwh(published, problem),
            "reserve_mwh": _reserve_mwh(plan, problem),
        },
    )


def _offer_groups(problem: Problem, bids: Sequence[Bid], symmetric: bool) -> list[list[Offer]]:
    """The reserve bids as offers of at most their volume. The offers of a group share one."""
    groups: dict[int, list[Offer]] = {}
    for number, bid in enumerate(bids):
        if bid.product != ENERGY:
            offer = _offer(problem, bid)
            groups.setdefault(offer.block.start if symmetric else number, []).append(offer)
    return list(groups.values())


def _offer(problem: Problem, bid: Bid) -> Offer:
    """Its acceptance, payment and penalty are the draws' means, in every scenario."""
    rules, draws = problem.rules, problem.sample
    block = problem.grid.span(bid.interval_start, bid.interval_end)
    price = rules.reserve_price_floor if bid.price is None else bid.price
    clearing = draws.values(bid.product)[:, block].mean(axis=1)
    accepted, paid = clears(price, clearing), np.full_like(clearing, price) if rules.pay_as_bid else clearing

    def mean(values: Floats) -> Floats:
        return np.full(len(problem.scenarios), draws.probability @ values)

    penalty = mean(paid + rules.penalty_per_mw_hour(clearing))
    volume_kw = bid.volume_mw * KW_PER_MW
    return Offer(bid.product, block, price, volume_kw, mean(accepted * 1.0), mean(accepted * paid), penalty)


def _add_volumes(model: pyo.Block, groups: Sequence[Sequence[Offer]], problem: Problem) -> None:
    """A tradable volume for each group, up to the paper's. `model.volume_kw` then has one for each of their offers."""
    leaders = [group[0] for group in groups]
    block_kw = {i: sum(leaders[j].most_kw for j in rivals) for rivals in competing(leaders) for i in rivals}
    add_offers(model, [replace(offer, most_kw=block_kw[i]) for i, offer in enumerate(leaders)], problem.rules)
    step_kw = problem.rules.bid_step_mw * KW_PER_MW
    for lots, offer in zip(model.lots.values(), leaders, strict=True):
        lots.setub(round(offer.most_kw / step_kw) if step_kw else offer.most_kw)
    model.volume_kw = [volume for volume, group in zip(model.volume_kw, groups, strict=True) for _ in group]


def _looking_ahead(
    plan: Plan, bids: Sequence[Bid], day: ExpectedDay, model: pyo.Block, share: Floats, lost_share: Floats
) -> Guidance:
    """The plan's guidance, with what the default dispatcher needs to keep reserve for the hours ahead."""
    problem, settings = day.problem, day.problem.settings
    if settings.dispatch.method != "follow" or earlier_baseline(settings) or fixed_activation(settings):
        return plan.guidance
    return replace(
        solved_guidance(model, problem, day.fleet, share, lost_share, energy_weight(problem, plan.power_kw, bids)),
        shadow_prices=plan.guidance.shadow_prices,
        start_share=day.fleet.start_share,
        remaining_kwh=remaining_kwh(model, problem, day.fleet),
    )


def _offered_mw(plan: Plan, products: Sequence[str]) -> Floats:
    return sum((offered_mw(plan.bids, product, plan.grid) for product in products), np.zeros(len(plan.grid)))


def _reserve_mwh(plan: Plan, problem: Problem) -> float:
    return float(_offered_mw(plan, problem.rules.reserves).sum() * plan.grid.step_hours)


def _cut_schedule(published: Plan, safe: Plan) -> pd.DataFrame | None:
    """The known vehicles' reserve, cut in the same proportion as the bids."""
    if published.schedule is None:
        return None
    schedule = published.schedule.copy()
    interval = published.grid.starts.get_indexer(pd.DatetimeIndex(schedule["interval_start"]))
    for column, side in (("up_kw", UPWARD), ("down_kw", DOWNWARD)):
        kept = _offered_mw(safe, side) / np.maximum(_offered_mw(published, side), 1e-12)
        schedule[column] = (schedule[column] * kept[interval]).round(7)
    return schedule
