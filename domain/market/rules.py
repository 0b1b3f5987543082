"""A market's rules, read from a data file in `builtin/`."""

import tomllib
from datetime import date, time
from importlib import resources
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from domain.errors import FleetbidError, suggestion
from domain.market import series
from domain.market.services import MOST_SERVICES, RESERVE_KEYS, Publication, ReserveRules, Service, ServiceName
from domain.section import Section, TimeZone, WallClock
from domain.timegrid import DAY, TimeGrid, local_instant


class EarlierRule(Section):
    """Rules that differed on delivery days before a date."""

    before: date
    energy_minutes: int | None = None
    reserve_minutes: int | None = None
    pay_as_bid: bool | None = None
    energy_price_floor: float | None = None


class MarketRules(ReserveRules):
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
    """Local time, on the day before delivery, at which energy bids close."""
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
    energy_price_floor: float | None = None
    """Lowest price of an energy bid, per MWh."""
    energy_price_cap: float | None = None
    """Highest price of an energy bid, per MWh."""
    services: tuple[ServiceName, ...] = Field((), max_length=MOST_SERVICES)
    """The reserve services to sell together. Empty, the default service is sold by this table's rules."""
    reserve_product: str = ""
    """The default service: this table's reserve keys are its rules, and a price that names no service is its price."""
    baseline_minutes: int = Field(0, ge=0)
    """Reserve is measured against the mean power of this many earlier minutes; zero means the set point."""
    fixed_activation_mw: float | None = Field(None, gt=0)
    """Full activation is this power whenever any reserve is awarded, instead of the award."""
    unmet_per_mwh: float | None = Field(None, ge=0)
    """Price at which a plan may leave demand unmet. Unset, drivers come first."""
    timetable: dict[str, Publication] = Field(default_factory=dict)
    """When each series becomes known. One not listed is known at its interval's end."""
    earlier: tuple[EarlierRule, ...] = ()
    """Rules that differed before a date. A key that you set yourself holds on every day."""
    advice: str = Field("", max_length=500)
    """What `fleetbid init` tells a new user of this market."""
    catalogue: dict[str, Service] = Field(default_factory=dict, exclude=True, repr=False)
    """The table `[services]`, which `Settings` hands down."""

    @field_validator("timetable")
    @classmethod
    def _names_series(cls, timetable: dict[str, Publication]) -> dict[str, Publication]:
        for name in timetable.keys() - set(series.SERIES):
            raise ValueError(f"{name} is no series. {suggestion(name, series.SERIES)}")
        return timetable

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self._check_services()
        for rules in (self, *(self.on(change.before - DAY) for change in self.earlier)):
            blocks = (service.reserve_minutes for service in rules.sold.values())
            lengths = (rules.energy_minutes, rules.reserve_minutes, rules.baseline_minutes, *blocks)
            if any(minutes % rules.dispatch_minutes for minutes in (60, *lengths)):
                raise ValueError(
                    "dispatch_minutes must divide an hour, energy_minutes, reserve_minutes and baseline_minutes"
                )
            if 60 % rules.energy_minutes:
                raise ValueError("energy_minutes must divide an hour")
        floor, cap = self.energy_price_floor, self.energy_price_cap
        if floor is not None and cap is not None and cap <= floor:
            raise ValueError("energy_price_cap must be above energy_price_floor")
        if self.starts_the_evening_before and self.gate >= self.day_start:
            raise ValueError("gate must come before day_start")
        return self

    def _check_services(self) -> None:
        for name in self.services:
            if name not in self.catalogue and name != self.reserve_product:
                raise ValueError(f"services: there is no service {name!r}. {suggestion(name, self.catalogue)}")
            if self.services.count(name) > 1:
                raise ValueError(f"services names {name} twice")
        for name, service in self.sold.items():
            if self.services and not service.reserves:
                raise ValueError(f"services.{name}.reserves must name a product, such as reserve_up")
            for other in sorted(set(service.excludes) & self.sold.keys()):
                raise ValueError(f"{name} may not be sold beside {other}. services.{name}.excludes = [] allows it")

    def on(self, day: date) -> Self:
        """The rules in force on a delivery day."""
        catalogue = {
            name: service.model_copy(update={"pay_as_bid": True})
            if day < (service.pay_as_bid_before or day)
            else service
            for name, service in self.catalogue.items()
        }
        changes: dict[str, Any] = {"earlier": (), "catalogue": catalogue}
        for change in sorted(self.earlier, key=lambda change: change.before, reverse=True):
            if day < change.before:
                changes |= change.model_dump(exclude={"before"}, exclude_none=True)
        return self.model_copy(update=changes)

    def service(self, name: str) -> Service:
        """A service's rules. One that the rules file lacks has no product."""
        listed = self.catalogue.get(name) or Service()
        if name != self.reserve_product:
            return listed
        return listed.model_copy(update={key: getattr(self, key) for key in RESERVE_KEYS})

    @property
    def sold(self) -> dict[str, Service]:
        """The services on sale, by name."""
        return {name: self.service(name) for name in self.services or (self.reserve_product,)}

    @property
    def products(self) -> dict[str, Service]:
        """Each reserve product on sale, by the name of its price series."""
        return {self.series_of(name, each): rules for name, rules in self.sold.items() for each in rules.reserves}

    def series_of(self, service: str, plain: str) -> str:
        """The name of a series in a `History`, a `ScenarioSet` or a `Bid`. An empty service is the default one."""
        own = plain in series.PER_SERVICE and service != self.reserve_product
        return series.of_service(plain, service) if own else plain

    def service_of(self, name: str) -> str:
        """The service that a series belongs to. Energy and imbalance have none."""
        plain, service = series.split(name)
        return service or (self.reserve_product if plain in series.PER_SERVICE else "")

    @property
    def series(self) -> tuple[str, ...]:
        """The series that a bid in this market can use."""
        products = self.products
        calls = [
            series.activation_of(each, side) for side in series.SIDES for each in products if series.serves(each, side)
        ]
        return (series.ENERGY, series.IMBALANCE, *products, *dict.fromkeys(calls))

    @property
    def first_gate(self) -> time:
        """When bids are made: the earliest gate among the energy auction and `services`."""
        return min([self.gate, *(self.service(name).gate or self.gate for name in self.services)])

    @property
    def starts_the_evening_before(self) -> bool:
        return self.day_start >= time(12)

    def day_begins(self, day: date) -> pd.Timestamp:
        return local_instant(day - DAY * self.starts_the_evening_before, self.day_start, self.timezone)

    def gate_of(self, day: date) -> pd.Timestamp:
        """The instant at which the first bids for `day` close."""
        return local_instant(day - DAY, self.first_gate, self.timezone)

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

    def reserve_blocks(self, grid: TimeGrid, service: ReserveRules | None = None) -> list[slice]:
        """The intervals of each of a service's blocks. Long ones follow the wall clock, so one may be uneven."""
        minutes = (service or self).reserve_minutes
        if minutes <= 60:
            label = grid.starts.floor(f"{minutes}min")
        else:
            wall_clock = grid.starts.tz_convert(self.timezone).tz_localize(None)
            offset = pd.Timedelta(hours=self.day_start.hour, minutes=self.day_start.minute)
            label = (wall_clock - offset).floor(f"{minutes}min")
        cuts = [0, *(np.flatnonzero(label[1:] != label[:-1]) + 1).tolist(), len(grid)]
        return [slice(first, stop) for first, stop in pairwise(cuts)]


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
