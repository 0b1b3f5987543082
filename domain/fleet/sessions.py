"""Charging sessions, as arrays.

Every energy is in metered kWh counted from the vehicle's arrival, so one vocabulary serves sessions given by
`energy_kwh` and sessions given by the battery's content. Charging one metered kWh adds one; discharging one
takes away 1 / `round_trip`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from domain.fleet.columns import declared_hours, instants, numbers, site_names
from domain.fleet.limits import energy_range_kwh, least_on_the_way_kwh
from domain.fleet.ratings import EndedBefore, known_rating
from domain.fleet.stays import StayForecast
from domain.settings.fleet import FleetSettings
from domain.timegrid import HOUR, Flags, Floats, TimeGrid, hours_since, utc_array

# Thrän 2025, §II-B: from this share of the battery on, charging slows to this share of the power.
TAPER_FROM_SHARE = 0.8
TAPER_POWER_SHARE = 0.5
# Shorter stays would turn a meter's rounding into an absurd inferred power.
SHORTEST_STAY_HOURS = 0.25


@dataclass(frozen=True)
class Sessions:
    charger: pd.Index
    plug_in: pd.DatetimeIndex
    plug_out: pd.DatetimeIndex
    known_at: pd.DatetimeIndex
    power_kw: Floats
    discharge_kw: Floats
    """Zero without V2G."""
    need_kwh: Floats
    """The departure target. Negative if the vehicle arrives with more than it requires."""
    room_kwh: Floats
    """The most that the battery accepts."""
    floor_kwh: Floats
    """The deepest discharge allowed: zero or negative."""
    taper_kwh: Floats
    """Where the battery reaches 80%. Negative if it arrives fuller."""
    arrival_kwh: Floats
    """In the battery at arrival. Unlike the energies above, it is measured inside the battery."""
    battery_kwh: Floats
    """The battery's size, measured inside the battery."""
    round_trip: float = 1.0

    # Each of these is None where no session has it.
    site: pd.Index | None = None
    declared_hours: Floats | None = None
    """From plug-in to the declared departure; NaN where there is none."""
    declared_kwh: Floats | None = None
    known_power_kw: Floats | None = None
    """Under `learned`: the power as stated, or as inferred from ended sessions alone. So is the battery's size."""
    known_battery_kwh: Floats | None = None
    cut_short: Flags | None = None
    """The car left while it was still drawing, so it may have wanted more than `need_kwh`."""
    stays: StayForecast | None = None
    """Under `learned`, where dispatch or a plan needs it: the forecast that each session had at plug-in."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, fleet: FleetSettings) -> Self:
        """Sessions from rows in the columns of a sessions file.

        A missing power or battery size is the most that the charger has shown up to that session (Thrän 2025,
        (23) and (24)), which never looks ahead. Columns `seen_kw` and `seen_kwh` supply those maxima when the
        history is longer than the frame. Under `learned`, `earlier_power_kw` and `shown_power_kw` supply the most
        that ended sessions outside the frame stated and showed, and likewise for `battery_kwh`.
        """

        column = partial(numbers, frame)
        plug_in, plug_out = instants(frame["plug_in"]), instants(frame["plug_out"])
        known_at = instants(frame["known_at"]) if "known_at" in frame else plug_in
        efficiency = fleet.charge_efficiency
        arrival, required, metered = column("arrival_kwh"), column("required_kwh"), column("energy_kwh")
        by_battery = ~np.isnan(arrival + required)
        need = np.where(by_battery, (required - arrival) / efficiency, metered)

        def inferred(stated: str, seen: str, own: Floats, least: float) -> Floats:
            values = column(stated)
            if not np.isnan(values).any():
                return values
            history = column(seen) if seen in frame else _running_maximum(frame["charger"], plug_in, own)
            return np.where(np.isnan(values), np.fmax(np.fmax(history, own), least), values)

        stay_hours = np.maximum(np.asarray((plug_out - plug_in) / HOUR), SHORTEST_STAY_HOURS)
        power = inferred("power_kw", "seen_kw", need / stay_hours, fleet.min_power_kw)
        battery = inferred("battery_kwh", "seen_kwh", need, fleet.min_battery_kwh)
        content = np.fmax(arrival, required)
        # Without a stated size, nothing shows that a battery takes more than its driver asked for.
        battery = np.where(by_battery, np.fmax(column("battery_kwh"), content), np.maximum(battery, need * efficiency))
        arrival = np.where(by_battery, arrival, battery - need * efficiency)
        extras = _extras(frame, plug_in)
        if fleet.learned:
            extras |= _known_ratings(frame, fleet, plug_in, plug_out, need / stay_hours, need)
        return cls(
            charger=pd.Index(frame["charger"]).rename(None),
            plug_in=plug_in,
            plug_out=plug_out,
            known_at=known_at.where(known_at < plug_in, plug_in),
            power_kw=power,
            discharge_kw=power * fleet.v2g,
            need_kwh=need,
            room_kwh=np.where(by_battery, (battery - arrival) / efficiency, need),
            floor_kwh=np.minimum(fleet.floor_share * battery - arrival, 0) / efficiency,
            taper_kwh=(TAPER_FROM_SHARE * battery - arrival) / efficiency,
            arrival_kwh=arrival,
            battery_kwh=battery,
            round_trip=efficiency * fleet.discharge_efficiency,
            **extras,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """One or more sets of sessions, in order."""
        joined: dict[str, Any] = {}
        for name in dict.fromkeys(name for part in parts for name in part._arrays()):
            first, *rest = (part._filled(name) for part in parts)
            if isinstance(first, pd.Index):
                joined[name] = first.append(rest)
            elif name != "stays":
                joined[name] = np.concatenate([first, *rest])
            elif all(stays is not None for stays in (first, *rest)):
                joined[name] = StayForecast.concatenate([first, *rest])
            else:
                joined[name] = None
        return replace(parts[0], **joined)

    def __len__(self) -> int:
        return len(self.power_kw)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return replace(self, **{name: values[rows] for name, values in self._arrays().items()})

    def _arrays(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "round_trip"}
        return {name: value for name, value in values.items() if value is not None}

    def _filled(self, name: str) -> Any:
        """A field, or what its absence means."""
        if (values := getattr(self, name)) is not None or name == "stays":
            return values
        if name.startswith("known_"):
            return getattr(self, name.removeprefix("known_"))
        if name == "site":
            return pd.Index([""] * len(self), dtype="str")
        return np.full(len(self), False if name == "cut_short" else np.nan)

    @cached_property
    def stay_hours(self) -> Floats:
        return np.asarray((utc_array(self.plug_out) - utc_array(self.plug_in)) / np.timedelta64(1, "h"))

    @cached_property
    def target_kwh(self) -> Floats:
        """The departure target as far as the charger can reach it, and no lower than the vehicle can get."""
        stay = self.stay_hours
        deepest = np.maximum(self.floor_kwh, -self.discharge_kw / self.round_trip * stay)
        return np.clip(self.need_kwh, deepest, self.power_kw * stay)

    def overlapping(self, start: pd.Timestamp, end: pd.Timestamp) -> Self:
        return self[(self.plug_in < end) & (self.plug_out > start)]

    def known_by(self, instant: pd.Timestamp) -> Self:
        return self[self.known_at <= instant]

    def connected_hours(self, grid: TimeGrid) -> Floats:
        """Sessions by intervals: how long each is plugged in."""
        arrive, depart = hours_since(grid.start, self.plug_in), hours_since(grid.start, self.plug_out)
        edges = grid.edge_hours
        return np.maximum(np.minimum(depart[:, None], edges[1:]) - np.maximum(arrive[:, None], edges[:-1]), 0.0)

    def energy_range_kwh(self, instant: pd.Timestamp) -> tuple[Floats, Floats]:
        """The least and the most that each session can have taken by `instant` and still meet its target."""
        stay = self.stay_hours
        elapsed = np.clip(-hours_since(instant, self.plug_in), 0, stay)
        least = least_on_the_way_kwh(self.target_kwh, self.floor_kwh, self.power_kw, stay - elapsed)
        return energy_range_kwh(least, self.room_kwh, self.power_kw, self.discharge_kw / self.round_trip, elapsed)

    def resumed(self, instant: pd.Timestamp, charged_kwh: Floats, efficiency: float) -> Self:
        """The rest of each session from `instant`, as if it had arrived then with `charged_kwh` already taken."""
        return replace(
            self,
            plug_in=self.plug_in.where(self.plug_in > instant, instant),
            need_kwh=self.need_kwh - charged_kwh,
            room_kwh=np.maximum(self.room_kwh - charged_kwh, 0),
            floor_kwh=np.minimum(self.floor_kwh - charged_kwh, 0),
            taper_kwh=self.taper_kwh - charged_kwh,
            arrival_kwh=self.arrival_kwh + charged_kwh * efficiency,
        )

    def shifted(self, by: pd.Timedelta) -> Self:
        return replace(self, plug_in=self.plug_in + by, plug_out=self.plug_out + by, known_at=self.known_at + by)

    def scaled(self, weight: float | Floats) -> Self:
        """Each session standing for `weight` vehicles like it."""
        return replace(
            self, **{name: values * weight for name, values in self._arrays().items() if name.endswith(("_kw", "_kwh"))}
        )

    def with_slow_finish(self) -> tuple[Self, NDArray[np.int64]]:
        """Split off the last 20% of the battery as a stage of its own, at half power until departure (Thrän §II-B).

        The slow stage has no slack, so it offers no flexibility. A stay too short for both stages gives the fast
        one its time first. Also returns the session that each stage belongs to; fast stages come first.
        """
        fast_kwh = np.maximum(self.taper_kwh, 0)
        slow_kwh = np.maximum(self.need_kwh - fast_kwh, 0)
        slow_kw = self.power_kw * TAPER_POWER_SHARE
        stay = self.stay_hours
        slow_hours = np.clip(stay - fast_kwh / self.power_kw, 0, slow_kwh / slow_kw)
        switch = self.plug_out - pd.to_timedelta(np.floor(slow_hours * 3.6e9).astype(np.int64), unit="us")
        switch = switch.where(switch > self.plug_in, self.plug_in)
        nothing = np.zeros(len(self))
        fast = replace(
            self, plug_out=switch, need_kwh=self.need_kwh - slow_kwh, room_kwh=np.minimum(self.room_kwh, fast_kwh)
        )
        slow = replace(
            self,
            plug_in=switch,
            power_kw=slow_kw,
            discharge_kw=nothing,
            need_kwh=slow_kwh,
            room_kwh=slow_kwh,
            floor_kwh=nothing,
            taper_kwh=nothing,
        )
        stages = self.concatenate([fast, slow])
        kept = np.flatnonzero(stages.plug_out > stages.plug_in)
        return stages[kept], kept % max(len(self), 1)


def _extras(frame: pd.DataFrame, plug_in: pd.DatetimeIndex) -> dict[str, Any]:
    readers: dict[str, tuple[str, Callable[[], Any]]] = {
        "site": ("site", lambda: site_names(frame)),
        "declared_plug_out": ("declared_hours", lambda: declared_hours(frame, plug_in)),
        "declared_kwh": ("declared_kwh", lambda: numbers(frame, "declared_kwh")),
        "still_drawing": ("cut_short", lambda: numbers(frame, "still_drawing") == 1),
    }
    return {field: read() for name, (field, read) in readers.items() if name in frame and frame[name].notna().any()}


def _known_ratings(
    frame: pd.DataFrame,
    fleet: FleetSettings,
    plug_in: pd.DatetimeIndex,
    plug_out: pd.DatetimeIndex,
    mean_kw: Floats,
    need_kwh: Floats,
) -> dict[str, Floats]:
    ended = cache(lambda: EndedBefore(pd.factorize(frame["charger"])[0], utc_array(plug_in), utc_array(plug_out)))

    def known(name: str, shown: Floats, least: float) -> Floats:
        stated = numbers(frame, name)
        if not np.isnan(stated).any():
            return stated
        shown = np.where(np.isnan(stated), shown, np.nan)
        stated_before = np.fmax(ended().maximum(stated), numbers(frame, f"earlier_{name}"))
        return known_rating(
            stated, stated_before, np.fmax(ended().maximum(shown), numbers(frame, f"shown_{name}")), least
        )

    return {
        "known_power_kw": known("power_kw", mean_kw, fleet.min_power_kw),
        "known_battery_kwh": known("battery_kwh", need_kwh, fleet.min_battery_kwh),
    }


def _running_maximum(charger: pd.Series, plug_in: pd.DatetimeIndex, values: Floats) -> Floats:
    order = np.argsort(utc_array(plug_in), kind="stable")
    maxima = np.empty(len(values))
    maxima[order] = pd.Series(values[order]).groupby(pd.factorize(charger)[0][order]).cummax()
    return maxima
