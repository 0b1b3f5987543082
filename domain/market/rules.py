"""A market's rules, read from a data file in `builtin/`."""

import tomllib
from datetime import date, time
from importlib import resources
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from domain.errors import FleetbidError, suggestion
from domain.market import series
from domain.section import Section, TimeZone, WallClock
from domain.timegrid import DAY, Floats, TimeGrid, local_instant

Reserve = Literal["reserve_up", "reserve_down", "reserve_symmetric"]


class Publication(Section):
    """When a series becomes known, for sources that give no publication time."""

    when: Literal["day_before", "next_business_day", "interval_end"] = "interval_end"
    """The day of publication, counted from the delivery day."""
    at: time = time(0)
    """Local time on that day."""


class EarlierRule(Section):
    """Rules that differed on delivery days before a date."""

    before: date
    energy_minutes: int | None = None
    reserve_minutes: int | None = None
    pay_as_bid: bool | None = None


class MarketRules(Section):
    """Everything that differs between markets."""

    name: str
    """A built-in market, or the path of your own rules file."""
    currency: str
    """The currency of every price and cost."""
    timezone: TimeZone
    """The zone of the delivery day and the gate."""
    node: str
    """The price node, hub or area."""
    holidays: str = ""
    """Public-holiday calendar: a country code, optionally with a subdivision, such as US-TX."""
    gate: WallClock
    """Local time, on the day before delivery, at which bids close."""
    day_start: WallClock = time(0)
    """Local start of the delivery day. From 12:00 on, it falls on the evening before."""
    energy_minutes: int = Field(gt=0)
    """Length of an energy bid's interval."""
    dispatch_minutes: int = Field(15, gt=0)
    """Length of a dispatch and settlement interval."""
    flat_energy: bool = True
    """A purchase is flat power. If false, only each energy interval's total counts."""
    energy_min_mw: float = Field(0, ge=0)
    """Smallest energy bid. Zero suits a fleet that trades through a supplier's book."""
    energy_step_mw: float = Field(0, ge=0)
    """Energy volumes are multiples of this; zero allows any."""
    energy_price_steps: int = Field(1, ge=1)
    """Most energy bids per interval."""
    reserves: tuple[Reserve, ...] = ()
    """The reserve products to offer."""
    reserve_product: str = ""
    """Which of the publisher's reserve products supplies the reserve prices."""
    reserve_minutes: int = Field(60, gt=0)
    """Length of a reserve block."""
    min_bid_mw: float = Field(0, ge=0)
    """Smallest reserve bid."""
    max_bid_mw: float | None = Field(None, gt=0)
    """Largest reserve offer per block and product."""
    bid_step_mw: float = Field(0, ge=0)
    """Reserve volumes are multiples of this; zero allows any."""
    max_bids: int = Field(1, ge=1)
    """Most reserve bids per block and product."""
    reserve_price_floor: float = 0.0
    """Lowest price of a reserve bid, per MW per hour."""
    reserve_price_cap: float | None = None
    """Highest price of a reserve bid, per MW per hour."""
    pay_as_bid: bool = False
    """An accepted reserve bid earns its own price instead of the clearing price."""
    sustain_hours: float = Field(0, ge=0)
    """How long vehicles must be able to sustain the award."""
    power_margin: float = Field(1, ge=1)
    """MW of headroom kept per MW awarded."""
    baseline_minutes: int = Field(0, ge=0)
    """Reserve is measured against the mean power of this many earlier minutes; zero means the set point."""
    fixed_activation_mw: float | None = Field(None, gt=0)
    """Full activation is this power whenever any reserve is awarded, instead of the award."""
    penalty_factor: float = Field(2, ge=0)
    """Shortfall penalty as a multiple of the clearing price."""
    penalty_floor: float = Field(0, ge=0)
    """Least shortfall penalty, per MW per hour."""
    unmet_per_mwh: float | None = Field(None, ge=0)
    """Price at which a plan may leave demand unmet. Unset, drivers come first."""
    timetable: dict[str, Publication] = Field(default_factory=dict)
    """When each series becomes known. One not listed is known at its interval's end."""
    earlier: tuple[EarlierRule, ...] = ()
    """Rules that differed before a date. A key that you set yourself holds on every day."""

    @field_validator("timetable")
    @classmethod
    def _names_series(cls, timetable: dict[str, Publication]) -> dict[str, Publication]:
        for name in timetable.keys() - set(series.SERIES):
            raise ValueError(f"{name} is no series. {suggestion(name, series.SERIES)}")
        return timetable

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for rules in (self, *(self.on(change.before - DAY) for change in self.earlier)):
            lengths = (rules.energy_minutes, rules.reserve_minutes, rules.baseline_minutes)
            if any(minutes % rules.dispatch_minutes for minutes in (60, *lengths)):
                raise ValueError(
                    "dispatch_minutes must divide an hour, energy_minutes, reserve_minutes and baseline_minutes"
                )
            if 60 % rules.energy_minutes:
                raise ValueError("energy_minutes must divide an hour")
            if 1440 % rules.reserve_minutes or (60 % rules.reserve_minutes and rules.reserve_minutes % 60):
                raise ValueError("reserve_minutes must divide an hour, or be whole hours that divide a day")
        if self.max_bid_mw is not None and self.max_bid_mw < self.min_bid_mw:
            raise ValueError("max_bid_mw is below min_bid_mw")
        if self.reserve_price_cap is not None and self.reserve_price_cap < self.reserve_price_floor:
            raise ValueError("reserve_price_cap is below reserve_price_floor")
        if len(set(self.reserves)) < len(self.reserves):
            raise ValueError("reserves names a product twice")
        if self.starts_the_evening_before and self.gate >= self.day_start:
            raise ValueError("gate must come before day_start")
        return self

    def on(self, day: date) -> Self:
        """The rules in force on a delivery day."""
        changes: dict[str, Any] = {"earlier": ()}
        for change in sorted(self.earlier, key=lambda change: change.before, reverse=True):
            if day < change.before:
                changes |= change.model_dump(exclude={"before"}, exclude_none=True)
        return self.model_copy(update=changes)

    @property
    def series(self) -> tuple[str, ...]:
        """The series that a bid in this market can use."""
        activations = (series.ACTIVATION_UP,) * any(name in series.UPWARD for name in self.reserves)
        activations += (series.ACTIVATION_DOWN,) * any(name in series.DOWNWARD for name in self.reserves)
        return (series.ENERGY, series.IMBALANCE, *self.reserves, *activations)

    @property
    def starts_the_evening_before(self) -> bool:
        return self.day_start >= time(12)

    def day_begins(self, day: date) -> pd.Timestamp:
        return local_instant(day - DAY * self.starts_the_evening_before, self.day_start, self.timezone)

    def gate_of(self, day: date) -> pd.Timestamp:
        """The instant at which bids for `day` close."""
        return local_instant(day - DAY, self.gate, self.timezone)

    def delivery_days(self, instants: pd.DatetimeIndex | pd.Series) -> pd.DatetimeIndex:
        """The delivery day of each instant, as a midnight without a zone."""
        wall_clock = pd.DatetimeIndex(instants).tz_convert(self.timezone).tz_localize(None)
        offset = pd.Timedelta(hours=self.day_start.hour, minutes=self.day_start.minute)
        return (wall_clock - offset + DAY * self.starts_the_evening_before).normalize()

    def delivery_day(self, instant: pd.Timestamp) -> date:
        return self.delivery_days(pd.DatetimeIndex([instant]))[0].date()

    def day_grid(self, day: date, minutes: int | None = None) -> TimeGrid:
        """A delivery day of 23, 24 or 25 hours, in dispatch intervals unless `minutes` is given."""
        return TimeGrid(self.day_begins(day), self.day_begins(day + DAY), minutes or self.dispatch_minutes)

    def reserve_blocks(self, grid: TimeGrid) -> list[slice]:
        """The intervals of each reserve block. Blocks over an hour follow the wall clock, so one may be uneven."""
        if self.reserve_minutes <= 60:
            label = grid.starts.floor(f"{self.reserve_minutes}min")
        else:
            wall_clock = grid.starts.tz_convert(self.timezone).tz_localize(None)
            offset = pd.Timedelta(hours=self.day_start.hour, minutes=self.day_start.minute)
            label = (wall_clock - offset).floor(f"{self.reserve_minutes}min")
        cuts = [0, *(np.flatnonzero(label[1:] != label[:-1]) + 1).tolist(), len(grid)]
        return [slice(first, stop) for first, stop in pairwise(cuts)]

    def penalty_per_mw_hour(self, clearing_price: Floats) -> Floats:
        """What a shortfall costs on top of its forfeited payment."""
        return np.maximum(self.penalty_factor * clearing_price, self.penalty_floor)

    @property
    def smallest_bid_mw(self) -> float:
        """The smallest reserve volume that both the minimum and the step allow."""
        step = self.bid_step_mw
        return float(max(np.ceil(self.min_bid_mw / step - 1e-6), 1) * step) if step else self.min_bid_mw

    def tradable_mw(self, volume_mw: Floats) -> Floats:
        """The largest reserve volumes that the minimum, maximum and step allow, at or below `volume_mw`."""
        volume = np.minimum(volume_mw, self.max_bid_mw or np.inf)
        if self.bid_step_mw:
            volume = np.round(np.floor(volume / self.bid_step_mw + 1e-6) * self.bid_step_mw, 9)
        return np.where(volume >= max(self.min_bid_mw - 1e-9, 1e-9), volume, 0.0)


def market_names() -> list[str]:
    """The built-in markets."""
    folder = resources.files("domain.market") / "builtin"
    return sorted(file.name.removesuffix(".toml") for file in folder.iterdir() if file.name.endswith(".toml"))


def market_file(name: str, folder: Path = Path()) -> dict[str, Any]:
    """A rules file: its `[market]` table, and defaults for any other group of settings."""
    if name.endswith(".toml"):
        return read_toml(folder / name)
    if name not in market_names():
        raise FleetbidError(f"There is no market {name!r}. {suggestion(name, market_names())}")
    return tomllib.loads((resources.files("domain.market") / "builtin" / f"{name}.toml").read_text(encoding="utf-8"))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise FleetbidError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise FleetbidError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise FleetbidError(f"{path} is not valid TOML: {error}.") from None
