"""The steps that markets' own bid formats impose on a plan."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from math import gcd, lcm
from typing import Any

from domain.market.rules import MarketRules
from domain.market.series import SIDES, serves
from domain.market.services import ReserveRules


@dataclass(frozen=True)
class Steps:
    """The finest bids that a format can carry. A zero or None leaves the market's rule as it is."""

    energy_mw: float = 0
    energy_bids: int | None = None
    """Per interval."""
    energy_prices: tuple[float, float] | None = None
    reserve_mw: float = 0
    reserve_bids: int | None = None
    """Per block and direction, for all services together."""
    reserve_prices: tuple[float, float] | None = None


BID_FORMATS = {
    "ercot": Steps(0.1, 5, (-250, 5000), reserve_mw=0.1, reserve_bids=5, reserve_prices=(0, 5000)),
    "nordic-fcr": Steps(reserve_mw=0.1),
    "nord-pool": Steps(0.1, 99),
}
"""Each is written by the module of its name in `warehouse.send.bid_formats`."""


def within_formats(rules: MarketRules, formats: Iterable[str]) -> MarketRules:
    """The market's rules, made as coarse as the formats need. What is coarser already stays."""
    for steps in (BID_FORMATS[name] for name in formats):
        floor, cap = _narrowed(rules.energy_price_floor, rules.energy_price_cap, steps.energy_prices)
        changes: dict[str, Any] = {
            "energy_step_mw": _common_step(rules.energy_step_mw, steps.energy_mw),
            "energy_price_steps": min(rules.energy_price_steps, steps.energy_bids or rules.energy_price_steps),
            "energy_price_floor": floor,
            "energy_price_cap": cap,
            "catalogue": dict(rules.catalogue),
        }
        for name, service in rules.sold.items():
            keys = _reserve_keys(service, steps, _share_of_bids(rules, name, steps.reserve_bids))
            if name == rules.reserve_product:
                changes |= keys
            else:
                changes["catalogue"][name] = service.model_copy(update=keys)
        rules = rules.model_copy(update=changes)
    return rules


def _reserve_keys(service: ReserveRules, steps: Steps, most_bids: int) -> dict[str, Any]:
    floor, cap = _narrowed(service.reserve_price_floor, service.reserve_price_cap, steps.reserve_prices)
    return {
        "bid_step_mw": _common_step(service.bid_step_mw, steps.reserve_mw),
        "max_bids": most_bids,
        "reserve_price_floor": floor,
        "reserve_price_cap": cap,
    }


def _share_of_bids(rules: MarketRules, name: str, shared: int | None) -> int:
    """Services of one direction share its bids evenly, and those listed first get what is left over."""
    most = rules.service(name).max_bids
    for side in SIDES:
        rivals = [rules.service_of(product) for product in rules.products if serves(product, side)]
        if shared and name in rivals:
            each, left = divmod(shared, len(rivals))
            most = min(most, max(each + (rivals.index(name) < left), 1))
    return most


def _common_step(one: float, other: float) -> float:
    """The smallest multiple of both."""
    if not (one and other):
        return one or other
    first, second = Fraction(str(one)), Fraction(str(other))
    return lcm(first.numerator, second.numerator) / gcd(first.denominator, second.denominator)


def _narrowed(
    floor: float | None, cap: float | None, limits: tuple[float, float] | None
) -> tuple[float | None, float | None]:
    if limits is None:
        return floor, cap
    least, most = map(float, limits)
    return least if floor is None else max(floor, least), most if cap is None else min(cap, most)
