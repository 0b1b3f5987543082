"""Scenarios as points in one space, in which prices and the fleet both matter."""

import numpy as np

from domain.market.series import ENERGY, RESERVES, plain
from domain.scenarios import ScenarioSet
from domain.timegrid import Floats

# The plan's cost depends far less on imbalance prices and activation, and they are mostly noise.
MINOR_WEIGHT = 0.25
# The fleet's power and its flexible energy share one weight.
FLEET_WEIGHT = 0.5


def features(scenarios: ScenarioSet, like: ScenarioSet | None = None) -> Floats:
    """Scenarios by features: distances from the mean of `like`, by default the set itself.

    Each quantity is scaled to a total variance equal to its weight, whatever its unit. One that is the same in
    every scenario is left out.
    """
    like = like or scenarios
    own, columns = _quantities(scenarios), [np.empty((len(scenarios), 0))]
    for name, (values, weight) in _quantities(like).items():
        mean = like.probability @ values
        variance = (like.probability @ (values - mean) ** 2).sum()
        if variance > 1e-18 * (1 + mean @ mean):
            columns.append((own[name][0] - mean) * np.sqrt(weight / variance))
    return np.hstack(columns)


def _quantities(scenarios: ScenarioSet) -> dict[str, tuple[Floats, float]]:
    """Each quantity and its weight. Energy, the reserves together and the fleet each have a weight of one."""
    reserves = [name for name in scenarios.series if plain(name) in RESERVES]
    weights = {ENERGY: 1.0} | {name: 1 / len(reserves) for name in reserves}
    quantities = {name: (values, weights.get(name, MINOR_WEIGHT)) for name, values in scenarios.series.items()}
    if fleet := scenarios.boundaries:
        quantities |= {"power": (fleet.firm_power_kw, FLEET_WEIGHT)}
        quantities |= {"flexibility": (fleet.upper_kwh - fleet.lower_kwh, FLEET_WEIGHT)}
    return quantities
