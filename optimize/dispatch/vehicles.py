"""What each connected vehicle can do in one interval."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from domain.fleet.limits import least_on_the_way_kwh, stored_kw
from domain.fleet.sessions import Sessions
from domain.market.rules import MarketRules
from domain.timegrid import Floats, Ints, hours_since


@dataclass(frozen=True)
class Vehicles:
    """Powers are means over the whole interval, also for a vehicle that is plugged in for part of it."""

    rules: MarketRules
    rows: Ints
    """Each vehicle's place among the day's sessions."""
    charged_kwh: Floats
    target_kwh: Floats
    room_kwh: Floats
    floor_kwh: Floats
    power_kw: Floats
    discharge_kw: Floats
    arrives_in_hours: Floats
    """From the interval's start; zero if it is already plugged in."""
    leaves_in_hours: Floats
    round_trip: float

    @classmethod
    def of(cls, rules: MarketRules, sessions: Sessions, rows: Ints, charged_kwh: Floats, now: pd.Timestamp) -> Self:
        return cls(
            rules=rules,
            rows=rows,
            charged_kwh=charged_kwh[rows],
            target_kwh=sessions.target_kwh[rows],
            room_kwh=sessions.room_kwh[rows],
            floor_kwh=sessions.floor_kwh[rows],
            power_kw=sessions.power_kw[rows],
            discharge_kw=sessions.discharge_kw[rows],
            arrives_in_hours=np.maximum(hours_since(now, sessions.plug_in)[rows], 0),
            leaves_in_hours=hours_since(now, sessions.plug_out)[rows],
            round_trip=sessions.round_trip,
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {name: value[part] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)

    @property
    def step_hours(self) -> float:
        return self.rules.dispatch_minutes / 60

    @cached_property
    def connected_share(self) -> Floats:
        return (np.minimum(self.leaves_in_hours, self.step_hours) - self.arrives_in_hours) / self.step_hours

    @cached_property
    def firm(self) -> NDArray[np.bool_]:
        """Plugged in throughout the interval."""
        return self.connected_share > 1 - 1e-9

    @property
    def remaining_kwh(self) -> Floats:
        return np.maximum(self.target_kwh - self.charged_kwh, 0)

    @cached_property
    def least_kwh(self) -> Floats:
        """The least energy at the interval's end that still meets the target and the floor."""
        hours_after = np.maximum(self.leaves_in_hours - self.step_hours, 0)
        return least_on_the_way_kwh(self.target_kwh, self.floor_kwh, self.power_kw, hours_after)

    @cached_property
    def most_kw(self) -> Floats:
        return np.clip((self.room_kwh - self.charged_kwh) / self.step_hours, 0, self.power_kw * self.connected_share)

    @cached_property
    def least_kw(self) -> Floats:
        """The lowest power that keeps the target within reach; full power if it is already out of reach."""
        gain_kw = (self.least_kwh - self.charged_kwh) / self.step_hours
        metered_kw = np.where(gain_kw < 0, gain_kw * self.round_trip, gain_kw)
        return np.clip(metered_kw, -self.discharge_kw * self.connected_share, self.most_kw)

    def charged_after(self, power_kw: Floats) -> Floats:
        return self.charged_kwh + stored_kw(power_kw, self.round_trip) * self.step_hours

    def held_up_kw(self, set_point_kw: Floats) -> Floats:
        """min((power + discharge limit) / margin, energy above the least / sustain time)"""
        return self._held(set_point_kw + self.discharge_kw, self.charged_after(set_point_kw) - self.least_kwh)

    def held_down_kw(self, set_point_kw: Floats) -> Floats:
        """min((limit − power) / margin, room left / sustain time)"""
        return self._held(self.power_kw - set_point_kw, self.room_kwh - self.charged_after(set_point_kw))

    def _held(self, headroom_kw: Floats, energy_kwh: Floats) -> Floats:
        held = headroom_kw / self.rules.power_margin
        if self.rules.sustain_hours:
            held = np.minimum(held, energy_kwh / self.rules.sustain_hours)
        return np.maximum(held, 0) * self.firm
