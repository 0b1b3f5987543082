"""What it costs a vehicle to wait, at the values that a plan puts on energy and reserve.

Per kW of charging power, a vehicle is described by its departure and the hours of charging that it still needs.
One dynamic program over those two therefore serves a fleet of any size.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from domain.market.series import UP
from domain.market.stack import Tier
from domain.settings import Settings
from domain.timegrid import Floats, Ints
from optimize.dispatch.vehicles import Vehicles

# The end of the grid of needs. Few vehicles need longer, and their cost is extrapolated.
LONGEST_CHARGE_HOURS = 10.0


@dataclass(frozen=True)
class Valuation:
    """Per interval: energy per MWh, and each tier's held reserve per MW per hour."""

    energy: Floats
    reserve: Mapping[Tier, Floats]
    after: float
    """Energy after the last interval."""
    smoothing: float = 0.0
    """Extra cost per MWh at full power, growing from nothing. It makes the neediest of equal vehicles go first."""
    wear: float = 0.0
    """Per MWh discharged."""


class WaitingCost:
    """V[t](d, x): the least cost from interval t on, per MW, of a vehicle that leaves at edge d and needs x hours.

    V[t](d, x) = min over power share a of  h (λ a + wear a⁻ − Σ ν held(a)) + V[t+1](d, x − h a)
    """

    def __init__(
        self, settings: Settings, values: Valuation, kept: int, departures: Ints, tail: Floats | None = None
    ) -> None:
        """Keep V for the first `kept` intervals. `tail` is V[kept], if it is already known."""
        rules, fleet = settings.market, settings.fleet
        self._values, self._departures = values, departures
        self._hours = rules.dispatch_minutes / 60
        self._needs = np.arange(0, LONGEST_CHARGE_HOURS + 1e-9, self._hours / 2)
        self._shares = (0.0, 0.5, 1.0, -1.0) if fleet.v2g else (0.0, 0.5, 1.0)
        self._round_trip = fleet.charge_efficiency * fleet.discharge_efficiency
        self._tables: dict[int, Floats] = {}
        table = self._at_departure() if tail is None else tail
        for interval in reversed(range(len(values.energy) if tail is None else kept)):
            if interval < kept:
                self._tables[interval + 1] = table
            table = self._one_earlier(table, interval)

    @property
    def tail(self) -> Floats:
        return self._tables[max(self._tables)]

    def cost(self, vehicles: Vehicles, interval: int, power_kw: Floats) -> Floats:
        """Each vehicle's cost from this interval on, in thousandths, if it takes this power now."""
        values = self._values
        per_hour = power_kw * (values.energy[interval] + values.smoothing * power_kw / vehicles.power_kw)
        per_hour = per_hour + values.wear * np.maximum(-power_kw, 0)
        for tier, worth in values.reserve.items():
            if worth[interval]:
                per_hour -= worth[interval] * vehicles.held_kw(tier, power_kw)
        return per_hour * self._hours + self.later_cost(vehicles, interval, vehicles.charged_after(power_kw))

    def later_cost(self, vehicles: Vehicles, interval: int, charged_kwh: Floats) -> Floats:
        """Each vehicle's cost after this interval, in thousandths, if it ends it with this energy."""
        leaves = np.floor(interval + vehicles.leaves_in_hours / self._hours + 1e-9)
        row = np.minimum(np.searchsorted(self._departures, leaves), len(self._departures) - 1)
        left, share = self._position(np.maximum(vehicles.target_kwh - charged_kwh, 0) / vehicles.power_kw)
        table = self._tables[interval + 1]
        return vehicles.power_kw * (table[row, left] * (1 - share) + table[row, left + 1] * share)

    def _position(self, need_hours: Floats) -> tuple[Ints, Floats]:
        """The grid point below each need and the share of the way to the next, which past the grid exceeds one."""
        position = need_hours / self._needs[1]
        left = np.clip(position.astype(np.int64), 0, len(self._needs) - 2)
        return left, position - left

    def _at_departure(self) -> Floats:
        """A vehicle stays, on average, half of the interval in which it leaves. More than that is out of reach."""
        energy, half = self._values.energy, self._hours / 2
        last_price = energy[np.minimum(self._departures, len(energy) - 1), None]
        too_late = energy.max() + np.ptp(energy) + 2 * sum(worth.max() for worth in self._values.reserve.values()) + 1
        leaving = last_price * np.minimum(self._needs, half) + too_late * np.maximum(self._needs - half, 0)
        return np.where(self._departures[:, None] >= len(energy), self._values.after * self._needs, leaving)

    def _one_earlier(self, later: Floats, interval: int) -> Floats:
        values = self._values
        first = int(np.searchsorted(self._departures, interval + 1))
        hours_after = (self._departures[first:, None] + 0.5 - interval - 1) * self._hours
        best = np.full_like(later[first:], np.inf)
        for share in self._shares:
            need = self._needs - self._hours * (share / self._round_trip if share < 0 else share)
            left, part = self._position(np.maximum(need, 0))
            now = share * (values.energy[interval] + values.smoothing * share) + values.wear * max(-share, 0)
            for tier, worth in values.reserve.items():
                headroom = (share - min(self._shares) if tier.side == UP else 1 - share) / tier.margin
                if worth[interval] and headroom:
                    free_hours = hours_after - need if tier.side == UP else need
                    lasting = np.maximum(free_hours, 0) / tier.sustain_hours if tier.sustain_hours else headroom
                    now = now - worth[interval] * np.minimum(lasting, headroom)
            total = later[first:, left] * (1 - part) + later[first:, left + 1] * part + now * self._hours
            best = np.minimum(best, np.where(need < -1e-9, np.inf, total))
        return np.concatenate([later[:first], best])


def power_levels(vehicles: Vehicles) -> Floats:
    """Levels by vehicles: ascending powers from the least to the most, between which cost is nearly linear."""
    idle_kw = np.maximum(vehicles.least_kw, 0)
    needed_kw = np.clip(vehicles.remaining_kwh / vehicles.step_hours, idle_kw, vehicles.most_kw)
    levels = [*np.linspace(idle_kw, needed_kw, 5)]
    if (vehicles.least_kw < 0).any():
        levels = [vehicles.least_kw, (vehicles.least_kw + idle_kw) / 2, *levels]
    if (vehicles.most_kw > needed_kw + 1e-9).any():
        levels.append(vehicles.most_kw)
    return np.array(levels)
