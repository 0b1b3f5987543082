"""What each connected vehicle can do in one interval."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from domain.fleet.limits import least_on_the_way_kwh, stored_kw
from domain.fleet.sessions import Sessions
from domain.market.rules import MarketRules
from domain.market.series import UP
from domain.market.stack import Tier
from domain.timegrid import Flags, Floats, Ints, hours_since
from optimize.dispatch.remaining import RemainingSessions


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
    charging: Flags
    """Its set point was above zero in the interval before."""
    allowed_kw: Floats
    """The highest set point that its site leaves it now. It is the vehicle's own power where there is no limit."""
    assured_kw: Floats
    """The power that it can count on later."""
    hurried: Flags
    """It charges at once, because its site has fallen behind or because nothing is known of it."""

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
            charging=np.zeros(len(rows), bool),
            allowed_kw=sessions.power_kw[rows],
            assured_kw=sessions.power_kw[rows],
            hurried=np.zeros(len(rows), bool),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> Self:
        if part.indices(len(self)) == (0, len(self), 1):
            return self  # It keeps what it has worked out.
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {name: value[part] for name, value in values.items() if hasattr(value, "__getitem__")}
        return replace(self, **arrays)

    @property
    def step_hours(self) -> float:
        return self.rules.dispatch_minutes / 60

    @cached_property
    def connected_share(self) -> Floats:
        return (np.minimum(self.leaves_in_hours, self.step_hours) - self.arrives_in_hours) / self.step_hours

    @cached_property
    def firm(self) -> Flags:
        """Plugged in throughout the interval."""
        return self.connected_share > 1 - 1e-9

    @property
    def remaining_kwh(self) -> Floats:
        return np.maximum(self.target_kwh - self.charged_kwh, 0)

    @cached_property
    def least_kwh(self) -> Floats:
        """The least energy at the interval's end that still meets the target and the floor."""
        hours_after = np.maximum(self.leaves_in_hours - self.step_hours, 0)
        return least_on_the_way_kwh(self.target_kwh, self.floor_kwh, self.assured_kw, hours_after)

    @cached_property
    def most_kw(self) -> Floats:
        return np.clip((self.room_kwh - self.charged_kwh) / self.step_hours, 0, self.allowed_kw * self.connected_share)

    @cached_property
    def least_kw(self) -> Floats:
        """The lowest power that keeps the target within reach; full power if it is already out of reach."""
        gain_kw = (self.least_kwh - self.charged_kwh) / self.step_hours
        metered_kw = np.where(gain_kw < 0, gain_kw * self.round_trip, gain_kw)
        metered_kw = np.where(self.hurried, self.remaining_kwh / self.step_hours, metered_kw)
        return np.clip(metered_kw, -self.discharge_kw * self.connected_share, self.most_kw)

    @property
    def least_called_kw(self) -> Floats:
        """The lowest power that activation may cut it to."""
        return self.least_kw

    @property
    def slack_hours(self) -> Floats:
        """How long it can wait at its assured power. It is negative if that no longer reaches the target."""
        return self.leaves_in_hours - self.arrives_in_hours - self.remaining_kwh / self.assured_kw

    @property
    def risk_cost(self) -> Floats | float:
        """What a MWh that is put off is expected to cost in unmet energy."""
        return 0.0

    def doubt_kw(self, award_kw: float) -> float:
        """By how much the reserve that the vehicles seem to hold must exceed an award."""
        return 0.0

    def limit_for(self, mean_kw: Floats) -> Floats:
        """The set point, which holds while the vehicle is plugged in, that gives this mean power."""
        return mean_kw / self.connected_share

    def drawn_at(self, limit_kw: Floats) -> Floats:
        """The mean power at a set point. A vehicle stops by itself when it is full or at its floor."""
        deepest_kw = np.minimum(self.floor_kwh - self.charged_kwh, 0) / self.step_hours * self.round_trip
        return np.clip(limit_kw * self.connected_share, deepest_kw, self.most_kw)

    def baseline_at(self, limit_kw: Floats) -> Floats:
        """The mean power that activation is measured from, for a vehicle that is not seen to stop."""
        return self.drawn_at(limit_kw)

    def remaining(self) -> RemainingSessions:
        """What is left of each stay. The first rows are the vehicles, in their order."""
        return RemainingSessions(
            arrives=self.arrives_in_hours,
            leaves=self.leaves_in_hours,
            power_kw=self.assured_kw,
            discharge_kw=self.discharge_kw,
            need_kwh=self.target_kwh - self.charged_kwh,
            room_kwh=np.maximum(self.room_kwh - self.charged_kwh, 0),
            floor_kwh=np.minimum(self.floor_kwh - self.charged_kwh, 0),
        )

    def charged_after(self, power_kw: Floats) -> Floats:
        return self.charged_kwh + stored_kw(power_kw, self.round_trip) * self.step_hours

    def held_kw(self, tier: Tier, set_point_kw: Floats) -> Floats:
        """Upward: min((power + discharge limit) / margin, energy above the least / sustain time).

        Downward: min((limit − power) / margin, room left / sustain time).
        """
        held = (set_point_kw + self.discharge_kw if tier.side == UP else self.allowed_kw - set_point_kw) / tier.margin
        if tier.sustain_hours:
            charged_kwh = self.charged_after(set_point_kw)
            free_kwh = charged_kwh - self.least_kwh if tier.side == UP else self.room_kwh - charged_kwh
            held = np.minimum(held, free_kwh / tier.sustain_hours)
        return np.maximum(held, 0) * self.firm
