"""The calls for reserve that an operator passes on to dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from domain.errors import FleetbidError, suggestion
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATION, SIDES


@dataclass(frozen=True)
class Calls:
    """Shares of the awards. `up` and `down` hold for each service that has no share of its own."""

    up: float = 0
    down: float = 0
    own: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """By service and direction."""

    def own_series(self, rules: MarketRules) -> dict[str, float]:
        for service, side in self.own:
            if service not in rules.sold:
                raise FleetbidError(f"--activation: {service} is not on sale. {suggestion(service, rules.sold)}")
            if not set(rules.sold[service].reserves) & set(SIDES[side]):
                raise FleetbidError(f"--activation: {service} has no {side}ward product.")
        return {rules.series_of(service, ACTIVATION[side]): share for (service, side), share in self.own.items()}
