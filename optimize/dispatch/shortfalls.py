"""Which awards go short in an interval, when the fleet cannot hold or answer them all."""

from collections.abc import Collection
from dataclasses import dataclass

from domain.market.series import DOWN, KW_PER_MW, SIDES, UP, serves
from domain.timegrid import Floats
from optimize.dispatch.base import Commitments


@dataclass(frozen=True)
class Shortfalls:
    by_product: dict[str, float]
    by_side: dict[str, float]
    """A symmetric award counts in each direction for what it lacks in that one."""


def shortfalls_kw(
    commitments: Commitments, interval: int, held_kw: Floats, unanswered_kw: float, called: Collection[str]
) -> Shortfalls:
    """The dearest award is served first from what the fleet holds of each tier, so the cheapest is given up.

    `unanswered_kw` is the rise in power that activation asked for and did not get, or negative the fall. It counts
    against the products that were `called` in its direction, the cheapest first.
    """
    stack, left_kw = commitments.stack, held_kw.copy()
    awarded = {name: kw for name, award in commitments.awards.reserves.items() if (kw := award.volume_kw[interval]) > 0}
    dearest_first = sorted(awarded, key=lambda product: -_loss_per_mw(commitments, product, interval))
    lacking: dict[str, dict[str, float]] = {}
    for product in dearest_first:
        weights = {tier: weight for tier in stack.tiers if (weight := stack.weight(tier, product))}
        lacking[product] = dict.fromkeys(SIDES, 0.0)
        for tier, weight in weights.items():
            side = tier.side if serves(product, tier.side) else _other(tier.side)
            short_kw = awarded[product] - max(left_kw[tier.number], 0) / weight
            lacking[product][side] = max(lacking[product][side], short_kw)
        for tier, weight in weights.items():
            left_kw[tier.number] -= weight * (awarded[product] - max(lacking[product].values()))
    side, missed_kw = DOWN if unanswered_kw > 0 else UP, abs(unanswered_kw)
    for product in sorted(awarded, key=lambda product: (product not in called, -dearest_first.index(product))):
        if serves(product, side):
            lacking[product][side] = max(lacking[product][side], min(missed_kw, awarded[product]))
            missed_kw -= min(missed_kw, awarded[product])
    return Shortfalls(
        {product: float(max(sides.values())) for product, sides in lacking.items()},
        {side: float(sum(sides[side] for sides in lacking.values())) for side in SIDES},
    )


def _loss_per_mw(commitments: Commitments, product: str, interval: int) -> float:
    """What a shortfall forfeits and is fined."""
    award = commitments.awards.reserves[product]
    penalty = commitments.stack.rules_of(product).penalty_per_mw_hour(award.clearing_price[interval])
    return float(award.payment_per_hour[interval] / award.volume_kw[interval] * KW_PER_MW + penalty)


def _other(side: str) -> str:
    return DOWN if side == UP else UP
