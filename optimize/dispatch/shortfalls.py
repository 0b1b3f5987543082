"""Which awards go short in an interval, when the fleet cannot hold or answer them all."""

from collections.abc import Collection
from dataclasses import dataclass

from domain.market.series import DOWN, SIDES, UP, serves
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
    losses = commitments.losses_per_mw(interval)
    awarded = {product: commitments.awards.reserves[product].volume_kw[interval] for product in losses}
    dearest_first = sorted(losses, key=lambda product: -losses[product])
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


def _other(side: str) -> str:
    return DOWN if side == UP else UP
